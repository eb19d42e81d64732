"""Checks of user input, shared by the whole library. Each raises `InputError`."""

import datetime
import difflib
import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from renewal.arrays import Bools, Floats, Ints, Seed, Shape
from renewal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

#: What to call each element in a message, such as a table's index; None for its position.
Labels: TypeAlias = "pd.Index | Sequence[Hashable] | None"

#: The most draws, units or events that one call may hold in memory.
MAX_SIZE = 200_000_000

# pandas would turn these into counts of micro- or nanoseconds.
_TEMPORAL = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """Build the error for a name that is not one of `known`."""
    names = [str(item) for item in known]
    close = [item for item in names if item.lower() == str(name).lower()] or difflib.get_close_matches(
        str(name), names, n=1
    )
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {', '.join(names) or 'none'}.")


def assignments(values: Mapping[str, float]) -> str:
    """Show named numbers as the arguments of a call, for a message or a repr."""
    return ", ".join(f"{name}={value:.6g}" for name, value in values.items())


def choice(value: object, name: str, options: Collection[object]) -> None:
    """Require `value` to be one of `options`."""
    if not isinstance(value, str | int | None) or value not in options:
        raise unknown(name, value, options)


def numbers(values: object, name: str, labels: Labels = None) -> Floats:
    """Convert to a new float array, with missing values as NaN."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind not in "mM":
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a number or a regular array of numbers.") from None
    if array.dtype.kind in "biuf":
        return array.astype(float)
    if array.dtype.kind == "c":
        raise InputError(f"{name} holds {array.dtype} values; convert them to real numbers first.")
    if array.dtype.kind in "mM":
        raise _no_unit(name)
    import pandas as pd

    flat = array.ravel().astype(object)
    missing = pd.isna(flat)
    kinds = set(map(type, flat[~missing]))
    if any(issubclass(kind, _TEMPORAL) for kind in kinds):
        raise _no_unit(name)
    if kinds == {pd.Period}:  # Unlike dates, these state their unit: they count their own steps from 1970.
        periods = flat[~missing]
        if len({period.freq for period in periods}) > 1:
            raise InputError(f"{name} holds periods of several frequencies. Give them one, with .asfreq.")
        flat[~missing] = [period.ordinal for period in periods]
    flat[missing] = np.nan
    try:
        converted = np.asarray(pd.to_numeric(pd.Series(flat, dtype=object), errors="coerce").astype(float))
    except OverflowError:
        raise InputError(f"{name} holds a number too large for floating point. Use a smaller one.") from None
    refuse(np.isnan(converted) & ~missing, flat, name, "must hold numbers", labels)
    return converted.reshape(array.shape).copy()


def _no_unit(name: str) -> InputError:
    return InputError(
        f"{name} holds dates or durations, and no unit of time is known here. Convert them to real numbers first, "
        "as in duration / pd.Timedelta(days=1). A function that has a `time_unit` takes durations if given one."
    )


def refuse(bad: Bools, values: ArrayLike, name: str, rule: str, labels: Labels = None, item: str = "row") -> None:
    """Raise an error that names the first offender, if any element is `bad`."""
    if not np.any(bad):
        return
    where = np.flatnonzero(bad)
    value = np.ravel(values)[where[0]]
    shown = f"{value:.10g}" if isinstance(value, float) else repr(str(value))
    if np.size(bad) == 1 and labels is None:
        raise InputError(f"{name} {rule}, but it is {shown}.")
    if item == "row" and isinstance(label := getattr(labels, "name", None), str):  # Such as the column of units.
        item = label
    place = f"position {where[0]}" if labels is None else f"{item} {labels[where[0]]}"
    others = f" (and {where.size - 1} more)" if where.size > 1 else ""
    raise InputError(f"{name} {rule}, but {place} has {shown}{others}. Correct or remove it.")


def non_negative(values: object, name: str, labels: Labels = None) -> Floats:
    """Convert to finite numbers that are zero or more."""
    array = numbers(values, name, labels)
    refuse(np.isnan(array), array, name, "must not be missing", labels)
    refuse(np.isinf(array), array, name, "must be finite", labels)
    refuse(array < 0, array, name, "must not be negative", labels)
    return array


def one_non_negative(value: object, name: str) -> float:
    """Convert to one finite number that is zero or more."""
    return float(non_negative(scalar(value, name), name))


def times_or_never(values: object, name: str) -> Floats:
    """Convert to times that are zero or more, and may be inf."""
    array = numbers(values, name)
    non_negative(np.where(array == np.inf, 0, array), name)
    return array


def broadcast(**arrays: Floats | Ints) -> list[Floats]:
    """Give some named arrays one shape."""
    try:
        return [np.array(array, float) for array in np.broadcast_arrays(*arrays.values())]
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(
            f"The shapes of {shapes} do not broadcast. For a table, pass one as values[:, None]."
        ) from None


def whole_numbers(values: object, name: str, labels: Labels = None) -> Floats:
    """Convert to counts: finite whole numbers that are zero or more."""
    array = non_negative(values, name, labels)
    refuse(array != np.floor(array), array, name, "must hold whole numbers, not fractions", labels)
    return array


def probabilities(values: object, name: str) -> Floats:
    """Convert to numbers in [0, 1]; NaN passes through."""
    array = numbers(values, name)
    refuse((array < 0) | (array > 1), array, name, "must lie in [0, 1]")
    return array


def scalar(value: object, name: str, lower: float = -np.inf, upper: float = np.inf) -> float:
    """Convert to one number strictly between `lower` and `upper`."""
    array = numbers(value, name)
    if array.ndim:
        raise InputError(f"{name} must be a single number, not an array of shape {array.shape}.")
    if not lower < array < upper:
        rules = {(0, np.inf): "be positive and finite", (-np.inf, np.inf): "be finite"}
        rule = rules.get((lower, upper), f"lie strictly between {lower:g} and {upper:g}")
        raise InputError(f"{name} must {rule}, but it is {float(array):g}.")
    return float(array)


def integer(value: object, name: str, least: int = 1) -> int:
    """Convert to one whole number of at least `least`."""
    number = scalar(value, name)
    if number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but it is {number:g}.")
    return int(number)


def size(value: object, name: str, least: int = 1, *, each: int = 1, most: int = MAX_SIZE) -> int:
    """Convert to a whole number of things, with `each` values to hold for every one, and `most` in all."""
    count = integer(value, name, least)
    if count * each > most:
        limit = f"{most:,}" if each == 1 else f"{most // each:,}, as each takes {each:,} of the {most:,} values allowed"
        raise InputError(f"{name} is {count:,.15g}, but the limit is {limit}. Ask for fewer.")
    return count


def generator(rng: Seed) -> np.random.Generator:
    """Turn a seed into a generator; a generator passes through."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a non-negative integer or a numpy Generator, not {rng!r}.") from None


def shape(lengths: Shape | None) -> tuple[int, ...]:
    """Convert the `size` of a sample to the shape of an array."""
    checked = () if lengths is None else tuple(size(length, "size", 0) for length in np.atleast_1d(lengths))
    size(math.prod(checked), "size", 0)
    return checked
