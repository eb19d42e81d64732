"""The ridge of a count likelihood, along which the shapes change and the mean counts do not.

For dispersed gaps it is far from straight: halving a Weibull's shape doubles every coefficient.
"""

from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.estimators.counts.sketch import Sketcher
from renewal.inference.layout import Layout

#: A shorter step in the shapes is as good as straight.
_SHORT = 0.1
#: The ridge's direction is taken over this share of a step, on each side.
_NEARBY = 0.2
#: The log rate is measured in units of at most this, which is enough for shapes near 0.
_LARGEST_UNIT = 1e3


@dataclass(frozen=True)
class CountRidge:
    """The ridge for a layout whose shapes have no covariates, at two `log_means` that span the rows'."""

    layout: Layout
    sketch: Sketcher
    log_means: Floats
    log_time: float

    @property
    def inner(self) -> int:
        """The number of the rate's coefficients, which come first in theta."""
        return self.layout.blocks[0].stop

    def _times(self, theta: Floats) -> Floats:
        """Return the log times, at rate 1, at which the count has the two means."""
        shapes = self.layout.linked(theta)[self.layout.entries[0].stop :]
        return self.sketch(tuple(shapes)).reaches(self.log_means)

    def units(self, theta: Floats) -> Floats:
        """Return for each entry of theta a change that matters as much as 1 does in a Poisson regression."""
        units = np.ones(theta.size)
        units[: self.inner] = np.clip(np.ptp(self._times(theta)) / np.ptp(self.log_means), 1, _LARGEST_UNIT)
        return units

    def follow(self, theta: Floats, step: Floats) -> Floats:
        """Return the end of a step that starts in the same direction, and bends as the ridge does."""
        end, inner = theta + step, self.inner
        if np.abs(step[inner:]).max() < _SHORT:
            return end
        try:
            here, there, ahead, behind = (self._times(theta + share * step) for share in (0, 1, _NEARBY, -_NEARBY))
        except InputError:  # The family has no law there, as the likelihood is about to find.
            return end
        straight = here + (ahead - behind) / (2 * _NEARBY)
        width = np.ptp(here)
        if not min(width, np.ptp(there)) > 0:
            return end
        # Each row's log time is an affine function of its place between the two. Keep that place, and the move off it.
        stretch, drift = np.ptp(there) / width, np.diff(straight - here)[0] / width
        one, rest = self.layout.constant_in_theta, self.layout.mean_fixed_part + self.log_time
        since = theta[:inner] + (rest - here[0]) * one
        off = step[:inner] - drift * since - (straight - here)[0] * one
        end[:inner] = stretch * (since + off) + (there[0] - rest) * one
        return end
