"""The likelihood of a count regression."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, Selection
from renewal.data.count_table import Observations
from renewal.errors import InputError
from renewal.estimators.across_shapes import EVERY_ROW, interpolated
from renewal.estimators.counts.many_rows import through_cells
from renewal.estimators.counts.ridge import ALL_BUT_GEOMETRIC, CountRidge
from renewal.estimators.counts.row_terms import RowSolver
from renewal.estimators.counts.samples import Sample, resampled, simulated
from renewal.estimators.counts.sketch import Sketcher, sketch
from renewal.estimators.counts.solved import LAWS_KEPT, Solved, remembering
from renewal.estimators.counts.start import starting_points
from renewal.estimators.portraits import portrait_of
from renewal.estimators.specification import Specification
from renewal.inference.diagnosis import NO_MAXIMUM, still_rising
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Data, Model
from renewal.inference.nesting import Portrait
from renewal.inference.progress import shows_steps
from renewal.inference.terms import Terms
from renewal.process.counts import automatic
from renewal.process.counts.method import CountMethod, Solver, solver_of
from renewal.process.counts.problem import leeway
from renewal.process.counts.terms import RowTerms
from renewal.process.counts.transform.inversion import Hint
from renewal.process.counts.transform.rows import Inverted
from renewal.process.laws import Laws

#: A fit to this many rows is a start for a table of several times as many.
_PILOT_ROWS = 50_000
#: The search needs no more, and harsh laws meet it far more cheaply than the final tolerance.
_SEARCH_RTOL = 1e-5
#: Theta has been through the linked values and back, so one on its bound is so only to within this.
_ON_THE_BOUND = 1e-6
#: Added to the mean count, so that counts that are all zero have a logarithm.
_FEWEST = 1e-9
#: A shape that varies less than this between rows, on its link scale, is given no drift.
_NARROW = 1e-3
#: After a step that gains less than this, the next may be the last, and had better meet the final tolerance.
_NEARLY_THERE = 0.02
#: A rival point must gain the first in log-likelihood, after a refit to a tolerance of the second.
_HIGHER, _ROUGH = 1e-6, 1e-9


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


@dataclass(frozen=True)
class CountModel(Model[Sample]):
    """A specification, a count method and the data."""

    spec: Specification
    method: CountMethod
    options: Mapping[str, object]
    rtol: float
    observations: Observations
    layout: Layout
    #: For a search, the tolerance that the fit must meet in the end.
    final_rtol: float | None = None
    hint: Hint = field(default_factory=Hint)
    row_cost: ClassVar[float] = 1.0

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
    def _latest(self) -> list[Solved]:
        return [Solved()]

    @property
    def error(self) -> float:
        """The worst error in a row's log probability at the latest predictors."""
        return self._latest[0].error

    @shows_steps
    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Search with a loose tolerance, which harsh laws meet far more cheaply, and finish with the real one.

        For most laws the coarsest grids meet both, and there is nothing to finish.
        """
        rough = replace(self, rtol=max(self.rtol, _SEARCH_RTOL), final_rtol=self.rtol)
        estimate = Model.maximise(rough, start, tolerance)
        if start is None:
            estimate = rough._or_rival(estimate, tolerance)  # noqa: SLF001
        if rough.error <= self.rtol and self._bears_out(rough, estimate):
            self._latest[0] = Solved(error=max(rough.error, self.error))
            return estimate
        linear = self.layout.linear_from(estimate.linked)
        at_bound = estimate.problem and self.layout.is_at_an_end(estimate.linked, _ON_THE_BOUND)
        final = estimate if at_bound or estimate.problem.startswith(NO_MAXIMUM) else super().maximise(linear, tolerance)
        if final.problem and estimate.problem:  # The search saw the whole way, so its diagnosis stands.
            final = replace(estimate, loglik=self.assemble(self.terms(linear, False)).value)
        else:
            final = replace(final, iterations=estimate.iterations + final.iterations)
        self._latest[0] = Solved(error=self.error)
        return final

    def _or_rival(self, estimate: Estimate, tolerance: float) -> Estimate:
        """Where the end of a search is in doubt, try another point, and climb from there if it is higher."""
        ridge = self.ridge()
        rival = None if ridge is None else ridge.rival(estimate, len(self.spec.family.shapes))
        if rival is None:
            return estimate
        layout, place = self.layout, int(np.flatnonzero(self.layout.free)[rival.entry])
        held = self.held_at(place, layout.linked(rival.theta)[place])
        with suppress(InputError):
            foot = Model.maximise(held, layout.linear(rival.theta) if rival.is_start else None, _ROUGH)
            if foot.loglik > estimate.loglik + _HIGHER:
                if rival.is_test:
                    return still_rising(layout, estimate, place)
                self._latest[0] = Solved()
                other = Model.maximise(self, layout.linear_from(foot.linked), tolerance)
                return replace(other, iterations=estimate.iterations + other.iterations)
        return estimate

    def _bears_out(self, search: "CountModel", estimate: Estimate) -> bool:
        """Check a search that took a user's survival function on trust, against the law that is made from it."""
        if not (search._may_invert(False) and search._quick_spec is not self.spec):  # noqa: SLF001
            return True
        with np.errstate(all="ignore"):
            loglik = self.weights @ self.terms(self.layout.linear_from(estimate.linked), False).value
        return bool(abs(loglik - estimate.loglik) < self.rtol * self.size)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every row, with derivatives in the rate and, if `full`, the shapes."""
        before = self._latest[0]
        if not before.is_at(linear):
            # The transform gives the shapes' derivatives for little more, and most trial steps are taken.
            full = full or bool(self.final_rtol and self._may_invert(False) and not before.tables)
            self._latest[0] = Solved(linear, best=before.best, earlier=before.tables)
        solved, (log_rate, *shapes) = self._latest[0], linear
        free_shapes = [index - 1 for index in self.layout.active if index > 0] if full else []
        x, drifts = self._log_times + log_rate, self._drifts(shapes)

        def evaluate(at: Floats, rows: Selection) -> Floats:
            # Under another row's shapes a large count would be in a far tail, unless its time moved with them.
            moved = sum((drift * (at[i] - shapes[i]) for i, drift in drifts.items()), x)
            return self._for_one_law(solved, moved, free_shapes, at, rows)

        packed = RowTerms(interpolated(shapes, evaluate, self.rtol))
        if self.final_rtol:
            loglik = float(np.einsum("r,r", self.weights, packed.value))  # BLAS would wake its threads.
            solved.record(loglik, float(packed.value.min()))
        if any(np.ndim(shape) for shape in shapes):  # Interpolation is only known to be within its tolerance.
            solved.error = max(solved.error, self.rtol)
        rate_is_free = 0 in self.layout.active
        wanted = slice(0 if rate_is_free else 1, None)
        return Terms(packed.value, packed.gradient[wanted], packed.hessian[wanted, wanted])

    def _drifts(self, shapes: Predictors) -> dict[int, float]:
        """Return how fast the log time of the mean count moves with each of the family's shapes that vary by row."""
        drifts = {}
        for i, own in enumerate(shapes[: len(self.spec.family.shapes)]):
            if not (np.ndim(own) and np.ptp(own) > _NARROW):
                continue
            centre = [float(np.mean(shape)) for shape in shapes]
            with suppress(InputError):
                ends = [(*centre[:i], float(end(shapes[i])), *centre[i + 1 :]) for end in (np.min, np.max)]
                low, high = (self._sketch(at).reaches(self._log_means).mean() for at in ends)
                drifts[i] = float((high - low) / np.ptp(shapes[i]))
        return drifts

    def _for_one_law(
        self, solved: Solved, x: Floats, free_shapes: Sequence[int], shapes: Floats, rows: Selection
    ) -> Floats:
        """Return the packed terms of some rows, at log times `x`, under one set of shapes."""
        parts, x = self._all_parts if isinstance(rows, slice) else _parts(self.observations.take(rows)), x[rows]
        out = None
        for part in parts:
            evaluate = self._rows_under(solved, free_shapes, shapes, part.tail)
            terms, error = through_cells(evaluate, part.counts, part.curve, x[part.rows], self.rtol, self.row_cost)
            if not error.max() <= self.rtol:
                error = error / leeway(terms.value)
            solved.error = max(solved.error, float(error.max()))
            if isinstance(part.rows, slice):
                return terms.array
            out = np.zeros((len(terms.array), x.size)) if out is None else out
            out[:, part.rows] = terms.array
        return RowTerms.zeros(1 + len(free_shapes), x.size).array if out is None else out

    def _rows_under(
        self, solved: Solved, free_shapes: Sequence[int], shapes: Floats, tail: bool
    ) -> Callable[[Ints, Floats], Inverted]:
        """Return the terms under one set of shapes, as a function of counts and log times."""
        return partial(self._row_solver(solved, free_shapes, shapes, tail), tail=tail)

    def _row_solver(self, solved: Solved, free_shapes: Sequence[int], shapes: Floats, tail: bool) -> RowSolver:
        return RowSolver(
            solver=self._solver,
            may_invert=self._may_invert(tail),
            laws=self._laws,
            quick_laws=self._quick_laws,
            shapes=shapes,
            along=free_shapes,
            rtol=self.rtol,
            aim=self.final_rtol if self.final_rtol and solved.best.gain < _NEARLY_THERE else self.rtol,
            floor=solved.floor,
            hint=self.hint,
            kept=solved.tables,
            earlier=solved.earlier,
        )

    @cached_property
    def _solver(self) -> Solver:
        return solver_of(self.method, self.options)

    def _may_invert(self, tail: bool) -> bool:
        """Say whether the method is the transform, or is free to choose it and has no closed form."""
        return automatic.may_invert(self.method) and not self._is_closed(tail)

    def _is_closed(self, tail: bool) -> bool:
        return self.method.function is automatic.auto and self.spec.has_closed_counts(tail)

    @cached_property
    def _laws(self) -> Callable[[Floats], Laws]:
        return remembering(self.spec.laws)

    @cached_property
    def _quick_spec(self) -> Specification:
        return self.spec.unchecked if self.final_rtol else self.spec

    @cached_property
    def _quick_laws(self) -> Callable[[Floats], Laws]:
        return self._laws if self._quick_spec is self.spec else remembering(self._quick_spec.laws)

    @cached_property
    def _sketch(self) -> Sketcher:
        law, is_stationary = self._quick_spec.law, self.spec.first == "equilibrium"
        return lru_cache(LAWS_KEPT)(lambda shapes: sketch(law(shapes), is_stationary))

    @cached_property
    def _log_means(self) -> Floats:
        """Two log mean counts that stand for the rows'."""
        return np.log(np.sum(self.weights * self.observations.counts) / self.size + _FEWEST) + np.array([-0.4, 0.4])

    def ridge(self) -> CountRidge | None:
        """Return the ridge along which the rate follows the shapes, if both are free and those have no covariates."""
        layout = self.layout
        if layout.active[:1] != [0] or len(layout.active) == 1 or any(p.design for p in layout.predictors[1:]):
            return None
        largest_unit = np.inf if self.spec.has_closed_counts(False) else ALL_BUT_GEOMETRIC
        return CountRidge(
            layout, self._sketch, self._log_means, float(self._log_times.mean()), largest_unit, self._was_convolved
        )

    def _was_convolved(self) -> bool:
        return self._may_invert(False) and bool(self._latest[0].tables)

    def starts(self) -> Iterator[Predictors]:
        """Start from a Poisson regression, translated into this family; or for many rows, from a fit to some."""
        if self.weights.size > 4 * _PILOT_ROWS:
            rows = np.sort(np.random.default_rng(0).integers(self.weights.size, size=_PILOT_ROWS))
            with suppress(InputError):  # A rare level of a factor may be missing from them.
                pilot = self.given(Sample(rows, self.observations.take(rows))).maximise(tolerance=1e-8)
                if not pilot.problem:
                    yield self.layout.linear_from(pilot.linked)
        yield from starting_points(self.spec, self._sketch, self.layout, self.observations)

    def portrait(self, linked: Floats) -> Portrait:
        """Describe the fitted model apart from its data."""
        return portrait_of(self.spec, self.layout, linked, has_edge=False)

    def simulate(self, linked: Floats, rng: np.random.Generator) -> Sample:
        """Draw new counts, censored as the data were."""
        return simulated(self.spec, self.layout.linear_from(linked), self.observations, rng)

    def resample(self, rng: np.random.Generator) -> Sample:
        """Draw rows with replacement."""
        return resampled(self.observations, rng)

    def given(self, sample: Sample) -> "CountModel":
        """Return the same model for another sample."""
        return replace(self, layout=self.layout.take(sample.rows), observations=sample.observations)
