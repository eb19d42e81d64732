"""The E-step for long windows: by Fourier transforms where they are accurate, and directly elsewhere.

One lightly damped transform usually resolves every cell. An improbably high count comes into view under stronger
damping, and a low one under weaker, which takes a longer transform. What remains goes to the direct kernel, whose
terms are all positive. The route depends on the masses alone, so a run that is stopped and resumed gives the same
numbers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from renewal.arrays import Floats, Ints
from renewal.estimators.counts_nonparametric.transform import Transform, points
from renewal.kernels import gap_em

#: Each mass must get its update to this relative accuracy, by the bound, since a small one may grow again.
_MASS_TOLERANCE = 1e-5
#: Unless it is below this. A mass whose update is lost in the rounding is dying by many digits an iteration.
_DEAD_MASS = 1e-20
#: Enough dampings to reach any cell whose probability a double can hold.
_MOST_DAMPINGS = 16
#: How many times longer, and so more weakly damped, the transform for low counts is.
_STRETCH = 4
#: The same cells tend to be hard for many iterations, so this many transforms are kept.
_MOST_KEPT = 6
#: A sample may need a second transform in each iteration, so one must be this many times faster than convolution.
_MARGIN = 2


def _direct_cost(windows: Ints, counts: Ints, support: int) -> float:
    """Estimate the nanoseconds of a direct E-step: its convolutions, and its sums for each cell."""
    longest = int(windows[-1])
    products = (longest**2 - max(longest - support, 0) ** 2) / 2
    return 0.05 * products * (int(counts.max()) + 2) + float(windows.sum())


def _transform_cost(size: int, cells: int) -> float:
    """Estimate the nanoseconds of a transform: its calls from Python, its frequencies, and each cell at each."""
    return 30_000 + size * (5 + 0.12 * cells)


def transforms_pay(windows: Ints, counts: Ints, support: int) -> bool:
    """Say whether a sample's E-step is faster by transforms."""
    return _MARGIN * _transform_cost(points(int(windows[-1])), windows.size) < _direct_cost(windows, counts, support)


@dataclass(frozen=True)
class _Tally:
    """One E-step in progress. `slopes` are the expected gaps over the masses, and `errors` bound their errors."""

    masses: Floats
    total: float
    rate: float
    probability: Floats
    slopes: Floats
    errors: Floats
    expecting: bool


class Expectation:
    """The E-step for cells in order of window and then of count. It holds work arrays, so threads must not share it."""

    def __init__(
        self, windows: Ints, counts: Ints, weights: Floats, equilibrium: bool, complete: bool, support: int
    ) -> None:
        self._windows, self._counts, self._weights = windows, counts, weights
        self._equilibrium, self._complete, self._support = equilibrium, complete, support
        self._ends = 2.0 if equilibrium and complete else 1.0
        self._gaps = counts - int(equilibrium)
        self._seen = weights * (self._gaps + self._ends)
        self._empty, self._occupied = np.flatnonzero(counts == 0), np.flatnonzero(counts)
        self._empty_cells = (windows[self._empty], weights[self._empty], equilibrium, complete)
        self._kept: dict[tuple[bytes, float, int], Transform | None] = {}

    def __call__(self, masses: Floats, expected: Floats | None = None) -> Floats:
        """Return each cell's probability, and fill `expected`, if given, with the expected gaps of each length."""
        probability, empty = np.empty(self._counts.size), np.empty(self._empty.size)
        slopes, errors = np.zeros(masses.size), np.zeros(masses.size)
        total, mean = gap_em.empty_windows(masses, *self._empty_cells, empty, slopes)
        probability[self._empty] = empty
        rate = 1 / mean if self._equilibrium else 0.0
        tally = _Tally(masses, total, rate, probability, slopes, errors, expected is not None)

        left = self._by_rising_damping(tally, self._occupied)
        if transform := self._transform(left, 0.0, _STRETCH):
            left = left[self._add(tally, left, transform)[0]]
        if expected is not None and not gap_em.weigh(masses, slopes, errors, _MASS_TOLERANCE, _DEAD_MASS, expected):
            expected[:] = 0
            left = np.arange(self._counts.size)
        if left.size:
            probability[left] = self._directly(masses, left, expected)
        return probability

    def _by_rising_damping(self, tally: _Tally, cells: Ints) -> Ints:
        """Resolve the cells that some damping suits, and return the others."""
        left: list[Ints] = []
        before: Floats | float = np.inf
        damping = 0.0
        for _ in range(_MOST_DAMPINGS):
            transform = self._transform(cells, damping, 1)
            if transform is None:
                break
            unresolved, error = self._add(tally, cells, transform)
            if not left and not np.count_nonzero(unresolved):
                return cells[:0]
            # A cell's error is convex in the damping, so once it rises no stronger damping will do.
            hopeful = unresolved & (error < before)
            left.append(cells[unresolved & ~hopeful])
            cells, before, damping = cells[hopeful], error[hopeful], transform.damping
        return np.sort(np.concatenate([*left, cells]))

    def _add(self, tally: _Tally, cells: Ints, transform: Transform) -> tuple[NDArray[np.bool_], Floats]:
        """Add the cells that a transform resolves to the tally. Return which it does not, and every cell's error."""
        probability, error, resolved = transform.evaluate(tally.masses, tally.total, tally.rate)
        tally.probability[cells] = probability
        if tally.expecting and np.count_nonzero(resolved):
            inverse = resolved / np.maximum(probability, gap_em.TINY)
            bound = float(self._seen[cells] @ (error * inverse))
            transform.add_slopes(self._weights[cells] * inverse, self._ends, bound, tally.slopes, tally.errors)
        return ~resolved, error

    def _transform(self, cells: Ints, weaker: float, stretch: int) -> Transform | None:
        """Return a transform for these cells, unless there are none or the direct kernel is faster."""
        if not cells.size:
            return None
        key = (cells.tobytes(), weaker, stretch)
        if key not in self._kept:
            if len(self._kept) == _MOST_KEPT:
                self._kept.clear()
            windows = self._windows[cells]
            size = stretch * points(int(windows[-1]))
            pays = _transform_cost(size, cells.size) < _direct_cost(windows, self._counts[cells], self._support)
            self._kept[key] = Transform(windows, self._gaps[cells], size, weaker) if pays else None
        return self._kept[key]

    def _directly(self, masses: Floats, cells: Ints, expected: Floats | None) -> Floats:
        data = (self._windows[cells], self._counts[cells], self._weights[cells], self._equilibrium, self._complete)
        trace = np.empty(1 if expected is None else 2)
        probability, more = gap_em.iterate(masses, *data, 0.0, 0.0, False, trace, False)
        if expected is not None:
            expected += more
        return probability
