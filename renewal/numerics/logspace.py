"""Arithmetic on logarithms."""

import numpy as np
from numpy.typing import ArrayLike

from renewal.arrays import Floats


def log(values: ArrayLike) -> Floats:
    """Return the logarithm, which is −inf at zero and below."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0.0))


def exp(values: ArrayLike) -> Floats:
    """Return the exponential, overflowing to inf without a warning."""
    with np.errstate(over="ignore"):
        return np.exp(values)


def log1mexp(x: Floats) -> Floats:
    """Return log(1 − eˣ) for x ≤ 0, accurately at both ends."""
    x = np.minimum(x, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(x > -0.693, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    """Return log(eᵃ − eᵇ) for a ≥ b."""
    with np.errstate(invalid="ignore"):
        return np.where(larger == -np.inf, -np.inf, larger + log1mexp(smaller - larger))


def log_cdf_from_hazard(log_hazard: Floats) -> Floats:
    """Return log(1 − exp(−H)) from the logarithm of the cumulative hazard H."""
    return np.where(log_hazard < -40, log_hazard, log1mexp(-exp(log_hazard)))
