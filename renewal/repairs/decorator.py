"""The `repair` decorator."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, overload

from renewal.numerics.callback import Bounds, Callback, UserFunction
from renewal.registry import registry
from renewal.repairs.rule import Repair, Rule
from renewal.validation import unknown


@overload
def repair(function: UserFunction, /, **options: Any) -> Repair: ...
@overload
def repair(**options: Any) -> Callable[[UserFunction], Repair]: ...
def repair(
    function: UserFunction | None = None,
    /,
    *,
    name: str | None = None,
    bounds: Mapping[str, Bounds] | None = None,
    start: Mapping[str, float] | None = None,
    register: bool = True,
    **unknown_options: object,
) -> Repair | Callable[[UserFunction], Repair]:
    """Make a repair rule from a function that gives the virtual age after a repair, and register it.

    Parameters
    ----------
    function : callable
        ``function(age, gap, **parameters)``, where `age` is the virtual age at which the gap began. Both are in the
        data's unit of time. It may be written for arrays or for numbers.
    name, bounds, start, register
        As in `family`. A fit tries each parameter over all its range, which by default is every positive number.

    Returns
    -------
    Repair

    Examples
    --------
    >>> import numpy as np
    >>> import renewal as rn
    >>> @rn.repair
    ... def overhaul(age, gap, limit=100.0):
    ...     return np.minimum(age + gap, limit)
    >>> overhaul
    <repair overhaul(limit)>
    """
    for option in unknown_options:
        raise unknown("option of repair", option, ["name", "bounds", "start", "register"])
    if function is None:
        return partial(repair, name=name, bounds=bounds, start=start, register=register)
    callback = Callback(function, leading=2)
    name = callback.name(name)
    parameters = callback.parameters(f"repair rule {name!r}", bounds or {}, start or {})
    rule = Rule(name, parameters, callback)
    if 0 in rule.special_values.values() and parameters[0].lower == 0:
        rule = replace(rule, parameters=(replace(parameters[0], may_be_zero=True),))
    made = Repair(name, rule)
    if register:
        registry.define(made)
    return made
