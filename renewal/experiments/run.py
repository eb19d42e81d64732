"""Running a trial over a grid, many times."""

import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from renewal import validation
from renewal.data.frames import Table, as_frame
from renewal.errors import InputError, TrialWarning, warn, warn_if_ignored
from renewal.experiments.checkpoint import Record, opened
from renewal.experiments.formula_variables import with_formula_variables
from renewal.experiments.results import Results
from renewal.experiments.stored_grid import Cell
from renewal.inference import parallel
from renewal.inference.progress import progress_bar
from renewal.numerics.callback import UserFunction

#: Lists of values to combine, or the cells one by one.
Grid: TypeAlias = Mapping[str, object] | Sequence[Cell] | Table

_RESERVED = ("replication", "exception")
#: Batches aim at this many seconds: long beside the cost of sending one, short beside that of losing one.
_BATCH_SECONDS, _LARGEST_BATCH = 0.25, 5000


def _cells(grid: Grid | None) -> list[Cell]:
    if hasattr(grid, "columns"):
        grid = as_frame(grid).to_dict("records")
    if grid is None or isinstance(grid, Mapping):
        axes = {
            name: list(values) if np.iterable(values) and not isinstance(values, str | Mapping) else [values]
            for name, values in (grid or {}).items()
        }
        grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    if not isinstance(grid, Sequence) or not grid or not all(isinstance(cell, Mapping) for cell in grid):
        raise InputError("grid must be a dict of lists, none of them empty, or a list with a dict for each cell.")
    for name in {name for cell in grid for name in cell}:
        if not isinstance(name, str) or name in _RESERVED:
            raise InputError(f"{name!r} cannot name a column of the grid.")
    return [dict(cell) for cell in grid]


def _number(name: object, value: Any) -> float:
    if value is None:
        return np.nan
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    if type(value) not in (bool, int, float):
        raise InputError(f"A trial must return a dict of numbers, but {name!r} is {value!r:.80}.")
    return float(value) if type(value) is int and abs(value) >= 2**63 else value


def _plain(outcome: object, taken: frozenset[str]) -> dict[str, float]:
    """Reduce what a trial returned to Python's bool, int and float."""
    if not isinstance(outcome, dict | Mapping | pd.Series):
        raise InputError(f"A trial must return a dict of numbers, but it returned {outcome!r:.80}.")
    plain = {}
    for name, value in outcome.items():
        if type(value) is not float:
            value = _number(name, value)
        if name in taken:
            raise InputError(f"A trial returned {name!r}, which is already a column of the table; rename it.")
        plain[str(name)] = value
    return plain


def _batch(
    trial: UserFunction,
    seed: int,
    taken: frozenset[str],
    index: int,
    cell: Cell,
    numbers: Sequence[int],
) -> tuple[list[Record], float]:
    """Run some replications of one cell, and time them."""
    records: list[Record] = []
    start, filters = time.perf_counter(), list(warnings.filters)
    for number in numbers:
        rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index, number))))
        try:
            outcome = trial(rng, **cell)
        except Exception as error:
            records.append((index, number, f"{type(error).__name__}: {error}"))
        else:
            records.append((index, number, _plain(outcome, taken)))
        finally:
            # A filter that a trial sets would otherwise reach the rest of its batch, which depends on `jobs`.
            if warnings.filters != filters:
                warnings.filters[:] = filters  # type: ignore[index]
    return records, time.perf_counter() - start


def experiment(
    trial: UserFunction,
    grid: Grid | None = None,
    replications: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    checkpoint: "str | os.PathLike[str] | None" = None,
    *,
    progress: bool | None = None,
    retry: bool = False,
) -> pd.DataFrame:
    """Run a trial many times in each cell of a grid.

    Each replication has its own random stream, so the results are the same for any number of jobs, any
    backend, a resumed run, and a run extended by more replications.

    Parameters
    ----------
    trial : callable
        ``trial(rng, **cell)`` returns a dict of numbers. If it raises, that is recorded and the rest go on.
    grid : dict of lists, or list of dicts
        Every combination of the lists, or the cells one by one.
    replications : int
    seed : int
    jobs : int, optional
        Workers, as in joblib; −1 for all cores. ``joblib.parallel_config`` chooses the backend.
    checkpoint : path, optional
        A file that keeps finished work, from which the same call resumes.
    progress : bool, optional
        By default a bar shows on a terminal and in a notebook.
    retry : bool
        Run again the replications that the checkpoint records as having raised.

    Returns
    -------
    DataFrame
        A row for each cell and replication: the grid's columns, ``replication``, the trial's results and,
        if any trial raised, ``exception``.

    Examples
    --------
    >>> table = experiment(lambda rng, n: {"mean": rng.random(n).mean()}, {"n": [10, 1000]}, replications=3)
    >>> list(table.columns), len(table)
    (['n', 'replication', 'mean'], 6)
    """
    if not callable(trial):
        raise InputError(f"trial must be a function, not {trial!r}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, zero or more, not {seed!r}.")
    if retry and checkpoint is None:
        warn_if_ignored("retry", "the trials that failed in a `checkpoint`")
    cells, workers = _cells(grid), parallel.workers(jobs)
    results = Results(cells, validation.size(replications, "replications", each=len(cells)))
    taken = frozenset(_RESERVED).union(*cells)
    seconds: dict[int, float] = {}
    if workers > 1:
        trial = with_formula_variables(trial, cells)

    def tasks() -> Iterator[Callable[[], tuple[list[Record], float]]]:
        left, sent = int((~results.done).sum()), 0
        for index, cell in enumerate(cells):
            pending, place = np.flatnonzero(~results.done[index]), 0
            while place < pending.size:
                # Small until the cell's pace is known, and again near the end so that workers finish together.
                by_pace = _BATCH_SECONDS / seconds.get(index, np.inf)
                size = int(max(1, min(by_pace, 1 + sent / 2, left / (2 * workers), _LARGEST_BATCH)))
                numbers = pending[place : place + size].tolist()
                place, sent, left = place + size, sent + len(numbers), left - len(numbers)
                yield partial(_batch, trial, int(seed), taken, index, cell, numbers)

    with opened(checkpoint, int(seed), cells) as store:
        for record in store.records() if store else ():
            if record[1] < results.replications and not (retry and isinstance(record[2], str)):
                results.add(record)
        with progress_bar(results.done.size, "experiment", progress, int(results.done.sum())) as bar:
            for records, elapsed in parallel.run(tasks(), 1 if results.done.all() else jobs, ordered=False):
                if store:
                    store.store(records)
                for record in records:
                    results.add(record)
                seconds[records[0][0]] = elapsed / len(records) + 1e-9
                bar.update(len(records))
    if results.exceptions:
        first = results.exceptions[min(results.exceptions)]
        count = f"{len(results.exceptions):,} of {results.done.size:,} trials raised an error"
        warn(f"{count}, recorded in the column 'exception'. The first was {first}", TrialWarning)
    return results.table()
