"""Collecting replications, in any order, straight into the columns of the result."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from renewal.arrays import Bools
from renewal.experiments.checkpoint import Record
from renewal.experiments.stored_grid import Cell

_KINDS = (bool, int, float)


class Results:
    """One row for each cell and replication, filled in as they finish."""

    def __init__(self, cells: Sequence[Cell], replications: int) -> None:
        self.cells, self.replications = cells, replications
        self.done = np.zeros((len(cells), replications), bool)
        self.exceptions: dict[int, str] = {}
        self._columns: dict[str, np.ndarray] = {}
        self._given: dict[str, Bools] = {}
        self._kinds: dict[str, type] = {}
        self._first_seen: dict[str, tuple[int, int]] = {}

    def add(self, record: Record) -> None:
        """Enter one replication."""
        cell, replication, outcome = record
        row = cell * self.replications + replication
        self.done[cell, replication] = True
        if isinstance(outcome, str):
            self.exceptions[row] = outcome
            return
        for place, (name, value) in enumerate(outcome.items()):
            if type(value) is not self._kinds.get(name):
                self._widen(name, type(value))
            self._columns[name][row], self._given[name][row] = value, True
            if row <= self._first_seen[name][0]:
                self._first_seen[name] = (row, place)

    def _widen(self, name: str, kind: type) -> None:
        if name not in self._columns:
            self._columns[name], self._given[name] = np.zeros(self.done.size, kind), np.zeros(self.done.size, bool)
            self._kinds[name], self._first_seen[name] = kind, (self.done.size, 0)
        elif _KINDS.index(kind) > _KINDS.index(self._kinds[name]):
            self._columns[name], self._kinds[name] = self._columns[name].astype(kind), kind

    def table(self) -> pd.DataFrame:
        """Return the tidy table."""
        columns: dict[str, object] = {}
        for name in dict.fromkeys(name for cell in self.cells for name in cell):
            columns[name] = pd.Series([cell.get(name) for cell in self.cells]).array.repeat(self.replications)
        columns["replication"] = np.tile(np.arange(self.replications), len(self.cells))
        for name in sorted(self._columns, key=self._first_seen.__getitem__):
            values, given = self._columns[name], self._given[name]
            columns[name] = values if given.all() else np.where(given, values, np.nan)
        if self.exceptions:
            columns["exception"] = pd.Series(self.exceptions).reindex(range(self.done.size)).array
        return pd.DataFrame(columns, copy=False)
