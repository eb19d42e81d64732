"""Each row's log probability under one set of shapes, with its derivatives, by whichever way is cheapest.

The rate and the time only shift log time, so derivatives in it come with the probabilities. The transform gives
those in the shapes too. Any other method is solved again for neighbouring shapes, and held as curves.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.inference.differences import derivatives
from renewal.numerics.curves import Curves
from renewal.process.counts import automatic
from renewal.process.counts.method import Solver
from renewal.process.counts.problem import (
    MAX_INVERTED_COUNT,
    Request,
    Solution,
    allowed_error,
    is_possible,
    may_exceed,
    refuse_large,
    request_for,
)
from renewal.process.counts.terms import RowTerms, pairs
from renewal.process.counts.transform import dead_time
from renewal.process.counts.transform.inversion import Gaps, Hint, Pair
from renewal.process.counts.transform.rows import Inverted
from renewal.process.laws import Laws

#: Each solve reaches this far beyond the rows in log time, to give derivatives even where all have one time.
_MARGIN = 0.02
#: A second solve at the same shapes reaches this far, to serve the next steps in the rate too.
_WIDE_MARGIN = 0.3
#: Beyond this curvature in log time, differences in the shapes lose digits. Their drift must stay within the margin.
_SHARP, _MOST_DRIFT = 5.0, 20.0
#: Far tails are costly and seldom needed, so a solve first leaves out log probabilities below this.
_SHALLOW_FLOOR = -150.0
#: A row this close to that floor may have been affected by it, and calls for a solve with none.
_FLOOR_CLEARANCE = 20
_NO_FLOOR = -1e300
#: The differences of log S in log time: five points, so that a steep law keeps its digits.
_STEP = 3e-4
_OFFSETS = _STEP * np.arange(-2, 3)[:, None]
_STENCILS = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [0, 12, -24, 12, 0]]) / 12 / _STEP ** np.arange(3)[:, None]


class _Tables:
    """The curves of one solve, and of its neighbours in the shapes."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.centre = solution, solution.curves()
        self.nearby: dict[bytes, Curves] = {}

    def covers(self, wanted: Request) -> bool:
        solved = self.solution.request
        place = np.minimum(np.searchsorted(solved.counts, wanted.counts), solved.counts.size - 1)
        inside = (solved.low[place] < wanted.low) & (wanted.high < solved.high[place])
        return bool(np.all(inside & (solved.counts[place] == wanted.counts)))

    def near(self, shapes: Floats, laws: Callable[[Floats], Laws]) -> Curves:
        if shapes.tobytes() not in self.nearby:
            self.nearby[shapes.tobytes()] = self.solution.nearby(laws(shapes)).curves()
        return self.nearby[shapes.tobytes()]


@dataclass(frozen=True)
class RowSolver:
    """A count method at one set of shapes, with derivatives in those `along`.

    Attributes
    ----------
    laws, quick_laws : callable
        From shapes to their laws; and to laws that may have nothing but an unchecked survival function.
    may_invert : bool
        Whether the method allows the transform.
    rtol, aim : float
        The tolerance; and one that may be stricter, for the transform to meet if it can.
    floor : float
        One row below this is enough to refuse a trial step. It may then be given as −inf, and the others roughly.
    kept, earlier : dict
        This point's solves and the last one's. The optimiser asks for the derivatives in the shapes only after the
        value, and often moves the rate alone.
    may_convolve, in_one_pass : bool
        Whether rows that the transform misses are solved again; and whether it stops at its first contour.
    """

    solver: Solver
    may_invert: bool
    laws: Callable[[Floats], Laws]
    quick_laws: Callable[[Floats], Laws]
    shapes: Floats
    along: Sequence[int]
    rtol: float
    aim: float
    floor: float
    hint: Hint
    kept: dict[Hashable, _Tables]
    earlier: Mapping[Hashable, _Tables]
    may_convolve: bool = True
    in_one_pass: bool = False

    def __call__(self, counts: Ints, x: Floats, tail: bool) -> Inverted:
        """Return the terms of P(N = count), or of P(N ≥ count) for positive counts if `tail`, and their errors."""
        if not self.may_invert:
            return self._from_curves(self.solver, counts, x, tail)
        refuse_large(counts.max(), MAX_INVERTED_COUNT)
        some = counts > 0
        if some.all():
            terms, error = dead_time.log_probabilities(self._gaps, counts, x, tail, self.aim, self.floor)
        else:
            terms, error = RowTerms.zeros(1 + len(self.along), x.size), np.zeros(x.size)
            terms.array[:, ~some] = self._no_event(x[~some]).array
            if some.any():
                found = dead_time.log_probabilities(self._gaps, counts[some], x[some], tail, self.aim, self.floor)
                terms.array[:, some], error[some] = found.terms.array, found.error
        missed = ~(error <= allowed_error(terms.value, self.rtol)) | (terms.value == -np.inf)
        if missed.any() and self.may_convolve:
            if np.any(deep := ~may_exceed(terms.value, error, max(self.floor, _NO_FLOOR))):
                terms.value[deep] = -np.inf
                return Inverted(terms, error)
            found = self._from_curves(automatic.kernel, counts[missed], x[missed], tail)
            terms.array[:, missed], error[missed] = found.terms.array, found.error
        return Inverted(terms, error)

    def _pair(self, shapes: Floats) -> Pair:
        laws = self.quick_laws(shapes)
        return laws.first, laws.later

    def _differentiate(self, function: Callable[[Pair], Floats]) -> Floats:
        centre = function(self._pair(self.shapes))
        first, second = derivatives(lambda shapes: function(self._pair(shapes)), self.shapes, centre, self.along)
        return np.array([centre, *first, *(second[i, j] for i, j in pairs(len(self.along)))])

    @cached_property
    def _gaps(self) -> Gaps:
        differentiate = self._differentiate if self.along else None
        return Gaps(*self._pair(self.shapes), differentiate, len(self.along), self.hint, self.in_one_pass)

    def _with_shapes(self, centre: Floats, value_and_slope: Callable[[Floats], Floats]) -> RowTerms:
        """Complete a value and its two derivatives in log time."""
        out = RowTerms.zeros(1 + len(self.along), centre.shape[1])
        out.value[:], out.gradient[0], out.hessian[0, 0] = centre
        first, second = derivatives(value_and_slope, self.shapes, centre[:2], self.along)
        out.gradient[1:], out.hessian[1:, 1:] = first[:, 0], second[:, :, 0]
        out.hessian[0, 1:] = out.hessian[1:, 0] = first[:, 1]
        return out

    def _by_differences(self, function: Callable[[Laws, Floats], Floats], x: Floats) -> RowTerms:
        def at(shapes: Floats) -> Floats:
            return _STENCILS @ function(self.quick_laws(shapes), x + _OFFSETS)

        return self._with_shapes(at(self.shapes), lambda shapes: at(shapes)[:2])

    def _no_event(self, x: Floats) -> RowTerms:
        """No event just means a long first gap."""
        return self._by_differences(lambda laws, moved: laws.first.log_sf(moved), x)

    def in_closed_form(self, counts: Ints, x: Floats, tail: bool) -> Inverted:
        """Do as a call does, for a family with a closed form, where the rows are too scattered to share curves."""
        some, errors = counts > 0, list[Floats]()

        def closed(laws: Laws, moved: Floats) -> Floats:
            found = laws.later.closed_counts(np.tile(counts[some], len(moved)).astype(float), moved.ravel(), tail)
            assert found is not None
            errors.append(found[1].reshape(moved.shape)[len(moved) // 2])
            return found[0].reshape(moved.shape)

        terms, error = RowTerms.zeros(1 + len(self.along), x.size), np.zeros(x.size)
        if not some.all():
            terms.array[:, ~some] = self._no_event(x[~some]).array
        if some.any():
            terms.array[:, some], error[some] = self._by_differences(closed, x[some]).array, errors[0]
        return Inverted(terms, error)

    def _tables(self, solver: Solver, wanted: Request) -> _Tables:
        key = (self.shapes.tobytes(), wanted.tail, wanted.floor)
        tables = self.kept.get(key) or self.earlier.get(key)
        if tables is None:
            tables = _Tables(solver(self.laws(self.shapes), wanted.widened(_MARGIN)))
        elif not tables.covers(wanted):
            both = wanted.widened(_WIDE_MARGIN).joined(tables.solution.request)
            tables = _Tables(solver(self.laws(self.shapes), both))
        self.kept[key] = tables
        return tables

    def _from_curves(self, solver: Solver, counts: Ints, x: Floats, tail: bool) -> Inverted:
        possible = is_possible(self.laws(self.shapes), counts, x, tail)
        if not possible.all():  # The step will be refused, so the other rows do not matter.
            terms = RowTerms.zeros(1 + len(self.along), x.size)
            terms.value[~possible] = -np.inf
            return Inverted(terms, np.zeros(x.size))
        wanted, _ = request_for(counts, x, tail, self.rtol, _SHALLOW_FLOOR)
        for floor in (_SHALLOW_FLOOR, _NO_FLOOR):
            tables = self._tables(solver, replace(wanted, floor=floor))
            curve = np.searchsorted(tables.solution.request.counts, counts)
            centre, error = tables.centre.at(x, curve)
            if centre[0].min() > floor + _FLOOR_CLEARANCE:
                break

        def at(drift: Floats, shapes: Floats) -> Floats:
            moved = x + drift @ (shapes - self.shapes)[list(self.along)]
            return tables.near(shapes, self.laws).at(moved, curve)[0][:2]

        terms = self._with_shapes(centre, partial(at, np.zeros(len(self.along))))
        if self.along and (sharpness := -centre[2].mean()) > _SHARP:
            # A large count's probability is narrow, and moves with the shapes. Differences must move along with it.
            drift = np.clip(terms.hessian[0, 1:].mean(axis=1) / sharpness, -_MOST_DRIFT, _MOST_DRIFT)
            terms, back = self._with_shapes(centre, partial(at, drift)), np.eye(1 + drift.size)
            back[1:, 0] = -drift
            terms.gradient[:], terms.hessian[:] = back @ terms.gradient, back @ np.tensordot(back, terms.hessian, 1)
        return Inverted(terms, error)
