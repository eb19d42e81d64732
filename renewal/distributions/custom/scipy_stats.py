"""Families from `scipy.stats`. What is peculiar to its newer distribution objects is in `scipy_objects.py`."""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol, TypeGuard

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.custom.derived import Recipe
from renewal.distributions.custom.scipy_tails import Formulas, OfTime, quietly
from renewal.distributions.family import Family
from renewal.errors import InputError
from renewal.numerics.callback import Callback, inside
from renewal.numerics.logspace import log
from renewal.numerics.parameter import Parameter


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


def from_scipy(source: ScipyFamily) -> Family:
    """Wrap a continuous SciPy family."""
    if not hasattr(source, "logpdf"):
        raise InputError(f"scipy.stats.{source.name} is discrete, but a family must be continuous.")
    return family_from(source.name, _ranges(source), partial(_formulas, source))


def family_from(name: str, ranges: Mapping[str, tuple[float, float]], formulas: Callable[..., Formulas]) -> Family:
    """Make a family from the range of each shape, and a function from the shapes to SciPy's formulas."""

    def logsf(time: Floats, /, **shapes: float) -> Floats:
        with quietly():
            return formulas(**shapes).log_survival(np.asarray(time))

    def logpdf(time: Floats, /, **shapes: float) -> Floats:
        with quietly():
            return formulas(**shapes).logpdf(time)

    def support(**shapes: float) -> tuple[float, float]:
        with quietly():
            law = formulas(**shapes)
        return law.lower, law.upper

    starts = {shape: inside(*bounds) for shape, bounds in ranges.items()}
    if np.isnan(support(**starts)[0]):  # Such as the two ends of a range, which must differ.
        starts = {shape: start + index for index, (shape, start) in enumerate(starts.items())}
    parameters = tuple(Parameter(shape, starts[shape], *bounds) for shape, bounds in ranges.items())
    extras = {"logpdf": Callback(logpdf), "support": Callback(support, 0)}
    return Family(name, parameters, Recipe(name, tuple(ranges), Callback(logsf), "logsf", extras, True), _loc=0.0)


def _formulas(source: ScipyFamily, /, **shapes: float) -> Formulas:
    def in_logs(method: str) -> OfTime:
        if _overrides(source, f"_log{method}"):
            return partial(getattr(source, f"log{method}"), **shapes)
        # SciPy's stand-in solves for the median on every call.
        return lambda time: log(getattr(source, method)(time, **shapes))

    lower, upper = source.support(**shapes)
    logcdf = in_logs("cdf") if _overrides(source, "_cdf") else None
    logsf = in_logs("sf") if _overrides(source, "_sf") or _overrides(source, "_logsf") else None
    return Formulas(float(lower), float(upper), in_logs("pdf"), logcdf, logsf)


def _overrides(source: ScipyFamily, method: str) -> bool:
    return getattr(type(source), method) is not getattr(sys.modules["scipy.stats"].rv_continuous, method)


def _shape_names(source: ScipyFamily) -> list[str]:
    return (source.shapes or "").replace(",", " ").split()


def _ranges(source: ScipyFamily) -> dict[str, tuple[float, float]]:
    # SciPy states its shapes' ranges only privately, and a user's subclass not at all.
    # Before 1.15 it has only `domain`, whose open ends lie one floating-point number inside.
    stated = {
        info.name: getattr(info, "endpoints", None) or np.round(info.domain, 12)
        for info in getattr(source, "_shape_info", list)()
    }
    ranges = {name: stated.get(name, (0, np.inf)) for name in _shape_names(source)}
    return {name: (float(lower), float(upper)) for name, (lower, upper) in ranges.items()}
