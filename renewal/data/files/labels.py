"""Columns of a file that label units or groups."""

from renewal.data.files.reading import Reading
from renewal.errors import AccuracyWarning, warn


def warn_of_merged_labels(reading: Reading, column: str, item: str) -> None:
    """Warn if labels such as 1.1 and 1.10 became one number."""
    if reading.table[column].dtype.kind not in "iuf":
        return
    first = ~reading.cells[column].duplicated()
    numbers, written = reading.table[column][first].dropna(), reading.take(first.to_numpy()).written(column)
    for number in numbers[numbers.duplicated()].head(1):
        spellings = " and ".join(map(repr, written[numbers.index[numbers == number]]))
        warn(
            f"Column {column!r} has {spellings}, which were taken for one {item}. Name the column in `text` if they "
            "differ, or spell them alike.",
            AccuracyWarning,
        )
