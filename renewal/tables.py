"""Getting at the columns of a user's table."""

from typing import Any

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats
from renewal.errors import InputError


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a DataFrame, or anything that makes one."""
    if not isinstance(data, pd.DataFrame):
        try:
            data = pd.DataFrame(data.to_dict(as_series=False) if hasattr(data, "to_pandas") else data)
        except (TypeError, ValueError) as error:
            raise InputError(f"data must be a table, such as a pandas DataFrame ({error}).") from None
    if len(data) == 0:
        raise InputError("The table is empty: it has no rows.")
    return data


def column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return a column, or say which there are."""
    if name not in frame.columns:
        raise validation.unknown("column", name, frame.columns)
    if frame[name].ndim > 1:
        raise InputError(f"The table has several columns named {name!r}; rename all but one.")
    return frame[name]


def truth_values(values: pd.Series, name: str) -> Floats:
    """Convert to numbers a column that may say yes and no in words."""
    if values.dtype.kind == "O":
        words = dict.fromkeys(("yes", "y", "true", "t"), 1) | dict.fromkeys(("no", "n", "false", "f"), 0)
        values = values.astype(object).map(lambda value: words.get(str(value).lower(), value))
    return validation.numbers(values, name, values.index)


def per_row(value: Any, argument: str, frame: pd.DataFrame) -> tuple[Floats, str]:
    """Resolve a number, an array or a column's name to a number for each row, and a name for messages."""
    if isinstance(value, str):
        name = f"Column {value!r} ({argument})"
        values = column(frame, value)
        return truth_values(values, name) if argument == "censored" else validation.numbers(
            values, name, frame.index
        ), name
    if isinstance(value, pd.Series) and value.index.is_unique and frame.index.isin(value.index).all():
        value = value.reindex(frame.index)
    if np.ndim(value) == 0:
        return np.full(len(frame), validation.non_negative(value, argument)), argument
    if np.shape(value) != (len(frame),):
        raise InputError(f"{argument} has shape {np.shape(value)}, but the table has {len(frame)} rows.")
    return validation.numbers(value, argument, frame.index), argument


def one_row(row: Any) -> pd.DataFrame:
    """Accept a dict, a Series or a table of one row."""
    frame = row if isinstance(row, pd.DataFrame) else pd.DataFrame([dict(row)])
    if len(frame) != 1:
        raise InputError(f"Expected one row of covariates, not {len(frame)}.")
    return frame
