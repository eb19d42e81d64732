"""Which columns of a table of events mean what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from renewal.data import date_text
from renewal.data.dates import Times
from renewal.data.frames import column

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

    @property
    def named_covariates(self) -> list[str] | None:
        """The covariates that the user asked for, if not all."""
        if self.covariates is None:
            return None
        return [self.covariates] if isinstance(self.covariates, str) else list(self.covariates)

    def unused(self, frame: pd.DataFrame) -> pd.Index:
        """Return the columns that have no role. Those that share a name are left out, as none can be picked."""
        return frame.columns.drop_duplicates(keep=False).difference(self.used, sort=False)
