"""Exact times for rounded events, drawn within their cells, for methods that have no likelihood to average.

Spreading events evenly, or uniformly at random, is right only for a Poisson process: it blurs regular gaps a second
time, and pulls clustered events apart. So they are drawn from their law given the record, under a fitted model, by
Metropolis's method. If the model is right, the result is distributed as the unrounded histories were.

The draws depend on the record alone, and not on the unit of time or the order of the units.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, runs, sum_by
from renewal.data.events.records import Records
from renewal.data.events.rounding import Rounding

#: From some spells' places among all, and their beginnings and lengths, to their log-likelihoods.
SpellWeight: TypeAlias = Callable[[Ints, Floats, Floats], Floats]

#: Each event moves between its neighbours, about half the time. After this many tries no gap recalls its start.
_SWEEPS = 25
#: Events are kept this many steps apart, so that floating-point error cannot tie them again.
_APART = 1e-7
#: The places within a cell at which a rate that varies is looked at, closer together where Omori's law is steep.
_PLACES = np.linspace(0, 1, 33) ** 2
#: Moves between neighbours bring fewer events than this to any shape of rate within their cell.
_CROWD = 4


def spread_events(
    records: Records, rounding: Rounding, log_weight: SpellWeight, log_rate: Callable[[Floats], Floats] | None = None
) -> Records:
    """Return the histories at exact times. `log_rate`, a function of time, says where in a cell events crowd."""
    chain = _Chain(records, rounding, log_weight)
    chain.scatter(log_rate)
    # Every other point at once: given their neighbours, they are independent.
    halves = [np.flatnonzero((chain.place % 2 == parity) & (chain.high > chain.low)) for parity in (0, 1)]
    for _ in range(_SWEEPS):
        # The arcsine law visits the very short gaps of clustered events.
        shares, chances = np.sin(np.pi / 2 * chain.uniform()) ** 2, chain.uniform()
        for rows in halves:
            if rows.size:
                chain.move(rows, np.clip(shares[rows], _APART, 1 - _APART), chances[rows])
    return chain.histories()


class _Chain:
    """Each spell's beginning is a point to draw. Its `offset` is in steps from the middle of its cell."""

    def __init__(self, records: Records, rounding: Rounding, log_weight: SpellWeight) -> None:
        self.records, self.spells, self.step, self.log_weight = records, records.spells, rounding.length, log_weight
        cells = rounding.cells(records)
        self.length, self.low, self.high = rounding.in_steps(self.spells.length), cells.begin_low, cells.begin_high
        #: For a spell that closes a window, where that ends; NaN if it ends with its last event.
        self.closing = np.where(rounding.informative(records), cells.finish_low, np.nan)
        self.middle = self.spells.begin - rounding.lag * self.step
        self.offset = np.zeros(self.length.size)
        #: How many of its unit's spells come before each.
        self.place = runs(records.counts + 1)[1]
        self._rng, self._stream = np.random.default_rng(0), self._places_in_stream(rounding)

    def _places_in_stream(self, rounding: Rounding) -> Ints:
        """Order the points by what their units' records hold, so that each gets the same draws in any order."""
        records, unit, place = self.records, self.spells.unit, self.place
        signature = sum_by(unit, self.length * np.sqrt(place + 2))
        began = rounding.in_steps(records.start - records.start.min())
        rank = np.argsort(np.lexsort((signature.round(5), records.counts, began.round(5))))
        return np.argsort(np.lexsort((place, rank[unit])))

    def uniform(self) -> Floats:
        return self._rng.random(self._stream.size)[self._stream]

    def scatter(self, log_rate: Callable[[Floats], Floats] | None) -> None:
        """Start as a Poisson process would have it."""
        cell = np.cumsum(np.append(True, (self.length[:-1] > 0) | ~self.spells.complete[:-1]))
        shares, width = self.uniform(), self.high - self.low
        crowded = np.flatnonzero(np.bincount(cell)[cell] >= _CROWD)
        if log_rate is not None and crowded.size:
            places = self.low[crowded, None] + width[crowded, None] * (_PLACES[1:] + _PLACES[:-1]) / 2
            rates = log_rate(self.middle[crowded, None] + places * self.step)
            masses = np.exp(rates - rates.max(axis=1, keepdims=True)) * np.diff(_PLACES) + 1e-300
            upto = np.cumsum(masses, axis=1)
            wanted = shares[crowded, None] * upto[:, -1:]
            shares[crowded] = np.clip((wanted - upto) / masses + 1, 0, 1) @ np.diff(_PLACES)
        offset = self.low + width * shares
        self.offset = offset[np.lexsort((offset, cell))]
        # Cells overlap only where a time lies off the steps. Those events start in their recorded order.
        crossed = np.flatnonzero(self._finish(np.arange(cell.size)) < self.offset)
        for rows in (crossed, crossed[self.spells.complete[crossed]] + 1):
            self.offset[rows] = np.clip(0, self.low[rows], self.high[rows])

    def _finish(self, rows: Ints) -> Floats:
        """Return where some spells finish, as offsets from the cells in which they begin."""
        following = self.length[rows] + np.take(self.offset, rows + 1, mode="clip")
        return np.where(self.spells.complete[rows], following, self.closing[rows])

    def _weight(self, rows: Ints, begin: Floats, finish: Floats) -> Floats:
        length = np.fmax(finish - begin, _APART) * self.step
        value = self.log_weight(rows, self.middle[rows] + begin * self.step, length)
        return np.where(np.isnan(finish), 0, value)

    def move(self, rows: Ints, shares: Floats, chances: Floats) -> None:
        """Propose for each point that share of the way through its room, and accept by Metropolis's rule."""
        is_event, finish = ~self.spells.first[rows], self._finish(rows)
        before = rows[is_event] - 1
        earliest, latest = self.low[rows], np.fmin(self.high[rows], finish)
        earliest[is_event] = np.maximum(earliest[is_event], self.offset[before] - self.length[before])

        def log_target(at: Floats) -> Floats:
            """Return the log-likelihood of the two spells that meet at a point, less the proposal's log density."""
            value = self._weight(rows, at, finish)
            value[is_event] += self._weight(before, self.offset[before], self.length[before] + at[is_event])
            return value + np.log(np.maximum((at - earliest) * (latest - at), 1e-300)) / 2

        proposed = earliest + (latest - earliest) * shares
        with np.errstate(all="ignore"):
            refused = log_target(proposed) - log_target(self.offset[rows]) < np.log(chances)
        accepted = ~refused & (latest > earliest)
        self.offset[rows[accepted]] = proposed[accepted]

    def histories(self) -> Records:
        """Return the histories, each laid out from its start so that no order is lost to rounding."""
        spells, records = self.spells, self.records
        gaps = self._finish(np.arange(self.length.size)) - self.offset
        gaps = np.where(np.isnan(gaps), 0, np.maximum(gaps, _APART * spells.complete))
        elapsed = pd.Series(gaps).groupby(spells.unit).cumsum().to_numpy()
        start = (self.middle + self.offset * self.step)[spells.first]
        finish = start[spells.unit] + elapsed * self.step
        return replace(records, times=finish[spells.complete], start=start, end=finish[~spells.complete])
