"""A renewal process whose unit has an effect that is not known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.distribution import Distribution, parts_of, wrap
from renewal.distributions.effects import Effects
from renewal.distributions.equilibrium import InfiniteMeanError
from renewal.distributions.frailty import Frailty
from renewal.distributions.powered import Powered
from renewal.distributions.remaining import remaining
from renewal.numerics.logspace import exp, log
from renewal.portable import Portable
from renewal.process.frail.given_effect import at_same_effects, corners, endless_below, given
from renewal.process.laws import Laws


def _powered(gap: Distribution, effect: float) -> Distribution:
    law, log_scale = parts_of(gap)
    return wrap(gap.family.name, Powered(law, effect), log_scale)


def _under(change: Callable[[Distribution, float], Distribution], laws: Laws, effect: float) -> Laws:
    """Apply an effect to the later gaps, and to a first gap that has a distribution of its own."""
    first = laws.given_first
    return Laws.of(change(laws.gap, effect), first if isinstance(first, str) else change(first, effect))


def powered(laws: Laws, effect: float) -> Laws:
    """Return the laws under a factor on the hazard, in the same unit of time."""
    return _under(_powered, laws, effect)


@dataclass(frozen=True)
class Mixture(Portable):
    """The laws at an effect of zero, the effect of one unit, and how long its first gap has lasted."""

    laws: Laws
    effects: Effects
    age: float = 0.0

    @classmethod
    def of(cls, laws: Laws, frailty: Frailty, spread: float) -> "Mixture":
        """Mix over a unit of which nothing is known."""
        jumps = at_same_effects(endless_below(frailty, laws.first))
        return cls(laws, Effects(frailty, spread, jumps=jumps, careful=True))

    @cached_property
    def shift(self) -> float | None:
        """How far an effect of 1 moves log time, if that is all it does."""
        return None if self.age else self.effects.frailty.shift(self.laws.first, self.laws.later)

    def at(self, effect: float) -> Laws | None:
        """Return the laws given the effect; None if it leaves an equilibrium process with no events."""
        try:
            laws = _under(self._moved, self.laws, effect)
        except InfiniteMeanError:
            return None
        if not self.age:
            return laws
        rest = remaining(laws.first, self.age / float(exp(laws.log_scale)))
        return Laws.of(laws.gap, wrap("remaining gap", rest, laws.log_scale))

    def after(self, quiet: float) -> "Mixture":
        """Return the same after a time with no event, which also says that the effect is likely to be low."""
        effects, first, scale = self.effects, self.laws.first, exp(self.laws.log_scale)
        ends = np.array([self.age, self.age + quiet]) / scale
        places = np.empty(0) if effects.frailty.on_hazard else np.subtract.outer(corners(first), log(ends[ends > 0]))

        def evidence(units: Ints, effect: Floats, log_weight: Floats) -> Floats:
            law, shift = given(effects.frailty, first, effect)
            at_ends = [law.log_sf(np.full(effect.size, np.log(end)) + shift) if end else 0 for end in ends]
            with np.errstate(invalid="ignore"):
                lasted = np.nan_to_num(at_ends[1] - at_ends[0], nan=-np.inf, neginf=-np.inf)
            return lasted + (effects.evidence(units, effect, log_weight) if effects.evidence else 0)

        known = effects.jumps(np.zeros(1, int))[1] if effects.jumps else np.empty(0)
        jumps = at_same_effects(np.append(known, places))
        return Mixture(self.laws, replace(effects, evidence=evidence, jumps=jumps, guess=None), self.age + quiet)

    def _moved(self, gap: Distribution, effect: float) -> Distribution:
        law, log_scale = parts_of(gap)
        shift = self.effects.frailty.shift(law)
        return _powered(gap, effect) if shift is None else wrap(gap.family.name, law, log_scale - shift * effect)
