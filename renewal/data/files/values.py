"""From cells of text to numbers, dates, truth values and missing values."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewal.data import date_text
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
#: Begins a workbook's true number, whose point is decimal however the text around it is written.
TRUE_NUMBER = "\ue000"


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII
    )


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


def tidy(cell: str) -> str:
    """Undo typographic minus signs, spaces and digits, and the marks with which spreadsheets keep a number as text."""
    if cell.isascii() and "'" not in cell and '"' not in cell:
        return cell
    plain = unicodedata.normalize("NFKC", cell.removeprefix(TRUE_NUMBER)).replace("−", "-")
    return re.sub(r'^(\'|="(?=.*"$))|"$', "", plain)


def is_missing(cell: str) -> bool:
    """Say whether a cell spells a missing value."""
    return cell.lower() in _MISSING


def may_be_missing(cell: str) -> bool:
    """Say whether a cell would be missing among numbers or dates."""
    return cell.lower() in _MISSING_NUMBER


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def _is_owed(cell: str) -> bool:
    """Say whether a cell is a negative amount as accounts write it: (1.50) or 1.50-."""
    return bool(re.fullmatch(r"\(\d[\d.,]*[.,]\d+\)|\d[\d.,]*[.,]\d+-", cell))


def looks_like_data(cell: str) -> bool:
    """Say whether a cell is a number or a date, and so no column's name."""
    return _is_number(tidy(cell)) or date_text.is_date(cell)


@dataclass(frozen=True)
class Conventions:
    """The decimal mark and the order of day and month; None where a file leaves one open."""

    decimal: str | None
    dayfirst: bool | None

    @classmethod
    def seen_in(cls, cells: Iterable[str]) -> "Conventions":
        """Settle each by the cells that can be read only one way, if those agree."""
        marks, texts = set(), list(cells)
        for cell in texts:
            if "." in cell or "," in cell:
                readings = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
                marks |= set(readings) if len(readings) == 1 else set()
        return cls(marks.pop() if len(marks) == 1 else None, date_text.order_shown(texts))


def as_written(cells: pd.Series) -> pd.Series:
    """Return a column as text, with empty cells missing."""
    texts = cells.map(lambda cell: cell.removeprefix(TRUE_NUMBER))
    return pd.Series(texts.mask(texts == "").to_numpy(), cells.index, name=cells.name)


def convert(cells: pd.Series, given: Conventions, elsewhere: Conventions, delimiter: str) -> pd.Series:
    """Give a column its type. The user's options come first, then its own evidence, then the other columns'."""
    codes, distinct = pd.factorize(cells)
    texts = pd.Series([tidy(cell) for cell in distinct], dtype=object)
    known = ~texts.str.lower().isin(_MISSING_NUMBER)
    typed = np.array([cell.startswith(TRUE_NUMBER) for cell in distinct], bool)
    written = pd.Series(distinct, dtype=object, name=cells.name).mask(typed, texts)
    frequency = np.bincount(codes, minlength=texts.size)

    def place(code: int) -> str:
        return f"Column {cells.name!r} has {written[code]!r} on line {cells.index[codes == code][0]}"

    def refuse(bad: pd.Series, problem: str) -> None:
        for code in np.flatnonzero(bad)[:1]:
            raise InputError(f"{place(int(code))}, {problem}")

    def mostly(matches: pd.Series) -> bool:
        return bool(2 * frequency[matches & known].sum() >= frequency[known].sum())

    as_factor = "name the column in `text` if it is a factor."
    stray = f"Correct that cell, or {as_factor}"
    numeric = texts.map(_is_number).astype(bool)
    if numeric.any() and all(map(_is_owed, texts[known & ~numeric])):
        refuse(known & ~numeric, f"which may be a negative number. Write it with a minus in front, or {as_factor}")
    if mostly(numeric):
        refuse(known & ~numeric, f"but otherwise holds numbers. {stray}")
        decimal = given.decimal or Conventions.seen_in(texts[known & ~typed]).decimal or elsewhere.decimal
        if decimal is None:
            # Between commas, a point is the decimal mark unless a cell shows otherwise.
            open_ = texts.str.contains("," if delimiter in (",", "") else "[.,]")
            refuse(known & open_ & ~typed, "whose mark could be decimal or for thousands. Set `decimal` to '.' or ','.")
        decimal = decimal or "."
        texts[typed] = texts[typed].str.replace(".", decimal)
        refuse(
            known & ~texts.map(_NUMBERS[decimal].fullmatch).astype(bool),
            f"which is no number with the decimal mark {decimal!r}. Correct it, or set `decimal`.",
        )
        values = _numbers(texts.where(known), decimal)
    elif mostly(dates := texts.map(date_text.is_date).astype(bool)):
        refuse(known & ~dates, f"but otherwise holds dates. {stray}")
        values = date_text.parse(texts.where(known), place, given.dayfirst, elsewhere.dayfirst).series()
        values = values if values.dt.tz is None else values.dt.tz_convert("UTC")
    else:
        if mostly(amounts := texts.str.fullmatch(r"[$€£]? ?[-+]?[\d.,]+ ?[%$€£]?").astype(bool)) and not numeric.all():
            refuse(
                amounts & ~numeric & known, "a number with a symbol. Remove the symbols, or name the column in `text`."
            )
        values = _words(written)
    return values.iloc[codes].set_axis(cells.index)


def _numbers(texts: pd.Series, decimal: str) -> pd.Series:
    plain = texts.map(lambda cell: re.sub(rf"[^-+\w{decimal}]", "", cell).replace(",", "."), na_action="ignore")
    if plain.notna().all() and plain.map(lambda cell: cell.lstrip("+-").isdigit() and len(cell) < 19).all():
        return plain.map(int).astype(np.int64)
    values = plain.astype(float)
    # Long identifiers would merge as floating-point numbers.
    return texts if any(cell.isdigit() and len(cell) > 15 for cell in plain.dropna()) else values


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
