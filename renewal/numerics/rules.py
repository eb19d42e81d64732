"""Quadrature rules on [0, 1], as nodes and weights that add up to 1."""

import numpy as np
from scipy import special

from renewal.arrays import Floats


def gauss(size: int) -> tuple[Floats, Floats]:
    """Return Gauss and Legendre's rule, for smooth functions."""
    roots, weights = np.polynomial.legendre.leggauss(size)
    return (roots + 1) / 2, weights / 2


def tanh_sinh(size: int, reach: float = 3.0) -> tuple[Floats, Floats]:
    """Return a rule that does not mind singular ends. The default `reach` comes within 2e-14 of each."""
    v = np.linspace(-reach, reach, size)
    nodes = special.expit(np.pi * np.sinh(v))
    weights = np.cosh(v) * nodes * (1 - nodes)
    return nodes, weights / weights.sum()
