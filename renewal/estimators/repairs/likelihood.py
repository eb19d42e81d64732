"""The likelihood of repaired units: that of any history, with spells that begin at a virtual age."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from renewal.arrays import Floats, Ints, Values, pick, sum_by
from renewal.data.events.changing import Changing, Pieces
from renewal.distributions.effects import Effects
from renewal.distributions.frailty import GammaFrailty
from renewal.distributions.law import Law
from renewal.estimators.history_model import START_SHIFTS, HistoryModel
from renewal.estimators.repairs.spells import Aged, RepairSpells
from renewal.estimators.repairs.stretch import Stretch
from renewal.estimators.support import Extremes, has_ends
from renewal.estimators.windows.clock import Clock
from renewal.inference.differences import terms_by_differences, terms_in_theta
from renewal.inference.edge import Margins
from renewal.inference.layout import Layout, Predictors
from renewal.inference.mixing import Points
from renewal.inference.terms import Terms
from renewal.numerics.logspace import exp, log
from renewal.numerics.parameter import AT_ZERO, Parameter, is_zero
from renewal.process.repairs.paths import Repaired
from renewal.repairs.rule import Rule
from renewal.repairs.upkeep import FAILURE, MAINTENANCE, Upkeep

_LAWS_KEPT = 24
#: The aged spells are kept for between so many values of the rules, up to about so many spells in all. Fresh memory
#: for many long histories would cost more than ageing them again.
_FEWEST_KEPT, _MOST_KEPT, _SPELLS_KEPT = 4, 64, 200_000
_NUDGE = 1e-8
#: A start's cumulative hazard should be within this of the number of failures, in logarithms.
_BALANCED, _MOST_BALANCING = 0.05, 8


class Parts(NamedTuple):
    """A model's predictors by their roles: the shapes and the spread on their link scales, the rules' as they are."""

    log_rate: Values
    shapes: tuple[float, ...]
    values: tuple[float, ...]
    spread: float


class Clocks(NamedTuple):
    """The spells at a rate of 1, and the log rate by which each one's unit keeps its time."""

    aged: Aged
    log_rate: Values
    power: float

    @property
    def spells(self) -> Aged:
        """The spells on their clocks."""
        return self.aged.faster(self.power * self.log_rate)


@dataclass(frozen=True)
class RepairLikelihood(HistoryModel):
    """Histories under some rules. The layout has a row for each unit; or each spell if `by_spell`; or each piece."""

    upkeep: Upkeep = field(kw_only=True)
    is_late: bool = field(default=False, kw_only=True)
    changing: Changing | None = field(default=None, kw_only=True)
    by_spell: bool = field(default=False, kw_only=True)

    @cached_property
    def spells(self) -> RepairSpells:
        """The data."""
        return RepairSpells(self.records, self.rounding, self.tie_length, self.is_late)

    def with_layout(self, layout: Layout) -> Self:
        """Return the same model and data with other parameters fixed. It shares what it has cached."""
        made = replace(self, layout=layout)
        vars(made).update({name: value for name, value in vars(self).items() if name in ("spells", "_laws", "_aged")})
        return made

    @cached_property
    def _pieces(self) -> Pieces | None:
        return self.changing.pieces(self.spells.merged) if self.changing else None

    @cached_property
    def _spell_of_row(self) -> Ints:
        if self._pieces:
            return self._pieces.spell
        return np.arange(self.spells.failed.size) if self.by_spell else self.spells.starts[:-1]

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each row of the layout."""
        return np.ones(self._spell_of_row.size)

    @property
    def unit_of_row(self) -> Ints:
        """The unit of each row of the layout."""
        return self.spells.course.unit[self._spell_of_row]

    def spell_by_spell(self) -> Self:
        """Return the same likelihood with terms that each lie within a gap."""
        return self if self.changing else replace(self, layout=self.layout.take(self.spells.course.unit), by_spell=True)

    @property
    def spell_of_row(self) -> Ints:
        """The gap to which each term of `spell_by_spell` belongs."""
        return self.spells.gap[self._pieces.spell] if self._pieces else self.spells.gap

    @cached_property
    def _shape_places(self) -> list[int]:
        """Where the family's shapes stand among the predictors."""
        return [index for index in range(self.rule_places.start) if index != self.rate]

    @cached_property
    def rule_places(self) -> range:
        """Where the rules' parameters stand among the predictors."""
        first = 1 + len(self.spec.plain.shapes)
        return range(first, first + len(self.upkeep.parameters))

    def entry(self, index: int) -> int:
        """Return where a rule's predictor stands among the linked values."""
        return self.layout.entries[index].start

    def parameter(self, index: int) -> Parameter:
        """Return the parameter of a predictor."""
        return self.layout.predictors[index].parameter

    def side_of(self, index: int) -> int:
        """Return 0 for a predictor of the repair's rule, and 1 for one of the maintenance's."""
        return int(index - self.rule_places.start >= len(self.upkeep.repair.parameters))

    def ending_of(self, index: int) -> int:
        """Return the kind of ending after which a predictor's rule acts."""
        return (FAILURE, MAINTENANCE)[self.side_of(index)]

    def rule_at(self, index: int) -> Rule:
        """Return the rule to which a predictor belongs."""
        return self.upkeep.rules[self.side_of(index)]

    def parts(self, linear: Predictors) -> Parts:
        """Sort the predictors."""
        shapes = tuple(float(linear[index]) for index in self._shape_places)
        rules = zip(self.upkeep.parameters, self.rule_places, strict=True)
        values = tuple(float(parameter.unlink(linear[index])) for parameter, index in rules)
        return Parts(linear[self.rate], shapes, values, float(linear[-1]) if self.spec.frailty else AT_ZERO)

    def parts_at(self, linked: Floats) -> Parts:
        """Do the same from linked values."""
        return self.parts(self.layout.linear_from(linked))

    @cached_property
    def _laws(self) -> Callable[[tuple[float, ...]], Law]:
        return lru_cache(_LAWS_KEPT)(lambda shapes: self.spec.law(shapes).far)

    @cached_property
    def _aged(self) -> Callable[[tuple[float, ...]], Aged]:
        """The spells for some values of the rules. Differences come back to them, and so does a scan."""
        spells, upkeep = self.spells, self.upkeep
        kept = max(min(_SPELLS_KEPT // spells.failed.size, _MOST_KEPT), _FEWEST_KEPT)
        return lru_cache(kept)(lambda values: spells.aged(upkeep, values))

    def repaired(self, parts: Parts) -> Repaired:
        """Return the law, the rules and the frailty."""
        return Repaired(self._laws(parts.shapes), self.upkeep, parts.values, self.spec.frailty)

    def clocks(self, parts: Parts) -> Clocks:
        """Age the spells. Where the rate changes, a unit's time is stretched to what it would be at its first rate."""
        spells, power = self.spells, self.upkeep.power(parts.values)
        if self._pieces is None:
            log_rate = parts.log_rate if self.by_spell else pick(parts.log_rate, spells.course.unit)
            return Clocks(self._aged(parts.values), log_rate, power)
        clock, rates = Clock(self._pieces, spells.failed, parts.log_rate), np.asarray(parts.log_rate)
        first = rates[clock.first[spells.starts[spells.course.unit]]]
        aged = spells.aged(self.upkeep, parts.values, clock.speed - first, rates[clock.last] - first)
        return Clocks(aged, first, power)

    def _evidence(self, parts: Parts) -> Callable[..., Floats]:
        aged, repaired = self.clocks(parts).spells, self.repaired(parts)

        def evidence(units: Ints, effect: Floats, _: object = None) -> Floats:
            points = Points.of(self.spells.starts, units)
            law, shift = repaired.given(effect[points.node])
            terms = self.spells.logliks(law, aged.take(points.row).faster(shift), points.row)
            return sum_by(points.node, terms, units.size)

        return evidence

    def effects(self, parts: Parts, careful: bool = False) -> Effects:
        """Return the law of each unit's effect, with its record as the evidence."""
        frailty = self.spec.frailty or GammaFrailty()
        return Effects(frailty, parts.spread, len(self.records), self._evidence(parts), careful=careful)

    @property
    def _has_row_for_each_unit(self) -> bool:
        return not (self.by_spell or self.changing)

    def _rows_of_units(self, terms: Floats) -> Floats:
        """Give each unit's term to its first row."""
        return terms if self._has_row_for_each_unit else self._in_first_rows(self.spells.starts[:-1], terms)

    def _rows_of_spells(self, terms: Floats) -> Floats:
        """Give each spell's term to its first row, or to its unit's."""
        if self._has_row_for_each_unit:
            return self.spells.by_unit(terms)
        return self._in_first_rows(np.arange(terms.size), terms)

    def _in_first_rows(self, spells: Ints, terms: Floats) -> Floats:
        out = np.zeros(self.weights.size)
        out[np.searchsorted(self._spell_of_row, spells)] = terms
        return out

    def _values(self, linear: Predictors) -> Floats:
        """Evaluate the rows, where no effect has to be integrated numerically."""
        parts, spells = self.parts(linear), self.spells
        aged, law = self.clocks(parts).spells, self._laws(parts.shapes)
        if is_zero(parts.spread):
            return self._rows_of_spells(spells.logliks(law, aged))
        events, hazard = self.records.counts * 1.0, spells.by_unit(law.hazard_over(aged.final, aged.growth))
        integrated = GammaFrailty.integrated(events, hazard, parts.spread).value
        return self._rows_of_units(spells.by_unit(spells.log_hazards(law, aged)) + integrated)

    def _near(self, linear: Predictors) -> Callable[[Predictors], Floats]:
        """Return what evaluates the rows near some predictors. Effects are integrated on the nodes that suit those."""
        parts, frailty = self.parts(linear), self.spec.frailty
        if frailty is None or is_zero(parts.spread) or (frailty.on_hazard and self.spells.is_plain):
            return self._values
        rule = self.effects(parts).own

        def at_nodes(parts: Parts) -> Floats:
            return self._evidence(parts)(rule.owner, rule.at) + frailty.log_density(rule.at, parts.spread)

        known = lru_cache(1)(lambda: at_nodes(parts))

        def values(moved: Predictors) -> Floats:
            if moved is linear:
                return self._rows_of_units(rule.log_total)
            ratios = exp(at_nodes(self.parts(moved)) - known())
            return self._rows_of_units(rule.log_total + log(rule.mean(ratios)))

        return values

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every row, with derivatives by differences if `full`."""
        active = self.layout.active if full else []
        if active and self.changing:  # A rate then sets the age of all later spells.
            return terms_in_theta(self._near(linear), self.layout, linear)
        return terms_by_differences(self._near(linear), linear, active, self._axes(linear) if active else None)

    def _axes(self, linear: Predictors) -> Floats:
        """Shorten the steps in what moves the spells fast, as a rule does over a long history."""
        parts, axes = self.parts(linear), np.eye(len(linear))
        axes[self.rate, self.rate] = self.rate_moves(parts.shapes)[0] / max(self.upkeep.power(parts.values), 1)
        for index in set(self.rule_places).intersection(self.layout.active):
            moved = self.parts([value + _NUDGE * (place == index) for place, value in enumerate(linear)])
            change = (self._aged(moved.values).final - self._aged(parts.values).final) / _NUDGE
            axes[index, index] = 1 / max(np.nan_to_num(change.std()) / 3, 1)
        return axes

    def balanced(self, linear: Predictors) -> list[Values]:
        """Move the rate until the cumulative hazard of all the spells is about the number of failures."""
        parts = self.parts(linear)
        clocks, law, shift = self.clocks(parts), self._laws(parts.shapes), 0.0
        aged, goal = clocks.spells, np.log(self.records.times.size)

        def miss(shift: float) -> float:
            with np.errstate(all="ignore"):
                return float(np.nan_to_num(log(law.hazard_over(aged.final + shift, aged.growth).sum()), nan=700)) - goal

        for _ in range(_MOST_BALANCING if self.rate in self.layout.active else 0):
            if not abs(here := miss(shift)) > _BALANCED:
                break
            is_lost = abs(here) > 600 or not (slope := (miss(shift + 0.01) - here) / 0.01) > 0
            shift = -float(np.median(aged.final)) if is_lost else shift - here / slope
        return self.faster(linear, shift / clocks.power)

    def starts(self) -> Iterator[Predictors]:
        """Start from the family's and the rules' own values, at the rate that gives about as many failures."""
        usual, records = self.layout.usual(), self.records
        usual[self.rate] = np.log(records.times.size / np.sum(records.end - records.start))
        places = self._shape_places
        for shapes in self.spec.nearby_starts([usual[index] for index in places]):
            for index, shape in zip(places, shapes, strict=True):
                usual[index] = shape
            near = self.balanced(self.layout.linear(self.layout.nearest(usual)))
            for shift in START_SHIFTS:
                yield self.faster(near, shift)

    def has_edge(self, linear: Predictors) -> bool:
        """Say whether the support ends."""
        return has_ends(self._laws(self.parts(linear).shapes))

    def margins(self, linear: Predictors) -> Margins:
        """Say how far each spell's last age lies inside the support."""
        parts, spells = self.parts(linear), self.spells
        aged, every = self.clocks(parts).spells, np.arange(spells.failed.size)
        age, slack = exp(aged.final), self.rounding.length * exp(aged.pace) if self.rounding else 0
        least, most = np.maximum(age - slack, 0), np.where(spells.failed, age + slack, np.inf)
        extremes = Extremes.of(every, least, most, every, bool(self.rounding))
        return extremes.margins(lambda: self._laws(parts.shapes), 0.0)

    def stretch(self, linked: Floats) -> Stretch:
        """Return each unit's time since it was new, as it would be at its first rate."""
        design, coefficients = self.layout.predictors[self.rate].design, linked[self.layout.entries[self.rate]]
        return Stretch.of(self.records, self.changing, design, coefficients, self.is_late)
