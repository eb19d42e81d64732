"""Tables of polars, Arrow and their kin as pandas frames, with the columns' types.

Their own `to_pandas` will not do: that of polars needs pyarrow, and leaves decimals and some dates as objects.
"""

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from narwhals.exceptions import DuplicateError

from renewal.errors import InputError


def converted(data: object) -> pd.DataFrame | None:
    """Return the table as a pandas frame; None if it is of no library that narwhals knows."""
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "__arrow_c_stream__"):
        import pyarrow

        data = pyarrow.table(data)  # From a batch, or a stream of them.
    try:
        table = nw.from_native(data, pass_through=True)
    except DuplicateError as error:
        raise InputError(f"The table has several columns of one name; rename all but one. {error}") from None
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        return None
    return pd.DataFrame({name: _column(table.get_column(name)) for name in table.columns})


def _column(values: nw.Series) -> pd.Series:
    kind, complete = values.dtype, values.null_count() == 0
    if kind in (nw.Enum, nw.Categorical):
        return _factor(values)
    if kind == nw.Boolean:
        return pd.Series(values.to_list(), dtype=bool if complete else "boolean")
    if kind in (nw.Int128, nw.UInt128):  # NumPy has no such type.
        return pd.Series(values.to_list())
    if kind.is_integer():  # Floats would merge long identifiers.
        nullable = "UInt64" if kind == nw.UInt64 else "Int64"
        return pd.Series(values.to_numpy()) if complete else pd.Series(pd.array(values.to_list(), nullable))
    if kind.is_numeric():
        return pd.Series(values.cast(nw.Float64).to_numpy())
    if isinstance(kind, nw.Datetime) and kind.time_zone:
        universal = values.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.Series(universal.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    if kind == nw.Date:
        return pd.Series(np.array(values.to_list(), "datetime64[D]").astype("datetime64[s]"))
    if kind in (nw.Datetime, nw.Duration):
        return pd.Series(values.to_numpy())
    cells = pd.Series(values.to_list())
    return pd.to_datetime(cells) if pd.api.types.infer_dtype(cells) == "date" else cells


def _factor(values: nw.Series) -> pd.Series:
    """Keep the order of the levels, which sets the reference, wherever the user chose it."""
    cells = values.to_list()
    if values.dtype == nw.Categorical and values.implementation.is_polars():  # Its order is that of arrival.
        return pd.Series(cells, dtype="category")
    native = values.to_native()
    levels = native.dtype.categories if values.implementation.is_polars() else values.cat.get_categories()
    return pd.Series(pd.Categorical(cells, [level for level in levels.to_list() if level is not None]))
