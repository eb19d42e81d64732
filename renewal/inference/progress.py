"""Progress on a terminal: a bar for replications, and a running count for a fit that takes long."""

import functools
import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from tqdm import tqdm

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

#: A fit shows nothing for this many seconds.
_PATIENCE = 2.0


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def progress_bar(total: int, label: str, progress: bool | None, done: int = 0) -> tqdm:
    """Return a bar that by default shows only on a terminal or in a notebook."""
    shown = _is_watched() if progress is None else progress
    return tqdm(total=total, initial=done, desc=label, disable=not shown, leave=False, delay=0 if progress else 0.5)


@dataclass
class _Search:
    """When a search began, or None if it is to show nothing; its steps so far; and its line once that shows."""

    began: float | None
    steps: int = 0
    line: tqdm | None = None


_search: ContextVar[_Search | None] = ContextVar("search", default=None)


def _within(search: _Search, function: Callable[[], _Result]) -> _Result:
    token = _search.set(search)
    try:
        return function()
    finally:
        _search.reset(token)
        if search.line is not None:
            search.line.close()


def shows_steps(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Show the calls of `step` within a function if it takes long, on one line with any search that it is part of."""

    @functools.wraps(function)
    def search(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        call = functools.partial(function, *args, **kwargs)
        return call() if _search.get() else _within(_Search(time.monotonic()), call)

    return search


def quietly(task: Callable[[], _Result]) -> _Result:
    """Call a task whose fits show nothing, since it is one of many."""
    return _within(_Search(None), task)


def step(loglik: float) -> None:
    """Count a step of the current search."""
    search = _search.get()
    if search is None or search.began is None:
        return
    search.steps += 1
    if (elapsed := time.monotonic() - search.began) > _PATIENCE and _is_watched():
        text = f"fitting: step {search.steps:,}, log-likelihood {loglik:.3f}, {elapsed:.0f} s"
        if search.line is None:
            search.line = tqdm(desc=text, bar_format="{desc}", leave=False)
        search.line.set_description_str(text, refresh=False)
        search.line.update()
