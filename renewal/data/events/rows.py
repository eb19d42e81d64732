"""The rows of a table of events, grouped by unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats, Ints
from renewal.data.frames import column
from renewal.errors import InputError


@dataclass(frozen=True)
class Rows:
    """The unit of each row, by position; the units' labels; and the rows' own."""

    owner: Ints
    units: pd.Index
    index: pd.Index

    @classmethod
    def of(cls, frame: pd.DataFrame, unit: str | None) -> "Rows":
        """Group the rows by a column; None makes them one unit."""
        if unit is None:
            return cls(np.zeros(len(frame), np.int64), pd.Index([0]), frame.index)
        if unit not in frame.columns:
            raise InputError(
                f"{validation.unknown('column', unit, frame.columns)} Name the column of units with `unit`, or pass "
                "`unit=None` for one unit."
            )
        owner, units = pd.factorize(column(frame, unit), sort=True)
        blank = np.full(owner.size, np.nan)
        validation.refuse(owner < 0, blank, f"Column {unit!r}", "must name each row's unit", frame.index)
        return cls(owner, pd.Index(np.asarray(units), name=str(unit) if isinstance(unit, str) else unit), frame.index)

    def refuse(self, bad: Bools, problem: str) -> None:
        """Raise an error that names the unit and the row of the first offender."""
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(f"Unit {self.units[self.owner[row]]} {problem} See row {self.index[row]}.")

    def count(self, marked: Bools) -> Ints:
        """Count each unit's marked rows."""
        return np.bincount(self.owner[marked], minlength=len(self.units))

    def extreme(self, values: Floats, function: np.ufunc) -> Floats:
        """Reduce each unit's values by `np.fmin` or `np.fmax`, which pass over missing ones."""
        out = np.full(len(self.units), np.nan)
        function.at(out, self.owner, values)
        return out

    def varies(self, values: Floats) -> Bools:
        """Mark rows whose value is not the least of their unit's."""
        return values > self.extreme(values, np.fmin)[self.owner]

    def differs(self, values: pd.Series, blanks_count: bool = False) -> Bools:
        """Do as `varies` for a column of any type."""
        try:
            codes = pd.factorize(values)[0]
        except TypeError:  # Lists have no hash.
            codes = pd.factorize(values.map(repr))[0]
        return self.varies(np.where((codes < 0) & (not blanks_count), np.nan, codes))

    def first_known(self, values: pd.Series, among: Bools | bool = True) -> pd.Series:
        """Return a value for each unit from `among` its rows. It may be filled in on just one of them."""
        order = np.lexsort((values.isna().to_numpy(), ~np.full(len(values), among), self.owner))
        return values.iloc[order[np.searchsorted(self.owner[order], np.arange(len(self.units)))]].set_axis(self.units)
