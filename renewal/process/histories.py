"""Event times of units, each watched through a window."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import plotting, validation
from renewal.arrays import Bools, Floats, Ints
from renewal.errors import InputError
from renewal.process import event_table, history_plots
from renewal.process.clock import Clock, infer_resolution
from renewal.process.mean_cumulative import mean_cumulative
from renewal.process.spells import Spells
from renewal.tables import as_frame


def windows(start: ArrayLike, end: ArrayLike, units: int | None, labels: Any = None) -> tuple[Floats, Floats]:
    """Check windows, and return a start and an end for each unit."""
    limits = {"start": validation.numbers(start, "start"), "end": validation.numbers(end, "end")}
    size = max(values.size for values in limits.values()) if units is None else validation.integer(units, "units")
    labels = range(size) if labels is None else labels
    for name, values in limits.items():
        if values.shape not in ((), (size,)):
            raise InputError(f"{name} must be one value or one for each of the {size} units, not {values.size}.")
        limits[name] = values = np.full(size, values)
        validation.refuse(
            ~np.isfinite(values), values, f"A window's {name}", "must be known and finite", labels, "unit"
        )
    starts, ends = limits.values()
    for unit in np.flatnonzero(ends < starts)[:1]:
        where = f"ends at {ends[unit]:g}, before it starts at {starts[unit]:g}"
        raise InputError(f"The window of unit {labels[unit]} {where}. Correct its start or end.")
    return starts, ends


def _beside(table: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    """Add covariates row by row, renaming those whose names the table has taken."""
    renamed = covariates.rename(columns={name: f"{name}_covariate" for name in table.columns})
    return pd.concat([table, renamed.set_axis(table.index)], axis=1)


class Histories:
    """The event times of one or more units, each watched from a start to an end.

    ``len(histories)`` counts the units, and ``histories[i]`` gives the times of the ith.

    Parameters
    ----------
    events : list of lists
        Each unit's event times, in any order.
    end, start : float or array
        The windows: one value, or one for each unit.
    units : list, optional
        The units' labels; by default 0, 1, 2, ...
    covariates : DataFrame, optional
        One row for each unit, in order.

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
        events: Sequence[ArrayLike],
        end: ArrayLike,
        start: ArrayLike = 0.0,
        *,
        units: Any = None,
        covariates: Any = None,
    ) -> None:
        if isinstance(events, pd.DataFrame) or not np.iterable(events):
            raise InputError("events must be a list with each unit's times; for a table use Histories.from_table.")
        if isinstance(events, dict):
            units, events = list(events) if units is None else units, list(events.values())
        lists = [validation.numbers(times, f"The events of unit {index}") for index, times in enumerate(events)]
        if not lists or any(times.ndim != 1 for times in lists):
            raise InputError("events must hold one list of times for each unit; for a single unit write [times].")
        counts = np.array([times.size for times in lists])
        self._build(
            np.arange(counts.size).repeat(counts), np.concatenate(lists), counts.size, start, end, units, covariates
        )

    def _build(
        self, owner: Ints, times: Floats, size: int, start: ArrayLike, end: ArrayLike, units: Any, covariates: Any
    ) -> None:
        labels = pd.RangeIndex(size) if units is None else pd.Index(units)
        if len(labels) != size or not labels.is_unique:
            raise InputError(f"units must give each of the {size} units a label of its own.")
        starts, ends = windows(start, end, size, labels)
        for event in np.flatnonzero(~((times >= starts[owner]) & (times <= ends[owner])))[:1]:
            unit = owner[event]
            if np.isnan(times[event]):
                raise InputError(f"Unit {labels[unit]} has an event with a missing time. Fill it in or remove it.")
            where = f"at {times[event]:.10g}, outside its window from {starts[unit]:.10g} to {ends[unit]:.10g}"
            raise InputError(f"Unit {labels[unit]} has an event {where}. Correct the time or the window.")
        if covariates is not None and len(covariates := as_frame(covariates)) != size:
            raise InputError(f"covariates has {len(covariates)} rows, but there are {size} units.")
        if (
            covariates is not None
            and covariates.index.is_unique
            and labels.isin(covariates.index).all()
            and units is not None
            and not isinstance(covariates.index, pd.RangeIndex)
        ):
            covariates = covariates.loc[labels]
        in_order = np.all((np.diff(owner) > 0) | ((np.diff(owner) == 0) & (np.diff(times) >= 0)))
        times = times if in_order else times[np.lexsort((times, owner))]
        self._hold(times, np.bincount(owner, minlength=size), starts, ends, labels, covariates, Clock())

    def _hold(
        self, times: Floats, counts: Ints, start: Floats, end: Floats, units: Any, covariates: Any, clock: Clock
    ) -> None:
        self.times, self.counts, self.start, self.end, self._clock = times, counts, start, end, clock
        self.units = pd.RangeIndex(counts.size) if units is None else units
        self.covariates = (
            pd.DataFrame(index=self.units) if covariates is None else covariates.set_axis(self.units).copy()
        )
        self._offsets = np.append(0, np.cumsum(counts))
        for array in (times, counts, start, end):
            array.flags.writeable = False

    @classmethod
    def _of(cls, times: Floats, counts: Ints, start: Floats, end: Floats, like: "Histories | None" = None) -> Self:
        """Wrap flat arrays that are known to be sound, with the labels and covariates of other histories."""
        made = cls.__new__(cls)
        made._hold(
            times,
            counts,
            start,
            end,
            *((None, None, Clock()) if like is None else (like.units, like.covariates, like._clock)),
        )
        return made

    @classmethod
    def from_table(
        cls,
        frame: Any,
        unit: str | None = "id",
        time: str | None = None,
        event: str | None = None,
        *,
        start: Any = None,
        end: Any = None,
        stop: str | None = None,
        covariates: Sequence[str] | None = None,
        time_unit: str = "days",
    ) -> Self:
        """Read a table, whose rows may be in any order, in one of three forms.

        - Event rows and an end row: `event` is 1 for an event, and 0 on the row that ends the unit's window.
        - Event rows with window columns: pass `end`. A row with `event` 0 then only lists a unit.
        - Start and stop rows: pass `start` and `stop`; `event` says whether the row stops at an event.

        Columns named "time", "event", "start", "stop" and "end" are used unless you say otherwise.

        Parameters
        ----------
        frame : DataFrame
        unit : str or None
            The column that identifies units; None for a single unit.
        time, event, stop : str
            Column names.
        start, end : str or value
            A column, or one value for all. The start is 0 by default, but dates need one.
        covariates : list of str, optional
            By default every other column that is constant within each unit.
        time_unit : str
            What dates and durations are measured in, such as "hours", "days" or "years". Dates count from
            the earliest start.
        """
        table = event_table.read(as_frame(frame), unit, time, event, start, end, stop, covariates, time_unit)
        made = cls.__new__(cls)
        made._build(table.owner, table.times, len(table.units), table.start, table.end, table.units, table.covariates)
        made._clock = table.clock
        return made

    def __len__(self) -> int:
        return self.counts.size

    def __getitem__(self, index: int) -> Floats:
        index = range(len(self))[index]
        return self.times[self._offsets[index] : self._offsets[index + 1]]

    def __iter__(self) -> Iterator[Floats]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        units = f"{len(self):,} unit{'s' * (len(self) != 1)}"
        span = f"from {self.start.min():g} to {self.end.max():g}{self._clock.description}"
        named = f"; covariates {', '.join(map(str, self.covariates))}" if self.covariates.shape[1] else ""
        return f"<Histories: {units}, {self.times.size:,} events, {span}{named}>"

    @property
    def _owner(self) -> Ints:
        return np.arange(len(self)).repeat(self.counts)

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.times, self.counts, self.start, self.end

    @property
    def resolution(self) -> float:
        """The step to which the times seem to have been recorded."""
        return infer_resolution(np.concatenate([self.times, self.start, self.end]))

    def _spells(self) -> Spells:
        first, complete = np.zeros(self.times.size + len(self), bool), np.ones(self.times.size + len(self), bool)
        first[self._offsets[:-1] + np.arange(len(self))] = True
        complete[self._offsets[1:] + np.arange(len(self))] = False
        begin, finish = np.empty((2, first.size))
        begin[first], begin[~first], finish[complete], finish[~complete] = self.start, self.times, self.times, self.end
        return Spells(np.arange(len(self)).repeat(self.counts + 1), begin, finish, first, complete)

    def _keep(self, events: Bools, start: Floats, end: Floats) -> Self:
        return self._of(self.times[events], np.bincount(self._owner[events], minlength=len(self)), start, end, self)

    def _take(self, units: Ints) -> Self:
        """Return some units by position, repeats allowed."""
        counts = self.counts[units]
        events = (self._offsets[units] - np.cumsum(counts) + counts).repeat(counts) + np.arange(counts.sum())
        made = self._of(self.times[events], counts, self.start[units], self.end[units])
        made.units, made.covariates, made._clock = self.units[units], self.covariates.iloc[units], self._clock
        return made

    def _resample(self, rng: np.random.Generator) -> Ints:
        """Draw as many units again, by position and with replacement."""
        if len(self) == 1:
            raise InputError("One unit cannot be resampled; use the parametric bootstrap.")
        return rng.integers(len(self), size=len(self))

    def _facts(self) -> dict[str, str]:
        """Describe the data for a summary."""
        lengths = " to ".join(dict.fromkeys(f"{f(self.end - self.start):.6g}" for f in (np.min, np.max)))
        empty = f"; {np.sum(self.counts == 0):,} without an event" if not self.counts.all() else ""
        return {
            "Units": f"{len(self):,}, watched for {lengths}{self._clock.description}{empty}",
            "Events": f"{self.times.size:,}",
        }

    def select(self, units: ArrayLike) -> Self:
        """Return some units, given a truth value for each or a list of labels."""
        chosen = np.ravel(units)
        if chosen.dtype == bool and chosen.size == len(self):
            positions = np.flatnonzero(chosen)
        else:
            positions = self.units.get_indexer(pd.unique(chosen))
            validation.refuse(positions < 0, pd.unique(chosen), "units", "must be labels of these histories")
        if positions.size == 0:
            raise InputError("No unit is selected.")
        return self._take(positions)

    def window(self, start: Any = None, end: Any = None) -> Self:
        """Cut out the events in (start, end], within each unit's own window; drop units not watched then."""
        limits = (
            self.start if start is None else self._clock.read(start, "start"),
            self.end if end is None else self._clock.read(end, "end"),
        )
        if start is not None and end is not None:
            windows(*limits, len(self), self.units)
        low, high = np.maximum(limits[0], self.start), np.minimum(limits[1], self.end)
        if not np.any(high > low):
            raise InputError(
                f"No unit is watched in that period; the windows run from {self.start.min():g} to {self.end.max():g}."
            )
        inside = ((self.times > low[self._owner]) | (start is None)) & (self.times <= high[self._owner])
        return self._keep(inside, low, high).select(high > low)

    def merge_ties(self) -> Self:
        """Count events of a unit at the same time as one."""
        spells = self._spells()
        return self._keep((spells.first | (spells.finish > spells.begin))[spells.complete], self.start, self.end)

    def to_table(self) -> pd.DataFrame:
        """Return event rows and end rows, in the columns id, time, event, start and the covariates."""
        spells = self._spells()
        columns = {
            "id": self.units[spells.unit],
            "time": spells.finish,
            "event": spells.complete.astype(int),
            "start": self.start[spells.unit],
        }
        return _beside(pd.DataFrame(columns), self.covariates.iloc[spells.unit])

    def to_counts(self) -> pd.DataFrame:
        """Return a row for each unit, with its ``count``, the ``time`` that it was watched, and its covariates."""
        table = pd.DataFrame({"count": self.counts, "time": self.end - self.start}, self.units)
        return _beside(table, self.covariates)

    def mean_cumulative(self) -> pd.DataFrame:
        """Return Nelson's mean cumulative number of events at each event time.

        The standard error is Lawless and Nadeau's, which needs no model for a unit's events.
        """
        return mean_cumulative(self.times, self.counts, self.start, self.end)

    def plot(self, kind: str | None = None, ax: Any = None) -> Any:
        """Draw the "events" of up to 60 units and the "mean_cumulative" function; or one `kind` of them."""
        drawers = {"events": history_plots.events, "mean_cumulative": history_plots.cumulative}
        return plotting.panels({name: partial(draw, self) for name, draw in drawers.items()}, kind, ax)


def as_histories(histories: Any) -> Histories:
    """Require histories that have an event."""
    if not isinstance(histories, Histories):
        raise InputError(f"Expected Histories, not a {type(histories).__name__}; see Histories.from_table.")
    if histories.times.size == 0:
        raise InputError("These histories have no events at all, so there is nothing to estimate.")
    if not np.any(histories.end > histories.start):
        raise InputError("Every window of these histories has zero length.")
    return histories
