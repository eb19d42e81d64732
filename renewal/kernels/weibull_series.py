"""The power series of McShane and others for Weibull counts, with Euler–van Wijngaarden acceleration."""

import math

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels.jit import kernel


@kernel
def coefficients(shape: float, largest: int, terms: int, tail: bool) -> Floats:
    """Return b, (largest + 1, terms), such that the probability of n is Σⱼ (−1)ʲ b[n, j] z^(n + j), z = tᵏ."""
    size = largest + terms
    log_gamma, log_factorial = np.empty(size), np.empty(size)
    for j in range(size):
        log_gamma[j], log_factorial[j] = math.lgamma(shape * j + 1), math.lgamma(j + 1.0)
    link = np.zeros((size, terms + 1))
    for power in range(size):
        for added in range(1, min(terms + 1, size - power)):
            log_link = log_gamma[power] + log_gamma[added] - log_gamma[power + added] - log_factorial[added]
            link[power, added] = math.exp(log_link)
    out = np.zeros((largest + 1, terms))
    for j in range(1 if tail else terms):
        out[0, j] = math.exp(-log_factorial[j])
    for n in range(largest):
        for j in range(terms):
            for added in range(1, terms - j + 1):
                out[n + 1, j + added - 1] += out[n, j] * link[n + j, added]
    return out


@kernel
def evaluate(table: Floats, counts: Ints, log_z: Floats) -> tuple[Floats, Floats]:
    """Return each log probability and its error, from truncation and from cancellation."""
    values, errors = np.empty(counts.size), np.empty(counts.size)
    sums = np.empty(table.shape[1])
    for i in range(counts.size):
        total = magnitude = 0.0
        terms = 0
        # Coefficients that have underflowed would make a diverging sum look settled.
        while terms < sums.size and table[counts[i], terms] > 1e-290:
            term = math.exp(math.log(table[counts[i], terms]) + terms * log_z[i])
            total += -term if terms & 1 else term
            magnitude += term * (terms + counts[i] + 1)
            sums[terms] = total
            terms += 1
        best, change = total, np.inf
        for last in range(terms - 1, max(terms // 3, 1), -1):
            moved = abs(sums[last] - sums[last - 1]) + abs(sums[last - 1] - sums[last - 2])
            if moved < change:
                best, change = sums[last], moved
            for j in range(last):
                sums[j] = (sums[j] + sums[j + 1]) / 2
        values[i] = math.log(best) + counts[i] * log_z[i] if best > 0 else np.nan
        errors[i] = (change + 1e-15 * magnitude) / best if best > 0 else np.inf
    return values, errors
