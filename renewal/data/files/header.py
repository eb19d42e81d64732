"""From rows of cells to named columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import dropwhile, takewhile

import pandas as pd

from renewal.data.date_text import is_time_of_day
from renewal.data.files.cells import NO_HEADER, SAMPLE, Line, is_comment
from renewal.data.files.values import TRUE_NUMBER, is_missing, looks_like_data, may_be_missing
from renewal.errors import AccuracyWarning, InputError, warn


def _is_word(cell: str) -> bool:
    return not (looks_like_data(cell) or is_missing(cell) or is_time_of_day(cell))


def _find_header(rows: list[Line], wanted: Sequence[str]) -> int | None:
    """Pass over titles: the header is the last full row of words before the data. None if the data come first.

    A row that lacks some `wanted` names of the row above it is no header, but may hold units.
    """
    sample = [cells for _, cells in rows[:SAMPLE]]
    filled = [[cell for cell in cells if cell] for cells in sample]
    usual = Counter(map(len, filled)).most_common(1)[0][0]
    has_data = [any(map(looks_like_data, cells)) for cells in filled]

    def recurs(i: int) -> bool:
        """Say whether a word of this row comes again in its column, as a level does and a name does not."""
        words = [(k, cell) for k, cell in enumerate(sample[i]) if _is_word(cell)]
        others = [cells for cells in sample if cells != sample[i]]
        return any(cells[k : k + 1] == [cell] for k, cell in words for cells in others)

    def named(i: int) -> set[str]:
        return {name.casefold() for name in wanted} & {cell.casefold() for cell in filled[i]}

    def is_header(i: int) -> bool:
        words = list(filter(_is_word, filled[i]))
        if all(map(is_missing, filled[i])) and any(has_data[:i]):
            return False
        # A column of row numbers, as R and pandas write it, has no name.
        full = len(filled[i]) >= usual - (not sample[i][0]) and not is_comment(filled[i])
        return full and (not has_data[i] or (2 * len(words) > len(filled[i]) > 2 and not recurs(i)))

    first = next((i for i in range(len(filled)) if is_header(i)), None)
    # A title may hold a date or a number, as in "Exported, 2024-01-31", but it is not a full row of them.
    above = [i for i in range(len(filled))[:first] if has_data[i] and len(filled[i]) >= usual]
    bare = [i for i in above if not any(map(_is_word, filled[i])) or (usual > 1 and recurs(i))]
    if first is None or len(bare) > 1 or (len(above) > 1 and usual > 2):
        if above and all(map(is_comment, sample[: above[0]])):
            return None
        raise InputError("No row of column names was found. Give its line with `header`, or 0 if there is none.")
    while (
        any(has_data)
        and first + 1 < len(filled)
        and is_header(first + 1)
        and not has_data[first + 1]
        and not any(map(is_missing, filled[first + 1]))
        and not recurs(first + 1)
        and not named(first + 1) < named(first)
    ):
        first += 1
    for i in bare:
        warn(
            f"Line {rows[i][0]} looks like data, but was passed over as a title above the column names on line "
            f"{rows[first][0]}. Give their line with `header`, or 0 if there is none.",
            AccuracyWarning,
        )
    return first


def _numbered(rows: list[Line], guessed: bool) -> pd.DataFrame:
    """Name the columns of a file that has no header."""
    body = list(dropwhile(lambda row: is_comment(row[1]), rows))
    if not body:
        raise InputError("The file has remarks, but no data.")
    # The commonest width, so that a row with too many cells is refused, not made the rule.
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    frame = _columns(body, [""] * width, "most lines have")
    if guessed and frame.shape[1] > 1:
        warn(
            f"No row of column names was found, so line {body[0][0]} was read as data, in columns named "
            f"{', '.join(frame.columns[:2])} and so on. Set `header` to 0 if that is right, or to the names' line.",
            AccuracyWarning,
        )
    return frame


def _names_in_remark(rows: list[Line]) -> Line | None:
    """Find a header that is written as the last remark above the data, as by numpy.savetxt."""
    remarks = list(takewhile(lambda row: is_comment(row[1]), rows))
    if not 0 < len(remarks) < len(rows):
        return None
    (line, cells), width = remarks[-1], len(rows[len(remarks)][1])
    names = [cells[0].removeprefix("#").strip(), *cells[1:]]
    # Over a single column, any remark would pass for its name.
    fits = len(set(names)) == len(names) == width > 1 and all(map(_is_word, names))
    return (line, names) if fits else None


def without_units(frame: pd.DataFrame, typed: Iterable[str]) -> pd.DataFrame:
    """Pass over a first row of words that come nowhere else, if one heads a `typed` column of numbers or dates."""
    words = {
        name: cell for row in frame.head(1).to_dict("records") for name, cell in row.items() if not is_missing(cell)
    }
    # A slip such as ">100" has a digit, and a unit has none unless in brackets.
    if not all(
        re.fullmatch(r"\D+|[(\[].*[)\]]", cell) and (frame[name] == cell).sum() == 1 for name, cell in words.items()
    ):
        return frame
    for name in (name for name in typed if name in words and not may_be_missing(words[name])):
        first, *below = (cell for cell in frame[name].unique() if not may_be_missing(cell))
        if _is_word(first) and len(below) > 1 and all(map(looks_like_data, below)):
            warn(
                f"Line {frame.index[0]} was taken for a row of units, as it has {first!r} in the column {name!r}, and "
                "was passed over. If it is data, correct that cell; if not, remove the line.",
                AccuracyWarning,
            )
            return frame.iloc[1:]
    return frame


def frame_of(rows: list[Line], header: int | None, wanted: Sequence[str]) -> pd.DataFrame:
    """Return the cells under the header as text, indexed by their lines."""
    lines = [line for line, _ in rows]
    if not rows:
        raise InputError("The file is empty.")
    if header not in (None, NO_HEADER) and header not in lines:
        raise InputError(f"header is line {header}, but that line is blank or beyond the end.")
    top = _find_header(rows, wanted) if header is None else None if header == NO_HEADER else lines.index(header)
    if top is None and header is None and (named := _names_in_remark(rows)):
        top = lines.index(named[0])
        rows = [*rows[:top], named, *rows[top + 1 :]]
    if top is None:
        return _numbered(rows, guessed=header is None)
    names = rows[top][1]
    body = [(line, cells) for line, cells in rows[top + 1 :] if cells != names]  # Pasted files repeat their header.
    frame = _columns(body, [name.removeprefix(TRUE_NUMBER) for name in names], f"the header on line {lines[top]} has")
    for name in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"The header on line {lines[top]} names two columns {name!r}; rename one.")
    return frame


def _columns(body: list[Line], names: list[str], standard: str) -> pd.DataFrame:
    for line, cells in body:
        if len(cells) > len(names) and any(cells[len(names) :]):
            raise InputError(
                f"Line {line} has {len(cells)} cells, but {standard} {len(names)}. "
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
    return frame
