"""The default methods: a family's closed form, the transform, the convolution kernel, and the choice among them."""

from dataclasses import replace

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.errors import InputError
from renewal.numerics.logspace import log_difference
from renewal.process.counts import adaptive, grid
from renewal.process.counts.method import CountMethod
from renewal.process.counts.problem import (
    MAX_INVERTED_COUNT,
    Request,
    Solution,
    may_exceed,
    refuse_large,
    request_for,
    with_zero_count,
)
from renewal.process.counts.transform import dead_time
from renewal.process.counts.transform.inversion import Gaps
from renewal.process.laws import Laws

# One adaptive convolution takes about as long as this many terms of the grid kernel.
_TERMS_PER_CONVOLUTION = 600_000
# So long take the transform's few contours, and each point on them.
_TERMS_PER_TRANSFORM, _TERMS_PER_POINT = 1_000_000, 500


def auto(laws: Laws, request: Request) -> Solution:
    """Use the family's closed form if it has one, and otherwise the cheaper of the kernel and the transform."""
    if has_closed_form(laws, request.tail):
        return closed_form(laws, request)

    def at(curve: Ints, x: Floats) -> tuple[Floats, Floats]:
        return (on_cheap_grid(laws, request, x.size) or transform(laws, request)).at(curve, x)

    refuse_large(request.counts[-1], MAX_INVERTED_COUNT)
    return Solution(request, at, lambda near: auto(near, request), may_cancel=False)


def on_cheap_grid(laws: Laws, request: Request, points: int) -> Solution | None:
    """Solve on a grid, which gives both tails of small counts at any number of points, if that beats the transform."""
    return _on_grid(laws, request, _TERMS_PER_TRANSFORM + _TERMS_PER_POINT * points)


def transform(laws: Laws, request: Request) -> Solution:
    """Invert the Laplace transform, and leave to the kernel any point at which that misses the tolerance."""
    refuse_large(request.counts[-1], MAX_INVERTED_COUNT)
    gaps, tail, rtol, floor = Gaps(laws.first, laws.later), request.tail, request.rtol, request.floor

    def positive(counts: Ints, x: Floats) -> tuple[Floats, Floats]:
        terms, error = dead_time.log_probabilities(gaps, counts, x, tail, rtol, floor)
        value = np.minimum(terms.value, 0)
        missed = ~(error <= request.allowed(value)) & may_exceed(value, error, floor)
        if missed.any():
            rest, curve = request_for(counts[missed], x[missed], tail, rtol, floor)
            value[missed], error[missed] = kernel(laws, rest).at(curve, x[missed])
        return value, error

    at = with_zero_count(laws, request, positive)
    return Solution(request, at, lambda near: transform(near, request), may_cancel=False)


def may_invert(method: CountMethod) -> bool:
    """Tell whether a method is the transform, or is free to choose it."""
    return method.function in (auto, transform)


def has_closed_form(laws: Laws, tail: bool) -> bool:
    """Tell whether there is a closed form for P(N = n), or for P(N ≥ n) if `tail`."""
    return laws.is_ordinary and laws.later.closed_counts(np.ones(1), np.zeros(1), tail) is not None


def closed_form(laws: Laws, request: Request) -> Solution:
    """Use the family's closed form."""
    if not has_closed_form(laws, request.tail):
        raise InputError("This process has no closed form for these count probabilities; use method='auto'.")

    def positive(counts: Ints, x: Floats) -> tuple[Floats, Floats]:
        result = laws.later.closed_counts(counts.astype(float), x, request.tail)
        assert result is not None
        return result

    return Solution(request, with_zero_count(laws, request, positive), lambda near: closed_form(near, request))


def kernel(laws: Laws, request: Request) -> Solution:
    """Convolve in log time: on the fast grid while that is the cheaper way, and adaptively otherwise."""
    largest = int(request.counts[-1])
    refuse_large(largest)
    convolutions = largest if largest <= 32 else adaptive.stride_and_cost(request.counts)[1]
    budget = _TERMS_PER_CONVOLUTION * (convolutions + 4 + request.counts.size / 10)
    return _on_grid(laws, request, budget) or _with_uncertainty(laws, request, adaptive.solve(laws, request))


def _on_grid(laws: Laws, request: Request, budget: float) -> Solution | None:
    solution = grid.solve(laws, request, budget)
    return solution and _with_uncertainty(laws, request, solution)


def _with_uncertainty(laws: Laws, request: Request, solution: Solution) -> Solution:
    """Add what no resolution can make up for: a density that is itself uncertain at the gaps that matter."""

    def uncertainty(counts: Ints, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            live = np.maximum(log_difference(x, np.log(laws.later.dead_time * counts)), x - 25)
        return 4 * counts * laws.later.excess.uncertainty(live - np.log(counts + 1) - 0.1)

    def at(curve: Ints, x: Floats) -> tuple[Floats, Floats]:
        value, error = solution.at(curve, x)
        return value, error + np.where(value > -np.inf, uncertainty(request.counts[curve], x), 0)

    table = solution.table
    if table is not None:
        worst = np.maximum(uncertainty(request.counts, request.low), uncertainty(request.counts, request.high))
        table = table._replace(error=table.error + worst.repeat(np.diff(table.starts)))
    return replace(solution, at=at, table=table, may_cancel=False)
