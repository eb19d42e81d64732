"""Reading event histories from the forms of table that people keep."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats
from renewal.data.defaults import is_default
from renewal.data.events import checks, guesses, start_stop
from renewal.data.events.event_column import maintenance_rows, marked_rows
from renewal.data.events.maintenance import Maintenance
from renewal.data.events.records import Records
from renewal.data.events.roles import Roles
from renewal.data.events.rows import Rows
from renewal.data.events.time_column import TimeColumn
from renewal.data.frames import column
from renewal.data.time_axis import TimeAxis
from renewal.errors import AccuracyWarning, InputError, warn


@dataclass(frozen=True)
class _Log:
    """A table's rows as numbers.

    Attributes
    ----------
    counted : array of bool
        The rows that a filter left. The others are no events, but still show when their unit was watched.
    happened, quiet : array of bool
        The rows that the table marks as events, and as none.
    """

    rows: Rows
    times: Floats
    starts: Floats
    counted: Bools
    happened: Bools
    quiet: Bools

    @property
    def closing(self) -> Bools:
        """The rows that end a window. One that was filtered out serves a unit that has no other."""
        rows, kept = self.rows, self.quiet & self.counted
        latest = self.times == rows.extreme(np.where(self.quiet, self.times, np.nan), np.fmax)[rows.owner]
        return np.where(rows.count(kept)[rows.owner] > 0, kept, self.quiet & latest)

    @property
    def closing_times(self) -> Floats:
        """Each row's time if it ends a window, and otherwise NaN."""
        return np.where(self.closing, self.times, np.nan)


def read(frame: pd.DataFrame, given: Roles, counted: Bools | None = None) -> Records:
    """Read a table. Rows that are not `counted` add no event, but keep their unit and its window."""
    validation.choice(given.holes, "treatment of holes", ("refuse", "pause"))
    roles = given.settled(frame)
    rows = Rows.of(frame, roles.unit)
    reader = TimeColumn.of(frame, rows, roles)
    start_values = None if roles.start is None else reader.resolve(roles.start, "start")
    axis = reader.axis(roles, start_values)
    times = reader.numbers(reader.times, reader.name, axis)
    starts = np.zeros(len(frame)) if start_values is None else reader.numbers(start_values, "start", axis)
    counted = np.ones(len(frame), bool) if counted is None else counted
    maintained = maintenance_rows(frame, roles)
    log = _Log(rows, times, starts, counted, *marked_rows(frame, rows, roles, counted, maintained))
    if maintained.any() and not (maintained := maintained & counted).any():
        warn(
            "The condition leaves out every maintenance, so the fit will know of none. To keep them, let their rows "
            "meet it too.",
            AccuracyWarning,
        )
    events, in_spells = log.happened & counted, roles.stop is not None or bool(rows.varies(starts).any())

    if roles.end is None and not in_spells and _has_end_column(reader, log, axis):
        roles = replace(roles, end="end")
    end_values = None if roles.end is None else reader.resolve(roles.end, "end")
    ends = None if end_values is None else reader.numbers(end_values, "end", axis)
    needs_time = events | maintained | in_spells | (counted & (ends is None))
    _require_times(rows, np.isnan(times) & needs_time, events & (ends is not None) & (not in_spells))
    status = None if roles.event is not None else guesses.status_column(frame, rows, roles, times, counted)
    if in_spells:
        if roles.event is None or (roles.start is None and roles.origin is None):
            raise InputError("Start and stop rows need `start`, `stop` and an `event` column of ones and zeros.")
        periods = start_stop.periods_of(rows, starts, times, roles.holes)
        last = _end_of_spells(log, ends)
    elif ends is None:
        last = _end_from_rows(log, status)
    else:
        rows.refuse(rows.varies(ends), "has rows that disagree on its end. Give it one.")
        last = rows.extreme(ends, np.fmax)

    first, (covariates, changing) = rows.extreme(starts, np.fmin), _covariates(frame, rows, roles, counted, in_spells)
    owner, lines = rows.owner[events], rows.index[events]
    records = checks.checked_records(owner, times[events], first, last, rows.units, covariates, lines)
    if maintained.any():
        plan = checks.checked_records(
            rows.owner[maintained], times[maintained], first, last, rows.units, covariates, rows.index[maintained]
        )
        records = records.with_maintenance(Maintenance(plan.owner, plan.times))
    records = (
        start_stop.attached(records, periods, frame[changing])
        if in_spells
        else replace(records, unusable=tuple(changing))
    )
    if ends is not None and not in_spells and (given.end is None or np.ptp(last) == 0):
        _warn_of_unused_end_rows(log, last, end_is_given=given.end is not None)
    if status is not None:
        guesses.warn_of_unused_status(status)
    if is_default(roles.unit):
        guesses.warn_of_event_ids(rows, log.happened, first, last)
    if roles.time_of_day is None and reader.times.dtype.kind == "M":
        guesses.warn_of_unused_time_of_day(frame, roles, reader.times)
    if reader.times.dtype.kind not in "mM":
        guesses.warn_of_dates_as_numbers(reader.times, reader.name)
    if end_values is not None:
        guesses.warn_of_year_as_end(reader.times, times, end_values, axis.unit)
    if roles.start is None and roles.origin is None:
        # A filter that removes the early events does not make the start doubtful.
        seen = log.happened & (times >= 0) & (times <= last[rows.owner])
        guesses.warn_of_early_start(times[seen], last)
    return replace(records, axis=axis)


def times_within(frame: pd.DataFrame, given: Roles, records: Records) -> tuple[Floats, Bools]:
    """Return the times in the table behind some records, and which lie strictly inside their windows."""
    roles = given.settled(frame)
    rows = Rows.of(frame, roles.unit)
    reader = TimeColumn.of(frame, rows, roles)
    times = reader.numbers(reader.times, reader.name, records.axis)
    return times, (times > records.start[rows.owner]) & (times < records.end[rows.owner])


def _require_times(rows: Rows, missing: Bools, may_list_unit: Bools) -> None:
    # Removing a unit's only row would lose the time that it was watched.
    alone = may_list_unit & (np.bincount(rows.owner)[rows.owner] == 1)
    remedy = "Fill it in; or if the unit had no event, mark that row with event 0."
    rows.refuse(missing & alone, f"has one row, with a missing time. {remedy}")
    rows.refuse(missing, "has a row with a missing time. Fill it in or remove the row.")


def _has_end_column(reader: TimeColumn, log: _Log, axis: TimeAxis) -> bool:
    """Say whether a column named "end" holds ends of windows that the rows with event 0 do not give."""
    if "end" not in reader.frame.columns:
        return False
    try:
        ends = reader.numbers(reader.resolve("end", "end"), "end", axis)
    except InputError:
        return False
    rows, last = log.rows, log.rows.extreme(ends, np.fmax)
    could_be = not (rows.varies(ends).any() or np.isnan(last).any() or np.any(log.times > last[rows.owner]))
    rows_agree = np.all(rows.count(log.closing) == 1) and np.all(rows.extreme(log.closing_times, np.fmax) == last)
    return could_be and not rows_agree


def _end_from_rows(log: _Log, status: str | None) -> Floats:
    rows = log.rows
    closing = rows.count(log.closing)[rows.owner]
    remedy = "Give it a row with event 0" if status is None else f"Name the column {status!r} with `event`"
    rows.refuse(closing == 0, f"has no end of observation. {remedy}, or pass `end`.")
    several = (closing > 1) & log.closing & log.counted
    rows.refuse(several, "has several rows with event 0, but only one can end its window. Remove some, or pass `end`.")
    return rows.extreme(log.closing_times, np.fmax)


def _end_of_spells(log: _Log, ends: Floats | None) -> Floats:
    """Return each unit's last stop, unless `end` cuts that short or carries on after a last event."""
    rows = log.rows
    stops = rows.extreme(log.times, np.fmax)
    if ends is None:
        return stops
    limits = rows.extreme(ends, np.fmax)
    left = rows.count(log.quiet & (log.times == stops[rows.owner])) > 0
    # If some units left before an end that all share, the rows say how long each was watched.
    if np.ptp(limits) == 0 and np.any(left & (stops < limits)):
        return np.minimum(stops, limits)
    return np.where(left, np.minimum(stops, limits), limits)


def _warn_of_unused_end_rows(log: _Log, ends: Floats, end_is_given: bool) -> None:
    """Warn if every unit's rows finish with an event 0, as if to end its window, yet `end` carries it on."""
    rows = log.rows
    closes = rows.extreme(log.closing_times, np.fmax)
    if np.any(rows.count(log.closing) != 1) or np.any(rows.extreme(log.times, np.fmax) != closes):
        return
    # A unit with no events needs such a row to be listed at all.
    for unit in np.flatnonzero((closes < ends) & (rows.count(log.happened) > 0))[:1]:
        source, remedy = (
            ("`end`", "Leave out `end` if such rows end the windows, or blank their times if not")
            if end_is_given
            else ("the column 'end'", "Name that column with `end` if so, or rename it if such rows end the windows")
        )
        warn(
            f"Unit {rows.units[unit]} has a last row with event 0 at {closes[unit]:.10g}, but was taken to be watched "
            f"until {ends[unit]:.10g}, as {source} says. {remedy}.",
            AccuracyWarning,
        )


def _covariates(
    frame: pd.DataFrame, rows: Rows, roles: Roles, counted: Bools, may_change: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return the covariates that are constant within each unit, and the names of the others."""
    names, kept, changing = roles.named_covariates, {}, []
    for name in roles.unused(frame) if names is None else names:
        values = column(frame, name)
        varies, among = rows.differs(values), np.ones(len(frame), bool)
        if varies.any() and not counted.all():  # It may be constant on the rows that are left.
            among = counted | (rows.count(counted) == 0)[rows.owner]
            varies = rows.differs(values.where(among))
        if names is not None and not may_change:
            problem = f"has several values of {name!r}, but a unit's covariate must be constant"
            rows.refuse(varies, f"{problem}, unless start and stop rows say when it changes.")
        if varies.any():
            changing.append(name)
        else:
            kept[name] = rows.first_known(values, among)
    return pd.DataFrame(kept, rows.units), changing
