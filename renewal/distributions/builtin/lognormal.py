"""The lognormal law: log T is normal with mean 0 and standard deviation sigma."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from renewal.arrays import Floats, Shape
from renewal.distributions.family import ALL_OR_NOTHING, CLOCKWORK, Family
from renewal.distributions.law import Law
from renewal.numerics.logspace import exp
from renewal.numerics.parameter import Parameter


@dataclass(frozen=True)
class Lognormal(Law):
    """A hazard that rises and then falls."""

    sigma: float

    def log_sf(self, x: Floats) -> Floats:
        return special.log_ndtr(-x / self.sigma)

    def log_cdf(self, x: Floats) -> Floats:
        return special.log_ndtr(x / self.sigma)

    def log_density(self, x: Floats) -> Floats:
        return -0.5 * (x / self.sigma) ** 2 - math.log(self.sigma * math.sqrt(2 * math.pi))

    def invert(self, log_cumhazard: Floats) -> Floats:
        return -self.sigma * special.ndtri_exp(-exp(log_cumhazard))

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return self.sigma * rng.standard_normal(size)

    def log_moment(self, order: int) -> float:
        return (order * self.sigma) ** 2 / 2

    @property
    def power(self) -> float:
        return math.inf


_LIMITS = {"lower": CLOCKWORK, "upper": ALL_OR_NOTHING}
_SIGMA = Parameter("sigma", search=(1e-3, 200), widest=(1e-8, 200), limits=_LIMITS)
FAMILY = Family("lognormal", (_SIGMA,), Lognormal)
