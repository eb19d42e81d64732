"""The work on each row of a large count regression: finding its cell, and interpolating its terms there."""

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import kernel
from renewal.kernels.lanes import LANES


@kernel
def ranges(curve: Ints, x: Floats, size: int) -> Floats:
    """Return the least and the greatest x on each curve: (2, size)."""
    out = np.empty((2, size))
    for c in range(size):
        out[0, c], out[1, c] = np.inf, -np.inf
    for i in range(x.size):
        out[0, curve[i]], out[1, curve[i]] = min(out[0, curve[i]], x[i]), max(out[1, curve[i]], x[i])
    return out


@kernel
def interpolate(
    curve: Ints, x: Floats, starts: Ints, low: Floats, width: Floats, series: Floats, cell: Ints, out: Floats
) -> None:
    """Evaluate up to LANES Chebyshev series at each row, and note its cell.

    Parameters
    ----------
    curve, x, cell : (rows,)
    starts, low, width : (curves + 1,), (curves,), (curves,)
        Curve c owns the cells ``starts[c]:starts[c + 1]``, each `width` wide, from `low` on.
    series : (cells, degrees, LANES)
    out : (functions, rows)
    """
    degrees, values = series.shape[1], np.empty(LANES)
    for i in range(x.size):
        c = curve[i]
        place = (x[i] - low[c]) / width[c]
        within = min(int(place), starts[c + 1] - starts[c] - 1)
        cell[i] = starts[c] + within
        z, base = 2 * (place - within) - 1, cell[i] * degrees * LANES
        last = before = lanes.splat(0.0)
        for degree in range(degrees - 1, 0, -1):
            last, before = (2 * z) * last + (lanes.load(series, base + degree * LANES) - before), last
        lanes.store(values, 0, z * last + (lanes.load(series, base) - before))
        for function in range(len(out)):
            out[function, i] = values[function]
