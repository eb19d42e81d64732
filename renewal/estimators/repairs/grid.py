"""The values of a rule's parameter at which its profile is computed.

A fixed grid would miss what a long history makes of a q near 1. So points are added wherever neighbours give the spells
ages that differ much.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from renewal.arrays import Floats, Values
from renewal.errors import InputError
from renewal.estimators.repairs.likelihood import Clocks, RepairLikelihood
from renewal.inference.layout import Layout, Predictors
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
#: A rule is probed for kinks at these distances on the link scale. A smooth one's fourth differences are then far
#: below this share of its first.
_PROBES, _KINKED, _ROUNDING = np.linspace(-1, 1, 41), 0.02, 1e-12


def moved(linear: Predictors, index: int, value: float) -> list[Values]:
    """Change one predictor."""
    return [value if place == index else each for place, each in enumerate(linear)]


def grid_of(
    model: RepairLikelihood, linear: Predictors, index: int, visit: Callable[[float, Clocks], None] | None = None
) -> Floats:
    """Choose the linked values at which to look. `visit` is shown the spells there, to spare ageing them twice."""
    parameter, spells = model.parameter(index), model.spells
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
        clocks = model.clocks(model.parts(moved(linear, index, value)))
        if visit:
            visit(value, clocks)
        ages = clocks.aged.final[rows]
        ages -= ages.sum() / rows.size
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
    usual = layout.usual()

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
        high = min(parameter.widest_range[1], _FURTHEST)
        if parameter.is_real or overflows(index, low) or not overflows(index, high):
            continue
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if overflows(index, middle) else (middle, high)
        end = low - _ROOM * min(abs(low), low - float(usual[index]))
        search, widest = (tuple(parameter.unlink(np.array([least, top]))) for top in (min(most, end), end))
        predictors[index] = replace(predictors[index], parameter=replace(parameter, search=search, widest=widest))
    return Layout(predictors, layout.fixed)


def has_kinks(model: RepairLikelihood, linear: Predictors, index: int) -> bool:
    """Say whether a rule bends sharply in its parameter for some of the repairs, as one that takes a minimum does."""
    if (rule := model.rule_at(index)).is_linear:
        return False
    spells, upkeep, side = model.spells, model.upkeep, model.side_of(index)
    rows = np.flatnonzero(spells.course.ending == model.ending_of(index))
    rows = rows[:: rows.size // _SPELLS + 1]
    values = model.parts(linear).values
    ages, lengths = upkeep.ages(values, spells.lengths, spells.course)[rows], spells.lengths[rows]
    probes = np.tile(values, (_PROBES.size, 1))
    probes[:, index - model.rule_places.start] = model.parameter(index).unlink(linear[index] + _PROBES)
    try:
        after = np.array([rule.after(upkeep.split(each)[side][2], ages, lengths, str) for each in probes.tolist()])
    except InputError:  # The rule has no value there.
        return False
    first, fourth = (np.abs(np.diff(after, order, axis=0)).max() for order in (1, 4))
    return bool(fourth > _KINKED * first + _ROUNDING * after.max())
