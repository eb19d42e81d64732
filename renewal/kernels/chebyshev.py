"""Evaluation of piecewise Chebyshev series."""

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels.jit import helper, kernel


@helper
def find_panel(left: Floats, first: int, stop: int, x: float) -> int:
    """Return the last panel in [first, stop) that starts at or before x, or else `first`."""
    while stop - first > 1:
        middle = (first + stop) // 2
        if left[middle] <= x:
            first = middle
        else:
            stop = middle
    return first


@helper
def series_at(coefficients: Floats, panel: int, z: float) -> tuple[float, float, float]:
    """Return a panel's series and its first two derivatives at z in [−1, 1], by Clenshaw's recurrence."""
    b1 = b2 = d1 = d2 = e1 = e2 = 0.0
    for k in range(coefficients.shape[1] - 1, 0, -1):
        e1, e2 = 2 * z * e1 + (4 * d1 - e2), e1
        d1, d2 = 2 * z * d1 + (2 * b1 - d2), d1
        b1, b2 = 2 * z * b1 + (coefficients[panel, k] - b2), b1
    return z * b1 + coefficients[panel, 0] - b2, z * d1 + b1 - d2, z * e1 + 2 * d1 - e2


@kernel
def evaluate(
    starts: Ints, left: Floats, right: Floats, coefficients: Floats, curve: Ints, x: Floats
) -> tuple[Floats, Ints]:
    """Evaluate curve ``curve[i]`` at ``x[i]``; outside its panels a curve goes on as a straight line.

    Curve c owns the panels ``starts[c]:starts[c + 1]``. Returns the value and two derivatives, of shape
    (3, points), and the panel of each point.
    """
    out = np.empty((3, x.size))
    panels = np.empty(x.size, np.int64)
    for i in range(x.size):
        panel = find_panel(left, starts[curve[i]], starts[curve[i] + 1], x[i])
        inside = min(max(x[i], left[panel]), right[panel])
        stretch = 2 / (right[panel] - left[panel])
        value, slope, bend = series_at(coefficients, panel, (inside - left[panel]) * stretch - 1)
        out[0, i] = value + slope * stretch * (x[i] - inside)
        out[1, i] = slope * stretch
        out[2, i] = bend * stretch * stretch
        panels[i] = panel
    return out, panels
