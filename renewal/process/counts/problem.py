"""What a count method is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.errors import InputError
from renewal.numerics.curves import Curves, tabulate_many
from renewal.numerics.logspace import log
from renewal.process.laws import Laws

#: The largest counts for which probabilities are computed by convolution, and by the transform.
MAX_COUNT, MAX_INVERTED_COUNT = 100_000, 1_000_000
#: The largest count for a closed form. Beyond it, floating point cannot tell a count from the next.
MAX_CLOSED_COUNT = 2**53
#: Log probabilities below this come out as −inf.
DEEPEST = -1e8
#: A probability underflows at about minus this logarithm.
_UNDERFLOW = 700


@dataclass(frozen=True)
class Request:
    """Log probabilities wanted: of ``counts[c]`` at the log times from ``low[c]`` to ``high[c]``.

    Attributes
    ----------
    counts : array of int
        Distinct and rising.
    tail : bool
        P(N ≥ n) for n ≥ 1, rather than P(N = n).
    floor : float
        Log probabilities below it need only be recognised as such.
    """

    counts: Ints
    low: Floats
    high: Floats
    tail: bool = False
    rtol: float = 1e-8
    floor: float = DEEPEST

    @cached_property
    def shortest_gap(self) -> float:
        """The logarithm of the shortest typical gap: the time shared out among the events."""
        return float(np.min(self.low - np.log(self.counts + 1)))

    def allowed(self, log_probability: Floats) -> Floats:
        """Return the error allowed."""
        return allowed_error(log_probability, self.rtol)

    def widened(self, margin: float) -> "Request":
        """Ask for so much more on each side in log time."""
        return replace(self, low=self.low - margin, high=self.high + margin)

    def joined(self, other: "Request") -> "Request":
        """Ask also for another's counts and times."""
        counts = np.concatenate([self.counts, other.counts] * 2)
        x = np.concatenate([self.low, other.low, self.high, other.high])
        return request_for(counts, x, self.tail, self.rtol, self.floor)[0]


def leeway(log_probability: Floats) -> Floats:
    """Return the unit of a log probability's error: 1, but past underflow it grows with the logarithm."""
    return np.maximum(1, np.abs(log_probability) / _UNDERFLOW)


def allowed_error(log_probability: Floats, rtol: float) -> Floats:
    """Return the error allowed in a log probability."""
    return rtol * np.minimum(leeway(log_probability), 1e300)  # An infinite error is never allowed.


def request_for(counts: Ints, x: Floats, tail: bool, rtol: float, floor: float) -> tuple[Request, Ints]:
    """Return the request that covers some points, and the index of each point's count in it."""
    distinct, curve = np.unique(counts, return_inverse=True)
    low, high = np.full(distinct.size, np.inf), np.full(distinct.size, -np.inf)
    np.minimum.at(low, curve, x)
    np.maximum.at(high, curve, x)
    return Request(distinct, low, high, tail, rtol, floor), curve


@dataclass(frozen=True)
class Solution:
    """The answer to a request.

    Attributes
    ----------
    at : callable
        From each point's index into the counts, and its log time, to its log probability and the error.
    nearby : callable
        Solves again for slightly different gaps on the same grid, so that differences are smooth.
    table : Curves, optional
        The same as curves, where the method produces them anyway.
    may_cancel : bool
        Whether the method subtracts, so that a probability of 0 may be one that it has lost.
    kinks : callable, optional
        From a count to the log times at which its probability is known to have a kink.
    """

    request: Request
    at: Callable[[Ints, Floats], tuple[Floats, Floats]]
    nearby: Callable[[Laws], "Solution"]
    table: Curves | None = None
    may_cancel: bool = True
    kinks: Callable[[int], Floats] | None = None

    def curves(self) -> Curves:
        """Return one smooth curve for each count, to serve any number of rows with derivatives."""
        if self.table is not None:
            return self.table
        request = self.request
        edges = [
            np.concatenate([[low], inner[(inner > low + 1e-6) & (inner < high - 1e-6)], [high]])
            for count, low, high in zip(request.counts.tolist(), request.low, request.high, strict=True)
            for inner in [self.kinks(count) if self.kinks else np.empty(0)]
        ]
        owner = np.arange(len(edges)).repeat([each.size - 1 for each in edges])
        left, right = np.concatenate([each[:-1] for each in edges]), np.concatenate([each[1:] for each in edges])
        return tabulate_many(self.at, owner, left, right, 1e-4 * request.rtol, request.floor, 1e-7)


def refuse_large(largest: float, limit: int = MAX_COUNT) -> None:
    """Refuse at once a count that a method cannot reach."""
    if largest > limit:
        raise InputError(
            f"This needs the probability of {largest:,.15g} events, but the largest count supported is "
            f"{MAX_COUNT:,}, or up to {MAX_INVERTED_COUNT:,} where the transform serves: not in a far tail, nor "
            "for very regular gaps or a kink. Use a shorter time, or a family with closed-form counts (exponential, "
            "gamma)."
        )


def is_possible(laws: Laws, counts: Ints, x: Floats, tail: bool) -> Bools:
    """Tell whether the shortest and the longest gaps allow each count, or at least that count, by its log time."""
    first, later = laws.first, laws.later
    possible = (counts == 0) | (x > log(laws.dead_time_of(counts)))
    if not (tail or later.is_unbounded or first.is_unbounded):
        possible &= (counts == 0) | (x < np.logaddexp(first.reach, later.reach + log(counts)))
    return possible


def may_exceed(value: Floats, error: Floats, floor: float) -> Bools:
    """Tell whether each log probability might reach the floor, given its relative error. NaN might."""
    with np.errstate(invalid="ignore"):
        return ~(value + np.log1p(error) < floor)


def with_zero_count(
    laws: Laws, request: Request, positive: Callable[[Ints, Floats], tuple[Floats, Floats]]
) -> Callable[[Ints, Floats], tuple[Floats, Floats]]:
    """Complete a function of positive counts and log times: no event just means a long first gap."""

    def at(curve: Ints, x: Floats) -> tuple[Floats, Floats]:
        counts = request.counts[curve]
        some = counts > 0
        value, error = np.zeros(x.size), np.zeros(x.size)
        if not some.all():
            value[~some] = laws.first.log_sf(x[~some])
        if some.any():
            value[some], error[some] = positive(counts[some], x[some])
        return value, error

    return at
