"""The discounted failures and length of a cycle, and the age at which their ratio is least.

With U(T) = ∫ e^(−δt) dN and D(T) = ∫ e^(−δt) w dt, every policy costs (planned + extra · U) / D − δ · planned, where
`extra` is what a failure adds. That is stationary where n D − U = planned / extra, and the left side depends on no
cost. So one table serves any number of assets, and shows every local minimum.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from renewal.arrays import Floats, Ints
from renewal.distributions.law import FURTHEST
from renewal.distributions.panels import no_wider
from renewal.numerics.logspace import exp
from renewal.numerics.quadrature import GAUSS_NODES, gauss_rule
from renewal.numerics.roots import refine_roots
from renewal.planning.replacement.cycles import ByAge

#: Discounting bends the integrands from δt = exp(first) on, and has ended them at exp(last).
_DISCOUNTED = np.array([-2.5, 6.6])
_DISCOUNT_STEP = 0.75
#: A slope from the first leaves about that share of a step undone, so a step as short as the second is the last.
_NUDGE, _LAST_STEP = 1e-6, 1e-7
#: A smaller rise of n D − U, relative to U, is noise.
_NOISE = 1e-11
#: From the terms of Gauss's sum to the integrals up to each node.
_RUNNING = (
    legendre.legvander(GAUSS_NODES, GAUSS_NODES.size - 1)
    * (np.arange(GAUSS_NODES.size) + 0.5)
    @ legendre.legval(GAUSS_NODES, legendre.legint(np.eye(GAUSS_NODES.size), lbnd=-1))
)


def with_discounting(edges: Floats, discounts: Floats) -> Floats:
    """Add panels that follow the discount factors until they vanish."""
    if not discounts.any():
        return edges
    first, last = np.minimum(_DISCOUNTED - np.log([discounts.max(), discounts[discounts > 0].min()]), FURTHEST)
    return no_wider(np.union1d(edges, np.arange(first, last + _DISCOUNT_STEP, _DISCOUNT_STEP)))


def _annuity(times: Floats, discount: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(discount > 0, -np.expm1(-discount * times) / discount, times)


class _Terms(NamedTuple):
    """The nodes of some panels; N there, discounted; and the terms of Gauss's sums for δ ∫ e^(−δt) N and for D."""

    x: Floats
    due: Floats
    interest: Floats
    length: Floats


@dataclass(frozen=True, eq=False)
class Ledger:
    """U and D for some rates of discount. Before the first edge there are as good as no failures."""

    cycle: ByAge
    edges: Floats
    discounts: Floats

    def _age(self, x: Floats) -> Floats:
        return self.cycle.law.dead_time + exp(x)

    def _terms(self, left: Floats, right: Floats, discount: Floats) -> _Terms:
        x, weights = gauss_rule(left, right)
        failures, lasts = self.cycle.course(x.ravel())
        factor, weights = np.exp(-discount * self._age(x)), weights * np.exp(x)
        due = _discounted(failures.reshape(x.shape), factor)
        length = factor * (weights.ravel() * lasts).reshape(x.shape)
        return _Terms(x, due, _discounted(due, discount * weights), length)

    @cached_property
    def _table(self) -> _Terms:
        return self._terms(self.edges[:-1], self.edges[1:], self.discounts[:, None, None])

    @cached_property
    def _at_edges(self) -> tuple[Floats, Floats]:
        """Both integrals up to each edge: (discounts, edges)."""

        def running(head: Floats, terms: Floats) -> Floats:
            return np.cumsum(np.column_stack([head, terms.sum(axis=2)]), axis=1)

        first = _annuity(self._age(self.edges[:1]), self.discounts)
        return running(np.zeros(self.discounts.size), self._table.interest), running(first, self._table.length)

    def at(self, x: Floats, kind: Ints) -> tuple[Floats, Floats]:
        """Return U and D at some points within the edges, each under the discount of its `kind`."""
        discount, inside = self.discounts[kind], np.maximum(x, self.edges[0])
        edge = np.searchsorted(self.edges, inside, "right") - 1
        interest_so_far, length_so_far = self._at_edges
        rest = self._terms(self.edges[edge], inside, discount[:, None])
        interest = interest_so_far[kind, edge] + rest.interest.sum(axis=1)
        length = length_so_far[kind, edge] + rest.length.sum(axis=1)
        failures = np.zeros(x.size)
        failures[x > -np.inf] = self.cycle.course(x[x > -np.inf]).failures
        length = np.where(x < inside, _annuity(self._age(x), discount), length)
        return _discounted(failures, np.exp(-discount * self._age(x))) + interest, length

    @property
    def totals(self) -> tuple[Floats, Floats]:
        """U and D for a cycle with no planned end, under each discount that is not zero."""
        interest, length = self._at_edges
        return interest[:, -1], length[:, -1]

    @cached_property
    def _balance(self) -> tuple[Floats, Floats]:
        """At every node, n D − U, and U: (discounts, nodes)."""
        table, (interest, length) = self._table, self._at_edges

        def up_to_nodes(at_edges: Floats, terms: Floats) -> Floats:
            within = (terms.reshape(-1, GAUSS_NODES.size) @ _RUNNING).reshape(terms.shape)
            return at_edges[:, :-1, None] + within

        with np.errstate(invalid="ignore", over="ignore"):
            failures = (table.due + up_to_nodes(interest, table.interest)).reshape(-1, table.x.size)
            length = up_to_nodes(length, table.length).reshape(failures.shape)
            return self.cycle.rate(table.x.ravel()) * length - failures, failures

    def minima(self, ratio: Floats, kind: Ints) -> tuple[Ints, Floats]:
        """Find every local minimum for some ratios of planned to extra cost. Return each one's asset, and its x."""
        nodes, (balance, failures) = self._table.x.ravel(), self._balance
        with np.errstate(invalid="ignore"):
            rises = np.diff(balance) > _NOISE * failures[:, 1:]
        is_past = (balance[kind] if self.discounts.size > 1 else balance) >= ratio[:, None]
        asset, node = np.nonzero(is_past[:, 1:] > is_past[:, :-1])
        is_real = rises[kind[asset], node]
        asset, node = asset[is_real], node[is_real]

        def with_slope(rows: Ints, x: Floats) -> tuple[Floats, Floats]:
            failures, length = self.at(x, kind[asset[rows]])
            rate, later = self.cycle.rate(np.append(x, x + _NUDGE)).reshape(2, -1)
            return rate * length - failures, (later - rate) / _NUDGE * length

        low, high, before = nodes[node], nodes[node + 1], balance[kind[asset], node]
        share = np.nan_to_num((ratio[asset] - before) / (balance[kind[asset], node + 1] - before))
        return asset, refine_roots(with_slope, ratio[asset], low, high, low + (high - low) * share, _LAST_STEP)


def _discounted(values: Floats, factor: Floats) -> Floats:
    """Multiply, where a factor of zero cancels even endless failures."""
    with np.errstate(invalid="ignore", over="ignore"):
        return values * factor if np.isfinite(values).all() else np.where(factor > 0, values * factor, 0)
