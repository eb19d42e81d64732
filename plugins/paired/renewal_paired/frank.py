"""Frank's copula, C(u, v) = −log(1 + (e^(−θu) − 1)(e^(−θv) − 1) / (e^(−θ) − 1)) / θ.

All is written in g(x) = (1 − e^(−θx)) / θ, which is positive and tends to x. So nothing cancels, at θ = 0 or for the
mass of a very small rectangle.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, special

Floats: TypeAlias = NDArray[np.floating[Any]]
Values: TypeAlias = Floats | float


class Step(NamedTuple):
    """Where a distribution function stands below a count, and the logarithm of its step there."""

    below: Floats
    log_mass: Floats


def _g(x: Values, theta: Values) -> Floats:
    return x * special.exprel(-theta * x)


def _corner(u: Floats, v: Floats, theta: Values) -> Floats:
    """Return g(1) e^(−θ C(u, v))."""
    return np.exp(-theta * u) * _g(v, theta) + np.exp(-theta * v) * _g(1 - v, theta)


def log_mass(first: Step, second: Step, theta: Values) -> Floats:
    """Return the logarithm of the copula's mass on the rectangle of two steps."""
    (u, log_p), (v, log_q) = first, second
    p, q = np.exp(log_p), np.exp(log_q)
    above_u, above_v = np.minimum(u + p, 1), np.minimum(v + q, 1)
    across = _corner(above_u, v, theta) * _corner(u, above_v, theta)
    tilt = special.exprel(-theta * p) * special.exprel(-theta * q) * _g(1.0, theta) / across
    log_small = log_p + log_q - theta * (u + v) + np.log(tilt)
    # The mass is −log(1 − θ small) / θ.
    z = -theta * np.exp(log_small)
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithm = np.log1p(z)
        if np.any(z < -0.5):
            along = _corner(u, v, theta) * _corner(above_u, above_v, theta)
            logarithm = np.where(z < -0.5, np.log(along / across), logarithm)
        return log_small + np.log(np.where(z == 0, 1, logarithm / z))


def draw(theta: Values, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw pairs of uniforms, the second by inverting its law given the first."""
    u, w = rng.random((2, size))
    rest = (1 - w) * np.exp(-theta * u)
    with np.errstate(divide="ignore", invalid="ignore"):
        v = np.log((w + rest) / (w * np.exp(-theta) + rest)) / theta
    return u, np.clip(np.where(np.abs(theta) < 1e-8, w, v), 1e-16, 1 - 1e-16)


def kendall_tau(theta: float) -> float:
    """Return Kendall's τ of the copula. That of the counts is nearer to 0, as they have ties."""
    if abs(theta) < 1e-3:
        return theta / 9
    debye = integrate.quad(lambda t: 1 / special.exprel(t), 0, min(abs(theta), 60))[0] / abs(theta)
    return float(np.sign(theta) * (1 - 4 * (1 - debye) / abs(theta)))
