"""A layout whose coefficients may feed several predictors, and may be bound by linear constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from renewal import validation
from renewal.arrays import Floats, Ints, Selection, Values
from renewal.errors import InputError
from renewal.inference.bases import whitener
from renewal.inference.layout import Layout, Predictor, Predictors
from renewal.inference.optimiser import Point
from renewal.inference.terms import Terms
from renewal.numerics.parameter import Parameter

_ZERO = 1e-11


class Constraint(NamedTuple):
    """The sum of some coefficients, each times its weight, has a value."""

    weights: Mapping[str, float]
    value: float


class Slopes(NamedTuple):
    """The entries of theta that move a predictor, and by how much: (rows, entries), or (1, 1) for a constant."""

    entries: Ints
    matrix: Floats


class JointLayout(Layout):
    """The last predictor is no parameter's. It holds the shared coefficients, which enter the others by `feeds`.

    An entry that a constraint sets from the others is not `free`, though it is not `fixed` either. Designs are on
    their parameters' link scales with a unit of 1, so coefficients keep their meaning whatever the `unit`.
    """

    def __init__(
        self,
        predictors: Sequence[Predictor],
        fixed: Mapping[str, float] | None,
        feeds: Sequence[Floats | None],
        constraints: Sequence[Constraint],
    ) -> None:
        super().__init__(predictors, fixed)
        self.feeds, self.constraints = feeds, constraints
        self._following = self._eliminate()
        self.active = [index for index, slopes in enumerate(self.slopes) if slopes.entries.size]

    def __reduce__(self) -> tuple[object, ...]:
        return JointLayout, (self.predictors, self.fixed, self.feeds, self.constraints)

    def take(self, rows: Selection) -> "JointLayout":
        """Keep some rows."""
        feeds = [None if feed is None else feed[rows] for feed in self.feeds]
        return JointLayout([each.take(rows) for each in self.predictors], self.fixed, feeds, self.constraints)

    def fixing(self, values: Mapping[str, float]) -> "JointLayout":
        """Hold more entries fixed."""
        return JointLayout(self.predictors, {**self.fixed, **values}, self.feeds, self.constraints)

    def with_parameters(self, parameters: Sequence[Parameter]) -> "JointLayout":
        """Change the parameters' units or starts."""
        own = [replace(each, parameter=new) for each, new in zip(self.predictors, parameters, strict=False)]
        return JointLayout([*own, self.predictors[-1]], self.fixed, self.feeds, self.constraints)

    def _eliminate(self) -> Floats:
        """Let each constraint set one coefficient. Return how all entries follow those that stay free."""
        following = np.eye(self.free.size)
        if not self.constraints:
            return following[:, self.free]
        coefficients = [name for p in self.predictors if p.design is not None for name in p.names]
        system = np.zeros((len(self.constraints), self.free.size))
        for row, constraint in zip(system, self.constraints, strict=True):
            for name, weight in constraint.weights.items():
                if name in self.names and name not in coefficients:
                    raise InputError(f"Constraints bind coefficients, so give {name} a formula, if only '~ 1'.")
                validation.choice(name, "coefficient in constraints", coefficients)
                row[self.names.index(name)] = weight
        sizes = np.maximum(np.abs(system).max(axis=1), 1e-300)
        system, values = system / sizes[:, None], np.array([each.value for each in self.constraints]) / sizes
        rest = values - system @ self.base
        _, triangle, order = linalg.qr(system * self.free, pivoting=True)
        bound = order[: np.sum(np.abs(np.diag(triangle)) > _ZERO)]
        inverse = np.linalg.pinv(system[:, bound]) if bound.size else np.zeros((0, len(system)))
        self.base[bound], self.free[bound] = inverse @ rest, False
        if not np.allclose(system @ self.base, values, atol=1e-9 * np.abs(np.append(self.base, values)).max()):
            raise InputError("The constraints contradict each other, or `fixed`. Leave one out.")
        following[bound] = -inverse @ system
        return np.where(np.abs(following) > 1e-14, following, 0)[:, self.free]

    def _in_entries(self, index: int, columns: Floats) -> Floats:
        """Return a predictor's change for each of some changes in the linked values: (rows, columns)."""
        predictor, feed = self.predictors[index], self.feeds[index]
        if predictor.design is None:
            return columns[self.entries[index]]
        own = predictor.design.matrix @ columns[self.entries[index]]
        return (own if feed is None else own + feed @ columns[self.entries[-1]]) / predictor.parameter.unit

    @cached_property
    def transform(self) -> Floats:
        """The matrix for which linked = base + transform @ theta. The designs together are orthonormal in theta."""
        transform, names = self._following.copy(), np.array(self.names)[self.free]
        designed = [index for index, each in enumerate(self.predictors[:-1]) if each.design is not None]
        is_tied = bool(self.constraints or self.predictors[-1].names)
        for group in [designed] if is_tied else [[index] for index in designed]:
            entries = np.zeros(self.free.size, bool)
            for index in (*group, -1):
                entries[self.entries[index]] = True
            if (own := entries[self.free]).any():
                stacked = np.vstack([self._in_entries(index, transform[:, own]) for index in group])
                whitening = whitener(stacked, np.ones(own.sum(), bool), names[own])
                transform[:, own] = transform[:, own] @ whitening / np.sqrt(len(group))
        return transform

    @cached_property
    def slopes(self) -> list[Slopes]:
        """How theta moves each parameter's predictor."""
        found = []
        for index, feed in enumerate(self.feeds):
            moves = self.transform[self.entries[index]].any(axis=0)
            if feed is not None:
                moves |= self.transform[self.entries[-1]][feed.any(axis=0)].any(axis=0)
            found.append(Slopes(np.flatnonzero(moves), self._in_entries(index, self.transform[:, moves])))
        return found

    def linear_from(self, linked: Floats, matrices: Sequence[Floats | None] | None = None) -> list[Values]:
        """Return each predictor on its link scale, and a zero for the last."""
        own = [self._in_entries(index, linked) for index in range(len(self.feeds))]
        return [*(v[0] if p.design is None else v for p, v in zip(self.predictors, own, strict=False)), 0.0]

    def nearest(self, linear: Predictors) -> Floats:
        """Return the theta whose predictors come closest to these."""
        theta, offsets = np.zeros(self.free.sum()), self.linear_from(self.base)
        for index in self.active:
            entries, matrix = self.slopes[index]
            theta[entries] += np.broadcast_to(linear[index] - offsets[index], len(matrix)) @ matrix / len(matrix)
        return np.clip(theta, *self.widest_box)

    @np.errstate(invalid="ignore", over="ignore")
    def assemble(self, weights: Floats, terms: Terms) -> Point:
        """Apply the chain rule, from the active predictors to theta."""
        size = int(self.free.sum()) * bool(len(terms.gradient))
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        own = [self.slopes[index] for index in self.active[: len(terms.gradient)]]
        matrices = [np.broadcast_to(matrix, (weights.size, entries.size)) for entries, matrix in own]
        for a, (entries, _) in enumerate(own):
            gradient[entries] += (weights * terms.gradient[a]) @ matrices[a]
            for b, (others, _) in enumerate(own[: a + 1]):
                block = matrices[a].T @ ((weights * terms.hessian[a, b])[:, None] * matrices[b])
                hessian[np.ix_(entries, others)] += block
                hessian[np.ix_(others, entries)] += block.T * (a != b)
        return Point(float(weights @ terms.value), gradient, hessian)

    def scores(self, terms: Terms) -> Floats:
        """Return each row's gradient in the linked values."""
        every = np.eye(self.free.size)
        parts = (
            row[:, None] * self._in_entries(index, every)
            for index, row in zip(self.active, terms.gradient, strict=True)
        )
        return sum(parts, np.zeros((terms.value.size, self.free.size)))
