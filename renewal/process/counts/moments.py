"""The mean and variance of a count, directly or by summing its probabilities."""

import numpy as np

from renewal.arrays import Floats, as_floats, runs
from renewal.errors import InputError
from renewal.numerics.curves import tabulate
from renewal.process.counts.engine import Engine
from renewal.process.counts.problem import MAX_COUNT

#: At more distinct times than these, sums and direct moments are interpolated.
_MOST_TIMES, _MOST_DIRECT = 150, 1500
#: The most probabilities that one sum may hold.
_MOST_TERMS = 100_000_000
#: A wide law far from 0 is smooth in the count, so this many terms in a standard deviation do as well as all.
_TERMS_PER_SPREAD = 100
_FEW_DIGITS = 1e-3
_UNDERFLOW = -740.0


def moments(engine: Engine, times: Floats, rtol: float) -> tuple[Floats, Floats]:
    """Return the means and variances at positive times, (2, times), and their relative errors."""
    distinct, inverse = np.unique(times, return_inverse=True)
    if distinct.size > _MOST_DIRECT and engine.is_smooth:
        values, errors = _interpolated(engine, distinct, rtol)
    else:
        values, errors = _at_each(engine, distinct, rtol, engine.is_smooth)
    return values[:, inverse], errors[:, inverse]


def _at_each(engine: Engine, times: Floats, rtol: float, may_interpolate: bool) -> tuple[Floats, Floats]:
    """Take the direct moments at rising times, and sum where there are none or they miss the tolerance."""
    values, errors = engine.direct_moments(times, rtol) or (np.empty((2, times.size)), np.full((2, times.size), np.inf))
    missed = np.flatnonzero(~np.all(errors <= rtol, axis=0))
    if missed.size:
        fall_back = _interpolated if may_interpolate and missed.size > _MOST_TIMES else _summed
        try:
            values[:, missed], errors[:, missed] = fall_back(engine, times[missed], rtol)
        except InputError:  # Where the counts are too large to sum, a few digits and a warning beat a refusal.
            if not np.all(errors <= _FEW_DIGITS):
                raise
    return values, errors


def _summed(engine: Engine, times: Floats, rtol: float) -> tuple[Floats, Floats]:
    centre, spread = engine.rough_moments(times)
    # When events are rare, the moments are as small as the chance of one, and must still be accurate.
    (any_event,), _ = engine.log_probability(np.ones(1), times[:1], True, 1e-3, -750.0)
    floor = float(np.clip(np.nan_to_num(any_event, neginf=-715), -715, 0) + np.log(rtol) - 14)
    floor -= np.log1p(spread.max() / _TERMS_PER_SPREAD)  # A wide law has many terms below any floor.
    reach = 8 * spread + 12
    # Asking for the last count first lets the engine refuse one that is too large before any array is.
    if (centre + reach).max() > MAX_COUNT:
        engine.log_probability(np.floor([(centre + reach).max()]), times[-1:], False, 1e-3, floor)
    for _ in range(12):
        lowest = np.floor(np.maximum(centre - reach, 0))
        stride = np.where(lowest > MAX_COUNT, spread // _TERMS_PER_SPREAD + 1, 1)
        lengths = ((centre + reach - lowest) / stride).astype(int) + 1
        if lengths.sum() > _MOST_TERMS:
            raise InputError(f"Counts near {centre.max():.3g} are too many to sum; use a shorter time.")
        starts = np.cumsum(lengths) - lengths
        row, place = runs(lengths)
        counts = as_floats(lowest[row] + stride[row] * place)
        log_p, error = engine.log_probability(counts, times[row], False, rtol, floor)
        p = np.where(log_p < floor, 0, stride[row] * np.exp(log_p))
        total = np.add.reduceat(p, starts)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.add.reduceat(p * counts, starts) / total
            # This is exact, so that a count that is all but certain keeps its variance.
            from_whole = counts - np.round(mean)[row]
            distance = np.abs(from_whole - (np.add.reduceat(p * from_whole, starts) / total)[row])
            variance = np.add.reduceat(p * distance**2, starts) / total
        edge = p[starts + lengths - 1] + np.where(lowest > 0, p[starts], 0)
        short = (edge * reach**2 * (1 + spread) > 1e-2 * rtol * variance) | (total < 0.5)
        if floor > _UNDERFLOW and np.any(variance * rtol < np.exp(floor + 5)):  # What was left out may be all of it.
            floor = _UNDERFLOW
        elif not short.any():
            break
        reach = np.where(short, 1.6 * reach, reach)
    values = np.array([mean, variance])
    slack = p * np.where(p > 0, error, 0)
    errors = np.add.reduceat([slack * distance, slack * np.abs(distance**2 - variance[row])], starts, axis=1)
    lost = np.logical_or.reduceat((log_p == -np.inf) & (error == np.inf), starts)
    return values, np.where(short | lost, np.inf, errors / np.maximum(values, 1e-300))


def _interpolated(engine: Engine, times: Floats, rtol: float) -> tuple[Floats, Floats]:
    """Hold the logarithm of each moment as a curve in log time; the two share their samples."""
    known: dict[bytes, tuple[Floats, Floats]] = {}
    x = np.log(times)
    edges = np.linspace(x[0] - 1e-9, x[-1], int((x[-1] - x[0]) / 1.5) + 2)
    values, errors = np.empty((2, 2, times.size))
    for which in range(2):

        def sample(nodes: Floats, which: int = which) -> tuple[Floats, Floats]:
            if nodes.tobytes() not in known:
                order = np.argsort(nodes)
                value, error = _at_each(engine, np.exp(nodes[order]), rtol / 2, False)
                known[nodes.tobytes()] = value[:, np.argsort(order)], error[:, np.argsort(order)]
            value, error = known[nodes.tobytes()]
            with np.errstate(divide="ignore"):
                return np.log(value[which]), error[which]

        derivatives, errors[which] = tabulate(sample, edges, rtol / 10, floor=-680).at(x)
        values[which] = np.exp(derivatives[0])
    return values, errors
