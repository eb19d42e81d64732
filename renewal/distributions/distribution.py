"""A gap distribution with all its parameters set, as users see it."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats, Seed, Shape
from renewal.distributions.custom.derived import NegativeGapsError, with_loc
from renewal.distributions.custom.scipy_objects import (
    ScipyObject,
    from_scipy_class,
    is_scipy_class,
    is_scipy_object,
    taken_apart,
)
from renewal.distributions.custom.scipy_stats import (
    ScipyDistribution,
    ScipyFamily,
    from_scipy,
    is_scipy_distribution,
    is_scipy_family,
    unfreeze,
)
from renewal.distributions.family import Family, definition_of, loc_of
from renewal.distributions.law import CANCELLING, NEGLIGIBLE, Law
from renewal.distributions.remaining import is_guessed, mean_remaining, remaining
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.numerics.logspace import exp, log
from renewal.registry import registry

#: A time this close to the dead time, relatively, is on it: scaling rounds both.
_ROUNDING = 5e-16
#: A tabulated law's `power` has few digits. This close to 1, its density is taken to start from a finite height.
ROUGHLY_FLAT = 1e-3


class Distribution:
    """A gap distribution, like a frozen one of `scipy.stats`. Make one with `renewal.distribution`.

    Attributes
    ----------
    family : Family
    params : mapping
        The shapes, then ``loc`` for a SciPy law that has one, then ``scale``.
    """

    #: As given, not as rounded through its share of the scale.
    _given_loc: float | None = None
    #: How a law that has no parameters of its own was made.
    _origin = ""

    def __init__(self, family: Family, shapes: tuple[float, ...], log_scale: float = 0.0) -> None:
        self.family = family
        self._shapes = shapes
        self._log_scale = log_scale
        self._scale = float(exp(log_scale))

    @property
    def params(self) -> Mapping[str, float]:
        params = dict(zip(self.family.shapes, self._shapes, strict=True))
        if share := loc_of(self.family):
            params["loc"] = self._given_loc or share * self._scale
        return MappingProxyType(params | {"scale": self._scale})

    @cached_property
    def _law(self) -> Law:
        return definition_of(self.family).law(*self._shapes)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_law"}

    def __repr__(self) -> str:
        values = validation.assignments(self.params)
        return self._origin or f"{self.family.name}({values})"

    def _apply(self, function: Callable[[Floats], Floats], t: ArrayLike, at_zero: float, at_inf: float) -> Elementwise:
        """Evaluate a function of log time at scale 1, with the given values at and beyond the ends."""
        t = validation.numbers(t, "t")
        inner = (t > 0) & (t < np.inf)
        out = np.where(t <= 0, at_zero, np.where(t > 0, at_inf, np.nan))
        out[inner] = function(np.log(t[inner]) - self._log_scale)
        return out[()]

    def logsf(self, t: ArrayLike) -> Elementwise:
        """Return log P(T > t)."""
        return self._apply(self._law.far.log_sf, t, 0.0, -np.inf)

    def logcdf(self, t: ArrayLike) -> Elementwise:
        """Return log P(T ≤ t)."""
        return self._apply(self._law.log_cdf, t, -np.inf, 0.0)

    def logpdf(self, t: ArrayLike) -> Elementwise:
        """Return the log density."""
        t = validation.numbers(t, "t")
        value = self._apply(lambda x: self._law.far.log_density(x) - x, t, -np.inf, -np.inf)
        shortest = self._law.dead_time * self._scale if self._law.dead_time else 0.0
        at_start = np.abs(t - shortest) <= _ROUNDING * shortest
        if at_start.any():
            value = np.where(at_start, _first_log_density(self._law.excess), value)[()]
        return value - self._log_scale

    def sf(self, t: ArrayLike) -> Elementwise:
        """Return the survival function, P(T > t)."""
        return np.exp(self.logsf(t))

    def cdf(self, t: ArrayLike) -> Elementwise:
        """Return P(T ≤ t)."""
        return np.exp(self.logcdf(t))

    def pdf(self, t: ArrayLike) -> Elementwise:
        """Return the density."""
        return exp(self.logpdf(t))

    def hazard(self, t: ArrayLike) -> Elementwise:
        """Return f(t) / S(t); NaN where no gap lasts until t."""
        t = validation.numbers(t, "t")
        log_sf = self.logsf(t)
        with np.errstate(invalid="ignore"):
            value = np.array(exp(self.logpdf(t) - log_sf))
        far = (log_sf < CANCELLING) & (log_sf > -np.inf)
        value[far] = exp(self._law.far.log_hazard(np.log(t[far]) - self._log_scale)) / t[far]
        return value[()]

    def ppf(self, p: ArrayLike) -> Elementwise:
        """Return the quantile at probability p."""
        with np.errstate(divide="ignore"):
            log_cumhazard = log(-np.log1p(-validation.probabilities(p, "p")))
        return exp(self._law.invert(log_cumhazard) + self._log_scale)[()]

    def isf(self, p: ArrayLike) -> Elementwise:
        """Return the time that a gap exceeds with probability p, accurately however small that is."""
        return exp(self._law.far.invert(log(-log(validation.probabilities(p, "p")))) + self._log_scale)[()]

    def remaining(self, age: float) -> "Distribution":
        """Return the distribution of T − age, given that T exceeds `age`: the rest of a used part's life."""
        lasted = validation.one_non_negative(age, "age")
        require_reached(self, np.array(lasted), "age")
        law = remaining(self._law.far, lasted / self._scale)
        if law is self._law.far:
            return self
        made = wrap(f"remaining {self.family.name}", law, self._log_scale)
        made._origin = f"{self!r}.remaining({lasted:.6g})"  # noqa: SLF001
        return made

    def mean_remaining(self, age: ArrayLike) -> Elementwise:
        """Return E[T − age | T > age], the mean residual life. It is inf if the mean is."""
        ages = validation.non_negative(age, "age")
        require_reached(self, ages, "age")
        return (self._scale * mean_remaining(self._law.far, ages.ravel() / self._scale)).reshape(ages.shape)[()]

    def mean(self) -> float:
        """Return the mean, which may be inf."""
        return float(exp(self._law.log_moment(1) + self._log_scale))

    def var(self) -> float:
        """Return the variance, which may be inf."""
        second = self._law.log_moment(2)
        if second == math.inf:
            return second
        return float(exp(second + 2 * self._log_scale) * -np.expm1(2 * self._law.log_moment(1) - second))

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def rvs(self, size: Shape | None = None, rng: Seed = None) -> Elementwise:
        """Draw gaps, given a seed or a `numpy.random.Generator`."""
        draws = self._law.sample(validation.generator(rng), validation.shape(size))
        return exp(draws + self._log_scale)[()]


def _first_log_density(law: Law) -> float:
    """Return the limit of the log density of T at 0."""
    if abs(law.power - 1) < ROUGHLY_FLAT:
        return law.log_density(np.array([NEGLIGIBLE]))[0] - NEGLIGIBLE
    return (1 - law.power) * np.inf


#: A family, its registered name, or one of SciPy's.
FamilyLike: TypeAlias = str | Family | ScipyFamily | type[ScipyObject]
#: A distribution of ours, or of SciPy's: a frozen one, or one of its newer objects.
DistributionLike: TypeAlias = Distribution | ScipyDistribution | ScipyObject


class Parts(NamedTuple):
    """A distribution as the library uses it: a law at scale 1, and a shift of log time."""

    law: Law
    log_scale: float


def parts_of(gap: Distribution) -> Parts:
    """Return what a distribution keeps from its users."""
    return Parts(gap._law, gap._log_scale)  # noqa: SLF001


def shapes_of(gap: Distribution) -> tuple[float, ...]:
    """Return the values of a distribution's shapes."""
    return gap._shapes  # noqa: SLF001


def rescaled(gap: Distribution, log_scale: float) -> Distribution:
    """Return the same law at another scale, `loc` and all. The two share it, as for a user's family it is costly."""
    made = Distribution(gap.family, shapes_of(gap), log_scale)
    made._law = parts_of(gap).law  # noqa: SLF001
    return made


def wrap(name: str, law: Law, log_scale: float = 0.0) -> Distribution:
    """Present a law that belongs to no family as a distribution."""
    return Distribution(Family(name, (), lambda: law), (), log_scale)


def require_reached(gap: Distribution, ages: Floats, name: str, labels: validation.Labels = None) -> None:
    """Refuse ages that no gap outlasts, and warn of those at which the law is a guess."""
    validation.refuse(gap.logsf(ages) == -np.inf, ages, name, f"must be one that a gap of {gap!r} can outlast", labels)
    law, log_scale = parts_of(gap)
    if ages.any() and law.is_unbounded:
        oldest = log(np.array([ages.max() / exp(log_scale) - law.dead_time]))
        if is_guessed(law, float(oldest[0])):
            warn(f"The {name} {ages.max():.6g} {beyond_reach(gap)}", AccuracyWarning)


def beyond_reach(gap: Distribution) -> str:
    """End a sentence about something for which `is_guessed`."""
    return (
        f"lies beyond where the survival function of {gap!r} can be computed, so its hazard was continued there. "
        "Give the family its logpdf, or write it as a cumulative hazard that does not overflow."
    )


def families() -> list[str]:
    """Return the names of the registered families: built in, from plugins, and your own."""
    return list(registry.entries("family"))


def as_family(family: FamilyLike) -> Family:
    """Resolve a family, its name, or a `scipy.stats` family."""
    if isinstance(family, Family):
        return family
    if is_scipy_family(family):
        return from_scipy(family)
    if is_scipy_class(family):
        return from_scipy_class(family)
    if not isinstance(family, str):
        raise InputError(
            f"family must be a name, a function decorated with @renewal.family or a scipy.stats family "
            f"without its parameters, not {family!r}."
        )
    return registry.lookup("family", family)


def as_distribution(gap: DistributionLike, name: str = "gap") -> Distribution:
    """Resolve a distribution of ours, or one of SciPy's."""
    if isinstance(gap, Distribution):
        return gap
    if is_scipy_distribution(gap):
        return distribution(gap.dist, **unfreeze(gap))
    if is_scipy_object(gap):
        family, params = taken_apart(gap)
        return distribution(family, **params)
    shown = "a fit. Its gaps' distribution is fit.process().gap" if hasattr(gap, "loglik") else repr(gap)
    raise InputError(f"{name} must be a distribution, such as distribution('weibull', shape=2), not {shown}.")


def distribution(family: FamilyLike | ScipyDistribution | ScipyObject, /, **params: float) -> Distribution:
    """Return a gap distribution.

    Parameters
    ----------
    family : str, Family or scipy.stats family
        See `families` for the names.
    **params : float
        The family's shapes, and ``scale`` (1 by default). A shape that is left out takes its starting
        value. A SciPy family also takes ``loc``, a dead time, and any shapes that SciPy allows.

    Examples
    --------
    >>> distribution("weibull", shape=2, scale=3)
    weibull(shape=2, scale=3)
    """
    if not params and (is_scipy_distribution(family) or is_scipy_object(family)):
        return as_distribution(family)
    scale = validation.scalar(params.pop("scale", 1.0), "scale", 0)
    resolved, loc = as_family(cast(FamilyLike, family)), None
    if "loc" in params and loc_of(resolved) is not None:
        loc = validation.scalar(params.pop("loc"), "loc")
        resolved = with_loc(resolved, loc / scale)
    for name in params.keys() - set(resolved.shapes):
        raise validation.unknown(f"parameter of {resolved.name}", name, [*resolved.shapes, "scale"])
    made = Distribution(resolved, _checked_shapes(resolved, params), math.log(scale))
    # As given, not as rounded through the logarithm of the scale.
    made._scale, made._given_loc = scale, loc  # noqa: SLF001
    return made


def _checked_shapes(family: Family, given: Mapping[str, float]) -> tuple[float, ...]:
    """Return the value of each shape.

    A `Parameter` has the open range that a fit searches. SciPy allows some shapes on its ends, or beyond them,
    so for its families such values stand if they make a law.
    """
    parameters, law = definition_of(family)
    values = [given.get(parameter.name, parameter.start) for parameter in parameters]
    try:
        return tuple(p.check(value, f"{family.name}'s ") for p, value in zip(parameters, values, strict=True))
    except InputError as out_of_range:
        if loc_of(family) is None:
            raise
        numbers = [validation.numbers(value, name) for name, value in zip(family.shapes, values, strict=True)]
        if any(number.ndim or np.isnan(number) for number in numbers):
            raise
        shapes = tuple(map(float, numbers))
        try:
            law(*shapes)
        except NegativeGapsError:
            raise
        except InputError:
            raise out_of_range from None
        return shapes
