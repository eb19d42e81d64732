"""Dates and durations, however they come, in the types of pandas."""

import contextlib
import re
from datetime import date, timedelta, timezone, tzinfo
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.data import date_text
from renewal.errors import InputError

#: Numbers, dates (also as text) or durations: one, or several.
Times: TypeAlias = ArrayLike | date | timedelta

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
    series = as_series(values)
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


def as_series(values: Times) -> pd.Series:
    """Return one value, or several, as a Series."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Timestamp):  # From a list, pandas 2 would try for nanoseconds.
        moment = pd.Series(np.array([values.to_datetime64()]))
        return moment if values.tz is None else moment.dt.tz_localize("UTC").dt.tz_convert(values.tz)
    if isinstance(values, np.ndarray | np.timedelta64):
        flat = np.ravel(values)
        # pandas would measure months and years on the calendar of 1970, and not by their mean length.
        is_calendar = flat.dtype.kind == "m" and np.datetime_data(flat.dtype)[0] in "MY"
        return pd.Series(flat.astype("timedelta64[s]") if is_calendar else flat)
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
            return moments if zone is None else localised(moments, zone)
        column = _spelt(column)  # Each date has an offset of its own.
    written = date_text.parse(column.unique(), None, dayfirst)
    if np.isnan(written.offsets).all():
        return moments
    offsets = written.offsets_near(moments.to_numpy("datetime64[s]").astype(float))
    universal = (moments - offsets.astype("timedelta64[s]")).dt.tz_localize("UTC")
    return universal.dt.tz_convert(timezone(timedelta(seconds=offsets[0])))


def localised(moments: pd.Series, zone: tzinfo) -> pd.Series:
    """Put dates on the clock of a zone, and refuse one that it skipped or showed twice."""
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
    return localised(dates, zone) if dates.dtype.kind == "M" and dates.dt.tz is None else dates
