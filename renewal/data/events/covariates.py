"""The design matrices of formulas on the covariates of units, which may change with time or with each event."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Ints
from renewal.data import formula as formulas
from renewal.data.events.changing import EARLIER_EVENTS, Changing
from renewal.data.events.records import Records
from renewal.errors import InputError


class Designs(NamedTuple):
    """The units whose covariates are known, and the designs: a row for each unit, or if `changing` for each piece."""

    records: Records
    by_name: dict[str, formulas.Design]
    changing: Changing | None = None


def _sides(
    texts: Mapping[str, str], table: pd.DataFrame, reserved: tuple[Hashable, ...] = ()
) -> dict[str, formulas.Side]:
    owners = {name: "the rate" if name == "scale" else name for name in texts}
    return {name: formulas.parse_covariates(text, table, owners[name], reserved) for name, text in texts.items()}


def _changing(records: Records, texts: Mapping[str, str]) -> Changing | None:
    """Find what changes. A dot in a formula stands for the constant covariates alone."""
    constant, by_period = tuple(records.covariates.columns), records.changing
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
