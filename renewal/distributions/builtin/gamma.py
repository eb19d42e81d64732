"""The gamma law. Sums of its gaps are gamma too, so its counts have a closed form."""

import math
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats, Shape
from renewal.distributions.family import Family
from renewal.distributions.law import Law
from renewal.numerics import gamma
from renewal.numerics.logspace import exp, log_difference
from renewal.numerics.parameter import Parameter


@dataclass(frozen=True)
class Gamma(Law):
    """The density t^(shape − 1) e⁻ᵗ / Γ(shape)."""

    shape: float

    def log_sf(self, x: Floats) -> Floats:
        return gamma.log_tails(self.shape, x - math.log(self.shape))[1]

    def log_cdf(self, x: Floats) -> Floats:
        return gamma.log_tails(self.shape, x - math.log(self.shape))[0]

    def log_density(self, x: Floats) -> Floats:
        return gamma.log_density(self.shape, x - math.log(self.shape))

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return gamma.sample(self.shape, rng, size) + math.log(self.shape)

    def log_moment(self, order: int) -> float:
        return float(np.log(self.shape + np.arange(order)).sum())

    def closed_counts(self, counts: Floats, x: Floats, tail: bool) -> tuple[Floats, Floats]:
        this, following = counts * self.shape, (counts + 1) * self.shape
        reached, short = gamma.log_tails(this, x - np.log(this))
        if tail:
            return reached, 1e-15 * np.abs(reached)
        next_reached, next_short = gamma.log_tails(following, x - np.log(following))
        # Subtract whichever tails are the smaller.
        use_lower = reached < next_short
        larger = np.where(use_lower, reached, next_short)
        value = log_difference(larger, np.where(use_lower, next_reached, short))
        with np.errstate(invalid="ignore"):
            return value, 1e-15 * (np.abs(larger) + np.sqrt(following) + 1) * exp(larger - value)

    @property
    def power(self) -> float:
        return self.shape


FAMILY = Family("gamma", (Parameter("shape", search=(1e-4, 1e6)),), Gamma)
