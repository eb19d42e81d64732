"""Parallel work on joblib, with the user's own families and reproducible random streams."""

import os
import socket
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import TypeVar

import cloudpickle
import joblib
import numpy as np

from renewal import validation
from renewal.arrays import Seed
from renewal.errors import InputError
from renewal.hookspecs import Named
from renewal.inference.progress import progress_bar, quietly
from renewal.inference.worker_warnings import Caller, Relay, Shown
from renewal.registry import registry

_Result = TypeVar("_Result")

#: Each has a seed of its own, made before the first is run.
_MOST_REPLICATIONS = 1_000_000
#: For each worker: enough that few wait at a round's end, and few enough that a checkpoint is written often.
_TASKS_IN_A_ROUND = 4


def workers(jobs: int | None) -> int:
    """Count the workers that `jobs` means under the joblib backend in force."""
    if jobs is not None and (not isinstance(jobs, int | np.integer) or jobs == 0):
        raise InputError(f"jobs must be a number of workers, or -1 for all cores, not {jobs!r}.")
    return int(joblib.effective_n_jobs(jobs))


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _in_worker(
    home: tuple[str, int], definitions: Sequence[Named], origin: Caller, task: Callable[[], _Result]
) -> tuple[_Result, list[Shown]]:
    if home != _this_process():  # A thread shares the user's own registry, which must not be given copies.
        registry.adopt(definitions)
    return origin.run(task)


def _call_pickled(payload: bytes) -> bytes:
    return cloudpickle.dumps(cloudpickle.loads(payload)())


def _streamed(tasks: Iterator[Callable[[], _Result]], jobs: int | None, ordered: bool) -> Iterator[_Result]:
    pool = joblib.Parallel(jobs, return_as="generator" if ordered else "generator_unordered", batch_size=1)
    # A task takes no arguments: Dask would park large ones on one worker, and lose them if it died.
    return pool(joblib.delayed(task)() for task in tasks)


def _in_rounds(tasks: Iterator[Callable[[], _Result]], jobs: int | None) -> Iterator[_Result]:
    """Serve a backend like "multiprocessing", which returns only whole lists and cannot pickle a lambda."""
    size = _TASKS_IN_A_ROUND * workers(jobs)
    with joblib.Parallel(jobs, batch_size=1) as pool:
        while payloads := [cloudpickle.dumps(task) for task in islice(tasks, size)]:
            answers = pool(joblib.delayed(_call_pickled)(payload) for payload in payloads)
            yield from map(cloudpickle.loads, answers)


def run(tasks: Iterable[Callable[[], _Result]], jobs: int | None, ordered: bool = True) -> Iterator[_Result]:
    """Call each task and yield its result.

    Workers know all that the user has registered, obey the user's warning filters, and send their warnings back.
    """
    tasks = (partial(quietly, task) for task in tasks)
    if workers(jobs) == 1:
        yield from (task() for task in tasks)
        return
    origin = Caller.here()
    in_worker = partial(_in_worker, _this_process(), registry.users_own(), origin)
    sent = (partial(in_worker, task) for task in tasks)
    backend, _ = joblib.parallel.get_active_backend()
    finished = _streamed(sent, jobs, ordered) if backend.supports_return_generator else _in_rounds(sent, jobs)
    relay = Relay(origin)
    for result, shown in finished:
        relay.show(shown)
        yield result


def replicate(
    function: Callable[[np.random.Generator], _Result],
    replications: int,
    rng: Seed,
    jobs: int | None,
    progress: bool | None,
) -> list[_Result]:
    """Call a function many times, each with its own stream, so that `jobs` does not change the results."""
    replications = validation.size(replications, "replications", 2, most=_MOST_REPLICATIONS)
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
