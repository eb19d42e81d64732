"""Baker and Kharrat's convolutions on equal steps of time.

Each kernel takes the masses of the first and of the later gaps in each step, and `ending` at every half
step from 0 to t: the survival function for P(N = n), or ones for P(N ≥ n). Counts are at least 1.
"""

import math

import numpy as np

from renewal.arrays import Floats
from renewal.kernels.jit import helper, kernel


@helper
def _convolve(a: Floats, b: Floats) -> Floats:
    out = np.zeros(a.size)
    for i in range(a.size):
        weight, target = a[i], out[i:]
        if weight > 1e-290:  # Denormals are slow, and negligible.
            for j in range(target.size):
                target[j] += weight * b[j]
    return out


@helper
def _recentre(values: Floats) -> Floats:
    """Move values from the ends of the steps to their midpoints."""
    for i in range(values.size - 1, 0, -1):
        values[i] = (values[i] + values[i - 1]) / 2
    values[0] /= 2
    return values


@kernel
def direct(first: Floats, later: Floats, ending: Floats, count: int) -> Floats:
    """Return the probabilities of 1 to `count` events, by one convolution each (section 3)."""
    out = np.zeros(count)
    midpoints = ending[1::2].copy()
    for n in range(count):
        for j in range(first.size):
            out[n] += first[j] * midpoints[first.size - 1 - j]
        if n + 1 < count:
            midpoints = _recentre(_convolve(later, midpoints))
    return out


@kernel
def chain(first: Floats, later: Floats, ending: Floats, count: int) -> float:
    """Return the probability of one count, from the binary digits of the count (appendix A)."""
    arrival, power, remaining = first, later, count - 1
    while remaining:
        if remaining & 1:
            arrival = _recentre(_convolve(arrival, power))
        remaining >>= 1
        if remaining:
            power = _recentre(_convolve(power, power))
    total = 0.0
    for j in range(arrival.size):
        total += arrival[j] * ending[ending.size - 2 - 2 * j]
    return total


@kernel
def de_pril(first: Floats, later: Floats, ending: Floats, count: int) -> float:
    """Return the probability of one count, at a cost that does not grow with it (section 4).

    The recursion divides by the first step's mass and subtracts, so it can be unstable.
    """
    steps, folds = later.size, count - 1
    # Solved for the masses relative to the first, whose power may underflow.
    arrival, inflow, weighted = np.zeros(steps), np.zeros(steps), np.zeros(steps)
    ratio = np.empty(steps)
    moment = np.empty(steps)
    for j in range(steps):
        ratio[j] = later[j] / later[0]
        moment[j] = (folds + 1) * j * ratio[j]
    arrival[0] = 1.0
    for i in range(steps if folds else 0):
        if i:
            arrival[i] = weighted[i] / i - inflow[i]
        value, plain, tilted = arrival[i], inflow[i:], weighted[i:]
        for j in range(plain.size):
            plain[j] += value * ratio[j]
            tilted[j] += value * moment[j]
    # The sum of n gaps from steps that add up to i lies about i + n/2 steps along.
    arrival = _convolve(first, arrival)  # type: ignore[assignment]
    total = 0.0
    for i in range(min(steps, (2 * steps - count) // 2 + 1)):
        left = 2 * (steps - i) - count
        total += arrival[i] * (ending[left] if left else ending[0] / 2)
    if not total > 0:
        return np.nan if total else 0.0
    return math.exp(math.log(total) + (folds * math.log(later[0]) if folds else 0.0))
