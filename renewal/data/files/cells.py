"""From the bytes of a file to its rows of cells, under their header."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter

import pandas as pd

from renewal.data.files.values import is_missing, looks_like_data
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.validation import unknown

#: A row's line in the file, and its cells.
Line = tuple[int, list[str]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_SAMPLE = 200


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by the option or the file's own mark; else as UTF-8; else by a guess, with a warning."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or b"\0" in raw:
            raise InputError(
                f"The file is not text in {encoding or 'UTF-8'} ({error}); check the option `encoding`."
            ) from None
        if (
            isinstance(error, UnicodeDecodeError)
            and len(re.findall(rb"[\xc2-\xef][\x80-\xbf]", raw)) > raw.decode(errors="replace").count("\ufffd") * 3
        ):
            line = raw[: error.start].count(b"\n") + 1
            raise InputError(
                f"The file is UTF-8, but line {line} has a byte from another encoding. Retype it, or set `encoding`."
            ) from None
        # Scattered accents are Western; a detector misjudges so few. Whole words of them are another script.
        encoding = "cp1252"
        if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
            import charset_normalizer

            encoding = getattr(charset_normalizer.from_bytes(raw).best(), "encoding", "latin-1")
        text = raw.decode(encoding)
        words = ", ".join(list(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text)))[:3])
        warn(
            f"The file is not UTF-8, so it was read as {encoding}, giving {words}. If that is wrong, set `encoding`.",
            AccuracyWarning,
        )
    return text.rstrip("\0")


def _split(text: str, delimiter: str, limit: int | None = None) -> list[Line]:
    reader, rows = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) and not cells[0].startswith("```"):
                rows.append((reader.line_num, cells))
            if len(rows) == limit:
                break
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read ({error}); look for a quote that is not closed."
        ) from None
    return rows


def text_rows(text: str, delimiter: str | None) -> tuple[list[Line], str]:
    """Split text into rows, finding the delimiter unless it is given."""
    text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's way of saying it
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, or 'tab', not {delimiter!r}.")
    # The comma comes late, since the cells between other delimiters often hold decimal commas.
    for candidate in ("\t", ";", "|", ",", " ") if delimiter is None else ():
        rows = [cells for _, cells in _split(text.strip() if candidate == " " else text, candidate, _SAMPLE)]
        wide = [cells for cells in rows if len(cells) > 1]
        width = Counter(map(len, wide)).most_common(1)[0][0] if wide else 0
        if 2 * len(wide) > len(rows) and any(
            len(cells) >= width - 1 and not any(map(looks_like_data, cells[:1])) for cells in wide[:30]
        ):
            delimiter = candidate
            break
    return _split(text, delimiter or "\x1f"), delimiter or ""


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
        # A number is written so that it cannot be taken for one with a thousands separator.
        return (
            ""
            if pd.isna(value)
            else f"{value:.17e}"
            if isinstance(value, float)
            else str(value).translate(_INVISIBLE).strip()
        )

    table = book[sheet or next(iter(tables))]
    rows = [(line, [as_text(value) for value in values]) for line, values in enumerate(table.to_numpy(), 1)]
    return [row for row in rows if any(row[1])]


def _find_header(rows: list[Line]) -> int:
    """Pass over titles: the header is the last full row of words before the data."""
    filled = [[cell for cell in cells if cell] for _, cells in rows[:_SAMPLE]]
    usual = Counter(map(len, filled)).most_common(1)[0][0]
    has_data = [any(map(looks_like_data, cells)) for cells in filled]

    def is_header(i: int) -> bool:
        words = [cell for cell in filled[i] if not looks_like_data(cell) and not is_missing(cell)]
        # A column of row numbers, as R and pandas write it, has no name.
        full = len(filled[i]) >= usual - (not rows[i][1][0]) and not filled[i][0].startswith("# ")
        return full and (not has_data[i] or 2 * len(words) > len(filled[i]) > 2)

    first = next((i for i in range(len(filled)) if is_header(i)), None)
    if (
        first is None
        or sum(data and len(cells) >= usual > 2 for data, cells in zip(has_data[:first], filled, strict=False)) > 1
    ):
        raise InputError("No row of column names was found. Add one, or give its line with `header`.")
    while (
        any(has_data)
        and first + 1 < len(filled)
        and is_header(first + 1)
        and not has_data[first + 1]
        and not any(map(is_missing, filled[first + 1]))
    ):
        first += 1
    return first


def frame_of(rows: list[Line], header: int | None) -> pd.DataFrame:
    """Return the cells under the header as text, indexed by their lines."""
    lines = [line for line, _ in rows]
    if not rows:
        raise InputError("The file is empty.")
    if header is not None and header not in lines:
        raise InputError(f"header is line {header}, but that line is blank or beyond the end.")
    top = _find_header(rows) if header is None else lines.index(header)
    names = rows[top][1]
    body = [(line, cells) for line, cells in rows[top + 1 :] if cells != names]  # Pasted files repeat their header.
    for line, cells in body:
        if len(cells) > len(names) and any(cells[len(names) :]):
            raise InputError(
                f"Line {line} has {len(cells)} cells, but the header on line {lines[top]} has {len(names)}. "
                "Quote cells that hold the delimiter, or set `delimiter` or `header`."
            )
    is_total = body and re.fullmatch(r"(grand )?(totals?|sum):?", next(filter(None, body[-1][1])), re.IGNORECASE)
    if is_total and sum(cells[0] == body[-1][1][0] for _, cells in body) == 1:
        raise InputError(f"Line {body[-1][0]} is a row of totals, not data; remove it.")
    width = len(names)
    frame = pd.DataFrame(
        [(cells + [""] * width)[:width] for _, cells in body], [line for line, _ in body], range(width), dtype=object
    )
    frame = frame[[i for i in range(width) if names[i] or frame[i].any()]]
    frame.columns = [" ".join(names[i].split()) or f"column_{i + 1}" for i in frame.columns]
    for name in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"The header on line {lines[top]} names two columns {name!r}; rename one.")
    return frame
