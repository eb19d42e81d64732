"""The rough mean and dispersion of a count at every time, from a survival function alone.

They say where to start a fit, and how the rate must move when a shape does if the means are to stay as they are.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import Law

#: Log times out to ±20,000, for shapes near 0.
_WIDE = np.sinh(np.linspace(-10.6, 10.6, 141))
#: More are put where the cumulative hazard reaches these, in logarithms.
_LEVELS = np.append(np.linspace(-7, 0, 22)[:-1], np.linspace(0, 3.7, 60))
#: So long after the last gap has ended, in log time, a count is beyond any that a fit meets.
_AFTER = 40.0
_LEAST_HAZARD, _MOST_HAZARD = 1e-100, 300.0


class Sketch(NamedTuple):
    """Rising log times, and at each the logarithms of the mean count and of its variance over its mean."""

    x: Floats
    log_mean: Floats
    log_dispersion: Floats

    def reaches(self, log_mean: Floats) -> Floats:
        """Return the log times at which the count has these means."""
        return np.interp(log_mean, self.log_mean, self.x)


#: From shapes on their link scales to the sketch of their law.
Sketcher: TypeAlias = Callable[[tuple[float, ...]], Sketch]


def _hazard(law: Law, x: Floats) -> Floats:
    return np.minimum(np.fmax.accumulate(np.fmax(-law.log_sf(x), _LEAST_HAZARD)), _MOST_HAZARD)


def _cut_moment(x: Floats, hazard: Floats, order: int) -> Floats:
    """Return E[min(T / t, 1)^order] at each log time, taking the cumulative hazard for straight in between."""
    level, widths = order * x - hazard, np.diff(x)
    rise = np.maximum(np.abs(np.diff(level)), 1e-9)
    pieces = np.maximum(level[1:], level[:-1]) + np.log(order * widths * -np.expm1(-rise) / rise)
    return np.exp(np.logaddexp.accumulate(np.append(level[0], pieces)) - order * x)


def sketch(law: Law, is_stationary: bool = False) -> Sketch:
    """Apply the long-run formulas to gaps cut off at each time, since those always have moments."""
    with np.errstate(all="ignore"):
        body = np.interp(_LEVELS, np.log(_hazard(law, _WIDE)), _WIDE)
        x = np.unique(np.concatenate([_WIDE[body[-1] + _AFTER > _WIDE], body, [body[-1] + _AFTER]]))
        hazard = _hazard(law, x)
        lasting, ended = np.exp(-hazard), -np.expm1(-hazard)
        share = _cut_moment(x, hazard, 1)
        ratio = np.maximum(_cut_moment(x, hazard, 2) / share**2, 1 + 1e-12)
        # The first term is exact for exponential gaps, and for very dispersed ones; the second, for long times.
        memoryless = np.where(hazard > 1e-3, 2 * (ended - hazard * lasting) / ended**2, 1)
        mean = ended * np.maximum(1 / share + (1 - lasting / share) * (ratio - memoryless) / 2, 1)
        dispersion = np.where(hazard > 0.1, (1 + 1 / mean) * (ratio - 1), 1)
        # A stationary mean is the time over the mean gap, which is the last cut mean.
        log_mean = x - (x[-1] + np.log(share[-1])) if is_stationary else np.log(mean)
        return Sketch(x, np.fmax.accumulate(log_mean), np.log(dispersion))
