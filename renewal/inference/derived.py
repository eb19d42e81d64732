"""Estimates and intervals for any function of a fit's parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats
from renewal.errors import AccuracyWarning, InputError, muted, warn
from renewal.numerics.parameter import Parameter

#: In standard errors. The user's function may be the result of a search, with fewer digits than a formula has.
_STEP = 1e-3
#: A function is looked at so far along the way to each end of its interval, in case it turns back.
_ALONG = np.array([-1.0, -0.5, 0.5, 1.0])
#: A slope that is this many times its secant is a jump.
_JUMP = 20.0
#: One that changes by this share with the step is that of many small jumps, as of a simulation.
_UNSTEADY = 0.05
#: Two intervals differ if an end does by this share of the shorter one's width.
_APART = 0.25
#: A parameter that has no standard error is tried so many times its size away, for a function that moves in steps.
_ASIDE = np.array([[-0.5], [0.5]])
_COLUMNS = ["estimate", "se", "lower", "upper"]


class Normal(NamedTuple):
    """An estimate on the link scales, with a root of its covariance. A row of NaN has no standard error."""

    parameters: Sequence[Parameter]
    linked: Floats
    root: Floats

    def natural(self, move: Floats) -> Floats:
        """Return the natural values after a move on the link scales."""
        return np.array([each.unlink(value) for each, value in zip(self.parameters, self.linked + move, strict=True)])

    def ends(self, z: float) -> Floats:
        """Return the ends of the Wald intervals, (2, entries)."""
        reach = z * np.linalg.norm(self.root, axis=1)
        return np.sort([self.natural(-reach), self.natural(reach)], axis=0)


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
        if isinstance(found, tuple) and found == self.params.shape and "shape" in self.params:
            raise InputError("params.shape is pandas' own, the length of the Series. Write params['shape'].")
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
        except (ValueError, ArithmeticError):
            return np.full(self._estimate.size, np.nan)
        if found.size != self._estimate.size:
            raise InputError("The function must return as many values for any parameters.")
        return found

    def _table(self, se: Floats, lower: Floats, upper: Floats) -> pd.Series | pd.DataFrame:
        table = pd.DataFrame(np.column_stack([self._estimate, se, lower, upper]), columns=_COLUMNS)
        if isinstance(self._own, pd.Series):
            return table.set_axis(self._own.index)
        return table if self._own.ndim else table.iloc[0].rename(None)

    def _rests_on(self, entries: Bools, others: Floats) -> Bools:
        """Say which results change with some parameters: at a nudge, or at some `others`, (trials, entries)."""
        values, out = self.params.to_numpy(), np.zeros(self._estimate.size, bool)
        for entry in np.flatnonzero(entries):
            is_own = np.arange(values.size) == entry
            out |= self._at(values + _STEP * _sizes(values) * is_own) != self._estimate
            for other in () if out.all() else others[np.isfinite(others[:, entry]), entry]:
                with muted():
                    found = self._at(np.where(is_own, other, values))
                out |= (found != self._estimate) & ~np.isnan(found)  # That value may be out of range.
        return out

    def by_delta(self, normal: Normal, z: float, own: Callable[[], pd.DataFrame]) -> pd.Series | pd.DataFrame:
        """Linearise for the standard error. The interval's ends are the function's values along its steepest way.

        So an interval respects the function's bounds, and that of a parameter is the parameter's Wald interval.
        `own` returns the fit's own intervals.
        """
        is_unknown = np.isnan(normal.root.sum(axis=1))
        root = np.where(is_unknown[:, None], 0, normal.root)
        root, moves, params = root[:, root.any(axis=0)], root.any(axis=1), self.params.to_numpy()
        is_lost = self._rests_on(is_unknown, params + _ASIDE * _sizes(params))

        def along(direction: Floats) -> Floats:
            return self._at(np.where(moves, normal.natural(root @ direction), self.params))

        slopes = _slopes(along, root.shape[1], self._estimate.size, max(z, 1))
        se = np.where(is_lost, np.nan, np.linalg.norm(slopes, axis=0))
        ends = np.where(se == 0, self._estimate, np.nan) * np.ones((2, 1))
        for place in np.flatnonzero((se != 0) & ~is_lost & ~np.isnan(self._estimate)):
            # Where there is no slope, as at an age of never, look the way of each parameter.
            ways = slopes[None, :, place] if np.isfinite(se[place]) else root[moves]
            steps = (z * share * way / np.linalg.norm(way) for way in ways for share in _ALONG)
            values = [self._estimate[place], *(along(step)[place] for step in steps)]
            ends[:, place] = np.min(values), np.max(values)
        if is_lost.any():
            self._warn_of(is_unknown, "has no standard error, so the delta method gives no interval")
        elif np.isnan(ends).any():
            warn("The function is not defined at some of the parameters that its interval needs.", AccuracyWarning)
        if (is_given := ~np.isnan(ends).any(axis=0)).any():
            with muted():
                wald, allowed = normal.ends(z), own().to_numpy().T
            is_odd = moves & _differ(wald, allowed)
            if self._rests_on(is_odd, np.vstack([wald, allowed]))[is_given].any():
                self._warn_of(is_odd, "has a likelihood far from normal, so this interval may be far off; see conf_int")
        return self._table(se, *ends)

    def _warn_of(self, entries: Bools, fault: str) -> None:
        names = " and ".join(self.params.index[entries])
        warn(f"The function rests on {names}, which {fault}. Try method='bootstrap'.", AccuracyWarning)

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


@np.errstate(invalid="ignore")
def _slopes(along: Callable[[Floats], Floats], axes: int, size: int, reach: float) -> Floats:
    """Return the slopes on each axis, (axes, results). For a function that moves in steps they are secants."""
    near, next_to, far = (
        np.reshape([along(move) - along(-move) for move in step * np.eye(axes)], (axes, size)) / (2 * step)
        for step in (_STEP, 3 * _STEP, reach)
    )
    steepness = np.linalg.norm(near, axis=0)
    has_steps = (steepness == 0) | (steepness > _JUMP * np.linalg.norm(far, axis=0))
    has_steps |= np.linalg.norm(next_to - near, axis=0) > _UNSTEADY * steepness
    return np.where(has_steps & np.isfinite(far).all(axis=0), far, near)


def _sizes(values: Floats) -> Floats:
    return np.where(values == 0, 1, np.abs(values))


@np.errstate(invalid="ignore")
def _differ(one: Floats, other: Floats) -> Bools:
    """Say which of two sets of intervals, (2, entries), differ by much."""
    return np.any(np.abs(one - other) > _APART * np.minimum(np.diff(one, axis=0), np.diff(other, axis=0)), axis=0)
