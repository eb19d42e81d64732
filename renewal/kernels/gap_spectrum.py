"""The E-step for gaps from counts, one frequency at a time.

With F(z) the generating function of the masses, S = (1 − F) / (1 − z) that of their survival, and W that of the wait
for the first event (1 if the window starts at one), n complete gaps in a window of w steps have the probability
[zʷ] W Fⁿ S. On a circle inside the unit one that coefficient is a mean over frequencies, each convolution power is
one multiplication, and most frequencies die out after a few powers.

Arrays over frequencies hold a row of real parts and a row of imaginary parts, in whole blocks of LANES.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import compiled, helper
from renewal.kernels.lanes import LANES

#: The rows at which the factors start: F / F(radius); W S, which surrounds the complete gaps; and W / (1 − z).
GAP, AROUND, CENSORED, ROWS = 0, 2, 4, 6
_ROUNDING = 2.0**-53
#: The roundings in a term besides those of its power: the transform, the factors, the phase and the sum.
_OTHER_ROUNDINGS = 4
#: Added to each power, so that none decays into denormal numbers.
_FLOOR = 1e-100
_PAIR = 2 * LANES


@helper
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def _load(values: Floats, index: int, stride: int) -> Any:
    return lanes.load(values, index), lanes.load(values, index + stride)


@helper
def _fill_powers(gap: Any, most: int, powers: Floats) -> None:
    power = lanes.splat(1.0), lanes.splat(0.0)
    for n in range(most + 1):
        lanes.store(powers, n * _PAIR, power[0])
        lanes.store(powers, n * _PAIR + LANES, power[1])
        power = power[0] * gap[0] + _FLOOR - power[1] * gap[1], power[0] * gap[1] + power[1] * gap[0]


@helper
def _phase(roots: Floats, turns: Floats, group: int, turn: int) -> Any:
    """Return a window's phases in a block: that of the block's first frequency, turned on lane by lane."""
    first = turn % roots.shape[0]
    return _times((roots[first, 0], roots[first, 1]), _load(turns, group * _PAIR, LANES))


@compiled
def fill_factors(
    spectrum: NDArray[np.complex128], circle: NDArray[np.complex128], total: float, rate: float, factors: Floats
) -> None:
    """Fill `factors`, of shape (ROWS, frequencies), from the transform of the damped masses.

    `circle` has the rows z and 1 / (1 − z). `total` is the sum of all the masses, and `rate` is one over their mean,
    or 0 if windows start at an event.
    """
    scale = 1 / spectrum[0].real
    for k in range(spectrum.size):
        survival = (total - spectrum[k]) * circle[1, k]
        wait = rate * circle[0, k] * survival if rate > 0 else 1 + 0j
        around, censored = wait * survival, wait * circle[1, k]
        factors[GAP, k], factors[GAP + 1, k] = spectrum[k].real * scale, spectrum[k].imag * scale
        factors[AROUND, k], factors[AROUND + 1, k] = around.real, around.imag
        factors[CENSORED, k], factors[CENSORED + 1, k] = censored.real, censored.imag


@helper
def _largest_modulus(values: Any) -> float:
    return math.sqrt(lanes.largest(values[0] * values[0] + values[1] * values[1]))


@compiled
def coefficients(
    factors: Floats, roots: Floats, turns: Floats, windows: Ints, starts: Ints, gaps: Ints, lives: Ints, out: Floats
) -> None:
    """Sum W Fⁿ S over the frequencies for each cell, and bound the sum's rounding error.

    Parameters
    ----------
    factors : (ROWS, frequencies)
    roots : (points, 2)
        The roots of unity.
    turns : (groups, 2, LANES)
        Each window's phases at the first frequencies.
    windows, starts : (groups,) and (groups + 1,)
        The distinct windows, and where the cells of each start.
    gaps : (cells,)
        The numbers of complete gaps, rising within a window.
    lives : (blocks,)
        Filled with the last power that matters in each block of frequencies.
    out : (2, cells)
        Filled with the sums and their errors. The first and last frequencies count half, as they have no conjugates.
    """
    width, most = factors.shape[1], 0
    for n in gaps:
        most = max(most, n)
    powers, sums, sizes = np.empty((most + 1) * _PAIR), np.zeros(gaps.size * LANES), np.zeros(most + 1)
    shares = np.empty(LANES)
    negligible = _ROUNDING * factors[AROUND, 0] / lives.size
    for block in range(lives.size):
        k = block * LANES
        gap, around = _load(factors, GAP * width + k, width), _load(factors, AROUND * width + k, width)
        decay, inner = _largest_modulus(gap), _largest_modulus(around)
        # 1 − F cancels, so S has the error of F / (1 − z).
        outer = _largest_modulus(_load(factors, CENSORED * width + k, width))
        size, before, life = 1.0, 0.0, 0
        for life in range(most + 1):
            sizes[life] += life * before * inner + _OTHER_ROUNDINGS * size * (inner + outer)
            if size * (inner + outer) < negligible:
                break
            size, before = size * decay, size
        lives[block] = life
        _fill_powers(gap, life, powers)
        for lane in range(LANES):
            shares[lane] = 0.5 if 2 * (k + lane) == roots.shape[0] or k + lane == 0 else 1.0
        around = around[0] * lanes.load(shares, 0), around[1] * lanes.load(shares, 0)
        for group in range(windows.size):
            if gaps[starts[group]] > life:
                continue
            real, imaginary = _times(around, _phase(roots, turns, group, k * windows[group]))
            for c in range(starts[group], starts[group + 1]):
                if gaps[c] > life:
                    break
                power = _load(powers, gaps[c] * _PAIR, LANES)
                lanes.store(sums, c * LANES, lanes.load(sums, c * LANES) + real * power[0] - imaginary * power[1])
    for c in range(gaps.size):
        out[0, c] = lanes.total(lanes.load(sums, c * LANES))
        out[1, c] = _ROUNDING * LANES * sizes[gaps[c]]


@compiled
def slopes(
    factors: Floats,
    roots: Floats,
    turns: Floats,
    windows: Ints,
    starts: Ints,
    gaps: Ints,
    lives: Ints,
    shares: Floats,
    peak: float,
    ends: float,
    out: Floats,
) -> float:
    """Transform the derivative in each mass of the cells' sums, weighted by `shares`.

    The first arguments are those of `coefficients`. `peak` is F(radius), and `ends` the number of censored gaps that
    count in a window. `out`, of shape (frequencies, 2), is filled with the conjugate of the transform of what varies
    with the gap's length. Returns the derivative for a gap longer than any window, to which that is added.
    """
    width, most = factors.shape[1], 0
    for n in gaps:
        most = max(most, n)
    powers, pair, level = np.empty((most + 1) * _PAIR), np.empty(_PAIR), 0.0
    zero = lanes.splat(0.0), lanes.splat(0.0)
    for block in range(lives.size):
        k, life = block * LANES, lives[block]
        _fill_powers(_load(factors, GAP * width + k, width), life, powers)
        last = inner = zero  # The polynomials Σ share Fⁿ and Σ share n Fⁿ⁻¹, with each window's phase.
        for group in range(windows.size):
            if gaps[starts[group]] > life:
                continue
            value = slope = zero
            for c in range(starts[group], starts[group + 1]):
                n = gaps[c]
                if n > life:
                    break
                power, lower = _load(powers, n * _PAIR, LANES), _load(powers, max(n - 1, 0) * _PAIR, LANES)
                value = value[0] + shares[c] * power[0], value[1] + shares[c] * power[1]
                slope = slope[0] + shares[c] * n * lower[0], slope[1] + shares[c] * n * lower[1]
            phase = _phase(roots, turns, group, k * windows[group])
            value, slope = _times(value, phase), _times(slope, phase)
            last, inner = (last[0] + value[0], last[1] + value[1]), (inner[0] + slope[0], inner[1] + slope[1])
        last = _times(last, _load(factors, CENSORED * width + k, width))
        inner = _times(inner, _load(factors, AROUND * width + k, width))
        lanes.store(pair, 0, last[0])
        for lane in range(LANES):
            level += pair[lane] / 2 if 2 * (k + lane) == roots.shape[0] or k + lane == 0 else pair[lane]
        lanes.store(pair, 0, inner[0] * (1 / peak) - ends * last[0])
        lanes.store(pair, LANES, ends * last[1] - inner[1] * (1 / peak))
        for lane in range(LANES):
            out[k + lane, 0], out[k + lane, 1] = pair[lane], pair[LANES + lane]
    return 2 * ends * level / roots.shape[0]
