"""Central differences, for the few parameters that have no derivative in closed form."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from renewal.arrays import Floats, Values
from renewal.inference.layout import Predictors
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
    evaluate: Callable[[Predictors], Floats], linear: Predictors, along: Sequence[int], units: Sequence[Values]
) -> Terms:
    """Evaluate each unit's log-likelihood, and differentiate it in the predictors `along`.

    `units` says how far each predictor must move to matter.
    """

    def moved(shift: Floats) -> Floats:
        return evaluate([value + change * unit for value, change, unit in zip(linear, shift, units, strict=True)])

    centre, scale = evaluate(linear), np.array(units, float)[list(along), None]
    first, second = derivatives(moved, np.zeros(len(linear)), centre, along, 1e-4)
    return Terms(centre, first / scale, second / scale / scale[:, None])
