"""Repeated convolution in log time, on equal panels that run side by side in SIMD lanes.

With u = t σ(s), x = log t and φ the density of log T, one more event is

    Lₙ₊₁(x) = log ∫ exp(log φ(x + log σ(s)) + Lₙ(x + log σ(−s))) σ(−s) ds.

The shifts log σ(−s) are the same in every panel, so one set of interpolation weights serves them all.
"""

import math

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import kernel
from renewal.kernels.lanes import LANES


@kernel
def shift_weights(nodes: Floats, barycentric: Floats, shifts: Floats) -> tuple[Ints, Floats]:
    """Say how to interpolate at each node moved left by each shift, all in panel widths.

    Returns the number of panels to go back, (nodes, shifts), and the weights on that panel's values,
    (nodes, shifts, nodes).
    """
    back = np.empty((nodes.size, shifts.size), np.int64)
    weights = np.empty((nodes.size, shifts.size, nodes.size))
    for i in range(nodes.size):
        for j in range(shifts.size):
            place = nodes[i] - shifts[j]
            back[i, j] = -math.floor(place)
            norm = 0.0
            for k in range(nodes.size):
                distance = place + back[i, j] - nodes[k]
                weights[i, j, k] = barycentric[k] / (distance if distance != 0 else 1e-200)
                norm += weights[i, j, k]
            for k in range(nodes.size):
                weights[i, j, k] *= 1 / norm
    return back, weights


@kernel
def convolve(start: Floats, log_weights: Floats, nodes: Floats, back: Ints, weights: Floats, out: Floats) -> None:
    """Convolve `start` with a density again and again, filling each row of `out`.

    Parameters
    ----------
    start : (nodes, panels)
        The logarithm of the function to convolve. The number of panels is a multiple of `LANES`.
    log_weights : (nodes, shifts, panels)
        log φ plus the logarithm of the quadrature weight.
    nodes, back, weights
        As in `shift_weights`.
    out : (convolutions, nodes, panels)
    """
    size, shifts, panels = log_weights.shape
    ghosts = 0
    for i in range(size):
        ghosts = max(ghosts, back[i, shifts - 1])
    stride = ghosts + panels
    padded = np.empty((size, stride))
    terms = np.empty(shifts * LANES)
    sums = np.empty(2 * LANES)
    for step in range(out.shape[0]):
        previous = start if step == 0 else out[step - 1]
        # Left of the grid the curve is a straight line. A secant does not amplify errors; a tangent would.
        slope = (previous[size - 1, 0] - previous[0, 0]) / (nodes[size - 1] - nodes[0])
        for k in range(size):
            for panel in range(ghosts):
                padded[k, panel] = previous[0, 0] + slope * (panel - ghosts + nodes[k] - nodes[0])
            for panel in range(panels):
                padded[k, ghosts + panel] = previous[k, panel]
        for i in range(size):
            for block in range(0, panels, LANES):
                top = lanes.splat(-1e300)
                for j in range(shifts):
                    term = lanes.load(log_weights, (i * shifts + j) * panels + block)
                    source = ghosts + block - back[i, j]
                    for k in range(size):
                        term = term + weights[i, j, k] * lanes.load(padded, k * stride + source)
                    lanes.store(terms, j * LANES, term)
                    top = lanes.larger(term, top)
                total = lanes.splat(0.0)
                for j in range(shifts):
                    total = total + lanes.exp(lanes.load(terms, j * LANES) - top)
                lanes.store(sums, 0, top)
                lanes.store(sums, LANES, total)
                for lane in range(LANES):
                    out[step, i, block + lane] = sums[lane] + math.log(sums[LANES + lane])
