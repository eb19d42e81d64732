"""Reading a table from a file as people save it."""

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools
from renewal.data import date_text
from renewal.data.dates import in_zone_of
from renewal.data.files import cells, values
from renewal.data.files.encoding import decode
from renewal.data.files.header import frame_of, without_units
from renewal.data.files.workbook import sheet_rows
from renewal.errors import AccuracyWarning, InputError, warn, warn_if_ignored

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

#: A last number is often the sum of fewer than these by chance.
_FEWEST_SUMMED = 5
#: A sum of decimals may have been taken before they were rounded.
_SAME_SUM = 1e-6


@dataclass(frozen=True)
class Reading:
    """A table from a file, with what it takes to read options and conditions as the file was read.

    Attributes
    ----------
    table, cells : DataFrame
        The typed columns, and their text. Both are indexed by line.
    given, seen : Conventions
        What the user said, and what the file shows.
    faults : dict
        Why some columns that were not asked for were left as text.
    """

    table: pd.DataFrame
    cells: pd.DataFrame
    given: values.Conventions
    seen: values.Conventions
    faults: Mapping[str, InputError]

    @property
    def has_decimal_comma(self) -> bool:
        """Whether numbers are written like 1,5."""
        return (self.given.decimal or self.seen.decimal) == ","

    def take(self, rows: Bools) -> "Reading":
        """Keep some rows."""
        return replace(self, table=self.table[rows], cells=self.cells[rows])

    def written(self, column: str) -> pd.Series:
        """Return a column as the file wrote it."""
        return values.as_written(self.cells[column])

    def dayfirst(self, column: str) -> bool | None:
        """Return the order of day and month in a column, as far as it is known."""
        own = date_text.order_shown(self.cells[column].unique()) if column in self.cells else None
        return next((order for order in (self.given.dayfirst, own, self.seen.dayfirst) if order is not None), None)

    def date(self, text: str, column: str, name: str) -> pd.Timestamp:
        """Read a date as if it stood in a column: with its order of day and month, and on its clock."""
        order = self.dayfirst(column)
        own = self.given.dayfirst if "." in text[:3] else order  # Other dates say nothing of one with points.
        moment = date_text.parse([text.strip()], lambda _: f"{name} has {text!r}", own).series()
        if column in self.table and isinstance(self.table[column].dtype, pd.DatetimeTZDtype):
            moment = in_zone_of(moment, self.cells[column][self.table[column].notna()].map(values.tidy), order)
        return moment.iloc[0]


def _bytes(source: File) -> bytes:
    if source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        content = source.read()
        return content.encode() if isinstance(content, str) else content
    try:
        return Path(source).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None


def _respell(frame: pd.DataFrame, wanted: Iterable[str]) -> pd.DataFrame:
    """Give columns the letter case in which they are asked for."""
    wanted = list(wanted)
    names: dict[str, str] = {}
    for name in wanted:
        matches = [column for column in frame.columns if column.casefold() == name.casefold() and column not in wanted]
        if name not in frame.columns and len(matches) == 1:
            names.setdefault(matches[0], name)
    return frame.rename(columns=names)


def _warn_of_totals(table: pd.DataFrame) -> None:
    """Warn if the last row holds the sum of a column, whatever its label."""
    for name, column in table.select_dtypes("number").items():
        above, last = column.iloc[:-1].dropna(), column.iloc[-1:].sum()
        could_be_chance = np.count_nonzero(above) < _FEWEST_SUMMED or (above < 0).any()
        if not could_be_chance and np.isfinite(last) and abs(above.sum() - last) <= _SAME_SUM * last:
            warn(
                f"Line {table.index[-1]} seems to be a row of totals, as its {name!r} is the sum of those above, but "
                "it was read as data. Remove it; or if it is data, move it up.",
                AccuracyWarning,
            )
            return


def read_table(
    source: File,
    *,
    columns: Iterable[str] | None = None,
    text: Iterable[str] = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    line_numbers: bool = False,
) -> pd.DataFrame:
    """Read a table from delimited text or an xlsx workbook, however it was saved.

    Where the file is ambiguous, the error names the cell and the option that settles it. Nothing in the
    file is evaluated as code.

    Parameters
    ----------
    source : path or file
        ``"-"`` is standard input.
    columns : list of str, optional
        The columns that you need. They are found in any letter case, and named as you spell them. Other
        columns are read too, but are left as text if they have a fault.
    text : list of str
        Columns to keep as text, such as a factor whose levels are mostly numbers.
    delimiter, decimal, dayfirst, encoding, sheet
        By default worked out from the file.
    header : int, optional
        The line of the column names, counting from 1. With 0 the file has none, and its columns are named
        column_1, column_2 and so on.
    line_numbers : bool
        Index the rows by their lines in the file, so that later messages point there.

    Returns
    -------
    DataFrame
    """
    options = {"delimiter": delimiter, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    table = read(source, columns, text, dayfirst, header, hints=(), **options).table
    return table if line_numbers else table.reset_index(drop=True)


def read(
    source: File,
    columns: Iterable[str] | None,
    text: Iterable[str],
    dayfirst: bool | None,
    header: int | None,
    *,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    hints: Iterable[str] = (),
) -> Reading:
    """Read a file, as `read_table` does. `hints` are found in any letter case, but may have faults."""
    validation.choice(decimal, "decimal mark", (None, ".", ","))
    raw = _bytes(source)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("The file is compressed, or in Excel's old xls format. Save it as csv or xlsx.")
    if raw.startswith(b"PK\x03\x04"):
        for name in (name for name, given in (("delimiter", delimiter), ("encoding", encoding)) if given):
            warn_if_ignored(name, "text files")
        rows, delimiter = sheet_rows(raw, sheet), "sheet"
    else:
        if sheet is not None:
            warn_if_ignored("sheet", "workbooks")
        rows, delimiter = cells.text_rows(decode(raw, encoding), delimiter, decimal, header)
    needed, kept = (
        None if names is None else [names] if isinstance(names, str) else list(names) for names in (columns, text)
    )
    wanted = [*(needed or ()), *(kept or ()), *hints]
    frame = _respell(frame_of(rows, header, wanted), wanted)
    for name in set(kept or ()) - set(frame.columns):
        raise validation.unknown("column in text", name, frame.columns)
    # A file's only column is needed, whatever its name.
    vital = [name for name in frame.columns if needed is None or name in needed or frame.shape[1] == 1]
    frame = without_units(frame, [name for name in vital if name not in (kept or ())])
    given = values.Conventions(decimal, dayfirst)
    seen = values.Conventions.seen_in(pd.unique(frame.head(5000).to_numpy().ravel()))
    converted, faults = {}, {}
    for name, column in frame.items():
        try:
            as_text = name in (kept or ())
            converted[name] = values.as_written(column) if as_text else values.convert(column, given, seen, delimiter)
        except InputError as fault:
            if name in vital:
                raise
            converted[name], faults[name] = values.as_written(column), fault
    table = pd.DataFrame(converted)
    _warn_of_totals(table)
    return Reading(table, frame, given, seen, faults)
