"""Count probabilities for gaps on equal steps, by plain convolution."""

from dataclasses import dataclass

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.distributions.discrete import (
    DiscreteDistribution,
    cut_moments,
    mass_after_far_tail,
    whole_steps,
    with_far_tail,
)
from renewal.errors import InputError
from renewal.numerics.logspace import exp, log
from renewal.process.counts.problem import DEEPEST, refuse_large

MAX_STEPS = 100_000
#: A discrete law shows all but this much of the mass that its mass function has.
_UNSHOWN = 1e-17
#: Beside a largest value of 1, a sum below this may have lost terms to underflow.
_FAINT = 1e-300


@dataclass(frozen=True)
class LatticeEngine:
    """The `Engine` of a discrete process. It only adds positive terms, so it is exact to rounding."""

    gap: DiscreteDistribution
    first: DiscreteDistribution
    step: float
    advice = "It is too small for a discrete process to resolve; a continuous law reaches further."
    is_smooth = False

    def log_probability(
        self, counts: Floats, times: Floats, tail: bool, rtol: float, floor: float
    ) -> tuple[Floats, Floats]:
        """Return log P(N = n), or log P(N ≥ n) for n ≥ 1 if `tail`, with its error."""
        if times.max() > MAX_STEPS * self.step:
            raise InputError(f"A discrete process is limited to {MAX_STEPS:,} steps; use a longer step.")
        steps: Ints = whole_steps(times, self.step).astype(int)
        value, faint = self._convolved(self.gap, self.first, counts, steps, tail)
        # A few events in a long time come about by the very longest gaps. Moments, with their high floor, do not mind.
        needs_far_tail = not tail and floor < np.log(_UNSHOWN)
        is_few = counts < times / cut_moments(self.gap)[0] + 1
        rare = needs_far_tail & is_few & (value < np.log(100 * _UNSHOWN * (counts + 1) / rtol))
        gap, first = with_far_tail(self.gap), with_far_tail(self.first)
        if rare.any() and (gap is not self.gap or first is not self.first):
            value[rare], faint[rare] = self._convolved(gap, first, counts[rare], steps[rare], tail)
        error = np.where(value > -np.inf, 1e-15 * (counts + 1), 0)
        if left_out := max(mass_after_far_tail(self.gap), mass_after_far_tail(self.first)):
            rare &= _is_possible(gap, first, counts, steps, tail=True)
            faint |= rare & (value < np.log(max(left_out, _FAINT)))
            if left_out > _FAINT:
                error[rare] += (counts[rare] + 1) * exp(np.log(left_out) - value[rare])
        if floor <= DEEPEST:  # As a probability it is rightly 0, or nearly. As a logarithm it is lost.
            value[faint], error[faint] = -np.inf, np.inf
        return value, error

    def _convolved(
        self, gap: DiscreteDistribution, first: DiscreteDistribution, counts: Floats, steps: Ints, tail: bool
    ) -> tuple[Floats, Bools]:
        """Return the log probabilities, and which of them underflow may have spoilt."""
        grid = self.step * np.arange(steps.max() + 1)
        largest = counts[counts <= steps].max(initial=0)
        refuse_large(largest)
        value, faint = np.where(counts == 0, first.logsf(grid)[steps], -np.inf), np.zeros(counts.size, bool)
        curve, log_scale, has_underflowed = (np.ones(grid.size) if tail else gap.sf(grid)), 0.0, False
        for n in range(1, int(largest) + 1):
            masses = np.append(0, (first if n == 1 else gap).masses[: grid.size])
            has_underflowed = has_underflowed or _least(curve) * _least(masses) < _FAINT
            curve = np.convolve(curve, masses)[: grid.size]
            rows = counts == n
            value[rows] = log(curve[steps[rows]]) + log_scale
            faint[rows] = has_underflowed & (curve[steps[rows]] < _FAINT)
            if not curve.max() > 0:
                faint[counts > n] = has_underflowed
                break
            curve, log_scale = curve / curve.max(), log_scale + np.log(curve.max())
        return value, faint & _is_possible(gap, first, counts, steps, tail)

    def log_fewer(self, counts: Floats, times: Floats) -> None:
        """Return None, as there is no closed form."""

    def direct_moments(self, times: Floats, rtol: float) -> None:
        """Leave the moments to be summed."""

    def rough_moments(self, times: Floats) -> tuple[Floats, Floats]:
        """Guess the mean and standard deviation of the count, by the long-run formulas."""
        mean, variance = cut_moments(self.gap)
        return times / mean, np.minimum(np.sqrt((times / mean + 1) * variance) / mean, times / self.step)


def _least(values: Floats) -> float:
    return float(values.min(initial=1, where=values > 0))


def _is_possible(
    gap: DiscreteDistribution, first: DiscreteDistribution, counts: Floats, steps: Ints, tail: bool
) -> Bools:
    """Tell whether the shortest and the longest gaps allow each count, or at least that count."""
    (shortest, longest), (earliest, latest) = (np.flatnonzero(law.masses)[[0, -1]] + 1 for law in (gap, first))
    has_time = (counts == 0) | (steps >= earliest + (counts - 1) * shortest)
    return has_time & (tail | (steps < latest + counts * longest))
