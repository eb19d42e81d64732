"""Comparing a column of a file with a constant, as the file has that column: as dates, numbers or text."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal, InvalidOperation

import pandas as pd

from renewal.data import date_text
from renewal.data.files.reading import Reading
from renewal.errors import AccuracyWarning, InputError, warn

Constant = str | int | float


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip(" .\0")


def _decimal(value: object) -> Decimal | None:
    """Read a number exactly, since long identifiers would merge as floats."""
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        return None
    return None if number.is_nan() else number


@dataclass(frozen=True)
class Comparisons:
    """A file, and the text of the condition, for messages."""

    reading: Reading
    condition: str

    def refusal(self, problem: str) -> InputError:
        """Build the error for a fault of the condition."""
        return InputError(f"The condition {self.condition!r} {problem}")

    def _date(self, name: str, constant: Constant) -> pd.Timestamp:
        if not isinstance(constant, str):
            raise self.refusal(f"compares the dates of {name!r} with {constant}. Write a date, in quotes.")
        # A year or a month stands for its first day.
        text = constant + "-01-01"[len(constant) - 4 :] if re.fullmatch(r"\d{4}(-\d\d)?", constant) else constant
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
        moment = self.reading.date(text, name, "The condition")
        if moment.tz is not None and self.reading.table[name].dt.tz is None:
            raise self.refusal(f"has a date with a time zone, but those of {name!r} have none. Leave it out.")
        return moment

    def _as_numbers(self, name: str) -> pd.Series:
        """Return the cells of a column of text as exact numbers, or None."""
        cells = self.reading.table[name].astype(object)
        numbers = cells.map({cell: _decimal(cell) for cell in cells.dropna().unique()})
        if numbers.isna().all() and cells.notna().any():
            raise self.refusal(f"compares the text of {name!r} with a number. Write a value of it, in quotes.")
        return numbers

    def _number(self, constant: Constant) -> Decimal | float | None:
        """Read a constant as a number; text has the file's decimal mark."""
        if not isinstance(constant, str):
            return constant
        return _decimal(constant.replace(",", ".") if self.reading.has_decimal_comma else constant)

    def ordered(self, name: str, compare: Callable[..., pd.Series], constant: Constant) -> pd.Series:
        """Say where a column is before or after a constant."""
        values = self.reading.table[name]
        if values.dtype.kind == "M":
            return compare(values, self._date(name, constant))
        if values.dtype.kind != "O":
            if (number := self._number(constant)) is None:
                raise self.refusal(f"compares the numbers of {name!r} with {constant!r}. Write a number.")
            return compare(values, float(number) if isinstance(number, Decimal) else number)
        if isinstance(constant, str):
            self._require_words(name, constant)
            if date_text.is_time_of_day(constant):  # As text, 9:30 would come after 10:00.
                return compare(self._times_of_day(name, values), self._times_of_day(name, pd.Series([constant]))[0])
            return compare(values.fillna(""), constant) & values.notna()
        numbers = self._as_numbers(name)
        for line in values.index[numbers.isna() & values.notna()][:1]:
            raise self.refusal(f"compares {name!r} with a number, but line {line} has {values[line]!r}. Correct it.")
        return compare(numbers.astype(float), constant)

    def _require_words(self, name: str, constant: str) -> None:
        if date_text.is_date(constant) and not re.match(r"\d{4}-\d\d-\d\d", constant):
            raise self.refusal(f"compares a date with {name!r}, which was read as text. Leave it out of `text`.")

    @staticmethod
    def _times_of_day(name: str, texts: pd.Series) -> pd.Series:
        dated = "1970-01-01 " + texts
        return pd.Series(
            date_text.parse(dated, lambda i: f"{name!r} is compared at {texts.iloc[i]!r}").seconds, texts.index
        )

    def equal(self, name: str, constant: Constant) -> pd.Series:
        """Say where a column equals a constant. A date with no time stands for its whole day."""
        values = self.reading.table[name]
        if values.dtype.kind == "M":
            moment = self._date(name, constant)
            if date_text.has_time_of_day(str(constant)):
                return values == moment
            if not date_text.is_date(str(constant)) and len(str(constant)) < len("20240131"):
                raise self.refusal(f"needs a whole date, not {constant!r}. For a period use >= and <.")
            tomorrow = (moment.tz_localize(None).date() + timedelta(days=1)).isoformat()
            return (values >= moment) & (values < self._date(name, tomorrow))
        if not isinstance(constant, str):
            return self._as_numbers(name) == _decimal(constant) if values.dtype.kind == "O" else values == constant
        written = self.reading.written(name).fillna("")
        if values.dtype.kind == "b":
            return written.str.lower() == constant.lower()
        equal = written == constant
        self._warn_of_spelling(name, constant, written, found=equal.any())
        return equal

    def _warn_of_spelling(self, name: str, constant: str, written: pd.Series, found: bool) -> None:
        """Warn of cells that differ from a constant only as typing does, unless the condition names them too."""
        plain, number = _plain(constant), None if found else _decimal(constant)
        for cell in written.unique():
            alike = _plain(cell) == plain or (number is not None and _decimal(cell) == number)
            if alike and cell and f"'{cell}'" not in self.condition.replace('"', "'") and cell != constant:
                warn(
                    f"The condition looks for {constant!r} in {name!r}, but some are {cell!r}, which does not match. "
                    "Spell them alike, or name that spelling too.",
                    AccuracyWarning,
                )
                return
