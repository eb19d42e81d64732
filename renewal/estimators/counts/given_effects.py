"""The log probabilities of counts given their effects, with derivatives in log time and the shapes.

Most points at which an effect is integrated lie in a tail, where the transform's one cheap pass has only absolute
accuracy. That is all they need, so more effort goes into a point only on request.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints
from renewal.distributions.equilibrium import InfiniteMeanError
from renewal.distributions.frailty import Frailty
from renewal.distributions.powered import LEAST_LOG_FACTOR
from renewal.estimators.counts.many_rows import through_cells
from renewal.estimators.counts.row_terms import RowSolver
from renewal.inference.differences import derivatives
from renewal.numerics.distinct import distinct_rows, on_lattice
from renewal.process.counts.problem import is_possible
from renewal.process.counts.terms import RowTerms
from renewal.process.frail.engine import by_effect, shifted
from renewal.process.frail.mixture import powered
from renewal.process.laws import Laws

#: A rough distribution function is right to within this, in logarithms. No bound is put below the second.
_SLACK, _DEEPEST = 0.7, -1e5


class Effort(NamedTuple):
    """How hard to try, as the fields of a `RowSolver` of the same names."""

    in_one_pass: bool
    floor: float
    may_convolve: bool


#: Each costs several times as much as the one before.
EFFORTS = (
    Effort(True, -30.0, False),
    Effort(False, -30.0, False),
    Effort(False, -np.inf, False),
    Effort(False, -np.inf, True),
)


def packed_zeros(solver: RowSolver, points: int) -> Floats:
    """Make room for the packed terms of `RowTerms` at some points, and in a last row their errors."""
    variables = 1 + len(solver.along)
    return np.zeros((2 + variables + variables**2, points))


def _bound(laws: Laws, counts: Ints, x: Floats, tail: bool) -> Floats:
    """Bound log probabilities from above: all the gaps must fit in the time, and one of them take its share of it."""
    bound = np.maximum(counts - 1, 0) * np.maximum(laws.later.rough_log_cdf(x) + _SLACK, _DEEPEST).clip(max=0)
    if tail:
        return bound
    share = x - np.log1p(counts)
    lasting = laws.later.log_sf(share)
    if not laws.is_ordinary:
        lasting = np.maximum(lasting, laws.first.log_sf(share))
    return np.minimum(bound, np.log1p(counts) + np.maximum(lasting, _DEEPEST))


@dataclass(frozen=True)
class GivenEffects:
    """A solver with no effect, and a frailty. `is_closed` says which of P(N = n) and P(N ≥ n) have closed forms."""

    solver: RowSolver
    frailty: Frailty
    is_closed: Sequence[bool]

    @cached_property
    def shift(self) -> float | None:
        """How far an effect of 1 moves log time, if that is all it does, and not just while two shapes are equal."""
        shapes, laws = self.solver.shapes, self.solver.laws(self.solver.shapes)
        if laws.is_ordinary or isinstance(laws.given_first, str):
            return self._shift_at(shapes)
        return self._shift_at(shapes + 1e-3 * np.arange(shapes.size)) and self._shift_at(shapes)

    def _shift_at(self, shapes: Floats) -> float | None:
        laws = self.solver.laws(shapes)
        return self.frailty.shift(laws.first, laws.later)

    def __call__(self, counts: Ints, x: Floats, tail: bool, effect: Floats, effort: Effort) -> Floats:
        """Return the packed terms of `RowTerms`, and in a last row their errors."""
        if not effect.any():
            return self._solved(self.solver, counts, x, tail, effort, self.is_closed[tail])
        if (shift := self.shift) is not None:
            moved = shifted(x, shift, effect)
            examples, kind = distinct_rows(counts, on_lattice(moved))
            found = self._solved(self.solver, counts[examples], moved[examples], tail, effort, self.is_closed[tail])
            return np.take(found, kind, axis=1)
        out = packed_zeros(self.solver, x.size)
        for value, points in by_effect(effect):
            laws = self._laws_given(value)
            try:
                laws(self.solver.shapes)
            except InfiniteMeanError:  # The limit is a unit with no events.
                out[0, points] = np.where(counts[points] == 0, 0, -np.inf)
                continue
            solver = replace(self.solver, laws=laws, quick_laws=laws)
            out[:, points] = self._solved(solver, counts[points], x[points], tail, effort, False)
        return out

    def _laws_given(self, effect: float) -> Callable[[Floats], Laws]:
        @lru_cache(None)
        def laws(shapes: tuple[float, ...]) -> Laws:
            return powered(self.solver.laws(np.array(shapes)), max(effect, LEAST_LOG_FACTOR))

        return lambda shapes: laws(tuple(shapes))

    @staticmethod
    def _solved(solver: RowSolver, counts: Ints, x: Floats, tail: bool, effort: Effort, is_closed: bool) -> Floats:
        laws, out = solver.laws(solver.shapes), packed_zeros(solver, x.size)
        bound = np.where(is_possible(laws, counts, x, tail), 0 if is_closed else _bound(laws, counts, x, tail), -np.inf)
        out[0], out[-1] = bound, bound > -np.inf
        rows = np.flatnonzero(bound > effort.floor)
        if rows.size:
            # Tables are kept by the shapes alone, which says nothing of the effect.
            solver = replace(solver, kept={}, earlier={}, **effort._asdict())
            curve, distinct = pd.factorize(counts[rows], sort=True)
            evaluate = partial(solver.in_closed_form if is_closed else solver, tail=tail)
            terms, error = through_cells(evaluate, distinct, curve, x[rows], solver.rtol)
            out[:-1, rows], out[-1, rows] = terms.array, error
        # What is lost in noise stays as a bound, and has no derivatives.
        is_lost = ~(out[-1] < 1) | np.isnan(out[0])
        out[0, is_lost] = np.fmin(out[0, is_lost] + np.log(out[-1, is_lost]), bound[is_lost])
        out[-1, is_lost] = 1
        out[1:-1, is_lost | (out[0] == -np.inf)] = 0
        return out

    def at_fixed_effects(self, terms: RowTerms, effect: Floats) -> RowTerms:
        """Allow, in place, for how the shift in log time that an effect makes changes with the shapes."""
        solver = self.solver
        if not (self.frailty.on_hazard and solver.along and (shift := self.shift)):
            return terms
        first, second = derivatives(
            lambda s: np.array([self._shift_at(s)]), solver.shapes, np.array([shift]), solver.along
        )
        moves, bend = first * effect, terms.hessian[0, 0]
        crossed = moves[:, None] * (terms.hessian[0, 1:] + bend * moves / 2)
        terms.hessian[1:, 1:] += crossed + crossed.swapaxes(0, 1) + second * (effect * terms.gradient[0])
        terms.hessian[0, 1:] = terms.hessian[1:, 0] = terms.hessian[0, 1:] + bend * moves
        terms.gradient[1:] += moves * terms.gradient[0]
        return terms
