"""The checks that turn a user's events, windows, labels and covariates into `Records`."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints
from renewal.data.events.records import Records
from renewal.data.labels import together
from renewal.errors import InputError


def checked_limits(
    start: ArrayLike, end: ArrayLike, units: int | None, labels: validation.Labels = None
) -> tuple[Floats, Floats]:
    """Check the limits of windows, and return a start and an end for each unit."""
    if labels is None:  # Otherwise the caller has put both in the units' order.
        end, start = together("unit", end=end, start=start)
    limits = {"start": validation.numbers(start, "start"), "end": validation.numbers(end, "end")}
    size = max(values.size for values in limits.values()) if units is None else validation.integer(units, "units")
    labels = range(size) if labels is None else labels
    for name, values in limits.items():
        if values.shape not in ((), (size,)):
            raise InputError(f"{name} must be one value or one for each of the {size} units, not {values.size}.")
        limits[name] = values = np.full(size, values)
        validation.refuse(
            ~np.isfinite(values), values, f"A window's {name}", "must be known and finite", labels, "unit"
        )
    starts, ends = limits.values()
    for unit in np.flatnonzero(ends < starts)[:1]:
        where = f"ends at {ends[unit]:g}, before it starts at {starts[unit]:g}"
        raise InputError(f"The window of unit {labels[unit]} {where}. Correct its start or end.")
    return starts, ends


def checked_labels(units: Iterable[Hashable] | None, size: int) -> pd.Index:
    """Return the units' labels; by default their numbers."""
    labels = pd.RangeIndex(size) if units is None else pd.Index(units)
    if len(labels) != size or not labels.is_unique:
        raise InputError(f"units must give each of the {size} units a label of its own.")
    return labels


def checked_records(
    owner: Ints,
    times: Floats,
    start: ArrayLike,
    end: ArrayLike,
    labels: pd.Index,
    covariates: pd.DataFrame,
    rows: pd.Index | None = None,
) -> Records:
    """Check that each event lies in the window of its `owner`, and put the events in order.

    `rows` says where in a table each event stands.
    """
    starts, ends = checked_limits(start, end, len(labels), labels)
    inside = (times >= starts[owner]) & (times <= ends[owner])
    for event in np.flatnonzero(~inside)[:1]:
        unit = owner[event]
        if np.isnan(times[event]):
            raise InputError(f"Unit {labels[unit]} has an event with a missing time. Fill it in or remove it.")
        where = f"at {times[event]:.10g}, outside its window from {starts[unit]:.10g} to {ends[unit]:.10g}"
        others = f" (and {np.sum(~inside) - 1:,} more)" * int(np.sum(~inside) > 1)
        row = "" if rows is None else f" See row {rows[event]}."
        raise InputError(
            f"Unit {labels[unit]} has an event {where}{others}. Correct the time, or the window's `start` or `end`. "
            f"To use part of a record, cut it with `window`.{row}"
        )
    counts = np.bincount(owner, minlength=len(labels))
    return Records(_in_order(owner, times), counts, starts, ends, labels, covariates)


def _in_order(owner: Ints, times: Floats) -> Floats:
    """Sort by unit and then time. Most data are in order already, and looking is far cheaper than sorting."""
    next_unit, same_unit = np.diff(owner) > 0, np.diff(owner) == 0
    if np.all(next_unit | (same_unit & (np.diff(times) >= 0))):
        return times
    return times[np.lexsort((times, owner))]
