"""The likelihood of histories seen through windows: Zhao and Nagaraja's (6), spell by spell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from renewal.arrays import Bools, Floats, Ints, Values, pick
from renewal.data.events.records import Records
from renewal.data.events.resolution import least_difference
from renewal.data.events.rounding import Rounding
from renewal.estimators.history_model import HistoryModel
from renewal.estimators.rounded_gaps import RoundedEnding
from renewal.estimators.spell_likelihood import (
    Clocked,
    SpellGroup,
    distinct_rows,
    in_event,
    with_event_inside,
    without_event,
)
from renewal.estimators.spreading import spread_events
from renewal.inference.differences import terms_by_differences
from renewal.inference.layout import Predictors
from renewal.inference.likelihood import Terms
from renewal.numerics.logspace import exp
from renewal.process.laws import Laws
from renewal.process.process import Process

# A wait of zero is put here, where its density has reached its limit and its logarithm is finite.
_INSTANT = 1e-200
# Enough for the differences around one point in three shapes.
_LAWS_KEPT = 20
# Differences in the rate over a smaller spread than this would drown in rounding error.
_NARROWEST = 1e-3


@dataclass(frozen=True)
class WindowModel(HistoryModel):
    """Histories of units whose gaps are alike, but for a rate."""

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each unit."""
        return np.ones(len(self.records))

    @cached_property
    def has_first_law(self) -> Bools:
        """Which spells have the first gap's own law. A window that an event opened has no wait from a random moment."""
        spells = self.records.spells
        if self.spec.first == "equilibrium":
            return spells.first & ~self.records.from_event[spells.unit]
        return spells.first & (self.spec.first != "ordinary")

    @cached_property
    def groups(self) -> list[SpellGroup]:
        """The spells, sorted by their law and their ending."""
        return list(self._exact_groups() if self.rounding is None else self._rounded_groups(self.rounding))

    def _by_law(self, chosen: Bools) -> Iterator[tuple[bool, Ints]]:
        for first in (True, False):
            if (rows := np.flatnonzero(chosen & (self.has_first_law == first))).size:
                yield first, rows

    def _exact_groups(self) -> Iterator[SpellGroup]:
        spells = self.records.spells
        duration = spells.length.copy()
        # The wait from a random moment has a finite density at zero, so it is no tie.
        tied = spells.complete & spells.is_instant & ~(self.has_first_law & (self.spec.first == "equilibrium"))
        if tied.any():
            duration[tied] = self.tie_length or least_difference(self.records)
        endings = {
            in_event: spells.complete & ~tied,
            with_event_inside: tied,
            without_event: ~spells.complete & (duration > 0),
        }
        for ending, chosen in endings.items():
            for first, rows in self._by_law(chosen):
                yield SpellGroup(first, ending, rows, spells.unit[rows], np.log(np.maximum(duration[rows], _INSTANT)))

    def _rounded_groups(self, rounding: Rounding) -> Iterator[SpellGroup]:
        """Rounded gaps repeat, so each that differs in its record or its covariates is evaluated once."""
        spells, gaps = self.records.spells, rounding.gaps(self.records)
        if self.spec.first != "equilibrium" and self._has_edge:
            # From an exact start, the likelihood would have a kink where the edge crosses into a cell, and no
            # curvature there to give standard errors. Taking the start as rounded smooths it.
            exact = gaps.begin_width == 0
            gaps.shortest[exact], gaps.begin_width[exact] = gaps.shortest[exact] - 0.5, 1
        design = self.layout.predictors[self._rate].design
        covariates = None if design is None else distinct_rows(*design.matrix.T)[1]
        for first, rows in self._by_law(rounding.informative(self.records)):
            unit = spells.unit[rows]
            examples, kind = distinct_rows(*gaps.take(rows), *([] if covariates is None else [covariates[unit]]))
            # The spells lie unit by unit, so each unit's are one row as they stand.
            starts = np.searchsorted(unit, np.arange(len(self.records) + 1))
            tally = sparse.csr_array((np.ones(kind.size), kind, starts), (len(self.records), examples.size))
            if kind.size > examples.size * len(self.records):
                tally.sum_duplicates()
            log_step = np.full(examples.size, np.log(rounding.length))
            yield SpellGroup(
                first, RoundedEnding(gaps.take(rows[examples])), rows[examples], unit[examples], log_step, tally
            )

    @property
    def _has_edge(self) -> bool:
        """Whether the family has a dead time or a longest gap."""
        law = self.spec.law(self.split(self.layout.linear(self.layout.default()))[1])
        return bool(law.dead_time or not law.is_unbounded)

    def clocked(self, group: SpellGroup, log_rate: Values) -> Clocked:
        """Put spells on their units' clocks. Here each clock is steady, and each event renews its unit."""
        speed = pick(log_rate, group.unit)
        return Clocked(group.log_duration + speed, speed)

    def logliks(self, laws: Laws, log_rate: Values) -> Floats:
        """Return each unit's log-likelihood."""
        total = np.zeros(len(self.records))
        for group in self.groups:
            law = laws.first if group.has_first_law else laws.later
            total += group.by_unit(group.ending(law, self.clocked(group, log_rate)), total.size)
        return total

    @cached_property
    def _rate(self) -> int:
        """Where the rate stands among the predictors."""
        return [predictor.parameter.name for predictor in self.layout.predictors].index("scale")

    @cached_property
    def _spread(self) -> float:
        """The spread of the log gaps, which sets the scale on which the rate matters."""
        spells = self.records.spells
        whole = spells.length[spells.complete & ~self.has_first_law & ~spells.is_instant]
        if whole.size < 3:
            return 1.0
        # Rounding blurs each gap by about a third of a step, however alike the records are.
        blur = self.rounding.length / 3 / whole.mean() if self.rounding else 0
        return float(np.clip(max(np.std(np.log(whole)), blur), _NARROWEST, 1))

    def split(self, linear: Predictors) -> tuple[Values, list[float]]:
        """Separate the log rate, a number or one for each unit, from the shapes."""
        return linear[self._rate], [float(value) for index, value in enumerate(linear) if index != self._rate]

    def join(self, log_rate: Values, shapes: Sequence[Values]) -> list[Values]:
        """Undo `split`."""
        return [*shapes[: self._rate], log_rate, *shapes[self._rate :]]

    @cached_property
    def _laws(self) -> Callable[[tuple[float, ...]], Laws]:
        """The laws for some shapes. A user's family is costly to set up, and differences revisit the shapes."""
        return lru_cache(_LAWS_KEPT)(self.spec.laws)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every unit, with derivatives by differences if `full`."""

        def evaluate(linear: Predictors) -> Floats:
            log_rate, shapes = self.split(linear)
            return self.logliks(self._laws(tuple(shapes)), log_rate)

        units = self.join(self._spread, [1.0] * (len(linear) - 1))
        return terms_by_differences(evaluate, linear, self.layout.active if full else (), units)

    def starts(self) -> Iterator[Predictors]:
        """Start from the family's own shapes, at the scale that gives about the observed number of events."""
        records = self.records
        log_gap = np.log(np.sum(records.end - records.start) / max(records.times.size, 0.5))
        defaults = self.layout.linear(self.layout.default())
        for shapes in self.spec.nearby_starts(self.split(defaults)[1]):
            typical = self.spec.law(shapes).invert(np.zeros(1))[0]
            for shift in (0, -1, 1, -3, 3, 8):
                yield self.join(typical - log_gap + shift, shapes)

    def draw(self, linked: Floats, start: Floats, end: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return the exact times, and the counts, of new events in these windows."""
        log_rate, shapes = self.split(self.layout.linear_from(linked))
        rate, (gap, first) = np.full(start.size, exp(log_rate)), self.spec.distributions(shapes)
        has_own = self.has_first_law[self.records.spells.first] | (self.spec.first == "ordinary")
        owner, times = np.empty(0, int), np.empty(0)
        for process, units in (
            (Process(gap, first), np.flatnonzero(has_own)),
            (Process(gap), np.flatnonzero(~has_own)),
        ):
            if units.size:
                drawn = process.simulate(end=((end - start) * rate)[units], rng=rng)
                owner, times = np.append(owner, units.repeat(drawn.counts)), np.append(times, drawn.times)
        order = np.argsort(owner, kind="stable")
        times = np.minimum(start[owner] + times / rate[owner], end[owner])
        return times[order], np.bincount(owner, minlength=start.size)

    def spread(self, linked: Floats) -> Records:
        """Return the histories with each rounded time drawn within its cell, as the model has it at these values."""
        if self.rounding is None:
            return self.records
        log_rate, shapes = self.split(self.layout.linear_from(linked))
        laws, spells = self.spec.laws(shapes), self.records.spells

        def log_weight(rows: Ints, begin: Floats, length: Floats) -> Floats:
            value, speed = np.empty(rows.size), np.full(rows.size, pick(log_rate, spells.unit[rows]))
            for law, first in ((laws.first, True), (laws.later, False)):
                for ending, complete in ((in_event, True), (without_event, False)):
                    if (some := (self.has_first_law[rows] == first) & (spells.complete[rows] == complete)).any():
                        value[some] = ending(law, Clocked(np.log(length[some]) + speed[some], speed[some]))
            return value

        return spread_events(self.records, self.rounding, log_weight)
