"""Matching a user's values to rows or units. pandas objects go by label, and anything else by position."""

from typing import TypeVar

import pandas as pd

from renewal.errors import AccuracyWarning, InputError, warn

_Values = TypeVar("_Values")


def labels_of(values: object) -> pd.Index | None:
    """Return the index of a Series or DataFrame, and None for anything else."""
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def is_numbering(index: pd.Index) -> bool:
    """Say whether an index is 0, 1, 2, ..., which pandas gives to things that have no labels."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _are_row_numbers(index: pd.Index) -> bool:
    """Say whether an index could be what a filter left of 0, 1, 2, ..."""
    return index.dtype.kind in "iu" and index.name is None and index.is_unique and index.is_monotonic_increasing


def covers(own: pd.Index, wanted: pd.Index) -> bool:
    """Say whether each wanted label picks out one value."""
    return own.is_unique and own.nlevels == wanted.nlevels and bool((own.get_indexer(wanted) >= 0).all())


def by_label(values: _Values, index: pd.Index, name: str, item: str = "unit") -> _Values:
    """Return a Series or DataFrame in the order of `index`, and anything else as it is.

    Where the labels do not match, the order is trusted in silence only if one side is merely numbered.
    """
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return values
    own = values.index
    if covers(own, index):
        return values.iloc[own.get_indexer(index)]
    # An index with a name, such as "id", holds labels even if they count from 0.
    numbered = [is_numbering(side) and side.name is None for side in (own, index)]
    if numbered[0] or (numbered[1] and len(own) == len(index)):
        return values
    in_order = "or pass its .to_numpy() to take the values in order"
    found = index.to_flat_index().isin(own.to_flat_index())
    # A filtered table with a row for each unit keeps its row numbers, which may happen to equal some of their labels.
    from_filter = item == "unit" and len(own) == len(index) and _are_row_numbers(own)
    if from_filter and not index.to_flat_index().map(str).isin(own.map(str)).any() and not found.any():
        return values
    if len(own) == len(index) and (not found.any() or (from_filter and index.name is None)):
        warn(
            f"{name} has labels such as {own[0]}, and none for {item} {index[~found][0]}, so it was taken "
            f"in order. Give it the {item}s' labels, {in_order}.",
            AccuracyWarning,
        )
        return values
    problem = f"several values for {own[own.duplicated()][0]}" if found.all() else f"none for {item} {index[~found][0]}"
    raise InputError(f"{name} is matched by label, but has {problem}. Give it one value for each {item}, {in_order}.")


def together(item: str, **arguments: _Values) -> list[_Values]:
    """Put the pandas objects among some arguments in the order of the first of them."""
    index = next((own for own in map(labels_of, arguments.values()) if own is not None), None)
    return [values if index is None else by_label(values, index, name, item) for name, values in arguments.items()]
