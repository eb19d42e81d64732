"""The likelihood of a count regression.

The rate and the time only shift log time, so one solve gives every row its log probability and both
derivatives in the linear predictor. Only the shapes need differences.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, Selection, pick
from renewal.data.count_table import Observations
from renewal.errors import InputError
from renewal.estimators.across_shapes import EVERY_ROW, by_group, interpolated
from renewal.estimators.counts.start import starting_points
from renewal.estimators.portraits import portrait_of
from renewal.estimators.specification import Specification
from renewal.inference.differences import derivatives
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Data, Model
from renewal.inference.nesting import Portrait
from renewal.inference.parametric import resample_frequencies, whole_frequencies
from renewal.inference.terms import Terms
from renewal.numerics.curves import Curves
from renewal.numerics.logspace import exp
from renewal.process.counts.method import CountMethod, solver_of
from renewal.process.counts.problem import Request, Solution, ranges
from renewal.process.laws import Laws

#: Each solve reaches this far beyond the rows in log time, to give derivatives even where all have one time.
_MARGIN = 0.02
#: Rows at a time, so that the work on them stays in the cache.
_CHUNK = 16_384
#: A fit to this many rows is a start for a table of several times as many.
_PILOT_ROWS = 50_000
#: The search needs no more, and harsh laws meet it far more cheaply than the final tolerance.
_SEARCH_RTOL = 1e-5
#: Theta has been through the linked values and back, so one on its bound is so only to within this.
_ON_THE_BOUND = 1e-6
#: Far tails are costly and seldom needed, so a solve first leaves out log probabilities below this.
_SHALLOW_FLOOR = -150.0
#: A row this close to that floor may have been affected by it, and calls for a solve with none.
_FLOOR_CLEARANCE = 20
_NO_FLOOR = -1e300
#: A probability underflows below this logarithm; from there on its error counts relative to the logarithm.
_UNDERFLOW = 700

#: Which of the rows were drawn, and their observations.
Sample = tuple[Ints, Observations]


class _Packed:
    """Each row's value, gradient and Hessian in the rate and some shapes, as views of one array.

    Interpolation across shapes, which is linear, then treats them all alike.
    """

    def __init__(self, array: Floats, variables: int) -> None:
        self.array = array
        self.value, self.gradient = array[0], array[1 : 1 + variables]
        self.hessian = array[1 + variables :].reshape(variables, variables, -1)

    @classmethod
    def zeros(cls, variables: int, rows: int) -> "_Packed":
        return cls(np.zeros((1 + variables + variables**2, rows)), variables)


@dataclass(frozen=True)
class _Part:
    """The exact or the censored rows among some rows, indexed by their counts."""

    tail: bool
    rows: Selection
    counts: Ints
    curve: Ints


def _parts(observations: Observations) -> list[_Part]:
    parts = []
    # "Zero or more" is certain, and belongs to neither.
    for tail, chosen in ((False, ~observations.censored), (True, observations.censored & (observations.counts > 0))):
        if chosen.any():
            rows = EVERY_ROW if chosen.all() else np.flatnonzero(chosen)
            curve, counts = pd.factorize(observations.counts[rows], sort=True)
            parts.append(_Part(tail, rows, counts, curve))
    return parts


class _Tables:
    """The curves of one solve, and of its neighbours in the shapes."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.centre = solution, solution.curves()
        self.nearby: dict[bytes, Curves] = {}

    def fill(
        self, out: _Packed, part: _Part, x: Floats, shapes: Floats, along: Sequence[int], laws: Callable[[Floats], Laws]
    ) -> float:
        """Write the terms of the part's rows into `out`, and return the worst error."""
        worst = 0.0
        for start in range(0, part.curve.size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            rows = chunk if isinstance(part.rows, slice) else part.rows[chunk]
            points = x[rows], part.curve[chunk]

            def value_and_slope(shapes: Floats, points: tuple[Floats, Ints] = points) -> Floats:
                if shapes.tobytes() not in self.nearby:
                    self.nearby[shapes.tobytes()] = self.solution.nearby(laws(shapes)).curves()
                return self.nearby[shapes.tobytes()].at(*points)[0][:2]

            # The rate only shifts log time, so the curve's own derivatives are those in the rate.
            centre, error = self.centre.at(*points)
            out.value[rows], out.gradient[0, rows], out.hessian[0, 0, rows] = centre
            first, second = derivatives(value_and_slope, shapes, centre[:2], along)
            out.gradient[1:, rows], out.hessian[1:, 1:, rows] = first[:, 0], second[:, :, 0]
            out.hessian[0][1:, rows] = out.hessian[1:, 0][:, rows] = first[:, 1]
            worst = max(worst, float(np.max(error / np.maximum(1, np.abs(centre[0]) / _UNDERFLOW))))
        return worst


@dataclass
class _Solved:
    """The solves at the latest predictors, kept because the optimiser asks for the derivatives next."""

    linear: Predictors = ()
    tables: dict[Hashable, list[_Tables]] = field(default_factory=dict)
    error: float = 0.0

    def is_at(self, linear: Predictors) -> bool:
        return len(self.linear) == len(linear) and all(map(np.array_equal, self.linear, linear))


@dataclass(frozen=True)
class CountModel(Model[Sample]):
    """A specification, a count method and the data."""

    spec: Specification
    method: CountMethod
    options: Mapping[str, object]
    rtol: float
    observations: Observations
    layout: Layout

    @property
    def weights(self) -> Floats:  # type: ignore[override]
        """The frequency of each row."""
        return self.observations.weights

    @property
    def data(self) -> Data:
        """The arrays whose probability this is."""
        return tuple(vars(self.observations).values())

    @cached_property
    def _log_times(self) -> Floats:
        return np.log(self.observations.times)

    @cached_property
    def _all_parts(self) -> list[_Part]:
        return _parts(self.observations)

    @cached_property
    def _latest(self) -> list[_Solved]:
        return [_Solved()]

    @property
    def error(self) -> float:
        """The worst error in a row's log probability at the latest predictors."""
        return self._latest[0].error

    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Search with a loose tolerance, which harsh laws meet far more cheaply, and finish with the real one.

        For most laws the coarsest grids meet both, and there is nothing to finish.
        """
        rough = replace(self, rtol=max(self.rtol, _SEARCH_RTOL))
        estimate = Model.maximise(rough, start, tolerance)
        self._latest[0] = _Solved(error=rough.error)
        if rough.error <= self.rtol:
            return estimate
        linear = self.layout.linear_from(estimate.linked)
        theta, (low, high) = self.layout.nearest(linear), self.layout.box
        at_bound = estimate.problem and np.any((theta <= low + _ON_THE_BOUND) | (theta >= high - _ON_THE_BOUND))
        final = estimate if at_bound else super().maximise(linear, tolerance)
        if final.problem and estimate.problem:  # The search saw the whole way, so its diagnosis stands.
            final = replace(estimate, loglik=self.assemble(self.terms(linear, False)).value)
        else:
            final = replace(final, iterations=estimate.iterations + final.iterations)
        self._latest[0] = _Solved(error=self.error)
        return final

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every row, with derivatives in the rate and, if `full`, the shapes."""
        if not self._latest[0].is_at(linear):
            self._latest[0] = _Solved(linear)
        solved, (log_rate, *shapes) = self._latest[0], linear
        free_shapes = [index - 1 for index in self.layout.active if index > 0] if full else []
        evaluate = partial(self._for_one_law, solved, self._log_times + log_rate, free_shapes)
        packed = _Packed(interpolated(shapes, evaluate, self.rtol), 1 + len(free_shapes))
        if any(np.ndim(shape) for shape in shapes):  # Interpolation is only known to be within its tolerance.
            solved.error = max(solved.error, self.rtol)
        rate_is_free = 0 in self.layout.active
        wanted = slice(0 if rate_is_free else 1, None)
        return Terms(packed.value, packed.gradient[wanted], packed.hessian[wanted, wanted])

    def _for_one_law(
        self, solved: _Solved, x: Floats, free_shapes: Sequence[int], shapes: Floats, rows: Selection
    ) -> Floats:
        """Return the packed terms of some rows, at log times `x`, under one set of shapes."""
        if isinstance(rows, slice):
            parts, group = self._all_parts, None
        else:  # Groups do not overlap, so its first row names one.
            parts, group = _parts(self.observations.take(rows)), int(rows[0])
        x = x[rows]
        for floor in (_SHALLOW_FLOOR, _NO_FLOOR):
            key = (shapes.tobytes(), group, floor)
            if key not in solved.tables:
                solved.tables[key] = self._solve(self.spec.laws(shapes), parts, x, floor)
            out, error = _Packed.zeros(1 + len(free_shapes), x.size), 0.0
            for tables, part in zip(solved.tables[key], parts, strict=True):
                error = max(error, tables.fill(out, part, x, shapes, free_shapes, self.spec.laws))
            if out.value.min() > floor + _FLOOR_CLEARANCE:
                break
        solved.error = max(solved.error, error)
        return out.array

    def _solve(self, laws: Laws, parts: Sequence[_Part], x: Floats, floor: float) -> list[_Tables]:
        solver, tables = solver_of(self.method, self.options), []
        for part in parts:
            low, high = ranges(part.curve, x[part.rows], part.counts.size)
            request = Request(part.counts, low - _MARGIN, high + _MARGIN, part.tail, self.rtol, floor)
            tables.append(_Tables(solver(laws, request)))
        return tables

    def starts(self) -> Iterator[Predictors]:
        """Start from a Poisson regression, translated into this family; or for many rows, from a fit to some."""
        if self.weights.size > 4 * _PILOT_ROWS:
            rows = np.sort(np.random.default_rng(0).integers(self.weights.size, size=_PILOT_ROWS))
            with suppress(InputError):  # A rare level of a factor may be missing from them.
                pilot = self.given((rows, self.observations.take(rows))).maximise(tolerance=1e-8)
                if not pilot.problem:
                    yield self.layout.linear_from(pilot.linked)
        yield from starting_points(self.spec, self.layout, self.observations)

    def portrait(self, linked: Floats) -> Portrait:
        """Describe the fitted model apart from its data."""
        return portrait_of(self.spec, self.layout, linked, has_edge=False)

    def draw(self, linear: Predictors, log_times: Floats, rng: np.random.Generator) -> Ints:
        """Draw one count for each row."""
        times = exp(log_times + linear[0])
        return by_group(
            linear[1:], lambda s, rows: np.asarray(self.spec.process(s).counts(times[rows]).rvs(rng=rng))
        ).astype(int)

    def simulate(self, linked: Floats, rng: np.random.Generator) -> Sample:
        """Draw new counts, censored as the data were."""
        data, rows = self.observations, np.arange(self.weights.size).repeat(whole_frequencies(self.weights))
        linear = [pick(value, rows) for value in self.layout.linear_from(linked)]
        counts = self.draw(linear, self._log_times[rows], rng)
        # Censoring of all counts from some value up applies to every row; any other, to its own rows only.
        top = data.counts.max()
        top_coded = np.array_equal(data.censored, data.counts == top)
        ceiling = np.where(top_coded, top, np.where(data.censored, data.counts, 2**62))
        (rows, counts), weights = np.unique([rows, np.minimum(counts, ceiling[rows])], axis=1, return_counts=True)
        return rows, Observations(counts, data.times[rows], weights.astype(float), counts == ceiling[rows])

    def resample(self, rng: np.random.Generator) -> Sample:
        """Draw rows with replacement."""
        weights = resample_frequencies(self.weights, rng)
        rows = np.flatnonzero(weights)
        return rows, replace(self.observations, weights=weights).take(rows)

    def given(self, sample: Sample) -> "CountModel":
        """Return the same model for another sample."""
        return replace(self, layout=self.layout.take(sample[0]), observations=sample[1])
