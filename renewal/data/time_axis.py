"""How the numbers that stand for time relate to dates and durations."""

import re
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from renewal import validation
from renewal.arrays import Floats
from renewal.data.dates import Times, as_series, localised, temporal
from renewal.errors import AccuracyWarning, InputError, warn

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
#: These mean a unit wherever they stand in a name. One of `_SHORT` does so only in brackets, or after "time".
_ABBREVIATED = {"sec": "seconds", "hr": "hours", "wk": "weeks", "yr": "years"}
#: Clocks that measure use.
_USAGE = ("km", "kilometres", "kilometers", "miles", "cycles")


def _in_full(unit: object) -> str:
    name = str(unit).lower()
    return _SHORT.get(name) or _ABBREVIATED.get(name.removesuffix("s")) or name.removesuffix("s") + "s"


def _units_in(name: object) -> list[str]:
    """Return the units that a name mentions, plurals first. A "second" before another word is an ordinal."""
    text = re.sub("(?<![a-z])second[^a-z]+(?=[a-z])", "", str(name).lower())
    text = re.sub(r"(?<=[a-z])\(s\)", "s", text)  # As in "cycle(s)", that is a plural.
    words = re.findall("[a-z]+", text)
    short = re.findall(r"(?:[(\[]|^time[^a-z]+)(ms|s|h|d)(?:[)\]]|$)", text) + re.findall(r"[(\[](min)[)\]]", text)
    abbreviated = [word for word in words if word.removesuffix("s") in _ABBREVIATED]
    found = (*words, *(word + "s" for word in words), *map(_in_full, short + abbreviated))
    return [word for word in found if word in _SECONDS]


def label_for(column: object, time_unit: str | None) -> str | None:
    """Return the word for the unit of a column of plain numbers. Warn if the user's contradicts the column's name."""
    stated, given = _units_in(column), _in_full(time_unit)
    if stated and given in _SECONDS and given not in stated:
        warn(
            f"Column {column!r} seems to be in {stated[0]}, but was labelled as {given} and not converted, since it "
            "holds plain numbers. Convert it yourself, or leave out `time_unit`.",
            AccuracyWarning,
        )
    usage = (word for word in re.findall("[a-z]+", str(column).lower()) if word in _USAGE)
    return time_unit or next(iter(stated), None) or next(usage, None)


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
        For plain numbers, what the user calls their unit.
    is_stated : bool
        Whether they gave that word as `time_unit`. Durations can then be measured in it; otherwise it only labels.
    """

    unit: str | None = None
    origin: pd.Timestamp | None = None
    origins: pd.Series | None = field(default=None, compare=False)
    word: str | None = field(default=None, compare=False)
    is_stated: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, unit: str, origin: pd.Timestamp | None, origins: pd.Series | None = None) -> "TimeAxis":
        """Accept a unit in its usual spellings."""
        if (name := _in_full(unit)) not in _SECONDS:
            raise validation.unknown("time_unit", unit, _SECONDS)
        return cls(name, origin, origins)

    @property
    def is_calendar(self) -> bool:
        """Whether time counts from the earliest date of a start, for want of an origin."""
        return self.origin is not None and self.origins is None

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
            return self.since(series, as_series(self.origin), name).reshape(shape)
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
            dates = localised(dates, origins.dt.tz)
        if dates.dt.tz is not None and origins.dt.tz is None:
            raise InputError(f"{name} has a time zone, but the other dates have none. Give one to all, or to none.")
        late, early = ((s if s.dt.tz is None else s.dt.tz_convert(None)).to_numpy() for s in (dates, origins))
        # Nanoseconds overflow in 292 years, so they are counted apart.
        late_whole, early_whole = late.astype("datetime64[us]"), early.astype("datetime64[us]")
        rest = (late - late_whole) - (early - early_whole)
        return self._in_units(late_whole - early_whole, name) + self._in_units(rest, name)

    def _in_units(self, durations: NDArray[np.timedelta64], name: str) -> Floats:
        unit = self.unit or (_in_full(self.word) if self.is_stated else "")
        if unit not in _SECONDS:
            raise InputError(
                f"{name} holds durations, but the other times are plain numbers with no known unit of time. Give it in "
                "their numbers, as in duration / pd.Timedelta(days=1), or read them with a `time_unit`."
            )
        return durations / np.timedelta64(round(1000 * _SECONDS[unit]), "ms")


def _holds_durations(values: object) -> bool:
    """Say whether an argument is a duration, or several."""
    return np.ndim(cast(ArrayLike, values)) < 2 and temporal(cast(Times, values), "time").dtype.kind == "m"


def in_unit(values: Any, time_unit: str | None, name: str) -> Any:
    """Convert durations to numbers, if there is a unit for them. A Series keeps its labels, and all else passes by."""
    if time_unit is None or not _holds_durations(values):
        return values
    numbers = TimeAxis.of(time_unit, None).lengths(values, name)
    return pd.Series(numbers, values.index) if isinstance(values, pd.Series) else numbers


def label_of(lengths: object, time_unit: str | None) -> str | None:
    """Return the word for the unit of some lengths of time. The name of a column of durations says nothing of it."""
    is_converted = time_unit is not None and _holds_durations(lengths)
    return _in_full(time_unit) if is_converted else label_for(getattr(lengths, "name", None), time_unit)
