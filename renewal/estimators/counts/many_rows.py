"""The terms of very many rows, from those at a few Chebyshev nodes in log time for each count."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from renewal.arrays import Floats, Ints, as_floats, as_ints
from renewal.kernels import cells
from renewal.kernels.lanes import LANES
from renewal.numerics.curves import chebyshev_nodes
from renewal.process.counts.terms import RowTerms
from renewal.process.counts.transform.rows import Inverted

#: The nodes in a cell, and its greatest width in log time.
_NODES, _WIDTH = 10, 0.3
#: With fewer rows than this, or than so many for each node, each is computed as it stands.
_FEWEST_ROWS, _ROWS_TO_A_NODE = 6000, 4
#: However costly a row, there must be this many for each node.
_LEAST_SAVING = 1.5
#: Interpolation magnifies the nodes' errors by no more than this.
_LEBESGUE = 2.5
_AT_ONCE = LANES // 2
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(np.eye(n + 1)[n]), (0, _NODES - 1 - n)) for n in range(_NODES)])


def through_cells(
    evaluate: Callable[[Ints, Floats], Inverted], counts: Ints, curve: Ints, x: Floats, rtol: float, cost: float = 1.0
) -> Inverted:
    """Evaluate rows that have the `counts[curve]`, by interpolation wherever that is cheaper and as good.

    `cost` is that of a row, as a multiple of one sum along the transform's contour.
    """
    if x.size * cost < _FEWEST_ROWS:
        return evaluate(counts[curve], x)
    curve, x = as_ints(curve), as_floats(x)
    low, high = cells.ranges(curve, x, counts.size)
    parts = np.floor((high - low) / _WIDTH) + 1
    if not parts.sum() * _NODES * max(_ROWS_TO_A_NODE / cost, _LEAST_SAVING) < x.size:
        return evaluate(counts[curve], x)
    starts, width = np.append(0, np.cumsum(parts)).astype(np.int64), np.maximum(high - low, 1e-9) / parts
    owner = np.arange(counts.size).repeat(parts.astype(int))
    nodes, to_coefficients = chebyshev_nodes(_NODES, ends=False)
    places = low[owner, None] + width[owner, None] * ((np.arange(owner.size) - starts[owner])[:, None] + nodes)
    found = evaluate(counts[owner].repeat(_NODES), places.ravel())
    with np.errstate(invalid="ignore"):
        series = found.terms.array.reshape(-1, *places.shape) @ to_coefficients
    errors = _LEBESGUE * found.error.reshape(places.shape).max(axis=1) + np.abs(series[0, :, -2:]).sum(axis=1)

    out, cell = np.empty((len(series), x.size)), np.empty(x.size, np.int64)
    for first in range(0, len(series), _AT_ONCE):
        with np.errstate(invalid="ignore"):
            some = (series[first : first + _AT_ONCE] @ _TO_POWERS).transpose(1, 2, 0)
        padded = as_floats(np.pad(some, ((0, 0), (0, 0), (0, _AT_ONCE - some.shape[2]))))
        cells.interpolate(curve, x, starts, low, width, padded, cell, out[first : first + _AT_ONCE])
    error = errors[cell]
    if not np.all(errors <= rtol):
        rough = np.flatnonzero(~(error <= rtol))
        if rough.size:
            found = evaluate(counts[curve[rough]], x[rough])
            out[:, rough], error[rough] = found.terms.array, found.error
    return Inverted(RowTerms(out), error)
