"""The default methods: a family's closed form, the generic kernel, and the choice between them."""

from dataclasses import replace

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.errors import InputError
from renewal.numerics.logspace import log_difference
from renewal.process.counts import adaptive, grid
from renewal.process.counts.problem import Request, Solution, refuse_large, with_zero_count
from renewal.process.laws import Laws

# One adaptive convolution takes about as long as this many terms of the grid kernel.
_TERMS_PER_CONVOLUTION = 600_000


def auto(laws: Laws, request: Request) -> Solution:
    """Use the family's closed form if it has one, and the generic kernel if not."""
    return closed_form(laws, request) if has_closed_form(laws, request.tail) else kernel(laws, request)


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
    solution = grid.solve(laws, request, budget) or adaptive.solve(laws, request)

    # No resolution can make up for a density that is itself uncertain at the gaps that matter.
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
