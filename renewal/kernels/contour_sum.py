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
    plane, blocks, last = count * width, width // LANES, len(factors) - 1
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
        for j in range(0, last, 4):
            a, b, c, d = _four(j, len(factors))
            one = two = three = four = lanes.splat(0.0)
            for i in range(base, base + live * LANES, LANES):
                term = lanes.load(terms, i - base)
                one = one + term * lanes.load(factors, a * plane + i)
                two = two + term * lanes.load(factors, b * plane + i)
                three = three + term * lanes.load(factors, c * plane + i)
                four = four + term * lanes.load(factors, d * plane + i)
            out[a, row], out[b, row] = lanes.total(one), lanes.total(two)
            out[c, row], out[d, row] = lanes.total(three), lanes.total(four)
        one = two = three = lanes.splat(0.0)
        for i in range(base, base + live * LANES, LANES):
            term = lanes.load(terms, i - base)
            one, square = one + term * lanes.load(factors, last * plane + i), term * term
            two, three = two + square * lanes.load(noises, i), three + square * lanes.load(noises, plane + i)
        out[last, row], out[-2, row], out[-1, row] = lanes.total(one), lanes.total(two), lanes.total(three)
    return out


@kernel
def transforms(values: Floats, moments: Floats, decay: Floats, starts: Ints, matrix: Floats) -> Floats:
    """Multiply each function's moments and values before each bin's end by a matrix: (functions, bins, 2K).

    A product this small stalls in BLAS, whose threads wait for each other, whenever the machine is busy.

    Parameters
    ----------
    values : (functions, panels, nodes)
    moments : (functions, panels, orders)
        Each panel's own. Those of all before it are added in place, in its own unit, by their `decay`.
    starts : (bins,)
        The first panel that is given by its values.
    matrix : (orders + values, 2K)
        Its first row, that of the zeroth moment, is left out of the product.
    """
    functions, panels, orders = moments.shape
    for f in range(functions):
        for panel in range(1, panels):
            for order in range(orders):
                moments[f, panel, order] += decay[order] * moments[f, panel - 1, order]
    depth, width = matrix.shape
    count, flat = functions * starts.size, values.reshape(functions, -1)
    rows, out = np.empty((count, depth)), np.empty((functions, starts.size, width))
    for row in range(count):
        f, start = row // starts.size, starts[row % starts.size]
        for j in range(orders):
            rows[row, j] = moments[f, start - 1, j]
        for j in range(depth - orders):
            rows[row, orders + j] = flat[f, start * values.shape[2] + j]
    for i in range(0, width, LANES):
        for row in range(0, count, 3):
            a, b, c, _ = _four(row, count)
            one = two = three = lanes.splat(0.0)
            for j in range(1, depth):
                column = lanes.load(matrix, j * width + i)
                one, two, three = one + rows[a, j] * column, two + rows[b, j] * column, three + rows[c, j] * column
            lanes.store(out, a * width + i, one)
            lanes.store(out, b * width + i, two)
            lanes.store(out, c * width + i, three)
    return out
