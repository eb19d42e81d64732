"""The mean cumulative function of event histories."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, Values, sum_by
from renewal.data.events.edges import at_start, opened_by_events
from renewal.data.events.records import Records
from renewal.data.events.resolution import infer_step
from renewal.data.events.spells import FLOAT_NOISE, made_equal

#: A mean hazard is added up over about so many pieces of spells.
_PIECES = 20_000


def mean_cumulative(records: Records) -> pd.DataFrame:
    """Return the function and its robust standard error at each event time, in O(n log n).

    If each of several windows starts at an event, those events opened them, and are not counted.
    """
    records = records.at_risk()
    if len(records) > 1 and at_start(records).all():
        records = records.without_openings(opened_by_events(records, infer_step(records), fresh=True))
    counts, owner, offsets = records.counts, records.owner, records.offsets
    moments = np.concatenate([records.start, records.end, records.times])
    start, end, event_times = np.split(
        made_equal(moments, FLOAT_NOISE * np.abs(moments)), [len(records), 2 * len(records)]
    )
    times, index, events = np.unique(event_times, return_inverse=True, return_counts=True)
    # If an event can fall on a window's start, every unit is watched at its start; otherwise only after it.
    starts_count = np.any(event_times == start[owner])
    entry, leave = (
        np.searchsorted(times, start, "left" if starts_count else "right"),
        np.searchsorted(times, end, "right"),
    )
    at_risk = np.cumsum(np.bincount(entry, None, times.size + 1) - np.bincount(leave, None, times.size + 1))[:-1]
    # Each unit's residual is what its events have added, less a drift that it shares while watched.
    drift = np.append(0, np.cumsum(events / at_risk**2))
    jump = 1 / at_risk[index]
    running = np.append(0, np.cumsum(jump))
    after = running[1:] - running[offsets[owner]] + drift[entry[owner]]
    final = np.diff(running[offsets]) + drift[entry]
    sums = []
    for power in (1, 2):
        change = np.bincount(entry, drift[entry] ** power, times.size + 1) - np.bincount(
            leave, final**power, times.size + 1
        )
        sums.append(np.cumsum(change[:-1] + np.bincount(index, after**power - (after - jump) ** power, times.size)))
    gone = np.cumsum(np.bincount(leave, (final - drift[leave]) ** 2, times.size + 1))[:-1]
    variance = gone + sums[1] - 2 * drift[1:] * sums[0] + at_risk * drift[1:] ** 2
    se = np.sqrt(np.maximum(variance, 0)) if counts.size > 1 else np.nan
    return pd.DataFrame(
        {"mean": np.cumsum(events / at_risk), "se": se, "at_risk": at_risk}, pd.Index(times, name="time")
    )


def per_watched(windows: tuple[Floats, Floats], batches: Iterable[tuple[Floats, Values]], grid: Floats) -> Floats:
    """Add up amounts at some times, each divided by the number of windows that are then open, to rising times."""
    (starts, ends), steps = map(np.sort, windows), np.zeros(grid.size + 1)
    for times, amounts in batches:
        at_risk = np.maximum(np.searchsorted(starts, times) - np.searchsorted(ends, times), 1)
        steps += sum_by(np.searchsorted(grid, times), amounts / at_risk, steps.size)
    return np.cumsum(steps)[:-1]


def mean_hazard(
    windows: tuple[Floats, Floats],
    begin: Floats,
    length: Floats,
    hazard: Callable[[Ints, Floats], Floats],
    grid: Floats,
) -> Floats:
    """Integrate the mean hazard of the units still watched. Nelson's function estimates it, however windows end.

    `hazard` takes some spells and shares of their lengths, and returns their cumulative hazards so far.
    """
    spells = np.flatnonzero(length > 0)
    parts = int(np.clip(_PIECES // spells.size, 1, grid.size))
    spells, shares = spells.repeat(parts), np.tile(np.arange(1, parts + 1) / parts, spells.size)
    rises = np.diff(hazard(spells, shares).reshape(-1, parts), prepend=0).ravel()
    return per_watched(windows, [(begin[spells] + length[spells] * (shares - 0.5 / parts), rises)], grid)
