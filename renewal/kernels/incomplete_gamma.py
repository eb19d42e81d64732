"""Logarithms of the gamma density and both its tails. SciPy's tails underflow.

The argument is y = log(u / a) for shape a, which keeps its digits when u is tiny or a is huge.
"""

import math

import numpy as np

from renewal.arrays import Floats
from renewal.kernels.jit import helper, kernel

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
#: Below this shape the lower tail is so near 1 that its usual form leaves the upper too few digits.
_TINY_SHAPE = 1e-3
#: Euler's constant and ζ(2), ..., ζ(5): the series of log Γ(1 + a).
_ZETAS = (0.5772156649015329, 1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337)


@helper
def _excess(y: float) -> float:
    """Return eʸ − 1 − y without cancellation."""
    if abs(y) > 0.25:
        return math.expm1(y) - y if y < 710 else np.inf
    series = 0.0
    for power in range(14, 1, -1):
        series = (series + 1) * y / power
    return series * y


@helper
def _log_peak(a: float) -> float:
    """Return a log a − a − log Γ(a); for large a the three nearly cancel, so use Stirling's series."""
    if a < 15:
        return a * math.log(a) - a - math.lgamma(a)
    r = 1 / (a * a)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a
    return 0.5 * math.log(a) - _LOG_ROOT_TWO_PI - series


@helper
def _log_smaller_tail(a: float, y: float) -> float:
    """Temme's uniform expansion, for large a near the mean, where the series would crawl."""
    eta = math.copysign(math.sqrt(2 * _excess(y)), y)
    c0 = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta * (1 / 864 + eta * (1 / 2835 - eta * 139 / 777600))))
    c1 = -1 / 540 + eta * (-1 / 288 + eta * (1 / 378 - eta * 77 / 77760))
    z = abs(eta) * math.sqrt(a / 2)
    if z < 25:
        scaled_erfc = math.erfc(z) * math.exp(z * z)
    else:
        r = 1 / (2 * z * z)
        scaled_erfc = (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))) / z / math.sqrt(math.pi)
    correction = (c0 + (c1 + 25 / 6048 / a) / a) / math.sqrt(2 * math.pi * a)
    return math.log(scaled_erfc / 2 + (correction if y >= 0 else -correction)) - z * z


@helper
def _lower_series(a: float, u: float) -> float:
    term = total = 1 / a
    while term > 1e-17 * total:
        a += 1
        term *= u / a
        total += term
    return total


@helper
def _log_lower_for_tiny_shape(a: float, y: float) -> float:
    """Return log P(U ≤ u) for u below about 1, as a sum of terms that are each as small as `a`."""
    log_u = math.log(a) + y
    log_gamma = 0.0
    for power in range(len(_ZETAS), 0, -1):
        log_gamma = -a * (log_gamma + _ZETAS[power - 1] / power)
    u, term, series = math.exp(log_u), 1.0, 0.0
    for k in range(1, 20):
        term *= -u / k
        series += term / (a + k)
    return a * log_u - log_gamma + math.log1p(a * series)


@helper
def _upper_fraction(a: float, u: float) -> float:
    """Legendre's continued fraction, by Lentz's method."""
    b = u + 1 - a
    c, d = 1e300, 1 / b
    value = d
    for i in range(1, 100_000):
        b += 2
        d = 1 / (b - i * (i - a) * d)
        c = b - i * (i - a) / c
        value *= c * d
        if abs(c * d - 1) < 4e-16:
            break
    return value


@kernel
def log_density(a: Floats, y: Floats) -> Floats:
    """Return log(uᵃ e⁻ᵘ / Γ(a)), the log density of log U. `a` has one element or one for each y."""
    out = np.empty(y.size)
    shape, peak = np.nan, np.nan
    for i in range(y.size):
        if a[min(i, a.size - 1)] != shape:
            shape = a[min(i, a.size - 1)]
            peak = _log_peak(shape)
        out[i] = peak - shape * _excess(y[i])
    return out


@kernel
def log_tails(a: Floats, y: Floats, density: Floats) -> tuple[Floats, Floats]:
    """Return log P(U ≤ u) and log P(U > u), given `density` from `log_density`."""
    lower, upper = np.empty(y.size), np.empty(y.size)
    for i in range(y.size):
        shape = a[min(i, a.size - 1)]
        u = shape * math.exp(y[i])
        if shape > 2e4 and abs(y[i]) < 0.05:
            is_upper, tail = y[i] >= 0, _log_smaller_tail(shape, y[i])
        elif u < shape + 1 and shape < _TINY_SHAPE:
            is_upper, tail = False, _log_lower_for_tiny_shape(shape, y[i])
        elif u < shape + 1:
            is_upper, tail = False, density[i] + math.log(_lower_series(shape, u))
        elif u < 1e300:
            is_upper, tail = True, density[i] + math.log(_upper_fraction(shape, u))
        else:
            is_upper, tail = True, -u
        other = math.log1p(-math.exp(tail)) if tail < -0.7 else math.log(-math.expm1(tail))
        lower[i], upper[i] = (other, tail) if is_upper else (tail, other)
    return lower, upper
