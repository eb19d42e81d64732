"""The ridge of a count likelihood, along which the shapes change and the mean counts do not.

For dispersed gaps it is far from straight: halving a Weibull's shape doubles every coefficient.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Values
from renewal.errors import InputError
from renewal.estimators.counts.sketch import Sketcher
from renewal.inference.diagnosis import FAR
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout

#: A shorter step in the shapes is as good as straight.
_SHORT = 0.1
#: The ridge's direction is taken over this share of a step, on each side.
_NEARBY = 0.2
#: The log rate is measured in units of at most this, which is enough for shapes near 0.
_LARGEST_UNIT = 1e4
#: Where the log rate must move this far to move the log mean by 1, as for a Weibull shape of 0.005, counts are all but
#: geometric. From the second on, the likelihood is so flat that it may rise again after a maximum.
ALL_BUT_GEOMETRIC, _NEARLY_GEOMETRIC = 150.0, 5.0
#: A shape with a smaller standard error on its link scale is far from that.
_LOOSE = 0.25
#: So far from its usual value, on its link scale, a second shape is on the other side.
_OTHER_SIDE = 1.5


class Rival(NamedTuple):
    """An entry of theta to hold as it is in `theta`, whose other entries may be a start for a refit.

    A point that `is_test` only shows that the search has found no maximum, since another would do no better.
    """

    entry: int
    theta: Floats
    is_start: bool = True
    is_test: bool = False


@dataclass(frozen=True)
class CountRidge:
    """The ridge for a layout whose shapes have no covariates, at two `log_means` that span the rows'.

    The more dispersed the gaps, the wider the rows spread in log time. The ridge ends where that costs too much: where
    the log rate's unit is `largest_unit`.
    """

    layout: Layout
    sketch: Sketcher
    log_means: Floats
    log_time: float
    largest_unit: float
    was_convolved: Callable[[], bool]
    _latest: list[Values] = field(default_factory=list)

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
        units, shapes = np.ones(theta.size), theta[self.inner :]
        if not self._latest or np.abs(shapes - self._latest[0]).max() > _SHORT:
            (early, late), (fewer, more) = self._times(theta), self.log_means
            self._latest[:] = shapes, min(max((late - early) / (more - fewer), 1), _LARGEST_UNIT)
        units[: self.inner] = self._latest[1]
        return units

    def ends_at(self, units: Floats) -> bool:
        """Say whether the ridge is not to be followed beyond a point that has these units."""
        return bool(units[0] >= self.largest_unit)

    def is_rough(self) -> bool:
        """Say whether the transform gave way to convolution at the latest point, as it does for a sharp edge."""
        return self.was_convolved()

    def follow(self, theta: Floats, step: Floats) -> Floats:
        """Return the end of a step that starts in the same direction, and bends as the ridge does."""
        end, inner = theta + step, self.inner
        if np.abs(step[inner:]).max() < _SHORT:
            return end
        try:
            here, there, ahead, behind = (self._times(theta + share * step) for share in (0, 1, _NEARBY, -_NEARBY))
        except InputError:  # The family has no law there, as the likelihood is about to find.
            return end
        if not min(np.ptp(here), np.ptp(there)) > 0:
            return end
        # Each row's log time keeps its place between the two, but for the part of the step that leaves the ridge.
        along = self._mapped(theta[:inner], here, here + (ahead - behind) / (2 * _NEARBY)) - theta[:inner]
        end[:inner] = self._mapped(end[:inner] - along, here, there)
        return end

    def rival(self, estimate: Estimate, own_shapes: int) -> Rival | None:
        """Return a point that may lead higher, if the search ended near a limit of the family.

        Near the geometric limit that is the limit itself, or with two shapes the other side of the second. Near a
        sharp limit, where a rough curvature can feign a maximum, it is a little further on.
        """
        layout, theta = self.layout, self.layout.theta_of(estimate.linked)
        may_be_sharp = self.is_rough() and not estimate.problem
        is_geometric = layout.active[-1] <= own_shapes and not self.units(theta)[0] < _NEARLY_GEOMETRIC
        if not (may_be_sharp or is_geometric):  # Most fits end here, and are spared the default's pass over the rows.
            return None
        last, away = theta.size - 1, (theta - layout.default())[self.inner :]
        se = np.sqrt(np.diag(estimate.cov))[layout.free]
        if may_be_sharp and np.abs(away).max() > FAR:
            entry, further = self.inner + int(np.argmax(np.abs(away))), theta.copy()
            further[entry] += np.copysign(min(se[entry], 1), away[entry - self.inner])
            return Rival(entry, self._moved(theta, np.clip(further, *layout.box)[self.inner :]), is_test=True)
        if not is_geometric:
            return None
        if len(layout.active) > 2:
            other = np.append(theta[:-1], theta[-1] - away[-1] - np.copysign(_OTHER_SIDE, away[-1]))
            return Rival(last, np.clip(other, *layout.box), is_start=False) if estimate.problem else None
        if estimate.problem or se[-1] < _LOOSE:
            return None
        return Rival(last, max((self._moved(theta, end[-1:]) for end in layout.box), key=lambda at: self.units(at)[0]))

    def _moved(self, theta: Floats, shapes: Floats) -> Floats:
        """Return the point of the ridge that has other shapes."""
        end = np.append(theta[: self.inner], shapes)
        return np.append(self._mapped(theta[: self.inner], self._times(theta), self._times(end)), shapes)

    def _mapped(self, rate: Floats, old: Floats, new: Floats) -> Floats:
        """Change the rate's part of theta so that the log times `old` become `new`, and the others in proportion."""
        one, rest = self.layout.constant_in_theta, self.layout.mean_fixed_part + self.log_time
        return (rate + (rest - old[0]) * one) * (new[1] - new[0]) / (old[1] - old[0]) + (new[0] - rest) * one
