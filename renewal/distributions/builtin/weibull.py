"""The Weibull law, S = exp(−t^shape)."""

import math
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.family import ALL_OR_NOTHING, CLOCKWORK, Family
from renewal.distributions.law import Law
from renewal.numerics.logspace import exp, log_cdf_from_hazard
from renewal.numerics.parameter import Parameter


@dataclass(frozen=True)
class Weibull(Law):
    """A hazard that rises for shape > 1 and falls for shape < 1."""

    shape: float

    def log_sf(self, x: Floats) -> Floats:
        return -exp(self.shape * x)

    def log_cdf(self, x: Floats) -> Floats:
        return log_cdf_from_hazard(self.shape * x)

    def log_density(self, x: Floats) -> Floats:
        y = self.shape * x
        return math.log(self.shape) + y - exp(y)

    def log_hazard(self, x: Floats) -> Floats:
        return math.log(self.shape) + self.shape * x

    def hazard_over(self, x: Floats, growth: Floats) -> Floats:
        return exp(self.shape * x) * -np.expm1(-self.shape * growth)

    def invert(self, log_cumhazard: Floats) -> Floats:
        return log_cumhazard / self.shape

    def log_moment(self, order: int) -> float:
        return math.lgamma(1 + order / self.shape)

    @property
    def power(self) -> float:
        return self.shape

    @property
    def hazard_power(self) -> float:
        return self.shape


_LIMITS = {"lower": ALL_OR_NOTHING, "upper": CLOCKWORK}
_SHAPE = Parameter("shape", search=(0.005, 2000), widest=(0.005, 1e8), limits=_LIMITS)
FAMILY = Family("weibull", (_SHAPE,), Weibull)
