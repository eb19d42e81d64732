"""Each spell's log-likelihood in a modulated process whose times were rounded.

As in `rounded_gaps`, a gap begins anywhere in one cell. Given where, it must last until the cell in which it
finished, and then end there. The record cannot show how Z varies within a step, so Z enters as three means: over
the first cell, over the last, and weighted by the hazard, over those between. With Z constant this is exact, and
for a Poisson process it is so with any Z that is constant within steps.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats
from renewal.data.events.records import Records
from renewal.data.events.rounding import Cells, RecordedGaps, Rounding
from renewal.distributions.distribution import Distribution
from renewal.estimators.modulated.integrals import KEPT, Integrals, Linked, LogModulation, dead_time_of, log_hazard
from renewal.estimators.modulated.pieces import Stretches
from renewal.numerics.distinct import distinct_rows
from renewal.numerics.logspace import exp, log
from renewal.numerics.rules import gauss, tanh_sinh

#: A gap of this many steps or more has one hazard across its last cell, to 1e-7; a difference of H would lose more.
_FAR = 1000
#: A stretch of no length is given this one, in steps, so that its mean Z is the value there.
_POINT = 1e-6


def _cubed(size: int) -> tuple[Floats, Floats]:
    """Return a shorter rule for a hazard that is unbounded at 0."""
    nodes, weights = gauss(size)
    return nodes**3, 3 * nodes**2 * weights


#: From how many steps on each rule serves, for the average over where in its cell a gap began.
_RULES = {-np.inf: _cubed(16), 1: gauss(8), 4: gauss(5), 30: gauss(3), _FAR: gauss(2)}
#: With more events than this in a step, the short gaps' average is over a thin layer, and needs the longer rule.
_CROWDED, _CROWDED_RULE = 8, tanh_sinh(37, 2.9)


class _Thirds(NamedTuple):
    """A value for the cell in which a gap begins, for the cells between, and for the cell in which it finishes."""

    first: Floats
    between: Floats
    last: Floats


class _Hazards(NamedTuple):
    """The cumulative hazard in each part of some gaps, (kinds, nodes); and the nodes' weights, the same or shared."""

    parts: _Thirds
    weights: Floats


class _Tier:
    """Spells whose average takes one rule. The baseline is evaluated once for each distinct record."""

    def __init__(self, gaps: RecordedGaps, rows: Bools, least: float, step: float, crowded: bool) -> None:
        self.rows, self.is_far, self.step = np.flatnonzero(rows), least >= _FAR, step
        self.nodes, self.weights = _CROWDED_RULE if crowded and least < 1 else _RULES[least]
        examples, self.kind = distinct_rows(*gaps.take(self.rows))
        self.shortest, self.begin_width, finish = (step * part[:, None] for part in gaps.take(self.rows[examples]))
        self.complete = np.isfinite(finish)
        self.width = np.where(self.complete, finish, 0)

    def _rule(self, dead_time: float) -> tuple[Floats, Floats]:
        """Return nodes and weights for where a gap began, cut wherever a dead time puts a kink in what follows."""
        if not dead_time:
            return self.nodes, self.weights
        kinks = dead_time - np.hstack([0 * self.width, self.shortest, self.shortest + self.width])
        cuts = np.sort(np.clip(kinks / np.maximum(self.begin_width, _POINT * self.step), 0, 1), axis=1)
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, 1))[:, :, None]
        nodes, weights = edges[:, :-1] + np.diff(edges, axis=1) * self.nodes, np.diff(edges, axis=1) * self.weights
        return nodes.reshape(len(cuts), -1), weights.reshape(len(cuts), -1)

    def hazards(self, gap: Distribution) -> _Hazards:
        """Return the cumulative hazard in each part of the gap. One that is cut off has no end."""
        dead_time = dead_time_of(gap)
        nodes, weights = self._rule(dead_time)
        reach = self.shortest + self.begin_width * nodes
        low, high = np.maximum(reach, 0), np.maximum(reach + self.width, 0)
        first, before_last = -gap.logsf(np.minimum(self.begin_width * nodes, low)), -gap.logsf(low)
        with np.errstate(invalid="ignore"):
            last = exp(log_hazard(gap, (low + high) / 2)) * self.width if self.is_far else np.empty(low.shape)
            near = (low < dead_time + (_FAR - 1) * self.step) | (not self.is_far)
            last[near] = -gap.logsf(high[near]) - before_last[near]
            between = np.where(first < np.inf, before_last - first, 0)
        return _Hazards(
            _Thirds(first, between, np.where(self.complete & (before_last < np.inf), last, np.inf)), weights
        )

    def log_probability(self, hazards: _Hazards, means: _Thirds) -> Floats:
        first, between, last = (
            part[self.kind] * mean[self.rows, None] for part, mean in zip(hazards.parts, means, strict=True)
        )
        lasting = first + between
        least = np.minimum(np.minimum(lasting[:, 0], lasting[:, -1]), 1e300)  # Taken out, against underflow.
        chances, weights = np.exp(least[:, None] - lasting) * -np.expm1(-last), hazards.weights
        return log(chances @ weights if weights.ndim == 1 else np.sum(chances * weights[self.kind], axis=1)) - least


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
        spells, step, cells = records.spells, rounding.length, rounding.cells(records)
        gaps = rounding.gaps(records, cells)
        self.informative = rounding.informative(records)
        # Ties, and units watched together, repeat spells.
        examples, self.kind = distinct_rows(spells.begin, *gaps)
        middle = spells.begin[examples] - rounding.lag * step
        cells, gaps = Cells(*(c[examples] for c in cells)), gaps.take(examples)
        self.log_unit = np.log(step) * spells.complete[examples]

        def stretches(low: Floats, high: Floats) -> Stretches:
            """Keep within the windows, since Z may have no value outside."""
            first, last = records.start.min(), records.end.max()
            early, late = (np.clip(edge * step, first - middle, last - middle) for edge in (low, high))
            length = np.maximum(late - early, _POINT * step)
            return Stretches(middle + early, middle + early + length, length)

        self._between = stretches(cells.begin_high, cells.finish_low)
        self._age = step * (cells.begin_high - cells.begin_low) / 2
        # Most cells end one gap and begin the next.
        ends = np.hstack([stretches(cells.begin_low, cells.begin_high), stretches(cells.finish_low, cells.finish_high)])
        distinct, self._cell = distinct_rows(*ends[:2])
        self._cells = Stretches(*ends[:, distinct])
        self.integrals = [
            Integrals(self._between, breaks, gap, log_z, self._age),
            Integrals(self._cells, breaks, None, log_z),
        ]
        crowded = bool(
            np.any(
                (spells.finish[_CROWDED:] == spells.begin[:-_CROWDED])
                & (spells.unit[_CROWDED:] == spells.unit[:-_CROWDED])
            )
        )
        tier = np.searchsorted(list(_RULES), gaps.shortest, "right") - 1
        self._tiers = [
            _Tier(gaps, tier == i, least, step, crowded) for i, least in enumerate(_RULES) if np.any(tier == i)
        ]
        self._hazards = lru_cache(KEPT)(lambda linked: self._baseline(gap(linked)))

    def _baseline(self, gap: Distribution) -> tuple[Floats, list[_Hazards]]:
        with np.errstate(invalid="ignore"):
            between = gap.logsf(self._age) - gap.logsf(self._age + self._between.length)
        return between, [tier.hazards(gap) for tier in self._tiers]

    def _means(self, baseline: Linked, modulation: Linked) -> _Thirds:
        first, last = np.split((self.integrals[1]((), modulation) / self._cells.length)[self._cell], 2)
        with np.errstate(all="ignore"):
            between = self.integrals[0](baseline, modulation) / self._hazards(baseline)[0]
        return _Thirds(first, np.where(np.isfinite(between) & (between > 0), between, last), last)

    def between(self, baseline: Linked, modulation: Linked) -> tuple[Floats, Floats, Floats]:
        """Return when each spell's whole cells between its ends begin and finish, and the mean of Z over them."""
        mean = self._means(baseline, modulation).between
        return self._between.begin[self.kind], self._between.finish[self.kind], mean[self.kind]

    def __call__(self, baseline: Linked, modulation: Linked) -> Floats:
        """Return each spell's log-likelihood."""
        means, value = self._means(baseline, modulation), np.empty(self.log_unit.size)
        with np.errstate(all="ignore"):
            for tier, hazards in zip(self._tiers, self._hazards(baseline)[1], strict=True):
                value[tier.rows] = tier.log_probability(hazards, means)
        return np.where(self.informative, (value - self.log_unit)[self.kind], 0)
