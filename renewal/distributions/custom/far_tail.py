"""A user's law beyond its table, where survival is too small for any fit to care, but a part may yet be patched.

There y = log H comes from the user's own functions, point by point: from the logarithm of S if that was given and
does not underflow, and otherwise from the density.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from renewal.arrays import Floats
from renewal.numerics.logspace import log

LogHazard = Callable[[Floats], Floats]

_PROBES = np.geomspace(1e-3, 1400, 160)
_FURTHEST, _NUDGE = 690.0, 1e-5
#: A logarithm of S that gets past this was not taken of a number that underflows.
_BEYOND_UNDERFLOW = np.log(800.0)
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(10)
#: Below this log density, differences of it are noise, and the first term of the tail is all that shows.
_ALL_IN_ONE = -1e9


def from_density(log_density: Callable[[Floats], Floats]) -> LogHazard:
    """Integrate a density of log time by Laguerre's rule, as it falls nearly exponentially so far out."""

    def log_hazard(x: Floats) -> Floats:
        before, here, after = log_density((x + _NUDGE * np.array([[-1], [0], [1]])).ravel()).reshape(3, -1)
        decay = (before - after) / (2 * _NUDGE)
        steps = np.nan_to_num(_NODES[:, None] / np.maximum(decay, 1e-3))
        ratios = np.exp(log_density((x + steps).ravel()).reshape(steps.shape) - here + steps * decay)
        return log(np.log(decay) - here - np.where(here > _ALL_IN_ONE, np.log(_WEIGHTS @ ratios), 0))

    return log_hazard


@dataclass(frozen=True)
class FarTail:
    """A function that holds up to the log time `reach`, and is continued as a line from there."""

    function: LogHazard
    reach: float

    @classmethod
    def of(cls, candidates: Iterable[LogHazard], begin: float, level: float) -> Self | None:
        """Take the first function that joins a table, which ends at `begin` with some `level`, and goes on rising."""
        x = np.append(begin, begin + _PROBES[begin + _PROBES < _FURTHEST])
        for function in candidates:
            with np.errstate(all="ignore"):
                y = function(x)
                sound = int(np.argmin(np.append(np.isfinite(y[1:]) & (np.diff(y) > 0), False)))
            if sound and abs(y[0] - level) < 1e-3 and y[sound] > _BEYOND_UNDERFLOW:
                return cls(function, float(x[sound]) - _NUDGE)
        return None

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Return y and its slope."""
        inside = np.minimum(x, self.reach)
        with np.errstate(all="ignore"):
            before, y, after = self.function((inside + _NUDGE * np.array([[-1], [0], [1]])).ravel()).reshape(3, -1)
        slope = (after - before) / (2 * _NUDGE)
        return y + slope * (x - inside), slope
