"""Trapezoid sums of many peaked functions, each with its error and the grid that it should have had."""

import math

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels.jit import helper, kernel

#: The rows of `assess`'s verdict.
LOG_TOTAL, ERROR, LOW, HIGH, SHRINK = range(5)
#: The function must have fallen this far, in logarithms, at both ends of its grid.
DEPTH = 27.0
#: The rule's error is the function's spectrum at one cycle a step. It is read at these frequencies, and continued.
_SLOW, _FAST, _FASTER = math.pi / 2, 2.73, 3.0
_BEYOND = (2 * math.pi - _FAST) / (_FAST - _SLOW)
#: A coarse grid misjudges how fine it must be, so a step is cut by no more than this at once.
_MOST_SHRINK = 0.25
#: Nor does a grid grow by more than this many times its length.
_MOST_GROWTH = 3


@helper
def _spectrum(shares: Floats, first: int, last: int, frequency: float) -> float:
    """Return the modulus of a Fourier sum, by Goertzel's recurrence."""
    twice, near, far = 2 * math.cos(frequency), 0.0, 0.0
    for j in range(first, last + 1):
        near, far = shares[j] + twice * near - far, near
    return math.sqrt(max(near * near + far * far - twice * near * far, 1e-32))


@helper
def _further(values: Floats, end: int, inward: int, top: float, size: int) -> float:
    """Return how many steps beyond one end the function will be negligible, if it goes on as a parabola."""
    fall = values[end + inward] - values[end]
    bend = max(fall - (values[end + 2 * inward] - values[end + inward]), 0.0)
    fall, drop = fall + bend / 2, DEPTH + 3 - (top - values[end])
    steps = 2 * drop / (fall + math.sqrt(fall * fall + 2 * bend * drop))
    return steps + 1 if 0 < steps < _MOST_GROWTH * size else _MOST_GROWTH * size


@kernel
def assess(starts: Ints, values: Floats, tolerance: float, careful: bool) -> tuple[Floats, Floats]:
    """Add up exp(values) over each grid of three or more equal steps.

    A Gaussian whose logarithm has the second difference −b is summed with the error 2 exp(−2π²/b). Applied at each
    node, that finds a sharp fall even far out in a tail. The spectrum finds what is gentle but not smooth. If
    `careful` it is not continued, which takes twice the nodes; the peak's own spectrum then hides no kink or step.

    Returns
    -------
    verdict : (5, grids)
        The sum's logarithm and its relative error; the range that matters, in steps from the first node; and the
        factor by which the step must shrink.
    shares : (nodes,)
        Each node's share of its sum.
    """
    verdict, shares = np.empty((5, starts.size - 1)), np.zeros(values.size)
    for grid in range(starts.size - 1):
        begin, end = starts[grid], starts[grid + 1] - 1
        top, size = -np.inf, end + 1 - begin
        for j in range(begin, end + 1):
            top = values[j] if values[j] > top or math.isnan(values[j]) else top
        if not math.isfinite(top):
            verdict[LOG_TOTAL, grid], verdict[ERROR, grid] = top, np.inf
            verdict[LOW, grid], verdict[HIGH, grid], verdict[SHRINK, grid] = -size, 2 * size, 1.0
            continue
        first, last, total = begin, end, 0.0
        while values[first] < top - DEPTH:
            first += 1
        while values[last] < top - DEPTH:
            last -= 1
        for j in range(first, last + 1):
            shares[j] = math.exp(values[j] - top)
            total += shares[j]
        for j in range(first, last + 1):
            shares[j] /= total

        worst, squared, level = -np.inf, 1.0, math.log(tolerance / 2)
        for j in range(max(first, begin + 1), min(last, end - 1) + 1):
            bend, height = 2 * values[j] - values[j - 1] - values[j + 1], values[j] - top
            if bend > 0 and height > level:
                worst = max(worst, height - 2 * math.pi**2 / bend)
                squared = min(squared, 2 * math.pi**2 / (bend * (height - level + 2)))
        slow = math.log(_spectrum(shares, first, last, _SLOW))
        fast = math.log(max(_spectrum(shares, first, last, _FAST), _spectrum(shares, first, last, _FASTER)))
        continued = fast - 4 if careful else fast + min(fast - slow, 0.0) * _BEYOND
        shrink = math.sqrt(squared) if worst > level else 1.0
        is_open = first == begin or last == end
        if continued > level and not is_open:  # An open end is a jump, and would fill the spectrum.
            shrink = min(shrink, 0.5 if careful else 0.85 * continued / level)
        verdict[LOG_TOTAL, grid] = top + math.log(total)
        verdict[ERROR, grid] = np.inf if is_open else 2 * math.exp(max(worst, continued))
        verdict[LOW, grid] = -_further(values, begin, 1, top, size) if first == begin else first - begin - 1
        verdict[HIGH, grid] = last - begin + (_further(values, end, -1, top, size) if last == end else 1)
        verdict[SHRINK, grid] = max(shrink, _MOST_SHRINK)
    return verdict, shares
