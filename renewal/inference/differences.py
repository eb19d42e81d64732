"""Central differences, for the few parameters that have no derivative in closed form."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from renewal.arrays import Floats
from renewal.inference.layout import Layout, Predictors
from renewal.inference.terms import Terms

# Truncation, which grows as the step squared, is then near 1e-8; rounding is no worse.
STEP = 3e-4


def derivatives(
    function: Callable[[Floats], Floats], at: Floats, centre: Floats, along: Sequence[int], step: float = STEP
) -> tuple[Floats, Floats]:
    """Differentiate an array-valued function twice in the coordinates `along`, given its value `centre`.

    Returns arrays of shape (coordinates, ...) and (coordinates, coordinates, ...).
    """
    moves = step * np.eye(at.size)[list(along)]
    first, second = np.empty((len(moves), *centre.shape)), np.empty((len(moves), len(moves), *centre.shape))
    with np.errstate(invalid="ignore", over="ignore"):
        for i, move in enumerate(moves):
            up, down = function(at + move), function(at - move)
            first[i], second[i, i] = (up - down) / (2 * step), (up + down - 2 * centre) / step**2
        for i, j in combinations(range(len(moves)), 2):
            both = function(at + moves[i] + moves[j]) + function(at - moves[i] - moves[j]) - 2 * centre
            second[i, j] = second[j, i] = (both / step**2 - second[i, i] - second[j, j]) / 2
    return first, second


def terms_by_differences(
    evaluate: Callable[[Predictors], Floats], linear: Predictors, along: Sequence[int], axes: Floats | None = None
) -> Terms:
    """Evaluate each unit's log-likelihood, and differentiate it in the predictors `along`.

    Each column of `axes` is a move of the predictors that matters about as much as any other. By default they
    move one at a time, by 1.
    """
    along = list(along)
    steps = (np.eye(len(linear)) if axes is None else axes)[np.ix_(along, along)]

    def moved(shift: Floats) -> Floats:
        changes = dict(zip(along, steps @ shift, strict=True))
        return evaluate([value + changes.get(index, 0) for index, value in enumerate(linear)])

    centre = evaluate(linear)
    first, second = derivatives(moved, np.zeros(len(along)), centre, range(len(along)), 1e-4)
    if axes is None or not along:
        return Terms(centre, first, second)
    back = np.linalg.inv(steps).T
    with np.errstate(invalid="ignore"):
        return Terms(centre, back @ first, back @ np.tensordot(back, second, 1))


def terms_in_theta(evaluate: Callable[[Predictors], Floats], layout: Layout, linear: Predictors) -> Terms:
    """Differentiate in every entry of theta, for units that cannot be moved through their own predictors alone."""
    offsets = layout.linear_from(layout.base)

    def moved(shift: Floats) -> Floats:
        changes = layout.linear(shift)
        return evaluate(
            [value + (change - offset) for value, change, offset in zip(linear, changes, offsets, strict=True)]
        )

    centre, size, active = evaluate(linear), int(layout.free.sum()), len(layout.active)
    first, second = derivatives(moved, np.zeros(size), centre, range(size))
    none = np.zeros((active, active, centre.size))
    return Terms(centre, none[0], none, second.sum(axis=2), first)
