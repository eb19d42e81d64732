"""The one optimiser: Newton's method in a trust region, inside a box."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from renewal.arrays import Bools, Floats, Ints

_MOST_ITERATIONS = 150
#: The trust region's first radius, and that at which no step is left to take.
_FIRST_RADIUS, _LEAST_RADIUS = 1.5, 1e-9
#: The region shrinks if a step gains less than the first share of its promise, and may grow beyond the second.
_POOR, _GOOD = 0.25, 0.7
#: A gain is faint if it may drown in the error of the objective or of its differences: below the first of these, kept
#: between the other two as shares of the objective.
_FAINT, _NOISE, _MOST_FAINT = 1e-3, 1e-9, 2e-7
#: A step that gains less than the first, yet is longer than the second, is on an asymptote and could go on for ever.
_IDLE_GAIN, _IDLE_LENGTH = 1e-6, 0.01
#: Where the gains are faint, the search ends after so many steps that failed, or went far for next to nothing.
_MOST_DOUBTS = 4
#: So short a step needs no check: it doubles the digits, and changes only the Hessian's sixth.
_SHORT = 1e-5
#: A log-likelihood that rises more steeply than this at the end of a range, for each unit on the link scale, is
#: on no asymptote yet.
_STILL_RISING = 1e-2
#: A parameter this near its bound is on it.
_ON_BOUND = 1e-9

#: Steps are lengthened if the last gained this much of its promise, and they are long and at a small angle to it.
_GENEROUS, _LONG, _SAME_WAY = 1.1, 0.3, 0.9
_LONGEST_STRIDE = 4
#: Near a limit with a sharp edge the differences fail, and so many steps of so small a gain could go on for minutes.
_CRAWL, _NEXT_TO_NOTHING = 6, 2e-4
#: On a ridge each point is costly, so with this little to gain from each term the last is not evaluated.
_ALL_BUT_THERE = 1e-11
#: A trial point that falls short by this many times the objective is too far from the ridge to climb back.
_HOPELESS = 100

#: The lower and the upper bounds.
Box: TypeAlias = tuple[Floats, Floats]


class Point(NamedTuple):
    """An objective's value, with its derivatives in all the parameters or in the first few."""

    value: float
    gradient: Floats
    hessian: Floats

    @property
    def is_finite(self) -> bool:
        """Whether a step can be taken from here."""
        return all(np.isfinite(part).all() for part in self)


#: What an objective gives where it has no value.
NOWHERE = Point(-np.inf, np.zeros(0), np.zeros((0, 0)))

#: ``objective(theta, full)``. Unless `full`, it gives only those leading derivatives that come for free.
Objective = Callable[[Floats, bool], Point]


class Ridge(Protocol):
    """What an objective knows of a curved ridge, along which its first `inner` parameters follow the others."""

    @property
    def inner(self) -> int:
        """How many follow."""

    def units(self, theta: Floats) -> Floats:
        """Return the change in each parameter that counts as 1 in the length of a step."""

    def ends_at(self, units: Floats) -> bool:
        """Say whether the ridge is not to be followed beyond a point that has these units."""

    def is_rough(self) -> bool:
        """Say whether the latest point's derivatives were slow to get, and may be too rough for Newton's method."""

    def follow(self, theta: Floats, step: Floats) -> Floats:
        """Return the end of a step that starts in the same direction, and bends as the ridge does."""


@dataclass(frozen=True)
class Optimum:
    """Where the search ended.

    Attributes
    ----------
    settled : bool
        Whether nothing more was to be gained.
    step : array
        The Newton step that remains. A long one at a settled point leads off to infinity.
    pinned : array of bool
        Which parameters press against the box.
    travel : array
        The way from the start.
    unit : float
        On a ridge, the change in the parameters that follow which counts as 1.
    """

    theta: Floats
    point: Point
    iterations: int
    settled: bool
    step: Floats
    pinned: Bools
    travel: Floats
    unit: float = 1.0

    @property
    def rising(self) -> Bools:
        """Which parameters the box stops while there is still much to gain."""
        return self.pinned & (np.abs(self.point.gradient) > _STILL_RISING) if self.pinned.any() else self.pinned

    def after(self, earlier: "Optimum") -> "Optimum":
        """Count an earlier leg of the search as part of this one."""
        return replace(self, iterations=earlier.iterations + self.iterations, travel=earlier.travel + self.travel)


class _Quadratic:
    """The local model on some of the parameters, with its curvatures made negative."""

    def __init__(self, point: Point, free: Bools, units: Floats) -> None:
        scale, hessian = units[free], point.hessian if free.all() else point.hessian[np.ix_(free, free)]
        curvature, axes = np.linalg.eigh(-hessian * scale * scale[:, None])
        self.axes = scale[:, None] * axes
        self.curvature = np.maximum(np.abs(curvature), 1e-16 * np.abs(curvature).max(initial=0) + 1e-200)
        self.slope = self.axes.T @ point.gradient[free]
        self.free, self.units = free, units

    def step(self, radius: float = np.inf) -> tuple[Floats, float]:
        """Return the best step no longer than about `radius`, and the gain that it promises."""
        damping = max(0.0, float(np.max(np.abs(self.slope) / radius - self.curvature, initial=0)))
        for _ in range(50):
            moves = self.slope / (self.curvature + damping)
            if radius == np.inf or (length := np.linalg.norm(moves)) <= 1.05 * radius:
                break
            damping += (length / radius - 1) * length**2 / np.sum(moves**2 / (self.curvature + damping))
        step = np.zeros(self.free.size)
        step[self.free] = self.axes @ moves
        return step, float(moves @ (self.slope - self.curvature * moves / 2))

    def lengthened(self, step: Floats, factor: float) -> Floats:
        """Stretch a step along the flattest axis, leaving what it does to come back to the ridge."""
        flattest, longer = np.argmin(self.curvature), step.copy()
        move = np.linalg.solve(self.axes, step[self.free])[flattest]
        longer[self.free] += self.axes[:, flattest] * move * (factor - 1)
        return longer


class _Climb:
    """A search under way: where it stands, and how far it trusts its local model."""

    def __init__(self, objective: Objective, start: Floats, box: Box, size: float, ridge: Ridge | None) -> None:
        self.objective, self.box, self.size, self.ridge = objective, box, size, ridge
        self.theta = np.clip(start, *box)
        self.point = objective(self.theta, True)
        self.radius, self.doubts = _FIRST_RADIUS, 0
        #: The last step that was tried, in units, and the factor that lengthens the next if it goes the same way.
        self.last: Floats = np.zeros(start.size)
        self.stride = 1

    @property
    def scale(self) -> float:
        """The size of the objective, against which gains are judged."""
        return self.size + abs(self.point.value)

    def _outward(self) -> Ints:
        """Return 1 for each parameter at its upper bound, −1 at its lower, and otherwise 0."""
        low, high = self.box
        return (self.theta >= high - _ON_BOUND).astype(int) - (self.theta <= low + _ON_BOUND)

    def local_model(self) -> _Quadratic:
        """Return the model on those parameters that do not press against the box."""
        units = np.ones(self.theta.size) if self.ridge is None else self.ridge.units(self.theta)
        if self.ridge is not None and self.ridge.ends_at(units):
            self.box = _closed(self.box, self.theta, self.ridge)
        outward, model = self._outward(), _Quadratic(self.point, np.ones(self.theta.size, bool), units)
        # On a ridge the gradient may point inward while the step does not.
        while outward.any() and (pressing := outward * model.step(self.radius)[0] > 0).any():
            model = _Quadratic(self.point, model.free & ~pressing, units)
        return model

    def finish(self, step: Floats, gain: float) -> None:
        """Take a last step on trust."""
        self.theta = np.clip(self.theta + step, *self.box)
        self.point = self.point._replace(value=self.point.value + gain)

    def advance(self, model: _Quadratic, faint: bool) -> None:
        """Try ever shorter steps until one gains, or there is no more hope of that."""
        ridge, inside, noise = self.ridge, self._outward() == 0, _NOISE * self.scale
        while self.radius >= _LEAST_RADIUS and self.doubts < _MOST_DOUBTS:
            step, promised = model.step(self.radius)
            if self.stride > 1 and _runs_on(step / model.units, self.last):
                step = model.lengthened(step, self.stride)
            length = float(np.linalg.norm(step / model.units))
            room = _room(self.box, self.theta, step, inside)
            step, promised = room * step, room * promised
            moved = np.clip(self.theta + step if ridge is None else ridge.follow(self.theta, step), *self.box)
            hoped = self.point.value + promised / 2
            moved, trial = _corrected(self.objective, moved, self.box, hoped, self.radius, ridge)
            gain = trial.value - self.point.value if trial.is_finite else -np.inf
            # On an asymptote each step gains more than it promised, and the next is as long.
            self.last = step / model.units
            self.stride = min(2 * self.stride, _LONGEST_STRIDE) if ridge and gain > _GENEROUS * promised else 1
            if not gain > _POOR * promised:
                self.radius, self.doubts = room * length / 3, self.doubts + faint
            elif gain > _GOOD * promised:
                self.radius = max(self.radius, 2 * length)
            if gain > 0 or (faint and promised < noise and gain > -noise / 10):
                reached = trial if trial.gradient.size == moved.size else self.objective(moved, True)
                if reached.is_finite:
                    self.doubts += faint and gain < _IDLE_GAIN and length > _IDLE_LENGTH
                    self.theta, self.point = moved, reached
                    break
                self.radius = room * length / 3
        self.doubts *= faint


def maximise(
    objective: Objective,
    start: Floats,
    box: Box,
    size: float,
    tolerance: float = 1e-14,
    most: int = _MOST_ITERATIONS,
    ridge: Ridge | None = None,
) -> Optimum:
    """Maximise a sum of about `size` terms, from a start at which it is finite, in `most` steps."""
    climb, settled, iteration = _Climb(objective, start, box, size, ridge), False, 0
    pinned = np.zeros(start.size, bool)
    newton: Floats = np.zeros(start.size)
    path: list[tuple[Floats, float]] = []
    while climb.point.is_finite:
        model = climb.local_model()
        pinned, (newton, attainable) = ~model.free, model.step()
        is_short = np.abs(newton / model.units).max(initial=0) < _SHORT
        if attainable <= max(tolerance, _ALL_BUT_THERE * (is_short and ridge is not None)) * climb.scale:
            if is_short:
                climb.finish(newton, attainable)
            settled = True
            break
        path.append((climb.theta, climb.point.value))
        if ridge is not None and ridge.is_rough() and _crawls([value for _, value in path]):
            settled, newton = True, climb.theta - path[-1 - _CRAWL][0]
            break
        faint = bool(model.step(1.0)[1] < np.clip(_FAINT, _NOISE * climb.scale, _MOST_FAINT * climb.scale))
        if (faint and climb.doubts >= _MOST_DOUBTS) or iteration == most or climb.radius < _LEAST_RADIUS:
            settled = faint
            break
        iteration += 1
        climb.advance(model, faint)
    unit = 1.0 if ridge is None else float(ridge.units(climb.theta)[0])
    return Optimum(climb.theta, climb.point, iteration, settled, newton, pinned, climb.theta - start, unit)


def _room(box: Box, theta: Floats, step: Floats, inside: Bools) -> float:
    """Return the share of a step that keeps within the box those parameters that are now `inside` it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.abs((np.where(step > 0, box[1], box[0]) - theta) / step)
        return np.fmin.reduce(shares[inside], initial=1)


def _crawls(values: list[float]) -> bool:
    """Say whether the last steps all gained next to nothing, with no sign of Newton's convergence."""
    gains = np.diff(values[-1 - _CRAWL :]) if len(values) > _CRAWL else np.full(_CRAWL, np.inf)
    return bool(gains.max() < _NEXT_TO_NOTHING and gains[_CRAWL // 2 :].sum() > gains[: _CRAWL // 2].sum() / 10)


def _runs_on(step: Floats, last: Floats) -> bool:
    """Say whether a step is long, and goes on the way of the last."""
    length = np.linalg.norm(step)
    return bool(length > _LONG and step @ last > _SAME_WAY * length * np.linalg.norm(last))


def _closed(box: Box, theta: Floats, ridge: Ridge) -> Box:
    """Bring in the box on the side of each leading parameter on which the ridge's unit grows."""
    low, high, unit = box[0].copy(), box[1].copy(), ridge.units(theta)[0]
    for index in range(ridge.inner, theta.size):
        grows = ridge.units(theta + _LONG * (np.arange(theta.size) == index))[0] >= unit
        (high if grows else low)[index] = theta[index]
    return low, high


def maximise_widening(
    objective: Objective,
    start: Floats,
    box: Box,
    widest: Box,
    size: float,
    tolerance: float,
    most: int = _MOST_ITERATIONS,
    ridge: Ridge | None = None,
) -> Optimum:
    """Maximise within `box`, and widen that towards `widest` for as long as the objective rises at its ends."""
    low, high = np.minimum(box[0], start), np.maximum(box[1], start)
    optimum = maximise(objective, start, (low, high), size, tolerance, most, ridge)
    while (rising := optimum.rising & (optimum.theta > widest[0]) & (optimum.theta < widest[1])).any():
        width = np.where(rising, high - low, 0)
        wider = np.maximum(low - width, widest[0]), np.minimum(high + width, widest[1])
        if np.array_equal(wider, (low, high)):
            break
        low, high = wider
        further = maximise(objective, optimum.theta, wider, size, tolerance, most, ridge).after(optimum)
        if not further.settled and not further.rising.any():  # The objective broke down out there.
            break
        optimum = further
    return optimum


def _corrected(
    objective: Objective, theta: Floats, box: Box, hoped: float, radius: float, ridge: Ridge | None
) -> tuple[Floats, Point]:
    """Evaluate a trial point; if it disappoints, climb back onto the ridge in the parameters that follow.

    Rate and shape trade off along a curved ridge, which a step soon leaves.
    """
    point = objective(theta, False)
    inner = point.gradient.size if ridge is None else ridge.inner
    for _ in range(4 if 0 < inner < theta.size else 0):
        if point.value >= hoped or not point.is_finite or hoped - point.value > _HOPELESS * (1 + abs(hoped)):
            break
        units = np.ones(theta.size) if ridge is None else ridge.units(theta)
        free = np.arange(point.gradient.size) < inner
        step, promised = _Quadratic(point, free, units[: free.size]).step(2 * radius)
        if point.value + 3 * promised < hoped:
            break
        moved = np.clip(theta + np.append(step, np.zeros(theta.size - step.size)), *box)
        trial = objective(moved, False)
        if not trial.value > point.value:
            break
        theta, point = moved, trial
    return theta, point
