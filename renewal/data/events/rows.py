"""The rows of a table of events: which columns mean what, and whose each row is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats, Ints
from renewal.data import date_text
from renewal.data.dates import Times
from renewal.data.frames import column
from renewal.errors import InputError

#: How many cells show that a column holds times of day.
_GLANCE = 20


def holds_times_of_day(values: pd.Series) -> bool:
    """Say whether a column holds such as 14:30."""
    if values.dtype.kind != "O":
        return False
    cells = values.head(50 * _GLANCE).dropna().head(_GLANCE)
    return not cells.empty and all(date_text.is_time_of_day(str(cell).strip()) for cell in cells)


@dataclass(frozen=True)
class Roles:
    """The arguments of `Histories.from_table`."""

    unit: str | None
    time: str | None
    event: str | Literal[True] | None
    start: Times | None
    end: Times | None
    stop: str | None
    origin: Times | None
    time_of_day: str | None
    covariates: Sequence[str] | None
    time_unit: str
    holes: str = "refuse"
    maintenance: object = None

    def settled(self, frame: pd.DataFrame) -> "Roles":
        """Fill in the columns that have the usual names. `time` then names the stops too."""

        def usual(name: str) -> str | None:
            return name if name in frame.columns else None

        stop, time_of_day = self.stop, self.time_of_day
        if self.time is None and not usual("time") and stop is None:
            stop = usual("stop")
        only = frame.columns[0] if frame.shape[1] == 1 else "time"
        time = next(name for name in (stop, self.time, only) if name is not None)
        if usual("date") and time == "time":
            if time_of_day is None and usual("time") and holds_times_of_day(column(frame, "time")):
                time_of_day = "time"
            if time_of_day == "time" or (time_of_day is not None and not usual("time")):
                time = "date"
        event = usual("event") if self.event is None else self.event
        return replace(
            self,
            time=time,
            stop=stop,
            time_of_day=time_of_day,
            event=event,
            start=usual("start") if self.start is None else self.start,
            end=usual("end") if self.end is None and self.event_column(event) is None else self.end,
        )

    @staticmethod
    def event_column(event: str | Literal[True] | None) -> str | None:
        """Return the column that `event` names, if any."""
        return None if event is True else event

    @property
    def used(self) -> list[str]:
        """The columns that have a role, and so are no covariates."""
        named = (self.unit, self.time, self.event, self.start, self.end, self.origin, self.time_of_day)
        return [name for name in named if isinstance(name, str)]


@dataclass(frozen=True)
class Rows:
    """The unit of each row, by position; the units' labels; and the rows' own."""

    owner: Ints
    units: pd.Index
    index: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame, unit: str | None) -> "Rows":
        """Group the rows by a column; None makes them one unit."""
        if unit is None:
            return cls(np.zeros(len(frame), np.int64), pd.Index([0]), frame.index)
        if unit not in frame.columns:
            raise InputError(
                f"{validation.unknown('column', unit, frame.columns)} Name the column of units with `unit`, or pass "
                "`unit=None` for one unit."
            )
        owner, units = pd.factorize(column(frame, unit), sort=True)
        blank = np.full(owner.size, np.nan)
        validation.refuse(owner < 0, blank, f"Column {unit!r}", "must name each row's unit", frame.index)
        return cls(owner, pd.Index(np.asarray(units), name=str(unit) if isinstance(unit, str) else unit), frame.index)

    def refuse(self, bad: Bools, problem: str) -> None:
        """Raise an error that names the unit and the row of the first offender."""
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(f"Unit {self.units[self.owner[row]]} {problem} See row {self.index[row]}.")

    def count(self, marked: Bools) -> Ints:
        """Count each unit's marked rows."""
        return np.bincount(self.owner[marked], minlength=len(self.units))

    def extreme(self, values: Floats, function: np.ufunc) -> Floats:
        """Reduce each unit's values by `np.fmin` or `np.fmax`, which pass over missing ones."""
        out = np.full(len(self.units), np.nan)
        function.at(out, self.owner, values)
        return out

    def varies(self, values: Floats) -> Bools:
        """Mark rows whose value is not the least of their unit's."""
        return values > self.extreme(values, np.fmin)[self.owner]

    def differs(self, values: pd.Series, blanks_count: bool = False) -> Bools:
        """Do as `varies` for a column of any type."""
        try:
            codes = pd.factorize(values)[0]
        except TypeError:  # Lists have no hash.
            codes = pd.factorize(values.map(repr))[0]
        return self.varies(np.where((codes < 0) & (not blanks_count), np.nan, codes))

    def first_known(self, values: pd.Series, among: Bools | bool = True) -> pd.Series:
        """Return a value for each unit from `among` its rows. It may be filled in on just one of them."""
        order = np.lexsort((values.isna().to_numpy(), ~np.full(len(values), among), self.owner))
        return values.iloc[order[np.searchsorted(self.owner[order], np.arange(len(self.units)))]].set_axis(self.units)
