"""The E-step for gaps from counts, one frequency at a time.

With F(z) the generating function of the masses, S = (1 − F) / (1 − z) that of their survival, and W that of the wait
for the first event (1 if the window starts at one), n complete gaps in a window of w steps have the probability
[zʷ] W Fⁿ S. On a circle inside the unit one that coefficient is a mean over frequencies, each convolution power is
one multiplication, and most frequencies die out after a few powers.

Frequencies are laid out, and `roots`, `turns` and `order` defined, as in `lane_fft`.
"""

import math
from typing import Any

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import compiled, helper
from renewal.kernels.lane_fft import load, store, times
from renewal.kernels.lanes import LANES

#: A block's factors: F / F(radius); W S, which surrounds the complete gaps; and W / (1 − z), for a censored gap.
GAP, AROUND, CENSORED, FACTORS = 0, 1, 2, 3
_ROUNDING = 2.0**-53
#: The roundings in a term besides those of its power: the transform, the factors, the phase and the sum.
_OTHER_ROUNDINGS = 4
#: Added to each power, so that none decays into denormal numbers.
_FLOOR = 1e-100


@helper
def _next_power(power: Any, gap: Any) -> Any:
    return power[0] * gap[0] + (_FLOOR - power[1] * gap[1]), power[0] * gap[1] + power[1] * gap[0]


@helper
def _phase(roots: Floats, turns: Floats, block: int, window: int) -> Any:
    """Return the phase of z to the power of minus `window`."""
    root = (block * window) & (roots.shape[0] - 1)
    turn, cosine, sine = load(turns, window), roots[root, 0], -roots[root, 1]
    return turn[0] * cosine + turn[1] * sine, turn[0] * sine - turn[1] * cosine


@helper
def _largest_modulus(values: Any) -> float:
    return math.sqrt(lanes.largest(values[0] * values[0] + values[1] * values[1]))


@compiled
def fill_factors(
    spectrum: Floats, chords: Floats, damping: float, peak: float, total: float, rate: float, factors: Floats
) -> None:
    """Fill `factors` from F, the `spectrum` of the damped masses.

    `chords` is 1 − z on the unit circle, and `peak` is F(radius). `total` is the sum of all the masses, and `rate` is
    one over their mean, or 0 if windows start at an event.
    """
    radius, inset = math.exp(-damping), -math.expm1(-damping)
    for block in range(spectrum.size // (2 * LANES)):
        gap, chord = load(spectrum, block), load(chords, block)
        real, imaginary = inset + radius * chord[0], radius * chord[1]  # 1 − z, without cancellation
        scale = 1.0 / (real * real + imaginary * imaginary)
        summing = real * scale, 0.0 - imaginary * scale
        survival = times((total - gap[0], 0.0 - gap[1]), summing)
        wait = lanes.splat(1.0), lanes.splat(0.0)
        if rate > 0:
            wait = times((rate - rate * real, -rate * imaginary), survival)
        around, censored = times(wait, survival), times(wait, summing)
        store(factors, FACTORS * block + GAP, gap[0] * (1 / peak), gap[1] * (1 / peak))
        store(factors, FACTORS * block + AROUND, around[0], around[1])
        store(factors, FACTORS * block + CENSORED, censored[0], censored[1])


@compiled
def coefficients(
    factors: Floats,
    roots: Floats,
    turns: Floats,
    windows: Ints,
    starts: Ints,
    gaps: Ints,
    lives: Ints,
    powers: Floats,
    sums: Floats,
    sizes: Floats,
    out: Floats,
) -> None:
    """Sum W Fⁿ S over the frequencies for each cell, and bound the error from rounding and from dropped terms.

    Parameters
    ----------
    windows, starts : (groups,) and (groups + 1,)
        The distinct windows, and where the cells of each start.
    gaps : (cells,)
        The numbers of complete gaps, rising within a window.
    lives : (blocks,)
        Filled with the last power that matters in each block.
    powers, sums, sizes
        Work space: a pair for each power, and zeros, in lanes for each cell and singly for each power.
    out : (2, cells)
        Filled with the sums and their errors.
    """
    negligible = _ROUNDING * _largest_modulus(load(factors, AROUND)) / lives.size
    for block in range(lives.size):
        gap, around = load(factors, FACTORS * block + GAP), load(factors, FACTORS * block + AROUND)
        decay, inner = _largest_modulus(gap), _largest_modulus(around)
        # 1 − F cancels, so S has the error of F / (1 − z).
        both = inner + _largest_modulus(load(factors, FACTORS * block + CENSORED))
        power, size, before, life = (lanes.splat(1.0), lanes.splat(0.0)), 1.0, 0.0, 0
        for life in range(sizes.size):
            store(powers, life, power[0], power[1])
            sizes[life] += life * before * inner + _OTHER_ROUNDINGS * size * both
            if size * both < negligible:
                break
            power, size, before = _next_power(power, gap), size * decay, size
        lives[block] = life
        for group in range(windows.size):
            if gaps[starts[group]] > life:
                continue
            real, imaginary = times(around, _phase(roots, turns, block, windows[group]))
            for c in range(starts[group], starts[group + 1]):
                if gaps[c] > life:
                    break
                power = load(powers, gaps[c])
                lanes.store(sums, c * LANES, lanes.load(sums, c * LANES) + real * power[0] - imaginary * power[1])
    for c in range(gaps.size):
        out[0, c] = lanes.total(lanes.load(sums, c * LANES))
        out[1, c] = LANES * (_ROUNDING * sizes[gaps[c]] + negligible * lives.size)


@compiled
def slopes(
    factors: Floats,
    roots: Floats,
    turns: Floats,
    windows: Ints,
    starts: Ints,
    gaps: Ints,
    lives: Ints,
    powers: Floats,
    shares: Floats,
    peak: float,
    ends: float,
    order: Ints,
    out: Floats,
) -> float:
    """Transform the derivative in each mass of the cells' sums, weighted by `shares`.

    The first arguments are those of `coefficients`, and `ends` is the number of censored gaps that count in a window.
    Returns the derivative for a gap longer than any window. What a shorter gap adds to that goes into `out`, as the
    input to `butterflies`.
    """
    zero = lanes.splat(0.0)
    level = zero
    for block in range(lives.size):
        gap, power, life = load(factors, FACTORS * block + GAP), (lanes.splat(1.0), zero), lives[block]
        for n in range(life + 1):
            store(powers, n, power[0], power[1])
            power = _next_power(power, gap)
        last = inner = (zero, zero)  # The polynomials Σ share Fⁿ and Σ share n Fⁿ⁻¹, with each window's phase.
        for group in range(windows.size):
            if gaps[starts[group]] > life:
                continue
            value = slope = (zero, zero)
            for c in range(starts[group], starts[group + 1]):
                n = gaps[c]
                if n > life:
                    break
                power, lower = load(powers, n), load(powers, max(n - 1, 0))
                value = value[0] + shares[c] * power[0], value[1] + shares[c] * power[1]
                slope = slope[0] + shares[c] * n * lower[0], slope[1] + shares[c] * n * lower[1]
            phase = _phase(roots, turns, block, windows[group])
            value, slope = times(value, phase), times(slope, phase)
            last = last[0] + value[0], last[1] + value[1]
            inner = inner[0] + slope[0], inner[1] + slope[1]
        last = times(last, load(factors, FACTORS * block + CENSORED))
        inner = times(inner, load(factors, FACTORS * block + AROUND))
        store(out, order[block], inner[0] * (1 / peak) - ends * last[0], inner[1] * (1 / peak) - ends * last[1])
        level = level + last[0]
    return ends * lanes.total(level)
