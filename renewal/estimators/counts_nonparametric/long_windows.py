"""The EM iterations for long windows: by Fourier transforms where they are accurate, and directly elsewhere.

One lightly damped transform usually resolves every cell. A count that is improbably high comes into view under
stronger damping, so such cells are tried again. What remains goes to the direct kernel, whose terms are all positive.
The route depends on the masses alone, so a run that is stopped and resumed gives the same numbers.
"""

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.estimators.counts_nonparametric.transform import Transform, points
from renewal.kernels import gap_em

#: Each mass must get its update to this relative accuracy, by the bound, since a small one may grow again.
_MASS_TOLERANCE = 1e-5
#: Unless it is below this. A mass whose update is lost in the rounding is dying by many digits an iteration.
_DEAD_MASS = 1e-20
_MOST_TRANSFORMS = 16


def direct_cost(windows: Ints, counts: Ints) -> float:
    """Estimate the nanoseconds of a direct E-step: its convolutions, and its sums for each cell."""
    return 0.025 * float(windows[-1]) ** 2 * (int(counts.max()) + 2) + float(windows.sum())


def transform_cost(windows: Ints) -> float:
    """Estimate the nanoseconds of an E-step by one transform: its calls from Python, the FFTs, and the cells."""
    return 25_000 + points(int(windows[-1])) * (5 + 0.1 * windows.size)


class Expectation:
    """The E-step for cells in order of window and then of count."""

    def __init__(
        self, windows: Ints, counts: Ints, weights: Floats, support: int, equilibrium: bool, complete: bool
    ) -> None:
        self._windows, self._counts, self._weights = windows, counts, weights
        self._equilibrium, self._complete = equilibrium, complete
        self._ends = 2.0 if equilibrium and complete else 1.0
        self._gaps = counts - int(equilibrium)
        self._seen = weights * (self._gaps + self._ends)
        self._empty, self._occupied = np.flatnonzero(counts == 0), np.flatnonzero(counts)
        self._empty_cells = (windows[self._empty], weights[self._empty], equilibrium, complete)
        self._first = self._transform(self._occupied, 0.0) if self._occupied.size else None
        self.times = np.arange(1.0, support + 1)

    def __call__(self, masses: Floats, expected: Floats | None) -> Floats:
        """Return each cell's probability, and fill `expected`, if given, with the expected gaps of each length."""
        probability, empty = np.empty(self._counts.size), np.empty(self._empty.size)
        slopes, errors = np.zeros(masses.size), np.zeros(masses.size)
        total, mean = gap_em.empty_windows(masses, *self._empty_cells, empty, slopes)
        probability[self._empty] = empty
        rate = 1 / mean if self._equilibrium else 0.0

        cells, transform, before = self._occupied, self._first, np.inf
        left = []
        for _ in range(_MOST_TRANSFORMS):
            if transform is None:
                break
            values, error, resolved = transform.evaluate(masses, total, rate)
            probability[cells] = values
            if expected is not None and resolved.any():
                inverse = resolved / np.maximum(values, gap_em.TINY)
                bound = float(self._seen[cells] @ (error * inverse))
                transform.add_slopes(self._weights[cells] * inverse, self._ends, bound, slopes, errors)
            if resolved.all():
                cells = cells[:0]
                break
            # A cell's error is convex in the damping, so once it rises no stronger damping will do.
            hopeful = ~resolved & (error < before)
            left.append(cells[~resolved & ~hopeful])
            cells, before = cells[hopeful], error[hopeful]
            transform = self._transform(cells, transform.damping) if self._pays(cells) else None

        if expected is not None and not gap_em.weigh(masses, slopes, errors, _MASS_TOLERANCE, _DEAD_MASS, expected):
            expected[:] = 0
            left, cells = [], np.arange(self._counts.size)
        if left:
            cells = np.sort(np.concatenate([*left, cells]))
        if cells.size:
            probability[cells] = self._directly(masses, cells, expected)
        return probability

    def _pays(self, cells: Ints) -> bool:
        windows = self._windows[cells]
        return cells.size > 0 and transform_cost(windows) < direct_cost(windows, self._counts[cells])

    def _transform(self, cells: Ints, weaker: float) -> Transform:
        return Transform(self._windows[cells], self._gaps[cells], weaker)

    def _directly(self, masses: Floats, cells: Ints, expected: Floats | None) -> Floats:
        data = (self._windows[cells], self._counts[cells], self._weights[cells], self._equilibrium, self._complete)
        trace = np.empty(1 if expected is None else 2)
        probability, more = gap_em.iterate(masses, *data, 0.0, 0.0, False, trace, False)
        if expected is not None:
            expected += more
        return probability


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
) -> Floats:
    """Do as `gap_em.iterate` does, and return each cell's final probability."""
    # Cells that are left out of a fold or a resample are often improbable, and are needed only at the end.
    used, options = weights > 0, (masses.size, equilibrium, complete)
    frequencies = weights[used]
    expectation = Expectation(windows[used], counts[used], frequencies, *options)
    expected, work = np.empty(masses.size), np.empty((4, masses.size))
    biased = float(weights.sum()) if equilibrium and complete else 0.0
    for iteration in range(trace.size - 1):
        trace[iteration] = frequencies @ np.log(expectation(masses, expected))
        gap_em.maximise(masses, expected, expectation.times, biased, mean, penalty, steady, work)
    if not used.all():
        expectation = Expectation(windows, counts, weights, *options)
    probability = expectation(masses, None)
    trace[-1] = weights @ np.log(probability)
    return probability
