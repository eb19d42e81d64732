"""Count probabilities for a rate in each row, for likelihoods that ask for nearly the same again and again."""

from functools import lru_cache

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.distribution import Distribution
from renewal.distributions.family import Family
from renewal.process.arrivals import ContinuousArrivals
from renewal.process.counts import automatic
from renewal.process.counts.distribution import Counts
from renewal.process.counts.engine import ContinuousEngine
from renewal.process.counts.method import CountMethod, as_method
from renewal.process.counts.problem import Request, Solution
from renewal.process.counts.zeros import settled
from renewal.process.process import Process

#: Enough for the differences around one point in three shapes.
_LAWS_KEPT, _SOLVES_KEPT = 32, 4
#: A solve covers whole steps of log time, so that what it gives does not depend on what was asked before.
_STEP = 0.25
#: A grid may pay for itself up to this count, if it serves so many points over several calls.
_LARGEST, _POINTS = 40, 5000


class _Remembering:
    """A process at scale 1, and its latest solves."""

    def __init__(self, gap: Distribution, first: str, method: CountMethod) -> None:
        self.process, self.arrivals = Process(gap, first), ContinuousArrivals(gap, first)
        self._plain = ContinuousEngine(self.arrivals.laws, method, {})
        self._solve = lru_cache(_SOLVES_KEPT)(self._on_grid)
        self.advice, self.is_smooth = self._plain.advice, True
        self.log_fewer, self.rough_moments = self._plain.log_fewer, self._plain.rough_moments
        self.direct_moments = self._plain.direct_moments

    def _on_grid(self, top: int, low: float, high: float, tail: bool, rtol: float, floor: float) -> Solution | None:
        counts = np.arange(int(tail), top + 1)
        request = Request(counts, np.full(counts.size, low), np.full(counts.size, high), tail, rtol, floor)
        return automatic.on_cheap_grid(self._plain.laws, request, _POINTS)

    def log_probability(
        self, counts: Floats, times: Floats, tail: bool, rtol: float, floor: float
    ) -> tuple[Floats, Floats]:
        """Answer as an engine does."""
        laws, x, solution = self._plain.laws, np.log(times), None
        if counts.max() <= _LARGEST and not automatic.has_closed_form(laws, tail):
            low, high = np.floor(x.min() / _STEP - 0.1) * _STEP, np.ceil(x.max() / _STEP + 0.1) * _STEP
            solution = self._solve(int(counts.max()), low, high, tail, rtol, floor)
        if solution is None:
            return self._plain.log_probability(counts, times, tail, rtol, floor)
        whole = counts.astype(np.int64)
        return settled(laws, solution.request, whole, x, *solution.at(whole - tail, x), False)


@lru_cache(_LAWS_KEPT)
def _remembering(family: Family, shapes: tuple[float, ...], first: str) -> _Remembering:
    return _Remembering(Distribution(family, shapes), first, as_method("auto"))


def counts_at(family: Family, shapes: tuple[float, ...], first: str, times: Floats, rtol: float) -> Counts:
    """Return the law of the counts at scale 1, for shapes that have been checked."""
    engine = _remembering(family, shapes, first)
    return Counts(engine.process, times, engine, rtol, engine.arrivals)
