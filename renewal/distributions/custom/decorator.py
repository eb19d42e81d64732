"""The `family` decorator."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast, overload

from renewal.distributions.custom.derived import Recipe
from renewal.distributions.family import Family
from renewal.errors import InputError
from renewal.numerics.callback import Bounds, Callback, UserFunction
from renewal.registry import registry
from renewal.validation import choice, unknown

# The optional functions, and how many arguments each takes before the parameters.
_EXTRAS = {"logpdf": 1, "ppf": 1, "mean": 0, "rvs": 2, "support": 0, "count_logpmf": 2, "count_logsf": 2}


@overload
def family(function: UserFunction, /, **options: Any) -> Family: ...
@overload
def family(**options: Any) -> Callable[[UserFunction], Family]: ...
def family(
    function: UserFunction | None = None,
    /,
    *,
    name: str | None = None,
    given: str = "sf",
    bounds: Mapping[str, Bounds] | None = None,
    start: Mapping[str, float] | None = None,
    register: bool = True,
    **extras: UserFunction | float | tuple[float, float] | None,
) -> Family | Callable[[UserFunction], Family]:
    """Make a gap family from its survival function, and register it.

    Write the function at scale 1; the library adds ``scale``. It may use NumPy, SciPy, `math` and ``if``,
    or be compiled by Numba. Whatever else a model needs is derived from it.

    Parameters
    ----------
    function : callable
        ``function(t, **shapes)``.
    name : str, optional
        By default the function's. It replaces an earlier family of yours, but never a built-in.
    given : {"sf", "logsf", "cumhazard"}
        What the function returns. The last two keep their digits in both tails.
    bounds : dict, optional
        For each parameter ``"positive"`` (the default), ``"real"`` or ``(lower, upper)``.
    start : dict, optional
        Starting values for fits; by default those of the signature.
    register : bool
        False in a plugin, which hands its families over in the `renewal_families` hook.
    **extras
        What you have in closed form.

        - ``logpdf(t, **shapes)`` and ``ppf(p, **shapes)``.
        - ``mean(**shapes)``, and ``support(**shapes)`` giving the shortest and longest gap; or constants.
        - ``rvs(rng, size, **shapes)``, with a `numpy.random.Generator` and an integer.
        - ``count_logpmf(k, t, **shapes)`` and ``count_logsf``: log P(N(t) = k) and log P(N(t) > k) for the
          ordinary process.

    Returns
    -------
    Family

    Examples
    --------
    >>> import renewal as rn
    >>> @rn.family
    ... def my_law(t, shape=1.0):
    ...     return 1 / (1 + t**shape)
    >>> round(rn.distribution("my_law", shape=2).mean(), 10)
    1.5707963268
    """
    if function is None:
        return partial(family, name=name, given=given, bounds=bounds, start=start, register=register, **extras)
    survival = Callback(function)
    name = survival.name(name)
    choice(given, "given", ("sf", "logsf", "cumhazard"))
    parameters = survival.parameters(f"family {name!r}", bounds or {}, start or {})
    shapes = tuple(parameter.name for parameter in parameters)
    if "scale" in shapes:
        raise InputError(f"Family {name!r} has a parameter 'scale'. Write it at scale 1: the library adds that.")
    callbacks = {}
    for option, value in extras.items():
        if option not in _EXTRAS:
            raise unknown("option of family", option, ["name", "given", "bounds", "start", "register", *_EXTRAS])
        if value is not None:
            is_constant = _EXTRAS[option] == 0 and not callable(value)
            given_function = (lambda value=value: value) if is_constant else value
            callbacks[option] = Callback(cast(UserFunction, given_function), _EXTRAS[option])
    made = Family(name, parameters, Recipe(name, shapes, survival, given, callbacks), function)
    if register:
        registry.define(made)
    return made
