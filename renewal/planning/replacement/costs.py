"""The cost rates of some assets under one policy, with time at scale 1."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.distribution import ROUGHLY_FLAT
from renewal.distributions.law import FURTHEST, NEGLIGIBLE
from renewal.distributions.panels import EARLIEST, no_wider, smooth_panels
from renewal.numerics.logspace import exp, log
from renewal.planning.replacement.cycles import ByAge, InBlocks, WithMinimalRepair
from renewal.planning.replacement.ledger import Ledger, with_discounting

_AT_ONCE = 2000
#: Beyond δt = exp(this) no saving shows in floating point.
_FORGOTTEN = 3.7


@dataclass(frozen=True, eq=False)
class Costs:
    """Flat arrays, with an entry for each asset."""

    cycle: ByAge
    planned: Floats
    failure: Floats
    discount: Floats

    @property
    def _extra(self) -> Floats:
        return self.failure - self.planned * self.cycle.ends_at_failure

    @cached_property
    def _edges(self) -> Floats:
        """Panels over all the ages that may be the best."""
        counts = (self.planned > 0) & (self._extra > 0)
        known = np.append(np.log(self.planned[counts] / self._extra[counts]), 0)
        return self.cycle.edges(EARLIEST + known.min(), known.max())

    def _batches(self, assets: Ints) -> Iterator[tuple[Ints, Floats, Ints]]:
        """Yield places among some assets, their distinct discounts, and which of those each has."""
        order = np.argsort(self.discount[assets], kind="stable")
        for first in range(0, assets.size, _AT_ONCE):
            places = order[first : first + _AT_ONCE]
            yield places, *np.unique(self.discount[assets[places]], return_inverse=True)

    @cached_property
    def _latest(self) -> dict[bytes, Ledger]:
        return {}

    def _whole(self, discounts: Floats) -> Ledger:
        """Return the ledger of all ages, which serves for never and then for the best. For blocks it is a life's."""
        if (ledger := self._latest.get(discounts.tobytes())) is None:
            if isinstance(self.cycle, InBlocks):
                cycle, edges = ByAge(self.cycle.law), smooth_panels(self.cycle.law.excess)
            else:
                cycle, edges = self.cycle, self._edges
            self._latest.clear()
            ledger = self._latest[discounts.tobytes()] = Ledger(cycle, with_discounting(edges, discounts), discounts)
        return ledger

    def _rate(self, assets: Ints, ledger: Ledger, x: Floats, kind: Ints) -> Floats:
        (failures, length), planned = ledger.at(x, kind), self.planned[assets]
        law, reached = self.cycle.law, exp(-self.discount[assets] * (self.cycle.law.dead_time + exp(x)))
        if self.cycle.ends_at_failure:
            reached[x > -np.inf] *= exp(law.excess.log_sf(x[x > -np.inf]))
        with np.errstate(divide="ignore", invalid="ignore"):
            paid = np.where(self.failure[assets] > 0, self.failure[assets] * failures, 0)
            rate = (planned * reached + paid) / length
        if (is_free := (length == 0) & (planned == 0)).any():  # The limit of replacing ever sooner at no cost.
            first = self._first_rate()
            rate[is_free] = [cost and cost * first for cost in self.failure[assets[is_free]]]
        return rate

    def _first_rate(self) -> float:
        """Return the limit of the rate of failures at age 0."""
        law = self.cycle.law
        if abs(law.power - 1) < (ROUGHLY_FLAT if law.breaks.size else 1e-12):
            return self.cycle.rate(np.array([NEGLIGIBLE]))[0]
        return 0 if law.power > 1 else np.inf

    def at(self, assets: Ints, ages: Floats) -> Floats:
        """Return the cost rate of each of some assets at a finite age."""
        out, cycle = np.empty(ages.size), self.cycle
        x = np.minimum(log(ages - cycle.law.dead_time), FURTHEST)
        for places, discounts, kind in self._batches(assets):
            ledger = self._up_to(x[places].max(), discounts)
            out[places] = self._rate(assets[places], ledger, x[places], kind)
        # Within the dead time nothing fails.
        early = ages < cycle.law.dead_time
        planned, discount = self.planned[assets[early]], self.discount[assets[early]]
        with np.errstate(divide="ignore", invalid="ignore"):
            length = np.where(discount > 0, np.expm1(discount * ages[early]) / discount, ages[early])
            out[early] = np.where(planned > 0, planned / length, 0)
        return out

    def _up_to(self, last: float, discounts: Floats) -> Ledger:
        """Return a ledger that ends at the log age `last`."""
        edges = self._edges
        wider, last = with_discounting(edges, discounts), max(last, edges[0] + 1)
        wider = no_wider(np.append(wider[wider < last], last))
        if isinstance(self.cycle, InBlocks) and discounts.any() and last > edges[-1]:
            wider = self.cycle.refined(wider)
        return Ledger(self.cycle, wider, discounts)

    def never(self) -> Floats:
        """Return the cost rates with no planned replacement."""
        law, out = self.cycle.law, np.empty(self.discount.size)
        patched = self.cycle if isinstance(self.cycle, WithMinimalRepair) else None
        if not self.discount.all():
            out[:] = patched.final_rate if patched else exp(-law.log_moment(1))
        if (assets := np.flatnonzero(self.discount)).size:
            for places, discounts, kind in self._batches(assets):
                failures, length = self._whole(discounts).totals
                out[assets[places]] = (failures / length)[kind]
        with np.errstate(invalid="ignore"):
            return np.where(self.failure > 0, self.failure * out, 0)

    def best(self, never: Floats) -> tuple[Floats, Floats]:
        """Return each asset's best age, which may be inf, and its cost rate; given the cost rates of never."""
        cycle, assets = self.cycle, np.flatnonzero(self._extra > 0)
        age, rate = np.full(never.size, np.inf), never * (1 - cycle.least_saving)
        ratios = self.planned[assets] / self._extra[assets]
        for places, discounts, kind in self._batches(assets):
            last = min(self._edges[-1], _FORGOTTEN - float(log(discounts.min())))
            ledger = self._whole(discounts) if cycle.ends_at_failure else self._up_to(last, discounts)
            found, x = ledger.minima(ratios[places], kind)
            # The cost may be least just where failures begin.
            first = np.flatnonzero((ratios[places] == 0) | (cycle.law.dead_time > 0))
            found, x = np.append(first, found), np.append(np.full(first.size, -np.inf), x)
            owner = assets[places[found]]
            rates = self._rate(owner, ledger, x, kind[found])
            np.fmin.at(rate, owner, rates)
            is_best = (rates == rate[owner]) & (rates < never[owner])
            age[owner[is_best]] = cycle.law.dead_time + exp(x[is_best])
        return age, np.where(age < np.inf, rate, never)
