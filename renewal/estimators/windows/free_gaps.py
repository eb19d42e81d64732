"""The estimators of Kaplan and Meier and of Vardi, on times that are taken as they stand."""

from dataclasses import dataclass

import numpy as np

from renewal import validation
from renewal.arrays import Floats, as_floats
from renewal.data.events.records import Records
from renewal.data.events.resolution import resolution_of
from renewal.distributions.discrete import DiscreteDistribution
from renewal.estimators.product_limit import product_limit, product_limit_loglik, risk_sets
from renewal.inference.acceleration import accelerate
from renewal.kernels import gap_em

# With a mass for each of more gaps than this, Vardi's EM crawls.
_MOST_POINTS = 20_000


@dataclass(frozen=True)
class _Result:
    distribution: DiscreteDistribution
    loglik: float
    settled: bool = True
    cycles: int = 0


@dataclass(frozen=True)
class GapEstimator:
    """The user's options. A gap of zero is put at `zero`."""

    equilibrium: bool
    penalty: float
    step: float | None
    support: float
    zero: float

    @classmethod
    def of(
        cls, records: Records, equilibrium: bool, penalty: float, step: float | None, support: float | None, zero: float
    ) -> "GapEstimator":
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
        """Estimate from these histories."""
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


def gap_distribution(records: Records, equilibrium: bool, zero: float) -> DiscreteDistribution:
    """Return the default estimate for times that are taken as they stand."""
    return GapEstimator.of(records, equilibrium, 0.0, None, None, zero)(records).distribution
