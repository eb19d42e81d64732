"""Sums along the contour of an inverse Laplace transform, one for each row.

Complex numbers lie in the lanes as NumPy holds them, real and imaginary parts in turn. The real part of a product
is then a plain sum of products, once the odd lanes of one factor hold minus its imaginary part.
"""

import math

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import helper, kernel
from renewal.kernels.lanes import LANES

#: Terms below this, in logarithms and beside the first, are lost to rounding.
_NEGLIGIBLE = -45.0
#: Adding this rounds a time to 26 bits, so that its product with a frequency is exact.
_SPLITTER = 2.0**26


@helper
def _four(first: int, count: int) -> tuple[int, int, int, int]:
    return first, min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)


@helper
def _by_bin(bins: Ints, count: int) -> Ints:
    """Order the rows by bin, so that each bin's factors stay in the cache."""
    places, order = np.zeros(count + 1, np.int64), np.empty(bins.size, np.int64)
    for own in bins:
        places[own + 1] += 1
    for own in range(count):
        places[own + 1] += places[own]
    for row, own in enumerate(bins):
        order[places[own]] = row
        places[own] += 1
    return order


@kernel
def sums(powers: Floats, times: Floats, bins: Ints, logs: Floats, factors: Floats, noises: Floats) -> Floats:
    """Return Re Σₖ Eₖ fₖ for each factor f, then Σₖ |Eₖ|² v for each noise v; Eₖ = (φₖ / φ₀)^power exp(iπ k time).

    Parameters
    ----------
    powers, times, bins : (rows,)
    logs : (2, bins, 2K)
        log |φₖ / φ₀| and arg φₖ / π, each twice in a row.
    factors : (factors, bins, 2K)
        Complex numbers as pairs.
    noises : (2, bins, 2K)
        Each twice in a row.
    """
    count, width = logs.shape[1], logs.shape[2]
    plane, blocks = count * width, width // LANES
    frequency, quarter = np.empty(width), np.empty(width)
    for i in range(width):
        frequency[i], quarter[i] = i // 2, 0.5 * (i % 2)
    terms, ceiling = np.empty(width), np.empty(blocks)
    out, current = np.empty((len(factors) + len(noises), powers.size)), -1
    for row in _by_bin(bins, count):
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
        # Four sums at a time, since each must wait for its own last addition.
        for j in range(0, len(factors), 4):
            a, b, c, d = _four(j, len(factors))
            one = two = three = four = lanes.splat(0.0)
            for i in range(base, base + live * LANES, LANES):
                term = lanes.load(terms, i - base)
                one, two = (
                    one + term * lanes.load(factors, a * plane + i),
                    two + term * lanes.load(factors, b * plane + i),
                )
                three = three + term * lanes.load(factors, c * plane + i)
                four = four + term * lanes.load(factors, d * plane + i)
            out[a, row], out[b, row] = lanes.total(one), lanes.total(two)
            out[c, row], out[d, row] = lanes.total(three), lanes.total(four)
        one = two = lanes.splat(0.0)
        for i in range(base, base + live * LANES, LANES):
            term = lanes.load(terms, i - base) * lanes.load(terms, i - base)
            one, two = one + term * lanes.load(noises, i), two + term * lanes.load(noises, plane + i)
        out[-2, row], out[-1, row] = lanes.total(one), lanes.total(two)
    return out


@kernel
def accumulate(moments: Floats, decay: Floats) -> None:
    """Add to each panel's moments, (functions, panels, orders), those of all before it, in its own unit."""
    for function in range(moments.shape[0]):
        for panel in range(1, moments.shape[1]):
            for order in range(moments.shape[2]):
                moments[function, panel, order] += decay[order] * moments[function, panel - 1, order]
