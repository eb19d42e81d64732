"""The likelihood of histories whose units differ by more than a steady rate.

They may have a frailty, shapes of their own, or covariates that change. The layout then has a row for each piece of a
spell. `Clock` turns pieces into spells, `Conditional` evaluates those given their unit's effect, and
`inference.mixing` integrates that out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from renewal.arrays import Floats, Ints, Values, pick, sum_by
from renewal.data.events.changing import Changing, Pieces
from renewal.distributions.effects import Effects, Jumps
from renewal.distributions.equilibrium import TabulatedEquilibrium
from renewal.distributions.frailty import Frailty, GammaFrailty, NormalFrailty
from renewal.estimators.spell_likelihood import with_event_inside, without_event
from renewal.estimators.support import has_ends
from renewal.estimators.windows.clock import Clock
from renewal.estimators.windows.conditional import Conditional, Endings
from renewal.estimators.windows.likelihood import WindowModel
from renewal.inference import mixing
from renewal.inference.chain_rule import jacobians
from renewal.inference.differences import terms_by_differences, terms_in_theta
from renewal.inference.edge import Margins
from renewal.inference.layout import Predictors
from renewal.inference.mixing import Jacobians, Points
from renewal.inference.terms import Terms
from renewal.numerics.parameter import AT_ZERO, is_zero
from renewal.numerics.peaks import Rule
from renewal.process.frail.given_effect import at_same_effects, corners, endless_below
from renewal.process.laws import Laws

#: Units are integrated in blocks of about this many spells, which bounds the memory.
_BLOCK = 2000
#: The rules of so many blocks are kept between the value and the derivatives.
_BLOCKS_KEPT = 100
#: A jump at a larger effect than this belongs to a spell of no length.
_FURTHEST_JUMP = 200
#: In the logarithm of the standard deviation of a factor's logarithm.
_WIDEST_FACTOR = 3.0


class AtSpells(NamedTuple):
    """A model's predictors for each spell: the clock, any shapes, and the frailty's spread."""

    clock: Clock
    shapes: list[Values]
    spread: float

    @property
    def mean_shapes(self) -> tuple[float, ...]:
        """The shapes of the average spell."""
        return tuple(float(np.mean(shape)) for shape in self.shapes)

    def is_same(self, other: "AtSpells") -> bool:
        """Say whether every spell has the same speed, shapes and spread in both."""
        ours, theirs = ((at.clock.speed, at.spread, *at.shapes) for at in (self, other))
        return all(map(np.array_equal, ours, theirs))


@dataclass(frozen=True)
class VariedLikelihood(WindowModel):
    """Histories of units that differ. If `careful`, effects are integrated by the finer rule."""

    changing: Changing | None = field(default=None, kw_only=True)
    careful: bool = field(default=False, kw_only=True)

    @cached_property
    def _owner(self) -> Ints:
        """Each spell is its own unit of `groups` and of the margins."""
        return np.arange(self.records.spells.unit.size)

    @cached_property
    def pieces(self) -> Pieces:
        """The rows of the layout."""
        spells = self.records.spells
        return self.changing.pieces(self.records) if self.changing else Pieces(self._owner, spells.unit, spells.length)

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each piece."""
        return np.ones(self.pieces.spell.size)

    @property
    def spell_of_row(self) -> Ints:
        """The spell to which each term of `spell_by_spell` belongs."""
        return self.pieces.spell

    def spell_by_spell(self) -> Self:
        """Return the same likelihood, whose terms are within spells already."""
        return self

    @cached_property
    def _starts(self) -> Ints:
        """Where each unit's spells begin, and the last one's end."""
        return self.records.spell_offsets

    @cached_property
    def endings(self) -> Endings:
        """How each spell was seen."""
        if self.rounding is None:
            return Endings.exact(self._exact_groups(), self._owner.size)
        informative = self.rounding.informative(self.records)
        return Endings.rounded(self.recorded_gaps(self.rounding), self.has_first_law, informative, self.rounding.length)

    def _laws_for(self, shapes: tuple[float, ...]) -> Laws:
        laws = super()._laws_for(shapes)
        is_repeated = self.spec.frailty and self.spec.first == "equilibrium" and not has_ends(laws.later)
        return replace(laws, first=TabulatedEquilibrium(laws.later)) if is_repeated else laws

    def at_spells(self, linear: Predictors) -> AtSpells:
        """Turn the predictors of the pieces into those of the spells."""
        clock = Clock(self.pieces, self.records.spells.complete, linear[self.rate])
        shapes = [pick(value, clock.first) for index, value in enumerate(linear) if index != self.rate]
        if self.spec.frailty is None:
            return AtSpells(clock, shapes, AT_ZERO)
        return AtSpells(clock, shapes[:-1], float(shapes[-1]))

    def conditional(self, spells: Ints, effect: Floats, endings: Endings | None = None) -> Conditional:
        """Pair some spells with effects."""
        return Conditional(endings or self.endings, self.spec.frailty, self.laws_of, spells, effect)

    def effects(self, at: AtSpells) -> Effects:
        """Return the law of each unit's effect, with its record as the evidence."""

        def evidence(units: Ints, effect: Floats, _: Floats) -> Floats:
            points = Points.of(self._starts, units)
            terms = self.conditional(points.row, effect[points.node]).logliks(at.clock.speed, at.shapes)
            return sum_by(points.node, terms, units.size)

        frailty, laws = self.spec.frailty or GammaFrailty(), self.laws_of(at.mean_shapes)
        lattice = 0.0 if self.spec.first == "equilibrium" and frailty.shift(laws.first) is None else None
        jumps = self._jumps(frailty, at)
        return Effects(frailty, at.spread, len(self.records), evidence, jumps, lattice, None, self.careful)

    def _jumps(self, frailty: Frailty, at: AtSpells) -> Jumps | None:
        """Find the effects at which a gap meets an end of the support, or a jump of the density."""
        if is_zero(at.spread):
            return None
        laws = self.laws_of(at.mean_shapes)
        if frailty.on_hazard:
            return at_same_effects(endless_below(frailty, laws.first))
        places = np.unique(np.append(corners(laws.later), [] if laws.is_ordinary else corners(laws.first)))
        if not places.size:
            return None
        endings = self.endings
        lengths = np.ones((1, endings.kind.size)) if endings.gaps is None else endings.gaps.corners

        def jumps(units: Ints) -> tuple[Ints, Floats]:
            points = Points.of(self._starts, units)
            with np.errstate(all="ignore"):
                found = places[:, None, None] - (np.log(lengths) + endings.log_duration + at.clock.speed)[:, points.row]
            real = np.abs(found) < _FURTHEST_JUMP
            return np.broadcast_to(points.node, found.shape)[real], found[real]

        return jumps

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every piece, with derivatives if `full`."""
        at, active = self.at_spells(linear), self.layout.active if full else []
        effects = self.effects(at)
        if active and effects.jumps is not None:  # Jumps move with the parameters, which fixed nodes would not show.
            return terms_in_theta(lambda moved: self.terms(moved, False).value, self.layout, linear)
        is_free = bool(self.spec.frailty) and len(linear) - 1 in active
        along = active[:-1] if is_free else active
        bases = [
            at.clock.of_spells(each, index == self.rate)
            for index, each in zip(along, jacobians(self.layout, along), strict=True)
        ]
        if self.spec.frailty is None:
            terms = self._differentiated(self._alike.logliks, at, along)
        elif self._goes_by_factor(at):
            terms = self._over_factor(at, along, is_free, bases)
        else:
            blocks = [self._over_nodes(effects, units, at, along, is_free, bases) for units in self._blocks]
            value, gradient, hessian = (
                np.concatenate(parts, -1) for parts in zip(*(b[:3] for b in blocks), strict=True)
            )
            terms = Terms(value, gradient, hessian, np.sum([b.joint for b in blocks if b.joint is not None], axis=0))
        return at.clock.of_pieces(terms, [*bases, *[None] * is_free] if along[:1] == [self.rate] else [])

    @cached_property
    def _alike(self) -> Conditional:
        """Every spell, at no effect."""
        return self.conditional(self._owner, np.zeros(self._owner.size))

    def _differentiated(
        self, evaluate: Callable[[Floats, list[Values]], Floats], at: AtSpells, along: list[int]
    ) -> Terms:
        """Differentiate a function of the spells' speeds and shapes."""
        linear, axes = self.join(at.clock.speed, at.shapes), np.eye(1 + len(at.shapes))
        if along:
            alone, *with_shapes = self.rate_moves(at.mean_shapes)
            axes[self.rate] = self.join(alone, with_shapes)

        def function(moved: Predictors) -> Floats:
            return evaluate(np.asarray(moved[self.rate]), [v for index, v in enumerate(moved) if index != self.rate])

        return terms_by_differences(function, linear, along, axes)

    @cached_property
    def _is_factor(self) -> bool:
        """Whether the effect is a factor on the hazard, in which and in whose logarithm each spell's term is linear.

        An intercept is such a factor if the cumulative hazard is a power of time, and that power is the one shape.
        """
        spec, has_ties = self.spec, any(ending is with_event_inside for _, ending in self.endings.kinds)
        is_memoryless = not spec.plain.shapes and self.laws_of(()).later.is_memoryless
        if spec.frailty is None or self.rounding or has_ties or (spec.first == "equilibrium" and not is_memoryless):
            return False
        is_power_law = spec.first == "ordinary" and not spec.with_formula and spec.is_power_law
        return spec.frailty.on_hazard or is_memoryless or is_power_law

    def _goes_by_factor(self, at: AtSpells) -> bool:
        """Say whether to integrate the effect as such a factor. That of a wide intercept would overflow."""
        frailty = self.spec.frailty
        return self._is_factor and bool(frailty and (frailty.on_hazard or at.spread + sum(at.shapes) < _WIDEST_FACTOR))

    @cached_property
    def _lasting(self) -> Conditional:
        """Every spell, as if it had no event."""
        kinds = [(first, without_event) for first, _ in self.endings.kinds]
        return replace(self._alike, endings=replace(self.endings, kinds=kinds))

    def _over_factor(self, at: AtSpells, along: list[int], is_free: bool, bases: Jacobians) -> Terms:
        def both(speed: Floats, shapes: list[Values]) -> Floats:
            hazard = -self._lasting.logliks(speed, shapes)
            with np.errstate(invalid="ignore"):
                return np.append(self._alike.logliks(speed, shapes) + hazard, hazard)

        halves = [np.split(part, 2, axis=-1) for part in self._differentiated(both, at, along)[:3]]
        rest, hazard = (Terms(*parts) for parts in zip(*halves, strict=True))
        over = partial(mixing.over_factor, self._starts, self.records.spells.complete * 1.0, rest, hazard)
        if self.spec.frailty is None or self.spec.frailty.on_hazard or is_zero(at.spread):
            return over(at.spread, is_free, bases)
        # The factor's logarithm is the intercept times the shape, so the shape moves its spread too.
        found = over(at.spread + float(sum(at.shapes)), True, bases, NormalFrailty.integrated)
        moves = np.eye(len(along) + 1)
        moves[:-1, -1] = [index != self.rate for index in along]
        moves, size = moves[: len(along) + is_free], None if is_free else -1
        hessian = moves @ np.tensordot(moves, found.hessian, 1)
        return Terms(found.value, moves @ found.gradient, hessian, np.asarray(found.joint)[:size, :size])

    @cached_property
    def _blocks(self) -> list[Ints]:
        ends = np.flatnonzero(np.diff(self._starts[:-1] // _BLOCK, prepend=-1, append=-1))
        return [np.arange(first, stop) for first, stop in pairwise(ends)]

    @cached_property
    def _latest(self) -> dict[int, tuple[AtSpells, Rule]]:
        """The last rule of each block. The optimiser asks for the value first, and then for the derivatives."""
        return {}

    def _rule(self, effects: Effects, units: Ints, at: AtSpells, with_nodes: bool) -> Rule:
        if effects.jumps is not None:
            return effects.rule(units, with_nodes=with_nodes)
        block = int(units[0])
        if block in self._latest:
            before, rule = self._latest[block]
            if at.is_same(before):
                return rule
        rule = effects.rule(units)
        if len(self._blocks) <= _BLOCKS_KEPT:
            self._latest[block] = at, rule
        return rule

    def _over_nodes(
        self, effects: Effects, units: Ints, at: AtSpells, along: list[int], is_free: bool, bases: Jacobians
    ) -> Terms:
        rule, starts = self._rule(effects, units, at, bool(along) or is_free), self._starts[units[0] : units[-1] + 2]
        self._errors[int(units[0])] = float(rule.error.sum())
        if not (along or is_free):
            value = np.zeros(starts[-1] - starts[0])
            value[starts[:-1] - starts[0]] = rule.log_total
            return Terms(value, np.zeros((0, value.size)), np.zeros((0, 0, value.size)), np.zeros((0, 0)))
        points = Points.of(starts - starts[0], rule.owner)
        given = self._differentiated(self.conditional(points.row + starts[0], rule.at[points.node]).logliks, at, along)
        own = [None if basis is None else basis[starts[0] : starts[-1]] for basis in bases]
        prior = effects.slopes(rule.at) if is_free else None
        return mixing.over_nodes(rule, starts - starts[0], points, given, prior, own)

    @cached_property
    def _errors(self) -> dict[int, float]:
        """The estimated error of each block's latest integrals."""
        return {}

    def has_edge(self, linear: Predictors) -> bool:
        """Say whether the support ends. A random intercept can move any gap inside it."""
        return (self.spec.frailty is None or self.spec.frailty.on_hazard) and super().has_edge(linear)

    @cached_property
    def _covariate_kinds(self) -> Ints | None:
        has_design = self.layout.predictors[self.rate].design is not None
        if has_design and self.pieces.spell.size > self._owner.size:  # A spell of several pieces has a rate of its own.
            return self._owner
        return super()._covariate_kinds

    def margins(self, linear: Predictors) -> Margins:
        """Say how far the extreme gaps lie inside the support."""
        return super().margins(self.join(self.at_spells(linear).clock.speed, self.split(linear)[1]))
