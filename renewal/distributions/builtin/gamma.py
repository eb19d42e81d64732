"""The gamma law. Sums of its gaps are gamma too, so its counts have a closed form."""

import math
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats, Shape
from renewal.distributions.family import ALL_OR_NOTHING, CLOCKWORK, Family
from renewal.distributions.law import FURTHEST, Law
from renewal.numerics import gamma
from renewal.numerics.logspace import exp, log_difference
from renewal.numerics.parameter import Parameter

#: A logarithm below this is too coarse to subtract, and what the subtraction would change is within its rounding.
_COARSE = -1e13
#: Beyond this shape a tail is no longer the sum of more and more terms.
_LONGEST_SERIES = 2e4


def rounding_of_time(shapes: Floats, x: Floats, value: Floats, tail: bool) -> Floats:
    """Return the error that rounding the log time x leaves in the log probability of a sum of gaps with that shape."""
    slope = np.abs(exp(np.minimum(x, FURTHEST)) - shapes) + np.sqrt(shapes)
    # A tail that is near 1 hardly moves.
    return 2e-16 * np.abs(x) * slope * (np.minimum(-value, 1) if tail else 1)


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
        y = x - np.log(this)
        reached, short = gamma.log_tails(this, y)
        if tail:
            return reached, 1e-15 * np.abs(reached) + rounding_of_time(this, x, reached, tail)
        # Both tails must have the same rounding error in the time, or their difference would magnify it.
        next_reached, next_short = gamma.log_tails(following, y - np.log1p(1 / counts))
        # Subtract whichever tails are the smaller.
        use_lower = reached < next_short
        larger = np.where(use_lower, reached, next_short)
        value = log_difference(larger, np.where(use_lower, next_reached, short))
        value = np.where(larger < _COARSE, larger, value)
        with np.errstate(invalid="ignore"):
            rounding = 1e-15 * (np.abs(larger) + np.sqrt(np.minimum(following, _LONGEST_SERIES)) + 1)
            cancelled = rounding * exp(larger - value)
        return value, cancelled + rounding_of_time(this, x, value, tail)

    def closed_fewer(self, counts: Floats, x: Floats) -> Floats:
        return gamma.log_tails(counts * self.shape, x - np.log(counts * self.shape))[1]

    @property
    def power(self) -> float:
        return self.shape


_LIMITS = {"lower": ALL_OR_NOTHING, "upper": CLOCKWORK}
_SHAPE = Parameter("shape", search=(1e-4, 1e6), widest=(1e-4, 1e12), limits=_LIMITS)
FAMILY = Family("gamma", (_SHAPE,), Gamma)
