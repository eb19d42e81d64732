"""The law of each unit's effect, before its data are seen or after, and averages over it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from renewal.arrays import Floats, Ints, Values, pick, runs, sum_by
from renewal.distributions.frailty import Frailty, gamma_span
from renewal.numerics import peaks
from renewal.numerics.parameter import is_zero
from renewal.numerics.peaks import Axis, Integrand, Rule

#: In widths of a peak: a step that is short enough for a normal law; and for a guessed peak, a step and a reach that
#: leave room for the guess's error.
_STEP, _GUESSED_STEP, _GUESSED_REACH = 0.68, 0.6, 9.5
#: The gamma's right tail is doubly exponential, which needs this step however wide the peak.
_GAMMA_STEP = 0.35
#: Below this effect a gamma's left tail is nearly a straight line.
_KNEE = -3.0
#: The panels into which the effect's span is cut at first, and how far that is stretched.
_PANELS, _STRETCH = 8, 1.5
#: A node with less than this share does not show in a probability.
_UNSEEN = 1e-13
#: A panel of Gauss's rule does the work of so many equal steps.
_STEPS_IN_PANEL = 5
#: From some units to the effects at which their evidence is not smooth: each one's place among the units, and itself.
Jumps: TypeAlias = Callable[[Ints], tuple[Ints, Floats]]
#: So many Gauss nodes average a hazard to within the width of a line.
_FEW_NODES = 4


class Guess(NamedTuple):
    """Where each function of the effect peaks, and the inverse of its squared width there; 0 if that is not known."""

    centre: Floats
    precision: Floats

    def take(self, some: Ints) -> "Guess":
        """Keep some."""
        return Guess(self.centre[some], self.precision[some])


@dataclass(frozen=True)
class Effects:
    """The effects of some units.

    Attributes
    ----------
    evidence : callable, optional
        The log-likelihood of the units' data, as an `Integrand` over the units' positions.
    lattice : float or array, optional
        If the evidence is cheaper where the effects plus this, one number or one for each unit, are on common nodes.
    guess : Guess, optional
        Of the evidence.
    careful : bool
        Whether to allow for kinks at unknown places.
    """

    frailty: Frailty
    spread: float
    size: int = 1
    evidence: Integrand | None = None
    jumps: Jumps | None = None
    lattice: Values | None = None
    guess: Guess | None = None
    careful: bool = False

    @property
    def is_certain(self) -> bool:
        """Whether every effect is zero."""
        return is_zero(self.spread)

    def _density(self, effect: Floats) -> Floats:
        return self.frailty.log_density(effect, self.spread)

    def slopes(self, effect: Floats) -> tuple[Floats, Floats]:
        """Return the first two derivatives of the log density in the spread."""
        return (np.zeros(effect.size),) * 2 if self.is_certain else self.frailty.slopes(effect, self.spread)

    def _weighed(self, units: Ints, function: Integrand | None) -> Integrand:
        def integrand(owner: Ints, effect: Floats, log_weight: Floats) -> Floats:
            known = np.zeros(owner.size) if self.evidence is None else self.evidence(units[owner], effect, log_weight)
            return known if function is None else known + function(owner, effect, log_weight + known)

        return integrand

    def rule(
        self,
        units: Ints,
        function: Integrand | None = None,
        *,
        lattice: Values | None = None,
        guess: Guess | None = None,
        with_nodes: bool = True,
    ) -> Rule:
        """Integrate the evidence of each of `units`, times a function of its place among them and of its effect.

        `lattice` and `guess` are for the function, and then stand in for those of the evidence.
        """
        integrand, size = self._weighed(units, function), units.size
        if self.is_certain:
            every, zeros = np.arange(size), np.zeros(size)
            return Rule(integrand(every, zeros, zeros), zeros, every, zeros, np.ones(size), every, zeros)
        if self.jumps is not None:
            return peaks.on_panels(integrand, self._density, *self._edges(*self.jumps(units), size), size, with_nodes)
        if lattice is None and self.lattice is not None:
            lattice = pick(self.lattice, units)
        if guess is None and self.guess is not None:
            guess = self.guess.take(units)
        low, high, step = self._first_grids(size, guess)
        return peaks.on_grids(integrand, self._density, low, high, step, self._axis(lattice), self.careful)

    def _axis(self, lattice: Values | None) -> Axis:
        offset = 0.0 if lattice is None else lattice
        return Axis(float(np.min(offset)) + _KNEE if self.frailty.on_hazard else None, offset, lattice is not None)

    def _first_grids(self, size: int, guess: Guess | None) -> Floats:
        """Return the ends and the step of each first grid: (3, size)."""
        width, longest = self.frailty.width(self.spread), _GAMMA_STEP if self.frailty.on_hazard else np.inf
        grids = np.array([*self.frailty.span(self.spread), _STEP * width])[:, None].repeat(size, axis=1)
        if guess is not None:
            variance = 1 / (guess.precision + width**-2)
            guessed = np.outer([-_GUESSED_REACH, _GUESSED_REACH, _GUESSED_STEP], np.sqrt(variance))
            # A few events leave a gamma's long left tail, until the effect's own law cuts it off.
            guessed[0] = np.minimum(guessed[0], np.maximum(gamma_span(variance)[0], grids[0]))
            guessed[:2] += guess.centre * guess.precision * variance
            grids = np.where(guess.precision > 0, guessed, grids)
        grids[2] = np.minimum(grids[2], longest)
        return grids

    def _edges(self, owner: Ints, jumps: Floats, size: int) -> tuple[Ints, Floats]:
        """Add to the jumps some edges that span the effect's own law, and one beyond the outermost on each side."""
        low, high = _STRETCH * np.array(self.frailty.span(self.spread))
        outer = np.zeros((2, size))
        np.minimum.at(outer[0], owner, jumps)
        np.maximum.at(outer[1], owner, jumps)
        even = np.linspace(low, high, _PANELS + 1)[:, None].repeat(size, axis=1)
        added = np.vstack([even, outer[0] + low, outer[1] + high])
        return np.append(owner, np.tile(np.arange(size), len(added))), np.append(jumps, added)

    @cached_property
    def own(self) -> Rule:
        """The integral of each unit's evidence, and its nodes."""
        return self.rule(np.arange(self.size))

    def nodes(self, longest: Floats) -> tuple[Ints, Floats, Floats]:
        """Return units, effects and shares that average any function which needs no shorter step than each unit's.

        Where they can, the nodes lie on a common lattice.
        """
        every = np.arange(self.size)
        if self.is_certain:
            return every, np.zeros(self.size), np.ones(self.size)
        kept = np.flatnonzero(self.own.share > _UNSEEN)
        owner = self.own.owner[kept]
        starts, stops = np.searchsorted(owner, every), np.searchsorted(owner, every, "right")
        if self.jumps is None:
            return self._nodes_on_grids(kept[starts], kept[stops - 1], longest)
        at = self.own.at[kept]
        low, high = np.minimum.reduceat(at, starts), np.maximum.reduceat(at, starts)
        return self._nodes_on_panels(self.jumps, low, high, longest)

    def _nodes_on_panels(self, jumps: Jumps, low: Floats, high: Floats, longest: Floats) -> tuple[Ints, Floats, Floats]:
        """Cut each unit's panels at its jumps, and finely enough between its effects `low` and `high`."""
        every = np.arange(self.size)
        unit, place = runs(np.ceil((high - low) / (_STEPS_IN_PANEL * longest)).astype(int))
        cuts = low[unit] + place * _STEPS_IN_PANEL * longest[unit]
        owner, at_jumps = jumps(every)
        edges = self._edges(np.append(owner, unit), np.append(at_jumps, cuts), self.size)
        rule = peaks.on_panels(self._weighed(every, None), self._density, *edges, self.size, True)
        return rule.owner, rule.at, rule.share

    def _nodes_on_grids(self, first: Ints, last: Ints, longest: Floats) -> tuple[Ints, Floats, Floats]:
        """Lay each unit's grid on the lattice, from the `first` to the `last` of its own nodes."""
        own, weighed = self.own, self._weighed(np.arange(self.size), None)
        axis = self._axis(0.0)
        low, high = axis.on_grid(own.at[first]), axis.on_grid(own.at[last])
        own_step = (1 + self.careful) * (high - low) / np.maximum(last - first, 1)
        step = axis.allowed(np.minimum(longest, own_step + 1e-12))
        lowest, highest = np.floor(low / step), np.ceil(high / step)
        unit, place = runs((highest - lowest + 1).astype(int))
        effect, log_slope = axis.places(unit, (lowest[unit] + place) * step[unit])
        log_weight = self._density(effect) + log_slope
        share = np.exp(weighed(unit, effect, log_weight) + log_weight - own.log_total[unit])
        return unit, effect, share / sum_by(unit, share)[unit]

    @property
    def typical(self) -> Floats:
        """The effect at which each unit has its mean factor on the hazard, or its mean intercept."""
        mean = self.own.mean(self.frailty.shown(self.own.at))
        return np.log(mean) if self.frailty.on_hazard else mean

    def few_nodes(self) -> list[tuple[Floats, float]]:
        """Return a few effects for each unit, with weights that average a hazard well enough to be drawn."""
        if self.is_certain or self.frailty.on_hazard:
            return [(self.typical, 1.0)]
        normal, weights = special.roots_hermitenorm(_FEW_NODES)
        levels = np.tile(special.ndtr(normal)[:, None], self.size)
        return list(zip(self.quantiles(levels), weights / weights.sum(), strict=True))

    def log_mean(
        self, units: Ints, function: Integrand, *, lattice: Values | None = None, guess: Guess | None = None
    ) -> tuple[Floats, Floats]:
        """Return the logarithm of the mean of exp(function) for each of `units`, and its relative error."""
        found = self.rule(units, function, lattice=lattice, guess=guess, with_nodes=False)
        return found.log_total - (0 if self.evidence is None else self.own.log_total[units]), found.error

    def quantiles(self, levels: Floats) -> Floats:
        """Return the effects at some levels, (levels, units)."""
        if self.is_certain:
            return np.zeros(levels.shape)
        if self.jumps is None:
            fine = self if self.careful else replace(self, careful=True)
            return peaks.quantiles_on_grids(fine.own, self._axis(self.lattice), levels)
        every = np.arange(self.size)
        edges = self._edges(*self.jumps(every), self.size)
        return peaks.quantiles_on_panels(self._weighed(every, None), self._density, *edges, levels)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw effects for the one unit that there is."""
        if self.evidence is None:
            return self.frailty.draw(self.spread, rng, size)
        return self.quantiles(rng.random((size, 1)))[:, 0]

    def of_unit(self, unit: int) -> "Effects":
        """Keep one unit."""
        evidence, jumps = self.evidence, self.jumps
        return Effects(
            self.frailty,
            self.spread,
            1,
            evidence and (lambda units, effect, log_weight: evidence(units + unit, effect, log_weight)),
            jumps and (lambda units: jumps(units + unit)),
            None if self.lattice is None else pick(self.lattice, np.array([unit])),
            self.guess and self.guess.take(np.array([unit])),
            self.careful,
        )
