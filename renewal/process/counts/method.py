"""The contract for a way to compute count probabilities."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.distribution import rescaled, wrap
from renewal.errors import InputError
from renewal.numerics.callback import UserFunction
from renewal.numerics.logspace import exp
from renewal.portable import Portable
from renewal.process.counts.problem import Request, Solution, with_zero_count
from renewal.process.laws import Laws
from renewal.registry import registry
from renewal.validation import unknown

Solver = Callable[[Laws, Request], Solution]


@dataclass(frozen=True)
class CountMethod(Portable):
    """A way to compute count probabilities, for the `renewal_count_methods` hook.

    Parameters
    ----------
    name : str
        What users pass as ``method``.
    function : callable
        ``function(gap, first, counts, times, *, tail, rtol, **options)``. `gap` and `first` are
        distributions, the same object for an ordinary process. `counts`, each at least 1, and `times` are
        arrays of one length. It returns two such arrays: log P(N = count), or log P(N ≥ count) if `tail`,
        and an estimate of its absolute error.
    advice : str, optional
        Added to the warning when a result misses its tolerance.
    """

    kind: ClassVar[str] = "count method"
    name: str
    function: UserFunction
    advice: str = ""


class SharedSolve(CountMethod):
    """A method whose function answers a whole `Request`, and so can share work between its times."""


def solver_of(method: CountMethod, options: Mapping[str, object]) -> Solver:
    """Check a method's options, and bind them."""
    arguments = inspect.signature(method.function).parameters.values()
    if not any(argument.kind == argument.VAR_KEYWORD for argument in arguments):
        known = [a.name for a in arguments if a.default is not a.empty and a.name not in ("tail", "rtol")]
        for name in options.keys() - set(known):
            if not known:
                raise InputError(
                    f"Unknown argument {name!r}. If it is an option of a count method, name that `method`: "
                    f"{method.name!r} takes no options."
                )
            raise unknown(f"option of method {method.name!r}", name, known)
    function = partial(method.function, **options)
    return function if isinstance(method, SharedSolve) else partial(_point_by_point, function)


def _point_by_point(function: UserFunction, laws: Laws, request: Request) -> Solution:
    """Answer a request through a plugin's function, which sees only public objects."""
    gap = rescaled(laws.gap, 0.0)
    first = gap if laws.is_ordinary else wrap("first gap", laws.first)

    def positive(counts: Ints, x: Floats) -> tuple[Floats, Floats]:
        value, error = function(gap, first, counts, exp(x), tail=request.tail, rtol=request.rtol)
        return np.asarray(value, float), np.asarray(error, float)

    at = with_zero_count(laws, request, positive)
    return Solution(request, at, lambda near: _point_by_point(function, near, request))


def as_method(method: "str | CountMethod") -> CountMethod:
    """Resolve a count method or its name."""
    return method if isinstance(method, CountMethod) else registry.lookup("count method", method)
