"""Reading the table of a user's own likelihood."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Ints
from renewal.data import formula
from renewal.data.frames import PerRow, Table, as_frame, column, per_row, snapshot
from renewal.data.shared_terms import Feed, SharedSet
from renewal.errors import InputError

#: The design of no columns, which is also that of a parameter that has only shared coefficients.
EMPTY = ""


@dataclass(frozen=True)
class Source:
    """The user's whole table, the positions of the rows used, and what the formulas made of those.

    `idle` rows were left out for having no weight.
    """

    table: pd.DataFrame
    used: Ints
    idle: int
    weights: Floats
    weights_column: str | None
    formulas: Mapping[str, str]
    designs: Mapping[str, formula.Design]
    shared: list[SharedSet]

    @property
    def rows(self) -> pd.DataFrame:
        """A copy of the rows used."""
        return snapshot(self.table if self.used.size == len(self.table) else self.table.iloc[self.used])


def _as_dict(given: object, name: str, example: str) -> dict:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} must be a dict such as {example}, not {given!r}.")
    return dict(given or {})


def read(
    data: Table,
    parameters: Collection[str],
    formulas: Mapping[str, str] | None,
    shared: Mapping[str, Mapping[str, Feed]] | None,
    weights: PerRow | None,
    columns: Sequence[Hashable],
) -> Source:
    """Check the table, drop the rows that a formula or a weight cannot use, and build the designs."""
    frame, texts, sides = snapshot(as_frame(data)), _as_dict(formulas, "formulas", "{'mu': '~ x'}"), {}
    for name, text in texts.items():
        validation.choice(name, "parameter in formulas", parameters)
        if isinstance(text, str) and formula.has_dot(text):
            raise InputError(f"In the formula for {name}, '.' would take in the response too. List the covariates.")
        sides[name] = formula.parse_covariates(text, frame, name)
    sides[EMPTY] = formula.parse("~ 0", frame)[1]
    feeds = _as_dict(shared, "shared", "{'attack': {'home_rate': 'home', 'away_rate': 'away'}}")
    sets = [SharedSet.of(name, each, frame, parameters) for name, each in feeds.items()]

    weight, label = per_row(1 if weights is None else weights, "weights", frame)
    complete = ~np.isnan(weight) & formula.complete_rows(frame, *sides.values())
    for name in (
        *([columns] if isinstance(columns, str) else columns),
        *(name for each in sets for name in each.columns),
    ):
        complete &= column(frame, name).notna().to_numpy()
    validation.non_negative(weight[complete], label, frame.index[complete])
    if not np.any(complete & (weight > 0)):
        raise InputError("Every row has no weight, or a missing value in a column that the fit uses.")
    designs, used, _ = formula.build(sides, frame, np.flatnonzero(complete & (weight > 0)), is_ours=True)
    sets = [each.with_levels_of(frame.iloc[used]) for each in sets]
    idle, named = int(np.sum(complete & (weight == 0))), weights if isinstance(weights, str) else None
    return Source(frame, used, idle, weight[used], named, texts, designs, sets)


def column_hashes(rows: pd.DataFrame) -> dict[Hashable, int]:
    """Return a number for each column, by which two fits can be seen to be of different rows."""
    found = {}
    for name, values in rows.items():
        plain = values.astype(float) if values.dtype.kind in "biuf" else values.astype(str)
        found[name] = hash(pd.util.hash_pandas_object(plain, index=False).to_numpy().tobytes())
    return found
