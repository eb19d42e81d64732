"""The mean cumulative function of event histories."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, runs, sum_by
from renewal.data.events.edges import at_start, opened_by_events
from renewal.data.events.records import Records
from renewal.data.events.resolution import infer_step
from renewal.data.events.spells import FLOAT_NOISE, made_equal

#: A mean hazard is that of so many units at most, spread evenly by the ends of their windows.
_MOST_UNITS = 3000
#: A simulated mean rests on so many copies of each unit, whose error is a tenth of the data's, or on so many units if
#: that is more; but on no more units and events together than the last.
_COPIES, _FEWEST_DRAWN, _MOST_DRAWN = 100, 20_000, 500_000
#: Its end is simulated again from this share of the units, which are watched longest.
_LAST_SHARE = 0.1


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


def mean_hazard(records: Records, zero: Floats, hazard: Callable[[Ints, Floats], Floats], grid: Floats) -> Floats:
    """Integrate the mean hazard of the units still watched. Nelson's function estimates it, however windows end.

    The `grid` of times since each unit's `zero` spans the windows. `hazard` takes some spells and shares of their
    lengths, and returns their cumulative hazards so far.
    """
    spells, is_chosen = records.spells, np.zeros(len(records), bool)
    is_chosen[np.argsort(zero - records.end)[:: len(records) // _MOST_UNITS + 1]] = True
    rows = np.flatnonzero(is_chosen[spells.unit] & (spells.length > 0))
    begin, length = spells.begin[rows] - zero[spells.unit[rows]], spells.length[rows]
    first, last = (np.clip(np.searchsorted(grid, at, "right") - 1, 0, grid.size - 2) for at in (begin, begin + length))
    spell, place = runs(last + 1 - first)
    cell = first[spell] + place
    shares = np.clip((grid[cell + 1] - begin[spell]) / length[spell], np.finfo(float).eps, 1)

    def by_cell(so_far: Floats) -> Floats:
        return sum_by(cell, so_far - np.where(place > 0, np.roll(so_far, 1), 0), grid.size - 1)

    exposure = by_cell(shares * length[spell])
    rates = np.divide(by_cell(hazard(rows[spell], shares)), exposure, out=np.zeros(exposure.size), where=exposure > 0)
    return np.append(0, np.cumsum(rates * np.diff(grid)))


def simulated_mean(records: Records, simulate: Callable[[Ints], Floats], grid: Floats) -> Floats:
    """Return a model's function on a grid, given a way to `simulate` Nelson's there for some units, which repeat."""
    units, first, mean = np.arange(len(records)), 0, np.zeros(grid.size)
    # Towards the end few units are watched, and their few copies would make the curve rough. So copy those anew.
    while units.size and first < grid.size:
        affordable = _MOST_DRAWN // (units.size + int(records.counts[units].sum()))
        later = simulate(units.repeat(max(min(max(_COPIES, _FEWEST_DRAWN // units.size), affordable), 1)))
        mean[first:] = mean[first] + later[first:] - later[first]
        since = np.quantile(records.end[units], 1 - _LAST_SHARE, method="lower")
        units, first = np.flatnonzero(records.end > since), int(np.searchsorted(grid, since, "right"))
    return mean
