"""Families from `scipy.stats`."""

import sys
import warnings
from typing import Protocol, TypeGuard

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.custom.derived import Recipe
from renewal.distributions.family import Family
from renewal.errors import InputError
from renewal.numerics.callback import Callback, inside
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.numerics.parameter import Parameter
from renewal.numerics.quadrature import log_integral_from, log_integral_up_to


class ScipyFamily(Protocol):
    """A family of `scipy.stats`, such as ``scipy.stats.invgauss``."""

    name: str
    shapes: str | None

    def support(self, *args: float, **kwds: float) -> tuple[float, float]:
        """Return the least and the greatest value."""


class ScipyDistribution(Protocol):
    """A frozen distribution of `scipy.stats`, such as ``scipy.stats.invgauss(0.5)``."""

    dist: ScipyFamily
    args: tuple[float, ...]
    kwds: dict[str, float]


def is_scipy_distribution(candidate: object) -> TypeGuard[ScipyDistribution]:
    """Recognise a frozen SciPy distribution."""
    return is_scipy_family(getattr(candidate, "dist", None))


def is_scipy_family(candidate: object) -> TypeGuard[ScipyFamily]:
    """Recognise a SciPy family without importing `scipy.stats`, which is slow."""
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(candidate, stats.rv_continuous | stats.rv_discrete)


def unfreeze(frozen: ScipyDistribution) -> dict[str, float]:
    """Return the parameters of a frozen SciPy distribution, by name."""
    return dict(zip([*_shape_names(frozen.dist), "loc", "scale"], frozen.args, strict=False)) | frozen.kwds


def from_scipy(source: ScipyFamily, loc: float = 0.0) -> Family:
    """Wrap a continuous SciPy family, moved right by `loc` at scale 1."""
    if not hasattr(source, "logpdf"):
        raise InputError(f"scipy.stats.{source.name} is discrete, but a family must be continuous.")

    def quietly(method: str, argument: Floats, shapes: dict[str, float]) -> Floats:
        with warnings.catch_warnings():  # SciPy complains in the far tails, which are checked elsewhere.
            warnings.simplefilter("ignore")
            if not _overrides(source, f"_{method}"):  # SciPy's stand-in solves for the median on every call.
                return log(getattr(source, method.removeprefix("log"))(argument, loc=loc, **shapes))
            return getattr(source, method)(argument, loc=loc, **shapes)

    def integrated(time: Floats, shapes: dict[str, float]) -> Floats:
        """Integrate the density, where SciPy would do so slowly, or subtract from 1 and lose the tail."""
        lower, upper = source.support(loc=loc, **shapes)

        def density(x: Floats) -> Floats:
            value = x + quietly("logpdf", lower + exp(np.clip(x, -700, 700)), shapes)
            return np.where((value < np.inf) & (np.abs(x) < 700), value, -np.inf)

        x, breaks = np.clip(log(time - lower), -700, 700), log([min(upper - lower, 1e300)])
        before, after = log_integral_up_to(density, x, breaks, -700), log_integral_from(density, x, breaks, -700)
        return np.where(before < after, log1mexp(np.where(before < -700, -np.inf, before)), after)

    has_sf = _overrides(source, "_sf") or _overrides(source, "_logsf")

    def logsf(time: Floats, **shapes: float) -> Floats:
        time = np.asarray(time)
        if not _overrides(source, "_cdf") or (source.support(**shapes)[1] == np.inf and not has_sf):
            return integrated(time, shapes)
        value = np.array(quietly("logsf", time, shapes))
        early = value > -0.5
        value[early] = log1mexp(quietly("logcdf", time[early], shapes))
        return value

    extras = {
        "logpdf": Callback(lambda time, **shapes: quietly("logpdf", time, shapes)),
        "support": Callback(lambda **shapes: source.support(loc=loc, **shapes), 0),
    }
    parameters = _parameters(source)
    names = tuple(parameter.name for parameter in parameters)
    return Family(source.name, parameters, Recipe(source.name, names, Callback(logsf), "logsf", extras, True))


def _overrides(source: ScipyFamily, method: str) -> bool:
    return getattr(type(source), method) is not getattr(sys.modules["scipy.stats"].rv_continuous, method)


def _shape_names(source: ScipyFamily) -> list[str]:
    return (source.shapes or "").replace(",", " ").split()


def _parameters(source: ScipyFamily) -> tuple[Parameter, ...]:
    # SciPy states its shapes' ranges only privately, and a user's subclass not at all.
    # Before 1.15 it has only `domain`, whose open ends lie one floating-point number inside.
    ranges = {
        info.name: getattr(info, "endpoints", None) or np.round(info.domain, 12)
        for info in getattr(source, "_shape_info", list)()
    }
    bounds = [tuple(map(float, ranges.get(name, (0, np.inf)))) for name in _shape_names(source)]
    starts = [inside(*pair) for pair in bounds]
    if starts and np.isnan(source.support(*starts)[0]):  # Such as the two ends of a range, which must differ.
        starts = [start + index for index, start in enumerate(starts)]
    return tuple(Parameter(n, s, b[0], b[1]) for n, s, b in zip(_shape_names(source), starts, bounds, strict=True))
