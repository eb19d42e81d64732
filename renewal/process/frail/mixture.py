"""A renewal process given an effect, and the law of that effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from renewal.arrays import Floats, Ints, Values, runs
from renewal.distributions.distribution import Distribution, parts_of, wrap
from renewal.distributions.effects import Effects, Jumps
from renewal.distributions.family import Family
from renewal.distributions.frailty import Frailty
from renewal.distributions.law import Law
from renewal.distributions.powered import Powered, with_factors
from renewal.distributions.remaining import remaining
from renewal.distributions.transforms import Equilibrium, InfiniteMeanError
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.portable import Portable
from renewal.process.counts.kinks import jumps
from renewal.process.laws import Laws

#: A tail is a power law if it is known this far in log time, and its slope there changes by less than this share.
_FAR, _STEADY = 3.0, 0.01
_LIKELY = -0.05


def given(frailty: Frailty | None, law: Law, effect: Floats) -> tuple[Law, Values]:
    """Return the law at each of some effects, and what they add to the log rate."""
    if frailty is None or not effect.any():
        return law, 0.0
    shift = frailty.shift(law)
    return (with_factors(law, effect), 0.0) if shift is None else (law, shift * effect)


def corners(law: Law) -> Floats:
    """Return the log times at which a law begins, ends or has a jump in its density; in equilibrium, its gaps'."""
    law = law.gap if isinstance(law, Equilibrium) else law
    return np.logaddexp(np.append(-np.inf, jumps(law)), np.log(law.dead_time)) if law.dead_time else jumps(law)


def endless_below(frailty: Frailty, first: Law) -> Floats:
    """Return the effect, if there is one, below which a power-law tail leaves an equilibrium no finite mean gap.

    Such units have no events, which is the limit from above; but the likelihood has a kink there.
    """
    if not (frailty.on_hazard and isinstance(first, Equilibrium) and first.is_unbounded and first.reach > _FAR):
        return np.empty(0)
    x = first.reach * np.array([0.5, 0.75, 1.0])
    with np.errstate(invalid="ignore"):
        nearer, further = -np.diff(first.gap.log_sf(x)) / np.diff(x)
        return -np.log([further]) if 0 < further < nearer * (1 + _STEADY) else np.empty(0)


def at_same_effects(effects: Floats) -> Jumps | None:
    """Return jumps that every unit has at the same effects, or None if there are none."""
    if not effects.size:
        return None
    return lambda units: (np.arange(units.size).repeat(effects.size), np.tile(effects, units.size))


def draw_gaps(
    frailty: Frailty | None, law: Law, effect: Floats, rng: np.random.Generator, age: Floats | None = None
) -> Floats:
    """Draw a gap at scale 1 for each effect; or what remains of one that has lasted to an age."""
    law, shift = given(frailty, law, effect)
    if age is None or not age.any():
        return exp(law.sample(rng, effect.size) - shift)
    spent = np.where(age > 0, -law.log_sf(log(np.maximum(age, 1e-300)) + shift), 0)
    return np.maximum(exp(law.invert(log(spent + rng.standard_exponential(effect.size))) - shift) - age, 0)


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


@dataclass(frozen=True)
class MixedLaw(Law):
    """The law of the first gap of a unit that is drawn at random."""

    base: Law
    frailty: Frailty
    spread: float

    def _average(self, method: str, x: Floats) -> Floats:
        flat = np.ravel(x)
        places = np.empty(0) if self.frailty.on_hazard else corners(self.base)

        def evidence(points: Ints, effect: Floats, _: Floats) -> Floats:
            law, shift = given(self.frailty, self.base, effect)
            return getattr(law, method)(flat[points] + shift)

        def jumps_of(points: Ints) -> tuple[Ints, Floats]:
            owner, place = runs(np.full(points.size, places.size))
            return owner, places[place] - flat[points[owner]]

        if not flat.size:
            return np.empty(np.shape(x))
        effects = Effects(
            self.frailty, self.spread, flat.size, evidence, jumps_of if places.size else None, careful=True
        )
        return effects.own.log_total.reshape(np.shape(x))

    def _tail(self, method: str, other: str, x: Floats) -> Floats:
        """Near 1 a chance has its digits only as the complement of the other tail's."""
        value = np.array(self._average(method, x))
        value[value > _LIKELY] = log1mexp(self._average(other, np.asarray(x)[value > _LIKELY]))
        return value

    def log_sf(self, x: Floats) -> Floats:  # noqa: D102
        return self._tail("log_sf", "log_cdf", x)

    def log_cdf(self, x: Floats) -> Floats:  # noqa: D102
        return self._tail("log_cdf", "log_sf", x)

    def log_density(self, x: Floats) -> Floats:  # noqa: D102
        return self._average("log_density", x)


def first_gap_distribution(gap: Distribution, frailty: Frailty, spread: float) -> Distribution:
    """Return that law for users, given the gaps at an effect of zero."""
    name = f"{gap.family.name} with {frailty.name} frailty"
    return Distribution(Family(name, (), partial(_mixed_law, gap, frailty, spread)), (), parts_of(gap).log_scale)


def _mixed_law(gap: Distribution, frailty: Frailty, spread: float) -> Law:
    return MixedLaw(parts_of(gap).law, frailty, spread)
