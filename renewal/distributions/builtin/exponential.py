"""The exponential law, S = exp(−t). Its counts are Poisson."""

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.builtin.gamma import rounding_of_time
from renewal.distributions.builtin.weibull import Weibull
from renewal.distributions.family import Family
from renewal.numerics import gamma


class Exponential(Weibull):
    """The Weibull law of shape 1, with closed-form counts."""

    is_memoryless = True

    def __init__(self) -> None:
        super().__init__(1.0)

    def closed_counts(self, counts: Floats, x: Floats, tail: bool) -> tuple[Floats, Floats]:
        y = x - np.log(counts)
        value = gamma.log_tails(counts, y)[0] if tail else gamma.log_density(counts, y) - np.log(counts)
        return value, 1e-15 * np.abs(value) + rounding_of_time(counts, x, value, tail)

    def closed_fewer(self, counts: Floats, x: Floats) -> Floats:
        return gamma.log_tails(counts, x - np.log(counts))[1]


FAMILY = Family("exponential", (), Exponential)
