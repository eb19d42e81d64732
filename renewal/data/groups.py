"""The groups of a frailty or of a robust covariance, from a column's name or from a label for each row."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Ints, Selection
from renewal.data.frames import column
from renewal.data.labels import by_label
from renewal.errors import AccuracyWarning, InputError, warn

#: A column's name, or a label for each row or unit.
Groups: TypeAlias = str | ArrayLike


class Grouping(NamedTuple):
    """Each row's group, by number; the groups' labels; and the column that holds them, if one was named."""

    codes: Ints
    labels: pd.Index
    column: str | None


def grouping_of(groups: Groups, table: pd.DataFrame, used: Selection, item: str) -> Grouping:
    """Number the groups of the rows `used`. Labels may be given for all the table's rows, or for those alone."""
    index = table.index[used]
    if isinstance(groups, str):
        is_index = groups not in table.columns and groups in table.index.names
        labels = pd.Series(table.index.get_level_values(groups) if is_index else column(table, groups))
        name = f"Column {groups!r} (groups)"
    else:
        given = by_label(groups, index if np.size(groups) == len(index) else table.index, "groups", item)
        if np.shape(given) not in ((len(table),), (len(index),)):
            raise InputError(
                f"groups must be a column's name or hold one label for each of the {len(table):,} {item}s, but its "
                f"shape is {np.shape(given)}."
            )
        labels, name = pd.Series(given if isinstance(given, pd.Series) else np.asarray(given, object)), "groups"
    codes, distinct = pd.factorize(labels if len(labels) == len(index) else labels.iloc[used])
    texts = pd.Series([label.strip() if isinstance(label, str) else label for label in distinct], dtype=object)
    is_missing = np.append((texts == "").to_numpy(), True)[codes]
    for twin in np.flatnonzero(texts.duplicated() & (texts != ""))[:1]:
        pair = f"{distinct[int(np.argmax(texts == texts[twin]))]!r} and {distinct[twin]!r}"
        warn(f"{name} has {pair}, which were taken for two groups. Spell them alike if they are one.", AccuracyWarning)
    validation.refuse(is_missing, np.full(codes.size, "no value"), name, "must not be missing", index, item)
    named = groups if isinstance(groups, str) else None
    return Grouping(codes, pd.Index(np.asarray(distinct), name=named).infer_objects(), named)
