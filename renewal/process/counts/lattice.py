"""Count probabilities for gaps on equal steps, by plain convolution."""

from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.discrete import DiscreteDistribution, cut_moments, whole_steps
from renewal.errors import InputError
from renewal.numerics.logspace import log
from renewal.process.counts.problem import refuse_large

MAX_STEPS = 100_000


@dataclass(frozen=True)
class LatticeEngine:
    """The `Engine` of a discrete process. It only adds positive terms, so it is exact to rounding."""

    gap: DiscreteDistribution
    first: DiscreteDistribution
    step: float
    advice = ""
    is_smooth = False

    def log_probability(
        self, counts: Floats, times: Floats, tail: bool, rtol: float, floor: float
    ) -> tuple[Floats, Floats]:
        """Return log P(N = n), or log P(N ≥ n) for n ≥ 1 if `tail`, with its error."""
        if times.max() > MAX_STEPS * self.step:
            raise InputError(f"A discrete process is limited to {MAX_STEPS:,} steps; use a longer step.")
        steps: Ints = whole_steps(times, self.step).astype(int)
        grid = self.step * np.arange(steps.max() + 1)
        possible = counts <= steps
        refuse_large(counts[possible].max(initial=0))
        value = np.where(counts == 0, self.first.logsf(grid)[steps], -np.inf)
        curve, log_scale = (np.ones(grid.size) if tail else self.gap.sf(grid)), 0.0
        for n in range(1, int(counts[possible].max(initial=0)) + 1):
            masses = (self.first if n == 1 else self.gap).masses[: grid.size]
            curve = np.convolve(curve, np.append(0, masses))[: grid.size]
            value[counts == n] = log(curve[steps[counts == n]]) + log_scale
            if not curve.max() > 0:
                break
            curve, log_scale = curve / curve.max(), log_scale + np.log(curve.max())
        return value, np.where(value > -np.inf, 1e-15 * (counts + 1), 0)

    def rough_moments(self, times: Floats) -> tuple[Floats, Floats]:
        """Guess the mean and standard deviation of the count, by the long-run formulas."""
        mean, variance = cut_moments(self.gap)
        return times / mean, np.minimum(np.sqrt((times / mean + 1) * variance) / mean, times / self.step)
