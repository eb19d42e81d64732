"""Residuals of many units on one clock, on which a fault that they share adds up.

Laid end to end, each unit shows such a fault anew, and the longer the row the more even it looks.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from renewal.arrays import Bools, Floats
from renewal.data.events.spells import Spells
from renewal.estimators.modulated.pieces import Pieces, Stretches

#: From stretches that begin at age 0 to their integrated intensities.
ExposureOf: TypeAlias = Callable[[Stretches], Floats]

#: Each knot costs an integral for every unit; there are about this many in all, within the limits below.
_BUDGET = 100_000
_FEWEST_KNOTS, _MOST_KNOTS = 32, 1000


def accumulated(begin: Floats, finish: Floats, amount: Floats, times: Floats) -> Floats:
    """Spread each amount evenly over its stretch, and return the total up to each time."""
    # Stretches much shorter than the rest would leave rounding error in the running slope.
    length = np.maximum(finish - begin, 1e-9 * (finish.max() - begin.min()))
    turns = np.append(begin, begin + length)
    slope = amount / (turns[begin.size :] - begin)
    order = np.argsort(turns)
    total = np.cumsum(np.cumsum(np.append(slope, -slope)[order])[:-1] * np.diff(turns[order]))
    return np.interp(times, turns[order], np.append(0, total))


def total_exposure(spells: Spells, exposure: Floats, exposure_of: ExposureOf, knots: Floats, times: Floats) -> Floats:
    """Return the integrated intensity of all units together, up to some calendar times.

    It is exact at the `knots`. Between two of them, each unit's part is spread evenly between its events.
    """
    pieces = Pieces.of(Stretches(spells.begin, spells.finish, spells.length), knots)
    begin, cut = spells.begin[pieces.spell], ~pieces.is_last
    so_far = exposure[pieces.spell]
    for rows in np.array_split(np.flatnonzero(cut), cut.sum() // _BUDGET + 1) if cut.any() else ():
        so_far[rows] = exposure_of(Stretches(begin[rows], begin[rows] + pieces.high[rows], pieces.high[rows]))
    amount = so_far - np.append(0, np.where(cut, so_far, 0)[:-1])
    return accumulated(begin + pieces.low, begin + pieces.high, amount, times)


def pooled_times(spells: Spells, exposure: Floats, exposure_of: ExposureOf) -> Floats:
    """Return the `total_exposure` at each event."""
    events, units = spells.finish[spells.complete], int(spells.first.sum())
    if units == 1:
        return np.cumsum(exposure)[spells.complete]
    count = int(np.clip(_BUDGET // units, _FEWEST_KNOTS, _MOST_KNOTS))
    knots = np.unique(np.sort(events)[np.linspace(0, events.size - 1, count).astype(int)])
    return total_exposure(spells, exposure, exposure_of, knots, events)


def time_on_test(exposure: Floats, complete: Bools) -> Floats:
    """Return, at each complete spell's integrated intensity, the share of all spells' that lies below that level.

    These are uniform if the spells are exponential, however they were cut off.
    """
    ranked, levels = np.sort(exposure), exposure[complete]
    shorter = np.searchsorted(ranked, levels)
    return (np.append(0, np.cumsum(ranked))[shorter] + levels * (ranked.size - shorter)) / ranked.sum()
