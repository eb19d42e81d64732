"""The number of sources, with no form assumed for the gaps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, as_floats
from renewal.data.events.records import Records
from renewal.distributions.discrete import DiscreteDistribution
from renewal.estimators.product_limit import product_limit, risk_sets
from renewal.kernels import population


@dataclass(frozen=True)
class Sightings:
    """The distinct gaps of the sources seen; the frequency of each; and how many of their gaps outlast it."""

    times: Floats
    events: Floats
    outlast: Floats
    seen: float
    window: float

    @classmethod
    def of(cls, records: Records, zero: float) -> "Sightings":
        """Tally the gaps, putting those of no length at `zero`."""
        spells = records.spells
        complete, censored = spells.tied_length[spells.complete], spells.tied_length[~spells.complete]
        sets = risk_sets(np.where(complete > 0, complete, zero), censored)
        return cls(*sets, float(len(records)), float(records.end[0] - records.start[0]))

    @cached_property
    def _runs(self) -> tuple[Floats, Floats]:
        at_risk = self.outlast + self.events
        fresh = np.append(True, at_risk[1:] != self.outlast[:-1])
        return as_floats(self.outlast[np.roll(fresh, -1)]), as_floats(at_risk[fresh])

    @property
    def repeats(self) -> float:
        """The number of events after each source's first."""
        return self.events.sum() - self.seen

    def unseen(self, method: str) -> float:
        """Estimate the number of sources unseen. "adjusted" counts one more gap as outlasting every other."""
        if not self.repeats:
            return math.inf
        # Beyond this the likelihood only falls, and the fixed-point equation has no root.
        most = float(math.ceil(self.seen * (self.events.sum() + self.seen + 3) / self.repeats) + 1)
        if method == "fixed_point":
            return population.fixed_point(*self._runs, self.seen, most)
        low, high = (ends + (method == "adjusted") for ends in self._runs)
        return population.maximiser(low, high, self.seen, most)

    def profile(self, unseen: float, adjusted: bool) -> float:
        """Return the logarithm of the paper's (12)."""
        low, high = (ends + adjusted for ends in self._runs)
        return population.profile(low, high, self.seen, min(float(unseen), 1e200)) + float(
            self.events @ np.log(self.events)
        )

    def distribution(self, unseen: float, adjusted: bool) -> DiscreteDistribution:
        """Return the gap distribution up to the window's end, by (11)."""
        return product_limit(self.times, self.events, self.outlast + unseen + adjusted, self.window)

    def variance(self, unseen: float, adjusted: bool) -> float:
        """Return the variance of the size by (16); NaN where that is undefined or not positive."""
        outlast, size = self.outlast + unseen + adjusted, self.seen + unseen
        if outlast[-1] == 0 or size == math.inf:
            return math.nan
        odds = np.expm1(min(np.log1p(self.events / outlast).sum(), 700))
        information = odds / size - np.sum(self.events / (outlast * (outlast + self.events)))
        return float(1 / information) if information > 1e-12 * odds / size else math.nan
