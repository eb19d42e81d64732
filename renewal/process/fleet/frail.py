"""The law of each unit's failures, averaged over its effect."""

from collections.abc import Sequence

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.effects import Effects
from renewal.numerics.logspace import exp, log
from renewal.process.counts.rough import LOG_HAZARDS, rough_moments
from renewal.process.fleet.laws import CountLaws
from renewal.process.fleet.parts import Parts, count_laws, idle
from renewal.process.frail.engine import by_effect
from renewal.process.frail.mixture import Mixture
from renewal.process.laws import Laws

#: An effect with less than this share is left out.
_NEGLIGIBLE = 1e-11
#: The step between effects, in widths of a count's probability; for the counts at this level of the effect.
_STEP, _HIGH = 0.8, 0.9999


def _steps(laws: Laws, effects: Effects, high: Floats, horizon: Floats) -> Floats:
    """Return steps in the effect that resolve the probability of each count that matters."""
    shift = effects.frailty.shift(laws.later)
    early, late = laws.later.invert(np.array([-1.0, 0.0]))
    x = log(np.maximum(horizon, 1e-300)) + (late - early if shift is None else shift) * high
    mean, spread = rough_moments(laws.later.invert(LOG_HAZARDS), x)
    if shift is None:
        return _STEP / np.sqrt(4 + mean)
    return _STEP * np.minimum((late - early) / 2, np.maximum(spread, (late - early) / 2) / (1 + mean)) / shift


def frail_count_laws(kinds: Sequence[tuple[Laws, Ints]], effects: Effects, age: Floats, horizon: Floats) -> CountLaws:
    """Take units at scale 1, with each kind of laws and the units that have them."""
    steps, found = np.ones(age.size), list[CountLaws]()
    if not effects.is_certain:
        high = effects.quantiles(np.full((1, age.size), _HIGH))[0]
        for laws, units in kinds:
            steps[units] = _steps(laws, effects, high[units], horizon[units])
    unit, effect, share = effects.nodes(steps)
    every = Parts(age[unit], horizon[unit], unit, share)
    for laws, units in kinds:
        own = np.flatnonzero(np.isin(unit, units) & (share > _NEGLIGIBLE))
        mixture, parts = Mixture(laws, effects), every.take(own)
        if effects.is_certain or mixture.shift is not None:
            found.append(count_laws(laws, parts.faster(exp((mixture.shift or 0) * effect[own])), age.size))
            continue
        for value, some in by_effect(effect[own]):
            given = mixture.at(value)
            found.append(count_laws(given, parts.take(some), age.size) if given else idle(parts.take(some), age.size))
    return CountLaws.added(found)
