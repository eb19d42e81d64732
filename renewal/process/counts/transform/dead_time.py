"""Counts of gaps that have a dead time, which would put a kink in the function to invert.

The nth event comes by t if the gaps less their dead times sum to at most t less n dead times. So each tail
probability is that of a smooth law at an earlier time, and P(N = n) is the difference of two.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.equilibrium import Equilibrium
from renewal.process.counts.terms import RowTerms, unpack_derivatives
from renewal.process.counts.transform import rows
from renewal.process.counts.transform.inversion import EPSILON, Gaps, Pair
from renewal.process.counts.transform.rows import Inverted

#: Each tail is held to this share of the tolerance, since their difference has the error of both.
_SHARE = 0.1


def _less_dead_times(gaps: Gaps) -> Gaps:
    def differentiate(function: Callable[[Pair], Floats]) -> Floats:
        return gaps.derivatives(lambda pair: function((pair[0].excess, pair[1].excess)))

    return replace(
        gaps, first=gaps.first.excess, later=gaps.later.excess, differentiate=gaps.differentiate and differentiate
    )


def _tail(gaps: Gaps, counts: Ints, x: Floats, rtol: float, floor: float) -> Inverted:
    """Return log P(N ≥ n), by the chain rule from the live time."""

    def dead_times(pair: Pair) -> Floats:
        return np.array([law.dead_time for law in pair])

    size, time = gaps.parameters + 1, np.exp(x)
    dead = gaps.derivatives(dead_times) @ np.array([np.ones(x.size), counts - 1])
    result, live = RowTerms.zeros(size, x.size), np.flatnonzero(time > dead[0])
    result.value[:], error = -np.inf, np.zeros(x.size)
    if not live.size:
        return Inverted(result, error)
    left = (time - dead[0])[live]
    inner, error[live] = rows.log_probabilities(_less_dead_times(gaps), counts[live], np.log(left), True, rtol, floor)
    error[live] += EPSILON * np.abs(inner.gradient[0]) * time[live] / left
    # The derivatives of the logarithm of the live time, in log time and the parameters.
    shift = unpack_derivatives(-dead[:, live] / left, gaps.parameters)
    shift.gradient[0] = shift.hessian[0, 0] = time[live] / left
    shift.hessian[:] -= shift.gradient[:, None] * shift.gradient
    jacobian = np.eye(size)[:, :, None].repeat(live.size, axis=2)
    jacobian[0] = shift.gradient
    result.value[live], result.gradient[:, live] = inner.value, np.einsum("ir,ijr->jr", inner.gradient, jacobian)
    bent = np.einsum("ijr,iar->ajr", inner.hessian, jacobian)
    result.hessian[:, :, live] = np.einsum("ajr,jbr->abr", bent, jacobian) + inner.gradient[0] * shift.hessian
    return Inverted(result, error)


def log_probabilities(gaps: Gaps, counts: Ints, x: Floats, tail: bool, rtol: float, floor: float) -> Inverted:
    """Return what `rows.log_probabilities` does, for laws that may have a dead time."""
    if not gaps.has_dead_time:
        return rows.log_probabilities(gaps, counts, x, tail, rtol, floor)
    if isinstance(gaps.first, Equilibrium):  # The wait from a random moment has the kink in its density.
        return Inverted(RowTerms.zeros(gaps.parameters + 1, x.size), np.full(x.size, np.inf))
    with np.errstate(all="ignore"):
        if tail:
            return _tail(gaps, counts, x, rtol, floor)
        both, errors = _tail(gaps, np.append(counts, counts + 1), np.tile(x, 2), _SHARE * rtol, floor - 40)
        more, most = (RowTerms(part.copy()) for part in np.split(both.array, 2, axis=1))
        share = np.where(most.value > -np.inf, np.exp(most.value - more.value), 0)
        result = RowTerms.zeros(gaps.parameters + 1, x.size)
        result.value[:] = more.value + np.log1p(-share)
        result.gradient[:] = (more.gradient - share * most.gradient) / (1 - share)
        bends = [each.hessian + each.gradient[:, None] * each.gradient for each in (more, most)]
        result.hessian[:] = (bends[0] - share * bends[1]) / (1 - share) - result.gradient[:, None] * result.gradient
        error = (errors[: x.size] + share * errors[x.size :]) / (1 - share)
    return Inverted(result, np.where(error >= 0, error, np.inf))
