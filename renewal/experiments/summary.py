"""The usual measures of an estimator's performance, with their Monte Carlo errors."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from renewal.arrays import Ints
from renewal.data.frames import Table, as_frame, column
from renewal.errors import InputError
from renewal.experiments.fingerprint import OpaqueError, fingerprint


def _measures(rows: pd.DataFrame) -> dict[str, float]:
    finite = rows[np.isfinite(rows["estimate"])]
    error, count = finite["estimate"] - finite["truth"], np.float64(len(finite))
    sd, rmse = error.std(), np.sqrt((error**2).mean())
    with np.errstate(all="ignore"):
        measures = {
            "n": len(finite),
            "left_out": len(rows) - len(finite),
            "mean": finite["estimate"].mean(),
            "bias": error.mean(),
            "bias_mcse": sd / np.sqrt(count),
            "sd": sd,
            # From the fourth moment, since estimators are seldom normal where a study is worth running.
            "sd_mcse": ((error - error.mean()) ** 2).std() / (2 * sd * np.sqrt(count)),
            "rmse": rmse,
            "rmse_mcse": (error**2).std() / (2 * rmse * np.sqrt(count)),
        }
        if "lower" in rows:
            known = rows.dropna(subset=["lower", "upper"])
            share = ((known["lower"] <= known["truth"]) & (known["truth"] <= known["upper"])).mean()
            measures |= {"coverage": share, "coverage_mcse": np.sqrt(share * (1 - share) / np.float64(len(known)))}
    return measures


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _stand_in(value: object) -> Hashable:
    """Return something that can be hashed, and is equal for values that make one cell."""
    if _is_hashable(value):
        return isinstance(value, bool | np.bool_), value  # True == 1
    try:
        return fingerprint(value)
    except OpaqueError:
        return id(value)


def _numbered(key: pd.Series) -> Ints:
    """Number a column's values as they first appear. They may be lists or arrays, and need have no order."""
    if key.dtype == object:
        distinct = {id(value): value for value in key}  # Each stands in many rows.
        stand_ins = {place: _stand_in(value) for place, value in distinct.items()}
        key = pd.Series([stand_ins[id(value)] for value in key], dtype=object)
    return pd.factorize(key, use_na_sentinel=False)[0]


def _label(value: object) -> Hashable:
    """Return a value as an index can hold it: a list or an array as a tuple, and other unhashable things as text."""
    if _is_hashable(value):
        return value
    if isinstance(value, np.ndarray):
        return _label(value.tolist())
    return tuple(map(_label, value)) if isinstance(value, list | tuple) else repr(value)


def _index(keys: Sequence[pd.Series]) -> pd.Index:
    """Label the cells, given each key's value in each."""
    levels = [
        pd.Index([_label(value) for value in key], name=key.name, tupleize_cols=False)
        if key.dtype == object
        else pd.Index(key)
        for key in keys
    ]
    if len(levels) == 1:
        return levels[0]
    codes, values = zip(*(level.factorize() for level in levels), strict=True)
    return pd.MultiIndex(values, codes, names=[level.name for level in levels])


def summarize(
    table: Table,
    estimate: str,
    truth: float | str,
    interval: Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Summarise an experiment's estimates in each cell.

    Parameters
    ----------
    table : DataFrame
        From `experiment`.
    estimate : str
        The column of estimates.
    truth : float or str
        The true value, or its column.
    interval : pair of str, optional
        The columns of an interval's ends.
    by : str or list of str, optional
        The columns that define the cells; by default the grid's.

    Returns
    -------
    DataFrame
        ``n`` finite estimates and the number ``left_out``; their ``mean``, ``bias``, ``sd`` and ``rmse``; the
        ``coverage`` of the intervals that are not missing; and Monte Carlo errors, ending in ``_mcse``. In the
        index, a cell's list or array is a tuple, and any other value that cannot be hashed is its repr.
    """
    frame = as_frame(table)
    values = {"estimate": column(frame, estimate), "truth": column(frame, truth) if isinstance(truth, str) else truth}
    if interval is not None:
        if isinstance(interval, str) or len(interval) != 2:
            raise InputError("interval must name two columns: the lower and the upper end.")
        values |= {"lower": column(frame, interval[0]), "upper": column(frame, interval[1])}
    rows = pd.DataFrame(values).astype(float)
    if by is None:
        by = frame.columns[: frame.columns.get_loc("replication")] if "replication" in frame else []
    keys = [column(frame, name) for name in ([by] if isinstance(by, str) else by)]
    if not keys:
        return pd.DataFrame([_measures(rows)], [estimate])
    cells = rows.groupby([_numbered(key) for key in keys], sort=False).ngroup().to_numpy()
    _, first_rows = np.unique(cells, return_index=True)
    index = _index([key.iloc[first_rows] for key in keys])
    return pd.DataFrame([_measures(part) for _, part in rows.groupby(cells)], index)
