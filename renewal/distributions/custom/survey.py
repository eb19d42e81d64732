"""From a survival function alone to a smooth table of its log cumulative hazard, y = log(−log S).

In log time y is nearly straight in both tails (exactly so for a Weibull). So the table can be
differentiated for the density, and continued as a line where S has rounded to 1 or to 0.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import NEGLIGIBLE, log_cumhazard_from
from renewal.errors import InputError
from renewal.numerics.callback import describe
from renewal.numerics.curves import Curves, tabulate_with_kinks
from renewal.numerics.logspace import exp, log, log1mexp, log_cdf_from_hazard

_EPS = float(np.finfo(float).eps)
_PROBES = np.sinh(np.linspace(-7.23, 7.23, 365))  # log times out to ±690
#: Further out in log time, a function is probed only if it has not settled, and its faults are forgiven.
_FAR = 42
_NEAR = np.abs(_PROBES) < _FAR
_ROUNDING = 1e-9  # A formula may stray this far outside [0, 1], or rise by this much.
# Levels of y at which a value that carries an absolute rounding error of 1e-16 has three digits left.
_LOWEST, _HIGHEST = -29.0, np.log(29.0)
#: At this level of y, S is about to underflow.
_UNDERFLOW = np.log(690.0)
#: Beyond this level either way, so is the cumulative hazard itself, or it is about to overflow.
_EXTREME = 650
#: The least slope at which y is continued towards time 0. With a smaller one, S does not start at 1.
_LEAST_SLOPE = 1e-4
#: The least excess, as a share of the dead time, that keeps three digits when added to it.
_LEAST_EXCESS = 2.0**-42


@dataclass(frozen=True)
class Survival:
    """A survival function with its parameters bound.

    Attributes
    ----------
    function : callable
        From times to log S, or to S unless `in_logs`, with the exceptions raised by position.
    label : str
        The family and its parameters, for messages.
    trusted : bool
        Ignore what it does in the far tails, where some of SciPy's laws break down.
    """

    function: Callable[[Floats], tuple[Floats, dict[int, Exception]]]
    in_logs: bool
    label: str
    lower: float = 0.0
    upper: float = np.inf
    trusted: bool = False

    def fail(self, problem: str, time: float) -> NoReturn:
        """Raise the error that names the family, the parameters and the time."""
        raise InputError(f"The survival function of {self.label} {problem} at time t = {time:.6g} (at scale 1).")

    def explain(self, time: float) -> NoReturn:
        """Raise the error for a time at which `log_hazard` is NaN."""
        (value,), raised = self.function(np.array([time]))
        if raised:
            self.fail(describe(raised[0]), time)
        survival = float(exp(value)) if self.in_logs else value
        self.fail("returns NaN" if np.isnan(value) else f"leaves [0, 1], with the value {survival:.6g},", time)

    def log_hazard(self, time: Floats, strict: bool = True) -> Floats:
        """Return y at each time. A bad value is an error if `strict`, and NaN if not."""
        value = np.full(time.size, -np.inf if self.in_logs else 0.0)
        live = time < self.upper
        value[live] = self.function(time[live])[0]
        valid = value <= _ROUNDING if self.in_logs else np.abs(value - 0.5) <= 0.5 + _ROUNDING
        if strict and not valid.all():
            self.explain(time[~valid][0])
        return np.where(valid, log(-(value if self.in_logs else log(value))), np.nan)


@dataclass(frozen=True)
class Survey:
    """The table of y against the log of the time after the dead time, and its slopes beyond each end."""

    dead_time: float
    table: Curves
    slopes: tuple[float, float]
    bounded: bool
    upper: float
    survival: Survival

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Return y and its slope."""
        x = np.asarray(x)
        inside = np.clip(x, self.table.left[0], self.table.right[-1])
        y, slope, _ = self.table.at(inside)[0].reshape(3, *x.shape)
        slope = np.where(x < inside, self.slopes[0], np.where(x > inside, self.slopes[1], slope))
        return y + slope * (x - inside), slope


def after_dead_time(function: Callable[[Floats, Floats], Floats], dead_time: float, x: Floats) -> Floats:
    """Evaluate ``function(time, excess)``, a logarithm, at the excess eˣ over the dead time.

    Adding a small excess to the dead time rounds it, so interpolate between the two nearest times. An excess
    that the sum would lose is reached along a power law. The dead time is negative for a law yet to be moved right.
    """
    if not dead_time:
        return function(np.exp(x), np.exp(x))
    least = abs(dead_time) * _LEAST_EXCESS
    wanted = np.maximum(np.exp(x), least)
    time = dead_time + wanted
    reached = time - dead_time
    rounded = (reached != wanted) & (wanted < abs(dead_time) / 4)
    neighbour = np.nextafter(time, np.where(reached < wanted, np.inf, -np.inf))[rounded]
    anchors = dead_time + least * np.array([1, 64])
    times = np.concatenate([anchors, time, neighbour])
    at_anchors, value, at_neighbour = np.split(function(times, times - dead_time), [2, 2 + x.size])

    missed = np.log1p((wanted - reached)[rounded] / reached[rounded])
    spacing = np.log1p((neighbour - time[rounded]) / reached[rounded])
    with np.errstate(invalid="ignore", over="ignore"):
        correction = (at_neighbour - value[rounded]) * (missed / spacing)
        value[rounded] += np.where(np.isfinite(correction), correction, 0)
        power = np.diff(at_anchors)[0] / np.diff(np.log(anchors - dead_time))[0]
        lost = x < np.log(least)
        value[lost] = value[lost] + power * (x[lost] - np.log(least)) if np.isfinite(power) else -np.inf
    return value


def _log_hazard(survival: Survival, dead_time: float, x: Floats, strict: bool = True) -> Floats:
    """Return y at log excess x."""
    y = survival.log_hazard(dead_time + np.exp(x), strict)
    if dead_time:
        early = (x < np.log(abs(dead_time)) - 3) & (y < 0)
        log_cdf = after_dead_time(lambda t, _: log_cdf_from_hazard(survival.log_hazard(t, False)), dead_time, x[early])
        y[early] = log_cumhazard_from(log_cdf, log1mexp(log_cdf))
    return y


def survey(survival: Survival) -> Survey:
    """Check a survival function, find its dead time, and tabulate it."""
    if not survival.in_logs:
        return _survey(survival)
    # A logarithm may be a difference, as for a truncated law, and so no more exact than S.
    for may_cancel in (False, True):
        with suppress(InputError):
            return _survey(survival, may_cancel)
    # It may also break down long after S has underflowed. `far_tail.py` follows it from there as far as it can.
    return _survey(survival, may_cancel=True, ends_early=True)


def _survey(survival: Survival, may_cancel: bool = False, ends_early: bool = False) -> Survey:
    dead_time = survival.lower
    x, y = _probe(survival, dead_time)
    if not dead_time and _starts_abruptly(x, y):
        dead_time = _last_certain_time(survival, *np.exp(x[np.argmax(y > -np.inf) + np.array([-1, 0])]))
        x, y = _probe(survival, dead_time)

    # A tail that jumps to its limit, with no tiny values on the way, was rounded or subtracted from 1.
    rounded_left = y[0] == -np.inf and not np.any((y > -np.inf) & (y < NEGLIGIBLE))
    rounded_left = rounded_left or may_cancel or not survival.in_logs or dead_time != 0
    rounded_right = y[-1] == np.inf and not np.any((y > np.log(40)) & (y < np.inf))
    may_underflow = y[-1] == np.inf or survival.trusted or ends_early
    lowest = _LOWEST if rounded_left else -_EXTREME
    highest = _HIGHEST if rounded_right else _UNDERFLOW if may_underflow else _EXTREME
    known = np.flatnonzero((y >= lowest) & (y <= highest))
    if known.size < 2:
        if y[0] == y[-1]:
            survival.fail(f"is constant at {_survival_at(y[0]):g}; it must fall from 1 to 0,", np.exp(x[-1]))
        survival.fail("jumps; gaps must have a density,", dead_time + np.exp(x[np.argmax(y > y[0])]))
    bounded = bool(rounded_right and x[np.argmax(y == np.inf)] - x[known[-1]] < 0.01)
    x, y = x[known], y[known]

    table = _tabulated(survival, dead_time, x, y, rounded_left, rounded_right)
    left, right = _end_slopes(table, x, y, rounded_left, rounded_right)
    if y[0] > -18 and not left > _LEAST_SLOPE:
        survival.fail(f"must start at 1, but is {_survival_at(y[0]):.6g}", dead_time + np.exp(x[0]))
    _refuse_atoms(survival, dead_time, table, y)
    slopes = max(left, _LEAST_SLOPE), max(right, 0)
    return Survey(dead_time, table, slopes, bounded or survival.upper < np.inf, survival.upper, survival)


def _survival_at(y: Floats) -> Floats:
    return np.exp(-exp(y))


def _tabulated(
    survival: Survival, dead_time: float, x: Floats, y: Floats, rounded_left: bool, rounded_right: bool
) -> Curves:
    """Tabulate y over the range of its probes, allowing for the noise of a tail that was rounded."""

    def sample(nodes: Floats) -> tuple[Floats, Floats]:
        value = _log_hazard(survival, dead_time, nodes)
        hazard = exp(value)
        noise = 1 + np.abs(value) + rounded_left / hazard
        return value, 4 * _EPS * (noise + (exp(hazard) / (1 + hazard) if rounded_right else 0))

    # Narrow panels where the noise changes fast, so that the noisy end does not spoil the other.
    level = np.floor(np.clip(y, -40, 8) / 4) + np.floor(y / 100)
    level += np.floor(np.minimum(exp(y), 40) / 4) * rounded_right
    edges = np.concatenate([x[[0, -1]], x[1:-1][np.diff(level)[:-1] != 0]])
    return tabulate_with_kinks(sample, edges, 1e-14, noise_limit=1e-6)


def _end_slopes(table: Curves, x: Floats, y: Floats, rounded_left: bool, rounded_right: bool) -> tuple[float, float]:
    """Return the slope of y at each end. At a noisy one, only a secant through the probes can be trusted."""
    left, right = table.at(x[[0, -1]])[0][1]
    if rounded_left:
        i = int(np.clip(np.searchsorted(y, y[0] + 3), 1, y.size - 1))
        left = (y[i] - y[0]) / (x[i] - x[0]) if y[0] < -20 else left
    if rounded_right:
        i = int(np.clip(np.searchsorted(y, y[-1] - 0.1) - 1, 0, y.size - 2))
        right = (y[-1] - y[i]) / (x[-1] - x[i])
    return left, right


def _probe(survival: Survival, dead_time: float) -> tuple[Floats, Floats]:
    """Sample y from tail to tail, finely enough to see where it moves, and check that it behaves."""

    def at(points: Floats) -> Floats:
        return _log_hazard(survival, dead_time, points, strict=False)

    x = _PROBES[_NEAR]
    y = at(x)
    wanted = _NEAR.copy()
    for side, unsettled in ((_PROBES < 0, np.all(y > NEGLIGIBLE)), (_PROBES > 0, np.all(y < _UNDERFLOW))):
        wanted |= side & unsettled
    if np.any(wanted & ~_NEAR):
        x = _PROBES[wanted]
        y = at(x)
    x, y = _sound_part(survival, dead_time, x, y)
    lowest = -42 if survival.in_logs and not dead_time else _LOWEST
    for _ in range(12):
        with np.errstate(invalid="ignore"):
            steep = np.diff(y) > np.where(y[1:] > 1, 0.3, 2.5)
        steep &= (y[1:] > lowest + 2.5) & (y[:-1] < np.where(y[1:] == np.inf, np.log(45), np.log(20)))
        steep &= np.diff(x) > 64 * _EPS * np.maximum(1, np.abs(x[1:]))
        if not steep.any():
            break
        extra = np.linspace(x[:-1][steep], x[1:][steep], 18)[1:-1].ravel()
        order = np.argsort(np.concatenate([x, extra]))
        x, y = np.concatenate([x, extra])[order], np.concatenate([y, at(extra)])[order]
        x, y = _sound_part(survival, dead_time, x, y)
    return x, y


def _sound_part(survival: Survival, dead_time: float, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Drop the far tails where the formula overflows; refuse a fault anywhere else."""
    time, level = dead_time + np.exp(x), _survival_at(y)
    with np.errstate(invalid="ignore"):
        faulty = np.isnan(y) | np.append(False, np.diff(level) > (1e-7 if survival.trusted else _ROUNDING))
    if not faulty.any():
        return x, y
    if faulty.all():
        survival.explain(time[np.argmin(np.abs(x))])
    centre = np.argmin(np.where(faulty, np.inf, np.abs(x)))
    before, after = np.flatnonzero(faulty[:centre]), centre + np.flatnonzero(faulty[centre:])
    first, last = (before[-1] + 1 if before.size else 0), (after[0] - 1 if after.size else x.size - 1)
    slack = 1e-6 if survival.trusted else 1e-12
    for fault, settled in ((first - 1, level[first] > 1 - slack), (last + 1, level[last] < slack)):
        if not 0 <= fault < x.size or abs(x[fault]) > _FAR:
            continue
        overflowed = not np.isfinite(survival.function(time[[fault]])[0][0])
        if settled and (survival.trusted or overflowed):
            continue
        if np.isnan(y[fault]):
            survival.explain(time[fault])
        survival.fail(f"rises, from {level[fault - 1]:.6g} to {level[fault]:.6g},", time[fault])
    return x[first : last + 1], y[first : last + 1]


def _starts_abruptly(x: Floats, y: Floats) -> bool:
    """Tell a dead time from a smooth tail that has rounded to 1."""
    if y[0] > -np.inf or y[-1] <= _LOWEST + 2.5:
        return False
    return bool(x[np.argmax(y > _LOWEST + 2.5)] - x[np.argmax(y > -np.inf) - 1] < 2e-3)


def _last_certain_time(survival: Survival, low: float, high: float) -> float:
    """Find the last floating-point time at which S is 1."""
    while np.nextafter(low, high) < high:
        times = np.linspace(low, high, 65)
        step = max(int(np.argmax(survival.log_hazard(times) > -np.inf)), 1)
        low, high = times[step - 1], times[step]
    return float(low)


def _refuse_atoms(survival: Survival, dead_time: float, table: Curves, probed: Floats) -> None:
    """Refuse mass that no density can carry."""
    narrow = table.right - table.left < 1e-11
    for panel in np.flatnonzero((table.error >= 1) & ~narrow)[:1]:
        survival.fail("is too noisy to yield a density", dead_time + np.exp(table.left[panel]))
    # The table has an edge at any jump. A jump is as large from close by as from afar; a steep slope is not.
    times = dead_time + np.exp(table.left[1:] + np.array([[-1e-7], [-1e-11], [1e-11], [1e-7]]))
    far_before, before, after, far_after = _survival_at(survival.log_hazard(times.ravel(), False)).reshape(times.shape)
    for i in np.flatnonzero(np.abs(before - after) > 1e-9 + 0.9 * np.abs(far_before - far_after))[:1]:
        verb = "jumps" if before[i] > after[i] else "rises"
        survival.fail(f"{verb}, from {before[i]:.6g} to {after[i]:.6g},", times[1, i])
    if table.right[-1] < 40 and probed[-1] < np.log(11):
        time = dead_time + np.exp(table.right[-1])
        survival.fail(f"jumps, from {_survival_at(probed[-1]):.6g} to 0,", time)
