"""The gap distribution from histories, with no parametric form: Kaplan–Meier and Vardi."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from renewal import validation
from renewal.arrays import Floats, as_floats
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import Recording, settle
from renewal.data.events.records import Records
from renewal.data.events.resolution import resolution_of
from renewal.data.events.rounding import Rounding
from renewal.distributions.discrete import DiscreteDistribution, unplaced_mass
from renewal.errors import ConvergenceWarning, InputError, warn_if_ignored
from renewal.estimators.history_fit import HistoryFit
from renewal.estimators.product_limit import product_limit, product_limit_loglik, risk_sets
from renewal.estimators.windows.working import spread_by_working_model, working_model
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

    @classmethod
    def of(
        cls, records: Records, equilibrium: bool, penalty: float, step: float | None, support: float | None, zero: float
    ) -> "_Estimator":
        """Fill in the options that the user left open."""
        longest = float(records.spells.length.max())
        reach = 2 * longest if support is None else max(support, np.nextafter(longest, np.inf))
        if step is None and penalty:
            step = float(np.sum(records.end - records.start)) / records.times.size / 20
        elif step is None and equilibrium and records.spells.unit.size > _MOST_POINTS:
            step = max(resolution_of(records), longest / 4000)
        step = None if step is None else validation.scalar(step, "step", reach / 1e6)
        return cls(equilibrium, penalty, step, reach, zero or 0.5e-9 * longest)

    def __call__(self, records: Records) -> _Result:
        spells = records.spells
        length = np.where(spells.complete & spells.is_instant, self.zero, spells.tied_length)
        if self.step:
            length = np.where(length > 0, np.maximum(np.round(length / self.step), 1) * self.step, 0)
        if self.equilibrium:
            watched = (records.end > records.start)[spells.unit]
            waiting = spells.first & ~records.from_event[spells.unit]
            whole, empty = spells.complete & ~waiting, waiting & ~spells.complete
            complete, censored, blank = (length[rows & watched] for rows in (whole, ~whole & ~empty, empty))
            return self._vardi(complete, censored, blank, int(np.sum(waiting & watched)))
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


class NonparametricWindowFit(HistoryFit, GapEstimate):
    """The gap distribution estimated from histories. Its kind of plot is "cdf".

    Attributes
    ----------
    distribution : DiscreteDistribution
    resolution : float or None
        The step within which events were spread; None if their times were taken as they stand.
    """

    def __init__(
        self, records: Records, estimator: _Estimator, recording: Recording, rounding: Rounding | None
    ) -> None:
        self._records, self._estimator = records, estimator
        result = estimator(records)
        super().__init__(
            result.distribution, result.loglik, records.times.size + len(records), result.settled, result.cycles
        )
        self._report_recording(recording, rounding, False)
        if not result.settled:
            self._warn("Vardi's algorithm had not settled: the masses were still moving.", ConvergenceWarning)
        if estimator.equilibrium:
            self._warn_of_tail(float(np.max(records.end - records.start)))

    def process(self) -> Process[DiscreteDistribution]:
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
        return self._recording.records.facts() | self._recording_facts() | smoothing

    def _notes(self) -> list[str]:
        gap = self.distribution
        if not unplaced_mass(gap):
            return []
        return [
            f"The longest gap is censored, so {unplaced_mass(gap):.1%} of the mass lies somewhere beyond "
            f"{gap.known_until:g}. The mean and sd are those of the gap cut off there."
        ]

    def _plots(self) -> Drawers:
        return {"cdf": lambda ax: self._plot_band(ax, self._recording.records.axis.label("gap"))}


def fit_windows_nonparametric(
    histories: Histories,
    first: str = "equilibrium",
    *,
    penalty: float = 0.0,
    step: float | None = None,
    support: float | None = None,
    ties: str = "resolution",
    resolution: float | timedelta | None = None,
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
        As in `fit_windows`. Events whose rounding is coarse enough to matter are spread within their steps, unless
        `step` is as coarse. Otherwise a gap of zero is put at half the resolution.

    Returns
    -------
    NonparametricWindowFit
    """
    validation.choice(first, "first gap", ("equilibrium", "ordinary"))
    recording = settle(records_of(histories), ties, resolution, fresh=first == "ordinary")
    penalty = validation.one_non_negative(penalty, "penalty")
    if penalty and first == "ordinary":
        raise InputError("The penalty is for Vardi's estimator, first='equilibrium'.")
    if support is not None and first == "ordinary":
        warn_if_ignored("support", "Vardi's estimator, first='equilibrium'")
    records, rounding = recording.records, recording.rounding if recording.is_coarse else None
    longest = float(records.spells.length.max())
    if (
        rounding
        and step is not None
        and validation.scalar(step, "step", 0) > (1 - rounding.step.slack) * rounding.length
    ):
        rounding = None
    if rounding:
        records = spread_by_working_model(working_model(records, rounding, first))
    reach = None if support is None else validation.scalar(support, "support", longest)
    estimator = _Estimator.of(records, first == "equilibrium", penalty, step, reach, recording.zero_gap)
    return NonparametricWindowFit(records, estimator, recording, rounding)


def gap_distribution(records: Records, equilibrium: bool, zero: float) -> DiscreteDistribution:
    """Return the default estimate for times that are taken as they stand."""
    return _Estimator.of(records, equilibrium, 0.0, None, None, zero)(records).distribution
