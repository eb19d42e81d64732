"""The likelihood of a count regression.

The rate and the time only shift log time, so one solve gives every row its log probability and both
derivatives in the linear predictor. Only the shapes need differences.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints
from renewal.errors import InputError
from renewal.estimators.across_shapes import EVERY_ROW, by_group, interpolated
from renewal.estimators.counts.start import starting_points
from renewal.estimators.counts.table import Observations
from renewal.estimators.gap_model import GapModel
from renewal.inference.differences import derivatives
from renewal.inference.layout import Layout
from renewal.inference.likelihood import Estimate, Model, Terms
from renewal.inference.parametric import resample_frequencies, whole_frequencies
from renewal.numerics.curves import Curves
from renewal.numerics.logspace import exp
from renewal.process.counts.method import CountMethod
from renewal.process.counts.problem import Gaps, Request, Solution, ranges

_MARGIN = 0.02
_CHUNK = 16_384
_PILOT_ROWS = 50_000
_SEARCH_RTOL = 1e-5
# Far tails are costly and seldom needed, so look at them only if some row lies there.
_FLOORS = (-150.0, -1e300)


@dataclass(frozen=True)
class _Part:
    """The exact or the censored rows among some rows, indexed by their counts."""

    tail: bool
    rows: Any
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
        self, out: Floats, part: _Part, x: Floats, shapes: Floats, along: Sequence[int], gaps: Callable[[Floats], Gaps]
    ) -> float:
        """Write each row's value, gradient and flattened Hessian into `out`, and return the worst error."""
        count, worst = len(along) + 1, 0.0
        for start in range(0, part.curve.size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            rows = chunk if part.rows is EVERY_ROW else part.rows[chunk]
            points = x[rows], part.curve[chunk]

            def moved(shapes: Floats, points: tuple[Floats, Ints] = points) -> Floats:
                if shapes.tobytes() not in self.nearby:
                    self.nearby[shapes.tobytes()] = self.solution.nearby(gaps(shapes)).curves()
                return self.nearby[shapes.tobytes()].at(*points)[0][:2]

            centre, error = self.centre.at(*points)
            first, second = derivatives(moved, shapes, centre[:2], along)
            hessian = np.empty((count, count, error.size))
            hessian[0, 0], hessian[1:, 1:] = centre[2], second[:, :, 0]
            hessian[0, 1:] = hessian[1:, 0] = first[:, 1]
            out[:2, rows], out[2 : 1 + count, rows], out[1 + count :, rows] = (
                centre[:2],
                first[:, 0],
                hessian.reshape(count**2, -1),
            )
            # Past underflow, errors count relative to the logarithm.
            worst = max(worst, float(np.max(error / np.maximum(1, np.abs(centre[0]) / 700))))
        return worst


@dataclass
class _Solved:
    """The solves at the latest predictors, kept because the optimiser asks for the derivatives next."""

    linear: Sequence[Any] = ()
    tables: dict[tuple[Hashable, float], list[_Tables]] = field(default_factory=dict)
    error: float = 0.0


@dataclass(frozen=True)
class CountModel(Model):
    """A gap model, a count method and the data."""

    gaps: GapModel
    method: CountMethod
    options: Mapping[str, Any]
    rtol: float
    observations: Observations
    layout: Layout

    @property
    def weights(self) -> Floats:  # type: ignore[override]
        """The frequency of each row."""
        return self.observations.weights

    @property
    def data(self) -> tuple[Floats, ...]:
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

    def maximise(self, start: Sequence[Any] | None = None, tolerance: float = 1e-14) -> Estimate:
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
        at_bound = estimate.problem and np.any((theta <= low + 1e-6) | (theta >= high - 1e-6))
        final = estimate if at_bound else super().maximise(linear, tolerance)
        if final.problem and estimate.problem:  # The search saw the whole way, so its diagnosis stands.
            final = replace(estimate, loglik=self.assemble(self.terms(linear, False)).value)
        else:
            final = replace(final, iterations=estimate.iterations + final.iterations)
        self._latest[0] = _Solved(error=self.error)
        return final

    def terms(self, linear: Sequence[Any], full: bool) -> Terms:
        """Evaluate every row, with derivatives in the rate and, if `full`, the shapes."""
        solved = self._latest[0]
        if len(solved.linear) != len(linear) or not all(map(np.array_equal, solved.linear, linear)):
            solved = self._latest[0] = _Solved(linear)
        x = self._log_times + linear[0]
        along = [index - 1 for index in self.layout.active if index and full]
        count = len(along) + 1

        def evaluate(shapes: Floats, rows: Any) -> Floats:
            parts = self._all_parts if rows is EVERY_ROW else _parts(self.observations.take(rows))
            key, here = (shapes.tobytes(), -1 if rows is EVERY_ROW else rows[0]), x[rows]
            for floor in _FLOORS:
                if (key, floor) not in solved.tables:
                    solved.tables[key, floor] = [
                        _Tables(s) for s in self._solve(self._gaps(shapes), parts, here, floor)
                    ]
                out, error = np.zeros((1 + count + count**2, here.size)), 0.0
                for tables, part in zip(solved.tables[key, floor], parts, strict=True):
                    error = max(error, tables.fill(out, part, here, shapes, along, self._gaps))
                if out[0].min() > floor + 20:
                    break
            solved.error = max(solved.error, error)
            return out

        out = interpolated(linear[1:], evaluate, self.rtol)
        if any(np.ndim(shape) for shape in linear[1:]):  # Interpolation is only known to be within its tolerance.
            solved.error = max(solved.error, self.rtol)
        skip = int(0 not in self.layout.active)
        return Terms(out[0], out[1 + skip : 1 + count], out[1 + count :].reshape(count, count, -1)[skip:, skip:])

    def _gaps(self, shapes: Floats) -> Gaps:
        return self.gaps.process(shapes)._gaps

    def _solve(self, gaps: Gaps, parts: Sequence[_Part], x: Floats, floor: float) -> list[Solution]:
        solver, solutions = self.method._solver(self.options), []
        for part in parts:
            low, high = ranges(part.curve, x[part.rows], part.counts.size)
            # The margin gives derivatives even where all rows have one time.
            request = Request(part.counts, low - _MARGIN, high + _MARGIN, part.tail, self.rtol, floor)
            solutions.append(solver(gaps, request))
        return solutions

    def starts(self) -> Iterator[Sequence[Any]]:
        """Start from a Poisson regression, translated into this family; or for many rows, from a fit to some."""
        if self.weights.size > 4 * _PILOT_ROWS:
            rows = np.sort(np.random.default_rng(0).integers(self.weights.size, size=_PILOT_ROWS))
            with suppress(InputError):  # A rare level of a factor may be missing from them.
                pilot = self.given((rows, self.observations.take(rows))).maximise(tolerance=1e-8)
                if not pilot.problem:
                    yield self.layout.linear_from(pilot.linked)
        yield from starting_points(self.gaps, self.layout, self.observations)

    def draw(self, linear: Sequence[Any], log_times: Floats, rng: np.random.Generator) -> Ints:
        """Draw one count for each row."""
        times = exp(log_times + linear[0])
        return by_group(linear[1:], lambda s, rows: self.gaps.process(s).counts(times[rows]).rvs(rng=rng)).astype(int)

    def simulate(self, linked: Floats, rng: np.random.Generator) -> tuple[Ints, Observations]:
        """Draw new counts, censored as the data were."""
        data, rows = self.observations, np.arange(self.weights.size).repeat(whole_frequencies(self.weights))
        linear = [value[rows] if np.ndim(value) else value for value in self.layout.linear_from(linked)]
        counts = self.draw(linear, self._log_times[rows], rng)
        # Censoring of all counts from some value up applies to every row; any other, to its own rows only.
        top = data.counts.max()
        top_coded = np.array_equal(data.censored, data.counts == top)
        ceiling = np.where(top_coded, top, np.where(data.censored, data.counts, 2**62))
        (rows, counts), weights = np.unique([rows, np.minimum(counts, ceiling[rows])], axis=1, return_counts=True)
        return rows, Observations(counts, data.times[rows], weights.astype(float), counts == ceiling[rows])

    def resample(self, rng: np.random.Generator) -> tuple[Ints, Observations]:
        """Draw rows with replacement."""
        weights = resample_frequencies(self.weights, rng)
        rows = np.flatnonzero(weights)
        return rows, replace(self.observations, weights=weights).take(rows)

    def given(self, sample: tuple[Ints, Observations]) -> "CountModel":
        """Return the same model for another sample."""
        return replace(self, layout=self.layout.take(sample[0]), observations=sample[1])
