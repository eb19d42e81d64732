"""Dates written as text, read by the rules in the manual.

General parsers will not do. They swap day and month to make a date valid, place two-digit years by today's date,
read GMT+2 as two hours behind, and in pandas 2 reach only from 1677 to 2262.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints
from renewal.errors import AccuracyWarning, InputError, warn

_MONTHS = ["january", "february", "march", "april", "may", "june", "july"]
_MONTHS += ["august", "september", "october", "november", "december"]
_MONTH = rf"(?P<month>(?:{'|'.join(name[:3] for name in _MONTHS)})[a-z]*)\.?"
_WEEKDAY = r"(?:\w+, |(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_YEAR_LAST = re.compile(rf"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_YEAR}")
_CALENDAR = [
    re.compile(r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)"),
    _YEAR_LAST,
    re.compile(rf"{_WEEKDAY}{_DAY}[-./ ]*{_MONTH}[-,/ ]*{_YEAR}", re.IGNORECASE),
    re.compile(rf"{_WEEKDAY}{_MONTH} +{_DAY}[-, ]+{_YEAR}", re.IGNORECASE),
    re.compile(rf"{_WEEKDAY}(?P<year>\d{{4}})[-./ ]*{_MONTH}[-,/ ]*{_DAY}", re.IGNORECASE),
    re.compile(rf"{_MONTH} (?P<year>\d{{4}})", re.IGNORECASE),
]
_BEFORE_CLOCK = re.compile(r"[T ,:]+(?=\d\d?:\d\d)")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d?)(?:[.,](\d+))?)? *(?:([ap])\.?m\.?)?"
    r" *(Z|UTC|GMT)? *(?:([-+])(\d\d?)(?::?(\d\d))?(?: +[a-z]{3,5}| *\(.*\))?)?",
    re.IGNORECASE,
)
#: Two-digit years below this are in the 2000s, as in POSIX.
_PIVOT = 69
_EPOCH = date(1970, 1, 1).toordinal()
_BILLION = 10**9
#: What pandas would choose: nanoseconds before version 3, which overflow this many seconds from 1970.
_USUAL_UNIT = pd.to_datetime(["2000-01-01 00:00:00.000001"]).unit
_NANOSECOND_REACH = 9.2e9


class _Clock(NamedTuple):
    seconds: int
    nanoseconds: int
    offset: float


_MIDNIGHT = _Clock(0, 0, np.nan)


def _halves(text: str) -> tuple[str, str]:
    """Split into the day and the time of day, which may be empty."""
    gap = _BEFORE_CLOCK.search(text, 5)
    return (text[: gap.start()], text[gap.end() :]) if gap else (text, "")


@lru_cache(4096)
def _calendar(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in _CALENDAR)), None)


def is_date(text: str) -> bool:
    """Say whether text has the form of a date, valid or not."""
    return _calendar(_halves(text)[0]) is not None


def is_date_alone(text: str) -> bool:
    """Say whether text is a date with nothing after it but a time of day."""
    day, time = _halves(text)
    return _calendar(day) is not None and (not time or is_time_of_day(time))


def is_time_of_day(text: str) -> bool:
    """Say whether text has the form of a time of day."""
    return _CLOCK.fullmatch(text) is not None


def has_time_of_day(text: str) -> bool:
    """Say whether a date goes on to give a time."""
    return bool(_halves(text)[1])


def order_shown(texts: Iterable[str]) -> bool | None:
    """Say whether the day comes first, if the dates that can be read only one way agree."""
    orders = set()
    for parts in filter(None, map(_YEAR_LAST.match, texts)):
        if max(int(parts["day"]), int(parts["month"])) > 12 and is_date(parts.string):
            orders.add(int(parts["day"]) > 12)
    return orders.pop() if len(orders) == 1 else None


@lru_cache(4096)
def _day(text: str, dayfirst: bool | None, elsewhere: bool | None) -> int:
    """Return the days since 1970."""
    if (found := _calendar(text)) is None:
        raise ValueError("which is not a date. Write it like 2024-01-31.")
    day, month, year = found.groupdict().get("day", "1"), found["month"].lower(), int(found["year"])
    if len(found["year"]) == 2:
        year += 2000 if year < _PIVOT else 1900
    if found.re is _YEAR_LAST:
        if dayfirst is None:  # Only day-first dates are written with points.
            dayfirst = True if found["mark"] == "." else elsewhere
        if dayfirst is None and int(day) != int(month):
            raise ValueError("where day and month could be either way round. Set `dayfirst` to true or false.")
        day, month = (day, month) if dayfirst else (month, day)
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(month))
    try:
        return date(year, int(month) if month.isdigit() else next(named, 0), int(day)).toordinal() - _EPOCH
    except ValueError:
        raise ValueError("which is not a valid date. Correct it, or set `dayfirst`.") from None


def _clock(text: str) -> _Clock:
    if (found := _CLOCK.fullmatch(text)) is None:
        raise ValueError("whose time or zone cannot be read. Write them like 14:30:00+01:00.")
    hours, minutes, seconds, fraction, half, universal, sign, hours_ahead, minutes_ahead = found.groups("")
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half in "pP")
    # 24:00 ends a day, and a 60th second is a leap second.
    valid = (hour, minute, second) <= (24, 0, 0) and minute < 60 and second <= 60
    if not valid or (half in ("a", "A") and hour > 12) or int(hours_ahead or 0) > 23:
        raise ValueError("which is not a valid time of day. Correct it.")
    ahead = 3600 * int(hours_ahead or 0) + 60 * int(minutes_ahead or 0)
    offset = (-ahead if sign == "-" else ahead) if sign or universal else np.nan
    return _Clock(3600 * hour + 60 * minute + second, int(fraction[:9].ljust(9, "0")), offset)


@dataclass(frozen=True)
class WrittenDates:
    """Dates as their writer's clock showed them.

    Attributes
    ----------
    seconds : array
        Whole seconds since 1970; NaN where a date is missing.
    nanoseconds : array
    offsets : array
        The seconds by which that clock was ahead of UTC; NaN where the text does not say.
    """

    seconds: Floats
    nanoseconds: Ints
    offsets: Floats

    def offsets_near(self, seconds: Floats) -> Floats:
        """Return the offset of the nearest date that has one, which follows summer time."""
        zoned = ~np.isnan(self.offsets)
        known, first = np.unique(self.seconds[zoned], return_index=True)
        return self.offsets[zoned][first][np.searchsorted((known[1:] + known[:-1]) / 2, seconds)]

    def series(self) -> pd.Series:
        """Return pandas dates: with no zone, in their one offset, or in UTC if they have several."""
        known, zones = ~np.isnan(self.seconds), np.unique(self.offsets[~np.isnan(self.offsets)])
        seconds = np.nan_to_num(self.seconds)
        if zones.size:
            seconds = seconds - np.where(np.isnan(self.offsets), self.offsets_near(seconds), self.offsets)
        wants_nanoseconds = _USUAL_UNIT == "ns" or np.any(self.nanoseconds % 1000)
        unit, tick = ("ns", 1) if wants_nanoseconds and np.all(np.abs(seconds) < _NANOSECOND_REACH) else ("us", 1000)
        ticks = seconds.astype(np.int64) * (_BILLION // tick) + self.nanoseconds // tick
        dates = pd.Series(ticks.view(f"datetime64[{unit}]")).where(known)
        if not zones.size:
            return dates
        return dates.dt.tz_localize("UTC").dt.tz_convert(timezone(timedelta(seconds=zones[0] * (zones.size == 1))))


def parse(
    texts: Iterable[object],
    place: Callable[[int], str] | None,
    dayfirst: bool | None = None,
    elsewhere: bool | None = None,
) -> WrittenDates:
    """Read dates; whatever is not text is missing.

    `place` begins a message about the text at a position. It is None for texts that have been read before. The
    order of day and month is `dayfirst`, or else what these dates show, or else what was seen `elsewhere`.
    """
    cells = [text if isinstance(text, str) else None for text in texts]
    dayfirst = order_shown(filter(None, cells)) if dayfirst is None else dayfirst
    seconds, offsets = np.full((2, len(cells)), np.nan)
    nanoseconds = np.zeros(len(cells), np.int64)
    for position, text in enumerate(cells):
        if text is None:
            continue
        day, time = _halves(text)
        try:
            clock = _clock(time) if time else _MIDNIGHT
            seconds[position] = 86_400 * _day(day, dayfirst, elsewhere) + clock.seconds
        except ValueError as problem:
            if place is None:
                continue
            raise InputError(f"{place(position)}, {problem}") from None
        nanoseconds[position], offsets[position] = clock.nanoseconds, clock.offset
    lacks_zone = np.isnan(offsets) & ~np.isnan(seconds)
    if place and lacks_zone.any() and not np.isnan(offsets).all():
        warn(
            f"{place(int(lacks_zone.argmax()))}, with no UTC offset among dates that have one. It was given that of "
            "the nearest; write an offset on all dates or on none.",
            AccuracyWarning,
        )
    return WrittenDates(seconds, nanoseconds, offsets)
