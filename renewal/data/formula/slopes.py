"""The derivative of a term in a column, row by row.

A term is any code, so this takes differences. No one step suits every row: the logarithm of a skewed column bends on
the scale of each value, a spline ends where the data do, and a row may sit on a threshold. So each row shortens its
own step, on each side, until the term is smooth across it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints
from renewal.data.formula.fitted import FittedTerm
from renewal.errors import InputError

#: From some rows, and other values of the column for them, to the term's values, of shape (rows, columns).
Moved = Callable[[Ints, Floats], Floats]

#: The first step, as a share of the column's spread. Shorter ones lose the digits that a cubic in years needs.
_FIRST_STEP = 1e-3
_SHORTEN, _TRIES = 16, 20
#: After this many tries, a row's own size is a better guide to its step than the column's spread.
_TRIES_BY_SPREAD = 14
#: Bounds on the relative error of the second-order formula. We return the third-order one, which is far better.
_FINE, _ROUGH = 1e-6, 1e-2
#: An error counts against the row's slope plus this share of the term's overall one, so that a slope of 0 can settle.
_NEGLIGIBLE = 1e-3
#: A term that stays put over this share of the spread, or of the value if that is more, is a step function.
_NUDGE, _RELATIVE_NUDGE = 1e-7, 1e-13
_ROUNDINGS = 4 * np.finfo(float).eps
#: A term is the same in other company, but for its origin and unit, if it is so to this share of its range.
_SAME = 1e-9


def slope(term: FittedTerm, name: str) -> Floats | None:
    """Return the term's derivative in a numeric column, NaN in a row that has none; None if it is not smooth at all.

    At a jump it is the derivative on the row's own side, and at a kink the mean of the two sides'.
    """
    values = term.evaluated.values
    if term.evaluated.is_factor or term.evaluated.is_logical or term.is_outside:
        return None
    if not term.term.is_code:
        return np.ones_like(values)
    x = term.rows[name].to_numpy(float)
    moved = _alone(term, name) if term.is_row_wise else _in_company(term, name)
    try:
        with np.errstate(all="ignore"):
            slopes = _Curve(moved, x, values).slopes()
    except InputError:  # It takes whole numbers only, or depends on the order of the rows.
        return None
    if slopes is None or (not term.is_row_wise and np.isnan(slopes).any()):
        return None
    return slopes if np.nan_to_num(slopes).any() else None


def _alone(term: FittedTerm, name: str) -> Moved:
    columns = term.own_rows

    def moved(rows: Ints, points: Floats) -> Floats:
        some = pd.DataFrame({other: points if other == name else columns[other].array[rows] for other in columns})
        return term.at(some).values

    return moved


def _in_company(term: FittedTerm, name: str) -> Moved:
    """Move rows of a term such as ``(x - x.mean()) / x.std()``, with its statistics as they were in the fit.

    The moved rows join the fit's, with their mirror images to keep any mean. The fit's rows then show how the
    term's origin and unit have changed, and we undo that.
    """
    columns, known = term.own_rows, term.evaluated.values
    x, size = columns[name].to_numpy(float), len(columns)
    # The middle copy is reversed, so that a lag shows as a jump.
    stacked = pd.concat([columns, columns[::-1], columns], ignore_index=True)

    def moved(rows: Ints, points: Floats) -> Floats:
        shift = np.zeros(size)
        shift[rows] = points - x[rows]
        stacked[name] = np.concatenate([x, (x + shift)[::-1], x - shift])
        own, there, _ = np.split(term.at(stacked).values, 3)
        unit = np.ptp(known, axis=0) / np.ptp(own, axis=0)
        if not np.all(np.ptp(own * unit - known, axis=0) <= _SAME * np.ptp(known, axis=0)):
            raise InputError("The term changes its form with its company.")
        return (known + (there[::-1] - own) * unit)[rows]

    return moved


@dataclass(frozen=True)
class _Curve:
    """A term as a function of one column `x`, where it has the `values`."""

    moved: Moved
    x: Floats
    values: Floats

    @cached_property
    def _rows(self) -> Ints:
        """Where x is missing or infinite, moving it changes nothing."""
        return np.flatnonzero(np.isfinite(self.x))

    @cached_property
    def _distinct(self) -> Floats:
        return np.unique(self.x[self._rows])

    @cached_property
    def _spread(self) -> Floats:
        """For each row, the interquartile range of the distinct values, or its distance from their median if more."""
        lower, median, upper = np.quantile(self._distinct, [0.25, 0.5, 0.75])
        return np.maximum(upper - lower or abs(median) or 1.0, np.abs(self.x - median))

    @cached_property
    def _heights(self) -> Floats:
        """The range of each of the term's columns."""
        heights = np.ptp(self.values, axis=0)
        return np.where(heights > 0, heights, 1)

    def slopes(self) -> Floats | None:
        if not self._rows.size or self._is_flat():
            return None
        slopes = np.zeros_like(self.values)
        slopes[self._rows] = self._from_both_sides(self._rows, self._distinct[0], self._distinct[-1])
        unsettled = np.flatnonzero(np.isnan(slopes).any(axis=1))
        with suppress(InputError):  # The term may or may not be defined beyond the data.
            slopes[unsettled] = self._from_both_sides(unsettled, -np.inf, np.inf)
        return slopes

    def _is_flat(self) -> bool:
        rows, x = self._rows, self.x[self._rows]
        nudge = np.maximum(_NUDGE * self._spread[rows], _RELATIVE_NUDGE * np.abs(x))
        flat = np.zeros(rows.size, bool)
        for sign in (1, -1):
            points = np.clip(x + sign * nudge, self._distinct[0], self._distinct[-1])
            flat |= (points != x) & (self.moved(rows, points) == self.values[rows]).all(axis=1)
        return bool(flat.all())

    def _from_both_sides(self, rows: Ints, low: float, high: float) -> Floats:
        """Average the sides that are smooth, or failing that, those that are nearly so."""
        x = self.x[rows]
        step = _power_of_two(np.maximum(_FIRST_STEP * self._spread[rows], np.spacing(np.abs(x))))
        slopes, errors = np.zeros((2, rows.size, self.values.shape[1])), np.full((2, rows.size), np.inf)
        for side, (sign, room) in enumerate([(1, high - x), (-1, x - low)]):
            fits = 3 * step <= room
            slopes[side, fits], errors[side, fits] = self._from_one_side(rows[fits], sign, step[fits])
        trusted = np.where((errors <= _FINE).any(axis=0), errors <= _FINE, errors <= _ROUGH)[..., None]
        return np.sum(slopes, axis=0, where=trusted) / trusted.sum(axis=0)

    def _from_one_side(self, rows: Ints, sign: int, step: Floats) -> tuple[Floats, Floats]:
        """Return each row's best slope, and its relative error."""
        slopes, errors = np.zeros((rows.size, self.values.shape[1])), np.full(rows.size, np.inf)
        pending = np.arange(rows.size)
        for tries in range(1, _TRIES + 1):
            if not pending.size:
                break
            found, error = self._difference(rows[pending], sign * step)
            # Once a slope is nearly right, a worse one or a sudden zero means that rounding has taken over.
            drowned = (errors[pending] <= _ROUGH) & ((error >= errors[pending]) | ~found.any(axis=1))
            better = ~drowned & (error < errors[pending])
            slopes[pending[better]], errors[pending[better]] = found[better], error[better]

            size, step = np.abs(self.x[rows[pending]]), step / _SHORTEN
            if tries == _TRIES_BY_SPREAD:
                step = np.where(size > 0, np.minimum(step, _power_of_two(_FIRST_STEP * size)), step)
            going = ~drowned & (errors[pending] > _FINE) & (step >= np.spacing(size))
            pending, step = pending[going], step[going]
        return slopes, errors

    def _difference(self, rows: Ints, step: Floats) -> tuple[Floats, Floats]:
        """Return the one-sided slope that is exact for cubics, and its relative distance from that for quadratics."""
        start = self.values[rows]
        one, two, three = (self.moved(rows, self.x[rows] + count * step) - start for count in (1, 2, 3))
        rise = 3 * one - 1.5 * two + three / 3
        bend = np.maximum(np.abs(one - two + three / 3) - _ROUNDINGS * np.abs(start), 0)
        negligible = _NEGLIGIBLE * np.abs(step) / (np.ptp(self._distinct) or 1.0)
        error = (bend / self._heights).max(axis=1) / ((np.abs(rise) / self._heights).max(axis=1) + negligible)
        return rise / step[:, None], np.where(np.isnan(error), np.inf, error)


def _power_of_two(steps: Floats) -> Floats:
    """Round down to steps that add to a number without rounding."""
    return np.exp2(np.floor(np.log2(steps)))
