"""Covariates that change within units: where they cut the spells, and their values on each piece."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats, Ints, runs
from renewal.data.events.periods import Periods
from renewal.data.events.records import Records

#: In a formula, the number of a unit's events so far in its window; unless a covariate has that name.
EARLIER_EVENTS = "earlier_events"
#: A covariate follows the events if it changes at this many of them or more, and this share of its changes are there.
_FEWEST_CHANGES, _AT_EVENTS = 5, 0.9


class Pieces(NamedTuple):
    """The stretches of spells in which no covariate changes: one or more for each spell, in order."""

    spell: Ints
    period: Ints
    length: Floats


def pieces_of(records: Records, periods: Periods) -> Pieces:
    """Cut the spells where periods meet."""
    spells = records.spells
    first = periods.holding(spells.unit, spells.begin + spells.noise, "right")
    last = periods.holding(spells.unit, spells.finish - spells.noise)
    # Tied events take the rows of no length at their time, one after another, if the table has any.
    index, is_tie = np.arange(last.size), spells.is_instant & ~spells.first
    rank = index - np.maximum.accumulate(np.where(is_tie, 0, index))
    latest = first - (periods.stop[first] > spells.finish + spells.noise)
    last = np.maximum(np.minimum(last + rank, latest), last)
    first = np.where(spells.is_instant, last, np.minimum(first, last))
    spell, place = runs(last + 1 - first)
    period = first[spell] + place
    length = np.minimum(periods.stop[period], spells.finish[spell]) - np.maximum(
        periods.start[period], spells.begin[spell]
    )
    return Pieces(spell, period, np.maximum(length, 0))


@dataclass(frozen=True)
class Changing:
    """Which of the columns that some formulas use change within units.

    Attributes
    ----------
    most_events : int or None
        If they use the number of earlier events, the largest in the data. A simulation goes no further.
    """

    columns: tuple[Hashable, ...]
    by_period: tuple[Hashable, ...]
    most_events: int | None

    def periods(self, records: Records) -> Periods:
        """Return the stretches in which the table's own columns stay as they are."""
        return records.watched if self.by_period else Periods.whole(records.start, records.end)

    def pieces(self, records: Records) -> Pieces:
        """Cut the spells where those columns change."""
        return pieces_of(records, self.periods(records))

    def table(self, records: Records, period: Ints, earlier: Ints) -> pd.DataFrame:
        """Return the columns for some periods, after so many events. The rows are labelled by unit."""
        periods = self.periods(records)
        unit, constant = periods.unit[period], [name for name in self.columns if name in records.covariates]
        parts = records.covariates[constant].iloc[unit], periods.covariates[list(self.by_period)].iloc[period]
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        if self.most_events is not None:
            table[EARLIER_EVENTS] = np.minimum(earlier, self.most_events)
        return table.set_axis(records.units[unit])

    def table_of_pieces(self, records: Records) -> pd.DataFrame:
        """Return the columns for each piece."""
        spell, period, _ = self.pieces(records)
        unit = records.spells.unit[spell]
        return self.table(records, period, spell - unit - records.offsets[unit])

    def origins(self, records: Records) -> dict[Hashable, Ints]:
        """Say for each column whose value each piece holds: a unit's, a period's or its own."""
        spell, period, _ = self.pieces(records)
        unit, own = records.spells.unit[spell], np.arange(spell.size)
        by_kind = {**dict.fromkeys(records.covariates.columns, unit), **dict.fromkeys(self.by_period, period)}
        return {name: by_kind.get(name, own) for name in self.columns}

    def _changes(self, records: Records) -> tuple[dict[Hashable, Bools], Bools]:
        """Find the periods that begin with a change of each column, and those that begin at an event."""
        periods = self.periods(records)
        codes = {name: pd.factorize(periods.covariates[name])[0] for name in self.by_period}
        changes = {name: (each != np.roll(each, 1)) & ~periods.is_first for name, each in codes.items()}
        return changes, np.isin(periods.unit + 1j * periods.start, records.owner + 1j * records.times)

    def following_events(self, records: Records) -> list[Hashable]:
        """Name the table's columns that change at events, as a count of them does, and hardly at any other time."""
        changes, at_event = self._changes(records)
        return [
            name for name, at in changes.items() if at.sum() >= _FEWEST_CHANGES and at_event[at].mean() >= _AT_EVENTS
        ]

    def events_at_changes(self, records: Records) -> int:
        """Count the events that coincide with a change of any other column."""
        (changes, at_event), followers = self._changes(records), self.following_events(records)
        others = [at for name, at in changes.items() if name not in followers]
        return int(np.sum(at_event & np.any(others, axis=0)))
