"""From an xlsx workbook to rows of cells."""

import io
import zipfile

import pandas as pd

from renewal.data.files.cells import INVISIBLE, Line
from renewal.data.files.values import TRUE_NUMBER
from renewal.errors import InputError
from renewal.validation import unknown


def sheet_rows(raw: bytes, sheet: str | None) -> list[Line]:
    """Read the values in a sheet of an xlsx workbook; its formulas are not evaluated."""
    try:
        book = pd.read_excel(
            io.BytesIO(raw), sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    except ImportError:
        raise InputError("Reading xlsx needs openpyxl: pip install openpyxl, or the 'excel' extra.") from None
    except (zipfile.BadZipFile, KeyError, ValueError, OSError) as error:
        raise InputError(f"The file is not a readable xlsx workbook ({error}).") from None
    tables = {name: table for name, table in book.items() if len(table) > 1} or book
    if sheet is None and len(tables) > 1:
        raise InputError(f"The workbook has several sheets ({', '.join(tables)}); choose one with `sheet`.")
    if sheet is not None and sheet not in book:
        raise unknown("sheet", sheet, book)

    def as_text(value: object) -> str:
        if pd.isna(value):
            return ""
        return f"{TRUE_NUMBER}{value}" if isinstance(value, float) else str(value).translate(INVISIBLE).strip()

    table = book[sheet or next(iter(tables))]
    rows = [(line, [as_text(value) for value in values]) for line, values in enumerate(table.to_numpy(), 1)]
    return [row for row in rows if any(row[1])]
