"""The probability of a gap as it was recorded, when its ends were rounded.

A gap begins anywhere in one cell and finishes in another. With both cells a step d wide and k steps apart, that
has the probability ∫₀¹ [S((k − 1 + u)d) − S((k + u)d)] du. Divided by d it tends to the density as d → 0, and a gap
of zero is no special case. Neighbouring gaps share a rounding error, so their product is a composite likelihood.

By parts, it is the density's integral against a triangle; or where a limit cuts a cell, a trapezium. That form has
no subtraction, so it keeps its digits in both tails and for any step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.data.events.rounding import RecordedGaps
from renewal.distributions.law import Law
from renewal.estimators.spell_likelihood import Clocked, distinct_rows
from renewal.numerics.curves import tabulate_many
from renewal.numerics.logspace import exp, log
from renewal.numerics.quadrature import log_integrals

#: An integral from zero is cut this far below its end in log time. What lies below the last cut sees a constant weight.
_DEPTHS = np.array([0.0, 1.5, 4, 10, 26])
#: Three points give the mean over a gap's cells to 1e-11, if it is this many steps long and the log density
#: changes and bends no more than this across them.
_LONG, _GENTLE, _STRAIGHT = 40, 0.05, 1e-3
#: With fewer gaps than this, trying those three points costs more than it saves.
_MANY = 200
#: With this many rates for each kind of gap, it pays to interpolate between rates.
_RATES_TO_INTERPOLATE = 40


@dataclass(frozen=True, eq=False)
class RoundedEnding:
    """The `Ending` of rounded spells, which are all complete or all cut off. Each one's length is that of a step."""

    gaps: RecordedGaps
    complete: bool

    def __call__(self, law: Law, spells: Clocked) -> Floats:
        """Return the log probability of each spell as recorded; of a complete one, divided by the step."""
        kinds, kind = self._kinds
        if spells.log_age is None and np.ndim(spells.log_rate) and kind.size > _RATES_TO_INTERPOLATE * kinds.size:
            value = self._interpolated(law, spells.log_length)
        else:
            age = np.zeros(kind.size) if spells.log_age is None else exp(spells.log_age - spells.log_length)
            value = log_probability(law, self.gaps, spells.log_length, age) - spells.log_reached(law)
        return value - (spells.log_length - spells.log_rate) if self.complete else value

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        return distinct_rows(*self.gaps)

    def _interpolated(self, law: Law, log_step: Floats) -> Floats:
        """Hold each kind of gap's log probability as a curve in the log rate."""
        examples, kind = self._kinds
        low, high = np.full(examples.size, np.inf), np.full(examples.size, -np.inf)
        np.minimum.at(low, kind, log_step - 1e-3)
        np.maximum.at(high, kind, log_step + 1e-3)

        def sample(which: Ints, at: Floats) -> tuple[Floats, Floats]:
            return log_probability(law, self.gaps.take(examples[which]), at, np.zeros(at.size)), np.zeros(at.size)

        return tabulate_many(sample, np.arange(examples.size), low, high, 1e-11).at(log_step, kind)[0][0]


def log_probability(law: Law, gaps: RecordedGaps, log_step: Floats, age: Floats) -> Floats:
    """Return the log probability of each gap, given the step on its clock and its starting age in steps."""
    value, done = np.empty(log_step.size), np.zeros(log_step.size, bool)
    long = np.flatnonzero(gaps.shortest >= _LONG)
    if long.size > _MANY:
        value[long], done[long] = _by_three_points(law, gaps.take(long), log_step[long], age[long])
    if not done.all():
        value[~done] = _by_quadrature(law, gaps.take(~done), log_step[~done], age[~done])
    return value


def _by_three_points(law: Law, gaps: RecordedGaps, log_step: Floats, age: Floats) -> tuple[Floats, Bools]:
    """Average the density, or the survival, by Gauss's rule for a sum of two uniform errors; and say where it holds."""
    complete = bool(np.isfinite(gaps.finish_width[0]))
    a, b = gaps.begin_width, gaps.finish_width if complete else np.zeros(age.size)
    variance = np.maximum((a**2 + b**2) / 12, 1e-100)
    reach = np.sqrt(((a**4 + b**4) / 80 + (a * b) ** 2 / 24 + 1e-200) / variance)
    middle = age + gaps.shortest + (a + b) / 2
    x = np.log([middle - reach, middle, middle + reach]) + log_step
    before, centre, after = law.log_density(x) - x + (log_step + np.log(b)) if complete else law.log_sf(x)
    with np.errstate(invalid="ignore", over="ignore"):
        value = centre + np.log1p(variance / (2 * reach**2) * (np.expm1(before - centre) + np.expm1(after - centre)))
        holds = (np.abs(after - before) < 2 * _GENTLE) & (np.abs(after + before - 2 * centre) < _STRAIGHT)
    if (breaks := np.sort(law.breaks)).size:
        holds &= np.searchsorted(breaks, x[0] - 1 / middle) == np.searchsorted(breaks, x[2] + 1 / middle)
    return value, holds


def _by_quadrature(law: Law, gaps: RecordedGaps, log_step: Floats, age: Floats) -> Floats:
    """Integrate the density against each side of the trapezium, in the log of the time after any dead time."""
    a, b, size = gaps.begin_width, gaps.finish_width, age.size
    narrow, wide = np.minimum(a, b), np.maximum(a, b)
    corners = gaps.shortest + np.array([np.zeros(size), narrow, wide, narrow + wide])
    heights = np.outer([0, 1, 1, 0], np.minimum(b / np.maximum(a, 1e-300), 1))
    # In steps from the end of the dead time, no gap is shorter than `floor`.
    offset = age - law.dead_time * exp(-log_step)
    corners, floor, excess = corners + offset, np.maximum(offset, 0), law.excess
    side, gap = np.nonzero((corners[1:] > np.maximum(corners[:-1], floor)) & np.isfinite(corners[1:]))
    origin, high, level = corners[side, gap], corners[side + 1, gap], heights[side, gap]
    slope, low = (heights[side + 1, gap] - level) / (high - origin), np.maximum(origin, floor[gap])

    # A gap that is cut off is certain to be so beyond the top of its ramp.
    known, open_ended = np.full(size, -np.inf), np.isinf(b)
    if open_ended.any():
        top = np.maximum(corners[1], floor)[open_ended]
        known[open_ended] = np.where(top > 0, excess.log_sf(log(np.maximum(top, 1e-300)) + log_step[open_ended]), 0)

    piece, from_zero = np.flatnonzero(low > 0), np.flatnonzero(low == 0)
    cuts = np.log(high[from_zero]) - _DEPTHS[:, None]
    if from_zero.size:
        weight = (level + slope * (np.exp(-_DEPTHS[-1]) * high / 2 - origin))[from_zero]
        np.logaddexp.at(known, gap[from_zero], log(weight) + excess.log_cdf(cuts[-1] + log_step[gap[from_zero]]))
    left, right = np.append(np.log(low[piece]), cuts[1:]), np.append(np.log(high[piece]), cuts[:-1])
    piece = np.append(piece, np.tile(from_zero, _DEPTHS.size - 1))
    shift, origin, level, slope = log_step[gap[piece]], origin[piece], level[piece], slope[piece]

    def integrand(i: Ints, y: Floats) -> Floats:
        return excess.log_density(y + shift[i]) + log(level[i] + slope[i] * (np.exp(y) - origin[i]))

    return log_integrals(integrand, left, right, gap[piece], known)
