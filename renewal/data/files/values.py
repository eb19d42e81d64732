"""From cells of text to numbers, dates, truth values and missing values."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewal.errors import AccuracyWarning, InputError, warn

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "<na>",
    "nan",
    "nat",
    "null",
    "(null)",
    "\\n",
    ".",
    "?",
    "-",
    "--",
    "–",
    "—",
}
# These could be levels of a factor, so they are missing only among numbers and dates.
_MISSING_NUMBER = _MISSING | {"none", "nil", "missing", "unknown"}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"([T ,]+\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_CLOCK}")
_NAMED_MONTH = re.compile(
    rf"(\w+, )?(\d\d?\w*[-. ]*{_MONTH}|{_MONTH} \d\d?\w*)[-, ]*(\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE
)


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII
    )


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


def _tidy(cell: str) -> str:
    """Undo typographic minus signs, spaces and digits, and the marks with which spreadsheets keep a number as text."""
    return re.sub(r'^(\'|="(?=.*"$))|"$', "", unicodedata.normalize("NFKC", cell).replace("−", "-"))


def is_missing(cell: str) -> bool:
    """Say whether a cell spells a missing value."""
    return cell.lower() in _MISSING


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def _is_date(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH))


def looks_like_data(cell: str) -> bool:
    """Say whether a cell is a number or a date, and so no column's name."""
    return _is_number(_tidy(cell)) or _is_date(cell)


@dataclass(frozen=True)
class Conventions:
    """The decimal mark and the order of day and month; None where a file leaves one open."""

    decimal: str | None
    dayfirst: bool | None

    @classmethod
    def seen_in(cls, cells: Iterable[str]) -> "Conventions":
        """Settle each by the cells that can be read only one way, if those agree."""
        marks, orders = set(), set()
        for cell in cells:
            if date := _YEAR_LAST.fullmatch(cell):
                orders |= {True} if int(date[1]) > 12 else {False} if int(date[3]) > 12 else set()
            elif "." in cell or "," in cell:
                readings = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
                marks |= set(readings) if len(readings) == 1 else set()
        return cls(marks.pop() if len(marks) == 1 else None, orders.pop() if len(orders) == 1 else None)


def convert(cells: pd.Series, given: Conventions, elsewhere: Conventions, delimiter: str) -> pd.Series:
    """Give a column its type. The user's options come first, then its own evidence, then the other columns'."""
    codes, distinct = pd.factorize(cells)
    texts = pd.Series([_tidy(cell) for cell in distinct], dtype=object)
    known = ~texts.str.lower().isin(_MISSING_NUMBER)
    frequency, own = np.bincount(codes, minlength=texts.size), Conventions.seen_in(texts[known])

    def refuse(bad: pd.Series, problem: str) -> None:
        for code in np.flatnonzero(bad)[:1]:
            raise InputError(
                f"Column {cells.name!r} has {distinct[code]!r} on line {cells.index[codes == code][0]}, {problem}"
            )

    def mostly(matches: pd.Series) -> bool:
        return bool(2 * frequency[matches & known].sum() >= frequency[known].sum())

    stray = "Correct that cell, or name the column in `text` if it is a factor."
    if mostly(numeric := texts.map(_is_number).astype(bool)):
        refuse(known & ~numeric, f"but otherwise holds numbers. {stray}")
        decimal = given.decimal or own.decimal or elsewhere.decimal
        if decimal is None:
            # Between commas, a point is the decimal mark unless a cell shows otherwise.
            open_ = texts.str.contains("," if delimiter in (",", "") else "[.,]")
            refuse(known & open_, "whose mark could be decimal or for thousands. Set `decimal` to '.' or ','.")
        decimal = decimal or "."
        refuse(
            known & ~texts.map(_NUMBERS[decimal].fullmatch).astype(bool),
            f"which is no number with the decimal mark {decimal!r}. Correct it, or set `decimal`.",
        )
        values = _numbers(texts.where(known), decimal)
    elif mostly(dates := texts.map(_is_date).astype(bool)):
        refuse(known & ~dates, f"but otherwise holds dates. {stray}")
        dayfirst = next((c.dayfirst for c in (given, own, elsewhere) if c.dayfirst is not None), None)
        parts = texts.map(_YEAR_LAST.fullmatch)
        if dayfirst is None:  # Only day-first dates are written with points.
            open_ = parts.map(lambda date: bool(date) and date[2] != "." and int(date[1]) != int(date[3]))
            refuse(open_, "where day and month could be either way round. Set `dayfirst` to true or false.")
        values = _dates(texts.where(known), parts, dayfirst is not False)
        refuse(known & values.isna(), "which is not a valid date. Correct it, or set `dayfirst`.")
    else:
        if mostly(amounts := texts.str.fullmatch(r"[$€£]? ?[-+]?[\d.,]+ ?[%$€£]?").astype(bool)) and not numeric.all():
            refuse(
                amounts & ~numeric & known, "a number with a symbol. Remove the symbols, or name the column in `text`."
            )
        values = _words(pd.Series(distinct, dtype=object, name=cells.name))
    return values.iloc[codes].set_axis(cells.index)


def _numbers(texts: pd.Series, decimal: str) -> pd.Series:
    plain = texts.map(lambda cell: re.sub(rf"[^-+\w{decimal}]", "", cell).replace(",", "."), na_action="ignore")
    if plain.notna().all() and plain.map(lambda cell: cell.lstrip("+-").isdigit() and len(cell) < 19).all():
        return plain.map(int).astype(np.int64)
    values = plain.astype(float)
    # Long identifiers would merge as floating-point numbers.
    return texts if any(cell.isdigit() and len(cell) > 15 for cell in plain.dropna()) else values


def _dates(texts: pd.Series, parts: pd.Series, dayfirst: bool) -> pd.Series:
    def year_first(date: re.Match[str]) -> str:
        day, month = (date[1], date[3]) if dayfirst else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else ("20" if int(date[4]) < 69 else "19") + date[4]
        return f"{year}-{month}-{day}{date[5] or ''}"

    texts = texts.where(parts.isna(), parts.map(year_first, na_action="ignore"))
    zoned = texts.dropna().str.contains(r":\d\d.*(?:Z|UTC|[-+]\d\d:?\d\d)$").any()
    values = pd.to_datetime(texts, format="mixed", errors="coerce", utc=bool(zoned))
    # pandas swaps day and month rather than fail on a thirteenth month.
    return values.mask(texts.str.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)", na=False))


def _words(texts: pd.Series) -> pd.Series:
    texts = texts.mask(texts.map(is_missing).astype(bool))
    lower = texts.dropna().str.lower()
    if lower.isin(["true", "false"]).all():
        return (lower == "true").reindex(texts.index).astype(bool if texts.notna().all() else "boolean")
    if (alike := lower.duplicated(keep=False)).any():
        spellings = " and ".join(map(repr, texts[lower.index[lower == lower[alike].iloc[0]]]))
        warn(
            f"Column {texts.name!r} has {spellings}, which differ only in case. They count as separate levels.",
            AccuracyWarning,
        )
    return pd.Series(texts.to_numpy())
