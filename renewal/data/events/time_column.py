"""The times and window limits of a table of events, as numbers on each unit's clock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats
from renewal.data import date_text, defaults
from renewal.data.dates import Times, in_zone_of, order_in, temporal, with_time_of_day
from renewal.data.events.roles import Roles, holds_times_of_day
from renewal.data.events.rows import Rows
from renewal.data.frames import column
from renewal.data.labels import by_label, covers, is_numbering
from renewal.data.time_axis import TimeAxis, label_for
from renewal.errors import InputError


def spells_a_date(numbers: Floats) -> Bools:
    """Mark numbers such as 20240131, from the years 1900 to 2099."""
    with np.errstate(invalid="ignore"):
        year, month, day = numbers // 10_000, numbers // 100 % 100, numbers % 100
    return np.isin(year, range(1900, 2100)) & np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))


@dataclass(frozen=True)
class TimeColumn:
    """Reads the times of one table.

    Attributes
    ----------
    written, times : Series
        The column of times as it came, and in its pandas type.
    dayfirst : bool or None
        The order of day and month, if the times or the limits show it.
    """

    frame: pd.DataFrame
    rows: Rows
    name: str
    written: pd.Series
    times: pd.Series
    dayfirst: bool | None

    @classmethod
    def of(cls, frame: pd.DataFrame, rows: Rows, roles: Roles) -> "TimeColumn":
        """Read the column of times, with the time of day if that stands apart."""
        written, name = column(frame, roles.time), f"Column {roles.time!r}"
        if holds_times_of_day(written):
            raise InputError(
                f"{name} holds times of day. Name the column of dates with `time` and this one with `time_of_day`, "
                "or convert it to numbers."
            )
        limits = [frame.get(v, v) if isinstance(v, str) else v for v in (roles.start, roles.end, roles.origin)]
        dayfirst = next((order for order in map(order_in, [written, *limits]) if order is not None), None)
        times = temporal(written, name, dayfirst)
        if (given := roles.time_of_day) is not None:
            if times.dtype.kind != "M":
                raise InputError(f"{name} must hold dates to go with `time_of_day`. Name their column with `time`.")
            is_value = given not in frame.columns and date_text.is_time_of_day(str(given))
            hours = pd.Series(given, frame.index) if is_value else column(frame, given)
            written = with_time_of_day(times, hours, "`time_of_day`" if is_value else f"Column {given!r}")
            times = temporal(written, name)
        return cls(frame, rows, name, written, times, dayfirst)

    def resolve(self, value: Times, name: str) -> pd.Series:
        """Return one value, or one for each row, given that, a column's name, or values labelled by unit."""
        order = self.dayfirst
        if isinstance(value, str) and (value in self.frame.columns or temporal(value, name, order).dtype.kind != "M"):
            values = temporal(column(self.frame, value), f"Column {value!r}", order)
            if self._lacks_zone(values):
                raise InputError(f"`{name}` and the other dates must all have a time zone, or none.")
            return values
        given = pd.Series(value) if isinstance(value, Mapping) else value
        values = temporal(self._by_row(given, name) if isinstance(given, pd.Series) else given, name, order)
        if len(values) not in (1, len(self.frame)):
            raise InputError(f"{name} must be a column's name, one value, or a Series labelled by unit.")
        return in_zone_of(values, self.written, order) if self._lacks_zone(values) else values

    def _lacks_zone(self, values: pd.Series) -> bool:
        return values.dtype.kind == "M" and values.dt.tz is None and isinstance(self.times.dtype, pd.DatetimeTZDtype)

    def _by_row(self, values: pd.Series, name: str) -> pd.Series:
        own, rows = values.index, self.rows
        named_for_units = own.name is not None and own.name == rows.units.name and own.is_unique
        fits_rows = (
            own.equals(rows.index) or covers(own, rows.index) or (is_numbering(own) and len(own) == len(rows.index))
        )
        if named_for_units or (not fits_rows and own.isin(rows.units).any() and not is_numbering(own)):
            if not covers(own, rows.units) and len(own) == len(rows.index) and not named_for_units:
                return by_label(values, rows.index, name, "row")
            for unit in rows.units[~rows.units.isin(own)][:1]:
                raise InputError(f"{name} is matched by label, but has none for unit {unit}. Give it one.")
            return by_label(values, rows.units, name).iloc[rows.owner]
        if not fits_rows and covers(own, rows.units):
            return values.reindex(rows.units).iloc[rows.owner]
        return values if len(own) == 1 else by_label(values, rows.index, name, "row")

    def axis(self, roles: Roles, starts: pd.Series | None) -> TimeAxis:
        """Settle the unit of time, and time zero."""
        kind = self.times.dtype.kind
        is_label = kind not in "mM" and not defaults.is_default(roles.time_unit)  # Dates and durations are converted.
        word = label_for(self.times.name, str(roles.time_unit) if is_label else None)
        is_stated = is_label and not isinstance(self.times.dtype, pd.PeriodDtype)  # Periods count their own steps.
        if roles.origin is not None:
            origins = self._origins(roles.origin)
            if kind not in "mM":
                return TimeAxis(origins=origins, word=word, is_stated=is_stated)
            shared = origins.iloc[0] if kind == "M" and origins.nunique() == 1 else None
            return TimeAxis.of(roles.time_unit, shared, origins)
        if kind != "M":
            return TimeAxis.of(roles.time_unit, None) if kind == "m" else TimeAxis(word=word, is_stated=is_stated)
        if starts is None or starts.dtype.kind != "M":
            raise InputError(f"{self.name} holds dates, so `start` or `origin` must be a date or a column of dates.")
        if starts.dt.tz is not None and self.times.dt.tz is None:
            raise InputError("`start` and the other dates must all have a time zone, or none.")
        return TimeAxis.of(roles.time_unit, starts.min())

    def _origins(self, origin: Times) -> pd.Series:
        values, rows = self.resolve(origin, "origin"), self.rows
        kinds = {"M": "dates", "m": "durations"}
        have, need = (kinds.get(series.dtype.kind, "numbers") for series in (values, self.times))
        if have != need:
            raise InputError(f"{self.name} holds {need}, so `origin` must too, not {have}.")
        if have == "dates" and values.dt.tz is not None and self.times.dt.tz is None:
            raise InputError("`origin` and the other dates must all have a time zone, or none.")
        self._require_one_frequency(values, "origin")
        values = values.iloc[np.zeros(len(self.frame), int)] if len(values) == 1 else values
        if have == "numbers":
            numbers = validation.numbers(values, "origin", rows.index)
            values = pd.Series(np.where(np.isfinite(numbers), numbers, np.nan))
        rows.refuse(rows.differs(values), "has rows that disagree on its origin. Give it one time zero.")
        origins = rows.first_known(values).rename("origin")
        rows.refuse(origins.isna().to_numpy()[rows.owner], "has no origin. Fill it in on one of its rows.")
        return origins

    def _require_one_frequency(self, values: pd.Series, name: str) -> None:
        """Periods count their own steps, so days cannot be set against months."""
        own, other = self.times.dtype, values.dtype
        if isinstance(own, pd.PeriodDtype) and isinstance(other, pd.PeriodDtype) and own != other:
            raise InputError(f"{self.name} holds {own}, but `{name}` holds {other}. Convert one with .asfreq.")

    def numbers(self, values: pd.Series, name: str, axis: TimeAxis) -> Floats:
        """Return a number for each row."""
        labels, dated = self.rows.index if len(values) > 1 else None, self.times.dtype.kind == "M"
        zeros = None if axis.origins is None else axis.origins.iloc[self.rows.owner]
        if values.isna().all():
            return np.full(len(self.frame), np.nan)
        self._require_one_frequency(values, name)
        if zeros is None and dated and values.dtype.kind != "M":
            raise InputError(f"{self.name} holds dates, so `start` (and `end`) must be dates or columns of dates.")
        if zeros is not None and dated and values.dtype.kind == "M":
            return axis.since(values, zeros, name)
        numbers = np.full(len(self.frame), axis.read(values, name, labels))
        if dated and values.dtype.kind != "m":
            rule = f"counts {axis.unit} since the origin; write a date like 2024-01-31, with hyphens"
            validation.refuse(spells_a_date(numbers), numbers, name, rule, self.rows.index)
        # Beside dates, a number or a duration can only count from the origin.
        return numbers if zeros is None or dated else numbers - axis.lengths(zeros, "origin")
