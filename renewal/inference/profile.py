"""Profile-likelihood intervals: how far one parameter can move before the likelihood-ratio test rejects it.

The root of the deviance is nearly linear in the distance from the estimate, so secants find each end in a few
refits. A bracket keeps them safe where it is not.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats
from renewal.errors import ConvergenceWarning, warn
from renewal.inference.diagnosis import FAR, NO_MAXIMUM
from renewal.inference.estimate import Estimate, exponential_quantile
from renewal.inference.likelihood import Model

_MOST_REFITS = 40
#: On the root of the deviance. Refits are about this exact, and it leaves an end right to six digits.
_TOLERANCE = 1e-6
#: Until the end is bracketed, each trial goes at most this many times as far as the one before.
_GROWTH = 3
#: A profile that has not fallen enough at this many standard errors never will.
_ENDLESS = 1e4
#: On a logarithmic scale a larger standard error, or none, is of a flat likelihood and says nothing of the distance.
_LARGEST_SE = 1e3
#: A root of the deviance below this, one step beyond an estimate that ran off, shows an asymptote.
_LEVEL = 0.05
#: If refits fail even this many standard errors from the estimate, it lies on the edge of what is possible.
_AT_THE_EDGE = 1e-9
#: The other parameters follow the covariance for this many standard errors, as a start for the refit.
_LINEAR_REACH = 3
#: Nor does a straight line hold for more than this on a logarithmic scale.
_LINEAR_MOVE = 1.0
#: An interval this lopsided is that of an edge itself, which cannot move past the gap that it touches.
_NO_WAY_BACK = 0.01
#: A bracket this narrow, relatively, holds a jump in the profile, which is then the end.
_NARROW = 1e-4
#: A root of the deviance that changes by less than this as the distance more than doubles is on an asymptote.
_STILL = 1e-3


class _Trial(NamedTuple):
    distance: float
    root_deviance: float


_ESTIMATE, _UNBRACKETED = _Trial(0.0, 0.0), _Trial(np.inf, np.inf)


@dataclass(frozen=True)
class _Side:
    """The profile of the linked value `index`, on one side of the estimate: `sign` is −1 or 1.

    `shown` is the estimate in the values that users see, of which the profile is.
    """

    model: Model
    estimate: Estimate
    shown: Estimate
    index: int
    sign: float
    #: The linked values at each distance at which a refit has found a maximum.
    found: dict[float, Floats] = field(default_factory=dict)

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.shown.whole_root[self.index]))

    def value_at(self, distance: float) -> float:
        return self.shown.linked[self.index] + self.sign * distance

    @property
    def room(self) -> float:
        """The distance to the end of the parameter's search range."""
        parameter = self.model.layout.parameters[self.index]
        return abs(parameter.widest_range[int(self.sign > 0)] - self.value_at(0))

    def start(self, distance: float) -> Floats:
        """Guess the linked values at a distance: from the nearest refits, or at first from the covariance."""
        origin = self.estimate.linked
        if self.found and self.shown.edges is None:
            known = {0.0: origin, **self.found}
            near, other = sorted(known, key=lambda at: abs(at - distance))[:2]
            origin, move = known[near], (known[other] - known[near]) * (distance - near) / (other - near)
        else:
            with np.errstate(all="ignore"):
                slopes = np.nan_to_num(self.estimate.whole_root @ self.shown.whole_root[self.index] / self.se**2)
            move = slopes * self.sign * min(distance, np.nan_to_num(_LINEAR_REACH * self.se))
        has_bound = [not parameter.is_real for parameter in self.model.layout.parameters]
        return origin + move / max(1, np.abs(move[has_bound]).max(initial=0) / _LINEAR_MOVE)

    def trial(self, distance: float) -> _Trial:
        """Refit with the parameter held at a distance. A refit that fails counts as infinitely worse."""
        best = self.model.holding(self.index, self.value_at(distance), self.start(distance), self.se)
        if best is None:
            return _Trial(distance, np.inf)
        if not best.problem:
            self.found[distance] = best.linked
        return _Trial(distance, np.sqrt(max(2 * (self.estimate.loglik - best.loglik), 0)))

    def is_on_asymptote(self) -> bool:
        """Say whether the estimate ran off on this side. Further out, a user's function may give only noise."""
        parameter = self.model.layout.parameters[self.index]
        if parameter.is_real or not (np.isnan(self.se) and self.estimate.problem.startswith(NO_MAXIMUM)):
            return False
        came = self.sign * (self.value_at(0) - parameter.link(parameter.start))
        return bool(came > FAR and parameter.unit > 0 and self.trial(min(1.0, self.room)).root_deviance < _LEVEL)

    def distance_to(self, z: float) -> float:
        """Return where the root of the deviance reaches `z`: inf if it never does, NaN if that is unknown."""
        se, room, is_real = self.se, self.room, self.model.layout.parameters[self.index].is_real
        if self.is_on_asymptote():
            return np.inf
        furthest = _ENDLESS * (se if is_real and se < np.inf else np.fmin(se, _LARGEST_SE))
        if self.shown.edges is not None:
            reach = self.shown.reach(z, self.model.layout.parameters)[self.index]
            if reach[int(self.sign > 0)] < _NO_WAY_BACK * min(reach.max(), z * se):
                return 0.0
            # An edge's part of the deviance is twice an exponential, and not the square of a normal.
            share = 2 * np.sum(self.shown.edges[self.index] ** 2) / se**2
            z = np.sqrt((1 - share) * z**2 + share * 2 * exponential_quantile(z))
        inside, outside, previous, has_levelled = _ESTIMATE, _UNBRACKETED, _ESTIMATE, False
        distance = z * se if 0 < se < np.inf else 1.0
        for _ in range(_MOST_REFITS):
            distance = min(distance, room)
            at_the_edge = distance < _AT_THE_EDGE * (se if se > 0 else 1)
            endless = outside.distance == np.inf and distance > furthest
            if endless or (at_the_edge and np.isnan(se)):
                return np.inf
            if at_the_edge:
                return np.nan if self.shown.edges is None else 0.0
            here = self.trial(distance)
            if abs(here.root_deviance - z) < _TOLERANCE:
                return distance
            if here.root_deviance == np.inf and has_levelled:  # Far along an asymptote, refits break down.
                return np.inf
            if here.root_deviance >= z:
                outside = here
            elif distance == room:
                return np.inf
            else:
                is_far = outside is _UNBRACKETED and distance > 2 * inside.distance > 0
                inside, has_levelled = here, is_far and abs(here.root_deviance - inside.root_deviance) < _STILL
            distance, previous = _next_distance(z, previous, here, inside, outside), here
        at_jump = outside.root_deviance < np.inf and outside.distance - inside.distance < _NARROW * outside.distance
        return outside.distance if at_jump else np.nan


def _next_distance(z: float, previous: _Trial, here: _Trial, inside: _Trial, outside: _Trial) -> float:
    """Take the secant of the last two trials if it stays in the bracket; otherwise widen that, or halve it."""
    with np.errstate(all="ignore"):
        slope = np.divide(here.distance - previous.distance, here.root_deviance - previous.root_deviance)
        secant = here.distance + (z - here.root_deviance) * slope
    if inside.distance < secant < min(outside.distance, _GROWTH * here.distance):
        return secant
    return _GROWTH * inside.distance if outside.distance == np.inf else (inside.distance + outside.distance) / 2


def profile_interval(model: Model, estimate: Estimate, index: int, z: float) -> list[float]:
    """Return the ends of the interval for one linked value, given the normal quantile `z` of its level."""
    sides = [_Side(model, estimate, estimate.mapped(model.reported), index, sign) for sign in (-1, 1)]
    ends = [side.value_at(side.distance_to(z)) for side in sides]
    if np.isnan(ends).any():
        name = model.layout.names[index]
        warn(f"The profile likelihood of {name} could not be followed to its end.", ConvergenceWarning)
    return ends
