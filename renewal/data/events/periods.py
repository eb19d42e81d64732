"""The start and stop rows of a table, kept where they say more than each unit's window and events do."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats, Ints, runs


@dataclass(frozen=True, eq=False)
class Periods:
    """The stretches in which units were at risk, unit by unit and in order. Each holds the events in (start, stop].

    Attributes
    ----------
    covariates : DataFrame
        Those that change within some unit.
    idle : array, optional
        Once holes have been closed up, how much of its unit's time was taken out before each period.
    """

    unit: Ints
    start: Floats
    stop: Floats
    covariates: pd.DataFrame
    idle: Floats | None = None

    @classmethod
    def whole(cls, start: Floats, end: Floats) -> "Periods":
        """Return one period for each window."""
        return cls(np.arange(start.size), start, end, pd.DataFrame(index=range(start.size)))

    @cached_property
    def is_first(self) -> Bools:
        """Which periods begin their unit's."""
        return np.diff(self.unit, prepend=-1) != 0

    @cached_property
    def offsets(self) -> Ints:
        """Where each unit's periods begin, and where the last one's end."""
        return np.append(np.flatnonzero(self.is_first), self.unit.size)

    @cached_property
    def holes(self) -> Floats:
        """The time before each period in which its unit was not at risk."""
        return np.where(self.is_first, 0, self.start - np.roll(self.stop, 1))

    def holding(self, unit: Ints, times: Floats, side: str = "left") -> Ints:
        """Find the periods that hold some times; or with `side` "right", the moments just after them."""
        found = np.searchsorted(self.unit + 1j * self.stop, unit + 1j * times, "right" if side == "right" else "left")
        return np.clip(found, self.offsets[unit], self.offsets[unit + 1] - 1)

    def _rows(self, rows: Ints, unit: Ints) -> "Periods":
        covariates = self.covariates.iloc[rows].reset_index(drop=True)
        return Periods(
            unit, self.start[rows], self.stop[rows], covariates, None if self.idle is None else self.idle[rows]
        )

    def take(self, units: Ints) -> "Periods":
        """Keep some units, by position; repeats are allowed."""
        unit, place = runs(np.diff(self.offsets)[units])
        return self._rows(self.offsets[units][unit] + place, unit)

    def within(self, start: Floats, end: Floats) -> "Periods":
        """Cut each unit's periods to a window. A unit that was not at risk then keeps one, of no length."""
        every = np.arange(start.size)
        first = np.where(start <= self.start[self.offsets[:-1]], self.offsets[:-1], self.holding(every, start, "right"))
        last = np.where(end >= self.stop[self.offsets[1:] - 1], self.offsets[1:] - 1, self.holding(every, end))
        last = np.maximum(last - ((self.start[last] >= end) & (self.stop[last] > end)), first)
        unit, place = runs(last + 1 - first)
        kept = self._rows(first[unit] + place, unit)
        begin = np.maximum(kept.start, start[unit])
        return replace(kept, start=begin, stop=np.maximum(np.minimum(kept.stop, end[unit]), begin))

    def closed_up(self) -> "Periods":
        """Take the holes out of each unit's time."""
        idle = pd.Series(self.holes).groupby(self.unit).cumsum().to_numpy()
        stop = self.stop - idle
        start = np.where(self.is_first, self.start, np.roll(stop, 1))
        return Periods(self.unit, start, np.maximum(stop, start), self.covariates, idle)
