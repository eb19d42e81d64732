"""The gap distribution from histories, with no parametric form: Kaplan–Meier and Vardi."""

from dataclasses import dataclass

import numpy as np

from renewal import validation
from renewal.arrays import Floats, as_floats
from renewal.data.events import ties as tie_rules
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.records import Records
from renewal.distributions.discrete import DiscreteDistribution, unplaced_mass
from renewal.errors import ConvergenceWarning, InputError
from renewal.estimators.product_limit import product_limit, product_limit_loglik, risk_sets
from renewal.inference.acceleration import accelerate
from renewal.inference.nonparametric import GapEstimate
from renewal.kernels import gap_em
from renewal.plotting import Drawers
from renewal.process.process import Process

# With a mass for each of more gaps than this, Vardi's EM crawls.
_MOST_POINTS = 20_000


@dataclass(frozen=True)
class _Result:
    distribution: DiscreteDistribution
    loglik: float
    settled: bool = True
    cycles: int = 0


@dataclass(frozen=True)
class _Estimator:
    """The user's options. A gap of zero is put at `zero`."""

    equilibrium: bool
    penalty: float
    step: float | None
    support: float
    zero: float

    def __call__(self, records: Records) -> _Result:
        spells = records.spells
        length = np.where(spells.complete & (spells.length == 0), self.zero, spells.tied_length)
        if self.step:
            length = np.where(length > 0, np.maximum(np.round(length / self.step), 1) * self.step, 0)
        if self.equilibrium:
            watched = (records.end > records.start)[spells.unit]
            whole, empty = spells.complete & ~spells.first, spells.first & ~spells.complete
            complete, censored, blank = (length[rows & watched] for rows in (whole, ~whole & ~empty, empty))
            return self._vardi(complete, censored, blank, int(np.sum(spells.first & watched)))
        times, events, outlast = risk_sets(length[spells.complete], length[~spells.complete])
        estimate = product_limit(times, events, outlast, float(length.max()))
        if self.step:
            grid = self.step * np.arange(1, round(length.max() / self.step) + 1)
            estimate = DiscreteDistribution(grid, estimate.pmf(grid), self.step, estimate.known_until)
        return _Result(estimate, product_limit_loglik(events, outlast))

    def _vardi(self, complete: Floats, censored: Floats, empty: Floats, units: int) -> _Result:
        """Run Vardi's EM. Each window holds one length-biased gap, and the rest are plain."""
        if self.step:
            times = self.step * np.arange(1, np.ceil(self.support / self.step) + 2)
        else:
            times = np.unique(np.concatenate([complete, censored[censored > 0], [self.support] * (empty.size > 0)]))
        exact, reached = (
            np.bincount(np.searchsorted(times, t * (1 - 1e-13)), None, times.size) for t in (complete, censored)
        )
        beyond = np.searchsorted(times, empty, "right")
        strength, work = self.penalty * (complete.size + censored.size + empty.size), np.empty((4, times.size))

        def step(masses: Floats) -> tuple[Floats, float]:
            tail, moment = (np.cumsum(values[::-1])[::-1] for values in (masses, masses * times))
            excess = moment[beyond] - empty * tail[beyond]
            slope, offset = (np.cumsum(np.bincount(beyond, values / excess, times.size)) for values in (1, empty))
            expected = exact + masses * (np.cumsum(reached / tail) + np.maximum(times * slope - offset, 0))
            loglik = exact @ np.log(masses) + reached @ np.log(tail) + np.log(excess).sum() - units * np.log(moment[0])
            following = masses.copy()
            gap_em.maximise(following, as_floats(expected), times, float(units), np.nan, strength, True, work)
            return following, loglik - strength * gap_em.roughness(masses)

        masses, trace, settled = accelerate(step, np.full(times.size, 1 / times.size), 1e-8 * (units + complete.size))
        loglik = trace[-1] + strength * gap_em.roughness(masses)
        return _Result(DiscreteDistribution(times, masses, self.step), loglik, settled, trace.size)


class NonparametricWindowFit(GapEstimate):
    """The gap distribution estimated from histories. Its kind of plot is "cdf".

    Attributes
    ----------
    distribution : DiscreteDistribution
    """

    def __init__(self, records: Records, estimator: _Estimator, ties: tie_rules.Ties) -> None:
        self._records, self._estimator, self._ties = records, estimator, ties
        result = estimator(records)
        super().__init__(
            result.distribution, result.loglik, records.times.size + len(records), result.settled, result.cycles
        )
        if not result.settled:
            self._warn("Vardi's algorithm had not settled: the masses were still moving.", ConvergenceWarning)
        if estimator.equilibrium:
            self._warn_of_tail(float(np.max(records.end - records.start)))

    def process(self) -> Process:
        """Return the fitted process."""
        return Process(self.distribution, "equilibrium" if self._estimator.equilibrium else "ordinary")

    def _resampled(self, rng: np.random.Generator) -> DiscreteDistribution | None:
        data = self._records
        if len(data) > 1:
            sample = data.take(data.resample(rng))
        else:  # One long history has no units to resample, but its inner gaps are independent.
            gaps = np.diff(data.times)
            times = data.times[0] + np.append(0, np.cumsum(rng.choice(gaps, gaps.size)))
            sample = Records.unlabelled(times, data.counts, data.start, times[-1] + (data.end - data.times[-1]))
        return self._estimator(sample).distribution if sample.times.size else None

    def _title(self) -> str:
        name = "Vardi's estimator, equilibrium" if self._estimator.equilibrium else "Kaplan–Meier, ordinary"
        return f"Gap distribution from histories: {name} process"

    def _facts(self) -> dict[str, str]:
        estimator = self._estimator
        smoothing = (
            {"Smoothing": f"penalty {estimator.penalty:g}, steps of {estimator.step:g}"} if estimator.step else {}
        )
        return self._records.facts() | self._ties.facts | smoothing

    def _notes(self) -> list[str]:
        gap = self.distribution
        if not unplaced_mass(gap):
            return []
        return [
            f"The longest gap is censored, so {unplaced_mass(gap):.1%} of the mass lies somewhere beyond "
            f"{gap.known_until:g}. The mean and sd are those of the gap cut off there."
        ]

    def _plots(self) -> Drawers:
        return {"cdf": self._plot_band}


def fit_windows_nonparametric(
    histories: Histories,
    first: str = "equilibrium",
    *,
    penalty: float = 0.0,
    step: float | None = None,
    support: float | None = None,
    ties: str = "resolution",
    resolution: float | None = None,
) -> NonparametricWindowFit:
    """Estimate the gap distribution from histories, with no parametric form.

    Parameters
    ----------
    histories : Histories
    first : {"equilibrium", "ordinary"}
        Vardi's estimator, for windows that start at a random moment; or Kaplan–Meier, for those that
        start at an event.
    penalty : float
        For Vardi's estimator, the roughness penalty ρ of `fit_counts_nonparametric`.
    step : float, optional
        Round the gaps to equal steps. A penalty needs them, and takes a twentieth of the mean gap by default.
        Vardi's estimator also takes fine steps by default for more than 20,000 gaps.
    support : float, optional
        Where Vardi's estimator puts the mass that empty windows call for: by default at twice the longest
        stretch without an event. The variance depends on it; the distribution within the windows hardly does.
    ties, resolution
        As in `fit_windows`. A gap of zero is put at half the resolution.

    Returns
    -------
    NonparametricWindowFit
    """
    validation.choice(first, "first gap", ("equilibrium", "ordinary"))
    records, tied = tie_rules.resolve(records_of(histories), ties, resolution, first == "ordinary")
    penalty = float(validation.non_negative(validation.scalar(penalty, "penalty"), "penalty"))
    if penalty and first == "ordinary":
        raise InputError("The penalty is for Vardi's estimator, first='equilibrium'.")
    lengths, spells = records.end - records.start, records.spells
    longest = float(spells.length.max())
    reach = 2 * longest if support is None else validation.scalar(support, "support", longest)
    if step is None and not penalty and first == "equilibrium" and spells.unit.size > _MOST_POINTS:
        step = max(records.resolution, longest / 4000)
    if step is not None or penalty:
        step = validation.scalar(lengths.sum() / records.times.size / 20 if step is None else step, "step", reach / 1e6)
    zero = (tied.resolution or 1e-9 * longest) / 2
    return NonparametricWindowFit(records, _Estimator(first == "equilibrium", penalty, step, reach, zero), tied)
