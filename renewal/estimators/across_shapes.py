"""Sharing solves between rows: one for each distinct set of shapes, or a few and interpolation."""

from collections.abc import Callable
from itertools import product
from types import EllipsisType

import numpy as np

from renewal.arrays import Floats, Selection
from renewal.errors import InputError
from renewal.inference.layout import Predictors
from renewal.numerics.curves import chebyshev_nodes

#: From one value of each shape, and the rows wanted, to an array whose last axis runs over those rows.
Evaluate = Callable[[Floats, Selection], Floats]

EVERY_ROW = slice(None)


def by_group(shapes: Predictors, evaluate: Evaluate) -> Floats:
    """Evaluate once for each distinct set of shapes. Each shape is a number, or one for each row."""
    if not any(np.ndim(shape) for shape in shapes):
        return evaluate(np.array(shapes, float), EVERY_ROW)
    table = np.column_stack(np.broadcast_arrays(*shapes))
    order = np.lexsort(table.T)
    # Equal covariates can give predictors that differ in the last bit.
    groups = np.split(order, np.flatnonzero(np.abs(np.diff(table[order], axis=0)).max(axis=1) > 1e-14) + 1)
    if len(groups) == 1:
        return evaluate(table[0], EVERY_ROW)
    return np.concatenate([evaluate(table[rows[0]], rows) for rows in groups], axis=-1)[..., np.argsort(order)]


def interpolated(shapes: Predictors, evaluate: Evaluate, tolerance: float, judged: int | EllipsisType = 0) -> Floats:
    """Do the same for a smooth function, by Chebyshev interpolation where that takes fewer solves.

    The part ``result[judged]`` is held to the absolute `tolerance`.
    """
    varying = [i for i, shape in enumerate(shapes) if np.ndim(shape) and np.ptp(shape) > 1e-12]
    distinct = max((np.unique(np.round(shapes[i], 12)).size for i in varying), default=1)
    low, span = np.array([np.min(shape) for shape in shapes]), np.array([np.ptp(shape) for shape in shapes])
    known: dict[tuple[int, ...], Floats] = {}
    for size in (5, 9, 17, 33, 65):  # Each set of nodes contains the one before.
        if size ** len(varying) >= distinct:
            break
        nodes, to_coefficients = chebyshev_nodes(size, ends=True)
        keys = list(product(range(0, 65, 64 // (size - 1)), repeat=len(varying)))
        try:
            for key in (key for key in keys if key not in known):
                at = low.copy()
                at[varying] += span[varying] * chebyshev_nodes(65, ends=True)[0][list(key)]
                known[key] = evaluate(at, EVERY_ROW)
        except InputError:  # A corner of the box may be a law that no row has.
            break
        values = np.array([known[key][judged] for key in keys])
        if not np.isfinite(values).all():
            break
        values = values.reshape((nodes.size,) * len(varying) + values.shape[1:])
        tails = [np.abs(np.moveaxis(values, axis, -1) @ to_coefficients[:, -2:]) for axis in range(len(varying))]
        if max(tail.max() for tail in tails) <= tolerance:
            places = [2 * (shapes[i] - low[i]) / span[i] - 1 for i in varying]
            weights = [to_coefficients @ np.polynomial.chebyshev.chebvander(place, size - 1).T for place in places]
            result = np.zeros_like(known[keys[0]])
            for key, factors in zip(keys, product(*weights), strict=True):
                result += known[key] * np.prod(factors, axis=0)
            return result
    return by_group(shapes, evaluate)
