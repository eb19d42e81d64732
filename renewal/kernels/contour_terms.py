"""Before and after the sums along a contour: what the terms are multiplied by, and what the sums mean.

A probability is Re Σ A φᵐ exp(st). Each of its derivatives is the same sum with another factor for A, times 1, m or
m(m − 1). Transforms come as (functions, bins, terms): the value, the first derivatives in the parameters, the second
ones (0, 0), (1, 0), (1, 1) and so on, and last the law's doubt, which is one more first derivative.
"""

import math

import numpy as np

from renewal.arrays import Complexes, Floats
from renewal.kernels.jit import kernel

#: The sums that need no derivative of the law: the plain one, two for log time, and three for errors.
PLAIN, SLOPE, BEND, CUT, TURNED_CUT, ANTIPODE, _FIRST = range(7)
_EPSILON = float(np.finfo(float).eps)


@kernel
def factors(
    factor: Complexes, density: Complexes, s: Complexes, weights: Floats, excess: Floats, parameters: int
) -> Complexes:
    """Return the factor of each sum, (sums, bins, terms), from A, φ and the two tapers."""
    functions, bins, terms = factor.shape
    second = _FIRST + 4 * (parameters + 1)
    out = np.empty((second + 3 * (functions - parameters - 2), bins, terms), np.complex128)
    plain, ratio = np.empty(terms, np.complex128), np.empty((functions, terms), np.complex128)
    for b in range(bins):
        for k in range(terms):
            value, gap = factor[0, b, k], density[0, b, k]
            plain[k] = out[PLAIN, b, k] = value * weights[k]
            out[SLOPE, b, k], out[BEND, b, k] = plain[k] * s[k], plain[k] * s[k] * s[k]
            out[CUT, b, k], out[ANTIPODE, b, k] = value * excess[k], plain[k] * (1 - 2 * (k % 2))
            out[TURNED_CUT, b, k] = 1j * out[CUT, b, k]
            inverse = gap.conjugate() * (1 / (gap.real**2 + gap.imag**2))
            for f in range(1, functions):
                ratio[f, k] = density[f, b, k] * inverse
        for i in range(parameters + 1):
            f, place = 1 + i if i < parameters else functions - 1, _FIRST + 4 * i
            for k in range(terms):
                own, shared = factor[f, b, k] * weights[k], plain[k] * ratio[f, k]
                out[place, b, k], out[place + 1, b, k] = own, shared
                out[place + 2, b, k], out[place + 3, b, k] = own * s[k], shared * s[k]
        f, place = 1 + parameters, second
        for i in range(1, 1 + parameters):
            for j in range(1, 1 + i):
                for k in range(terms):
                    crossed = (factor[i, b, k] * ratio[j, k] + factor[j, b, k] * ratio[i, k]) * weights[k]
                    out[place, b, k] = factor[f, b, k] * weights[k]
                    out[place + 1, b, k] = crossed + plain[k] * ratio[f, k]
                    out[place + 2, b, k] = plain[k] * ratio[i, k] * ratio[j, k]
                f, place = f + 1, place + 3
    return out


@kernel
def read_sums(sums: Floats, powers: Floats, times: Floats, log_scale: Floats, parameters: int) -> tuple[Floats, Floats]:
    """Turn the sums of `factors`, and two of squared noise, into each row's terms and their relative errors.

    The terms are the logarithm, its gradient and its flat Hessian, in log time and the parameters. The errors are
    those of the taper, the law's doubt, rounding, and last the antipode's share.
    """
    size, rows = parameters + 1, powers.size
    terms, errors = np.empty((1 + size + size * size, rows)), np.empty((4, rows))
    for r in range(rows):
        m, time, inverse = powers[r], times[r], 1 / sums[PLAIN, r]
        slope = sums[SLOPE, r] * inverse * time
        bend = slope + sums[BEND, r] * inverse * time * time
        terms[0, r], terms[1, r] = math.log(abs(sums[PLAIN, r])) + log_scale[r], slope
        terms[1 + size, r] = bend - slope * slope
        second = _FIRST + 4 * size
        for i in range(1, size + 1):
            place = _FIRST + 4 * (i - 1)
            first = (sums[place, r] + m * sums[place + 1, r]) * inverse
            mixed = (sums[place + 2, r] + m * sums[place + 3, r]) * inverse * time
            if i == size:  # The doubt's effect changes sign at some times, and its slope stands in for it there.
                errors[1, r] = abs(first) + abs(mixed) / (4 + abs(slope) + math.sqrt(abs(bend)))
                break
            terms[1 + i, r] = first
            terms[1 + size + i, r] = terms[1 + size + i * size, r] = mixed - first * slope
            for j in range(1, i + 1):
                both = (sums[second, r] + m * (sums[second + 1, r] + (m - 1) * sums[second + 2, r])) * inverse
                terms[1 + size + i * size + j, r] = terms[1 + size + j * size + i, r] = both - first * terms[1 + j, r]
                second += 3
        rounding = (math.sqrt(sums[-2, r]) + m * math.sqrt(sums[-1, r])) * abs(inverse)
        # The taper's error oscillates in time, and its modulus has no zeros.
        errors[0, r] = math.sqrt((sums[CUT, r] * inverse) ** 2 + (sums[TURNED_CUT, r] * inverse) ** 2)
        errors[3, r] = abs(sums[ANTIPODE, r] * inverse)
        errors[2, r] = rounding + _EPSILON * (abs(log_scale[r]) + abs(slope)) + (not inverse > 0)
    return terms, errors
