"""The likelihood of histories seen through windows: Zhao and Nagaraja's (6), spell by spell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from renewal.arrays import Bools, Floats, Ints, Values, pick
from renewal.data.events.records import Records
from renewal.data.events.resolution import least_difference
from renewal.data.events.rounding import RecordedGaps, Rounding
from renewal.estimators.history_model import START_SHIFTS, HistoryModel
from renewal.estimators.portraits import portrait_of
from renewal.estimators.rounded_gaps import RoundedEnding
from renewal.estimators.spell_likelihood import Clocked, SpellGroup, in_event, with_event_inside, without_event
from renewal.estimators.spreading import spread_events
from renewal.estimators.support import Extremes, has_ends
from renewal.inference.differences import terms_by_differences
from renewal.inference.edge import Margins
from renewal.inference.layout import Predictors
from renewal.inference.nesting import Portrait
from renewal.inference.terms import Terms
from renewal.numerics.distinct import distinct_rows
from renewal.numerics.logspace import exp
from renewal.process.laws import Laws
from renewal.process.process import Process

#: A wait of zero is put here, where its density has reached its limit and its logarithm is finite.
_INSTANT = 1e-200
#: Enough for the differences around one point in three shapes.
_LAWS_KEPT = 20


@dataclass(frozen=True)
class WindowModel(HistoryModel):
    """Histories of units whose gaps are alike, but for a rate.

    If `by_spell`, each spell is a unit of the likelihood, and has its own row in the layout.
    """

    by_spell: bool = field(default=False, kw_only=True)

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each unit."""
        return np.ones(self._owner[-1] + 1)

    @cached_property
    def _owner(self) -> Ints:
        """The unit of the likelihood to which each spell belongs."""
        unit = self.records.spells.unit
        return np.arange(unit.size) if self.by_spell else unit

    def spell_by_spell(self) -> "WindowModel":
        """Return the same likelihood with a term for each spell."""
        return replace(self, layout=self.layout.take(self.records.spells.unit), by_spell=True)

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
                yield SpellGroup(first, ending, rows, self._owner[rows], np.log(np.maximum(duration[rows], _INSTANT)))

    def recorded_gaps(self, rounding: Rounding) -> RecordedGaps:
        """Return what was seen of each rounded spell."""
        gaps = rounding.gaps(self.records)
        if self.spec.first == "equilibrium":
            return gaps
        usual = self._laws_at(self.layout.usual())
        if has_ends(usual.later):
            # From an exact start, the likelihood would have a kink where the edge crosses into a cell, and no
            # curvature there to give standard errors. Taking the start as rounded smooths it.
            exact = gaps.begin_width == 0
            gaps.shortest[exact], gaps.begin_width[exact] = gaps.shortest[exact] - 0.5, 1
        return gaps

    def _rounded_groups(self, rounding: Rounding) -> Iterator[SpellGroup]:
        """Rounded gaps repeat, so each that differs in its record or its covariates is evaluated once."""
        gaps, units, covariates = self.recorded_gaps(rounding), self.weights.size, self._covariate_kinds
        for first, rows in self._by_law(rounding.informative(self.records)):
            unit = self._owner[rows]
            examples, kind = distinct_rows(*gaps.take(rows), *([] if covariates is None else [covariates[unit]]))
            # The spells lie unit by unit, so each unit's are one row as they stand.
            starts = np.searchsorted(unit, np.arange(units + 1))
            tally = sparse.csr_array((np.ones(kind.size), kind, starts), (units, examples.size))
            if kind.size > examples.size * units:
                tally.sum_duplicates()
            log_step = np.full(examples.size, np.log(rounding.length))
            ending = RoundedEnding(gaps.take(rows[examples]))
            yield SpellGroup(first, ending, rows[examples], unit[examples], log_step, tally)

    @cached_property
    def _covariate_kinds(self) -> Ints | None:
        """A number for each unit, which those with the same covariates share."""
        design = self.layout.predictors[self.rate].design
        return None if design is None else distinct_rows(*design.matrix.T)[1]

    def clocked(self, group: SpellGroup, log_rate: Values) -> Clocked:
        """Put spells on their units' clocks. Here each clock is steady, and each event renews its unit."""
        speed = pick(log_rate, group.unit)
        return Clocked(group.log_duration + speed, speed)

    def logliks(self, laws: Laws, log_rate: Values) -> Floats:
        """Return each unit's log-likelihood."""
        total = np.zeros(self.weights.size)
        for group in self.groups:
            law = laws.first if group.has_first_law else laws.later
            total += group.by_unit(group.ending(law, self.clocked(group, log_rate)), total.size)
        return total

    def split(self, linear: Predictors) -> tuple[Values, list[float]]:
        """Separate the log rate, a number or one for each unit, from the shapes; of one that varies, its mean."""
        shapes = (value for index, value in enumerate(linear) if index != self.rate)
        return linear[self.rate], [float(np.mean(value) if np.ndim(value) else value) for value in shapes]

    def join(self, log_rate: Values, shapes: Sequence[Values]) -> list[Values]:
        """Undo `split`."""
        return [*shapes[: self.rate], log_rate, *shapes[self.rate :]]

    @cached_property
    def laws_of(self) -> Callable[[tuple[float, ...]], Laws]:
        """The laws for some shapes. A user's family is costly to set up, and differences revisit the shapes."""
        return lru_cache(_LAWS_KEPT)(self._laws_for)

    def _laws_for(self, shapes: tuple[float, ...]) -> Laws:
        return self.spec.plain.laws(shapes)

    def _laws_at(self, linear: Predictors) -> Laws:
        return self.laws_of(tuple(self.split(linear)[1][: len(self.spec.plain.shapes)]))

    def has_edge(self, linear: Predictors) -> bool:
        """Say whether the support ends."""
        laws = self._laws_at(linear)
        return has_ends(laws.later) or has_ends(laws.first)

    @cached_property
    def _extremes(self) -> dict[bool, Extremes]:
        """The extreme gaps, by whether they have the first gap's law."""
        by_law = {first: self.has_first_law == first for first in set(self.has_first_law.tolist())}
        return {first: self.extremes_among(rows, self._owner, self._covariate_kinds) for first, rows in by_law.items()}

    def margins(self, linear: Predictors) -> Margins:
        """Say how far the extreme gaps lie inside the support."""
        law_of = {True: lambda: self._laws_at(linear).first, False: lambda: self._laws_at(linear).later}
        parts = [each.margins(law_of[first], self.split(linear)[0]) for first, each in self._extremes.items()]
        return Margins(np.concatenate([part.widths for part in parts]), any(part.is_singular for part in parts))

    def portrait(self, linked: Floats) -> Portrait:
        """Describe the fitted model apart from its data."""
        return portrait_of(self.spec, self.layout, linked, has_edge=True)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every unit, with derivatives by differences if `full`."""

        def evaluate(linear: Predictors) -> Floats:
            return self.logliks(self._laws_at(linear), self.split(linear)[0])

        axes = np.eye(len(linear))
        if full:
            alone, *with_shapes = self.rate_moves(self.split(linear)[1])
            axes[self.rate] = self.join(alone, with_shapes)
        return terms_by_differences(evaluate, linear, self.layout.active if full else (), axes)

    def starts(self) -> Iterator[Predictors]:
        """Start from the family's own shapes, at the scale that gives about the observed number of events."""
        records = self.records
        log_gap = np.log(np.sum(records.end - records.start) / max(records.times.size, 0.5))
        defaults = self.layout.usual()
        for shapes in self.spec.nearby_starts(self.split(defaults)[1]):
            typical = self.spec.law(shapes).invert(np.zeros(1))[0]
            for shift in START_SHIFTS:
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
