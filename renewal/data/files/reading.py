"""Reading a table from a file as people save it."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TypeAlias

import pandas as pd

from renewal import validation
from renewal.data.files import cells, values
from renewal.errors import InputError

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]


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
        The line of the column names, counting from 1.
    line_numbers : bool
        Index the rows by their lines in the file, so that later messages point there.

    Returns
    -------
    DataFrame
    """
    validation.choice(decimal, "decimal mark", (None, ".", ","))
    raw = _bytes(source)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("The file is compressed, or in Excel's old xls format. Save it as csv or xlsx.")
    if raw.startswith(b"PK\x03\x04"):
        rows, delimiter = cells.sheet_rows(raw, sheet), "sheet"
    else:
        rows, delimiter = cells.text_rows(cells.decode(raw, encoding), delimiter)
    needed, kept = (
        None if names is None else [names] if isinstance(names, str) else list(names) for names in (columns, text)
    )
    frame = _respell(cells.frame_of(rows, header), [*(needed or ()), *(kept or ())])
    for name in set(kept or ()) - set(frame.columns):
        raise validation.unknown("column in text", name, frame.columns)
    given = values.Conventions(decimal, dayfirst)
    # A workbook's true numbers are in exponent form, and say nothing of how its text is written.
    elsewhere = values.Conventions.seen_in(
        cell for cell in pd.unique(frame.head(5000).to_numpy().ravel()) if "e" not in cell
    )
    converted = {}
    for name, column in frame.items():
        converted[name] = pd.Series(column.mask(column == "").to_numpy(), frame.index)
        try:
            if name not in (kept or ()):
                converted[name] = values.convert(column, given, elsewhere, delimiter)
        except InputError:
            if needed is None or name in needed:
                raise
    table = pd.DataFrame(converted)
    return table if line_numbers else table.reset_index(drop=True)
