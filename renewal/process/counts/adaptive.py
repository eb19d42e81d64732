"""The general count kernel: adaptive panels and quadrature, reaching large counts by doubling.

It is some tens of times slower for each convolution than the grid kernel, but needs few of them, and
takes sharp peaks, kinks, bounded supports and dead times. Functions a(t) are held as log(t a(t)).
"""

import math
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from renewal.arrays import Floats, Ints, as_floats
from renewal.distributions.law import Law
from renewal.kernels import adaptive_convolution
from renewal.numerics.curves import Curves, tabulate
from renewal.numerics.logspace import exp, log, log_difference
from renewal.numerics.ties import tied_places
from renewal.process.counts.grid import depth
from renewal.process.counts.kinks import Kinks
from renewal.process.counts.problem import DEEPEST, Request, Solution, is_possible, with_zero_count
from renewal.process.laws import Laws

_SPANS = 3.0 ** np.arange(12)


class Convolver:
    """Tabulates functions of log time on one range, and convolves them.

    The range suits `events` gaps of a log length of `short` or more, in a log time of `top` or less.
    """

    def __init__(self, laws: Laws, short: float, top: float, events: float, rtol: float, floor: float) -> None:
        self.laws, self.events, self.rtol, self.kinks = laws, events, rtol, Kinks(laws)
        log_mass = math.log(1e-5 * rtol / events)
        below = max(1.0, *(depth(law.excess, short, log_mass) for law in (laws.later, laws.first)))
        # A rare count favours gaps shorter than their share of the time, and most of all those of the looser law.
        bottom = short - below - (1 if laws.is_ordinary else 1 + min(below, 5))
        self.edges = np.concatenate([[bottom], top - _SPANS[top - _SPANS > bottom + 0.5], [top]])
        self.floor = floor - 60 + min(bottom, 0)
        self._sums: dict[int, Curves] = {}
        #: The panel edges of each table so far, and of a neighbouring problem's, by the table's name.
        self.panels: dict[Hashable, Floats] = {}
        self.hints: Mapping[Hashable, Floats] = {}

    def _tolerance(self, events: int) -> float:
        # An error in the law of m gaps comes back n/m times in that of n.
        return max(2e-3 * self.rtol * min(events / self.events, 0.05), 1e-14)

    def _with(self, points: Floats) -> Floats:
        """Return the usual edges, and those of the points that lie within them."""
        points = points[(points > self.edges[0] + 1e-9) & (points < self.edges[-1] - 1e-9)]
        spaced = np.abs(self.edges[:, None] - points).min(axis=1, initial=1) > 1e-9
        return np.concatenate([self.edges[spaced], points])

    def hold(self, function: Callable[[Floats], Floats], law: Law) -> Curves:
        """Tabulate one of a law's functions."""
        edges = self._with(law.breaks)
        return tabulate(lambda x: (function(x), np.zeros(x.size)), edges, self._tolerance(1), self.floor)

    def at(self, a: Curves, b: Curves, x: Floats, events: int) -> tuple[Floats, Floats]:
        """Convolve at given log times."""
        return adaptive_convolution.convolve(a[1:], b[1:], as_floats(x), 0.1 * self._tolerance(events))

    def convolve(self, a: Curves, b: Curves, events: int, name: Hashable) -> Curves:
        """Convolve over the whole range."""
        edges = self.hints.get(name)
        if edges is None:
            # A sum of many regular gaps is so narrow that the first nodes could all miss it.
            edges = self._with(np.append(np.logaddexp(_extent(a), _extent(b)), self.kinks.of_sum(events + 1)))
        table = tabulate(lambda x: self.at(a, b, x, events), edges, self._tolerance(events), self.floor)
        self.panels[name] = np.append(table.left, table.right[-1])
        return table

    def sum_of(self, events: int) -> Curves:
        """Return the density of a sum of later gaps less their dead times; `events` is a power of 2."""
        if events not in self._sums:
            if events == 1:
                law = self.laws.later.excess
                self._sums[1] = self.hold(law.log_density, law)
            else:
                half = self.sum_of(events // 2)
                self._sums[events] = self.convolve(half, half, events, events)
        return self._sums[events]

    def first_density(self) -> Curves:
        """Return the density of the first gap less its dead time."""
        law = self.laws.first.excess
        return self.sum_of(1) if self.laws.is_ordinary else self.hold(law.log_density, law)

    def extended(self, known: dict[int, Curves], events: int, name: str) -> Curves:
        """Return ``known[0]`` convolved with that many gaps, remembering the steps on the way."""
        if events not in known:
            step = events & -events
            before = self.extended(known, events - step, name)
            known[events] = self.convolve(before, self.sum_of(step), events, (name, events))
        return known[events]


def _extent(table: Curves) -> Floats:
    """Return the log times between which a function is not negligible; −inf and inf at the table's ends."""
    live = np.flatnonzero(table.coefficients[:, 0] > -np.inf)
    if live.size == 0 or live.size == table.left.size:
        return np.array([-np.inf, np.inf])
    return np.array([table.left[live[0]] if live[0] else -np.inf, table.right[live[-1]]])


def stride_and_cost(counts: Ints) -> tuple[int, int]:
    """Split n − 1 into a multiple of a stride and a rest, so that few tables serve all the counts."""
    gaps = np.maximum(counts - 1, 0)
    bits = int(gaps[-1]).bit_length()
    costs = []
    for power in range(bits + 1):
        heads, rests = np.unique(gaps >> power), np.unique(gaps & ((1 << power) - 1))
        costs.append(_chain_length(heads) + _chain_length(rests))
    return 1 << int(np.argmin(costs)), min(costs) + bits


def _chain_length(targets: Ints) -> int:
    """Count the tables that `Convolver.extended` builds on the way to all the targets."""
    shifts = np.arange(int(targets[-1]).bit_length() + 1)[:, None]
    return np.unique((targets >> shifts) << shifts).size - 1


def solve(laws: Laws, request: Request, like: Convolver | None = None) -> Solution:
    """Solve a request of any kind, starting from the panels of one that was `like` it."""
    later, tail, floor = laws.later, request.tail, max(request.floor, DEEPEST)

    def live_time(counts: Ints, x: Floats) -> Floats:
        """Take off the dead times, which leaves sums that start at zero and are smooth."""
        with np.errstate(divide="ignore"):
            return log_difference(x, np.log(laws.dead_time_of(counts)))

    counts = np.maximum(request.counts, 1)
    top = float(request.high.max())
    shortest = np.maximum(live_time(counts, request.low), request.low - 25) - np.log(counts + 1)
    convolver = Convolver(laws, float(shortest.min()), top + 0.01, counts[-1], request.rtol, floor)
    if like is not None and not later.dead_time:
        convolver.edges, convolver.hints = like.edges, like.panels
    stride = stride_and_cost(counts)[0]
    # P(N = n) is (the density of the nth event's time) ∗ S, and P(N ≥ n) is the same ∗ 1.
    heads = {0: convolver.first_density()}
    rests = {0: convolver.hold(lambda x: x if tail else x + later.log_sf(x), later)}

    def positive(counts: Ints, x: Floats) -> tuple[Floats, Floats]:
        live = live_time(counts, x)
        value, error = np.full(x.size, -np.inf), np.zeros(x.size)
        possible = np.flatnonzero(is_possible(laws, counts, x, tail) & (live > -np.inf))
        for places in tied_places(counts[possible]):
            rows = possible[places]
            count = int(counts[rows[0]])
            rest = (count - 1) % stride
            head, end = convolver.extended(heads, count - 1 - rest, "head"), convolver.extended(rests, rest, "rest")
            value[rows], error[rows] = convolver.at(head, end, live[rows], count)
            value[rows] -= live[rows]
            # Rounding in the time is magnified when little of it is live.
            error[rows] += 2e-16 * count * exp(x[rows] - live[rows])
            error[rows] += value[rows] < floor  # Lost, as against impossible.
        return np.where(value < floor, -np.inf, np.minimum(value, 0)), error

    def kinks(count: int) -> Floats:
        dead = laws.dead_time_of(max(count, 1))
        return np.logaddexp(convolver.kinks.of_sum(count + 1), log(dead))

    at = with_zero_count(laws, request, positive)
    return Solution(request, at, lambda other: solve(other, request, convolver), kinks=kinks)
