"""Telling apart three kinds of zero: an impossible count, an underflow, and a probability lost to cancellation."""

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.numerics.logspace import exp, log
from renewal.process.counts import automatic
from renewal.process.counts.problem import DEEPEST, MAX_COUNT, Request, is_possible, leeway, may_exceed, request_for
from renewal.process.laws import Laws

#: Enough to say on which side of the floor a probability lies.
_ROUGHLY = 1e-3
#: A method that admits to an error this large may be wrong by any factor.
_WILD = 0.1
#: Beyond this cumulative hazard a survival function has underflowed, so it cannot have cancelled.
_UNDERFLOW = 690
#: A log time and the end of the support, each rescaled in its own way, are equal if they differ by this.
_ROUNDINGS = 2 * np.finfo(float).eps


def settled(
    laws: Laws, request: Request, counts: Ints, x: Floats, value: Floats, error: Floats, may_cancel: bool
) -> tuple[Floats, Floats]:
    """Return a method's log probabilities and errors, with each −inf marked by its error.

    That is 0 for an impossible count, finite for a probability below the floor, and inf for one that is lost.
    """
    possible = is_possible(laws, counts, x, request.tail)
    if not request.tail:
        possible &= (counts > 0) | ~_has_ended(laws, x)
    value, error = np.where(possible, value, -np.inf), np.where(possible, error, 0)
    none = possible & (counts == 0)
    error[none] += _error_of_no_event(laws, x[none], value[none])
    if not may_cancel:
        return value, error

    lost = ~np.isfinite(value)
    error[lost & possible & (counts > 0)] = np.inf
    unclear = (lost | ~(error < _WILD * leeway(value))) & possible & (counts > 0)
    rows = np.flatnonzero(unclear & (counts <= MAX_COUNT))
    if rows.size and request.floor > DEEPEST:
        # The kernel adds only positive terms, so it can say which were too small to matter, and how wrong the rest are.
        rough, curve = request_for(counts[rows], x[rows], request.tail, _ROUGHLY, request.floor)
        truth, doubt = automatic.kernel(laws, rough).at(curve, x[rows])
        with np.errstate(invalid="ignore"):
            error[rows] = np.fmax(error[rows], exp(truth - value[rows]) - 1)
        negligible = rows[~may_exceed(truth, doubt, request.floor)]
        value[negligible], error[negligible] = -np.inf, 1
    return value, error


def _has_ended(laws: Laws, x: Floats) -> Bools:
    """Tell whether the first gap is sure to be over by each log time, so that a count of 0 is impossible."""
    end = laws.first.end
    return x >= end - _ROUNDINGS * (1 + abs(end)) if end < np.inf else np.zeros(x.shape, bool)


def _error_of_no_event(laws: Laws, x: Floats, log_survival: Floats) -> Floats:
    """Return the error of the first gap's survival function, whose tail a user may have got by subtracting from 1."""
    in_tail = (log_survival < -1) & (log_survival > -_UNDERFLOW)
    error = np.zeros(x.size)
    error[in_tail] = laws.first.excess.survival_error(log(exp(x[in_tail]) - laws.first.dead_time))
    return error
