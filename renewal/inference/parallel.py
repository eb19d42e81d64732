"""Parallel work on joblib, with the user's own families and reproducible random streams."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from renewal import validation
from renewal.arrays import Seed
from renewal.errors import InputError
from renewal.hookspecs import Named
from renewal.registry import registry

_Result = TypeVar("_Result")


def workers(jobs: int | None) -> int:
    """Count the workers that `jobs` means under the joblib backend in force."""
    if jobs is not None and (not isinstance(jobs, int | np.integer) or jobs == 0):
        raise InputError(f"jobs must be a number of workers, or -1 for all cores, not {jobs!r}.")
    return int(joblib.effective_n_jobs(jobs))


def progress_bar(total: int, label: str, progress: bool | None, done: int = 0) -> tqdm:
    """Return a bar that by default shows only on a terminal or in a notebook."""
    in_notebook = "ipykernel" in sys.modules
    shown = in_notebook or bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress
    return tqdm(total=total, initial=done, desc=label, disable=not shown, leave=False, delay=0 if progress else 0.5)


def _in_worker(definitions: Sequence[Named], task: Callable[[], _Result]) -> _Result:
    registry.adopt(definitions)
    return task()


def run(tasks: Iterable[Callable[[], _Result]], jobs: int | None, ordered: bool = True) -> Iterator[_Result]:
    """Call each task and yield its result. Workers know all that the user has registered."""
    if workers(jobs) == 1:
        return (task() for task in tasks)
    definitions = registry.users_own()
    pool = joblib.Parallel(jobs, return_as="generator" if ordered else "generator_unordered", batch_size=1)
    # A task takes no arguments: Dask would park large ones on one worker, and lose them if it died.
    return pool(joblib.delayed(partial(_in_worker, definitions, task))() for task in tasks)


def replicate(
    function: Callable[[np.random.Generator], _Result],
    replications: int,
    rng: Seed,
    jobs: int | None,
    progress: bool | None,
) -> list[_Result]:
    """Call a function many times, each with its own stream, so that `jobs` does not change the results."""
    replications = validation.integer(replications, "replications", 2)
    seeds = np.random.SeedSequence(validation.generator(rng).integers(2**63, size=2)).spawn(replications)
    size = max(1, min(replications // (8 * workers(jobs)), 20))

    def batch(some: Sequence[np.random.SeedSequence]) -> list[_Result]:
        return [function(np.random.default_rng(seed)) for seed in some]

    results: list[_Result] = []
    with progress_bar(replications, "bootstrap", progress) as bar:
        for done in run((partial(batch, seeds[i : i + size]) for i in range(0, replications, size)), jobs):
            results += done
            bar.update(len(done))
    return results
