"""Calling a user's log-likelihood and simulator, with errors that name the row and the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats, Selection, Values, pick
from renewal.errors import InputError, muted
from renewal.numerics.callback import UserFunction, describe
from renewal.portable import Portable

Arguments = Mapping[str, Values]


def _shown(values: Arguments, row: int | None = None) -> str:
    def one(value: Values) -> str:
        if np.ndim(value) and np.ptp(value):
            return f"{np.min(value):.6g} to {np.max(value):.6g}"
        return f"{np.max(value):.6g}"

    own = {name: value if row is None else pick(value, np.array([row])) for name, value in values.items()}
    return ", ".join(f"{name}={one(value)}" for name, value in own.items())


@dataclass(frozen=True)
class UserCode(Portable):
    """``loglik(data, **parameters)``, and perhaps ``simulate(data, rng, **parameters)``."""

    loglik: UserFunction
    simulate: UserFunction | None

    def __call__(self, data: pd.DataFrame, values: Arguments) -> Floats:
        """Return each row's log-likelihood."""
        try:
            result = self.loglik(data, **values)
        except Exception as error:
            raise InputError(f"The log-likelihood {describe(error)} {self._where(data, values, error)}.") from error
        if isinstance(result, pd.Series) and len(result) == len(data) and not result.index.equals(data.index):
            is_shuffled = data.index.is_unique and result.index.is_unique and result.index.isin(data.index).all()
            if is_shuffled and not isinstance(result.index, pd.RangeIndex):
                result = result.reindex(data.index)
        try:
            rows = np.array(result, float) if not (result is None or np.iscomplexobj(result)) else None
        except (TypeError, ValueError):
            rows = None
        if rows is None or rows.shape != (len(data),):
            what = f"a {type(result).__name__}" if rows is None else f"the shape {rows.shape}"
            raise InputError(
                f"The log-likelihood must return one real number for each of the {len(data):,} rows, but gave {what} "
                f"at {_shown(values)}." + " Do not add the rows up." * (rows is not None and rows.size == 1)
            )
        return rows

    def _where(self, data: pd.DataFrame, values: Arguments, error: Exception) -> str:
        """Find the first row for which the function raises, by halving."""

        def raises(rows: Selection) -> bool:
            try:
                with muted():
                    self.loglik(data.iloc[rows], **{name: pick(value, rows) for name, value in values.items()})
            except Exception as again:
                return type(again) is type(error)
            return False

        low, high = 0, len(data)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if raises(slice(low, middle)) else (middle, high)
        if not raises(slice(low, high)):
            return f"for the rows together, at {_shown(values)}"
        others = " and others" * (low == 0 and len(data) > 1 and raises(slice(len(data) - 1, None)))
        return f"for row {data.index[low]}{others}, at {_shown(values, low)}"

    def refuse(self, data: pd.DataFrame, values: Arguments, rows: Floats, bad: Bools) -> InputError:
        """Build the error for a start at which some rows have no finite value."""
        row, others = int(np.argmax(bad)), f" (and {bad.sum() - 1:,} more)" * bool(bad.sum() > 1)
        missing = ", ".join(map(repr, data.columns[data.iloc[row].isna()]))
        remedy = (
            f"That row has no value in {missing}; list that in `columns` to drop it, or give"
            if missing
            else "Correct that row, or give"
        )
        return InputError(
            f"The log-likelihood is {'NaN' if np.isnan(rows[row]) else rows[row]} for row {data.index[row]}{others} at "
            f"the start, {_shown(values, row)}. {remedy} another `start`."
        )

    def drawn(self, data: pd.DataFrame, rng: np.random.Generator, values: Arguments) -> pd.DataFrame:
        """Return the table with its responses drawn anew."""
        if self.simulate is None:
            raise InputError(
                "Drawing new data needs a simulator: pass `simulate` to fit_likelihood, or use kind='cases'."
            )
        try:
            new = self.simulate(data.copy(), rng, **values)
        except Exception as error:
            raise InputError(f"The simulator {describe(error)} at {_shown(values)}.") from error
        columns = {new.name: new} if isinstance(new, pd.Series) else new
        if not isinstance(columns, Mapping | pd.DataFrame) or any(
            name not in data or np.shape(columns[name]) != (len(data),) for name in columns
        ):
            raise InputError(
                f"The simulator must return the table, or a dict of those of its columns that are new, with all "
                f"{len(data):,} rows, as in {{'y': rng.normal(mu, sigma, len(data))}}."
            )
        out = data.copy()
        for name in columns:
            out[name] = pd.Series(columns[name]).array
        return out
