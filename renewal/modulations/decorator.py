"""The `modulation` decorator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np

from renewal.errors import InputError
from renewal.modulations.modulation import Influence, Modulation, Starter
from renewal.numerics.callback import Bounds, Callback, UserFunction
from renewal.numerics.parameter import Parameter
from renewal.registry import registry
from renewal.validation import choice, scalar, unknown


@overload
def modulation(function: UserFunction, /, **options: Any) -> Modulation: ...
@overload
def modulation(**options: Any) -> Callable[[UserFunction], Modulation]: ...
def modulation(
    function: UserFunction | None = None,
    /,
    *,
    name: str | None = None,
    given: str = "value",
    bounds: Mapping[str, Bounds] | None = None,
    start: Mapping[str, float] | Starter | None = None,
    breaks: Sequence[float] = (),
    register: bool = True,
    periods: Mapping[str, float] | None = None,
    **unknown_options: object,
) -> Modulation | Callable[[UserFunction], Modulation]:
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
    periods : dict, optional
        For a phase, the change after which Z repeats itself, as in ``{"phase": 2 * np.pi}``. It must have no bounds.
        A forecast that allows for doubt then averages over one period.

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
    options: dict[str, Any] = {"name": name, "given": given, "bounds": bounds, "start": start, "breaks": breaks}
    options |= {"register": register, "periods": periods}
    for option in unknown_options:
        raise unknown("option of modulation", option, list(options))
    if function is None:
        return partial(modulation, **options)
    callback = Callback(function)
    name = callback.name(name)
    choice(given, "given", ("value", "log"))
    starter, start_values = (start, None) if callable(start) else (None, start)
    parameters = callback.parameters(f"modulation {name!r}", bounds or {}, start_values or {})
    parameters = _with_periods(parameters, periods or {})
    break_times = np.unique(np.array(breaks, float))
    influence = Influence(name, parameters, callback, in_logs=given == "log", start=starter, breaks=break_times)
    made = Modulation(name, influence)
    if register:
        registry.define(made)
    return made


def _with_periods(parameters: tuple[Parameter, ...], periods: Mapping[str, float]) -> tuple[Parameter, ...]:
    if not isinstance(periods, Mapping):
        raise InputError(f"periods must be a dict such as {{'phase': 2 * np.pi}}, not {periods!r}.")
    named = {parameter.name: parameter for parameter in parameters}
    for name, period in periods.items():
        choice(name, "parameter in periods", named)
        if not named[name].is_real:
            raise InputError(f"{name} has a period, so it can have no bounds; pass bounds={{{name!r}: 'real'}}.")
        named[name] = replace(named[name], period=scalar(period, f"The period of {name}", 0))
    return tuple(named.values())
