"""Warning filters that belong to one thread.

Python keeps one list of filters for the process, and `warnings.catch_warnings` swaps it and swaps it back. When
threads do that in turn, as pandas, SciPy laws and many trials do, each runs under the others' filters and the last
leaves the wrong list behind. So while tasks run, the `warnings` module keeps its state for each task's thread apart.
Other threads see no change, and the module is put back as it was when the last task ends.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

#: What `catch_warnings` swaps, as attributes of the module. The interpreter reads them in the same way.
_STATE = ("filters", "showwarning", "_showwarnmsg_impl")
#: The module's functions that read those as global variables.
_READERS = ("_add_filter", "resetwarnings", "_showwarnmsg")


class _Thread(threading.local):
    """The variables of the `warnings` module, as one thread sees them."""

    variables = vars(warnings)


_thread = _Thread()


def _by_thread(name: str) -> property:
    def write(_: ModuleType, value: object) -> None:
        _thread.variables[name] = value

    return property(lambda _: _thread.variables[name], write)


def _on_threads_variables(function: FunctionType) -> Callable[..., object]:
    def call(*args: object, **kwargs: object) -> object:
        if function.__globals__ is not vars(warnings):  # Not the module's own, so it reads attributes.
            return function(*args, **kwargs)
        return FunctionType(function.__code__, _thread.variables)(*args, **kwargs)

    return call


_DividedModule = type("module", (ModuleType,), {name: _by_thread(name) for name in _STATE})


class _Division:
    """Keeps the module divided for as long as any thread is inside."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._originals: dict[str, Any] = {}

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._originals = {name: getattr(warnings, name) for name in (*_READERS, "__class__")}
                for name in _READERS:
                    setattr(warnings, name, _on_threads_variables(self._originals[name]))
                warnings.__class__ = _DividedModule
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                for name, original in self._originals.items():
                    setattr(warnings, name, original)


_division = _Division()


@contextmanager
def caught_apart() -> Iterator[None]:
    """Do as `warnings.catch_warnings` does, for this thread alone."""
    outer = _thread.variables
    with _division:
        _thread.variables = dict(outer)
        try:
            with warnings.catch_warnings():
                yield
        finally:
            _thread.variables = outer
