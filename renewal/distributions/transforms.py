"""Laws made from other laws: rescaled, or delayed by a dead time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, Shape, Values
from renewal.distributions.law import Law
from renewal.numerics.logspace import log_difference
from renewal.numerics.quadrature import LogFunction


@dataclass(frozen=True)
class Scaled(Law):
    """The law of T·exp(shift), for a law with no dead time."""

    base: Law
    shift: float

    def log_sf(self, x: Floats) -> Floats:
        return self.base.log_sf(x - self.shift)

    def log_cdf(self, x: Floats) -> Floats:
        return self.base.log_cdf(x - self.shift)

    def rough_log_cdf(self, x: Floats) -> Floats:
        return self.base.rough_log_cdf(x - self.shift)

    def log_density(self, x: Floats) -> Floats:
        return self.base.log_density(x - self.shift)

    def survival_error(self, x: Floats) -> Floats:
        return self.base.survival_error(x - self.shift)

    def uncertainty(self, x: Floats) -> Floats:
        return self.base.uncertainty(x - self.shift)

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return self.base.sample(rng, size) + self.shift

    def invert(self, log_cumhazard: Floats) -> Floats:
        return self.base.invert(log_cumhazard) + self.shift

    def log_moment(self, order: int) -> float:
        return self.base.log_moment(order) + order * self.shift

    @property
    def breaks(self) -> Floats:
        return self.base.breaks + self.shift

    @property
    def reach(self) -> float:
        return self.base.reach + self.shift

    @property
    def end(self) -> float:
        return self.base.end + self.shift

    @property
    def is_unbounded(self) -> bool:
        return self.base.is_unbounded

    @property
    def power(self) -> float:
        return self.base.power

    @property
    def hazard_power(self) -> float | None:
        return self.base.hazard_power


def scaled(law: Law, shift: float) -> Law:
    """Return the law of T·exp(shift)."""
    if law.dead_time:
        return Shifted(Scaled(law.excess, shift), law.dead_time * math.exp(shift))
    return Scaled(law, shift)


@dataclass(frozen=True)
class Shifted(Law):
    """The law of a dead time plus a draw from `base`."""

    base: Law
    dead_time: float = 0.0

    def _after(self, function: LogFunction, x: Floats, before: float) -> Floats:
        """Apply a function of the log excess, and give `before` within the dead time."""
        live = x > math.log(self.dead_time)
        excess = log_difference(x, np.log(self.dead_time))
        return np.where(live, function(np.where(live, excess, 0.0)), before)

    def log_sf(self, x: Floats) -> Floats:
        return self._after(self.base.log_sf, x, 0.0)

    def log_cdf(self, x: Floats) -> Floats:
        return self._after(self.base.log_cdf, x, -np.inf)

    def log_density(self, x: Floats) -> Floats:
        return x + self._after(lambda y: self.base.log_density(y) - y, x, -np.inf)

    def log_hazard(self, x: Floats) -> Floats:
        return x + self._after(lambda y: self.base.log_hazard(y) - y, x, -np.inf)

    def invert(self, log_cumhazard: Floats) -> Floats:
        return self._lift(self.base.invert(log_cumhazard))

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return self._lift(self.base.sample(rng, size))

    def _lift(self, x: Values) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.logaddexp(x, math.log(self.dead_time))

    def log_moment(self, order: int) -> float:
        terms = [
            math.log(math.comb(order, k) * self.dead_time ** (order - k)) + (self.base.log_moment(k) if k else 0)
            for k in range(order + 1)
        ]
        return float(np.logaddexp.reduce(terms))

    @property
    def excess(self) -> Law:
        return self.base

    @cached_property
    def far(self) -> Law:
        return self if self.base.far is self.base else replace(self, base=self.base.far)

    @property
    def breaks(self) -> Floats:
        return self._lift(np.append(-np.inf, self.base.breaks))

    @property
    def reach(self) -> float:
        return float(self._lift(self.base.reach))

    @property
    def end(self) -> float:
        return float(self._lift(self.base.end))

    @property
    def is_unbounded(self) -> bool:
        return self.base.is_unbounded

    @property
    def power(self) -> float:
        return math.inf
