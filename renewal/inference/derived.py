"""Estimates and intervals for any function of a fit's parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.numerics.parameter import Parameter

#: In standard errors. The user's function may be the result of a search, with fewer digits than a formula has.
_STEP = 1e-3
#: A function is looked at so far along the way to each end of its interval, in case it turns back.
_ALONG = np.array([-1.0, -0.5, 0.5, 1.0])
_COLUMNS = ["estimate", "se", "lower", "upper"]


class Normal(NamedTuple):
    """An estimate on the link scales, with a root of its covariance. A row of NaN has no standard error."""

    parameters: Sequence[Parameter]
    linked: Floats
    root: Floats


@dataclass(frozen=True, eq=False)
class Derived:
    """A user's function of `params`, which returns a number, or several in a sequence, a dict or a Series."""

    function: Callable[[pd.Series], Any]
    params: pd.Series

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"derive takes a function of params, such as lambda p: p['scale'], not {self.function!r}.")

    def _call(self, values: Floats) -> pd.Series | Floats:
        try:
            found = self.function(pd.Series(values, self.params.index, copy=True))
        except KeyError as error:
            if error.args and isinstance(error.args[0], str) and error.args[0] not in self.params:
                raise validation.unknown("parameter", error.args[0], self.params.index) from error
            raise
        if isinstance(found, Mapping | pd.Series):
            return pd.Series(validation.numbers(list(dict(found).values()), "What the function returns"), found.keys())
        if found is None or (numbers := validation.numbers(found, "What the function returns")).ndim > 1:
            raise InputError("The function must return a number, or several in a list, a dict or a Series.")
        return numbers

    @cached_property
    def _own(self) -> pd.Series | Floats:
        return self._call(self.params.to_numpy())

    @property
    def _estimate(self) -> Floats:
        return np.ravel(self._own)

    def _at(self, values: Floats) -> Floats:
        """Evaluate elsewhere, where the function may refuse."""
        try:
            found = np.ravel(self._call(values))
        except InputError:
            return np.full(self._estimate.size, np.nan)
        if found.size != self._estimate.size:
            raise InputError("The function must return as many values for any parameters.")
        return found

    def _table(self, se: Floats, lower: Floats, upper: Floats) -> pd.Series | pd.DataFrame:
        table = pd.DataFrame(np.column_stack([self._estimate, se, lower, upper]), columns=_COLUMNS)
        if isinstance(self._own, pd.Series):
            return table.set_axis(self._own.index)
        return table if self._own.ndim else table.iloc[0].rename(None)

    def _rests_on(self, entries: Bools) -> Bools:
        """Say which results change with some parameters."""
        values, out = self.params.to_numpy(), np.zeros(self._estimate.size, bool)
        for entry in np.flatnonzero(entries):
            nudge = _STEP * (abs(values[entry]) or 1) * (np.arange(values.size) == entry)
            out |= self._at(values + nudge) != self._estimate
        return out

    def by_delta(self, normal: Normal, z: float) -> pd.Series | pd.DataFrame:
        """Linearise for the standard error. The interval's ends are the function's values along its steepest way.

        So an interval respects the function's bounds, and that of a parameter is the parameter's Wald interval.
        """
        is_unknown = np.isnan(normal.root.sum(axis=1))
        root = np.where(is_unknown[:, None], 0, normal.root)
        root, moves = root[:, root.any(axis=0)], root.any(axis=1)

        def along(direction: Floats) -> Floats:
            linked = normal.linked + root @ direction
            moved = [parameter.unlink(value) for parameter, value in zip(normal.parameters, linked, strict=True)]
            return self._at(np.where(moves, moved, self.params))

        with np.errstate(invalid="ignore"):
            slopes = np.reshape(
                [along(step) - along(-step) for step in _STEP * np.eye(root.shape[1])], (-1, len(self._estimate))
            )
        se = np.where(self._rests_on(is_unknown), np.nan, np.linalg.norm(slopes, axis=0) / (2 * _STEP))
        ends = np.where(se == 0, self._estimate, np.nan) * np.ones((2, 1))
        for place in np.flatnonzero((se > 0) & (se < np.inf)):
            steepest = slopes[:, place] / np.linalg.norm(slopes[:, place])
            values = [self._estimate[place], *(along(z * share * steepest)[place] for share in _ALONG)]
            ends[:, place] = np.min(values), np.max(values)
        if np.isnan(ends).any():
            names = " and ".join(self.params.index[is_unknown])
            cause = "is not finite, or not defined, at or near the estimates"
            cause = f"rests on {names}, which has no standard error" if self._rests_on(is_unknown).any() else cause
            warn(f"The function {cause}, so the delta method gives no interval. Try the bootstrap.", AccuracyWarning)
        return self._table(se, *ends)

    def by_draws(self, draws: pd.DataFrame, level: float) -> pd.Series | pd.DataFrame:
        """Take the standard deviation and the percentiles over a bootstrap."""
        values, tail = np.array([self._at(row) for row in draws.to_numpy()]), (1 - level) / 2
        if lost := int(np.isnan(values).any(axis=1).sum()):
            warn(
                f"The function is not defined for {lost} of {len(values)} samples, which are left out.", AccuracyWarning
            )
        found = np.full((3, values.shape[1]), np.nan)
        for place, column in enumerate(values.T):
            if (column := column[~np.isnan(column)]).size > 1:
                is_finite = np.isfinite(column).all()
                found[0, place] = column.std(ddof=1) if is_finite else np.inf
                found[1:, place] = np.quantile(column, [tail, 1 - tail], method="linear" if is_finite else "nearest")
        return self._table(*found)
