"""The usual measures of an estimator's performance, with their Monte Carlo errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from renewal.data.frames import Table, as_frame, column
from renewal.errors import InputError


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
        ``coverage`` of the intervals that are not missing; and Monte Carlo errors, ending in ``_mcse``.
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
    groups = rows.groupby(keys, sort=False, dropna=False, observed=True)
    return pd.DataFrame([_measures(part) for _, part in groups], groups.size().index)
