"""Where a law's density jumps, and where the laws of sums of its gaps then have kinks.

Adaptive panels find a kink only by halving some forty times. Told of it, they put an edge there at once.
"""

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import Law
from renewal.numerics.logspace import exp
from renewal.process.laws import Laws

_SIDES = 1e-7 * np.array([-3, -1, 1, 3])[:, None]
#: A smaller jump in the density of log time may be the noise of a tabulated law.
_LEAST_JUMP = 1e-6
_CLUSTER = 1e-6
#: Two log times this close are one kink.
_SAME = 1e-9
#: Each gap smooths a kink by one order, and polynomials do not notice one of a higher order than this.
_SMOOTHED = 12
_MOST = 60


def jumps(law: Law) -> Floats:
    """Return the log times, after any dead time, at which the density jumps or the support ends."""
    law = law.excess
    found = np.sort(law.breaks[np.isfinite(law.breaks)])
    if found.size:
        changes = np.abs(np.diff(exp(law.log_density(found + _SIDES)), axis=0))
        found = found[changes[1] > _LEAST_JUMP + 10 * (changes[0] + changes[2])]
    end = [] if law.is_unbounded else [law.end if law.end < np.inf else law.reach]
    found = found[found < min(end, default=np.inf) - _CLUSTER]
    # A table's panels close in on a jump, so it lies in the narrowest.
    clusters = np.split(found, np.flatnonzero(np.diff(found) > _CLUSTER) + 1) if found.size else []
    return np.array([near[np.argmin(np.diff(near, append=np.inf))] for near in clusters] + end)


def _distinct(x: Floats) -> Floats:
    x = np.sort(x)
    return x[np.diff(x, prepend=-np.inf) > _SAME]


class Kinks:
    """The kinks of a process's functions, in the log of the time that is left after the dead times."""

    def __init__(self, laws: Laws) -> None:
        single = jumps(laws.later) if laws.is_ordinary else np.append(jumps(laws.later), jumps(laws.first))
        self._sums = [np.empty(0), _distinct(single)]

    def __bool__(self) -> bool:
        return bool(self._sums[1].size)

    def of_sum(self, gaps: int) -> Floats:
        """Return the kinks in the law of a sum of so many gaps; or none, if they are too slight or too many."""
        if not self or gaps > _SMOOTHED:
            return np.empty(0)
        while len(self._sums) <= gaps and self._sums[-1].size <= _MOST:
            last = self._sums[-1]
            self._sums.append(_distinct(np.append(last, np.logaddexp.outer(last, self._sums[1]))))
        return self._sums[gaps] if gaps < len(self._sums) else np.empty(0)
