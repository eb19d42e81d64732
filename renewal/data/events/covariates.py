"""The design matrices of formulas on the covariates of units, which may change with time or with each event."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats, Ints, runs
from renewal.data import formula as formulas
from renewal.data.events.periods import Periods
from renewal.data.events.records import Records
from renewal.errors import InputError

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
        return records.periods if self.by_period and records.periods else Periods.whole(records.start, records.end)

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


class Designs(NamedTuple):
    """The units whose covariates are known, and the designs: a row for each unit, or if `changing` for each piece."""

    records: Records
    by_name: dict[str, formulas.Design]
    changing: Changing | None = None


def _sides(
    texts: Mapping[str, str], table: pd.DataFrame, reserved: tuple[Hashable, ...] = ()
) -> dict[str, formulas.Side]:
    sides = {}
    for name, text in texts.items():
        response, sides[name] = formulas.parse(text, table, reserved)
        if response is not None:
            raise InputError(f"The formula must have nothing on its left, as in '~ age', not {text!r}.")
    return sides


def _changing(records: Records, texts: Mapping[str, str]) -> Changing | None:
    """Find what changes. A dot in a formula stands for the constant covariates alone."""
    constant = tuple(records.covariates.columns)
    by_period = tuple(name for name in (records.periods.covariates if records.periods else ()) if name not in constant)
    mentioned = {name for text in texts.values() if isinstance(text, str) for name in formulas.mentions(text)}
    for name in mentioned.intersection(records.unusable).difference(constant):
        raise InputError(
            f"Column {name!r} changes within units, but the table does not say when. Give it start and stop rows, "
            "each with the values that hold in between."
        )
    most = int(records.counts.max()) if EARLIER_EVENTS in mentioned.difference(constant, by_period) else None
    if not by_period and most is None:
        return None
    every = Changing(constant + by_period, by_period, most)
    sides = _sides(texts, every.table_of_pieces(records), (*by_period, *[EARLIER_EVENTS] * (most is not None)))
    used = tuple(dict.fromkeys(name for side in sides.values() for name in side.columns))
    found = Changing(used, tuple(name for name in by_period if name in used), most)
    return found if found.by_period or most is not None else None


def _without_idle_count(records: Records, changing: Changing, sides: Mapping[str, formulas.Side]) -> Changing:
    """If watching always ended at the largest count, a factor's level for it has no data. Stop the count one sooner."""
    spells, most = records.spells, changing.most_events
    if not most or not spells.is_instant[~spells.complete][records.counts == most].all():
        return changing
    sooner = replace(changing, most_events=most - 1)
    return sooner if formulas.makes_factor(sides, sooner.table_of_pieces(records), EARLIER_EVENTS) else changing


def _require_every_count(table: pd.DataFrame, known: Ints) -> None:
    """Refuse terms that have no value after some number of events. Dropping those units would select on the outcome."""
    for count in np.setdiff1d(table[EARLIER_EVENTS], table[EARLIER_EVENTS].iloc[known])[:1]:
        raise InputError(
            f"A term of the formula has no value where {EARLIER_EVENTS} is {count}. Cover every number up to "
            f"{table[EARLIER_EVENTS].max()}, as with a last break of np.inf in pd.cut."
        )


def designs_of(records: Records, texts: Mapping[str, str]) -> Designs:
    """Build the design of each formula. A unit is dropped if a value is missing at any time."""
    if not texts:
        return Designs(records, {})
    changing = _changing(records, texts)
    table = records.covariates if changing is None else changing.table_of_pieces(records)
    sides = _sides(texts, table, tuple(table.columns.difference(records.covariates.columns)))
    if changing and (counted := _without_idle_count(records, changing, sides)) is not changing:
        changing, table = counted, counted.table_of_pieces(records)
    known: Ints = np.flatnonzero(formulas.complete_rows(table, *sides.values()))
    nothing_left = InputError(
        f"Every unit has a missing value in a covariate of {' or '.join(map(repr, texts.values()))}."
    )
    if not known.size:
        raise nothing_left
    if changing is None:
        built = formulas.build(sides, table, known)
        return Designs(records.take(built.used), built.designs)
    if known.size == len(table):
        designs, known, _ = formulas.build(sides, table, known, origins=changing.origins(records))
        if known.size == len(table):
            return Designs(records, designs, changing)
        if changing.most_events is not None:
            _require_every_count(table, known)
    unit = records.spells.unit[changing.pieces(records).spell]
    whole = np.flatnonzero(np.bincount(unit[known], minlength=len(records)) == np.bincount(unit))
    if not whole.size:
        raise nothing_left
    return designs_of(records.take(whole), texts)
