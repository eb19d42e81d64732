"""From dates and durations to numbers."""

import contextlib
import re
from dataclasses import dataclass, field
from datetime import date, timedelta, timezone, tzinfo
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from renewal import validation
from renewal.arrays import Floats
from renewal.data import date_text
from renewal.errors import InputError

#: Numbers, dates (also as text) or durations: one, or several.
Times: TypeAlias = ArrayLike | date | timedelta

_DAY = 86_400
_SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 30.4375 * _DAY,
    "years": 365.25 * _DAY,
}
_SHORT = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days", "w": "weeks", "y": "years"}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+ ?(Z|[-+][\d:]+)?)?")


def _is_dated_text(series: pd.Series) -> bool:
    if series.dtype.kind != "O" or pd.api.types.infer_dtype(series) != "string":
        return False
    return any(date_text.is_date(text.strip()) or _ISO.match(text) for text in series.dropna().head(1))


def order_in(values: object) -> bool | None:
    """Say whether the day comes first, if some text shows it: a column of dates, or a single one."""
    if isinstance(values, str):
        return date_text.order_shown([values])
    if isinstance(values, pd.Series) and _is_dated_text(values) and not _ISO.match(values.dropna().iloc[0]):
        return date_text.order_shown(values.dropna().unique())
    return None


def _from_text(series: pd.Series, name: str, elsewhere: bool | None = None) -> pd.Series:
    codes, texts = pd.factorize(series.astype(object))
    # pandas is far quicker, and can be trusted with ISO dates that share their zone.
    zones = {found and (found[1] or "") for found in map(_ISO.fullmatch, texts)}
    if len(zones) == 1 and None not in zones:
        with contextlib.suppress(ValueError):
            return pd.to_datetime(series, format="ISO8601")

    def place(code: int) -> str:
        return f"{name} has {texts[code]!r}" + f" in row {series.index[codes == code][0]}" * (len(series) > 1)

    try:
        dates = date_text.parse([*(text.strip() or None for text in texts), None], place, None, elsewhere).series()
    except InputError as error:  # Only the readers of files have `dayfirst`.
        raise InputError(re.sub(r"(?<=[Ss])et `dayfirst`.*", "pell it like 2024-01-31.", str(error))) from None
    return dates.iloc[codes].set_axis(series.index)


def temporal(values: Times, name: str, elsewhere: bool | None = None) -> pd.Series:
    """Return values as a Series, in a pandas type if they are dates (also as text) or durations.

    `elsewhere` says whether the day comes first in other dates of the same table.
    """
    series = _as_series(values)
    is_arrow_time = series.dtype.kind in "mM" and isinstance(series.dtype, pd.ArrowDtype)
    if is_arrow_time or isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    kind = pd.api.types.infer_dtype(series) if series.dtype.kind == "O" else ""
    if kind in ("date", "datetime", "datetime64"):
        try:
            return pd.to_datetime(series)
        except ValueError:  # They have several zones, or lie beyond the reach of nanoseconds.
            return _from_text(_spelt(series), name)
    if _is_dated_text(series):
        return _from_text(series, name, elsewhere)
    return pd.to_timedelta(series) if kind in ("timedelta", "timedelta64") else series


def _as_series(values: Times) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Timestamp):  # From a list, pandas 2 would try for nanoseconds.
        moment = pd.Series(np.array([values.to_datetime64()]))
        return moment if values.tz is None else moment.dt.tz_localize("UTC").dt.tz_convert(values.tz)
    if isinstance(values, np.ndarray):
        return pd.Series(values.ravel())
    return pd.Series(values if pd.api.types.is_list_like(values) else [values])


def _spelt(dates: pd.Series) -> pd.Series:
    return dates.map(str).where(dates.notna())


def in_zone_of(moments: pd.Series, column: pd.Series, dayfirst: bool | None = None) -> pd.Series:
    """Read dates that have no zone on the clock of a column of dates, which may be text."""
    if moments.dtype.kind != "M" or moments.dt.tz is not None:
        return moments
    if not _is_dated_text(column):
        zone = getattr(temporal(column, "The time").dtype, "tz", None)
        if zone is None or column.dtype != object or zone.utcoffset(None) is None:
            return moments if zone is None else _localised(moments, zone)
        column = _spelt(column)  # Each date has an offset of its own.
    written = date_text.parse(column.unique(), None, dayfirst)
    if np.isnan(written.offsets).all():
        return moments
    offsets = written.offsets_near(moments.to_numpy("datetime64[s]").astype(float))
    universal = (moments - offsets.astype("timedelta64[s]")).dt.tz_localize("UTC")
    return universal.dt.tz_convert(timezone(timedelta(seconds=offsets[0])))


def _localised(moments: pd.Series, zone: tzinfo) -> pd.Series:
    local = moments.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    for moment in moments[local.isna() & moments.notna()]:
        raise InputError(f"The clocks of {zone} changed at {moment}, so give that time its UTC offset.")
    return local


def with_time_of_day(days: pd.Series, times: pd.Series, name: str) -> pd.Series:
    """Join dates to their times of day, which are text, `datetime.time` or durations."""
    zone, wall = days.dt.tz, days.dt.tz_localize(None)
    rule = f"must hold whole days, since {name} gives the time of day"
    validation.refuse((wall > wall.dt.normalize()).to_numpy(), wall, f"Column {days.name!r}", rule, days.index)
    known = days.notna().to_numpy() & times.notna().to_numpy()
    if times.dtype.kind == "m":
        joined = wall + times.to_numpy()
    else:
        texts = times.astype(object).map(str).str.strip()
        unreadable = known & ~texts.map(date_text.is_time_of_day).to_numpy(bool)
        validation.refuse(unreadable, texts, name, "must hold times of day such as 14:30", days.index)
        joined = (np.datetime_as_string(wall.to_numpy(), "D").astype(object) + " " + texts).where(known)
    if zone is None:
        return joined
    dates = temporal(joined, name)
    return _localised(dates, zone) if dates.dtype.kind == "M" and dates.dt.tz is None else dates


def unit_in(name: object) -> str | None:
    """Return the unit of time that a column's name states, as "time_days" does."""
    words = {word.removesuffix("s") + "s" for word in re.findall("[a-z]+", str(name).lower())}
    return next((unit for unit in (*_SECONDS, "months") if unit in words), None)


@dataclass(frozen=True)
class TimeAxis:
    """How numbers relate to dates: a unit and an origin, or neither for plain numbers.

    Attributes
    ----------
    origin : Timestamp, optional
        The date of time zero, if the units share one.
    origins : Series, optional
        Each unit's time zero, by its label, if the user gave one.
    word : str, optional
        For plain numbers, what the user calls their unit. It is for labels only.
    """

    unit: str | None = None
    origin: pd.Timestamp | None = None
    origins: pd.Series | None = field(default=None, compare=False)
    word: str | None = field(default=None, compare=False)

    @classmethod
    def of(cls, unit: str, origin: pd.Timestamp | None, origins: pd.Series | None = None) -> "TimeAxis":
        """Accept a unit in its usual spellings."""
        name = str(unit).lower()
        name = _SHORT.get(name, name.removesuffix("s") + "s")
        if name not in _SECONDS:
            raise validation.unknown("time_unit", unit, _SECONDS)
        return cls(name, origin, origins)

    @property
    def description(self) -> str:
        """Words to follow a time."""
        since = "" if self.origins is None else " since each unit's origin"
        if self.origin is not None:
            since = f" since {str(self.origin).removesuffix(' 00:00:00')}"
        return f" ({self.unit}{since})" if self.unit else ""

    def label(self, words: str, is_length: bool = True) -> str:
        """Name the axis of a plot, which holds lengths of time or else times."""
        unit = self.unit or self.word
        return words + ((not is_length and self.description) or f" ({unit})" * bool(unit))

    def lengths(self, values: Times, name: str, labels: validation.Labels = None) -> Floats:
        """Convert numbers or durations to numbers; one value stays one value."""
        series = temporal(values, name) if np.ndim(cast(ArrayLike, values)) < 2 else None
        if series is None or series.dtype.kind not in "mM":
            return validation.numbers(values, name, labels)
        if series.dtype.kind == "M":
            raise InputError(f"{name} is a length of time, so it must be a number or a duration, not a date.")
        return self._in_units(series.to_numpy(), name).reshape(np.shape(cast(ArrayLike, values)))

    def read(self, values: Times, name: str, labels: validation.Labels = None, units: pd.Index | None = None) -> Floats:
        """Convert numbers, durations or dates to numbers.

        One value stays one value, unless it is a date and each of the `units` has its own origin.
        """
        series, shape = temporal(values, name), np.shape(cast(ArrayLike, values))
        if series.dtype.kind != "M":
            return self.lengths(series, name, labels).reshape(shape)
        if self.origin is not None:
            return self.since(series, _as_series(self.origin), name).reshape(shape)
        if self.origins is None or self.origins.dtype.kind != "M":
            raise InputError(f"{name} holds dates, but the other times do not. Give it in their numbers.")
        if units is None:
            raise InputError(f"{name} holds dates, but each unit has its own origin. Give it as time since then.")
        if len(series) not in (1, len(units)):
            raise InputError(f"{name} must be one value or one for each of the {len(units)} units.")
        return self.since(series, self.origins.reindex(units), name)

    def since(self, dates: pd.Series, origins: pd.Series, name: str) -> Floats:
        """Return the time from each origin to each date. Either may be a single one."""
        if dates.dt.tz is None and origins.dt.tz is not None:
            dates = _localised(dates, origins.dt.tz)
        if dates.dt.tz is not None and origins.dt.tz is None:
            raise InputError(f"{name} has a time zone, but the other dates have none. Give one to all, or to none.")
        late, early = ((s if s.dt.tz is None else s.dt.tz_convert(None)).to_numpy() for s in (dates, origins))
        # Nanoseconds overflow in 292 years, so they are counted apart.
        late_whole, early_whole = late.astype("datetime64[us]"), early.astype("datetime64[us]")
        rest = (late - late_whole) - (early - early_whole)
        return self._in_units(late_whole - early_whole, name) + self._in_units(rest, name)

    def _in_units(self, durations: NDArray[np.timedelta64], name: str) -> Floats:
        if self.unit is None:
            raise InputError(
                f"{name} holds durations, but the other times are plain numbers with no unit. Give it in their "
                "numbers, as in duration / pd.Timedelta(days=1)."
            )
        return durations / np.timedelta64(round(1000 * _SECONDS[self.unit]), "ms")
