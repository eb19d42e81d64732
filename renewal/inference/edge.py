"""A maximum at, or near, an end of the gaps' support: a dead time, or a longest gap.

The likelihood may rise until the end meets an extreme gap, and is zero beyond, where neither Newton's steps nor
differences may go. So add a barrier, weight × log(margin), that holds the end off, and take it away by degrees.

If the density goes as the power k − 1 of the distance from the end, the margin at the barred maximum is
(weight + k − 1) / λ, where λ is the slope of the rest of the log-likelihood. That tells the cases apart:

- k = 1: the margin falls to zero, and the true one is exponential with mean 1 / λ;
- 1 < k < 2: it stops short, but is about as uncertain;
- k ≥ 2: the maximum is an ordinary one;
- k < 1: there is none. A weight of 1 gives the extreme gap its probability in place of its density, and that serves.

See Smith, "Maximum likelihood estimation in a class of nonregular cases".
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.inference.diagnosis import diagnose
from renewal.inference.differences import derivatives
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout
from renewal.inference.optimiser import NOWHERE, Objective, Optimum, Point, maximise_widening

#: A larger margin is as good as none, and an infinite one is given as this.
WIDEST_MARGIN = 20.0
#: The first barrier weighs this share of the data, so that the search feels it from afar.
_FIRST_SHARE = 0.02
#: Each barrier is at most this many times weaker than the one before.
_EASING = 20
#: Differences within a narrower margin would drown in rounding error, so the rest of the way is extrapolated.
_NARROWEST = 3e-7
_LEAST_WEIGHT = 1e-7
#: The margin that is left in the end, so that rounding error cannot put the gap outside.
_TOUCHING = 1e-11
#: The step of a difference, and the largest share of a margin that it may use up.
_STEP, _SHARE_OF_MARGIN = 1e-4, 0.01
#: Margins are nearly linear, but a longest gap that was found numerically is noisy.
_MARGIN_STEP = 2e-3
#: A margin that shrinks by this factor under one barrier is on its way to zero.
_DIVE = 1e-4
#: A law that was found numerically is free of noise this far from its end.
_CLEAR = 2e-5
#: Each barrier starts near its maximum, so a longer climb is getting nowhere.
_MOST_STEPS = 50
#: In standard errors under a barrier of weight 1, by which the way in from a single edge is 1.
_LONGEST_WAY_IN = 2.0
#: An impossible start is moved until its margins are this wide, in so many steps at most.
_CLEARANCE, _MOST_MOVES = 0.01, 12

_AT_THE_EDGE = (
    "The maximum is at the edge of the support: the fitted dead time or longest gap meets an observed gap. "
    "Standard errors and intervals allow for the true edge lying further out."
)
_UNBOUNDED = (
    "The likelihood has no maximum: the density is infinite at the edge of the support, and it grows without bound "
    "as that edge nears an observed gap. The estimates give that gap its probability in place of its density."
)


class Margins(NamedTuple):
    """How far, in log time, each extreme gap lies inside the support; and whether the density is infinite there."""

    widths: Floats
    is_singular: bool = False


class _SingularError(Exception):
    """The barrier is too weak to hold against a density that is infinite at the edge."""


class _Stage(NamedTuple):
    """The maximum under a barrier of some weight on the margins `near`, and all the margins there."""

    optimum: Optimum
    near: Ints
    weight: float
    widths: Floats

    @property
    def is_hopeless(self) -> bool:
        """Whether the climb ran off, or used all its steps, with no edge in the way."""
        ran_on = self.optimum.rising.any() or (not self.optimum.settled and self.optimum.iterations >= _MOST_STEPS)
        return bool(ran_on and self.widths.min() > _NARROWEST)


@dataclass(frozen=True)
class EdgeSearch:
    """A search of `objective`, a sum of about `size` terms, for a likelihood that has `margins`."""

    objective: Objective
    margins: Callable[[Floats], Margins]
    layout: Layout
    size: float
    tolerance: float

    def _widths(self, theta: Floats) -> Floats:
        return self.margins(theta).widths

    def _slopes(self, theta: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Return two derivatives of some margins: (theta, margins) and (theta, theta, margins)."""
        centre = self._widths(theta)[which]
        return derivatives(lambda at: self._widths(at)[which], theta, centre, range(theta.size), _MARGIN_STEP)

    def inside(self, theta: Floats) -> Floats:
        """Return a point nearby at which every gap is well inside the support, if a few moves find one."""
        for _ in range(_MOST_MOVES):
            widths = self._widths(theta)
            if not np.any(widths < _NARROWEST):
                break
            worst = np.argsort(widths)[: min(theta.size, int(np.sum(widths < _NARROWEST)))]
            slopes = self._slopes(theta, worst)[0]
            if not np.isfinite(slopes).all():
                break
            move = np.linalg.lstsq(slopes.T, _CLEARANCE - widths[worst], rcond=0.01)[0]
            theta = np.clip(theta + move, *self.layout.widest_box)
        return theta

    def _barred(self, near: Ints, weight: float, least: float, theta: Floats, full: bool) -> Point:
        """Add the barrier on the margins `near`. Its term −margin keeps a small dead time from being pushed to 0."""
        margins = self.margins(theta)
        widths = margins.widths[near]
        value = self.objective(theta, False).value if np.all(margins.widths > 0) else -np.inf
        if not np.isfinite(value):
            return NOWHERE
        barred = value + weight * float(np.sum(np.log(widths) - widths))
        if not full:
            return NOWHERE._replace(value=barred)
        if (margins.is_singular and weight < 1) or margins.widths.min() < least:
            raise _SingularError
        slopes, bends = self._slopes(theta, near)
        if not np.isfinite(slopes).all():
            return NOWHERE
        # Difference along the axes of an ellipsoid that fits inside the margins: long beside an edge, short across it.
        pressure = slopes / widths
        factor = np.asarray(np.linalg.qr(np.vstack([np.eye(theta.size) / _STEP, pressure.T / _SHARE_OF_MARGIN]), "r")).T
        axes = np.linalg.inv(factor).T

        def along_axes(moves: Floats) -> Floats:
            return np.array(self.objective(theta + axes @ moves, False).value)

        first, second = derivatives(along_axes, np.zeros(theta.size), np.array(value), range(theta.size), 1.0)
        force = weight * (1 / widths - 1)
        with np.errstate(invalid="ignore"):
            hessian = factor @ second @ factor.T + bends @ force - weight * pressure @ pressure.T
            return Point(barred, factor @ first + slopes @ force, hessian)

    def _climb(self, near: Ints, weight: float, theta: Floats) -> Optimum:
        # Only the last climb need be exact.
        tolerance = self.tolerance if weight < 0.1 else 1e-4 / self.size
        least = _DIVE * self._widths(theta).min() if weight < 1 else _TOUCHING
        boxes = self.layout.box, self.layout.widest_box
        return maximise_widening(
            partial(self._barred, near, weight, least), theta, *boxes, self.size, tolerance, _MOST_STEPS
        )

    def _responses(self, optimum: Optimum, near: Ints) -> Floats:
        """Return how the maximum moves for a unit of weight on each of the margins `near`: (theta, margins)."""
        theta, free = optimum.theta, ~optimum.pinned
        forces = self._slopes(theta, near)[0] * (1 / self._widths(theta)[near] - 1)
        responses = np.zeros(forces.shape)
        if optimum.point.is_finite:
            responses[free] = np.linalg.lstsq(-optimum.point.hessian[np.ix_(free, free)], forces[free], rcond=1e-15)[0]
        return responses

    def _eased(self, optimum: Optimum, near: Ints, change: float) -> Floats:
        """Predict the maximum for a weaker barrier. A Newton step from the old one would overshoot the edge."""
        theta, move = optimum.theta, change * self._responses(optimum, near).sum(axis=1)
        least = self._widths(theta) / (3 * _EASING)
        for share in (1, 0.8, 0.5, 0.2) * bool(np.abs(move).max() < 1):
            trial = np.clip(theta + share * move, *self.layout.widest_box)
            if np.all(self._widths(trial) > least) and self.objective(trial, False).is_finite:
                return trial
        return theta

    def _nearest(self, theta: Floats, count: float) -> Ints:
        """Choose the narrowest margins: about `count`, but enough to include all that may come to touch."""
        return np.argsort(self._widths(theta))[: max(int(count), 3 * theta.size)]

    def _stage(self, near: Ints, weight: float, theta: Floats, before: _Stage | None = None) -> _Stage:
        optimum = self._climb(near, weight, theta)
        return _Stage(optimum.after(before.optimum) if before else optimum, near, weight, self._widths(optimum.theta))

    def _to_unit_weight(self, theta: Floats) -> tuple[_Stage, bool]:
        """Climb with ever fewer and weaker barriers, down to a weight of 1 on the narrowest margins.

        Tied gaps may press harder than that. Returns the last stage that held, and whether all did.
        """
        total, stage = _FIRST_SHARE * self.size, None
        while True:
            near = self._nearest(theta, total)
            weight = total / near.size if total > 2 * near.size else 1.0
            try:
                stage = self._stage(near, weight, theta, stage)
            except _SingularError:
                return stage or self._stage(near, self.size, theta), False
            if (weight == 1 and near.size <= 3 * theta.size) or stage.is_hopeless:
                return stage, True
            total /= _EASING
            theta = self._eased(stage.optimum, near, max(total / near.size, 1) - weight)

    def _without_weight(self, held_off: _Stage) -> list[_Stage]:
        """Weaken the barrier until no margin follows it down, and then remove it; or until one all but touches."""
        stages = [held_off]
        while True:
            last = stages[-1]
            theta = self._eased(last.optimum, last.near, last.weight / _EASING - last.weight)
            stage = self._stage(self._nearest(theta, 0), last.weight / _EASING, theta, last)
            is_closing = np.any(stage.widths < last.widths / 2)
            if last.widths.min() < _CLEAR * _EASING and len(stages) > 1 and not (stage.optimum.settled and is_closing):
                return stages  # That is the law's noise.
            stages.append(stage)
            if stage.is_hopeless:
                return stages
            if not is_closing:
                return [*stages, self._stage(stage.near, 0.0, stage.optimum.theta, stage)]
            if stage.widths.min() < _NARROWEST * _EASING**0.5 or stage.weight < _LEAST_WEIGHT:
                return stages

    def estimate(self, start: Floats) -> Estimate:
        """Find the maximum from a start at which every gap is possible."""
        held_off, held = self._to_unit_weight(start)
        if held_off.is_hopeless:
            return self._diagnosed(held_off.optimum, held_off.optimum.theta)
        with suppress(_SingularError):
            if held:
                return self._from_stages(self._without_weight(held_off))
        estimate = self._diagnosed(held_off.optimum, held_off.optimum.theta)
        return replace(estimate, problem=estimate.problem or _UNBOUNDED)

    def _from_stages(self, stages: list[_Stage]) -> Estimate:
        held_off, last, optimum = stages[0], stages[-1], stages[-1].optimum
        if last.weight and optimum.settled and not last.is_hopeless:
            touching = np.flatnonzero(last.widths < stages[-2].widths / 2)
            clear = [held_off, *(stage for stage in stages if stage.widths.min() > _CLEAR)][-1]
            edges = self._ways_in(held_off.optimum, touching, clear.widths[touching] / clear.weight)
            estimate = self._diagnosed(optimum, self._touching(optimum, last.near, last.weight))
            root = self._along(estimate.root, optimum, touching)
            return replace(estimate, root=root, edges=self.layout.transform @ edges, remark=_AT_THE_EDGE)
        estimate = self._diagnosed(optimum, optimum.theta)
        close = held_off.near[(last.widths < held_off.widths / 2)[held_off.near]]
        if not close.size or not optimum.settled:
            return estimate
        return replace(estimate, edges=self.layout.transform @ self._responses(held_off.optimum, close))

    def _ways_in(self, held_off: Optimum, touching: Ints, means: Floats) -> Floats:
        """Return the moves that widen each margin by its mean, 1 / λ, and keep the others: (theta, margins)."""
        # How the other parameters follow is clearest where the differences had most room.
        slopes, moves = self._slopes(held_off.theta, touching)[0].T, self._responses(held_off, touching)
        moves = moves @ np.linalg.pinv(slopes @ moves, rcond=1e-9) * means
        # With a continuous covariate λ may be near 0, but other gaps then soon bar the way, as the barrier shows.
        lengths = np.sqrt(np.abs(np.sum(moves * (held_off.point.hessian @ moves), axis=0)))
        return moves / np.maximum(lengths / _LONGEST_WAY_IN, 1)

    def _along(self, root: Floats, optimum: Optimum, touching: Ints) -> Floats:
        """Take from a root of the covariance what the last barrier left of the freedom to cross the edges."""
        in_theta = np.linalg.lstsq(self.layout.transform, root)[0]
        across = self._slopes(optimum.theta, touching)[0].T @ in_theta
        return root - root @ np.linalg.pinv(across, rcond=1e-6) @ across

    def _touching(self, optimum: Optimum, near: Ints, weight: float) -> Floats:
        """Go the rest of the way to a weight of zero, stopping just inside."""
        theta, move = optimum.theta, -weight * self._responses(optimum, near).sum(axis=1)
        value, narrowest = self.objective(theta, False).value, self._widths(theta).min()
        for left in (_TOUCHING / narrowest, 1e-3, 0.03, 0.5):
            trial = theta + (1 - left) * move
            if self._widths(trial).min() > _TOUCHING / 10 and value <= self.objective(trial, False).value < np.inf:
                return trial
        return theta

    def _diagnosed(self, optimum: Optimum, theta: Floats) -> Estimate:
        """Take the curvature from a barred maximum, and the log-likelihood at `theta` without the barrier."""
        point = optimum.point._replace(value=self.objective(theta, False).value)
        return diagnose(self.layout, replace(optimum, theta=theta, point=point), self.size)
