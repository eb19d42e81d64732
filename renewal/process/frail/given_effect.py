"""A law of gaps given a unit's effect: its form, its kinks, and draws from it."""

import numpy as np

from renewal.arrays import Floats, Values
from renewal.distributions.effects import Jumps
from renewal.distributions.equilibrium import Equilibrium
from renewal.distributions.frailty import Frailty
from renewal.distributions.law import Law
from renewal.distributions.powered import with_factors
from renewal.numerics.logspace import exp, log
from renewal.process.counts.kinks import jumps

#: A tail is a power law if it is known this far in log time, and its slope there changes by less than this share.
_FAR, _STEADY = 3.0, 0.01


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
