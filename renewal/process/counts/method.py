"""The contract for a way to compute count probabilities."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.distribution import Distribution, wrap
from renewal.numerics.logspace import exp
from renewal.portable import Portable
from renewal.process.counts.problem import Gaps, Request, Solution, with_zero_count
from renewal.registry import registry
from renewal.validation import unknown

Solver = Callable[[Gaps, Request], Solution]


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
    function: Callable[..., Any]
    advice: str = ""

    def _solve(self, gaps: Gaps, request: Request, **options: Any) -> Solution:
        gap = Distribution(gaps.gap.family, gaps.gap._shapes)
        first = gap if gaps.is_ordinary else wrap("first gap", gaps.first)

        def positive(counts: Ints, x: Floats) -> tuple[Floats, Floats]:
            value, error = self.function(gap, first, counts, exp(x), tail=request.tail, rtol=request.rtol, **options)
            return np.asarray(value, float), np.asarray(error, float)

        return Solution(
            request, with_zero_count(gaps, request, positive), partial(self._solve, request=request, **options)
        )

    def _solver(self, options: Mapping[str, Any]) -> Solver:
        arguments = inspect.signature(self.function).parameters.values()
        if not any(argument.kind == argument.VAR_KEYWORD for argument in arguments):
            known = [a.name for a in arguments if a.default is not a.empty and a.name not in ("tail", "rtol")]
            for name in options.keys() - set(known):
                raise unknown(f"option of method {self.name!r}", name, known)
        return partial(self._solve, **options)


class SharedSolve(CountMethod):
    """A method whose function answers a whole `Request`, and so can share work between its times."""

    def _solve(self, gaps: Gaps, request: Request, **options: Any) -> Solution:
        return self.function(gaps, request, **options)


def as_method(method: "str | CountMethod") -> CountMethod:
    """Resolve a count method or its name."""
    return method if isinstance(method, CountMethod) else registry.lookup("count method", method)
