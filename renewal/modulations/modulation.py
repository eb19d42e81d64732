"""The contract for a modulation."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from renewal import validation
from renewal.arrays import Floats, Values
from renewal.errors import InputError
from renewal.numerics.callback import Callback, describe
from renewal.numerics.logspace import log
from renewal.numerics.parameter import Parameter
from renewal.portable import Portable
from renewal.registry import registry


@dataclass(frozen=True, eq=False, repr=False)
class Modulation(Portable):
    """A positive function Z(t) of calendar time that multiplies the hazard. Make one with `renewal.modulation`.

    Calling it calls the function that it was made from.

    Attributes
    ----------
    name : str
    parameters : tuple of str
    """

    kind: ClassVar[str] = "modulation"
    name: str
    _influence: "Influence"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return self._influence.names

    def __call__(self, *args: object, **kwargs: object) -> Any:
        """Call the function that it was made from."""
        return self._influence.function.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<modulation {self.name}({', '.join(self.parameters)})>"


#: A modulation, or its registered name.
ModulationLike: TypeAlias = str | Modulation
#: From the `Histories`, which lie above this module, to starting values.
Starter: TypeAlias = Callable[[Any], Mapping[str, float]]


class EventTimes(Protocol):
    """What the built-in modulations read of the `Histories`, to find their starting values."""

    times: Floats
    start: Floats
    end: Floats

    @property
    def resolution(self) -> float:
        """The step to which the times were recorded."""


class Scan(NamedTuple):
    """A rough log-likelihood over rising values of a parameter that has many peaks, and all values at its `best`."""

    values: Floats
    loglik: Floats
    best: dict[str, float]


class Scanner(NamedTuple):
    """The name of a parameter that has many peaks, and a way to scan it.

    `scan` takes the `Histories`, and the events expected up to any times with no modulation; None is a steady rate.
    """

    name: str
    scan: Callable[[Any, Callable[[Floats], Floats] | None], Scan]


class Centring(NamedTuple):
    """Parameters that stay apart where time is counted from far away, as calendar years are.

    The modulation's own values are ``values + mixing @ (values − pivot)``. Z is divided by its geometric mean at
    the times `anchors`, if there are any.
    """

    pivot: Floats
    mixing: Floats
    anchors: Floats

    def own_values(self, values: Iterable[Values]) -> Floats:
        """Return the values that the modulation's function takes."""
        given = np.array(list(values), float)
        return given + self.mixing @ (given - self.pivot)


@dataclass(frozen=True, eq=False)
class Influence(Portable):
    """A modulation as the library uses it.

    Attributes
    ----------
    in_logs : bool
        Whether `function` returns log Z.
    breaks : array
        The times at which it jumps or bends.
    is_step : bool
        Whether it is constant between those.
    span : pair of float
        Where it is defined.
    held : pair of float
        Outside these times it keeps its value at the nearer one.
    centring : Centring, optional
    scanner : Scanner, optional
    """

    name: str
    parameters: tuple[Parameter, ...]
    function: Callback
    in_logs: bool = False
    start: Starter | None = None
    breaks: Floats = field(default_factory=lambda: np.empty(0))
    is_step: bool = False
    span: tuple[float, float] = (-np.inf, np.inf)
    held: tuple[float, float] | None = None
    centring: Centring | None = None
    scanner: Scanner | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(parameter.name for parameter in self.parameters)

    def log(self, t: Floats, values: Iterable[Values]) -> Floats:
        """Return log Z, which must be finite."""
        if self.centring is None:
            return self._own_log(t, values)
        given = list(values)
        return self._own_log(t, self.centring.own_values(given)) - self.level(given)

    def level(self, values: Iterable[Values]) -> float:
        """Return what the centring takes from log Z."""
        if self.centring is None or not self.centring.anchors.size:
            return 0.0
        return float(self._own_log(self.centring.anchors, self.centring.own_values(values)).mean())

    def _own_log(self, t: Floats, values: Iterable[Values]) -> Floats:
        named = dict(zip(self.names, map(float, values), strict=True))
        t = t if self.held is None else np.clip(t, *self.held)
        given, raised = self.function(named, np.ravel(t))
        result = given if self.in_logs else log(given)
        if not np.isfinite(result.sum()):
            for i in np.flatnonzero(~np.isfinite(result))[:1].tolist():
                value = np.exp(given[i]) if self.in_logs else given[i]
                problem = describe(raised[i]) if i in raised else f"is {value:g}"
                shown = validation.assignments(named)
                raise InputError(
                    f"A modulation must be positive and finite on the window, but {self.name}({shown}) {problem} "
                    f"at t = {np.ravel(t)[i]:.6g}."
                )
        return result.reshape(np.shape(t))

    def held_outside(self, start: float, end: float) -> "Influence":
        """Return the same, constant outside a window. A rounded time may lie half a step beyond where Z has a value."""
        return replace(self, held=(start, end), span=(-np.inf, np.inf), breaks=np.union1d(self.breaks, [start, end]))

    def require_cover(self, start: float, end: float) -> None:
        """Refuse a window in which it is not defined."""
        if start < self.span[0] or end > self.span[1]:
            raise InputError(
                f"The covariate series runs from {self.span[0]:g} to {self.span[1]:g}, so it does not cover the "
                f"window from {start:g} to {end:g}. Extend the series or shorten the window."
            )


def modulation_names() -> list[str]:
    """Return the names of the registered modulations."""
    return list(registry.entries("modulation"))


def as_modulation(given: ModulationLike) -> Modulation:
    """Resolve a modulation or its name."""
    if isinstance(given, Modulation):
        return given
    if callable(given):
        raise InputError("A function becomes a modulation through the decorator @renewal.modulation.")
    return registry.lookup("modulation", given)


def influence_of(given: ModulationLike) -> Influence:
    """Return what a modulation keeps from its users."""
    return as_modulation(given)._influence  # noqa: SLF001
