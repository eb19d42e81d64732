"""The probability of a gap as it was recorded, when its ends were rounded.

A gap begins anywhere in one cell and finishes in another. With both cells a step d wide and k steps apart, that
has the probability ∫₀¹ [S((k − 1 + u)d) − S((k + u)d)] du. Divided by d it tends to the density as d → 0, and a gap
of zero is no special case. Neighbouring gaps share a rounding error, so their product is a composite likelihood.

By parts, it is the density's integral against a triangle; or where a limit cuts a cell, a trapezium. That form has
no subtraction, so it keeps its digits in both tails and for any step.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.data.events.rounding import RecordedGaps
from renewal.distributions.law import Law
from renewal.estimators.spell_likelihood import Clocked
from renewal.numerics.curves import Curves, tabulate_many
from renewal.numerics.distinct import distinct_rows
from renewal.numerics.logspace import exp, log
from renewal.numerics.quadrature import log_integrals

#: An integral from zero is cut this far below its end in log time. What lies below the last cut sees a constant weight.
_DEPTHS = np.array([0.0, 1.5, 4, 10, 26])
#: Three points give the mean over a gap's cells to 1e-11, if it is this many steps long and the log density
#: changes and bends no more than this across them.
_LONG, _GENTLE, _STRAIGHT = 40, 0.05, 1e-3
#: With fewer gaps than this, trying those three points costs more than it saves.
_MANY = 200
#: Beyond this many steps the sides of a trapezium are too narrow to keep their digits, so it is tried in any case.
_VERY_LONG = 1000
#: With this many rates for each kind of gap, it pays to interpolate between rates.
_RATES_TO_INTERPOLATE = 40
#: Curves reach this far beyond the rates, and those of so many laws are kept.
_MARGIN, _TABLES_KEPT = 1e-3, 5


@dataclass(frozen=True, eq=False)
class RoundedEnding:
    """The `Ending` of rounded spells, complete or cut off. Each one's length on its clock is that of a step."""

    gaps: RecordedGaps

    def __call__(self, law: Law, spells: Clocked) -> Floats:
        """Return the log probability of each spell as recorded; of a complete one, divided by the step."""
        size = spells.log_length.size
        has_many_rates = spells.log_age is None and np.ndim(spells.log_rate) and not law.is_pointwise
        if has_many_rates and size > _RATES_TO_INTERPOLATE * self._kinds[0].size:
            value = self._interpolated(law, spells.log_length)
        elif spells.log_age is None and not law.dead_time and size <= _MANY and self.gaps.shortest.max() < _VERY_LONG:
            value = self._trapezia.log_probability(law, spells.log_length)
        else:
            age = np.zeros(size) if spells.log_age is None else exp(spells.log_age - spells.log_length)
            value = log_probability(law, self.gaps, spells.log_length, age) - spells.log_reached(law)
        return value - (spells.log_length - spells.log_rate) * (self.gaps.finish_width < np.inf)

    @cached_property
    def _trapezia(self) -> "_Trapezia":
        """With no age and no dead time they are the same for every law and rate."""
        return _Trapezia(self.gaps, np.zeros(self.gaps.shortest.size))

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        return distinct_rows(*self.gaps)

    @cached_property
    def _tables(self) -> deque[tuple[Law, Floats, Curves]]:
        """The latest laws, each with the log steps for which it was tabulated. Differences come back to them."""
        return deque(maxlen=_TABLES_KEPT)

    def _interpolated(self, law: Law, log_step: Floats) -> Floats:
        """Hold each kind of gap's log probability as a curve in the log rate."""
        examples, kind = self._kinds
        for known, steps, curves in self._tables:
            if known is law and np.abs(log_step - steps).max() < _MARGIN:
                return curves.at(log_step, kind)[0][0]
        low, high = np.full(examples.size, np.inf), np.full(examples.size, -np.inf)
        np.minimum.at(low, kind, log_step - _MARGIN)
        np.maximum.at(high, kind, log_step + _MARGIN)

        def sample(which: Ints, at: Floats) -> tuple[Floats, Floats]:
            return log_probability(law, self.gaps.take(examples[which]), at, np.zeros(at.size)), np.zeros(at.size)

        curves = tabulate_many(sample, np.arange(examples.size), low, high, 1e-11)
        self._tables.append((law, log_step, curves))
        return curves.at(log_step, kind)[0][0]


def log_probability(law: Law, gaps: RecordedGaps, log_step: Floats, age: Floats) -> Floats:
    """Return the log probability of each gap, given the step on its clock and its starting age in steps."""
    value, done = np.empty(log_step.size), np.zeros(log_step.size, bool)
    for complete in (True, False):
        long = np.flatnonzero((gaps.shortest >= _LONG) & ((gaps.finish_width < np.inf) == complete))
        if long.size:
            value[long], done[long] = _by_three_points(law.take(long), gaps.take(long), log_step[long], age[long])
    if not done.all():
        offset = (age - law.dead_time * exp(-log_step))[~done]
        value[~done] = _Trapezia(gaps.take(~done), offset).log_probability(law.take(~done).excess, log_step[~done])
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


class _Trapezia:
    """Each gap's chance of its record, against its true length in steps, as straight sides to integrate over.

    `offset` is added to each length. The law to integrate has no dead time, so that is taken off there.
    """

    def __init__(self, gaps: RecordedGaps, offset: Floats) -> None:
        a, b, corners = gaps.begin_width, gaps.finish_width, gaps._replace(shortest=gaps.shortest + offset).corners
        heights = np.outer([0, 1, 1, 0], np.minimum(b / np.maximum(a, 1e-300), 1))
        floor = np.maximum(offset, 0)
        side, gap = np.nonzero((corners[1:] > np.maximum(corners[:-1], floor)) & np.isfinite(corners[1:]))
        origin, high, level = corners[side, gap], corners[side + 1, gap], heights[side, gap]
        slope, low = (heights[side + 1, gap] - level) / (high - origin), np.maximum(origin, floor[gap])

        # A gap that is cut off is certain to be so beyond the top of its ramp.
        self.cut_off = np.flatnonzero(np.isinf(b))
        self.log_tops = np.log(np.maximum(np.maximum(corners[1], floor)[self.cut_off], 1e-300))

        from_zero, others = np.flatnonzero(low == 0), np.flatnonzero(low > 0)
        cuts = np.log(high[from_zero]) - _DEPTHS[:, None]
        self.head_gap, self.head_end = gap[from_zero], cuts[-1]
        self.head_weight = log(level[from_zero] + slope[from_zero] * (np.exp(cuts[-1]) / 2 - origin[from_zero]))

        self.left, self.right = np.append(np.log(low[others]), cuts[1:]), np.append(np.log(high[others]), cuts[:-1])
        side = np.append(others, np.tile(from_zero, _DEPTHS.size - 1))
        self.gap, self.origin, self.level, self.slope = gap[side], origin[side], level[side], slope[side]

    def log_probability(self, law: Law, log_step: Floats) -> Floats:
        """Integrate the density against each side, in log time."""
        known, shift = np.full(log_step.size, -np.inf), log_step[self.gap]
        if self.cut_off.size:
            known[self.cut_off] = law.take(self.cut_off).log_sf(self.log_tops + log_step[self.cut_off])
        if self.head_gap.size:  # This far down the cheap form is exact, or else negligible.
            head = law.take(self.head_gap).rough_log_cdf(self.head_end + log_step[self.head_gap])
            np.logaddexp.at(known, self.head_gap, self.head_weight + head)
        on_sides = law.take(self.gap)

        def integrand(i: Ints, y: Floats) -> Floats:
            height = self.level[i] + self.slope[i] * (np.exp(y) - self.origin[i])
            return on_sides.take(i).log_density(y + shift[i]) + log(height)

        return log_integrals(integrand, self.left, self.right, self.gap, known)
