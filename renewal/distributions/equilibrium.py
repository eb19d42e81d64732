"""The law of the wait for the next event, from a random moment."""

import math
from functools import cached_property

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import Law, log_cumhazard_from
from renewal.errors import InputError
from renewal.numerics.curves import Curves, tabulate
from renewal.numerics.logspace import exp, log1mexp
from renewal.numerics.quadrature import log_integral_from, log_integral_up_to
from renewal.numerics.roots import invert_increasing

#: From so many points on a table is cheaper than their integrals. It reaches this far beyond them, in log time.
_MANY_POINTS, _MARGIN = 400, 0.5
#: Above this log probability the other tail is integrated too. Elsewhere subtracting from 1 costs two digits at most.
NEARLY_ALL = -0.01
#: No sample reaches a wait at which the log density is below this.
_UNREACHED = -60


class InfiniteMeanError(InputError):
    """An equilibrium process was asked of a law with no finite mean."""


class Equilibrium(Law):
    """The wait for the next event from a random moment, with density S(t)/μ."""

    def __init__(self, gap: Law) -> None:
        self.gap = gap
        self.log_mean = gap.log_moment(1)
        if not math.isfinite(self.log_mean):
            raise InfiniteMeanError(
                "An equilibrium process needs gaps with a finite mean, but this law's mean is infinite. "
                "Use first='ordinary', or parameters that give a lighter tail."
            )

    def log_density(self, x: Floats) -> Floats:
        return x + self.gap.log_sf(x) - self.log_mean

    def log_cdf(self, x: Floats) -> Floats:
        return self._tails(x)[0]

    def log_sf(self, x: Floats) -> Floats:
        return self._tails(x)[1]

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        lower = np.array(np.minimum(log_integral_up_to(self.log_density, x, self.breaks), 0))
        upper = np.array(log1mexp(lower))
        far = lower > NEARLY_ALL
        upper[far] = log_integral_from(self.log_density, np.asarray(x)[far], self.breaks)
        lower[far] = log1mexp(upper[far])
        return lower, upper

    def rough_log_cdf(self, x: Floats) -> Floats:
        return np.minimum(x - self.log_mean, 0)

    def invert(self, log_cumhazard: Floats) -> Floats:
        def with_slope(x: Floats) -> tuple[Floats, Floats]:
            value, slope, _ = self._hazard_table.at(x)[0]
            return value, slope

        table = self._hazard_table
        grid = np.concatenate([table.left[:1] - 700, table.left, table.right[-1] + np.array([0, 100])])
        return invert_increasing(with_slope, log_cumhazard, grid)

    @cached_property
    def _hazard_table(self) -> Curves:
        """The log cumulative hazard, out to tail probabilities that no sample will reach."""
        x = self.log_mean + np.concatenate([[-36, -16, -6, -2], 2.0 ** np.arange(-1, 10) - 1])
        x = np.unique(np.minimum(x, self.reach if not self.is_unbounded else np.inf))
        log_density = np.append(self.log_density(x)[:-1], -np.inf)
        stop = int(np.argmax(log_density < _UNREACHED + self.rough_log_cdf(x)))
        candidates = np.linspace(x[stop - 1], x[stop], 65)
        reached = int(np.sum(self.log_density(candidates) > _UNREACHED))
        ends = np.append(x[:stop], candidates[max(reached - 1, 0)])
        return tabulate(lambda x: (self.log_cumhazard(x), np.zeros(x.size)), ends, 1e-10, noise_limit=1e-5)

    def log_moment(self, order: int) -> float:
        return self.gap.log_moment(order + 1) - math.log(order + 1) - self.log_mean

    @cached_property
    def breaks(self) -> Floats:
        # The density of log time peaks near the mean; the quadrature should not have to find that out.
        return np.append(self.gap.breaks, self.log_mean)

    @property
    def reach(self) -> float:
        return self.gap.reach

    @property
    def end(self) -> float:
        return self.gap.end

    @property
    def is_unbounded(self) -> bool:
        return self.gap.is_unbounded

    @property
    def power(self) -> float:
        return 1.0

    @property
    def hazard_power(self) -> float | None:
        """That of the gaps, on whose hazard a factor acts."""
        return self.gap.hazard_power


class TabulatedEquilibrium(Equilibrium):
    """The same for an unbounded law whose survival function is wanted again and again, at very many points."""

    _known: Curves | None = None

    def log_sf(self, x: Floats) -> Floats:
        if np.size(x) < _MANY_POINTS or not np.isfinite(x).all():
            return super().log_sf(x)
        low, high, table = np.min(x), np.max(x), self._known
        if table is None or low < table.left[0] or high > table.right[-1]:
            edges = np.linspace(low - _MARGIN, high + _MARGIN, 9)
            table = self._known = tabulate(lambda at: (self._log_cumhazard(at), np.full(at.size, 1e-12)), edges, 1e-12)
        return -exp(table.at(x)[0][0].reshape(np.shape(x)))

    def _log_cumhazard(self, x: Floats) -> Floats:
        log_cdf, log_sf = self._tails(x)
        return log_cumhazard_from(log_cdf, np.maximum(log_sf, -1e300))  # A table must be finite.
