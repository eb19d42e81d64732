"""Drawing the events of many units at once."""

from collections.abc import Callable, Iterator

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.process.simulation_size import refuse_too_many

_BLOCK = 2_000_000


def batches_of_events(
    first: Floats, draw: Callable[[Ints, int], Floats], horizon: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Yield events up to each unit's horizon, in batches of units and times; a unit's come in order.

    `first` is the time of each unit's first event. `draw` returns so many later gaps for each of some units, as rows.
    """
    units = np.flatnonzero(first <= horizon)
    latest, total, columns = first[units], units.size, 2
    yield units, latest
    while units.size:
        times = latest[:, None] + np.cumsum(draw(units, columns), axis=1)
        inside = times <= horizon[units, None]
        yield units.repeat(inside.sum(axis=1)), times[inside]
        total += int(inside.sum())
        refuse_too_many(total)
        units, latest = units[inside[:, -1]], times[inside[:, -1], -1]
        columns = max(1, min(2 * columns, _BLOCK // max(units.size, 1)))
