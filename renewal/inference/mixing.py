"""The derivatives of a likelihood in which each group's effect is integrated out, by Louis's identities.

The gradient is the mean, given the data, of the gradient at each effect. The Hessian is the mean Hessian plus the
covariance of that gradient. Means fall apart into the rows, but the covariance ties a group's rows together.
"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from renewal.arrays import Floats, Ints, runs, sum_by
from renewal.distributions.frailty import GammaFrailty, Integrated
from renewal.inference.terms import Terms
from renewal.numerics.peaks import Rule

#: For each variable, its gradient in its own part of theta: (rows, entries), or None for a constant's, which is 1.
Jacobians = Sequence[Floats | None]


class Points(NamedTuple):
    """Every row of a group at every node of its effect, node by node."""

    node: Ints
    row: Ints

    @classmethod
    def of(cls, starts: Ints, group: Ints) -> "Points":
        """Pair nodes, given the group of each, with the rows ``starts[group]:starts[group + 1]``."""
        if starts[-1] - starts[0] == starts.size - 1:
            return cls(np.arange(group.size), starts[group])
        node, place = runs(np.diff(starts)[group])
        return cls(node, starts[group][node] + place)


def _with_room(rows: int, variables: int) -> Terms:
    return Terms(np.zeros(rows), np.zeros((variables, rows)), np.zeros((variables, variables, rows)))


def _in_theta(gradient: Floats, rows: Ints, starts: Ints, jacobians: Jacobians) -> Floats:
    """Add up runs of points' gradients, each through its row's Jacobian: (runs, entries)."""
    columns = [np.zeros((starts.size - 1, 0))]
    for slopes, jacobian in zip(gradient, jacobians, strict=True):
        if jacobian is None:
            columns.append(np.add.reduceat(slopes, starts[:-1])[:, None])
        else:
            columns.append(sparse.csr_array((slopes, rows, starts), (starts.size - 1, len(jacobian))) @ jacobian)
    return np.hstack(columns)


def over_nodes(
    rule: Rule, starts: Ints, points: Points, given: Terms, prior: Sequence[Floats] | None, jacobians: Jacobians | None
) -> Terms:
    """Average the terms at some points into those of the rows. A group's first row carries its log-likelihood.

    Parameters
    ----------
    starts : array of int
        Where each group's rows begin, and the last one's end.
    prior : two arrays, optional
        At each node, the derivatives of the effect's log density in its spread, which becomes the last variable.
    jacobians : optional
        None if each group is one row. The covariance is then part of that row's Hessian, and needs no theta.
    """
    known, leaders = len(given.gradient), starts[:-1]
    out, share = _with_room(starts[-1], known + (prior is not None)), rule.share[points.node]
    out.value[leaders] = rule.log_total
    for a in range(known):
        out.gradient[a] = sum_by(points.row, share * given.gradient[a], starts[-1])
        for b in range(a + 1):
            out.hessian[a, b] = out.hessian[b, a] = sum_by(points.row, share * given.hessian[a, b], starts[-1])
    if prior is not None:
        out.gradient[-1, leaders], out.hessian[-1, -1, leaders] = map(rule.mean, prior)
    if jacobians is None:
        slopes = np.vstack([given.gradient, *(prior or ())[:1]]) - out.gradient[:, rule.owner]
        for a, b in combinations_with_replacement(range(len(slopes)), 2):
            out.hessian[a, b] = out.hessian[b, a] = out.hessian[a, b] + rule.mean(slopes[a] * slopes[b])
        return out
    node_starts = np.append(0, np.cumsum(np.diff(starts)[rule.owner]))
    slopes = _in_theta(given.gradient - out.gradient[:known, points.row], points.row, node_starts, jacobians)
    if prior is not None:
        slopes = np.column_stack([slopes, prior[0] - out.gradient[-1, leaders][rule.owner]])
    return out._replace(joint=slopes.T @ (rule.share[:, None] * slopes))


def over_factor(
    starts: Ints,
    events: Floats,
    rest: Terms,
    hazard: Terms,
    spread: float,
    is_free: bool,
    jacobians: Jacobians | None,
    integrated: Callable[[Floats, Floats, float], Integrated] = GammaFrailty.integrated,
) -> Terms:
    """Do as `over_nodes` where a factor z gives a row the term rest + events × log z − z × hazard.

    A group's integral then depends on its two sums alone, and for a gamma factor has a closed form.
    """
    known, leaders = len(rest.gradient), starts[:-1]
    out, group = _with_room(starts[-1], known + is_free), runs(np.diff(starts))[0]
    mixed = integrated(np.add.reduceat(events, leaders), np.add.reduceat(hazard.value, leaders), spread)
    out.value[:] = rest.value
    out.value[leaders] += mixed.value
    out.gradient[:known] = rest.gradient + mixed.by_hazard[group] * hazard.gradient
    out.hessian[:known, :known] = rest.hessian + mixed.by_hazard[group] * hazard.hessian
    if is_free:
        out.gradient[-1, leaders], out.hessian[-1, -1, leaders] = mixed.by_spread, mixed.by_spread_twice
        out.hessian[-1, :known] = out.hessian[:known, -1] = mixed.by_both[group] * hazard.gradient
    if jacobians is None:
        out.hessian[:known, :known] += mixed.by_hazard_twice * hazard.gradient * hazard.gradient[:, None]
        return out
    slopes = np.pad(_in_theta(hazard.gradient, np.arange(starts[-1]), starts, jacobians), ((0, 0), (0, int(is_free))))
    return out._replace(joint=slopes.T @ (mixed.by_hazard_twice[:, None] * slopes))
