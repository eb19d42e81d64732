"""Lifetime laws of reliability work. Each is written in logarithms, which keep both tails accurate."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

import renewal as rn

Array: TypeAlias = NDArray[np.float64]


def _loglogistic_mean(shape: float) -> float:
    return float(1 / np.sinc(1 / shape)) if shape > 1 else np.inf


@rn.family(given="cumhazard", mean=_loglogistic_mean, ppf=lambda p, shape: (p / (1 - p)) ** (1 / shape), register=False)
def loglogistic(t: Array, shape: float = 2.0) -> Array:
    """S = 1 / (1 + t^shape): a hazard that rises, then falls."""
    return np.logaddexp(0, shape * np.log(t))


@rn.family(given="cumhazard", logpdf=lambda t, shape: np.log(shape) + t - shape * np.expm1(t), register=False)
def gompertz(t: Array, shape: float = 1.0) -> Array:
    """The hazard shape·eᵗ, for wear that compounds."""
    return shape * np.expm1(t)


def _fatigue_rvs(rng: np.random.Generator, size: int, shape: float) -> Array:
    return np.exp(2 * np.arcsinh(shape * rng.standard_normal(size) / 2))


@rn.family(given="logsf", mean=lambda shape: 1 + shape**2 / 2, rvs=_fatigue_rvs, register=False)
def birnbaum_saunders(t: Array, shape: float = 1.0) -> Array:
    """F = Φ((√t − 1/√t) / shape): the time for a fatigue crack to reach a critical length."""
    return special.log_ndtr(-2 * np.sinh(np.log(t) / 2) / shape)


def _log_complement(log_p: Array) -> Array:
    return np.where(log_p > -0.7, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


@rn.family(given="logsf", register=False)
def exponentiated_weibull(t: Array, shape: float = 1.0, power: float = 1.0) -> Array:
    """F = (1 − exp(−t^shape))^power, whose hazard can be a bathtub."""
    log_hazard = shape * np.log(t)
    hazard = np.exp(log_hazard)
    log_cdf = power * np.where(log_hazard < -40, log_hazard, _log_complement(-hazard))
    return np.where(hazard > 50, np.log(power) - hazard, _log_complement(log_cdf))


@rn.hookimpl
def renewal_families() -> list[rn.Family]:
    """Hand the families to renewal."""
    return [loglogistic, gompertz, birnbaum_saunders, exponentiated_weibull]
