"""Laws whose hazard is multiplied by a factor, so that their survival function is raised to that power."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from renewal.arrays import Floats, Ints, Selection, Values, pick
from renewal.distributions.equilibrium import NEARLY_ALL, Equilibrium
from renewal.distributions.law import DIVERGENT, FURTHEST, Law, log_cumhazard_from
from renewal.distributions.panels import no_wider
from renewal.numerics.logspace import exp, log, log1mexp, log_cdf_from_hazard
from renewal.numerics.quadrature import gauss_rule

#: A unit whose log factor is below this has no event in any window, and need not be told from one at it.
LEAST_LOG_FACTOR = -40.0
#: Panels are cut at these steps in the log cumulative hazard: where survival falls, and before it does.
_FINE, _COARSE = 0.25, 1.5
#: They cover these log cumulative hazards for every factor, and are no wider than this in log time.
_EARLIEST, _FALLING, _LATEST, _WIDEST = -30.0, -2.5, 5.0, 6.0
#: The step in log time over which a tail's slope is taken.
_NUDGE = 1e-3
_FACTORS_AT_ONCE, _BISECTIONS = 256, 48


@dataclass(frozen=True, eq=False)
class Powered(Law):
    """A law with its hazard times exp(`log_factor`), which is one number or one for each point."""

    base: Law
    log_factor: Values

    @property
    def dead_time(self) -> float:  # type: ignore[override]
        return self.base.dead_time

    @property
    def is_pointwise(self) -> bool:  # type: ignore[override]
        return bool(np.ndim(self.log_factor))

    @property
    def _factor(self) -> Floats:
        """Never 0, which would make NaN of an endless hazard."""
        return exp(np.maximum(self.log_factor, -FURTHEST))

    def take(self, points: Selection) -> Law:
        return Powered(self.base, pick(self.log_factor, points))

    def log_sf(self, x: Floats) -> Floats:
        return self._factor * self.base.log_sf(x)

    def log_cumhazard(self, x: Floats) -> Floats:
        return self.base.log_cumhazard(x) + self.log_factor

    def log_cdf(self, x: Floats) -> Floats:
        return log_cdf_from_hazard(self.log_cumhazard(x))

    def log_density(self, x: Floats) -> Floats:
        log_sf = self.base.log_sf(x)
        with np.errstate(invalid="ignore"):
            value = (self.base.log_density(x) - log_sf) + self.log_factor + exp(self.log_factor) * log_sf
        return np.where(log_sf == -np.inf, -np.inf, value)

    def log_hazard(self, x: Floats) -> Floats:
        return self.base.log_hazard(x) + self.log_factor

    def hazard_over(self, x: Floats, growth: Floats) -> Floats:
        return self._factor * self.base.hazard_over(x, growth)

    def invert(self, log_cumhazard: Floats) -> Floats:
        return self.base.invert(log_cumhazard - self.log_factor)

    def survival_error(self, x: Floats) -> Floats:
        return exp(self.log_factor) * self.base.survival_error(x)

    def uncertainty(self, x: Floats) -> Floats:
        return self.base.uncertainty(x)

    @property
    def excess(self) -> Law:
        return Powered(self.base.excess, self.log_factor) if self.dead_time else self

    @property
    def breaks(self) -> Floats:
        return self.base.breaks

    @property
    def reach(self) -> float:
        return self.base.reach

    @property
    def end(self) -> float:
        return self.base.end

    @property
    def is_unbounded(self) -> bool:
        return self.base.is_unbounded

    @property
    def power(self) -> float:
        return self.base.power


def _edges(gap: Law, log_factors: Floats) -> Floats:
    """Return panels of log time on which survival is smooth under every factor."""
    falling, latest = _FALLING - log_factors.max(), _LATEST - log_factors.min()
    levels = np.append(np.arange(falling + _EARLIEST, falling, _COARSE), np.arange(falling, latest, _FINE))
    edges = np.clip(np.nan_to_num(gap.invert(levels), nan=np.inf), -FURTHEST, min(gap.end, FURTHEST))
    breaks = np.clip(gap.breaks, edges.min() - 1, edges.max())
    return no_wider(np.union1d(edges, breaks), _WIDEST)


class _Areas:
    """The integrals of S to some powers, up to any time and beyond it. The law is evaluated once for all powers."""

    def __init__(self, gap: Law, log_factors: Floats) -> None:
        self.gap, self.factors = gap, np.exp(log_factors)
        self.edges = _edges(gap, log_factors)
        x, log_weights, log_sf = self._nodes(self.edges[:-1], self.edges[1:])
        weights, panels = np.exp(x + log_weights - self.edges[1:, None]), []
        for factors in np.array_split(self.factors, self.factors.size // _FACTORS_AT_ONCE + 1):
            with np.errstate(invalid="ignore"):
                scaled = exp(np.nan_to_num(factors[:, None, None] * (log_sf - log_sf[:, :1]), nan=-np.inf))
            panels.append(log(np.einsum("fpn,pn->fp", scaled, weights)) + factors[:, None] * log_sf[:, 0])
        areas = np.vstack(panels) + self.edges[1:]
        head, tail = np.full(self.factors.size, self.edges[0]), self._far(self.edges[-1:], self.factors)
        #: (factors, edges)
        self.before = np.logaddexp.accumulate(np.column_stack([head, areas]), axis=1)
        self.beyond = np.logaddexp.accumulate(np.column_stack([tail, areas[:, ::-1]]), axis=1)[:, ::-1]
        self.log_mean = np.logaddexp(head, self.beyond[:, 0])

    def _nodes(self, left: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
        x, weights = gauss_rule(left, right)
        return x, log(weights), self.gap.log_sf(x.ravel()).reshape(x.shape)

    def _far(self, x: Floats, factors: Floats) -> Floats:
        """Integrate beyond the last edge, taking the tail for a power law."""
        before, here = self.gap.log_sf(np.append(x - _NUDGE, x)).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            decay = factors * (before - here) / _NUDGE - 1
            value = np.where(decay > DIVERGENT, x + factors * here - log(decay), np.inf)
        return np.where((here == -np.inf) | (not self.gap.is_unbounded), -np.inf, value)

    def _part(self, x: Floats, factor: Ints, side: int) -> Floats:
        """Integrate from each x to the edge before it, side 0, or after it, side 1; and on from there."""
        distinct, inverse = np.unique(np.clip(x, *self.edges[[0, -1]]), return_inverse=True)
        edge = np.clip(np.searchsorted(self.edges, distinct), 1, self.edges.size - 1) - 1 + side
        nodes, log_weights, log_sf = self._nodes(*np.sort([distinct, self.edges[edge]], axis=0))
        terms = (nodes + log_weights)[inverse] + self.factors[factor, None] * log_sf[inverse]
        from_edge = self.beyond if side else self.before
        return np.logaddexp(special.logsumexp(terms, axis=1), from_edge[factor, edge[inverse]])

    def tails(self, x: Floats, factor: Ints) -> tuple[Floats, Floats]:
        """Return the logarithms of the shares of the mean that lie before and beyond each x."""
        log_mean = self.log_mean[factor]
        lower = np.minimum(np.minimum(self._part(x, factor, 0), x) - log_mean, 0)
        upper, far = log1mexp(lower), lower > NEARLY_ALL
        if far.any():
            x, factor = x[far], factor[far]
            beyond = self._part(x, factor, 1)
            if (outside := x > self.edges[-1]).any():
                beyond[outside] = self._far(x[outside], self.factors[factor[outside]])
            upper[far] = beyond - log_mean[far]
        return lower, upper


@dataclass(frozen=True, eq=False)
class PoweredEquilibrium(Law):
    """For each point, the wait from a random moment in a process whose hazard has that point's factor.

    A factor so small that the mean gap is infinite gives the limit: a wait without end.
    """

    areas: _Areas
    factor: Ints
    is_pointwise = True

    @classmethod
    def of(cls, gap: Law, log_factor: Floats) -> "PoweredEquilibrium":
        """Integrate for each distinct factor."""
        distinct, factor = np.unique(np.maximum(log_factor, LEAST_LOG_FACTOR), return_inverse=True)
        return cls(_Areas(gap, distinct), factor)

    def take(self, points: Selection) -> Law:
        return replace(self, factor=self.factor[points])

    def log_density(self, x: Floats) -> Floats:
        areas = self.areas
        return x + areas.factors[self.factor] * areas.gap.log_sf(x) - areas.log_mean[self.factor]

    def _tails(self, x: Floats) -> Floats:
        x, factor = np.broadcast_arrays(x, self.factor)
        return np.reshape(self.areas.tails(x.ravel(), factor.ravel()), (2, *x.shape))

    def log_cdf(self, x: Floats) -> Floats:
        return self._tails(x)[0]

    def log_sf(self, x: Floats) -> Floats:
        return self._tails(x)[1]

    def log_cumhazard(self, x: Floats) -> Floats:
        return log_cumhazard_from(*self._tails(x))

    def rough_log_cdf(self, x: Floats) -> Floats:
        return np.minimum(x - self.areas.log_mean[self.factor], 0)

    def invert(self, log_cumhazard: Floats) -> Floats:
        areas, goal = self.areas, log_cdf_from_hazard(log_cumhazard)
        area = goal + areas.log_mean[self.factor]
        is_late = log_cumhazard[:, None] > 0
        later = areas.beyond[self.factor] > (areas.log_mean[self.factor] - exp(log_cumhazard))[:, None]
        edge = np.sum(np.where(is_late, later, areas.before[self.factor] < area[:, None]), axis=1)
        low, high = (areas.edges[np.clip(edge + side, 0, areas.edges.size - 1)] for side in (-1, 0))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_early = self.log_cumhazard(middle) < log_cumhazard
            low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
        return np.select([edge == 0, edge == areas.edges.size], [area, math.inf], low)

    @cached_property
    def breaks(self) -> Floats:
        return self.areas.gap.breaks


def with_factors(law: Law, log_factor: Floats) -> Law:
    """Return a law with a factor on the hazard for each point. In equilibrium the factor is on the gaps' hazard."""
    return PoweredEquilibrium.of(law.gap, log_factor) if isinstance(law, Equilibrium) else Powered(law, log_factor)
