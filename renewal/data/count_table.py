"""Reading and checking the table of a count regression."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats, Ints, Selection
from renewal.data import formula as formulas
from renewal.data.dates import temporal
from renewal.data.defaults import is_default
from renewal.data.frames import PerRow, Table, as_frame, column, per_row, snapshot
from renewal.data.time_axis import label_of
from renewal.errors import AccuracyWarning, InputError, warn


@dataclass(frozen=True)
class Observations:
    """The rows that enter the likelihood. A censored count stands for that many events or more."""

    counts: Ints
    times: Floats
    weights: Floats
    censored: Bools

    def take(self, rows: Selection) -> "Observations":
        """Keep some rows."""
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Provenance:
    """What a fit remembers of its table, beside the observations.

    Attributes
    ----------
    covariates : DataFrame
        The columns that the formulas use, for the rows used.
    time : str, float or None
        The time's column or its one value, which `predict` takes for new rows.
    missing, idle : int
        The rows dropped for missing values, and for zero time or weight.
    table : DataFrame
        The user's whole table, as it was at the fit.
    used : array of int, or slice
        The positions in it of the rows used.
    time_unit : str or None
        The user's argument, in which durations are measured.
    time_label : str or None
        What the user calls the unit of time, which may be read off a column's name.
    """

    formulas: Mapping[str, str]
    covariates: pd.DataFrame
    time: str | float | None
    missing: int
    idle: int
    table: pd.DataFrame
    used: Selection
    time_unit: str | None
    time_label: str | None


def _warn_of_unused_time(frame: pd.DataFrame) -> None:
    """Beside "count", as `Histories.to_counts` writes them, or given a unit, "time" is the length of each period."""
    if "time" not in frame.columns:
        return
    lengths = column(frame, "time").dropna()
    if lengths.dtype.kind == "m" or (lengths.dtype.kind in "iuf" and (lengths != 1).any()):
        warn(
            "The column 'time' is not used, so every period is taken to have length 1. Set `time` to 'time' if it "
            "holds their lengths, or to 1 if not.",
            AccuracyWarning,
        )


def _columns_behind(frame: pd.DataFrame, *arguments: PerRow | None) -> list[Hashable]:
    """Find the columns that were given as arguments, by name or by value."""
    names: list[Hashable] = []
    for given in arguments:
        if isinstance(given, str):
            names.append(given)
        elif isinstance(given, pd.Series) and given.name in frame.columns:
            names.append(given.name)
        elif given is not None and np.shape(given) == (len(frame),):
            wanted = temporal(np.asarray(given), "time").set_axis(frame.index)
            names.extend(name for name, values in frame.items() if _is_same(values, wanted))
    return names


def _is_same(values: pd.Series, wanted: pd.Series) -> bool:
    if values.dtype.kind == wanted.dtype.kind == "m":
        return bool(((values == wanted) | (values.isna() & wanted.isna())).all())
    if values.dtype.kind not in "biuf" or wanted.dtype.kind not in "biuf":
        return False
    return np.array_equal(values.to_numpy(float, na_value=np.nan), wanted.to_numpy(float), equal_nan=True)


def _require_events(rows: Observations, name: str) -> None:
    if not rows.counts.any():
        raise InputError(f"{name} has no events at all in the rows used, so there is no rate to estimate.")


def _selection(wanted: Bools) -> Selection:
    """Select rows without a copy if they are all wanted."""
    return slice(None) if wanted.all() else wanted


def read(
    formula: str,
    data: Table,
    shape_formulas: Mapping[str, str],
    time: PerRow,
    weights: PerRow | None,
    censored: PerRow | None,
    groups: object = None,
    time_unit: str | None = None,
) -> tuple[Observations, dict[str, formulas.Design], Provenance]:
    """Check the user's table and build the design matrices; the rate's is under "scale"."""
    frame = as_frame(data)
    has_dot = any(map(formulas.has_dot, [formula, *shape_formulas.values()]))
    reserved = _columns_behind(frame, time, weights, censored) if has_dot else []
    reserved += [name for name in [getattr(groups, "name", groups)] if isinstance(name, str)]
    left, right = formulas.parse(formula, frame, reserved)
    if left is None:
        raise InputError(f"The formula {formula!r} needs the counts on its left, as in 'count ~ age'.")
    sides = {"scale": right}
    for name, text in shape_formulas.items():
        sides[name] = formulas.parse_covariates(text, frame, name, [*reserved, *left.columns])
    columns = list(dict.fromkeys(name for side in sides.values() for name in side.columns))

    named = [weights] if isinstance(weights, str) else []
    expects_times = "count" in left.columns or time_unit is not None
    if is_default(time) and expects_times and "time" not in (*left.columns, *columns, *named):
        _warn_of_unused_time(frame)

    counts, count_name = formulas.response(left, frame)
    times, time_name = per_row(time, "time", frame, time_unit)
    weight, weight_name = per_row(1 if weights is None else weights, "weights", frame)
    at_least, censored_name = per_row(0 if censored is None else censored, "censored", frame)
    complete = ~(np.isnan(counts) | np.isnan(times) | np.isnan(weight) | np.isnan(at_least))
    complete &= formulas.complete_rows(frame, *sides.values())
    if not complete.any():
        raise InputError("Every row has a missing value in a column that the fit uses, so the table is empty.")

    kept = _selection(complete)
    counts, times, weight, at_least = (values[kept] for values in (counts, times, weight, at_least))
    labels = frame.index[kept]
    validation.whole_numbers(counts, count_name, labels)
    validation.refuse(counts > 2**53, counts, count_name, "must be at most 2**53", labels)
    validation.non_negative(times, time_name, labels)
    validation.non_negative(weight, weight_name, labels)
    rule = "must be true or false: true where the count means 'that many or more'"
    validation.refuse((at_least != 0) & (at_least != 1), at_least, censored_name, rule, labels)
    rule = "must be positive where there are events, as none can occur in zero time"
    validation.refuse((times == 0) & (counts > 0), times, time_name, rule, labels)

    informative = (times > 0) & (weight > 0)
    rows = Observations(counts.astype(np.int64), times, weight, at_least == 1).take(_selection(informative))
    usual = time if isinstance(time, str) else float(times[0]) if np.ptp(times) == 0 else None
    del counts, times, weight, at_least, labels  # Building a large design needs the room.
    _require_events(rows, count_name)
    candidates = np.flatnonzero(complete)[_selection(informative)]
    frame = snapshot(frame)
    designs, used, covariates = formulas.build(sides, frame, candidates, is_ours=True)
    if used.size < candidates.size:
        rows = rows.take(np.searchsorted(candidates, used))
        _require_events(rows, count_name)
    texts = {"scale": formula, **shape_formulas}
    idle = int((~informative).sum())
    missing = len(frame) - idle - used.size
    positions = slice(None) if used.size == len(frame) else used
    label = label_of(column(frame, time) if isinstance(time, str) else time, time_unit)
    return rows, designs, Provenance(texts, covariates, usual, missing, idle, frame, positions, time_unit, label)
