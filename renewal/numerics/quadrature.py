"""Running integrals of a positive function, to relative accuracy however small they are."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints, Selection
from renewal.numerics.curves import tabulate
from renewal.numerics.logspace import exp, log

LogFunction = Callable[[Floats], Floats]

GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
# Lobatto's rule checks Gauss's. It touches the ends, where a jump would otherwise go unseen.
_LEGENDRE = np.polynomial.Legendre.basis(10)
_LOBATTO_NODES = np.concatenate([[-1], _LEGENDRE.deriv().roots().real, [1]])
_LOBATTO_WEIGHTS = 2 / (110 * _LEGENDRE(_LOBATTO_NODES) ** 2)
_NODES = (np.concatenate([GAUSS_NODES, _LOBATTO_NODES]) + 1) / 2
#: Beyond this many points, interpolation is cheaper than an integral up to each.
_MOST_POINTS = 4000
_STEPS = 2.0 ** np.arange(-4, 11)
#: On the difference of the two rules. Where a function is smooth, Gauss's is then right to several digits more.
_SUM_RTOL = 1e-10
#: Each cuts a piece in four. So many bring a jump within that tolerance.
_MOST_CUTS = 18


def quarters(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Cut some pieces in four, and return the new ends: those of all the first quarters, then the second, and so on."""
    cuts = np.linspace(left, right, 5)
    return cuts[:-1].ravel(), cuts[1:].ravel()


def log_integral_up_to(
    function: LogFunction, x: Floats, breaks: Floats | None = None, floor: float = -np.inf
) -> Floats:
    """Return log ∫ exp(function) from −∞ to each x. Far to the left, `function` must be linear or negligible.

    `breaks` are points where the function jumps or has a narrow peak. Results below `floor` are rough.
    """
    x = np.asarray(x, float)
    points, inverse = np.unique(x, return_inverse=True)
    if points.size == 0:
        return x.copy()
    if points.size > _MOST_POINTS:

        def sample(nodes: Floats) -> tuple[Floats, Floats]:
            parts = np.array_split(nodes, nodes.size // _MOST_POINTS + 1)
            values = np.concatenate([log_integral_up_to(function, part, breaks, floor) for part in parts])
            return values, 1e-13 * np.abs(np.where(np.isfinite(values), values, 0))

        return tabulate(sample, np.linspace(points[0], points[-1], 5), 1e-12, floor).at(x)[0][0].reshape(x.shape)
    extra = np.concatenate([points[0] - _STEPS, _STEPS, [0], -_STEPS, [] if breaks is None else breaks])
    edges = np.union1d(points, extra[extra < points[-1]])
    start, further = function(edges[0] + np.array([0.0, -1.0]))
    head = start - np.log(start - further) if start > further else -np.inf

    left, right = edges[:-1], edges[1:]
    value, error = _pieces(function, left, right)
    while True:
        running = np.logaddexp.accumulate(np.concatenate([[head], value]))[1:]
        # A piece must be accurate beside the first requested integral that includes it.
        wanted = running[np.searchsorted(right, points)][np.searchsorted(points, right)]
        allowed = wanted + log(1e-13 + 4e-15 * np.abs(np.where(wanted > -np.inf, wanted, 0)))
        split = (error > np.maximum(allowed, floor - 30)) & (right - left > 1e-14 * np.maximum(1, np.abs(left)))
        if not split.any() or left.size > 2000 + 40 * points.size:
            return running[np.searchsorted(right, points)][inverse].reshape(x.shape)
        new_left, new_right = quarters(left[split], right[split])
        fresh = (new_left, new_right, *_pieces(function, new_left, new_right))
        merged = [
            np.concatenate([old[~split], new]) for old, new in zip((left, right, value, error), fresh, strict=True)
        ]
        left, right, value, error = (part[np.argsort(merged[0])] for part in merged)


def log_integral_from(function: LogFunction, x: Floats, breaks: Floats | None = None, floor: float = -np.inf) -> Floats:
    """Return log ∫ exp(function) from each x to ∞."""
    return log_integral_up_to(lambda y: function(-y), -np.asarray(x), None if breaks is None else -breaks, floor)


class Panels(NamedTuple):
    """Stretches of some integrals: the sum to which each adds, its ends, and the logarithms of its value and error."""

    total: Ints
    left: Floats
    right: Floats
    log_value: Floats
    log_error: Floats

    def take(self, some: Selection) -> "Panels":
        """Keep some."""
        return Panels._make(part[some] for part in self)


def log_integrals(
    function: Callable[[Ints, Floats], Floats],
    left: Floats,
    right: Floats,
    total: Ints,
    known: Floats,
    accepted: list[Panels] | None = None,
) -> Floats:
    """Return the logarithms of many sums of integrals of exp(function).

    The integral from ``left[i]`` to ``right[i]`` is of ``function(i, x)``, and adds to the sum ``total[i]``.
    `known` is the logarithm of what each sum holds already. The final panels are added to any list of those `accepted`.
    """
    source, sums, most = np.arange(left.size), known.copy(), 2000 + 20 * left.size
    for remaining in range(_MOST_CUTS, -1, -1):
        value, error = _pieces(partial(function, source.repeat(_NODES.size)), left, right)
        so_far = sums.copy()
        np.logaddexp.at(so_far, total[source], value)
        wanted = so_far[total[source]]
        # Past underflow, errors count relative to the logarithm.
        rough = error > wanted + log(_SUM_RTOL + 1e-13 * np.abs(np.where(wanted > -np.inf, wanted, 0)))
        rough &= bool(remaining and rough.sum() < most)
        if accepted is not None:
            accepted.append(Panels(total[source], left, right, value, error).take(~rough))
        if not rough.any():
            break
        np.logaddexp.at(sums, total[source[~rough]], value[~rough])
        source = np.tile(source[rough], 4)
        left, right = quarters(left[rough], right[rough])
    return so_far


def _pieces(function: LogFunction, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return the logarithms of the integral over each piece and of its error."""
    x = left[:, None] + (right - left)[:, None] * _NODES
    values = function(x.ravel()).reshape(x.shape)
    top = np.maximum(values.max(axis=1), -1e308)
    scaled = exp(values - top[:, None])
    gauss, lobatto = scaled[:, :12] @ GAUSS_WEIGHTS, scaled[:, 12:] @ _LOBATTO_WEIGHTS
    base = top + log((right - left) / 2)
    # Where the function plunges within rounding of an end, only Lobatto's rule sees any of it.
    return base + log(np.where(gauss > 0, gauss, lobatto)), base + log(np.abs(gauss - lobatto))


def gauss_rule(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and the weights of some panels: (panels, nodes)."""
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (GAUSS_NODES + 1), half * GAUSS_WEIGHTS
