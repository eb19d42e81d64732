"""The count probabilities of an ordinary process, as polynomials in the time left after a part's first failure."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, runs, sum_by
from renewal.errors import InputError
from renewal.numerics.curves import chebyshev_nodes
from renewal.numerics.logspace import exp
from renewal.numerics.quadrature import quarters
from renewal.process.counts.automatic import has_closed_form
from renewal.process.counts.engine import ContinuousEngine
from renewal.process.counts.kinks import Kinks
from renewal.process.counts.method import as_method
from renewal.process.fleet.laws import CountLaws
from renewal.process.laws import Laws

DEGREES = 16
_RTOL, _FLOOR = 1e-9, -45.0
#: A panel may be off by the first, or by the second once it is weighed by the failures that fall in it.
_SMOOTH, _NEGLIGIBLE = 1e-9, 1e-11
_MOST_ROUNDS, _MOST_HALVINGS, _MOST_KINKS = 14, 60, 12
#: A count is looked for so many standard deviations from its mean, until the last has less than this probability.
_REACH, _ENDED = 8.0, 1e-17
_MOST_CELLS = 100_000_000
#: Up to so many failures of a part, convolution is as fast as the transform, and for regular gaps far faster.
_FEW = 64


class Table(NamedTuple):
    """Chebyshev series for the counts from `lowest` on: (panels, degrees, counts). `error` is of a probability."""

    edges: Floats
    lowest: int
    coefficients: Floats
    error: float


def _reach(spread: Floats) -> Floats:
    """Return how far from its mean a count is first looked for."""
    return _REACH * spread + 6


def _engine_for(laws: Laws, high: float) -> ContinuousEngine:
    """Choose the method for a table that ends at a time.

    A table holds both tails of every count. The transform needs a new contour for each depth in them, and those of
    regular gaps are costly, while convolution serves them all at once.
    """
    engine = ContinuousEngine(laws, as_method("auto"), {})
    centre, spread = engine.rough_moments(np.array([high]))
    if has_closed_form(laws, False) or (centre + _reach(spread)).item() > _FEW:
        return engine
    return ContinuousEngine(laws, as_method("kernel"), {})


def _probabilities(engine: ContinuousEngine, times: Floats) -> CountLaws:
    """Return every probability that matters: (times, counts)."""
    if not times.all():  # As a log time, zero would stretch the solve for all the others.
        later = _probabilities(engine, times[times > 0])
        out = np.zeros((times.size, later.lowest + later.probabilities.shape[1]))
        out[times > 0, later.lowest :], out[times == 0, 0] = later.probabilities, 1
        return CountLaws(0, out, later.error)
    centre, spread = engine.rough_moments(times)
    reach = _reach(spread)
    while True:
        low, high = np.floor(np.maximum(centre - reach, 0)).astype(int), np.ceil(centre + reach).astype(int)
        lowest, width = int(low.min()), int(high.max() - low.min()) + 1
        if width * times.size > _MOST_CELLS:
            raise InputError(f"Up to {high.max():,} failures of one part are too many to list; use a shorter horizon.")
        row, place = runs(high - low + 1)
        log_p, error = engine.log_probability(low[row] + place * 1.0, times[row], False, _RTOL, _FLOOR)
        out, every = np.zeros((times.size, width)), np.arange(times.size)
        out[row, (low - lowest)[row] + place] = found = np.where(log_p < _FLOOR, 0, np.exp(log_p))
        is_cut = (out[every, high - lowest] + out[every, low - lowest] * (low > 0) > _ENDED) | (out.sum(axis=1) < 0.5)
        if not is_cut.any():
            slack = sum_by(row, found * np.fmin(error, 1)) + np.abs(out.sum(axis=1) - 1)
            return CountLaws(lowest, out, float(slack.max()))
        reach = np.where(is_cut, 2 * reach, reach)


def _first_edges(laws: Laws, low: float, high: float) -> Floats:
    """Close in on 0, where the probabilities may have a fractional power, and cut at the kinks that are known."""
    law, halves = laws.later, high / 2.0 ** np.arange(_MOST_HALVINGS)
    halves = halves[exp(law.log_cdf(np.log(halves))) * halves / high > _NEGLIGIBLE]
    kinks, gaps = Kinks(laws), range(1, _MOST_KINKS if law.dead_time else 4)
    cuts = np.concatenate([halves, *(n * law.dead_time + np.append(0, exp(kinks.of_sum(n))) for n in gaps)])
    edges = np.unique(np.append(cuts[(cuts > low) & (cuts < high)], [low, high]))
    return np.append(edges[:-1][np.diff(edges) > 1e-13 * edges[1:]], high)


def tabulate_counts(laws: Laws, low: float, high: float, importance: Callable[[Floats, Floats], Floats]) -> Table:
    """Hold the probabilities between two times. `importance` bounds the share of failures between some edges."""
    engine, (nodes, to_series) = _engine_for(laws, high), chebyshev_nodes(DEGREES, ends=True)
    edges = _first_edges(laws, min(low, high * (1 - 1e-6)), high)
    left, right, error = edges[:-1], edges[1:], 0.0
    starts, blocks = list[Floats](), list[tuple[int, Floats]]()
    for remaining in range(_MOST_ROUNDS, -1, -1):
        values = _probabilities(engine, (left[:, None] + (right - left)[:, None] * nodes).ravel())
        series = to_series.T @ values.probabilities.reshape(left.size, DEGREES, -1)
        tail = np.abs(series[:, -2:]).max(axis=(1, 2))
        weighed = tail * importance(left, right)
        rough = (tail > _SMOOTH + values.error) & (weighed > _NEGLIGIBLE) & bool(remaining)
        starts.append(left[~rough])
        blocks.append((values.lowest, series[~rough]))
        error = max(error, values.error, weighed[~rough].max(initial=0))
        if not rough.any():
            break
        left, right = quarters(left[rough], right[rough])
    lowest, stop = min(first for first, _ in blocks), max(first + block.shape[2] for first, block in blocks)
    padded = [
        np.pad(block, [(0, 0), (0, 0), (first - lowest, stop - first - block.shape[2])]) for first, block in blocks
    ]
    left = np.concatenate(starts)
    return Table(np.append(np.sort(left), high), lowest, np.concatenate(padded)[np.argsort(left)], error)
