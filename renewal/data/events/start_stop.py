"""Tables of start and stop rows: checking them as they are read, and writing them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from renewal.arrays import Floats
from renewal.data.events.changing import Changing, pieces_of
from renewal.data.events.periods import Periods
from renewal.data.events.records import Records
from renewal.data.events.rows import Rows

#: A start and a stop this close, relatively, are one moment.
_SAME = 1e-12


def periods_of(rows: Rows, starts: Floats, stops: Floats, holes: str) -> Periods:
    """Put the rows in order, and check that they fit together. The index of `covariates` says where each stood."""
    rows.refuse(np.isnan(starts), "has a row with a missing start time. Fill it in.")
    rows.refuse(stops < starts, "has a row that stops before it starts. Correct it.")
    order = np.lexsort((stops, starts, rows.owner))
    periods = Periods(rows.owner[order], starts[order], stops[order], pd.DataFrame(index=order))
    before, back = np.roll(periods.stop, 1), np.argsort(order)
    joins = ~periods.is_first & np.isclose(periods.start, before, _SAME, 0)
    rule = "Each must start where the last stopped"
    if holes == "refuse":
        remedy = "give each separate window its own unit, or set `holes` to pause to stop the unit's clock in a hole"
        rows.refuse(((periods.holes != 0) & ~joins)[back], f"has rows that leave a hole or overlap. {rule}; {remedy}.")
    rows.refuse(((periods.holes < 0) & ~joins)[back], f"has rows that overlap. {rule}, or later.")
    return replace(periods, start=np.where(joins, np.minimum(before, periods.stop), periods.start))


def attached(records: Records, periods: Periods, changing: pd.DataFrame) -> Records:
    """Keep the periods, if they say anything more. A window that goes on after its last row keeps that row's values."""
    if changing.columns.empty and not np.any(periods.holes > 0):
        return records
    stop, last = periods.stop.copy(), periods.offsets[1:] - 1
    stop[last] = np.maximum(stop[last], records.end)
    covariates = changing.iloc[periods.covariates.index].reset_index(drop=True)
    return records.with_periods(replace(periods, stop=stop, covariates=covariates))


def as_rows(records: Records) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return start and stop rows that are cut at each event, change and hole; and their covariates."""
    records, maintained = records.with_maintenance_as_events()
    changing, spells, periods = records.changing, records.spells, records.watched
    spell, period, _ = pieces_of(records, periods)
    start = np.maximum(periods.start[period], spells.begin[spell])
    stop = np.minimum(periods.stop[period], spells.finish[spell])
    is_last = np.diff(spell, append=-1) != 0
    event = is_last & spells.complete[spell]
    stop[event], codes = records.times, event * 1
    codes[event] += maintained
    kept = (stop > start) | event | (is_last & spells.first[spell])
    rows = pd.DataFrame(
        {"id": records.units[spells.unit[spell]], "start": np.minimum(start, stop), "stop": stop, "event": codes}
    )
    covariates = Changing((*records.covariates, *changing), changing, None).table(
        records, period if changing else periods.unit[period], spell
    )
    return rows[kept].reset_index(drop=True), covariates[kept]
