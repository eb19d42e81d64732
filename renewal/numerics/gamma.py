"""The gamma law in logarithms, as a function of y = log(u / a) for shape a."""

import math

import numpy as np
from numpy.typing import ArrayLike

from renewal.arrays import Floats, Shape, as_floats
from renewal.kernels import incomplete_gamma


def log_density(shape: ArrayLike, y: Floats) -> Floats:
    """Return the log density of log U. `shape` is one number, or an array like `y`."""
    return incomplete_gamma.log_density(as_floats(shape).ravel(), as_floats(y).ravel()).reshape(np.shape(y))


def log_tails(shape: ArrayLike, y: Floats) -> tuple[Floats, Floats]:
    """Return log P(U ≤ u) and log P(U > u)."""
    shapes, flat = as_floats(shape).ravel(), as_floats(y).ravel()
    lower, upper = incomplete_gamma.log_tails(shapes, flat, incomplete_gamma.log_density(shapes, flat))
    return lower.reshape(np.shape(y)), upper.reshape(np.shape(y))


def log_moment(shape: float, tilt: float) -> float:
    """Return log E[(U / a)ᵇ] for b = a·tilt, through densities that hold their digits however large a is."""
    plain, tilted = log_density([shape, shape * (1 + tilt)], np.array([0.0, -math.log1p(tilt)]))
    return float(plain - tilted)


def sample(shape: float, rng: np.random.Generator, size: Shape) -> Floats:
    """Draw y. Going through shape + 1 keeps a small shape from underflowing."""
    return np.log(rng.standard_gamma(shape + 1, size) / shape) - rng.standard_exponential(size) / shape
