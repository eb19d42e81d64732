"""Functions as piecewise Chebyshev series, and how to build them to a tolerance."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Ints, as_floats, as_ints
from renewal.kernels import chebyshev

#: Takes a curve's index and an abscissa for each point; returns the values and their absolute errors.
Sampler = Callable[[Ints, Floats], tuple[Floats, Floats]]

_SIZE = 16
_EPS = float(np.finfo(float).eps)
_MOST_PANELS = 2000
#: A panel this narrow that still misses its tolerance is searched for a kink.
_SUSPECT = 0.02
_APART = 1e-8
#: More such panels side by side are noise.
_MOST_ADJOINING = 10


class Curves(NamedTuple):
    """Several functions of one variable. Curve c owns the panels ``starts[c]:starts[c + 1]``."""

    starts: Ints
    left: Floats
    right: Floats
    coefficients: Floats
    error: Floats

    def at(self, x: Floats, curve: Ints | None = None) -> tuple[Floats, Floats]:
        """Return the value and two derivatives, of shape (3, points), and the error of the value."""
        x = as_floats(x).ravel()
        curve = np.zeros(x.size, np.int64) if curve is None else as_ints(curve)
        out, panels = chebyshev.evaluate(self.starts, self.left, self.right, self.coefficients, curve, x)
        return out, self.error[panels]


@cache
def chebyshev_nodes(size: int, ends: bool) -> tuple[Floats, Floats]:
    """Return rising Chebyshev nodes on [0, 1], and the matrix that turns rows of values into coefficients."""
    angles = np.linspace(np.pi, 0, size) if ends else np.pi * (np.arange(size)[::-1] + 0.5) / size
    basis = np.cos(np.outer(np.arange(size), angles))
    return (np.cos(angles) + 1) / 2, np.linalg.inv(basis)


@cache
def barycentric_weights(size: int) -> Floats:
    """Return the weights of the barycentric formula for the nodes without ends."""
    return (-1.0) ** np.arange(size) * np.sin(np.pi * (np.arange(size) + 0.5) / size)


def polyline(x: Floats, y: Floats) -> Curves:
    """Return the straight lines through points with rising x."""
    coefficients = np.column_stack([y[1:] + y[:-1], np.diff(y)]) / 2
    return Curves(np.array([0, x.size - 1]), x[:-1].copy(), x[1:].copy(), coefficients, np.zeros(x.size - 1))


def tabulate(
    sample: Callable[[Floats], tuple[Floats, Floats]],
    edges: Floats,
    tolerance: float,
    floor: float = -np.inf,
    noise_limit: float = 1e-9,
    narrowest: float = 0.0,
) -> Curves:
    """Hold one function on panels that start from `edges`. See `tabulate_many`."""
    edges = np.unique(edges)
    owner = np.zeros(edges.size - 1, np.int64)
    return tabulate_many(lambda _, x: sample(x), owner, edges[:-1], edges[1:], tolerance, floor, noise_limit, narrowest)


def tabulate_with_kinks(
    sample: Callable[[Floats], tuple[Floats, Floats]], edges: Floats, tolerance: float, noise_limit: float
) -> Curves:
    """Do as `tabulate`, but close in on any kinks first, which leaves wide panels on both sides of each."""
    table = tabulate(sample, edges, tolerance, noise_limit=noise_limit, narrowest=_SUSPECT)
    rough = table.error >= 1
    if not rough.any():
        return table
    if np.count_nonzero(rough[1:] & rough[:-1]) > _MOST_ADJOINING:
        return tabulate(sample, edges, tolerance, noise_limit=noise_limit)
    margin = (table.right - table.left)[rough] / 8
    low = np.maximum(table.left[rough] - margin, table.left[0])
    high = np.minimum(table.right[rough] + margin, table.right[-1])
    while np.max((high - low) / np.maximum(1, np.abs(low))) > 1000 * _EPS:
        x = np.linspace(low, high, 129)
        with np.errstate(invalid="ignore"):
            bent = np.argmax(np.abs(np.diff(sample(x.ravel())[0].reshape(x.shape), 2, axis=0)), axis=0)
        low, high = x[bent, np.arange(low.size)], x[bent + 2, np.arange(low.size)]
    # Neighbouring panels may lead to one kink, and a singularity at an end of the table is none.
    kinks = np.sort(low + high) / 2
    known = np.unique(edges)[[0, -1]]
    kinks = kinks[(np.diff(kinks, prepend=known[0]) > _APART) & (kinks < known[1] - _APART)]
    margin = 600 * _EPS * np.maximum(1, np.abs(kinks))
    return tabulate(sample, np.concatenate([edges, kinks - margin, kinks + margin]), tolerance, -np.inf, noise_limit)


def tabulate_many(
    sample: Sampler,
    owner: Ints,
    left: Floats,
    right: Floats,
    tolerance: float,
    floor: float = -np.inf,
    noise_limit: float = 1e-9,
    narrowest: float = 0.0,
) -> Curves:
    """Halve the given panels until each holds its function to an absolute tolerance, or to its noise.

    Kinks and jumps end up inside panels too narrow to matter. A panel that lies wholly at or below
    `floor` holds −inf. Roughness up to `noise_limit` that halving does not cure is taken for noise.
    A panel narrower than `narrowest` is not halved; if it misses the tolerance, its error is 1.
    """
    nodes, to_coefficients = chebyshev_nodes(_SIZE, ends=True)
    finished, count, most = [], 0, _MOST_PANELS + 100 * owner.size
    parent_tail = np.full(owner.size, np.inf)
    while owner.size:
        # The end nodes sit just inside, so that a jump on an edge belongs to neither panel.
        ulp = _EPS * np.maximum(1, np.maximum(np.abs(left), np.abs(right)))
        x = left[:, None] + (right - left)[:, None] * nodes
        x[:, 0] += ulp
        x[:, -1] -= ulp
        values, errors = np.reshape(sample(owner.repeat(_SIZE), x.ravel()), (2, *x.shape))
        top = values.max(axis=1)
        whole, empty = np.array(np.isfinite(values).all(axis=1)), np.array(~(top > floor))
        if (doubtful := empty & (top > -np.inf)).any():
            empty[doubtful] = _concave_bound(x[doubtful], values[doubtful]) <= floor
        offset = np.where(whole, values[:, _SIZE // 2], 0)
        centred = np.where(whole[:, None], values - offset[:, None], 0)
        coefficients = centred @ to_coefficients
        tail = np.where(whole, np.abs(coefficients[:, -3:]).max(axis=1), np.inf)
        with np.errstate(all="ignore"):
            slope = np.abs(np.diff(centred) / np.diff(x))
        rounding = 4 * (_EPS * np.abs(centred + offset[:, None])[:, 1:] + ulp[:, None] * slope)
        # The quietest part of a panel sets its standard: halving does cure rounding that spills from the rest.
        # A narrow peak between the nodes is quieter than any of them.
        highest = values.argmax(axis=1)
        peaked = (highest % (_SIZE - 1) > 0) & (np.ptp(centred, axis=1) > 20)
        noise = np.where(peaked, 0, np.fmin.reduce(rounding, axis=1)) + 0.1 * errors.min(axis=1)
        stalled = _stalled(tail, parent_tail, noise_limit + 1e4 * errors.min(axis=1))
        stalled &= tail > np.fmax.reduce(rounding, axis=1)
        resolved = whole & ((tail <= tolerance + noise) | stalled)
        given_up = ~resolved & ((right - left < 2000 * ulp + narrowest) | (count + 2 * owner.size > most))

        # Coefficients below the noise only spoil the derivatives.
        significant = np.abs(coefficients) > np.minimum(2 * tail, noise)[:, None]
        coefficients *= np.logical_or.accumulate(significant[:, ::-1], axis=1)[:, ::-1]
        coefficients[:, 0] = centred @ to_coefficients[:, 0] + offset
        # The samples' error where they matter most. The worst would creep in from the far tails.
        error = tail + errors[np.arange(owner.size), highest]
        flat = empty | given_up
        if flat.any():
            coefficients[flat] = 0
            coefficients[flat, 0] = np.where(empty, -np.inf, top)[flat]
            error[flat] = np.where(empty, errors.max(axis=1), 1.0)[flat]

        done = resolved | flat
        finished.append((owner[done], left[done], right[done], coefficients[done], error[done]))
        count += int(done.sum())
        middle = (left + right)[~done] / 2
        owner, parent_tail = np.tile(owner[~done], 2), np.tile(tail[~done], 2)
        left, right = np.concatenate([left[~done], middle]), np.concatenate([middle, right[~done]])

    owner, left, right, coefficients, error = (np.concatenate(part) for part in zip(*finished, strict=True))
    order = np.lexsort((left, owner))
    starts = as_ints(np.searchsorted(owner[order], np.arange(owner.max() + 2)))
    return Curves(starts, left[order], right[order], coefficients[order], error[order])


def _concave_bound(x: Floats, values: Floats) -> Floats:
    """Bound each row's function from above by its secants, since a narrow peak can hide between the nodes."""
    with np.errstate(all="ignore"):
        widths = np.diff(x)
        slopes = np.diff(values) / widths
        rising, falling = np.full((2, *widths.shape), np.nan)
        rising[:, 1:] = values[:, 1:-1] + np.maximum(slopes[:, :-1], 0) * widths[:, 1:]
        falling[:, :-1] = values[:, 1:-1] - np.minimum(slopes[:, 1:], 0) * widths[:, :-1]
    bounds = np.fmin(*(np.where(np.isfinite(side), side, np.nan) for side in (rising, falling)))
    return np.fmax.reduce(bounds, axis=1, initial=-np.inf)


def _stalled(tail: Floats, parent_tail: Floats, limit: Floats) -> Bools:
    """Find noise: halving helped neither half, whereas a kink spoils only one."""
    stuck = (tail > parent_tail / 4) & (tail < limit)
    return stuck & np.roll(stuck, tail.size // 2)
