"""Finished replications in an SQLite file. docs/experiments.md describes the format."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import Distribution
from renewal.errors import InputError

VERSION = 1
_APPLICATION = int.from_bytes(b"RNWL")

#: The arguments of a trial at one point of the grid.
Cell = Mapping[str, object]
#: A replication's cell, its number, and its results or what it raised.
Record = tuple[int, int, dict[str, float] | str]


def _describe(value: Any) -> object:
    """Turn a grid value into JSON that is the same in every process."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Distribution):
        return {"family": value.family.name, **value.params}
    if isinstance(value, DiscreteDistribution):
        return {"times": value.times, "masses": value.masses}
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy law
        return {"scipy": value.dist.name, "args": value.args, **value.kwds}
    name = getattr(value, "__qualname__", None) or getattr(value, "name", None)
    if isinstance(name, str) and "<lambda>" not in name and callable(value):
        return {"name": name}
    if " at 0x" in repr(value) or isinstance(value, set | frozenset) or hasattr(value, "shape"):
        raise InputError(
            f"A checkpoint cannot tell whether {value!r} is the same next time. Put a name for it in the grid."
        )
    return {"repr": repr(value)}


def _checksum(cell: int, replication: int, outcome: str) -> int:
    return zlib.crc32(f"{cell},{replication},{outcome}".encode())


class Checkpoint:
    """An open checkpoint. Nothing is written until all that it holds has been checked."""

    def __init__(self, connection: sqlite3.Connection, path: str, seed: int, cells: Sequence[Cell]) -> None:
        self._connection, self._path = connection, path
        study = {"seed": str(seed), "grid": json.dumps(list(cells), default=_describe, sort_keys=True)}
        application, version, pages = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
        if pages == 0 and os.path.getsize(path) == 0:
            self._create(study)
            return
        if application != _APPLICATION:
            self._refuse("is not an experiment checkpoint")
        if version != VERSION:
            self._refuse(f"has format version {version}, but this version of renewal reads only {VERSION}")
        if connection.execute("PRAGMA integrity_check").fetchone()[0] != "ok":
            self._refuse("is damaged")
        stored = dict(connection.execute("SELECT key, value FROM study"))
        if stored.get("seed") != study["seed"]:
            self._refuse(f"was made with seed {stored.get('seed')}, not {seed}")
        if stored.get("grid") != study["grid"]:
            self._refuse(f"was made with another grid: {str(stored.get('grid'))[:300]}")

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(
            f"The checkpoint {self._path} {reason}. It is left untouched; pass another path to start anew."
        )

    def _create(self, study: Mapping[str, str]) -> None:
        with self._connection as connection:  # One transaction: the file is whole, or still empty.
            connection.execute("BEGIN")
            connection.execute(f"PRAGMA application_id = {_APPLICATION}")
            connection.execute(f"PRAGMA user_version = {VERSION}")
            connection.execute("CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
            connection.execute(
                "CREATE TABLE results (cell INTEGER, replication INTEGER, outcome TEXT NOT NULL, "
                "checksum INTEGER NOT NULL, PRIMARY KEY (cell, replication)) WITHOUT ROWID"
            )
            connection.executemany("INSERT INTO study VALUES (?, ?)", study.items())

    def records(self) -> Iterator[Record]:
        """Yield what is stored."""
        for cell, replication, outcome, checksum in self._connection.execute("SELECT * FROM results"):
            if checksum != _checksum(cell, replication, outcome):
                self._refuse(f"is damaged at cell {cell}, replication {replication}")
            yield cell, replication, json.loads(outcome)

    def store(self, records: Iterable[Record]) -> None:
        """Store a batch, all or nothing."""
        texts = [(cell, replication, json.dumps(outcome)) for cell, replication, outcome in records]
        with self._connection as connection:
            connection.executemany(
                "INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?)", [(*row, _checksum(*row)) for row in texts]
            )


@contextmanager
def opened(path: "str | os.PathLike[str] | None", seed: int, cells: Sequence[Cell]) -> Iterator[Checkpoint | None]:
    """Open or create a checkpoint, if there is a path."""
    if path is None:
        yield None
        return
    path, connection = os.path.abspath(os.path.expanduser(path)), None
    json.dumps(list(cells), default=_describe)  # Refuse a grid that cannot be stored before making a file.
    try:
        connection = sqlite3.connect(path, timeout=60)
        yield Checkpoint(connection, path, seed, cells)
    except sqlite3.Error as error:
        state = (
            "is damaged, or is no checkpoint"
            if connection and type(error) is sqlite3.DatabaseError
            else "cannot be used"
        )
        raise InputError(f"The checkpoint {path} {state}: {error}. What it holds is left untouched.") from None
    finally:
        if connection:
            connection.close()
