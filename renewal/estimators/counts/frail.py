"""The likelihood of a count regression with a frailty: for each row, or for each group of rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np

from renewal.arrays import Floats, Ints, pick
from renewal.data.count_table import Observations
from renewal.distributions.effects import Effects
from renewal.estimators.counts.given_effects import GivenEffects
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.mixed_rows import MixedRows
from renewal.estimators.counts.ridge import CountRidge
from renewal.estimators.counts.rivals import against_clustering
from renewal.estimators.counts.samples import Sample, resampled_groups, simulated
from renewal.estimators.counts.solved import Solved, remembering
from renewal.estimators.counts.start import starting_points
from renewal.estimators.specification import SCALE, Specification
from renewal.inference import zero_spread
from renewal.inference.chain_rule import jacobians
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import attempt
from renewal.inference.nesting import Portrait
from renewal.inference.progress import shows_steps
from renewal.inference.terms import Terms
from renewal.numerics.distinct import distinct_rows
from renewal.process.counts.terms import RowTerms
from renewal.process.counts.transform.rows import Inverted
from renewal.process.laws import Laws

#: Groups are integrated in blocks of about this many rows, which bounds the memory.
_BLOCK = 3000


@dataclass(frozen=True)
class FrailCountModel(CountModel):
    """Counts with a frailty. `groups` numbers the rows' groups from 0; by default each row is its own."""

    groups: Ints | None = None
    row_cost = 10.0

    @cached_property
    def _quick_spec(self) -> Specification:
        return self.spec

    def _given(self, free_shapes: Sequence[int], shapes: Floats) -> GivenEffects:
        """Return the solver for some shapes, which leave out the frailty's spread."""
        assert self.spec.frailty is not None
        is_closed = [self._is_closed(tail) for tail in (False, True)]
        solver = self._row_solver(Solved(), free_shapes, shapes, False)
        solver = replace(solver, may_invert=self._may_invert(False) or is_closed[0])
        return GivenEffects(solver, self.spec.frailty, is_closed)

    @cached_property
    def _laws(self) -> Callable[[Floats], Laws]:
        return remembering(self.spec.plain.laws)

    def _rows_under(
        self, solved: Solved, free_shapes: Sequence[int], shapes: Floats, tail: bool
    ) -> Callable[[Ints, Floats], Inverted]:
        """Integrate over the effects of rows that are each a group."""
        along = [index for index in free_shapes if index < len(shapes) - 1]

        def evaluate(counts: Ints, x: Floats) -> Inverted:
            examples, kind = distinct_rows(counts, x)
            out, error = RowTerms.zeros(1 + len(free_shapes), examples.size), np.empty(examples.size)
            for start in range(0, examples.size, _BLOCK):
                block = slice(start, start + _BLOCK)
                some, ones = examples[block], np.ones(examples[block].size)
                rows = Observations(counts[some], ones, ones, np.full(some.size, tail))
                starts, given = np.arange(some.size + 1), partial(self._given, along)
                mixed = MixedRows(rows, x[some], starts, list(shapes[:-1]), shapes[-1], given, solved.floor)
                terms, error[block] = mixed.terms(slice(None), len(along) < len(free_shapes), None)
                out.value[block], out.gradient[:, block], out.hessian[..., block] = terms[:3]
            return Inverted(RowTerms(out.array[:, kind]), error[kind])

        return evaluate

    @cached_property
    def _grouping(self) -> tuple[Ints, Ints]:
        """The rows in order of their groups, and where each group's begin among them."""
        groups = np.arange(self.weights.size) if self.groups is None else self.groups
        return np.argsort(groups, kind="stable"), np.append(0, np.cumsum(np.bincount(groups)))

    def independent(self, of_rows: Floats) -> Floats:
        """Add up each group's rows, by their weights."""
        if self.groups is None:
            return of_rows
        order, starts = self._grouping
        return np.add.reduceat((of_rows.T * self.weights).T[order], starts[:-1])

    def _mixed(self, linear: Predictors, along: Sequence[int], first: int, stop: int) -> tuple[MixedRows, Ints]:
        """Return some of the groups, and their rows."""
        (log_rate, *shapes, spread), (order, starts) = linear, self._grouping
        rows = order[starts[first] : starts[stop]]
        data, own = self.observations.take(rows), [pick(shape, rows) for shape in shapes]
        data = replace(data, weights=np.ones(rows.size)) if self.groups is None else data
        x = self._log_times[rows] + pick(log_rate, rows)
        ends, given = starts[first : stop + 1] - starts[first], partial(self._given, along)
        return MixedRows(data, x, ends, own, float(spread), given, self._latest[0].floor), rows

    @cached_property
    def _blocks(self) -> list[tuple[int, int]]:
        """The first group of each block, and the one after its last."""
        block = self._grouping[1][:-1] // _BLOCK
        edges = np.flatnonzero(np.diff(block, prepend=-1, append=-1))
        return list(pairwise(edges.tolist()))

    def effects(self, linked: Floats) -> Iterator[Effects]:
        """Yield the law of each group's effect given its counts, block by block."""
        return (self.effects_of(linked, *block) for block in self._blocks)

    def effects_of(self, linked: Floats, first: int, stop: int) -> Effects:
        """Return it for the groups from one number up to another."""
        return replace(self._mixed(self.layout.linear_from(linked), [], first, stop)[0], careful=True).effects

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every row. The shapes' derivatives cost little more, and most trial steps are taken."""
        if self.groups is None:
            return super().terms(linear, True)
        active, size = self.layout.active, self.weights.size
        is_free = len(linear) - 1 in active
        along = active[:-1] if is_free else active
        bases, free = jacobians(self.layout, along), int(self.layout.free.sum())
        out, joint = RowTerms.zeros(len(active), size), np.zeros((free, free))
        solved = self._latest[0] = Solved(best=self._latest[0].best)
        for block in self._blocks:
            mixed, rows = self._mixed(linear, [index - 1 for index in along if index], *block)
            own = [None if basis is None else basis[rows] for basis in bases]
            terms, error = mixed.terms(slice(0 if 0 in active else 1, None), is_free, own)
            out.value[rows], out.gradient[:, rows], out.hessian[..., rows] = terms[:3]
            joint += terms.joint if terms.joint is not None else 0
            solved.error = max(solved.error, float(error.max()))
        if self.final_rtol:
            solved.record(float(out.value.sum()), float(out.value.min()))
        out.array /= self.weights  # The chain rule weighs each row again.
        return Terms(out.value, out.gradient, out.hessian, joint)

    def ridge(self) -> CountRidge | None:
        """Return the ridge along which the rate follows the family's shapes, if any of them is free."""
        return super().ridge() if any(0 < index < len(self.spec.shapes) for index in self.layout.active) else None

    @shows_steps
    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Find the maximum, which may have no frailty."""
        alike = cache(partial(attempt, self._without_frailty, tolerance))
        found = super().maximise(start and zero_spread.with_spread(self.layout, start), tolerance)
        estimate = zero_spread.or_zero(self.layout, found, alike)
        if start is None and self.layout.free[-1]:
            if zero_spread.is_in_doubt(found) and (plain := alike()):
                estimate = against_clustering(self, estimate, plain, tolerance)
            estimate = zero_spread.or_flat(self, estimate)
        if estimate is not found or found.problem:  # The latest point is then not the estimate, whose error is wanted.
            with np.errstate(all="ignore"):
                self.terms(self.layout.linear_from(estimate.linked), False)
        return estimate

    @cached_property
    def _without_frailty(self) -> CountModel:
        # Without a frailty to hide them, the most regular gaps can be told apart again.
        predictors = [
            replace(p, parameter=own) for p, own in zip(self.layout.predictors, [SCALE, *self.spec.shapes], strict=True)
        ]
        layout = zero_spread.without_spread(Layout(predictors, self.layout.fixed))
        return CountModel(self.spec.plain, self.method, self.options, self.rtol, self.observations, layout)

    def portrait(self, linked: Floats) -> Portrait:
        """Describe the fitted model apart from its data."""
        found = super().portrait(linked)
        assert found.frailty is not None
        grouping = 0 if self.groups is None else hash(self.groups.tobytes())
        return replace(found, frailty=found.frailty._replace(grouping=grouping))

    def simulate(self, linked: Floats, rng: np.random.Generator) -> Sample:
        """Draw new effects, and then new counts."""
        return simulated(self.spec, self.layout.linear_from(linked), self.observations, rng, self.groups)

    def resample(self, rng: np.random.Generator) -> Sample:
        """Draw groups with replacement."""
        if self.groups is None:
            return super().resample(rng)
        return resampled_groups(self.observations, *self._grouping, rng)

    def given(self, sample: Sample) -> CountModel:
        """Return the same model for another sample."""
        groups = sample.groups if sample.groups is not None or self.groups is None else self.groups[sample.rows]
        return replace(self, layout=self.layout.take(sample.rows), observations=sample.observations, groups=groups)

    def starts(self) -> Iterator[Predictors]:
        """Start from a Poisson regression; for groups, from one in which each has a rate of its own."""
        if self.groups is None:
            return super().starts()
        return starting_points(self.spec, self._sketch, self.layout, self.observations, self._grouping)
