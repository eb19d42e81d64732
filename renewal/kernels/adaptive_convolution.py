"""One convolution in log time by adaptive quadrature, for curves with sharp peaks, kinks or jumps.

A function a(t) is held as A(x) = log(t a(t)) at x = log t. In that form the convolution is symmetric:

    C(x) = log ∫ exp(A(x + log σ(s)) + B(x + log σ(−s))) ds.

The integral is cut wherever either curve changes panel, so the integrand is analytic on every piece.
A curve is the tuple (left, right, coefficients, error) of its Chebyshev panels.
"""

import math

import numpy as np

from renewal.arrays import Floats
from renewal.kernels import lanes
from renewal.kernels.chebyshev import find_panel, series_at
from renewal.kernels.jit import helper, kernel
from renewal.kernels.lanes import LANES

Curve = tuple[Floats, Floats, Floats, Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(LANES)
# The Gauss rule, then the rules that give the two highest Legendre coefficients.
_RULES = np.ascontiguousarray(
    (np.polynomial.legendre.legvander(_NODES, LANES - 1)[:, [0, -2, -1]] * [1, 15, 15]).T * _WEIGHTS / 2
)
# The logistic function bends at these scales, and is an exponential beyond them.
_CUTS = np.array([-40.0, -20.0, -8.0, -3.0, 0.0, 3.0, 8.0, 20.0, 40.0, np.inf])
_SPLITS = 400
_LOW, _HIGH, _PANEL_A, _PANEL_B, _VALUE, _ERROR = range(6)


@helper
def _left_line(curve: Curve) -> tuple[float, float]:
    value, slope, _ = series_at(curve[2], 0, -1.0)
    return value, slope * 2 / (curve[1][0] - curve[0][0])


@helper
def _values(curve: Curve, line: tuple[float, float], panel: int, x: Floats) -> Floats:
    """Evaluate one panel in all lanes; panel −1 is the straight line left of the curve."""
    left, right, coefficients, _ = curve
    if panel < 0:
        return line[0] + line[1] * (x - left[0])
    z = (x - left[panel]) * (2 / (right[panel] - left[panel])) - 1.0
    twice = z + z
    b1 = b2 = lanes.splat(0.0)
    for k in range(coefficients.shape[1] - 1, 0, -1):
        b1, b2 = twice * b1 + (coefficients[panel, k] - b2), b1
    return z * b1 + (coefficients[panel, 0] - b2)


@helper
def _integrate(a: Curve, b: Curve, lines: tuple, x: float, pieces: Floats, p: int) -> None:
    """Fill in the logarithms of the integral over piece p and of its error."""
    length = pieces[p, _HIGH] - pieces[p, _LOW]
    s = pieces[p, _LOW] + (lanes.load(_NODES, 0) + 1.0) * (length / 2)
    below, above = lanes.larger(0.0 - s, 0.0), lanes.larger(s, 0.0)
    bend = lanes.log1p(lanes.exp(0.0 - below - above))
    terms = _values(a, lines[0], int(pieces[p, _PANEL_A]), x - (below + bend))
    terms = terms + _values(b, lines[1], int(pieces[p, _PANEL_B]), x - (above + bend))
    top = lanes.largest(terms)
    if not top > -np.inf:
        pieces[p, _VALUE] = pieces[p, _ERROR] = -np.inf
        return
    scaled = lanes.exp(terms - top)
    mean = lanes.total(scaled * lanes.load(_RULES, 0))
    tail = abs(lanes.total(scaled * lanes.load(_RULES, LANES)))
    tail = (tail + abs(lanes.total(scaled * lanes.load(_RULES, 2 * LANES)))) / mean
    pieces[p, _VALUE] = top + math.log(mean * length)
    if tail < 0.05:  # Gauss's rule has twice the degree of the coefficients that it can see.
        pieces[p, _ERROR] = pieces[p, _VALUE] + math.log(10 * tail * tail + 1e-300)
    else:  # A peak may hide between the nodes, above them by a small part of their range.
        pieces[p, _ERROR] = top + math.log(length) + 0.05 * (top + lanes.largest(0.0 - terms))


@helper
def _cut(a: Curve, b: Curve, x: float, reach: float, pieces: Floats) -> int:
    """Cut [−reach, reach] at the panel edges of both curves, and return the number of pieces."""
    panel_a, fixed, count, low = -1, 0, 0, -reach
    panel_b = find_panel(b[0], 0, b[0].size, x) if b[0][0] < x else -1
    while low < reach:
        next_a = next_b = np.inf
        if panel_a + 1 < a[0].size and a[0][panel_a + 1] < x:
            distance = x - a[0][panel_a + 1]
            next_a = -distance - math.log(-math.expm1(-distance))
        if panel_b >= 0:
            distance = x - b[0][panel_b]
            next_b = distance + math.log(-math.expm1(-distance))
        high = min(min(next_a, next_b), min(_CUTS[fixed], reach))
        if high > low:
            pieces[count, _LOW], pieces[count, _HIGH] = low, high
            pieces[count, _PANEL_A], pieces[count, _PANEL_B] = panel_a, panel_b
            count, low = count + 1, high
        if high == next_a:
            panel_a += 1
        elif high == next_b:
            panel_b -= 1
        else:
            fixed += 1
    return count


@helper
def _far_tail(line: tuple[float, float], run: float, other: Curve, x: float) -> float:
    """Integrate in closed form where one curve is a straight line and the other has stopped moving."""
    if not line[1] > 0:
        return -np.inf
    left, right, coefficients, _ = other
    panel = find_panel(left, 0, left.size, x)
    z = max((x - left[panel]) * 2 / (right[panel] - left[panel]) - 1, -1.0)
    return line[0] + line[1] * run - math.log(line[1]) + series_at(coefficients, panel, z)[0]


@kernel
def convolve(a: Curve, b: Curve, x: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return C at each x, and its error: the quadrature's own plus what it inherits from A and B.

    Both curves must cover every x.
    """
    values, errors = np.empty(x.size), np.empty(x.size)
    pieces = np.empty((a[0].size + b[0].size + _CUTS.size + _SPLITS + 2, 6))
    lines = (_left_line(a), _left_line(b))
    log_tolerance = math.log(tolerance)
    for i in range(x.size):
        reach = max(41.0, x[i] - min(a[0][0], b[0][0]) + 1)
        count = _cut(a, b, x[i], reach, pieces)
        done, worst, limit, top = 0, -1, count + _SPLITS, -np.inf
        while True:
            for p in range(done - (worst >= 0), count):
                _integrate(a, b, lines, x[i], pieces, worst if p < done else p)
            done, worst, top = count, 0, -np.inf
            for p in range(count):
                top = max(top, pieces[p, _VALUE])
                if pieces[p, _ERROR] > pieces[worst, _ERROR]:
                    worst = p
            if pieces[worst, _ERROR] <= top + log_tolerance or count == limit:
                break
            for column in range(6):
                pieces[count, column] = pieces[worst, column]
            pieces[count, _LOW] = pieces[worst, _HIGH] = (pieces[worst, _LOW] + pieces[worst, _HIGH]) / 2
            count += 1
        if top == -np.inf:
            values[i], errors[i] = top, 0.0
            continue
        total = math.exp(_far_tail(lines[0], x[i] - reach - a[0][0], b, x[i]) - top)
        total += math.exp(_far_tail(lines[1], x[i] - reach - b[0][0], a, x[i]) - top)
        error = 0.0
        for p in range(count):
            if max(pieces[p, _VALUE], pieces[p, _ERROR]) > top - 45:
                share = math.exp(pieces[p, _VALUE] - top)
                inherited = a[3][max(int(pieces[p, _PANEL_A]), 0)] + b[3][max(int(pieces[p, _PANEL_B]), 0)]
                total += share
                error += share * inherited + math.exp(pieces[p, _ERROR] - top)
        values[i], errors[i] = top + math.log(total), error / total
    return values, errors
