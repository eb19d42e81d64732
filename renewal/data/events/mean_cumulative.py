"""The mean cumulative function of event histories."""

import numpy as np
import pandas as pd

from renewal.data.events.records import Records


def mean_cumulative(records: Records) -> pd.DataFrame:
    """Return the function and its robust standard error at each event time, in O(n log n)."""
    event_times, counts, start, end = records.times, records.counts, records.start, records.end
    owner, offsets = records.owner, records.offsets
    times, index, events = np.unique(event_times, return_inverse=True, return_counts=True)
    entry, leave = np.searchsorted(times, start), np.searchsorted(times, end, "right")
    # A unit that enters at an event time of another was not watched then, unless it has the event too.
    own_start = np.bincount(owner, event_times == start[owner], counts.size) > 0
    entry = np.where(own_start, entry, np.searchsorted(times, start, "right"))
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
