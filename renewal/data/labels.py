"""Matching a user's values to rows or units. pandas objects go by label, and anything else by position."""

from typing import TypeVar

import pandas as pd

_Values = TypeVar("_Values")


def by_label(values: _Values, index: pd.Index, name: str) -> "_Values | pd.Series":
    """Return a Series in the order of `index`, and anything else as it is."""
    if isinstance(values, pd.Series) and values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    return values
