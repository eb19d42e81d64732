"""The types of a formula's columns: settled at the fit, and given to the same columns of new rows."""

import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from renewal import validation
from renewal.data.frames import column, snapshot
from renewal.errors import AccuracyWarning, InputError, warn

#: Floats hold every whole number up to here.
_EXACT = 2**53
#: A message lists no more levels than this.
_LEVELS_SHOWN = 20


def without_unused(factor: pd.Categorical) -> pd.Categorical:
    """Drop the levels that no row has. pandas sorts the rows to find them, so first look if there are any."""
    seen = np.zeros(len(factor.categories) + 1, bool)  # The last is for the code of a missing value, -1.
    seen[factor.codes] = True
    return factor if seen[:-1].all() else factor.remove_unused_categories()


def plain_column(values: pd.Series) -> pd.Series:
    """Return a column in the type that behaves as users expect, whichever library it came from."""
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "biufmM":
        values = values.array.__arrow_array__().to_pandas().set_axis(values.index)
    if isinstance(values.dtype, pd.CategoricalDtype):
        # An unused level of an ordered factor still has its place, which code may compare with or count.
        return values if values.dtype.ordered else pd.Series(without_unused(values.array), values.index, copy=False)
    if values.dtype == object:
        values = _from_objects(values)
    elif pd.api.types.is_string_dtype(values.dtype):
        return values.astype(object)
    kind = values.dtype.kind
    if kind not in "biuf" or values.dtype in (bool, np.int64, np.float64):
        return values
    if kind == "b":
        return values.astype("boolean" if values.hasnans else bool)
    # Powers of narrow types overflow or round.
    if kind == "f" or values.hasnans:
        return pd.Series(values.to_numpy(float, na_value=np.nan), values.index)
    return pd.Series(values.to_numpy(np.int64), values.index)


def _from_objects(values: pd.Series) -> pd.Series:
    held = pd.api.types.infer_dtype(values)
    if held == "string":
        return values
    if held == "boolean":
        return values.astype("boolean")
    if held in ("decimal", "floating", "mixed-integer-float") or (held == "integer" and values.hasnans):
        return pd.Series(validation.numbers(values, "A column"), values.index)
    return values.infer_objects()


def plain(frame: pd.DataFrame, columns: Iterable[str], copy: bool = True) -> pd.DataFrame:
    """Take out some columns in plain types, with the rows numbered from 0."""
    found = {name: plain_column(column(frame, name)) for name in columns}
    return _numbered({name: snapshot(values) for name, values in found.items()} if copy else found, frame.index)


def _numbered(columns: dict[str, pd.Series], index: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(columns, index=index, copy=False)
    frame.index = pd.RangeIndex(len(index))
    return frame


def as_levels(values: pd.Series | pd.Categorical, dtype: pd.CategoricalDtype) -> pd.Categorical:
    """Match values to levels by what they equal, or by their text. One that matches none becomes missing."""
    levels = list(dtype.categories)
    places: dict[Hashable, int] = {str(level): place for place, level in enumerate(levels)}
    places.update({level: place for place, level in enumerate(levels)})
    codes, distinct = pd.factorize(values)
    found = np.array([*(places.get(value, -1) for value in distinct), -1])
    return pd.Categorical.from_codes(found[codes], dtype=dtype)


def warn_of_twins(name: str, levels: list[Hashable], in_any_case: bool = False) -> None:
    """Warn of two levels that a reader would take for one."""
    spellings: dict[str, Hashable] = {}
    for level in levels:
        text = unicodedata.normalize("NFKC", str(level)).strip(" .\0")
        if (twin := spellings.setdefault(text.casefold() if in_any_case else text, level)) != level:
            warn(f"{name} has {twin!r} and {level!r}, which look alike but count as two levels.", AccuracyWarning)
            return


def seen_rule(levels: pd.Index) -> str:
    """Say which levels a factor may hold."""
    shown = ", ".join(map(str, levels[:_LEVELS_SHOWN])) + ", ..." * (len(levels) > _LEVELS_SHOWN)
    return f"must hold a level seen in the fit ({shown})"


def pinned(frame: pd.DataFrame, known: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """Copy out some columns of new rows in the types that they have in `known`, with the rows numbered from 0."""
    out = {name: _pinned(plain_column(column(frame, name)), known[name], f"Column {name!r}") for name in columns}
    return _numbered(out, frame.index)


def _pinned(values: pd.Series, known: pd.Series, name: str) -> pd.Series:
    if isinstance(known.dtype, pd.CategoricalDtype):
        return _as_factor(values, known.dtype, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = plain_column(values.astype(object))
    if known.dtype.kind in "biuf":
        return _as_numbers(values, known.dtype.kind, name)
    are_numbers = values.notna().to_numpy() & (values.dtype.kind in "biuf")
    if known.dtype == object:
        if are_numbers.any() and pd.api.types.infer_dtype(known) == "string":
            validation.refuse(are_numbers, values, name, "must hold text, as in the fit, and not numbers", values.index)
        return values.astype(object)
    validation.refuse(are_numbers, values, name, f"must hold {known.dtype} values, as in the fit", values.index)
    try:
        return values.astype(known.dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold {known.dtype} values, as in the fit ({error}).") from None


def _as_factor(values: pd.Series, dtype: pd.CategoricalDtype, name: str) -> pd.Series:
    matched = pd.Series(as_levels(values, dtype), values.index)
    unseen = (matched.isna() & values.notna()).to_numpy()
    if dtype.ordered:  # A new level has no place in the order.
        validation.refuse(unseen, values, name, seen_rule(dtype.categories), values.index)
    # The terms judge a new level: g == "a" has an answer for it.
    return matched.astype(object).mask(unseen, values.astype(object)) if unseen.any() else matched


def _as_numbers(values: pd.Series, kind: str, name: str) -> pd.Series:
    if values.dtype.kind == kind:
        return values
    numbers = pd.Series(validation.numbers(values, name, values.index), values.index)
    if kind == "b":
        others = (numbers.notna() & ~numbers.isin((0, 1))).to_numpy()
        validation.refuse(others, values, name, "must be true or false, as in the fit", values.index)
        return numbers.astype("boolean" if numbers.hasnans else bool)
    are_whole = ((numbers == np.floor(numbers)) & (numbers.abs() <= _EXACT)).all()
    return numbers.astype(np.int64) if kind == "i" and are_whole else numbers
