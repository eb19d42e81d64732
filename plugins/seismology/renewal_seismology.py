"""Gap laws of seismology and neuroscience, compiled by Numba."""

import math
from typing import Any

import numba
import numpy as np
from scipy import special

import renewal as rn

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@numba.njit(cache=True)
def _mills(z: float) -> float:
    """Return Mills's ratio Φ(−z)/φ(z) for z ≥ 0; far out, by Laplace's continued fraction."""
    if z < 6:
        return 0.5 * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2 + _LOG_ROOT_TWO_PI)
    rest = 0.0
    for depth in range(40, 0, -1):
        rest = depth / (z + rest)
    return 1 / (z + rest)


@numba.njit(cache=True, error_model="numpy")
def _log_tails(n: float, t: float, aperiodicity: float) -> tuple[float, float]:
    """Return log P(Sₙ ≤ t) and log P(Sₙ > t). A sum of n passage times is a passage to n times the level."""
    if n == 0:
        return 0.0, -np.inf
    near, far = (t - n) / (aperiodicity * math.sqrt(t)), (t + n) / (aperiodicity * math.sqrt(t))
    log_density = -near * near / 2 - _LOG_ROOT_TWO_PI
    if near < 0:
        lower = log_density + np.log(_mills(-near) + _mills(far))
        return lower, np.log1p(-math.exp(lower))
    # Very far out the two ratios cancel, and their leading terms do better.
    gap = _mills(near) - _mills(far) if near < 1e3 else 2 * n / (t + n) / near
    upper = log_density + np.log(gap)
    return np.log1p(-math.exp(upper)), upper


@numba.vectorize(cache=True)
def _count_logpmf(k: float, t: float, aperiodicity: float) -> float:
    reached, short = _log_tails(k, t, aperiodicity)
    next_reached, next_short = _log_tails(k + 1, t, aperiodicity)
    larger, smaller = (reached, next_reached) if reached < next_short else (next_short, short)
    return larger + np.log(-math.expm1(smaller - larger))


@numba.vectorize(cache=True)
def _count_logsf(k: float, t: float, aperiodicity: float) -> float:
    return _log_tails(k + 1, t, aperiodicity)[0]


@numba.njit(cache=True)
def _passage_logpdf(t: Any, aperiodicity: float) -> Any:
    return -((t - 1) ** 2) / (2 * aperiodicity**2 * t) - 1.5 * np.log(t) - np.log(aperiodicity) - _LOG_ROOT_TWO_PI


@rn.family(
    given="logsf",
    start={"aperiodicity": 0.8},
    logpdf=_passage_logpdf,
    mean=1.0,
    rvs=lambda rng, size, aperiodicity: rng.wald(1, aperiodicity**-2, size),
    count_logpmf=_count_logpmf,
    count_logsf=_count_logsf,
    register=False,
)
@numba.vectorize(cache=True)
def brownian_passage(t: float, aperiodicity: float) -> float:
    """The inverse Gaussian law with mean 1 and coefficient of variation `aperiodicity`."""
    return _log_tails(1.0, t, aperiodicity)[1]


@numba.njit(cache=True)
def _gamma_logpdf(t: Any, shape: float, dead_time: float) -> Any:
    return (shape - 1) * np.log(t - dead_time) - (t - dead_time) - math.lgamma(shape)


@rn.family(
    given="logsf",
    logpdf=_gamma_logpdf,
    mean=lambda shape, dead_time: shape + dead_time,
    rvs=lambda rng, size, shape, dead_time: dead_time + rng.standard_gamma(shape, size),
    support=lambda dead_time: (dead_time, np.inf),
    register=False,
)
def refractory_gamma(t: Any, shape: float = 2.0, dead_time: float = 0.1) -> Any:
    """A gamma gap after a dead time, such as a neuron's refractory period, in units of the scale."""
    live = np.maximum(t - dead_time, 0)
    return np.where(live < shape, np.log1p(-special.gammainc(shape, live)), np.log(special.gammaincc(shape, live)))


@rn.hookimpl
def renewal_families() -> list[rn.Family]:
    """Hand the families to renewal."""
    return [brownian_passage, refractory_gamma]


def _rate_state_start(histories: rn.Histories) -> dict[str, float]:
    return {"duration": float(histories.end.max()), "jump": 5.0}


@rn.modulation(given="log", bounds={"jump": "real"}, start=_rate_state_start, register=False)
@numba.njit(cache=True)
def rate_state(t: Any, duration: float = 1.0, jump: float = 5.0) -> Any:
    """Dieterich's rate after a step in stress: up by exp(jump) at t = 0, and back to 1 after about `duration`."""
    return -np.log(np.exp(-jump - t / duration) - np.expm1(-t / duration))


@rn.hookimpl
def renewal_modulations() -> list[rn.Modulation]:
    """Hand the modulation to renewal."""
    return [rate_state]
