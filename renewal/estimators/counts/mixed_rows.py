"""The terms of rows of counts whose groups each have an effect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from renewal.arrays import Floats, Ints, Selection, Values, pick, sum_by
from renewal.data.count_table import Observations
from renewal.distributions.effects import Effects, Guess
from renewal.estimators.across_shapes import by_group
from renewal.estimators.counts.given_effects import EFFORTS, Effort, GivenEffects, packed_zeros
from renewal.inference import mixing
from renewal.inference.mixing import Jacobians, Points
from renewal.inference.terms import Terms
from renewal.numerics.logspace import exp
from renewal.process.counts.terms import RowTerms
from renewal.process.frail.likely_effects import likely_effects

#: A point gets more effort if its error would be more than this share of the tolerance in its integral.
_SHARE = 0.1
_MOST_REFINEMENTS = 10
#: A point this far below the floor adds nothing to a group that is above it.
_BELOW = 20


@dataclass(frozen=True, eq=False)
class MixedRows:
    """Rows at log times `x`, group by group from `starts`. A row of some weight stands for as many of its group.

    `given` takes shapes on their link scales, and `shapes` may have one value for each row. A group whose
    log-likelihood is below the `floor` is given as impossible, which spares the far tails of a hopeless trial step.
    """

    rows: Observations
    x: Floats
    starts: Ints
    shapes: Sequence[Values]
    spread: float
    given: Callable[[Floats], GivenEffects]
    floor: float = -np.inf
    careful: bool = False
    #: The packed terms of every point so far, and where among those each node's begin.
    _solved: list[Floats] = field(default_factory=list)
    _first_points: list[Ints] = field(default_factory=list)

    @cached_property
    def _typical(self) -> GivenEffects:
        return self.given(np.array([np.mean(shape) for shape in self.shapes]))

    def _at(self, rows: Ints, effect: Floats, effort: Effort) -> Floats:
        def evaluate(shapes: Floats, points: Selection) -> Floats:
            given, own, effects = self.given(shapes), rows[points], effect[points]
            counts, x, censored = self.rows.counts[own], self.x[own], self.rows.censored[own]
            if not censored.any():
                return given(counts, x, False, effects, effort)
            out = packed_zeros(given.solver, own.size)
            for tail, some in ((False, ~censored), (True, censored & (counts > 0))):
                if some.any():
                    out[:, some] = given(counts[some], x[some], tail, effects[some], effort)
            return out

        return by_group([pick(shape, rows) for shape in self.shapes], evaluate)

    def _evidence(self, groups: Ints, effect: Floats, log_weight: Floats) -> Floats:
        points, rtol = Points.of(self.starts, groups), self._typical.solver.rtol
        found, weights = self._at(points.row, effect[points.node], EFFORTS[0]), self.rows.weights[points.row]
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        tried = np.where(found[-1] <= _SHARE * rtol, len(EFFORTS), 1)
        for remaining in range(_MOST_REFINEMENTS, -1, -1):
            value = sum_by(points.node, weights * found[0], groups.size)
            top = np.maximum.reduceat(value + log_weight, firsts).repeat(np.diff(firsts, append=groups.size))
            is_open = (tried < len(EFFORTS)) & (found[0] > self.floor - _BELOW)
            harm = np.where(is_open, exp(value + log_weight - top)[points.node] * found[-1], 0)
            matters = np.flatnonzero(harm > _SHARE * rtol)
            if not (remaining and matters.size):
                break
            level = tried[matters].min()
            matters = matters[tried[matters] == level]
            effort = EFFORTS[level]._replace(floor=max(EFFORTS[level].floor, self.floor - _BELOW))
            better = self._at(points.row[matters], effect[points.node[matters]], effort)
            error, old_error = better[-1], found[-1, matters]
            # Of two bounds the lower is the better.
            is_kept = (error < old_error) | ((error == old_error) & (better[0] < found[0, matters]))
            found[:, matters[is_kept]] = better[:, is_kept]
            tried[matters] = np.where(found[-1, matters] <= rtol, len(EFFORTS), level + 1)
        so_far = sum(each.shape[1] for each in self._solved)
        self._first_points.append(so_far + np.searchsorted(points.node, np.arange(groups.size)))
        self._solved.append(found)
        return value

    @cached_property
    def effects(self) -> Effects:
        """The law of each group's effect, with its counts as the evidence."""
        typical, rows, leaders = self._typical, self.rows, self.starts[:-1]
        solver, shift = typical.solver, typical.shift
        centre, precision = likely_effects(solver.laws(solver.shapes).later, shift, rows.counts, self.x)
        precision = precision * rows.weights * ~rows.censored
        total = np.add.reduceat(precision, leaders)
        guess = Guess(np.add.reduceat(precision * centre, leaders) / np.maximum(total, 1e-300), total)
        # Lone rows share their points if the nodes are even in log time; under a factor on the hazard, solves.
        lattice = 0.0 if shift is None else self.x / shift if leaders.size == self.x.size else None
        careful = self.careful or bool(rows.censored.any())
        return Effects(typical.frailty, self.spread, leaders.size, self._evidence, None, lattice, guess, careful)

    def terms(self, wanted: slice, is_free: bool, jacobians: Jacobians | None) -> tuple[Terms, Floats]:
        """Return the rows' weighted terms in the `wanted` variables and any free spread, and each group's error."""
        if self._has_closed_form:
            return self._negative_binomial(wanted, is_free, jacobians), np.zeros(self.starts.size - 1)
        rule = self.effects.own
        points = Points.of(self.starts, rule.owner)
        place = points.row - self.starts[rule.owner][points.node]
        first_point = np.concatenate(self._first_points)[rule.source]
        packed = np.take(np.hstack(self._solved), first_point[points.node] + place, axis=1)
        error = rule.error + rule.mean(sum_by(points.node, packed[-1], rule.at.size)) / np.diff(self.starts)
        effect = rule.at[points.node]

        def at_fixed_effects(shapes: Floats, some: Selection) -> Floats:
            return self.given(shapes).at_fixed_effects(RowTerms(packed[:-1, some]), effect[some]).array

        array = by_group([pick(shape, points.row) for shape in self.shapes], at_fixed_effects)
        given = RowTerms(array if np.all(self.rows.weights == 1) else array * self.rows.weights[points.row])
        found = Terms(given.value, given.gradient[wanted], given.hessian[wanted, wanted])
        prior = self.effects.slopes(rule.at) if is_free else None
        rule = rule._replace(log_total=np.where(rule.log_total < self.floor, -np.inf, rule.log_total))
        return mixing.over_nodes(rule, self.starts, points, found, prior, jacobians), error

    @property
    def _has_closed_form(self) -> bool:
        typical = self._typical
        is_poisson = not self.shapes and typical.solver.laws(typical.solver.shapes).later.is_memoryless
        return is_poisson and typical.frailty.on_hazard and not self.rows.censored.any()

    def _negative_binomial(self, wanted: slice, is_free: bool, jacobians: Jacobians | None) -> Terms:
        weights, counts = self.rows.weights, self.rows.counts
        events, mean = weights * counts, weights * exp(self.x)
        value = events * self.x - weights * special.gammaln(counts + 1.0)
        rest = Terms(value, events[None][wanted], np.zeros((1, 1, counts.size))[wanted, wanted])
        hazard = Terms(mean, mean[None][wanted], mean[None, None][wanted, wanted])
        return mixing.over_factor(self.starts, events, rest, hazard, self.spread, is_free, jacobians)
