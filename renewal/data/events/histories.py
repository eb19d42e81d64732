"""Event times of units, each watched through a window."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats
from renewal.data import defaults
from renewal.data.dates import Times
from renewal.data.events import by_unit, checks, guesses, plots, start_stop, table
from renewal.data.events.maintenance import Maintenance
from renewal.data.events.mean_cumulative import mean_cumulative
from renewal.data.events.records import Records
from renewal.data.events.resolution import resolution_of
from renewal.data.events.roles import Roles
from renewal.data.frames import Table, as_frame
from renewal.data.labels import by_label
from renewal.errors import InputError
from renewal.plotting import Drawers, Plotted


def _beside(frame: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    """Add covariates row by row, renaming those whose names the table has taken."""
    renamed = covariates.rename(columns={name: f"{name}_covariate" for name in frame.columns})
    return pd.concat([frame, renamed.set_axis(frame.index)], axis=1)


class Histories(Plotted):
    """The event times of one or more units, each watched from a start to an end.

    ``len(histories)`` counts the units, and ``histories[i]`` gives the times of the ith. The kinds of plot
    are "events", of up to 60 units, and "mean_cumulative".

    Parameters
    ----------
    events : list of lists
        Each unit's event times as numbers, in any order. A dict labels the units too. A Series of lists does not,
        but other Series are matched to its labels.
    end, start : float or array
        The windows: one value, or one for each unit. A Series is matched by label.
    units : list, optional
        The units' labels; by default 0, 1, 2, ...
    covariates : DataFrame, optional
        One row for each unit: by label if both have labels, and otherwise in order.

    Attributes
    ----------
    times : ndarray
        All events, unit by unit and in order within each.
    counts, start, end : ndarray
        One value for each unit.
    units : Index
    covariates : DataFrame

    Examples
    --------
    >>> Histories([[1.2, 3.4], [], [0.7]], end=5.0)
    <Histories: 3 units, 3 events, from 0 to 5>
    """

    def __init__(
        self,
        events: Iterable[ArrayLike] | Mapping[Hashable, ArrayLike],
        end: ArrayLike,
        start: ArrayLike = defaults.START,
        *,
        units: Iterable[Hashable] | None = None,
        covariates: Table | None = None,
    ) -> None:
        records = by_unit.from_lists(events, end, start, units, covariates)
        if defaults.is_default(start):
            guesses.warn_of_early_start(records.times, records.end)
        self._hold(records)

    def _hold(self, records: Records) -> None:
        self._held = records
        self.times, self.counts, self.start, self.end = records.times, records.counts, records.start, records.end
        self.units, self.covariates = records.units, records.covariates.copy()
        for array in records.arrays:
            array.flags.writeable = False

    @classmethod
    def _of(cls, records: Records) -> Self:
        made = cls.__new__(cls)
        made._hold(records)  # noqa: SLF001
        return made

    @property
    def _records(self) -> Records:
        """The histories as they now stand: a user may have added covariates, or set an attribute."""
        covariates = pd.DataFrame(index=self.units) if self.covariates is None else self.covariates
        if covariates.index is not self.units:
            covariates = covariates.set_axis(self.units)
        public = {name: getattr(self, name) for name in ("times", "counts", "start", "end", "units")}
        return replace(self._held, covariates=covariates, **public)

    @classmethod
    def from_table(
        cls,
        frame: Table,
        unit: str | None = defaults.UNIT_COLUMN,
        time: str | None = None,
        event: str | Literal[True] | None = None,
        *,
        start: Times | None = None,
        end: Times | None = None,
        stop: str | None = None,
        covariates: Sequence[str] | None = None,
        time_unit: str = defaults.TIME_UNIT,
        origin: Times | None = None,
        time_of_day: str | None = None,
        holes: str = "refuse",
        maintenance: Hashable | None = None,
    ) -> Self:
        """Read a table, whose rows may be in any order, in one of three forms.

        - Event rows and an end row: `event` is 1 for an event, and 0 on the row that ends the unit's window.
        - Event rows with window columns: pass `end`. A row with `event` 0 then only lists a unit.
        - Start and stop rows: pass `start` and `stop`; `event` says whether the row stops at an event.

        Columns named "time", "event", "start", "stop" and "end" are used unless you say otherwise. Where the
        table puts such a default in doubt there is a warning, which stops once you pass the argument.

        Parameters
        ----------
        frame : DataFrame
        unit : str or None
            The column that identifies units; None for a single unit.
        time, event, stop : str
            Column names. ``event=True`` says that every row is an event.
        start, end : str, value or Series
            A column, one value for all, or a Series labelled by unit. The start is by default the `origin`, or
            else 0, so dates need one of the two.
        covariates : list of str, optional
            By default every other column. One that changes within a unit needs start and stop rows; it is then not
            among the `covariates`, but `fit_windows` can use it.
        time_unit : str
            What dates and durations are measured in, such as "hours", "days" or "years". Times that are plain numbers
            stay as they are, and it names their unit: for the plots, and for any durations given beside them.
        origin : str, value or Series, optional
            Each unit's time zero, such as its main shock. It is taken from the times, `start` and `end`. Beside
            dates, `start` and `end` may then be numbers or durations since it. By default numbers stay as they
            are, and dates count from the earliest start.
        time_of_day : str, optional
            The column of times such as 14:30, or one for all rows, if `time` holds whole days. Columns named "date"
            and "time" are joined without it.
        holes : {"refuse", "pause"}
            What to do if a unit's next row starts later than its last one stopped, as after down time or a stay in
            hospital. "pause" stops the unit's clock there: it has no events, and its gap grows no older.
        maintenance : value, optional
            The code in `event` of preventive maintenance, such as 2. It is no event, and only `fit_repairs` allows for
            it.
        """
        roles = Roles(
            unit, time, event, start, end, stop, origin, time_of_day, covariates, time_unit, holes, maintenance
        )
        return cls._of(table.read(as_frame(frame), roles))

    def __len__(self) -> int:
        return self.counts.size

    def __getitem__(self, index: int) -> Floats:
        index = range(len(self))[index]
        return self.times[self._held.offsets[index] : self._held.offsets[index + 1]]

    def __iter__(self) -> Iterator[Floats]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        units = f"{len(self):,} unit{'s' * (len(self) != 1)}"
        span = f"from {self.start.min():g} to {self.end.max():g}{self._held.axis.description}"
        named = f"; covariates {', '.join(map(str, self.covariates))}" if self.covariates.shape[1] else ""
        if (periods := self._held.periods) is not None:
            named += f"; changing {', '.join(map(str, periods.covariates))}" * bool(periods.covariates.shape[1])
            named += f"; {np.count_nonzero(periods.holes):,} holes" * self._held.has_holes
        if self._held.maintenance is not None:
            named += f"; {self._held.maintenance.times.size:,} maintenances"
        return f"<Histories: {units}, {self.times.size:,} events, {span}{named}>"

    @property
    def resolution(self) -> float:
        """The step to which the times seem to have been rounded; if there is none, the least difference of two."""
        return resolution_of(self._records)

    @property
    def origin(self) -> pd.Series | None:
        """Each unit's time zero, as given to `from_table`; None if none was."""
        origins = self._held.axis.origins
        return None if origins is None else origins.reindex(self._held.units).set_axis(self.units)

    @property
    def maintenance(self) -> pd.DataFrame:
        """The ``id`` and the ``time`` of each preventive maintenance."""
        plan = self._held.maintenance or Maintenance(np.empty(0, int), np.empty(0))
        return pd.DataFrame({"id": self.units[plan.unit], "time": plan.times})

    def without_maintenance(self) -> Self:
        """Return the events alone, as if there had been no maintenance."""
        return self._of(self._records.with_maintenance(None))

    def select(self, units: ArrayLike) -> Self:
        """Return some units, given a list of labels, or for each unit true or false (or 1 or 0).

        A Series of truth values is matched by label.
        """
        positions = by_unit.selected(self._records, units)
        if positions.size == 0:
            raise InputError("No unit is selected.")
        return self._of(self._records.take(positions))

    def window(self, start: Times | None = None, end: Times | None = None) -> Self:
        """Cut out the events in (start, end], within each unit's own window; drop units not watched then.

        A unit whose start does not move keeps an event there. One whose start moves is then seen from the
        middle of a gap. The result remembers that, and a fit that assumes a fresh start warns.

        A limit is one value, or one for each unit; a Series is matched by label. Numbers and durations count from
        each unit's time zero, and a date is the same moment for all.
        """
        first, last = self._limit(start, "start"), self._limit(end, "end")
        if first is not None and last is not None:
            checks.checked_limits(first, last, len(self), self.units)
        cut = self._records.cut(first, last)
        watched = np.flatnonzero(cut.end > cut.start)
        if watched.size == 0:
            raise InputError(
                f"No unit is watched in that period; the windows run from {self.start.min():g} to {self.end.max():g}."
            )
        return self._of(cut.take(watched))

    def _limit(self, limit: Times | None, name: str) -> Floats | None:
        if limit is None:
            return None
        values = self._held.axis.read(by_label(limit, self.units, name), name, units=self._held.units)
        if values.shape not in ((), (1,), (len(self),)):
            raise InputError(f"{name} must be one value or one for each of the {len(self)} units, not {values.size}.")
        values = np.full(len(self), values)
        validation.refuse(np.isnan(values), values, name, "must not be missing", self.units, "unit")
        return values

    def merge_ties(self) -> Self:
        """Count events of a unit at the same time as one."""
        spells = self._records.spells
        return self._of(self._records.keep((spells.first | ~spells.is_instant)[spells.complete]))

    def to_table(self) -> pd.DataFrame:
        """Return event rows and end rows, in the columns id, time, event, start and the constant covariates.

        Maintenance has the event code 2. That form cannot show holes, so histories that have any come as
        `to_intervals` gives them.
        """
        if self._held.has_holes:
            return self.to_intervals()
        records, maintained = self._records.with_maintenance_as_events()
        spells, codes = records.spells, records.spells.complete.astype(int)
        codes[spells.complete] += maintained
        columns = {
            "id": self.units[spells.unit],
            "time": spells.finish,
            "event": codes,
            "start": self.start[spells.unit],
        }
        return _beside(pd.DataFrame(columns), self.covariates.iloc[spells.unit])

    def to_intervals(self) -> pd.DataFrame:
        """Return start and stop rows, in the columns id, start, stop, event and all covariates, changing ones too."""
        return _beside(*start_stop.as_rows(self._records))

    def to_counts(self) -> pd.DataFrame:
        """Return a row for each unit, with its ``count``, the ``time`` that it was at risk, and its covariates."""
        counts = pd.DataFrame({"count": self.counts, "time": self._records.at_risk().end - self.start}, self.units)
        return _beside(counts, self.covariates)

    def mean_cumulative(self) -> pd.DataFrame:
        """Return Nelson's mean cumulative number of events at each event time.

        The standard error is Lawless and Nadeau's, which needs no model for a unit's events. If each of
        several windows starts at an event, those events opened them and are not counted. Time does not
        count in a unit's holes.
        """
        return mean_cumulative(self._records)

    def _plots(self) -> Drawers:
        records = self._records
        return {"events": partial(plots.events, records), "mean_cumulative": partial(plots.cumulative, records)}


def records_of(histories: Histories) -> Records:
    """Return what the library works with, given what the user holds."""
    if not isinstance(histories, Histories):
        raise InputError(f"Expected Histories, not a {type(histories).__name__}; see Histories.from_table.")
    return histories._records  # noqa: SLF001


def histories_from(records: Records) -> Histories:
    """Undo `records_of`."""
    return Histories._of(records)  # noqa: SLF001
