"""The `modulation` decorator."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, overload

import numpy as np

from renewal.modulations.modulation import Influence, Modulation, Starter
from renewal.numerics.callback import Bounds, Callback, UserFunction
from renewal.registry import registry
from renewal.validation import choice, unknown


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
    starter, start_values = (start, None) if callable(start) else (None, start)
    parameters = callback.parameters(f"modulation {name!r}", bounds or {}, start_values or {})
    break_times = np.unique(np.array(breaks, float))
    influence = Influence(name, parameters, callback, in_logs=given == "log", start=starter, breaks=break_times)
    made = Modulation(name, influence)
    if register:
        registry.define(made)
    return made
