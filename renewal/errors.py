"""The library's error and warnings."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
#: Our decorators put frames of these modules between our own.
_GO_BETWEENS = frozenset({"contextlib", "functools", "numpy._core._ufunc_config"})
_is_muted = ContextVar("is_muted", default=False)


class InputError(ValueError):
    """Bad input. The message names the argument, the row or unit, and the remedy."""


class ExplosionError(InputError):
    """A simulated unit had endless events in a finite time."""


class AccuracyWarning(UserWarning):
    """A result misses its tolerance, or rests on an assumption that the data do not bear out."""


class ConvergenceWarning(UserWarning):
    """A fit did not converge, or ended on a boundary."""


class PluginWarning(UserWarning):
    """A plugin failed to load, or took a name already in use."""


class TrialWarning(UserWarning):
    """Some trials of an experiment raised an error."""


def _is_ours(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_globals.get("__name__") in _GO_BETWEENS


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside the package, and its depth above the calling function."""
    frame, depth = sys._getframe(1), 0  # noqa: SLF001
    while frame.f_back is not None and _is_ours(frame):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


@contextmanager
def muted() -> Iterator[None]:
    """Drop our own warnings in this thread, as about values that a search only tries."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    if category is PluginWarning or not _is_muted.get():
        warnings.warn(message, category, stacklevel=caller()[1] + 1)


def warn_if_ignored(argument: str, use: str) -> None:
    """Warn of an argument that has no effect beside the others. It cannot be refused, as programs may pass it."""
    warn(f"`{argument}` is ignored here: it is only for {use}.", AccuracyWarning)
