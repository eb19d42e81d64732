"""Each spell's log-likelihood in a modulated process whose times were rounded.

As in `rounded_gaps`, a gap begins anywhere in one cell. Given where, it must last until the cell in which it
finished, and then end there. The record cannot show how Z varies within a step, so Z enters each of those two
factors as a mean: over the gap, weighted by the hazard, and over the last cell. With Z constant this is exact.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from renewal.arrays import Bools, Floats
from renewal.data.events.records import Records
from renewal.data.events.rounding import Cells, RecordedGaps, Rounding
from renewal.distributions.distribution import Distribution
from renewal.estimators.modulated.integrals import KEPT, Integrals, Linked, LogModulation, log_hazard
from renewal.estimators.modulated.pieces import Stretches
from renewal.estimators.spell_likelihood import distinct_rows
from renewal.numerics.logspace import exp, log

#: A gap of this many steps or more has one hazard across its last cell, to 1e-7; a difference of H would lose more.
_FAR = 1000
#: A stretch of no length is given this one, in steps, so that its mean Z is the value there.
_POINT = 1e-6


def _gauss(size: int) -> tuple[Floats, Floats]:
    roots, weights = np.polynomial.legendre.leggauss(size)
    return (roots + 1) / 2, weights / 2


def _tanh_sinh(size: int) -> tuple[Floats, Floats]:
    """Return a rule that does not mind a hazard that is unbounded at 0, or hundreds of events to a step."""
    v = np.linspace(-2.9, 2.9, size)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(v)))
    weights = np.cosh(v) * nodes * (1 - nodes)
    return nodes, weights / weights.sum()


#: From how many steps on each rule serves, for the average over where in its cell a gap began.
_RULES = {-np.inf: _tanh_sinh(37), 1: _gauss(10), 30: _gauss(4), _FAR: _gauss(2)}


class _Tier:
    """Spells whose average takes one rule. The baseline is evaluated once for each distinct record."""

    def __init__(self, gaps: RecordedGaps, rows: Bools, least: float, step: float) -> None:
        self.rows, self.is_far, (nodes, self.weights) = np.flatnonzero(rows), least >= _FAR, _RULES[least]
        examples, self.kind = distinct_rows(*gaps.take(self.rows))
        shortest, begin_width, finish_width = (part[:, None] for part in gaps.take(self.rows[examples]))
        reach = shortest + begin_width * nodes
        self.complete = np.isfinite(finish_width)
        self.low, self.high = (
            step * np.maximum(age, 0) for age in (reach, reach + np.where(self.complete, finish_width, 0))
        )

    def hazards(self, gap: Distribution) -> tuple[Floats, Floats]:
        """Return the cumulative hazard up to the last cell, and within it: (kinds, nodes). A cut-off gap has no end."""
        before = -gap.logsf(self.low)
        with np.errstate(invalid="ignore"):
            if self.is_far:
                within = exp(log_hazard(gap, (self.low + self.high) / 2)) * (self.high - self.low)
            else:
                within = -gap.logsf(self.high) - before
        return before, np.where(self.complete & (before < np.inf), within, np.inf)

    def log_probability(self, hazards: tuple[Floats, Floats], over_gap: Floats, over_cell: Floats) -> Floats:
        before, within = (part[self.kind] for part in hazards)
        before *= over_gap[self.rows, None]
        least = np.minimum(before.min(axis=1), 1e300)
        ends = -np.expm1(-over_cell[self.rows, None] * within)
        return log((np.exp(least[:, None] - before) * ends) @ self.weights) - least


class RoundedSpells:
    """The log probability of each spell as recorded; of a complete one, divided by the step."""

    def __init__(
        self,
        records: Records,
        rounding: Rounding,
        breaks: Floats,
        gap: Callable[[Linked], Distribution],
        log_z: Callable[[Linked], LogModulation],
    ) -> None:
        spells, step, cells, gaps = records.spells, rounding.length, rounding.cells(records), rounding.gaps(records)
        self.informative = rounding.informative(records)
        # Ties, and units watched together, repeat spells.
        examples, self.kind = distinct_rows(spells.begin, *gaps)
        middle, cells, gaps = (
            spells.begin[examples] - rounding.lag * step,
            Cells(*(c[examples] for c in cells)),
            gaps.take(examples),
        )
        self.log_unit = np.log(step) * spells.complete[examples]

        def stretches(low: Floats, high: Floats) -> Stretches:
            """Keep within the windows, since Z may have no value outside."""
            first, last = records.start.min(), records.end.max()
            begin = np.clip(middle + low * step, first, last - _POINT * step)
            finish = np.clip(middle + high * step, begin + _POINT * step, last)
            return Stretches(begin, finish, finish - begin)

        self._lengths = stretches(cells.begin_low, cells.finish_low)
        self._cells = stretches(cells.finish_low, cells.finish_high)
        self.integrals = [Integrals(self._lengths, breaks, gap, log_z), Integrals(self._cells, breaks, None, log_z)]
        tier = np.searchsorted(list(_RULES), gaps.shortest, "right") - 1
        self._tiers = [_Tier(gaps, tier == i, least, step) for i, least in enumerate(_RULES) if np.any(tier == i)]
        self._hazards = lru_cache(KEPT)(lambda linked: self._baseline(gap(linked)))

    def _baseline(self, gap: Distribution) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        return -gap.logsf(self._lengths.length), [tier.hazards(gap) for tier in self._tiers]

    def __call__(self, baseline: Linked, modulation: Linked) -> Floats:
        """Return each spell's log-likelihood."""
        (cumulative, hazards), over_cell = (
            self._hazards(baseline),
            self.integrals[1]((), modulation) / self._cells.length,
        )
        value = np.empty(over_cell.size)
        with np.errstate(all="ignore"):
            over_gap = self.integrals[0](baseline, modulation) / cumulative
            over_gap = np.where(np.isfinite(over_gap) & (over_gap > 0), over_gap, over_cell)
            for tier, of_tier in zip(self._tiers, hazards, strict=True):
                value[tier.rows] = tier.log_probability(of_tier, over_gap, over_cell)
        return np.where(self.informative, (value - self.log_unit)[self.kind], 0)
