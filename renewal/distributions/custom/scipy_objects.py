"""The distribution objects of SciPy 1.15 and later, such as ``stats.Uniform(a=1, b=2)``, and their classes.

An object of a plain class, perhaps shifted and scaled, keeps its parameters. Any other, such as a truncated
law or a mixture, becomes a family of its own with nothing but a scale.
"""

import io
import pickle
import sys
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Protocol, TypeGuard

import cloudpickle
import numpy as np
from scipy import special

from renewal.arrays import Floats
from renewal.distributions.custom.scipy_stats import family_from
from renewal.distributions.custom.scipy_tails import Formulas, OfTime, quietly
from renewal.distributions.family import Family
from renewal.errors import InputError
from renewal.numerics.logspace import log, log1mexp

#: The library's own parameters, whose names a shape cannot have.
_RESERVED = {"loc", "scale"}
#: A name tells a mixture from any other only if it shows every weight in full.
_IN_FULL: dict[str, Any] = {"precision": 17, "threshold": sys.maxsize}


class ScipyObject(Protocol):
    """A distribution object of `scipy.stats`, such as ``scipy.stats.exp(scipy.stats.Normal())``."""

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value."""

    def ccdf(self, x: Floats, /) -> Floats:
        """Return the survival function."""


def _derives(kind: type, *names: str) -> bool:
    """Tell whether a class derives from one of SciPy's, by name: they are private, and missing before 1.15."""
    return any(base.__name__ in names and base.__module__.startswith("scipy.stats") for base in kind.__mro__)


def is_scipy_class(candidate: object) -> TypeGuard[type[ScipyObject]]:
    """Recognise the class of a distribution object."""
    names = ("ContinuousDistribution", "DiscreteDistribution", "Mixture")
    return isinstance(candidate, type) and _derives(candidate, *names)


def is_scipy_object(candidate: object) -> TypeGuard[ScipyObject]:
    """Recognise a distribution object."""
    return is_scipy_class(type(candidate))


def is_discrete_object(candidate: object) -> bool:
    """Recognise a discrete distribution object. Having a `pmf` does not tell, as the continuous ones have it too."""
    return _derives(type(candidate), "DiscreteDistribution")


def from_scipy_class(kind: type[ScipyObject], names: tuple[str, ...] | None = None) -> Family:
    """Wrap a class, with the parameters of those names; by default the first set that it takes."""
    if _derives(kind, "DiscreteDistribution"):
        raise InputError("This SciPy class is discrete, but a family must be continuous.")
    if _derives(kind, "TransformedDistribution", "Mixture"):
        raise InputError(f"{kind.__name__} is not a family. Make a distribution with it, and pass that one's family.")
    choices = _parameter_sets(kind)
    ranges = next(ranges for ranges in choices if names is None or set(ranges) == set(names))
    for name in _RESERVED & ranges.keys():
        raise InputError(f"This SciPy class has a parameter {name!r}. Write it without: the library adds that.")
    return family_from(_class_name(kind, ranges), ranges, partial(_class_formulas, kind))


def taken_apart(law: ScipyObject) -> tuple[Family, dict[str, float]]:
    """Return the family of a distribution object, and its parameters in that family."""
    if is_discrete_object(law):
        raise InputError(f"{_name(law)} is discrete, but a continuous distribution is needed here.")
    if np.ndim(law.support()[0]):
        raise InputError(f"{_name(law)} has arrays for parameters. Give each parameter a single number.")
    inner: Any = law
    placement = {}
    if _derives(type(law), "ShiftedScaledDistribution") and hasattr(law, "_dist") and inner.scale > 0:
        placement = {"loc": float(inner.loc), "scale": float(inner.scale)}
        inner = inner._dist  # noqa: SLF001
    names = tuple(getattr(inner, "_original_parameters", ()))
    is_plain = not _derives(type(inner), "TransformedDistribution", "Mixture") and not _RESERVED & set(names)
    if is_plain and any(set(ranges) == set(names) for ranges in _parameter_sets(type(inner))):
        return from_scipy_class(type(inner), names), {name: getattr(inner, name) for name in names} | placement
    return family_from(_name(inner), {}, _Whole(inner)), placement


class _Whole:
    """A distribution object that is kept as it is. Calling it gives its formulas."""

    def __init__(self, law: ScipyObject) -> None:
        with quietly():
            self.law, self.formulas = law, _formulas(law)

    def __call__(self) -> Formulas:
        return self.formulas

    def __reduce__(self) -> tuple[object, ...]:
        stream = io.BytesIO()
        _Pickler(stream).dump(self.law)
        return _unpickled, (stream.getvalue(),)


class _Pickler(cloudpickle.Pickler):
    """Plain pickling calls ``Normal.__new__`` with no arguments, which turns any normal into the standard one."""

    def reducer_override(self, value: object) -> object:
        if is_scipy_object(value):
            return _blank, (type(value),), vars(value)
        return super().reducer_override(value)


def _blank(kind: type) -> object:
    return object.__new__(kind)


def _unpickled(payload: bytes) -> _Whole:
    return _Whole(pickle.loads(payload))


def _name(law: ScipyObject) -> str:
    with np.printoptions(**_IN_FULL):
        text = " ".join(str(law).split())
    return text.replace("( [ ", "([").replace(", ]", "]").replace(", )", ")")


def _class_name(kind: Callable[..., ScipyObject], ranges: dict[str, tuple[float, float]]) -> str:
    """Read the name off an object, since `make_distribution` gives all its classes the same one."""
    with quietly():
        return _name(kind(**dict.fromkeys(ranges, 1.0))).partition("(")[0]


def _parameter_sets(kind: type) -> list[dict[str, tuple[float, float]]]:
    """Return each set of parameters that a class takes, with their ranges, which SciPy states only privately."""
    sets = [choice.parameters for choice in getattr(kind, "_parameterizations", ())]
    return [{name: _range(*p.domain.endpoints) for name, p in parameters.items()} for parameters in sets] or [{}]


def _range(lower: object, upper: object) -> tuple[float, float]:
    """Leave open an end that depends on another parameter. SciPy refuses the values beyond it."""
    return float(lower) if isinstance(lower, Real) else -np.inf, float(upper) if isinstance(upper, Real) else np.inf


def _class_formulas(kind: Callable[..., ScipyObject], /, **shapes: float) -> Formulas:
    return _formulas(kind(**shapes))


def _formulas(law: Any) -> Formulas:
    lower, upper = map(float, law.support())
    if _derives(type(law), "Mixture"):
        logsf = partial(_mixed, [_formulas(part) for part in law.components], log(law.weights))
        return Formulas(lower, upper, law.logpdf, lambda time: log1mexp(logsf(time)), logsf)
    if _has_order_statistic(law):  # SciPy gets both its tails from one of the parent's, which loses the other.
        return Formulas(lower, upper, law.logpdf, None, None)
    return Formulas(lower, upper, law.logpdf, _tail(law, "cdf"), _tail(law, "ccdf"))


def _has_order_statistic(law: object) -> bool:
    inner = getattr(law, "_dist", None)
    return _derives(type(law), "OrderStatisticDistribution") or (inner is not None and _has_order_statistic(inner))


def _tail(law: Any, method: str) -> OfTime | None:
    """Return the logarithm of a tail, if SciPy has a formula for it. Its quadrature is too rough to tabulate."""
    in_logs = partial(getattr(law, f"log{method}"), method="formula")
    plain = partial(getattr(law, method), method="formula")
    for formula in (in_logs, lambda time: log(plain(time))):
        try:
            formula(np.ones(2))
        except NotImplementedError:
            continue
        return formula
    return None


def _mixed(parts: list[Formulas], log_weights: Floats, time: Floats) -> Floats:
    """Return the log survival of a mixture, adding up whichever tails are the smaller."""
    log_sf = np.empty((len(parts), time.size))
    for row, part in zip(log_sf, parts, strict=True):
        within = (time.ravel() > part.lower) & (time.ravel() < part.upper)
        row[:] = np.where(time.ravel() <= part.lower, 0, -np.inf)
        row[within] = part.log_survival(time.ravel()[within])
    after = special.logsumexp(log_sf + log_weights[:, None], axis=0)
    before = special.logsumexp(log1mexp(log_sf) + log_weights[:, None], axis=0)
    return np.where(before < after, log1mexp(before), after).reshape(time.shape)
