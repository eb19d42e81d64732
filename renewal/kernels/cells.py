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
    """Evaluate up to LANES / 2 polynomials at each row, and note its cell.

    Parameters
    ----------
    curve, x, cell : (rows,)
    starts, low, width : (curves + 1,), (curves,), (curves,)
        Curve c owns the cells ``starts[c]:starts[c + 1]``, each `width` wide, from `low` on.
    series : (cells, powers, LANES / 2)
        An even number of coefficients on [−1, 1], so that the lanes hold an even power and the next odd one.
    out : (functions, rows)
    """
    steps, values, density = series.shape[1] // 2, np.empty(LANES), 1 / width
    for i in range(x.size):
        c = curve[i]
        place = (x[i] - low[c]) * density[c]
        within = min(int(place), starts[c + 1] - starts[c] - 1)
        cell[i] = own = starts[c] + within
        z, total = 2 * (place - within) - 1, lanes.splat(0.0)
        for step in range(steps - 1, -1, -1):
            total = (z * z) * total + lanes.load(series, (own * steps + step) * LANES)
        lanes.store(values, 0, total)
        for function in range(len(out)):
            out[function, i] = values[function] + z * values[LANES // 2 + function]
