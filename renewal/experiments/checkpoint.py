"""Finished replications in an SQLite file. docs/experiments.md describes the format."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from renewal.errors import AccuracyWarning, InputError, warn
from renewal.experiments import stored_grid, version_1
from renewal.experiments.stored_grid import Cell

VERSION = 2
_APPLICATION = int.from_bytes(b"RNWL")
#: How long to wait for another process that is writing.
_PATIENCE_SECONDS = 60

#: A replication's cell, its number, and its results or what it raised.
Record = tuple[int, int, dict[str, float] | str]


def _checksum(cell: int, replication: int, outcome: str) -> int:
    return zlib.crc32(f"{cell},{replication},{outcome}".encode())


class Checkpoint:
    """An open checkpoint. Nothing is written until all that it holds has been checked."""

    def __init__(self, connection: sqlite3.Connection, path: str) -> None:
        self._connection, self._path = connection, path

    def _pragma(self, name: str) -> object:
        return self._connection.execute(f"PRAGMA {name}").fetchone()[0]

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(
            f"The checkpoint {self._path} {reason}. It is left untouched; pass another path to start anew."
        )

    def is_empty(self) -> bool:
        """Whether the file holds nothing."""
        # The query undoes a creation that was killed. It also counts no page in a file of one byte.
        return self._pragma("page_count") == 0 and os.path.getsize(self._path) == 0

    def create(self, seed: int, entries: Sequence[Cell]) -> bool:
        """Make the tables, unless another process gets there first. Return whether this one did."""
        study = {"seed": str(seed), "grid": json.dumps(entries, sort_keys=True), "software": stored_grid.software()}
        with self._connection as connection:  # One transaction: the file is whole, or still empty.
            connection.execute("BEGIN IMMEDIATE")
            if os.path.getsize(self._path) > 0:
                connection.rollback()
                return False
            connection.execute(f"PRAGMA application_id = {_APPLICATION}")
            connection.execute(f"PRAGMA user_version = {VERSION}")
            connection.execute("CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
            connection.execute(
                "CREATE TABLE results (cell INTEGER, replication INTEGER, outcome TEXT NOT NULL, "
                "checksum INTEGER NOT NULL, PRIMARY KEY (cell, replication)) WITHOUT ROWID"
            )
            connection.executemany("INSERT INTO study VALUES (?, ?)", study.items())
        return True

    def check(self, seed: int, cells: Sequence[Cell]) -> None:
        """Refuse a file that is not a sound checkpoint of this study, and warn if it cannot prove that it is."""
        if self._pragma("application_id") != _APPLICATION:
            self._refuse("is not an experiment checkpoint")
        version = self._pragma("user_version")
        if version not in range(1, VERSION + 1):
            self._refuse(f"has format version {version}, but this version of renewal reads only 1 to {VERSION}")
        if self._pragma("integrity_check") != "ok":
            self._refuse("is damaged")
        study = dict(self._connection.execute("SELECT key, value FROM study"))
        if study.get("seed") != str(seed):
            self._refuse(f"was made with seed {study.get('seed')}, not {seed}")
        grid = stored_grid.parsed(study.get("grid"), has_digests=version != 1)
        if grid is None:
            self._refuse("is damaged in its record of the grid")
        if version == 1:
            found = version_1.compare(grid, cells)
            limit = "has format version 1, which keeps no code, no SciPy law's loc and only the repr of other objects"
        else:
            same_software = study.get("software") == stored_grid.software()
            found = stored_grid.compare(grid, stored_grid.entries(cells), same_software)
            limit = f"was made with {study.get('software')}, under which code and objects differ inside"
        if found.difference:
            self._refuse(f"was made with another grid: {found.difference}")
        if found.unproven:
            warn(
                f"The checkpoint {self._path} {limit}. It cannot prove that the grid's "
                f"{', '.join(map(repr, found.unproven))} is unchanged, and resumes as if it were. If you have changed "
                "that, its results are of the old grid: pass another path to start anew.",
                AccuracyWarning,
            )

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
    # Refuse a grid that cannot be stored before making a file.
    entries = None if os.path.exists(path) else stored_grid.entries(cells)
    try:
        connection = sqlite3.connect(path, timeout=_PATIENCE_SECONDS)
        checkpoint = Checkpoint(connection, path)
        is_new = checkpoint.is_empty() and checkpoint.create(seed, entries or stored_grid.entries(cells))
        if not is_new:
            checkpoint.check(seed, cells)
        yield checkpoint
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
