"""Getting at the columns of a user's table."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats
from renewal.data import foreign
from renewal.data.labels import by_label
from renewal.data.time_axis import in_unit
from renewal.errors import InputError

# From version 3, pandas copies a shared column only if the user changes it.
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3

_Data = TypeVar("_Data", pd.DataFrame, pd.Series)


class ForeignTable(Protocol):
    """A table of another library, such as polars or Arrow."""

    @property
    def columns(self) -> object:
        """Its columns."""


#: A pandas, polars or Arrow table, a dict of columns, or a list of rows as dicts.
Table: TypeAlias = pd.DataFrame | ForeignTable | Mapping[str, ArrayLike] | Sequence[Mapping[str, object]]
#: A dict, a Series or a table of one row.
Row: TypeAlias = Mapping[str, object] | pd.Series | pd.DataFrame | ForeignTable
#: A column's name, one value for all rows, or one for each.
PerRow: TypeAlias = str | ArrayLike


def _to_pandas(data: Table) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if (frame := foreign.converted(data)) is not None:
        return frame
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a table, such as a pandas DataFrame ({error}).") from None


def as_frame(data: Table) -> pd.DataFrame:
    """Return any kind of table that the estimators take as a pandas DataFrame, for a plugin to do the same.

    That is a pandas, polars or Arrow table, a dict of columns, or a list of rows as dicts. It must have rows. A
    DataFrame is returned as it is, not copied.
    """
    frame = _to_pandas(data)
    if len(frame) == 0:
        raise InputError("The table is empty: it has no rows.")
    return frame


def snapshot(data: _Data) -> _Data:
    """Return a copy that the user's later changes do not reach."""
    return data.copy(deep=not _COPIES_ON_WRITE)


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column, or say which there are."""
    if name not in frame.columns:
        raise validation.unknown("column", name, frame.columns)
    values = frame[name]
    if values.ndim > 1:
        raise InputError(f"The table has several columns named {name!r}; rename all but one.")
    return values


def truth_values(values: pd.Series, name: str) -> Floats:
    """Convert to numbers a column that may say yes and no in words."""
    if values.dtype.kind == "O":
        words = dict.fromkeys(("yes", "y", "true", "t"), 1) | dict.fromkeys(("no", "n", "false", "f"), 0)
        values = values.astype(object).map(lambda value: words.get(str(value).lower(), value))
    return validation.numbers(values, name, values.index)


def per_row(value: PerRow, argument: str, frame: pd.DataFrame, time_unit: str | None = None) -> tuple[Floats, str]:
    """Resolve a number, an array or a column's name to a number for each row, and a name for messages.

    Given a `time_unit`, they may be durations.
    """
    if isinstance(value, str):
        name = f"Column {value!r} ({argument})"
        values = column(frame, value)
        if argument == "censored":
            return truth_values(values, name), name
        return validation.numbers(in_unit(values, time_unit, name), name, frame.index), name
    value = by_label(in_unit(value, time_unit, argument), frame.index, argument, "row")
    if np.ndim(value) == 0:
        return np.full(len(frame), validation.non_negative(value, argument)), argument
    if np.shape(value) != (len(frame),):
        raise InputError(f"{argument} has shape {np.shape(value)}, but the table has {len(frame)} rows.")
    return validation.numbers(value, argument, frame.index), argument


def one_row(row: Row) -> pd.DataFrame:
    """Accept a dict, a Series or a table of one row."""
    is_table = hasattr(row, "columns") and not isinstance(row, pd.Series)
    frame = _to_pandas(cast(Table, row)) if is_table else pd.DataFrame([dict(cast(Mapping[str, object], row))])
    if len(frame) != 1:
        raise InputError(f"Expected one row of covariates, not {len(frame)}.")
    return frame


def as_rows(data: Table | Row) -> pd.DataFrame:
    """Accept a table, or one row as a Series or a dict of single values."""
    if isinstance(data, pd.Series):
        return one_row(data).set_axis([0 if data.name is None else data.name])
    if isinstance(data, Mapping) and data and not any(map(pd.api.types.is_list_like, data.values())):
        return one_row(data)
    return as_frame(cast(Table, data))
