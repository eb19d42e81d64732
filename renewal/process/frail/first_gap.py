"""The law of the first gap of a unit that is drawn at random, averaged over its effect."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from renewal.arrays import Floats, Ints, runs
from renewal.distributions.distribution import Distribution, parts_of
from renewal.distributions.effects import Effects
from renewal.distributions.family import Family
from renewal.distributions.frailty import Frailty
from renewal.distributions.law import Law
from renewal.numerics.logspace import log1mexp
from renewal.process.frail.given_effect import corners, given

_LIKELY = -0.05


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
