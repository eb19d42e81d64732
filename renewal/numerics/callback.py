"""Calling a user's function on arrays, however it is written."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.numerics.parameter import Parameter
from renewal.validation import scalar, unknown

#: A function that a user wrote, whose arguments the library reads off its signature.
UserFunction: TypeAlias = Callable[..., Any]
#: "positive", "real", or a lower and an upper bound.
Bounds: TypeAlias = str | tuple[float, float]

_BOUNDS = {"positive": (0.0, np.inf), "real": (-np.inf, np.inf)}


def python_function(function: UserFunction) -> UserFunction:
    """Return the Python source function behind a Numba `jit`, `vectorize` or `cfunc`."""
    function = getattr(function, "_dispatcher", function)
    for attribute in ("py_func", "_pyfunc", "pyfunc"):
        function = getattr(function, attribute, function)
    return function


class Callback:
    """A function of `leading` arguments and then named parameters: vectorised, scalar-only or compiled."""

    def __init__(self, function: UserFunction, leading: int = 1) -> None:
        if not callable(function):
            raise InputError(f"Expected a function, not {function!r}.")
        self.function = function
        self.scalar_only = False
        try:
            arguments = list(inspect.signature(python_function(function)).parameters.values())
        except ValueError:  # A ufunc has no signature, and no parameters.
            arguments = []
        self.named = [a for a in arguments[leading:] if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
        self.takes_rest = any(a.kind == a.VAR_KEYWORD for a in arguments)

    def name(self, given: str | None) -> str:
        """Return the name to register under: the one given, or the function's own."""
        name = given or getattr(python_function(self.function), "__name__", "<lambda>")
        if name == "<lambda>":
            raise InputError("This function has no name; pass one, as in name='my_law'.")
        return name

    def bind(self, values: Mapping[str, float]) -> UserFunction:
        """Return the function of the leading arguments alone."""
        rest = dict(values)
        # By position where possible: compiled ufuncs take no keywords.
        positional = [rest.pop(a.name, a.default) for a in self.named if a.kind != a.KEYWORD_ONLY]
        keywords = {k: v for k, v in rest.items() if self.takes_rest or k in [a.name for a in self.named]}
        return lambda *leading: self.function(*leading, *positional, **keywords)

    def __call__(self, values: Mapping[str, float], *arrays: Floats) -> tuple[Floats, dict[int, Exception]]:
        """Evaluate on flat arrays. Where the function raises, give NaN and the exception by position."""
        function, size = self.bind(values), arrays[0].size
        with np.errstate(all="ignore"):
            if not self.scalar_only:
                try:
                    # Copies, in case the function writes to them; never of size 1, which `math` would accept.
                    copies = (array.copy() if size > 1 else np.resize(array, 2) for array in arrays)
                    result = np.asarray(function(*copies))
                    if result.shape == (max(size, 2),) and result.dtype.kind in "biuf":
                        return result[:size].astype(float), {}
                except Exception:  # Either it is scalar-only, or the loop below finds where it fails.
                    pass
            out, raised = np.full(size, np.nan), {}
            for i, point in enumerate(zip(*(array.tolist() for array in arrays), strict=True)):
                try:
                    out[i] = float(function(*point))
                except Exception as error:
                    raised[i] = error
                    if type(error).__module__.startswith("numba"):  # It does not compile: no use going on.
                        return out, dict.fromkeys(range(size), error)
        self.scalar_only = self.scalar_only or len(raised) < size
        return out, raised

    def parameters(self, owner: str, bounds: Mapping[str, Bounds], start: Mapping[str, float]) -> tuple[Parameter, ...]:
        """Read the parameters off the signature: positive, and starting at their defaults, unless told."""
        names = [argument.name for argument in self.named]
        for name in (*bounds, *start):
            if name not in names:
                raise unknown(f"parameter of {owner}", name, names)
        parameters = []
        for argument in self.named:
            name = argument.name
            lower, upper = ends_of(bounds.get(name, "positive"), f"{name!r} in {owner}")
            default = inside(lower, upper) if argument.default is argument.empty else argument.default
            label = f"The start of {name!r} in {owner} (see the `bounds` option)"
            parameters.append(Parameter(name, scalar(start.get(name, default), label, lower, upper), lower, upper))
        return tuple(parameters)


def ends_of(bound: Bounds, owner: str) -> tuple[float, float]:
    """Read a user's bounds."""
    try:
        lower, upper = map(float, _BOUNDS[bound] if isinstance(bound, str) else bound)
    except (KeyError, TypeError, ValueError):
        lower = upper = np.nan
    if not lower < upper:
        raise InputError(f"The bounds of {owner} must be 'positive', 'real' or a pair (lower, upper), not {bound!r}.")
    return lower, upper


def inside(lower: float, upper: float) -> float:
    """Return a plain value inside an interval."""
    if lower < 1 < upper:
        return 1.0
    return lower + 1 if upper == np.inf else upper - 1 if lower == -np.inf else (lower + upper) / 2


def describe(error: Exception) -> str:
    """Say in one line what a user's function raised; Numba's own messages run to pages."""
    if type(error).__module__.startswith("numba"):
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        return f"could not be compiled ({lines[min(1, len(lines) - 1)]})"
    return f"raised {type(error).__name__} ({error})"
