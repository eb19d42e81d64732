"""The generalized gamma law in Prentice's form.

With a = 1/q², the variable a·exp(q log(T) / sigma) is gamma with shape a. It is the Weibull at q = 1,
the gamma at q = sigma, and the lognormal at q = 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats, Shape
from renewal.distributions.builtin.lognormal import Lognormal
from renewal.distributions.family import ALL_OR_NOTHING, Family
from renewal.distributions.law import Law
from renewal.numerics import gamma
from renewal.numerics.parameter import Parameter


@dataclass(frozen=True)
class GeneralizedGamma(Law):
    """The law for q ≠ 0."""

    sigma: float
    q: float

    def log_sf(self, x: Floats) -> Floats:
        return gamma.log_tails(self.q**-2, x * (self.q / self.sigma))[int(self.q > 0)]

    def log_cdf(self, x: Floats) -> Floats:
        return gamma.log_tails(self.q**-2, x * (self.q / self.sigma))[int(self.q < 0)]

    def log_density(self, x: Floats) -> Floats:
        return gamma.log_density(self.q**-2, x * (self.q / self.sigma)) + math.log(abs(self.q) / self.sigma)

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        if abs(self.q) < 1e-6:  # Rounding would swamp the spread of so narrow a gamma.
            return super().sample(rng, size)
        return gamma.sample(self.q**-2, rng, size) * (self.sigma / self.q)

    def log_moment(self, order: int) -> float:
        tilt = order * self.sigma * self.q
        return gamma.log_moment(self.q**-2, tilt) if tilt > -1 else math.inf

    @property
    def power(self) -> float:
        return 1 / (self.sigma * self.q) if self.q > 0 else math.inf


def _law(sigma: float, q: float) -> Law:
    return GeneralizedGamma(sigma, q) if abs(q) > 1e-30 else Lognormal(sigma)


_Q_LIMITS = {"lower": "a Pareto law", "upper": "a power law on a bounded range"}
_SIGMA = Parameter("sigma", search=(1e-3, 200), widest=(1e-8, 200), limits={"upper": ALL_OR_NOTHING})
_Q = Parameter("q", 1.0, -math.inf, search=(-30, 30), limits=_Q_LIMITS, hyperbolic=True)
FAMILY = Family("gengamma", (_SIGMA, _Q), _law)
