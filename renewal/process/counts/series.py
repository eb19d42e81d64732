"""The accelerated power series for Weibull counts."""

from renewal import validation
from renewal.arrays import Floats, Ints, as_floats, as_ints
from renewal.distributions.builtin.weibull import Weibull
from renewal.errors import InputError
from renewal.kernels import weibull_series
from renewal.process.counts.problem import Request, Solution, refuse_large, with_zero_count
from renewal.process.laws import Laws

#: The most coefficients that the series may hold: its terms, times its terms plus the largest count.
MAX_COEFFICIENTS = 50_000_000


def solve(laws: Laws, request: Request, terms: int = 60) -> Solution:
    """Sum that many terms of the series."""
    law = laws.later
    if not isinstance(law, Weibull) or not laws.is_ordinary:
        raise InputError("method='series' is for an ordinary process with Weibull gaps; use method='auto'.")
    refuse_large(request.counts[-1])
    terms = validation.integer(terms, "terms", 6)
    if terms * (terms + int(request.counts[-1])) > MAX_COEFFICIENTS:
        raise InputError(
            f"{terms:,.15g} terms for counts up to {request.counts[-1]:,} need more than the limit of "
            f"{MAX_COEFFICIENTS:,} coefficients. Use fewer terms, or method='auto'."
        )
    table = weibull_series.coefficients(float(law.shape), int(request.counts[-1]), terms, request.tail)

    def positive(counts: Ints, x: Floats) -> tuple[Floats, Floats]:
        return weibull_series.evaluate(table, as_ints(counts), as_floats(law.shape * x))

    return Solution(request, with_zero_count(laws, request, positive), lambda near: solve(near, request, terms))
