"""Reading event histories from the forms of table that people keep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats, Ints
from renewal.data.dates import TimeAxis, Times, temporal
from renewal.data.frames import column, truth_values
from renewal.errors import InputError

_Given = TypeVar("_Given")


@dataclass(frozen=True)
class EventTable:
    """Each event's unit, by position, and time; each unit's label, window and covariates."""

    owner: Ints
    times: Floats
    units: pd.Index
    start: Floats
    end: Floats
    covariates: pd.DataFrame
    axis: TimeAxis


@dataclass(frozen=True)
class _Rows:
    """The unit of each row."""

    owner: Ints
    units: pd.Index

    def refuse(self, bad: Bools, problem: str) -> None:
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(f"Unit {self.units[self.owner[row]]} {problem}")

    def extreme(self, values: Floats, function: np.ufunc) -> Floats:
        """Reduce each unit's values by `np.fmin` or `np.fmax`, which pass over missing ones."""
        out = np.full(len(self.units), np.nan)
        function.at(out, self.owner, values)
        return out

    def varies(self, values: Floats) -> Bools:
        return values > self.extreme(values, np.fmin)[self.owner]


def read(
    frame: pd.DataFrame,
    unit: str | None,
    time: str | None,
    event: str | None,
    start: Times | None,
    end: Times | None,
    stop: str | None,
    covariates: Sequence[str] | None,
    time_unit: str,
) -> EventTable:
    """Read a table; the arguments are those of `Histories.from_table`."""

    def usual(given: _Given, name: str) -> _Given | str:
        return name if given is None and name in frame.columns else given

    event, start = usual(event, "event"), usual(start, "start")
    if time is None and "time" not in frame.columns:
        stop = usual(stop, "stop")
    time = stop or time or "time"
    end = usual(end, "end") if event is None else end
    owner, units = pd.factorize(
        pd.Series(np.zeros(len(frame), int)) if unit is None else column(frame, unit), sort=True
    )
    validation.refuse(
        owner < 0, np.full(owner.size, np.nan), f"Column {unit!r}", "must name each row's unit", frame.index
    )
    rows = _Rows(owner, pd.Index(np.asarray(units), name=unit))
    axis, (times, starts, ends) = _times(frame, time, start, end, time_unit)

    happened = np.ones(len(frame), bool)
    if event is not None:
        flags = truth_values(column(frame, event), f"Column {event!r}")
        rows.refuse((flags != 0) & (flags != 1), f"has a value of {event!r} that is neither 1 (an event) nor 0.")
        happened = flags == 1
    rows.refuse(
        np.isnan(times) & (happened | (end is None)), "has a row with a missing time. Fill it in or remove the row."
    )

    if stop is not None or rows.varies(starts).any():
        if event is None or start is None:
            raise InputError("Start and stop rows need `start`, `stop` and an `event` column of ones and zeros.")
        _require_contiguous(rows, starts, times)
        ends = times if end is None else ends
    elif end is not None:
        rows.refuse(rows.varies(ends), "has rows that disagree on its end.")
    else:
        closing = np.bincount(owner, ~happened)[owner]
        rows.refuse(closing == 0, "has no end of observation. Give it a row with event 0, or pass `end`.")
        rows.refuse(closing > 1, "has several rows with event 0, but only one can end its window.")
        ends = np.where(happened, np.nan, times)

    used = [name for name in (unit, time, event, start, end) if isinstance(name, str)]
    constant = _covariates(frame, rows, covariates, used)
    first, last = rows.extreme(starts, np.fmin), rows.extreme(ends, np.fmax)
    return EventTable(owner[happened], times[happened], rows.units, first, last, constant, axis)


def _times(
    frame: pd.DataFrame, time: str, start: Times | None, end: Times | None, time_unit: str
) -> tuple[TimeAxis, list[Floats]]:
    """Return the time, start and end of each row as numbers."""

    def resolve(value: Times) -> pd.Series:
        is_column = isinstance(value, str) and (value in frame.columns or temporal(value).dtype.kind != "M")
        return temporal(column(frame, str(value)) if is_column else value)

    times, starts = temporal(column(frame, time)), resolve(0.0 if start is None else start)
    ends = resolve(np.nan if end is None else end)
    axis = TimeAxis()
    if times.dtype.kind == "M":
        if starts.dtype.kind != "M" or (end is not None and ends.dtype.kind != "M"):
            raise InputError(f"Column {time!r} holds dates, so `start` (and `end`) must be dates or columns of dates.")
        axis = TimeAxis.of(time_unit, starts.min())
    elif times.dtype.kind == "m":
        axis = TimeAxis.of(time_unit, None)
    numbers = []
    for name, values in ((f"Column {time!r}", times), ("start", starts), ("end", ends)):
        if len(values) not in (1, len(frame)):
            raise InputError(f"{name} must be a column's name or one value.")
        numbers.append(np.full(len(frame), axis.read(values, name, frame.index)))
    return axis, numbers


def _require_contiguous(rows: _Rows, starts: Floats, stops: Floats) -> None:
    rows.refuse(np.isnan(starts), "has a row with a missing start time.")
    rows.refuse(stops < starts, "has a row that stops before it starts.")
    order = np.lexsort((stops, starts, rows.owner))
    broken = np.zeros(order.size, bool)
    broken[order[1:]] = (np.diff(rows.owner[order]) == 0) & ~np.isclose(starts[order][1:], stops[order][:-1], 1e-12, 0)
    rows.refuse(
        broken,
        "has rows that leave a hole or overlap. Each must start where the last stopped; "
        "give each separate window its own unit.",
    )


def _covariates(frame: pd.DataFrame, rows: _Rows, wanted: Sequence[str] | None, used: Sequence[str]) -> pd.DataFrame:
    names = [wanted] if isinstance(wanted, str) else wanted
    kept = {}
    for name in frame.columns.drop_duplicates(keep=False).difference(used, sort=False) if names is None else names:
        values = column(frame, name)
        codes = pd.factorize(values)[0]
        varies = rows.varies(np.where(codes < 0, np.nan, codes))
        if names is not None:
            rows.refuse(varies, f"has several values of {name!r}, but a unit's covariate must be constant.")
        if not varies.any():  # It may be filled in on just one of the unit's rows.
            order = np.lexsort((codes < 0, rows.owner))
            kept[name] = values.iloc[order[np.searchsorted(rows.owner[order], np.arange(len(rows.units)))]].set_axis(
                rows.units
            )
    return pd.DataFrame(kept, rows.units)
