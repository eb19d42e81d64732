"""The profile likelihood of a rule's parameter over all its range, since it often has several maxima.

A fixed grid would miss what a long history makes of a q near 1. So points are added wherever neighbours give the spells
ages that differ much, and each is then maximised over the other parameters from the last.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Values, as_floats
from renewal.errors import InputError
from renewal.estimators.repairs.likelihood import RepairLikelihood
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Likelihood
from renewal.kernels.virtual_age import best_power_law
from renewal.numerics.parameter import AT_ZERO
from renewal.repairs.upkeep import TooOldError

#: On the link scale.
_GRID = np.array(
    [-21, -17, -13.5, -10.5, -8.5, -7, -5.5, -4.3, -3.3, -2.4, -1.6, -0.9, -0.35, 0, 0.35, 0.9, 1.7, 3, 5, 8, 12]
)
_CLOCK_GRID = np.array([-2.4, -1.6, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.6, 2.4])
#: Neighbours may differ by this much in the root mean square of the standardised log ages of so many spells.
_APART, _SPELLS, _MOST_POINTS = 0.22, 200, 48
#: The grid lies around a linked value of 0, unless the start is further from that than this.
_NEAR_ONE = 3.0
#: A range ends where the ages reach the largest that can be held, less this share of the way on the link scale.
_ROOM, _BISECTIONS, _FURTHEST = 0.1, 24, 35.0
_ROUGHLY, _PARABOLAS = 1e-7, 4
#: A parameter that has run off, where the likelihood is flat, is brought back to within this of its start.
FAR = 4.0
#: With more spells than this, rounded times are scanned as if they were exact.
_MANY_ROUNDED = 1500


class Profile(NamedTuple):
    """Rising linked values of one predictor, and at each the highest log-likelihood and its linked values."""

    predictor: int
    at: Floats
    loglik: Floats
    linked: Floats

    def peaks(self) -> list[int]:
        """Return the places of the local maxima, highest first."""
        padded = np.pad(self.loglik, 1, constant_values=-np.inf)
        found = np.flatnonzero((self.loglik > padded[:-2]) & (self.loglik >= padded[2:]))
        return found[np.argsort(-self.loglik[found])].tolist()


def moved(linear: Predictors, index: int, value: float) -> list[Values]:
    """Change one predictor."""
    return [value if place == index else each for place, each in enumerate(linear)]


def grid_of(model: RepairLikelihood, linear: Predictors, index: int) -> Floats:
    """Choose the linked values at which to look."""
    parameter, spells = model.layout.predictors[index].parameter, model.spells
    rule = model.rule_at(index)
    if rule.clock:
        return _CLOCK_GRID / (max(spells.course.place.max() / 4, 1) if rule.clock == "geometric" else 1)
    (low, high), usual = parameter.widest_range, float(parameter.link(parameter.start))
    grid = _GRID + usual * (abs(usual) > _NEAR_ONE)
    if not rule.is_linear and parameter.upper == np.inf and not parameter.is_real:  # It may be a length of time.
        grid = np.append(grid, np.log(spells.lengths.mean()) + _CLOCK_GRID * 2)
    rows = np.flatnonzero(spells.failed)
    rows = rows[:: rows.size // _SPELLS + 1]

    def pattern(value: float) -> Floats:
        ages = model.clocks(model.parts(moved(linear, index, value))).aged.final[rows]
        ages = ages - ages.sum() / rows.size
        return ages / max(np.sqrt(ages @ ages), np.sqrt(rows.size))

    points, patterns = list[float](), []
    for value in np.unique(np.clip(grid, low, high)).tolist():
        with suppress(TooOldError):
            patterns.append(pattern(value))
            points.append(value)
    distances = np.linalg.norm(np.diff(patterns, axis=0), axis=1).tolist()
    while len(points) < _MOST_POINTS and max(distances, default=0) > _APART:
        place = distances.index(max(distances))
        left, right = points[place : place + 2]
        # Beside a q of 1, what changes does so on a logarithmic scale.
        points.insert(place + 1, (left + right) / (2 if left and right else 5))
        patterns.insert(place + 1, pattern(points[place + 1]))
        distances[place : place + 1] = np.linalg.norm(np.diff(patterns[place : place + 3], axis=0), axis=1).tolist()
    return np.array([AT_ZERO] * parameter.may_be_zero + points)


def within_reach(model: RepairLikelihood) -> Layout:
    """End the range of each rule's parameter before it makes a virtual age overflow."""
    layout, predictors = model.layout, list(model.layout.predictors)
    usual = layout.linear(layout.default())

    def overflows(index: int, value: float) -> bool:
        try:
            with np.errstate(all="ignore"):
                model.clocks(model.parts(moved(usual, index, value)))
        except InputError as error:
            return isinstance(error, TooOldError)
        return False

    for index in set(model.rule_places).intersection(layout.active):
        parameter = predictors[index].parameter
        (least, most), low = parameter.search_range, float(usual[index])
        if (
            parameter.is_real
            or overflows(index, low)
            or not overflows(index, high := min(parameter.widest_range[1], _FURTHEST))
        ):
            continue
        for _ in range(_BISECTIONS):
            low, high = (low, middle) if overflows(index, middle := (low + high) / 2) else (middle, high)
        end = low - _ROOM * min(abs(low), low - float(usual[index]))
        search, widest = (tuple(parameter.unlink(np.array([least, top]))) for top in (min(most, end), end))
        predictors[index] = replace(predictors[index], parameter=replace(parameter, search=search, widest=widest))
    return Layout(predictors, layout.fixed)


def _is_power_law(model: RepairLikelihood, index: int) -> bool:
    """Say whether all that is free besides is a rate, and a shape that is the power of the cumulative hazard."""
    layout = model.layout
    if layout.names[:2] != [*model.spec.family.shapes, "scale"] or layout.active != [0, 1, index]:
        return False
    return model.spec.is_power_law and model.spells.is_plain and not (model.spec.frailty or model.upkeep.repair.clock)


def _of_power_law(model: RepairLikelihood, linear: Predictors, index: int, grid: Floats) -> Profile:
    """Profile by the kernel. Its points are so cheap that it closes in on the highest, which spares Newton's steps."""
    (low, high), found = np.exp(model.layout.parameters[0].search_range), dict[float, Floats]()

    def add(value: float, power: float) -> float:
        aged, failed = model.clocks(model.parts(moved(linear, index, value))).aged, model.spells.failed
        found[value] = best = best_power_law(as_floats(aged.final), as_floats(aged.growth), failed, power, low, high)
        best[0] += aged.end_pace @ failed if np.ndim(aged.end_pace) else 0
        best[:] = best if np.isfinite(best).all() else (-np.inf, 1, 0)
        return float(best[1])

    power = 1.0
    for value in grid.tolist():
        power = add(value, power)
    for _ in range(_PARABOLAS):
        points = sorted(found)
        place = int(np.argmax([found[value][0] for value in points]))
        if not 1 < place < len(points) - 1:
            break
        a, b, c = points[place - 1 : place + 2]
        rise, fall = (found[b][0] - found[a][0]) / (b - a), (found[b][0] - found[c][0]) / (c - b)
        if not 0 < rise + fall < np.inf:
            break
        add((a + b) / 2 + (c - a) / 2 * rise / (rise + fall), found[b][1])
    at = np.array(sorted(found))
    loglik, powers, log_rates = np.transpose([found[value] for value in at])
    linked = np.tile(np.array(linear, float), (at.size, 1))
    linked[:, 0], linked[:, 1], linked[:, index] = np.log(powers), log_rates, at
    return Profile(index, at, loglik, linked)


def holding(model: RepairLikelihood, index: int, value: float) -> RepairLikelihood:
    """Return the model with one predictor held at a linked value."""
    parameter = model.layout.predictors[index].parameter
    return model.with_layout(model.layout.fixing({parameter.name: float(parameter.unlink(value))}))


def restarted(model: RepairLikelihood, linear: Predictors) -> list[Values]:
    """Bring back the rules' parameters and the frailty from where a search could not leave."""
    out = list(linear)
    for index in (i for i in model.layout.active if i >= model.rule_places.start):
        parameter = model.layout.predictors[index].parameter
        usual = float(parameter.link(parameter.start))
        out[index] = out[index] if parameter.is_real else float(np.clip(out[index], usual - FAR, usual + FAR))
    return out


def scan(model: RepairLikelihood, linear: Predictors, index: int) -> Profile:
    """Profile one predictor, outwards from the value that it has in a start."""
    grid = grid_of(model, linear, index)
    if model.rounding and model.spells.failed.size > _MANY_ROUNDED:
        model = replace(model, rounding=None, tie_length=model.rounding.length)
    if _is_power_law(model, index):
        return _of_power_law(model, linear, index, grid)
    loglik, linked = np.full(grid.size, -np.inf), np.zeros((grid.size, model.layout.base.size))
    first = int(np.argmin(np.abs(grid - linear[index])))
    for places in (range(first, grid.size), range(first - 1, -1, -1)):
        near = linear if loglik[first] == -np.inf else model.layout.linear_from(linked[first])
        for place in places:
            held = holding(model, index, grid[place])
            with suppress(InputError):  # The family may not be able to give the data at these ages.
                start = held.balanced(restarted(held, moved(near, index, grid[place])))
                best = Likelihood.maximise(held, start, _ROUGHLY)
                loglik[place], linked[place] = best.loglik, best.linked
                near = near if best.problem and not best.settled else held.layout.linear_from(best.linked)
    return Profile(index, grid, loglik, linked)
