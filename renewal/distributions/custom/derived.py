"""The law of a user's family: what the user gave, and the rest derived from the survival function."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from renewal import validation
from renewal.arrays import Bools, Floats, Shape
from renewal.distributions.custom.far_tail import FarTail, LogHazard, from_density
from renewal.distributions.custom.survey import Survey, Survival, after_dead_time, survey
from renewal.distributions.family import Family, definition_of
from renewal.distributions.law import FURTHEST, Law
from renewal.distributions.transforms import Shifted
from renewal.errors import InputError
from renewal.numerics.callback import Callback, describe
from renewal.numerics.curves import Curves
from renewal.numerics.logspace import exp, log, log_cdf_from_hazard
from renewal.numerics.quadrature import log_integral_up_to
from renewal.numerics.roots import invert_increasing

#: A `loc` that cancels the lower end of the support to within this share was meant to cancel it exactly.
_ROUNDING = 1e-15

#: Beyond this log cumulative hazard, a hazard is not taken from the density.
_WORN = 3.0
#: Below this log probability, 1 − S has lost digits that an integral of the density keeps.
_EARLY = -8
#: Beyond this log cumulative hazard, the probability that a user's `ppf` would be given rounds towards 1.
_LAST_QUANTILE = 2
#: Beyond the table, the error of y is taken to be this share of the way that it has been continued.
_DOUBT = 0.1


class NegativeGapsError(InputError):
    """A law is sound, but has mass below 0."""


@dataclass(frozen=True)
class Recipe:
    """A user's functions. Calling it with values of the shapes gives their law.

    Attributes
    ----------
    given : {"sf", "logsf", "cumhazard"}
        What `survival` returns.
    extras : dict
        The optional functions, under the names of the options of `renewal.family`.
    loc : float
        Added to every gap. The functions know nothing of it, so it costs them no digits.
    """

    name: str
    shapes: tuple[str, ...]
    survival: Callback
    given: str = "sf"
    extras: Mapping[str, Callback] = field(default_factory=dict)
    trusted: bool = False
    loc: float = 0.0

    def __call__(self, *values: float) -> Law:
        member = Member(self, dict(zip(self.shapes, values, strict=True)))
        lower, upper = member.call("support") if "support" in self.extras else (0.0, math.inf)
        if not lower < upper:
            raise InputError(
                f"The support of {member.label} runs from {lower:g} to {upper:g}, so there is no such law. "
                "Check its parameters."
            )
        if not self._moved(lower) >= 0:
            raise NegativeGapsError(
                f"Gaps are positive, but the support of {member.label} runs from {lower + self.loc:g} to "
                f"{upper + self.loc:g} (at scale 1). Truncate it at 0, or move it right."
            )

        def function(time: Floats) -> tuple[Floats, dict[int, Exception]]:
            value, raised = self.survival(member.values, time)
            return (-value if self.given == "cumhazard" else value), raised

        survival = Survival(function, self.given != "sf", member.label, float(lower), float(upper), self.trusted)
        law = Derived(member, survey(survival))
        dead_time = self._moved(law.offset)
        return _DerivedWithDeadTime(law, dead_time) if dead_time else law

    def shortest_gap(self, *values: float) -> float:
        """Return where the declared support starts, which for some shapes is below 0 or NaN."""
        member = Member(self, dict(zip(self.shapes, values, strict=True)))
        return self._moved(member.call("support")[0] if member.has("support") else 0.0)

    def _moved(self, time: float) -> float:
        return 0.0 if abs(time + self.loc) <= _ROUNDING * abs(self.loc) else time + self.loc


def with_loc(family: Family, loc: float) -> Family:
    """Return a family of SciPy's with another `loc`, at scale 1."""
    recipe = definition_of(family).law
    assert isinstance(recipe, Recipe)
    return replace(family, _law=replace(recipe, loc=loc), _loc=loc)


@dataclass(frozen=True)
class Member:
    """A recipe with values for its shapes."""

    recipe: Recipe
    values: Mapping[str, float]

    @property
    def label(self) -> str:
        shapes = validation.assignments(self.values)
        return f"family {self.recipe.name!r}" + (f" with {shapes}" if shapes else "")

    def has(self, option: str) -> bool:
        return option in self.recipe.extras

    def call(self, option: str, *leading: object) -> Any:
        """Call an optional function once."""
        try:
            return self.recipe.extras[option].bind(self.values)(*leading)
        except Exception as error:
            raise InputError(f"The {option} of {self.label} {describe(error)}.") from None

    def map(self, option: str, *arrays: Floats, excused: bool | Bools = False) -> Floats:
        """Call an optional function on arrays. NaN is an error, unless `excused` at that point."""
        values, raised = self.recipe.extras[option](self.values, *(np.ravel(array) for array in arrays))
        for i in np.flatnonzero(np.isnan(values) & ~np.ravel(excused))[:1]:
            problem = describe(raised[int(i)]) if int(i) in raised else "returns NaN"
            point = ", ".join(f"{np.ravel(array)[i]:.6g}" for array in arrays)
            raise InputError(f"The {option} of {self.label} {problem} at {point} (at scale 1).")
        return values.reshape(np.shape(arrays[0]))

    def closed_counts(self, counts: Floats, x: Floats, tail: bool) -> tuple[Floats, Floats] | None:
        option = "count_logsf" if tail else "count_logpmf"
        if not self.has(option):
            return None
        value = self.map(option, counts - tail, exp(x))
        return value, 1e-14 * (1 + np.abs(value))


@dataclass(frozen=True)
class Derived(Law):
    """The law of the time after the start of the support, `offset`, from a table of its log cumulative hazard."""

    member: Member
    surveyed: Survey

    @property
    def table(self) -> Curves:
        return self.surveyed.table

    @property
    def offset(self) -> float:
        return self.surveyed.dead_time

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        return self.surveyed.at(x)

    @cached_property
    def far(self) -> Law:
        return _DerivedFarOut(self.member, self.surveyed) if self.is_unbounded else self

    def log_cumhazard(self, x: Floats) -> Floats:
        return self._at(x)[0]

    def log_sf(self, x: Floats) -> Floats:
        return -exp(self.log_cumhazard(x))

    def rough_log_cdf(self, x: Floats) -> Floats:
        return log_cdf_from_hazard(self.log_cumhazard(x))

    def log_cdf(self, x: Floats) -> Floats:
        value = self.rough_log_cdf(x)
        if self.member.has("logpdf") and self.member.recipe.given == "sf":
            early = value < _EARLY
            value[early] = log_integral_up_to(self.log_density, np.asarray(x)[early])
        return value

    def log_density(self, x: Floats) -> Floats:
        if not self.member.has("logpdf"):
            return self._from_table(x)
        known = self.offset + exp([self.table.left[0], self.reach])

        def given(time: Floats, excess: Floats) -> Floats:
            return np.log(excess) + self.member.map("logpdf", time, excused=(time <= known[0]) | (time > known[1]))

        value = after_dead_time(given, self.offset, np.clip(x, -FURTHEST, FURTHEST).ravel()).reshape(np.shape(x))
        lost = ~(value < np.inf) | (np.abs(x) > FURTHEST)
        value[lost] = self._from_table(np.asarray(x)[lost])
        return value

    def log_hazard(self, x: Floats) -> Floats:
        # In the far tail the table is continued, so only its own slope goes with it.
        y, slope = self._at(x)
        value = np.array(y + log(slope))
        if self.member.has("logpdf") and (near := (y < _WORN) & (x < self.reach)).any():
            value[near] = self.log_density(x[near]) + exp(y[near])
        return np.where(self.is_unbounded | (x <= self.reach), value, -np.inf)

    def _from_table(self, x: Floats) -> Floats:
        y, slope = self._at(x)
        return y + log(slope) - exp(y)

    def survival_error(self, x: Floats) -> Floats:
        (known, _, _), error = self.table.at(np.clip(x, self.table.left[0], self.reach))
        y = self.log_cumhazard(x)
        return exp(y) * (error + _DOUBT * np.abs(y - known))

    def uncertainty(self, x: Floats) -> Floats:
        if self.member.has("logpdf"):
            return super().uncertainty(x)
        inside = np.clip(x, self.table.left[0], self.reach)
        (y, slope, _), error = self.table.at(inside)
        panel = np.maximum(np.searchsorted(self.table.left, inside) - 1, 0)
        rise = np.maximum(slope * (self.table.right - self.table.left)[panel], 1e-3)
        return np.minimum(error * (1 + exp(y) + 4 / rise) + _DOUBT * np.abs(self.log_cumhazard(x) - y), 1)

    def invert(self, log_cumhazard: Floats) -> Floats:
        x = np.array(super().invert(log_cumhazard))
        if self.surveyed.bounded:
            x = np.array(np.minimum(x, self.reach + 1e-12))
        if self.member.has("ppf"):
            exact = log_cumhazard < _LAST_QUANTILE
            quantile = self.member.map("ppf", -np.expm1(-exp(np.asarray(log_cumhazard)[exact])))
            x[exact] = log(quantile - self.offset)
        return x

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        if not self.member.has("rvs"):
            return super().sample(rng, size)
        count = int(np.prod(size))
        draws = np.asarray(self.member.call("rvs", rng, count), float)
        if draws.shape != (count,) or not np.all(draws >= 0):
            raise InputError(f"The rvs of {self.member.label} must return {count} gaps, none negative or NaN.")
        return log(draws - self.offset).reshape(size)

    def log_moment(self, order: int) -> float:
        if order == 1 and self.member.has("mean"):
            mean = float(self.member.call("mean"))
            if not mean > self.offset:
                raise InputError(f"The mean of {self.member.label} is {mean:g}, which no such law can have.")
            return math.log(mean - self.offset)
        return super().log_moment(order)

    def closed_counts(self, counts: Floats, x: Floats, tail: bool) -> tuple[Floats, Floats] | None:
        return self.member.closed_counts(counts, x, tail)

    @property
    def breaks(self) -> Floats:
        return np.append(self.table.left, self.reach)

    @property
    def reach(self) -> float:
        return float(self.table.right[-1])

    @property
    def end(self) -> float:
        return math.log(self.surveyed.upper - self.offset)

    @property
    def is_unbounded(self) -> bool:
        return not self.surveyed.bounded


class _DerivedFarOut(Derived):
    """The same, with the user's own functions beyond the table."""

    @cached_property
    def _tail(self) -> FarTail | None:
        survival, end = self.surveyed.survival, self.table.right[-1:]
        candidates: list[LogHazard] = []
        if survival.in_logs:
            candidates.append(lambda x: survival.log_hazard(self.offset + exp(x), strict=False))
        if self.member.has("logpdf"):
            candidates.append(from_density(lambda x: x + self.member.map("logpdf", self.offset + exp(x), excused=True)))
        return FarTail.of(candidates, float(end[0]), float(self.surveyed.at(end)[0][0]))

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        y, slope = map(np.array, self.surveyed.at(x))
        if np.any(beyond := (x > self.table.right[-1]) & (x < np.inf)) and self._tail:
            y[beyond], slope[beyond] = self._tail.at(np.asarray(x)[beyond])
        return y, slope

    @property
    def far(self) -> Law:
        return self

    @property
    def known_until(self) -> float:
        return self._tail.reach if self._tail else self.reach

    def invert(self, log_cumhazard: Floats) -> Floats:
        x = super().invert(log_cumhazard)
        if np.any(beyond := (x > self.reach) & (x < np.inf)):
            x[beyond] = invert_increasing(self._at, np.asarray(log_cumhazard)[beyond])
        return x

    def survival_error(self, x: Floats) -> Floats:
        error = super().survival_error(x)
        return np.where((x > self.reach) & (x < self.known_until), 0, error) if np.any(x > self.reach) else error

    def uncertainty(self, x: Floats) -> Floats:
        return super().uncertainty(np.where(x < self.known_until, np.minimum(x, self.reach), x))


class _DerivedWithDeadTime(Shifted):
    """The user's closed form is for the whole gap, dead time included."""

    def closed_counts(self, counts: Floats, x: Floats, tail: bool) -> tuple[Floats, Floats] | None:
        return self.base.closed_counts(counts, x, tail)
