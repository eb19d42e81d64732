"""A prior over a fit's parameters: flat on the link scales within some limits, times whatever the user adds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats
from renewal.errors import InputError
from renewal.inference.estimate import Estimate
from renewal.inference.likelihood import Model
from renewal.numerics.callback import describe
from renewal.numerics.logspace import log
from renewal.numerics.parameter import Parameter

#: For some parameters a pair of limits or a distribution; or from ``params`` to a log density on the link scales.
PriorLike: TypeAlias = Mapping[str, Any] | Callable[[pd.Series], float] | None

#: The limits lie a factor of 100 from the estimate, or so many standard errors if that is further.
_REACH, _ERRORS = np.log(100), 40.0
#: A larger standard error on a logarithmic scale says nothing of the likelihood's width.
_LOOSE = 2.0
_LEVELS = np.array([1e-9, 0.16, 0.5, 0.84, 1 - 1e-9])
_NUDGE = 1e-6
#: The prior of a phase is wrapped from so many periods on each side of its median.
_TURNS = 50
#: A function is tried at these shares of each period, and added up over so many periods.
_PROBES, _MOST_COPIES = (np.arange(16) + 0.5) / 16, 6


class _Belief(NamedTuple):
    """What the user says of one entry: its log density on the link scale, and there its quantiles at `_LEVELS`."""

    log_density: Callable[[Floats], Floats]
    quantiles: Floats


def _belief(parameter: Parameter, given: Any) -> _Belief:
    def on_link_scale(values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.sort(parameter.link(np.clip(values, parameter.lower, parameter.upper)))

    name = parameter.name
    if hasattr(given, "logpdf") and (inverse := getattr(given, "ppf", None) or getattr(given, "icdf", None)):

        def log_density(linked: Floats) -> Floats:
            slope = np.abs(parameter.unlink(linked + _NUDGE) - parameter.unlink(linked - _NUDGE))
            return given.logpdf(parameter.unlink(linked)) + log(slope)

        try:
            quantiles = on_link_scale(inverse(_LEVELS))
        except TypeError:
            raise InputError(f"The prior of {name} needs its parameters, as in scipy.stats.lognorm(0.5).") from None
    else:
        is_listed = isinstance(given, tuple | list | np.ndarray)
        pair = validation.numbers(given, f"The prior of {name}") if is_listed else np.empty(0)
        if pair.shape != (2,) or not pair[0] < pair[1]:
            raise InputError(
                f"The prior of {name} must be a pair of rising limits, or a distribution such as "
                f"scipy.stats.lognorm(0.5), not {given!r}."
            )
        low, high = on_link_scale(pair)
        # An open range has no quantiles within it.
        inner = low + (high - low) * _LEVELS[1:-1] if np.isfinite([low, high]).all() else np.full(3, np.nan)
        quantiles = np.concatenate([[low], inner, [high]])

        def log_density(linked: Floats) -> Floats:
            return np.where((linked >= low) & (linked <= high), 0.0, -np.inf)

    if not quantiles[0] < quantiles[-1]:
        raise InputError(f"The prior of {name} lies outside its range, {parameter.lower:g} to {parameter.upper:g}.")
    return _Belief(log_density, quantiles)


def _wrapped(belief: _Belief, period: float, near: float) -> _Belief:
    """Add up a phase's density over its copies, and move its quantiles to the copy that is `near` a linked value."""
    if not np.isfinite(middle := belief.quantiles[2]):  # An open range wraps to a flat prior.
        return _Belief(np.zeros_like, np.array([-np.inf, *belief.quantiles[1:-1], np.inf]))
    low, high = np.clip(belief.quantiles[[0, -1]], middle - _TURNS * period, middle + _TURNS * period)

    def log_density(linked: Floats) -> Floats:
        copies = (linked - low) % period + np.arange(low, high, period)[:, None]
        return np.logaddexp.reduce(np.where(copies < high, belief.log_density(copies), -np.inf))

    return _Belief(log_density, belief.quantiles + period * np.rint((near - middle) / period))


def _period(parameter: Parameter) -> float:
    """Return a phase's period on its link scale, and 0 for any other parameter."""
    return abs(float(parameter.link(parameter.period))) if parameter.period else 0.0


def log_belief(parameter: Parameter, given: PriorLike, values: Floats) -> Floats:
    """Return the log density, on the link scale, that a user's prior gives some values of one parameter by its name."""
    if not (isinstance(given, Mapping) and parameter.name in given):
        return np.zeros(values.size)
    return _belief(parameter, given[parameter.name]).log_density(parameter.link(values))


@dataclass(frozen=True, eq=False)
class Prior:
    """A prior over the free linked values, with a normal guess at the posterior.

    Attributes
    ----------
    limits, inner : (2, free)
        Its ends, and those that are half as far from the estimate.
    is_arbitrary : (2, free)
        Which ends are ours, rather than the user's.
    """

    model: Model
    estimate: Estimate
    beliefs: Mapping[int, _Belief]
    function: Callable[[pd.Series], float] | None
    centre: Floats
    cov: Floats
    limits: Floats
    inner: Floats
    is_arbitrary: Bools

    @classmethod
    def of(cls, model: Model, estimate: Estimate, given: PriorLike) -> "Prior":
        """Resolve a user's argument."""
        layout, free = model.layout, np.flatnonzero(model.layout.free)
        if not (given is None or callable(given) or isinstance(given, Mapping)):
            raise InputError(f"prior must be a dict such as {{'shape': (0.5, 5)}}, or a function, not {given!r}.")
        named, names = given if isinstance(given, Mapping) else {}, [layout.names[entry] for entry in free]
        for name in named:
            validation.choice(name, "free parameter in prior", names)
        beliefs = {names.index(n): _belief(layout.parameters[layout.names.index(n)], v) for n, v in named.items()}
        centre, cov, limits, anchor = _without_beliefs(model, estimate)
        is_arbitrary, is_shown = np.ones(limits.shape, bool), (model.reported(estimate.linked) == estimate.linked)[free]
        periods = [_period(layout.parameters[entry]) for entry in free]
        beliefs |= {k: _wrapped(belief, periods[k], centre[k]) for k, belief in beliefs.items() if periods[k]}
        for place, belief in beliefs.items():
            ends, (early, middle, late) = belief.quantiles[[0, -1]], belief.quantiles[1:-1]
            is_arbitrary[:, place] = ~np.isfinite(ends)
            if not is_shown[place]:
                continue
            if np.isfinite(late - early):
                gain = cov[place] / (cov[place, place] + (late - early) ** 2 / 4)
                centre, cov = centre + gain * (middle - centre[place]), cov - np.outer(gain, cov[place])
            if not periods[place]:
                limits[:, place] = np.clip(
                    _limits(belief, limits[:, place]), *layout.parameters[free[place]].widest_range
                )
                ends = limits[:, place]
            centre = centre + cov[place] / cov[place, place] * (np.clip(centre[place], *ends) - centre[place])
        for place in np.flatnonzero(periods).tolist():  # One period is the whole of a phase, and more would be copies.
            limits[:, place], is_arbitrary[:, place] = centre[place] + np.array([-0.5, 0.5]) * periods[place], False
        inner = (limits + np.clip(anchor, *limits)) / 2
        function = None if isinstance(given, Mapping) else given
        return cls(model, estimate, beliefs, function, np.clip(centre, *limits), cov, limits, inner, is_arbitrary)

    def widened(self, side: int, place: int, centre: Floats) -> "Prior | None":
        """Lay one limit twice as far from a new centre as it was from the old, if it is a rate's or a coefficient's."""
        parameter = self.model.layout.parameters[np.flatnonzero(self.model.layout.free)[place]]
        if _has_range(parameter):
            return None
        limits, inner = self.limits.copy(), self.inner.copy()
        reach = 4 * (limits - inner)[side, place]
        limits[side, place] = np.clip(centre[place] + reach, *parameter.widest_range)
        inner[side, place] = (limits[side, place] + centre[place]) / 2
        return replace(self, centre=centre, limits=limits, inner=inner)

    def linked(self, points: Floats) -> Floats:
        """Complete some points of the free values, (points, free), with the fixed ones."""
        out = np.tile(self.estimate.linked, (len(points), 1))
        out[:, self.model.layout.free] = points
        return out

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each point, but for a constant."""
        layout, inside = self.model.layout, np.all((points >= self.limits[0]) & (points <= self.limits[1]), axis=1)
        out = np.where(inside, 0.0, -np.inf)
        if not (inside.any() and (self.beliefs or self.function)):
            return out
        shown = np.array([self.model.reported(linked) for linked in self.linked(points[inside])])
        for place, belief in self.beliefs.items():
            out[inside] += belief.log_density(shown[:, layout.free][:, place])
        if self.function:
            index, copies = pd.Index(layout.names), self._copies(np.array([layout.natural(each) for each in shown]))
            values = [[_called(self.function, pd.Series(params, index)) for params in copy] for copy in copies]
            out[inside] += np.logaddexp.reduce(values)
        return out

    def _copies(self, natural: Floats) -> list[Floats]:
        """Return some points with their phases turned to each period in which the user's function has its weight."""
        turned = [[values] for values in natural.T]
        for entry, starts in self._periods.items():
            within = natural[:, entry] % cast(float, self.model.layout.parameters[entry].period)
            turned[entry] = [start + within for start in starts]
        return [np.transpose(columns) for columns in product(*turned)]

    @cached_property
    def _periods(self) -> dict[int, Floats]:
        """For each free phase, the starts of those periods. They are looked for around 0, and around the estimate."""
        layout, found = self.model.layout, {}
        estimates = pd.Series(layout.natural(self.model.reported(self.estimate.linked)), layout.names)
        for entry, parameter in enumerate(layout.parameters):
            if not (self.function and layout.free[entry] and (period := parameter.period)):
                continue
            turns, own = np.arange(-_TURNS, _TURNS), np.floor(estimates.iloc[entry] / period)
            turns = np.union1d(turns, own + turns)
            trials = np.tile(estimates, (turns.size * _PROBES.size, 1))
            trials[:, entry] = period * (turns[:, None] + _PROBES).ravel()
            heights = [_called(self.function, pd.Series(trial, estimates.index)) for trial in trials]
            highest = np.reshape(heights, (turns.size, -1)).max(axis=1)
            # Where the heights do not tell, as under a narrow pair of limits, those near 0 or the estimate come first.
            order = np.lexsort([np.minimum(np.abs(turns), np.abs(turns - own)), -highest])
            is_same = np.isfinite(highest).all() and np.ptp(highest) < _NUDGE
            found[entry] = period * turns[order[: 1 if is_same else _MOST_COPIES]]
        return found


def _has_range(parameter: Parameter) -> bool:
    """Say whether the range that a fit searches means anything, as it does not for a scale or a coefficient."""
    return not parameter.is_real and parameter.unit > 0


def _called(function: Callable[[pd.Series], float], params: pd.Series) -> float:
    try:
        value = float(found := function(params))
    except Exception as error:
        raise InputError(f"The prior {describe(error)} at {params.to_dict()}.") from None
    if not value < np.inf or isinstance(found, bool | np.bool_):
        raise InputError(f"The prior must return a log density, as 0 or -inf, but gives {found} at {params.to_dict()}.")
    return value


def _limits(belief: _Belief, own: Floats) -> Floats:
    """Return the user's limits. Where they are open, take our `own`, moved if need be well beyond their other end."""
    ends = belief.quantiles[[0, -1]]
    # The data may pull a parameter far into the tail of a distribution.
    has_tail = belief.log_density(np.nan_to_num(ends) + np.array([-1e-3, 1e-3])) > -np.inf
    wider = np.array([min(ends[0], own[0]), max(ends[1], own[1])])
    beyond = np.array([min(own[0], ends[1] - _REACH), max(own[1], ends[0] + _REACH)])
    return np.where(np.isfinite(ends), np.where(has_tail, wider, ends), beyond)


def _without_beliefs(model: Model, estimate: Estimate) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a guess at the likelihood's centre and covariance, the limits, and the point from which those are laid."""
    layout, free = model.layout, model.layout.free
    parameters = [parameter for parameter, is_free in zip(layout.parameters, free, strict=True) if is_free]
    # A coefficient's unit is the change that moves its predictor by 1, whatever the covariate's own unit.
    unit, root = np.linalg.norm(layout.transform[free], axis=1), estimate.whole_root[free]
    centre, se = estimate.linked[free].copy(), np.linalg.norm(root, axis=1)
    is_loose = ~((se > 0) & (se < _LOOSE * unit))
    reach = np.maximum(_REACH * unit, _ERRORS * np.where(is_loose, 0, se))
    limits, anchor = centre + np.outer([-1, 1], reach), centre.copy()
    for place, parameter in enumerate(parameters):
        if is_loose[place] and _has_range(parameter):  # It may have run to its bound.
            (low, high), anchor[place] = parameter.search_range, parameter.link(parameter.start)
            own = limits[:, place] if low < centre[place] < high else (low, high)
            limits[:, place] = min(low, own[0]), max(high, own[1])
        limits[:, place] = np.clip(limits[:, place], *parameter.widest_range)
    root = np.where(is_loose[:, None], 0, root)
    cov = root @ root.T + np.diag(np.where(is_loose, _LOOSE * unit, 1e-6 * se) ** 2)
    return np.clip(centre, *limits), cov, limits, anchor
