"""Matching to units the arguments of `Histories` and of its `select`."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints
from renewal.data.events import checks
from renewal.data.events.records import Records
from renewal.data.frames import Table, as_frame
from renewal.data.labels import by_label, covers, is_numbering, labels_of
from renewal.errors import AccuracyWarning, InputError, warn

_Values = TypeVar("_Values")


@dataclass(frozen=True)
class _Order:
    """The order in which the units were given.

    Attributes
    ----------
    labels : Index or None
        The labels that the user gave them.
    rows : Index or None
        The index of the table that they came from, as when `events` or `units` is one of its columns.
    """

    labels: pd.Index | None
    rows: pd.Index | None

    def arrange(self, values: _Values, name: str) -> _Values:
        own = labels_of(values)
        if own is None or (self.rows is not None and own.equals(self.rows)):
            return values
        if self.labels is None:
            return by_label(values, own if self.rows is None else self.rows, name)
        named_for_units = own.name is not None and own.name == self.labels.name
        if self.rows is not None and covers(own, self.rows) and not named_for_units:
            return by_label(values, self.rows, name)
        if self.rows is None and isinstance(own, pd.RangeIndex) and is_numbering(own) and _is_shuffled(self.labels):
            _warn_of_order(name)
            return values
        return by_label(values, self.labels, name)


def _is_shuffled(index: pd.Index) -> bool:
    """Say whether labels are 0, 1, 2, ... out of order, and so could be taken for positions."""
    return index.dtype.kind in "iu" and not is_numbering(index) and is_numbering(index.sort_values())


def _warn_of_order(name: str) -> None:
    warn(
        f"{name} and the units are both numbered from 0, but in different orders. It was taken in order, not by label. "
        "Pass arrays to say so, or put it in the units' order with .loc.",
        AccuracyWarning,
    )


def from_lists(
    events: Iterable[ArrayLike] | Mapping[Hashable, ArrayLike],
    end: ArrayLike,
    start: ArrayLike,
    units: Iterable[Hashable] | None,
    covariates: Table | None,
) -> Records:
    """Check the arguments of `Histories`."""
    if isinstance(events, pd.DataFrame) or not np.iterable(events):
        raise InputError("events must be a list with each unit's times; for a table use Histories.from_table.")
    rows = labels_of(units)
    if isinstance(events, Mapping):
        units, events = list(events) if units is None else units, list(events.values())
    elif isinstance(events, pd.Series):
        events, units = _labelled_events(events, units)
        rows = labels_of(events)
    lists = [validation.numbers(times, f"The events of unit {index}") for index, times in enumerate(events)]
    if not lists or any(times.ndim != 1 for times in lists):
        raise InputError("events must hold one list of times for each unit; for a single unit write [times].")
    labels = checks.checked_labels(units, len(lists))
    if units is None and rows is None:  # Only the other arguments have labels, so they are matched to each other.
        others = {"end": labels_of(end), "start": labels_of(start), "covariates": labels_of(covariates)}
        name, rows = next(((k, own) for k, own in others.items() if own is not None), ("", None))
        if rows is not None and len(rows) == len(labels) and _is_shuffled(rows):
            _warn_of_order(name)
    order = _Order(None if units is None else labels, rows)
    frame = pd.DataFrame(index=labels) if covariates is None else _covariates(covariates, order, labels)
    owner = np.arange(len(lists)).repeat([times.size for times in lists])
    limits = order.arrange(start, "start"), order.arrange(end, "end")
    return checks.checked_records(owner, np.concatenate(lists), *limits, labels, frame)


def _labelled_events(
    events: pd.Series, units: Iterable[Hashable] | None
) -> tuple[pd.Series, Iterable[Hashable] | None]:
    """Return a Series of lists in the units' order, and their labels."""
    has_labels = events.index.is_unique and not is_numbering(events.index)
    if units is None:
        return events, None
    if isinstance(units, pd.Series) and (units.index.equals(events.index) or covers(units.index, events.index)):
        return events, by_label(units, events.index, "units")
    labels = pd.Index(units)
    by_unit = has_labels and len(labels) == len(events) and covers(events.index, labels)
    return by_label(events, labels, "events") if by_unit else events, labels


def _covariates(covariates: Table, order: _Order, labels: pd.Index) -> pd.DataFrame:
    if isinstance(covariates, Mapping) and any(isinstance(values, pd.Series) for values in covariates.values()):
        arranged = {name: order.arrange(values, f"The covariate {name!r}") for name, values in covariates.items()}
        series = {name: values for name, values in arranged.items() if isinstance(values, pd.Series)}
        if order.labels is not None or order.rows is not None:  # Otherwise pandas matches them to each other.
            covariates = arranged | {name: values.reset_index(drop=True) for name, values in series.items()}
    frame = as_frame(order.arrange(covariates, "covariates"))
    if len(frame) != len(labels):
        raise InputError(f"covariates has {len(frame)} rows, but there are {len(labels)} units.")
    return frame.set_axis(labels)


def selected(records: Records, units: ArrayLike) -> Ints:
    """Return the positions of some units, given a truth value for each or a list of labels."""
    values = pd.Series(np.ravel(units), dtype=object)
    if _is_mask(records, units, values):
        mask: Floats = np.ravel(validation.numbers(by_label(units, records.units, "The mask"), "The mask"))
        if mask.size != len(records):
            raise InputError(f"The mask has {mask.size} values, but there are {len(records)} units.")
        validation.refuse(np.isnan(mask), mask, "The mask", "must be true or false", records.units, "unit")
        return np.flatnonzero(mask)
    labels = pd.unique(np.ravel(units))
    positions = records.units.get_indexer(labels)
    validation.refuse(positions < 0, labels, "units", "must be labels of these histories")
    return cast(Ints, positions)


def _is_mask(records: Records, units: ArrayLike, values: pd.Series) -> bool:
    kind, own = pd.api.types.infer_dtype(values), labels_of(units)
    if kind == "boolean":
        return values.size == len(records) or records.units.dtype != bool
    if kind not in ("integer", "floating", "mixed-integer-float") or not values.dropna().isin([0, 1]).all():
        return False
    name = getattr(units, "name", None)
    holds_labels = name is not None and name == records.units.name
    by_unit = own is not None and covers(own, records.units) and (name in records.covariates or not is_numbering(own))
    if by_unit and not holds_labels:
        return True
    # With two units labelled 0 and 1, the list [0, 1] names both.
    could_be_labels = values.is_unique and values.isin(records.units).all()
    return values.size == len(records) and not could_be_labels
