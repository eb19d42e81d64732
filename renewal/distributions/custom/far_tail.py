"""A user's law beyond its table, where survival is too small for any fit to care, but a part may yet be patched.

There y = log H comes from the user's own functions, point by point: from the logarithm of S if that was given and
stays sound, and otherwise from the density. A formula for S often cancels far out. It then turns noisy, and later gives
NaN or −inf at some points and not at their neighbours, so it is followed only for as long as it is smooth.
"""

from collections.abc import Callable, Sequence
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
#: Past this y no difference of two cumulative hazards has a digit left, so no other function would be of more use.
_FAR_ENOUGH = 40.0
#: A larger fourth difference over nudges, for a slope of 1, is noise that spoils the slope's fifth digit.
_NOISE = 1e-9
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(10)
#: Below this log density, differences of it are noise, and the first term of the tail is all that shows.
_ALL_IN_ONE = -1e9


def _around(function: Callable[[Floats], Floats], x: Floats, nudges: int) -> Floats:
    """Evaluate at some points and at so many nudges to each side: (2 nudges + 1, points)."""
    near = x + _NUDGE * np.arange(-nudges, nudges + 1)[:, None]
    return function(near.ravel()).reshape(near.shape)


def from_density(log_density: Callable[[Floats], Floats]) -> LogHazard:
    """Integrate a density of log time by Laguerre's rule, as it falls nearly exponentially so far out."""

    def log_hazard(x: Floats) -> Floats:
        before, here, after = _around(log_density, x, 1)
        decay = (before - after) / (2 * _NUDGE)
        steps = np.nan_to_num(_NODES[:, None] / np.maximum(decay, 1e-3))
        ratios = np.exp(log_density((x + steps).ravel()).reshape(steps.shape) - here + steps * decay)
        return log(np.log(decay) - here - np.where(here > _ALL_IN_ONE, np.log(_WEIGHTS @ ratios), 0))

    return log_hazard


@dataclass(frozen=True, eq=False)
class FarTail:
    """A function that was found sound at the log times `x`, and is continued as a line from the last."""

    function: LogHazard
    x: Floats
    y: Floats
    slope: Floats

    @classmethod
    def of(cls, candidates: Sequence[LogHazard], begin: float, level: float) -> Self | None:
        """Choose among the functions that join a table, which ends at `begin` with some `level`, and go on rising.

        The first will do if it stays smooth to the end. A noisy one is better than none.
        """
        x = np.append(begin, begin + _PROBES[begin + _PROBES < _FURTHEST])
        for noise in (_NOISE, np.inf):
            found = []
            for tail in (cls._while_sound(function, x, noise) for function in candidates):
                if tail.x.size > 1 and abs(tail.y[0] - level) < 1e-3 and tail.y[-1] > _BEYOND_UNDERFLOW:
                    if tail.x.size == x.size or tail.y[-1] > _FAR_ENOUGH:
                        return tail
                    found.append(tail)
            if found:
                return max(found, key=lambda tail: tail.reach)
        return None

    @classmethod
    @np.errstate(all="ignore")
    def _while_sound(cls, function: LogHazard, x: Floats, noise: float) -> Self:
        near = _around(function, x, 2)
        y, slope = near[2], (near[3] - near[1]) / (2 * _NUDGE)
        is_smooth = np.abs(np.diff(near, 4, axis=0)[0]) < noise * np.maximum(slope, 1)
        is_sound = is_smooth[1:] & (slope[1:] > 0) & (np.diff(y) > 0)
        stop = 1 + int(np.argmin(np.append(is_sound, False)))
        return cls(function, x[:stop], y[:stop], slope[:stop])

    @property
    def reach(self) -> float:
        """The last log time at which the function is believed."""
        return float(self.x[-1])

    @np.errstate(all="ignore")
    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Return y and its slope."""
        inside = np.minimum(x, self.reach)
        before, y, after = _around(self.function, inside, 1)
        slope = (after - before) / (2 * _NUDGE)
        if (lost := ~np.isfinite(y + slope)).any():  # The function may fail between the points at which it was tried.
            y[lost], slope[lost] = (np.interp(inside[lost], self.x, known) for known in (self.y, self.slope))
        return y + slope * (x - inside), slope
