"""The contract for a modulation, and the decorator that meets it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, overload

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.numerics.callback import Callback, describe
from renewal.numerics.logspace import log
from renewal.numerics.parameter import Parameter
from renewal.portable import Portable
from renewal.registry import registry
from renewal.validation import choice, unknown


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
    _parameters: tuple[Parameter, ...]
    _function: Callback
    _in_logs: bool = False
    _start: Callable[[Any], Mapping[str, float]] | None = None
    #: Times at which it jumps or bends, whether it is constant between them, and where it is defined.
    _breaks: Floats = field(default_factory=lambda: np.empty(0))
    _is_step: bool = False
    _span: tuple[float, float] = (-np.inf, np.inf)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(parameter.name for parameter in self._parameters)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Call the function that it was made from."""
        return self._function.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<modulation {self.name}({', '.join(self.parameters)})>"

    def _log(self, t: Floats, values: Any) -> Floats:
        """Return log Z, which must be finite."""
        named = dict(zip(self.parameters, map(float, values), strict=True))
        given, raised = self._function(named, np.ravel(t))
        result = given if self._in_logs else log(given)
        if not np.isfinite(result.sum()):
            for i in np.flatnonzero(~np.isfinite(result))[:1].tolist():
                problem = (
                    describe(raised[i]) if i in raised else f"is {np.exp(given[i]) if self._in_logs else given[i]:g}"
                )
                shown = ", ".join(f"{name}={value:.6g}" for name, value in named.items())
                raise InputError(
                    f"A modulation must be positive and finite on the window, but {self.name}({shown}) {problem} "
                    f"at t = {np.ravel(t)[i]:.6g}."
                )
        return result.reshape(np.shape(t))

    def _require_cover(self, start: float, end: float) -> None:
        if start < self._span[0] or end > self._span[1]:
            raise InputError(
                f"The covariate series runs from {self._span[0]:g} to {self._span[1]:g}, so it does not cover the "
                f"window from {start:g} to {end:g}. Extend the series or shorten the window."
            )

    def _fitted_to(self, histories: Any, fixed: Mapping[str, float], centred: bool) -> list[Parameter]:
        """Return the parameters, with starts for these data and link scales on which a change of 1 matters."""
        start, end = histories.start.min(), histories.end.max()
        self._require_cover(start, end)
        starts = {
            **(self._start(histories) if self._start else {}),
            **{k: v for k, v in fixed.items() if k in self.parameters},
        }
        for name in starts.keys() - set(self.parameters):
            raise unknown(f"parameter of modulation {self.name!r}", name, self.parameters)
        parameters = [replace(p, start=p.check(starts.get(p.name, p.start), "The start of ")) for p in self._parameters]
        values = [p.start for p in parameters]
        self._log(np.append(np.linspace(start, end, 2001), histories.times), values)
        times = np.append(histories.times[:: histories.times.size // 2000 + 1], [start, end])
        here = self._log(times, values)
        for index, parameter in enumerate(parameters):
            for step in 10.0 ** np.arange(-18, 13, 2):
                moved = [
                    *values[:index],
                    parameter.unlink(parameter.link(parameter.start) + step),
                    *values[index + 1 :],
                ]
                change = self._log(times, moved) - here
                if (size := np.std(change) if centred else np.sqrt(np.mean(change**2))) > 1e-7 or (
                    step > 1e-3 and not parameter.is_real
                ):
                    unit = step / max(size, 1e-300)
                    parameters[index] = replace(parameter, unit=unit if parameter.is_real else min(unit, 1.0))
                    break
        return parameters


@overload
def modulation(function: Callable[..., Any], /, **options: Any) -> Modulation: ...
@overload
def modulation(**options: Any) -> Callable[[Callable[..., Any]], Modulation]: ...
def modulation(
    function: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    given: str = "value",
    bounds: Mapping[str, Any] | None = None,
    start: Mapping[str, float] | Callable[[Any], Mapping[str, float]] | None = None,
    breaks: Sequence[float] = (),
    register: bool = True,
    **unknown_options: Any,
) -> Any:
    """Make a modulation from a function of calendar time, and register it.

    Give it no amplitude: the baseline supplies that.

    Parameters
    ----------
    function : callable
        ``function(t, **parameters)``, written in any of the ways that `family` accepts.
    name, bounds, register
        As in `family`.
    given : {"value", "log"}
        Whether the function returns Z or its logarithm.
    start : dict or callable, optional
        Starting values, or a function that finds them from the `Histories`.
    breaks : list of float
        Times at which it jumps or has a kink. Declaring them saves the time of finding them.

    Returns
    -------
    Modulation

    Examples
    --------
    >>> import renewal as rn
    >>> @rn.modulation
    ... def settling(t, excess=1.0, rate=0.1):
    ...     return 1 + excess * np.exp(-rate * t)
    >>> settling
    <modulation settling(excess, rate)>
    """
    for option in unknown_options:
        raise unknown("option of modulation", option, ["name", "given", "bounds", "start", "breaks", "register"])
    if function is None:
        return partial(modulation, name=name, given=given, bounds=bounds, start=start, breaks=breaks, register=register)
    callback = Callback(function)
    name = callback.name(name)
    choice(given, "given", ("value", "log"))
    parameters = callback.parameters(f"modulation {name!r}", bounds or {}, {} if callable(start) else start or {})
    made = Modulation(
        name,
        parameters,
        callback,
        given == "log",
        start if callable(start) else None,
        np.unique(np.array(breaks, float)),
    )
    if register:
        registry.define(made)
    return made


def modulation_names() -> list[str]:
    """Return the names of the registered modulations."""
    return list(registry.entries("modulation"))


def as_modulation(given: Any) -> Modulation:
    """Resolve a modulation or its name."""
    if isinstance(given, Modulation):
        return given
    if callable(given):
        raise InputError("A function becomes a modulation through the decorator @renewal.modulation.")
    return registry.lookup("modulation", given)
