"""EM for the gap distribution from counts (Guédon and Cocozza-Thivent).

``masses[t − 1]`` is the probability of a gap of t steps. The E-step is arranged so that it needs the plain
convolution powers of the masses and three more convolutions, however many windows there are. All its
terms are positive, so nothing is lost to the differences in the paper's (7), (17) and (19).
"""

import math

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import compiled, helper, kernel
from renewal.kernels.lanes import LANES

#: Probabilities are kept above this, so that no product is denormal, which is a hundred times slower.
TINY = 1e-200
_LEAST_MASS = 1e-100


@helper
def _convolve(a: Floats, first: int, padded: Floats, last: int, out: Floats) -> None:
    """Fill out[u] = Σⱼ a[j] b[u − j], for a zero before `first`, and b zero after `last` and `padded` by LANES."""
    for block in range(0, out.size, LANES):
        even = odd = lanes.splat(0.0)
        for j in range(max(first, block - last) & ~1, block + LANES, 2):
            even = even + a[j] * lanes.load(padded, LANES + block - j)
            odd = odd + a[j + 1] * lanes.load(padded, LANES + block - j - 1)
        lanes.store(out, block, lanes.larger(even + odd, TINY))


@helper
def _correlate(a: Floats, last: int, padded: Floats, out: Floats) -> None:
    """Fill out[v] = Σⱼ a[j] b[v + j], where a is zero after `last` and b is `padded` with LANES zeros at its end."""
    for block in range(0, out.size, LANES):
        even = odd = lanes.splat(0.0)
        for j in range(0, min(out.size - block, last + 1), 2):
            even = even + a[j] * lanes.load(padded, block + j)
            odd = odd + a[j + 1] * lanes.load(padded, block + j + 1)
        lanes.store(out, block, even + odd)


@helper
def _solve(expected: Floats, base: Floats, direction: Floats, guess: float, out: Floats) -> None:
    """Fill `out` with expected / (base + s·direction), for the s at which all are positive and sum to 1."""
    least = -np.inf
    for t in range(out.size):
        if expected[t] > 0:  # No mass exceeds 1, and that keeps every denominator above zero.
            least = max(least, (expected[t] + 1e-14 * abs(base[t]) - base[t]) / direction[t])
    s, total = max(guess, least), 1.0
    for _ in range(200):
        total = slope = 0.0
        for t in range(out.size):
            inverse = 1 / (base[t] + s * direction[t]) if expected[t] > 0 else 0.0
            out[t] = expected[t] * inverse
            total += out[t]
            slope += out[t] * inverse * direction[t]
        # Newton's method on 1 / total, which is nearly straight.
        following = max(s + total * (total - 1) / slope, least)
        if abs(total - 1) < 1e-13 or following == s:
            break
        s = following
    scale = 1 / total
    for t in range(out.size):
        out[t] *= scale


@compiled
def roughness(masses: Floats) -> float:
    """Return J, the sum of squared second differences, with zeros beyond both ends."""
    total = before = here = 0.0
    for t in range(masses.size + 2):
        after = masses[t] if t < masses.size else 0.0
        total += (before - 2 * here + after) ** 2
        before, here = here, after
    return total


@helper
def _surrogate(masses: Floats, expected: Floats, times: Floats, biased: float, penalty: float) -> float:
    value = mean = 0.0
    for t in range(masses.size):
        mean += times[t] * masses[t]
        if expected[t] > 0:
            value += expected[t] * math.log(max(masses[t], _LEAST_MASS))
    return value - biased * math.log(mean) - penalty * roughness(masses)


@compiled
def maximise(
    masses: Floats,
    expected: Floats,
    times: Floats,
    biased: float,
    mean: float,
    penalty: float,
    steady: bool,
    work: Floats,
) -> None:
    """Make the M-step in place: Vardi's combination of a plain and a length-biased sample.

    Parameters
    ----------
    masses, expected, times : (support,)
        The masses, the expected number of gaps of each length in both samples, and those lengths.
    biased : float
        The size of the length-biased sample.
    mean : float
        The mean in the denominator; 0 for that of `masses`, and NaN to solve for it as in (21).
    penalty : float
        The paper's λ, applied one step late.
    steady : bool
        Add the penalty's greatest curvature to each denominator. The fixed point is the same, but a stiff
        penalty no longer makes the steps oscillate.
    work : (4, support)
    """
    base, direction, top, new = work[0], work[1], work[2], work[3]
    plain, current = -biased, 0.0
    for t in range(masses.size):
        plain += expected[t]
        current += times[t] * masses[t]
    solving = math.isnan(mean) and biased > 0 and penalty == 0
    tilt = biased / (mean if mean > 0 else current)
    for t in range(masses.size):
        base[t], direction[t] = (plain, times[t]) if solving else (tilt * times[t], 1.0)
        brake = 32 * penalty * masses[t] if steady else 0.0
        base[t], top[t] = base[t] + brake, expected[t] + brake * masses[t]
    if penalty > 0:
        for t in range(masses.size):
            for shift, weight in ((-2, 2.0), (-1, -8.0), (0, 12.0), (1, -8.0), (2, 2.0)):
                if 0 <= t + shift < masses.size:
                    base[t] += penalty * weight * masses[t + shift]
    _solve(top, base, direction, tilt if solving else plain, new)
    if penalty > 0:
        # A stiff penalty makes the late step overshoot. It still points uphill, so shorten it.
        before = _surrogate(masses, expected, times, biased, penalty)
        for _ in range(60):
            if _surrogate(new, expected, times, biased, penalty) >= before - 1e-13 * abs(before):
                break
            for t in range(masses.size):
                new[t] = (new[t] + masses[t]) / 2
    for t in range(masses.size):
        masses[t] = max(new[t], _LEAST_MASS) if masses[t] > 0 else 0.0


@compiled
def empty_windows(
    masses: Floats,
    windows: Ints,
    weights: Floats,
    equilibrium: bool,
    complete: bool,
    probability: Floats,
    slopes: Floats,
) -> tuple[float, float]:
    """Make the E-step for windows with no events, in rising order, which needs no convolution.

    Fills `probability`, and `slopes` with the expected number of gaps of each length over its mass. Returns the sum
    of the masses and their mean.
    """
    tail = lost = beyond = 0.0
    c = windows.size - 1
    for t in range(masses.size - 1, -1, -1):
        while c >= 0 and windows[c] > t:  # P(T > window) and E(T − window)⁺ are complete.
            probability[c] = beyond if equilibrium else tail
            c -= 1
        # Transforms subtract from the sum, so it must be right to the last digit.
        following = tail + masses[t]
        lost += masses[t] - (following - tail)
        tail = following
        beyond += tail
    rate = 1 / beyond if equilibrium else 1.0
    for c in range(windows.size):
        probability[c] = max(probability[c] * rate, TINY)
    c, slope, covering = 0, 0.0, 0.0
    for t in range(masses.size if complete or not equilibrium else 0):
        if c < windows.size and windows[c] == t:
            slope += weights[c] / probability[c] * rate
            c += 1
        covering += slope
        slopes[t] = covering if equilibrium else slope
    return tail + lost, beyond


@compiled
def weigh(masses: Floats, slopes: Floats, errors: Floats, tolerance: float, least: float, expected: Floats) -> bool:
    """Fill `expected` with masses × slopes, and say whether the slope of each mass above `least` meets `tolerance`."""
    doubtful = False
    for t in range(masses.size):
        expected[t] = masses[t] * max(slopes[t], TINY)
        doubtful |= (masses[t] > least) & (errors[t] > tolerance * slopes[t])
    return not doubtful


@kernel
def iterate(
    masses: Floats,
    windows: Ints,
    counts: Ints,
    weights: Floats,
    equilibrium: bool,
    complete: bool,
    mean: float,
    penalty: float,
    steady: bool,
    trace: Floats,
    update: bool,
) -> tuple[Floats, Floats]:
    """Make ``trace.size − 1`` iterations on `masses` in place, and record the log-likelihood before each and after all.

    `windows`, `counts` and `weights` describe the distinct observations; `mean`, `penalty` and `steady` are as in
    `maximise`. Returns each observation's final probability, and the last E-step's expected multiplicities.
    Without `update` it stops before the first M-step, and leaves the masses as they are.
    """
    support, longest, most, shift = masses.size, 0, 0, int(equilibrium)
    for c in range(windows.size):
        longest, most = max(longest, windows[c]), max(most, counts[c] - shift)
    size = (longest // LANES + 1) * LANES
    powers = np.zeros((max(most, 1) + 1, size))
    powers[0, 0] = 1.0
    rows = np.zeros((4, size + LANES))
    gap, wait, to_last, to_inner = rows[0], rows[1], rows[2], rows[3]
    more = np.zeros((4, size))
    survival, ending, inner, edge = more[0], more[1], more[2], more[3]
    beyond = np.zeros(max(support, size) + 1)
    probability, expected, work = np.empty(windows.size), np.zeros(support), np.empty((4, support))
    times = np.arange(1.0, support + 1)
    empty = np.zeros(size)

    for iteration in range(trace.size):
        tail = 0.0
        for t in range(support - 1, -1, -1):  # beyond[t] is E(T − t)⁺, so beyond[0] is the mean.
            tail += masses[t]
            beyond[t] = beyond[t + 1] + tail
            if t < size:
                survival[t] = tail
        rate = 1 / beyond[0]
        for t in range(1, size):
            gap[LANES + t] = powers[1, t] = masses[t - 1] if t <= support else 0.0
            wait[LANES + t] = survival[t - 1] * rate
        for n in range(2, most + 1):
            _convolve(powers[n - 1], n - 1, gap, support, powers[n])
        # What surrounds the complete gaps: the last gap, and in equilibrium the wait for the first event.
        around = survival
        if equilibrium:
            _convolve(survival, 0, wait, support, ending)
            around = ending

        loglik = biased = 0.0
        for v in range(size):
            to_last[v] = to_inner[v] = empty[v] = 0.0
        for c in range(windows.size):
            window, n = windows[c], counts[c] - shift
            p = beyond[window] * rate if n < 0 else 0.0
            for u in range(window + 1 if n >= 0 else 0):
                p += powers[n, u] * around[window - u]
            probability[c] = p = max(p, TINY)
            loglik += weights[c] * math.log(p)
            biased += weights[c]
            share = weights[c] / p
            if n < 0:
                empty[window] += share
                continue
            for v in range(window + 1):
                to_last[v] += share * powers[n, window - v]
                to_inner[v] += share * n * powers[max(n - 1, 0), window - v]
        trace[iteration] = loglik
        if iteration + 1 == trace.size:
            break

        _correlate(around, 2 * support, to_inner, inner)
        if equilibrium:
            _correlate(survival, support, to_last, edge)
        # By symmetry in time, the first gap of an equilibrium process is weighted as the last is.
        censored = slope = covering = 0.0
        for t in range(1, support + 1):
            if t < size:
                censored += edge[t] * rate if equilibrium else to_last[t - 1]
            elif t == size and not equilibrium:
                censored += to_last[t - 1]
            slope += empty[t - 1] * rate if t <= size else 0.0
            covering += slope
            first = censored + covering if equilibrium and complete else 0.0
            expected[t - 1] = masses[t - 1] * ((inner[t] if t < size else 0.0) + censored + first)
        if not update:
            break
        maximise(masses, expected, times, biased if equilibrium and complete else 0.0, mean, penalty, steady, work)
    return probability, expected
