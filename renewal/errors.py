"""The library's error and warnings."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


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


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside the package, and its depth above the calling function."""
    frame, depth = sys._getframe(1), 0  # noqa: SLF001
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    warnings.warn(message, category, stacklevel=caller()[1] + 1)
