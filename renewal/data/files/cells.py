"""From delimited text to rows of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

from renewal.data import date_text
from renewal.data.files.values import looks_like_data
from renewal.errors import InputError

#: A row's line in the file, and its cells.
Line = tuple[int, list[str]]

#: For `str.translate`: the marks that editors leave in text, and no reader sees.
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
#: The value of `header` for a file that has none. Lines count from 1.
NO_HEADER = 0
#: How many rows are looked at to find the delimiter and the header.
SAMPLE = 200
# Room in that sample for blank lines, and for cells of several lines.
_LINES_PER_ROW = 20
_NO_DELIMITER = "\x1f"


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _swallows_rows(lines: list[str], cells: list[str], delimiter: str) -> bool:
    """Say whether a row that runs over several lines does so because of a stray quote."""
    try:
        # Spaces after a closing quote are harmless, though not strictly allowed.
        padded = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        list(_reader((padded.sub('"', line) for line in lines), delimiter, strict=True))
    except csv.Error:
        return True
    # A second stray quote, such as a ditto mark, closes the first. Then the lines between still look like rows.
    first, *later = ([cell.strip(' "\n') for cell in line.split(delimiter)] for line in lines if line.strip())
    data = [i for i, cell in enumerate(first) if looks_like_data(cell)]
    if not data or not later or len(first) < len(cells):
        return False

    def matches(row: list[str], i: int) -> bool:
        return looks_like_data(row[i]) and date_text.is_date(row[i]) == date_text.is_date(first[i])

    alike = sum(len(row) == len(first) and any(matches(row, i) for i in data) for row in later)
    return 2 * alike > len(later)


def _split(text: str, delimiter: str, limit: int | None = None) -> list[Line]:
    """Split all the text; or try a delimiter on the first `limit` rows, where it may well pair the wrong quotes."""
    lines = list(islice(io.StringIO(text, newline=None), limit and _LINES_PER_ROW * limit))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Line] = []
    done = 0
    try:
        for cells in reader:
            spans_lines = limit is None and reader.line_num > done + 1
            if spans_lines and _swallows_rows(lines[done : reader.line_num], cells, delimiter):
                raise InputError(
                    f"Line {done + 1} has a quote that is not closed, and would swallow the rows up to line "
                    f"{reader.line_num}. Close or remove it."
                )
            done, cells = reader.line_num, [cell.strip() for cell in cells]
            if any(cells) and not cells[0].startswith("```"):
                rows.append((done, cells))
            if len(rows) == limit:
                break
    except csv.Error as error:
        if limit is None:
            raise InputError(
                f"Line {done + 1} cannot be read ({error}); look for a quote that is not closed."
            ) from None
    return rows


def _is_one_value(line: str) -> bool:
    return date_text.is_date_alone(line) if date_text.is_date(line) else looks_like_data(line)


def _find_delimiter(text: str, decimal: str | None, header: int | None) -> str | None:
    """Return the delimiter; None for a single column."""
    below_data = []
    # The comma comes late, since the cells between other delimiters often hold decimal commas.
    for candidate in ("\t", ";", "|", ",", " "):
        rows = [cells for _, cells in _split(text.strip() if candidate == " " else text, candidate, SAMPLE)]
        if not header:  # Otherwise a remark may be the header.
            rows = [cells for cells in rows if not is_comment(cells)] or rows
        wide = [cells for cells in rows if len(cells) > 1]
        if 2 * len(wide) <= len(rows):
            continue
        width = Counter(map(len, wide)).most_common(1)[0][0]
        if header != NO_HEADER and any(
            len(cells) >= width - 1 and not looks_like_data(cells[0]) for cells in wide[:30]
        ):
            return candidate
        if len(rows[0]) > 1:
            below_data.append(candidate)
    if not below_data:
        return None
    # With no header to count the columns, each line may be one value that holds the mark.
    mark, lines = below_data[0], [cells[0] for _, cells in _split(text, _NO_DELIMITER, SAMPLE) if not is_comment(cells)]
    if not all(map(_is_one_value, lines[1:] or lines)):
        return mark
    if mark == decimal or date_text.is_date(lines[-1]) or not looks_like_data(lines[0]):
        return None
    if decimal is None:
        raise InputError(
            f"No row of column names was found, so {lines[0]!r} could be one number or several. Set `delimiter` for "
            "several, or `decimal` for one."
        )
    return mark if mark == "," and not all("." in line for line in lines) else None


def is_comment(cells: list[str]) -> bool:
    """Say whether a row is a remark, as instruments write above their data."""
    return cells[0].startswith("# ")


def text_rows(text: str, delimiter: str | None, decimal: str | None, header: int | None) -> tuple[list[Line], str]:
    """Split text into rows, finding the delimiter unless it is given."""
    text = unicodedata.normalize("NFC", text).translate(INVISIBLE)
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's way of saying it
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if (remarks := re.match(r"(?:#.*\n){2,}", text)) and "# " in remarks[0]:  # Among remarks, a lone # is a blank line.
        text = re.sub(r"(?m)^#(?=\s*$)", "", remarks[0]) + text[remarks.end() :]
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, or 'tab', not {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(text, decimal, header)
    rows = _split(text, delimiter or _NO_DELIMITER)
    return _with_marks_joined(rows) if delimiter == " " else rows, delimiter or ""


def _with_marks_joined(rows: list[Line]) -> list[Line]:
    """Between spaces, the # of a remark is no cell: as one it would move each name a column to the right."""
    remarks = list(takewhile(lambda row: row[1][0] == "#", rows))
    body = rows[len(remarks) :]
    width = max((len(cells) for _, cells in body[:SAMPLE]), default=0)
    joined = [
        # With as many cells as the data, it names a column of row numbers.
        (line, cells if len(cells) == width else ["# " + " ".join(cells[1:2]), *cells[2:]])
        for line, cells in remarks
    ]
    return joined + body
