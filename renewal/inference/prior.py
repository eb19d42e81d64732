"""A prior over a fit's parameters: flat on the link scales within some limits, times whatever the user adds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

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
        for place, belief in beliefs.items():
            ends, (early, middle, late) = belief.quantiles[[0, -1]], belief.quantiles[1:-1]
            is_arbitrary[:, place] = ~np.isfinite(ends)
            if not is_shown[place]:
                continue
            # The data may pull a parameter far into the tail of a distribution.
            is_open = belief.log_density(np.nan_to_num(ends) + np.array([-1e-3, 1e-3])) > -np.inf
            wider = np.array([min(ends[0], limits[0, place]), max(ends[1], limits[1, place])])
            ends = np.where(np.isfinite(ends), np.where(is_open, wider, ends), _beyond(ends, limits[:, place]))
            limits[:, place] = low, high = np.clip(ends, *layout.parameters[free[place]].widest_range)
            if np.isfinite(late - early):
                gain = cov[place] / (cov[place, place] + (late - early) ** 2 / 4)
                centre, cov = centre + gain * (middle - centre[place]), cov - np.outer(gain, cov[place])
            centre = centre + cov[place] / cov[place, place] * (np.clip(centre[place], low, high) - centre[place])
        for place, parameter in enumerate(layout.parameters[entry] for entry in free):
            if parameter.period and place not in beliefs:  # One period is the whole of it, and more would be copies.
                limits[:, place] = centre[place] + parameter.link(np.array([-0.5, 0.5]) * parameter.period)
                is_arbitrary[:, place] = False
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
            index = pd.Index(layout.names)
            out[inside] += [_called(self.function, pd.Series(layout.natural(linked), index)) for linked in shown]
        return out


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


def _beyond(ends: Floats, limits: Floats) -> Floats:
    """Return our own limits, moved if need be to lie well beyond the user's other end."""
    return np.array([min(limits[0], ends[1] - _REACH), max(limits[1], ends[0] + _REACH)])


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
