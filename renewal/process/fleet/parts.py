"""The law of each used part's failures, when each failure is replaced at once.

P(N = n + 1) = ∫ g(u) pₙ(horizon − u) du, with g the density of the part's remaining life and pₙ that of n events in an
ordinary process. The pₙ are polynomials on panels that all parts share, so a part needs only the moments of its g on
each panel, and one matrix product gives all the probabilities.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from renewal.arrays import Bools, Floats, Ints, Selection, runs, sum_by
from renewal.distributions.distribution import rescaled
from renewal.distributions.law import Law
from renewal.numerics.logspace import exp, log
from renewal.numerics.quadrature import quarters
from renewal.numerics.rules import gauss
from renewal.process.fleet.laws import CountLaws
from renewal.process.fleet.table import DEGREES, Table, tabulate_counts
from renewal.process.laws import Laws

_NODES, _WEIGHTS = gauss(DEGREES)
#: The time that is left runs against the time to the first failure.
_BASIS = chebyshev.chebvander(1 - 2 * _NODES, DEGREES - 1)
#: A first failure has as good as surely come by this cumulative hazard.
_SURELY = 42.0
_RTOL, _MOST_CUTS, _JUMP = 1e-12, 20, 1e-2
_PIECES_AT_ONCE = 50_000


class Parts(NamedTuple):
    """Parts at some ages, each watched for a horizon. Several may be a unit's possible selves, each with its weight."""

    age: Floats
    horizon: Floats
    unit: Ints
    weight: Floats

    def take(self, some: Selection) -> "Parts":
        """Keep some."""
        return Parts._make(each[some] for each in self)

    def faster(self, factor: float | Floats) -> "Parts":
        """Put them on a faster clock."""
        return self._replace(age=self.age * factor, horizon=self.horizon * factor)

    def hazard(self, law: Law, time: Floats) -> Floats:
        """Return the cumulative hazard over a further time."""
        time = np.maximum(time, 1e-300)
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum(law.hazard_over(np.log(self.age + time), np.log1p(time / self.age)), 0)


def idle(parts: Parts, units: int) -> CountLaws:
    """Return the laws of parts that cannot fail."""
    return CountLaws(0, sum_by(parts.unit, parts.weight, units)[:, None])


def count_laws(laws: Laws, parts: Parts, units: int) -> CountLaws:
    """Return the law of each unit's failures. The parts' present gaps are first gaps of `laws`."""
    law, parts = laws.first, parts.faster(float(exp(-laws.log_scale)))
    hazard = np.where(parts.horizon > 0, parts.hazard(law, parts.horizon), 0)
    unfailed = idle(parts._replace(weight=parts.weight * np.exp(-hazard)), units)
    if not hazard.any():
        return unfailed
    parts, hazard = parts.take(hazard > 0), hazard[hazard > 0]
    spent, span = np.zeros(hazard.size), parts.horizon.copy()
    spent[parts.age > 0] = -law.log_sf(np.log(parts.age[parts.age > 0]))
    if (early := hazard > _SURELY).any():
        latest = exp(law.invert(log(spent[early] + _SURELY))) * (1 + 1e-9) - parts.age[early]
        span[early] = np.clip(latest, 0, span[early])

    order = np.argsort(parts.horizon)
    later = np.cumsum(np.array([parts.weight, parts.weight / span])[:, order[::-1]], axis=1)[:, ::-1]

    def importance(left: Floats, right: Floats) -> Floats:
        share, density = later[:, np.minimum(np.searchsorted(parts.horizon[order], left), order.size - 1)]
        return np.minimum(np.minimum(share, density * (right - left)), 1)

    ordinary = Laws.of(rescaled(laws.gap, 0.0), "ordinary")
    table = tabulate_counts(ordinary, float(np.min(parts.horizon - span)), float(parts.horizon.max()), importance)
    out, panels = np.zeros((units, table.coefficients.shape[2])), table.edges.size - 1
    for some in np.array_split(np.arange(span.size), span.size * panels // _PIECES_AT_ONCE + 1):
        owners, place = np.unique(parts.unit[some], return_inverse=True)
        own = parts.take(some)._replace(unit=place)
        moments = _moments(law, table, own, span[some], spent[some], -np.expm1(-hazard[some]))
        out[owners] += moments.reshape(owners.size, -1) @ table.coefficients.reshape(panels * DEGREES, -1)
    failed = CountLaws(table.lowest + 1, np.maximum(out, 0), table.error)
    return CountLaws.added([unfailed, failed]) if unfailed.probabilities.max() > np.exp(-_SURELY) else failed


def _moments(law: Law, table: Table, parts: Parts, span: Floats, spent: Floats, chance: Floats) -> Floats:
    """Integrate each part's density against the polynomials of each panel: (units × panels, degrees)."""
    edges, panels = table.edges, table.edges.size - 1
    last = np.clip(np.searchsorted(edges, parts.horizon) - 1, 0, panels - 1)
    first = np.clip(np.searchsorted(edges, parts.horizon - span, "right") - 1, 0, last)
    part, place = runs(last - first + 1)
    panel = first[part] + place
    ends = parts.horizon[part] - edges[panel + 1], parts.horizon[part] - edges[panel]
    low, high = (np.clip(end, 0, span[part]) for end in ends)
    high[place == 0] = span
    is_whole = (low == ends[0]) & (high == ends[1])
    out = np.zeros(((parts.unit.max() + 1) * panels, DEGREES))
    for remaining in range(_MOST_CUTS, -1, -1):
        own, times = parts.take(part), low[:, None] + (high - low)[:, None] * _NODES
        x = np.log(np.maximum(own.age[:, None] + times, 1e-300))
        density = exp(law.log_density(x.ravel()).reshape(x.shape) - x + spent[part, None])
        masses = np.nan_to_num(density, posinf=0) * np.outer(high - low, _WEIGHTS)
        # Each piece's mass is known, which shows a rule that misses a peak or a jump, and mends what is left.
        before, after = np.where(low > 0, own.hazard(law, low), 0), own.hazard(law, high)
        with np.errstate(invalid="ignore"):
            miss = np.nan_to_num(np.exp(-before) * -np.expm1(before - after)) - masses.sum(axis=1)
        width = edges[panel + 1] - edges[panel]
        # A jump in the very middle leaves no miss, but shows in the highest polynomials.
        bumps = np.abs(masses @ _BASIS[:, -2:]).sum(axis=1)
        doubt = np.abs(miss) + bumps * (bumps > _JUMP * masses.sum(axis=1))
        rough = (doubt * (high - low) / width > _RTOL * chance[part] / own.weight) & bool(remaining)
        done, masses = np.flatnonzero(~rough), masses + np.outer(miss, _WEIGHTS)
        cut = np.flatnonzero(~rough & ~is_whole)
        within = 2 * (own.horizon[cut, None] - times[cut] - edges[panel[cut], None]) / width[cut, None] - 1
        cells = (own.unit * panels + panel)[done]
        gather = sparse.csr_array((own.weight[done], (cells, np.arange(done.size))), (len(out), done.size))
        out += gather @ _against_basis(masses[done], within, is_whole[done])
        if not rough.any():
            break
        part, panel = np.tile(part[rough], 4), np.tile(panel[rough], 4)
        low, high = quarters(low[rough], high[rough])
        is_whole = np.zeros(part.size, bool)
    return out


def _against_basis(masses: Floats, within: Floats, is_whole: Bools) -> Floats:
    """Sum masses times each polynomial. Pieces that fill their panels have their nodes in common; the rest `within`."""
    moments = masses @ _BASIS
    basis = chebyshev.chebvander(np.clip(within, -1, 1), DEGREES - 1)
    moments[~is_whole] = np.einsum("pn,pnd->pd", masses[~is_whole], basis)
    return moments
