"""The line along which a transform is inverted, and the fixed matrix that gives a law's transform there.

Times are put in bins of log time. In units of a bin's period T, a time lies between 0.3 and 0.5, and the points
of the contour are sₖ = tilt + iπk, whatever the bin. The transform of a function is then one matrix times its
values at Gauss nodes in log time, and neighbouring bins share those values. Nothing after T can affect a time
before it, so the function is held constant from there on, or cut off.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from renewal.arrays import Complexes, Floats, Ints, Values

#: The width in log time of a bin, and of a panel of nodes before it is divided.
WIDTH = 0.5
#: A bin's latest time, as a share of its period.
LATEST = 0.5
NODES = 16
#: Aliasing is then exp(−32) = 1e-14, and rounding error grows by exp(8) at most.
USUAL_TILT = 16.0
#: The taper's width. It damps a jump at time 0 to 1e-13 at the earliest time of a bin.
_TAPER = 11.5
#: The terms over which the taper falls from 1 to 0, and the fewest terms in all.
TAPERED, FEWEST_TERMS = 128, 160
_TERMS = (FEWEST_TERMS * 2 ** np.arange(0, 8.5, 0.5)).astype(int) // 8 * 8
#: Those sizes grow by about √2, so `enough_terms` rounds these multiples of one up to the next, and the next but one.
ONE_SIZE_UP, TWO_SIZES_UP = 1.3, 1.9
#: A second taper that ends this much sooner shows the error of the first.
_SOONER = 16
#: Where |s| t < 1, exp(−st) is a polynomial of this many terms, so only moments of the function are needed.
MOMENTS = 18
#: Beyond these a matrix is slower to build, or larger, than convolution is worth.
_MOST_WORK, _MOST_CELLS = 6e6, 5e6
#: Where exp(−st) is below e to minus this, a panel adds nothing to any transform that is large enough to be used.
_DAMPED = 400.0

_ROOTS, _GAUSS = legendre.leggauss(NODES)
#: From values at the nodes to Legendre coefficients.
TO_LEGENDRE = legendre.legvander(_ROOTS, NODES - 1) * _GAUSS[:, None] * (np.arange(NODES) + 0.5)
#: The highest Legendre polynomial, at the nodes.
ROUGHEST = legendre.legvander(_ROOTS, NODES - 1)[:, -1]


class Contour(NamedTuple):
    """The real part of the points, their number, and the number of parts into which each panel is divided."""

    tilt: float = USUAL_TILT
    terms: int = FEWEST_TERMS
    parts: int = 1

    @property
    def points(self) -> Complexes:
        """The values of s."""
        return _points(self.tilt, self.terms)

    @property
    def holds(self) -> bool:
        """Whether functions are held constant after T. A weaker tilt does not damp that enough, so they are cut off."""
        return self.tilt >= USUAL_TILT

    @property
    def panels(self) -> int:
        """How many panels before T need the matrix. Moments serve for the earlier ones."""
        return math.ceil(math.log(math.hypot(self.tilt, math.pi * self.terms)) / WIDTH)

    def cells(self, live: int) -> int:
        """Return the size of the matrix for a function that is zero after its first `live` panels."""
        return 2 * self.terms * (live * self.parts * NODES + MOMENTS)

    def is_affordable(self, live: int) -> bool:
        """Say whether the matrix is worth building for a function that is zero after its first `live` panels."""
        work = self.terms**2 * math.exp((live - self.panels) * WIDTH)
        return work < _MOST_WORK and self.cells(live) < _MOST_CELLS


@lru_cache(64)
def _points(tilt: float, terms: int) -> Complexes:
    return tilt + 1j * np.pi * np.arange(terms)


def enough_terms(needed: Values) -> Ints:
    """Round numbers of terms up to a few usual ones, so that few matrices are built."""
    return _TERMS[np.minimum(np.searchsorted(_TERMS, needed), _TERMS.size - 1)]


@cache
def tapers(terms: int) -> tuple[Floats, Floats]:
    """Return the weights of the terms, and their excess over those of a shorter sum."""
    k = np.arange(terms) - terms + TAPERED / 2
    weights, shorter = (special.erfc((k + shift) / _TAPER) / 2 for shift in (0, _SOONER))
    weights[0] = shorter[0] = 0.5
    return weights, weights - shorter


@cache
def nodes(parts: int) -> tuple[Floats, Floats]:
    """Return the log times of a panel's nodes, counted from its end; and the matrix from values there to moments."""
    x = ((np.arange(parts)[:, None] + (_ROOTS + 1) / 2) / parts - 1).ravel() * WIDTH
    weights = np.tile(_GAUSS, parts) * WIDTH / (2 * parts)
    return x, weights[:, None] * np.exp(np.outer(x, np.arange(1, MOMENTS + 1)))


def _waves(times: Floats, contour: Contour) -> Complexes:
    """Return exp(−s t), (times, terms). The angles are exact, since an error that differs with k would grow."""
    k, coarse = np.arange(contour.terms), times.astype(np.float32).astype(float)
    half_turns = np.outer(coarse, k) % 2 + np.outer(times - coarse, k)
    return np.exp(np.minimum(-contour.tilt * times, 600)[:, None] - 1j * np.pi * half_turns)


@lru_cache(32)
def _fine_rule(size: int) -> tuple[Floats, Floats]:
    """Return nodes on [−1, 1] in `size` pieces, and the weight that each gives to each of the panel's own nodes."""
    roots, weights = legendre.leggauss(2 * NODES)
    fine = ((2 * np.arange(size)[:, None] + 1 + roots) / size - 1).ravel()
    return fine, TO_LEGENDRE @ legendre.legvander(fine, NODES - 1).T * np.tile(weights, size) / size


def matrix(contour: Contour, live: int) -> Floats:
    """Return the matrix from the moments, and the values in the first `live` panels, to the transform as pairs."""
    cells = contour.cells(live)
    return next(kept for most, kept in _SHELVES if cells <= most)(contour, live)


def _matrix(contour: Contour, live: int) -> Floats:
    s, width, start = contour.points, WIDTH / contour.parts, -contour.panels * WIDTH
    orders = np.arange(MOMENTS)[:, None]
    blocks = [(-s * math.exp(start)) ** orders / special.factorial(orders) * math.exp(start)]
    for left in start + width * np.arange(live * contour.parts):
        if contour.tilt * math.exp(left) > _DAMPED:
            blocks.append(np.zeros((NODES, contour.terms), complex))
            continue
        # A piece spans 20 radians at most, which its rule integrates to rounding.
        fine, weights = _fine_rule(math.ceil(abs(s[-1]) * math.exp(left + width) * width / 20))
        times = np.exp(left + width * (fine + 1) / 2)
        blocks.append(((weights * times * width / 2) @ _waves(times, contour).view(float)).view(complex))
    if live == contour.panels and contour.holds:
        blocks[-1] = blocks[-1] + np.outer(TO_LEGENDRE.sum(axis=1), _waves(np.ones(1), contour)[0] / s)
    return np.vstack(blocks).view(float)


#: The larger a matrix, the fewer like it are kept, so that all of them stay within 200 MB.
_SHELVES = [(most, lru_cache(kept)(_matrix)) for most, kept in [(2e5, 30), (1e6, 9), (_MOST_CELLS, 2)]]
