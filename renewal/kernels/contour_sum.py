"""Sums along the contour of an inverse Laplace transform, one for each row.

Complex numbers lie in the lanes as NumPy holds them, real and imaginary parts in turn. The real part of a product
is then a plain sum of products, once the odd lanes of one factor hold minus its imaginary part.
"""

import math

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import kernel
from renewal.kernels.lanes import LANES

#: Terms below this, in logarithms and beside the first, are lost to rounding.
_NEGLIGIBLE = -45.0
#: Adding this rounds a time to 26 bits, so that its product with a frequency is exact.
_SPLITTER = 2.0**26


@kernel
def sums(
    powers: Floats, times: Floats, bins: Ints, order: Ints, logs: Floats, factors: Floats, noises: Floats
) -> Floats:
    """Return Re Σₖ Eₖ fₖ for each factor f, then Σₖ |Eₖ|² v for each noise v; Eₖ = (φₖ / φ₀)^power exp(iπ k time).

    Parameters
    ----------
    powers, times, bins : (rows,)
    order : (rows,)
        The rows by bin, so that each bin's factors stay in the cache.
    logs : (2, bins, 2K)
        log |φₖ / φ₀| and arg φₖ / π, each twice in a row.
    factors : (factors, bins, 2K)
        Complex numbers as pairs.
    noises : (noises, bins, 2K)
        Each twice in a row.
    """
    count, width = logs.shape[1], logs.shape[2]
    plane, blocks = count * width, width // LANES
    frequency, quarter = np.empty(width), np.empty(width)
    for i in range(width):
        frequency[i], quarter[i] = i // 2, 0.5 * (i % 2)
    terms, ceiling = np.empty(width), np.empty(blocks)
    out, current = np.empty((len(factors) + len(noises), powers.size)), -1
    for row in order:
        base, power = bins[row] * width, powers[row]
        if bins[row] != current:
            current, highest = bins[row], -math.inf
            for block in range(blocks - 1, -1, -1):
                ceiling[block] = highest = max(highest, lanes.largest(lanes.load(logs, base + block * LANES)))
        live = blocks
        while live > 1 and power * ceiling[live - 1] < _NEGLIGIBLE:
            live -= 1
        coarse = (times[row] + _SPLITTER) - _SPLITTER
        fine = times[row] - coarse
        for i in range(0, live * LANES, LANES):
            k = lanes.load(frequency, i)
            angle = lanes.within_a_turn(k * coarse) + lanes.load(quarter, i)
            angle = angle + (k * fine + power * lanes.load(logs, plane + base + i))
            lanes.store(terms, i, lanes.exp(power * lanes.load(logs, base + i)) * lanes.cospi(angle))
        for j in range(len(factors)):
            total = lanes.splat(0.0)
            for i in range(0, live * LANES, LANES):
                total = total + lanes.load(terms, i) * lanes.load(factors, j * plane + base + i)
            out[j, row] = lanes.total(total)
        for j in range(len(noises)):
            total = lanes.splat(0.0)
            for i in range(0, live * LANES, LANES):
                term = lanes.load(terms, i)
                total = total + term * term * lanes.load(noises, j * plane + base + i)
            out[len(factors) + j, row] = lanes.total(total)
    return out


@kernel
def accumulate(moments: Floats, decay: Floats) -> None:
    """Add to each panel's moments, (functions, panels, orders), those of all before it, in its own unit."""
    for function in range(moments.shape[0]):
        for panel in range(1, moments.shape[1]):
            for order in range(moments.shape[2]):
                moments[function, panel, order] += decay[order] * moments[function, panel - 1, order]
