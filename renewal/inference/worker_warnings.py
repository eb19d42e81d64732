"""The caller's warning filters on their way to a worker, and the worker's warnings on their way back."""

import inspect
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pkgutil import resolve_name
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from renewal.errors import caller
from renewal.inference.thread_filters import caught_apart

_Result = TypeVar("_Result")

#: The file name that newer versions of cloudpickle give to the code that they send.
_SENT_BY_VALUE = "<dynamic-code>"


class Place(NamedTuple):
    """A line of code."""

    module: str
    filename: str
    line: int


class _Filters(list[Any]):
    """Warning filters. On the way to another process they lose any whose category cannot be imported there.

    They also lose any that another library has given a matcher of its own, if that cannot be pickled.
    """

    def __reduce__(self) -> tuple[object, ...]:
        sent = [
            (action, text, _reference(category), module, line)
            for action, text, category, module, line in self
            if all(isinstance(matcher, re.Pattern | str | None) or _can_travel(matcher) for matcher in (text, module))
        ]
        return _imported, (sent,)


def _reference(category: type) -> type | str:
    """Name a class that a module has. One from a script must travel in one pickle with the task that raises it."""
    is_in_module = getattr(sys.modules.get(category.__module__), category.__qualname__, None) is category
    is_by_value = category.__module__ in ("__main__", *cloudpickle.list_registry_pickle_by_value())
    return f"{category.__module__}:{category.__qualname__}" if is_in_module and not is_by_value else category


def _imported(filters: Iterable[Any]) -> _Filters:
    found = _Filters()
    for action, text, category, *place in filters:
        with suppress(ImportError, AttributeError, ValueError):
            found.append((action, text, resolve_name(category) if isinstance(category, str) else category, *place))
    return found


class _Forms(list[Any]):
    """A list that leaves behind the items that cannot travel to another process, and does not fail for them."""

    def __reduce__(self) -> tuple[object, ...]:
        return list, ([item for item in self if _can_travel(item)],)


def _can_travel(item: object) -> bool:
    try:
        cloudpickle.loads(cloudpickle.dumps(item))
    except Exception:  # A user's class may fail in any way.
        return False
    return True


class Shown(NamedTuple):
    """A warning that passed the filters in a worker.

    Attributes
    ----------
    forms : list
        The warning itself and then its classes, nearest first. A user's own may not travel, but `Warning` does.
    """

    text: str
    forms: list[Any]
    place: Place

    @property
    def category(self) -> type[Warning]:
        """The nearest of its classes that arrived."""
        return next(form for form in self.forms if isinstance(form, type))

    @property
    def message(self) -> Warning | str:
        """The warning, or its text if it did not arrive as it was."""
        first = self.forms[0]
        return first if isinstance(first, Warning) and str(first) == self.text else self.text


def _call(task: Callable[[], _Result]) -> _Result:
    return task()


@dataclass(frozen=True)
class Caller:
    """What decides the fate of a warning in the user's own thread.

    Attributes
    ----------
    filters : list
        As in `warnings.filters`. One whose category a worker cannot load could match nothing there.
    floating_point : dict
        The arguments of `numpy.errstate`.
    place : Place
        Where the user called the library.
    """

    filters: list[Any]
    floating_point: dict[str, Any]
    place: Place

    @classmethod
    def here(cls) -> "Caller":
        """Describe the present call."""
        frame, _ = caller()
        floating_point: dict[str, Any] = dict(np.geterr())
        if {"call", "log"} & set(floating_point.values()):
            floating_point["call"] = np.geterrcall()
        place = Place(frame.f_globals.get("__name__", "<string>"), frame.f_code.co_filename, frame.f_lineno)
        return cls(_Filters(warnings.filters), floating_point, place)

    def run(self, task: Callable[[], _Result]) -> tuple[_Result, list[Shown]]:
        """Call a task as if from the user's line, and return its result with the warnings to show."""
        # Our warnings point at the nearest frame outside the package, which would otherwise be one of joblib's.
        code = _call.__code__.replace(co_filename=self.place.filename, co_firstlineno=self.place.line - 1)
        from_users_line = FunctionType(code, {"__name__": self.place.module})
        shown: list[Shown] = []

        def keep(message: Warning | str, category: type[Warning], filename: str, line: int, *_: object) -> None:
            classes = [kind for kind in category.__mro__ if issubclass(kind, Warning)]
            shown.append(Shown(str(message), _Forms([message, *classes]), self._source(filename, line)))

        with caught_apart(), np.errstate(**self.floating_point):
            warnings.resetwarnings()
            warnings.filters.extend(self.filters)  # type: ignore[attr-defined]
            warnings.showwarning = keep  # type: ignore[assignment]
            return from_users_line(task), shown

    def _source(self, filename: str, line: int) -> Place:
        """Find where the warning that is being shown would point with one job."""
        frames = (frame for frame, at in traceback.walk_stack(inspect.currentframe()) if at == line)
        variables = next((frame.f_globals for frame in frames if frame.f_code.co_filename == filename), {})
        module = variables.get("__name__", filename)
        if filename != _SENT_BY_VALUE:
            return Place(module, filename, line)
        if module.partition(".")[0] == "renewal":
            return self.place
        return Place(module, variables.get("__file__", filename), line)


def _fits(pattern: re.Pattern[str] | str | None, text: str) -> bool:
    return pattern is None or (pattern == text if isinstance(pattern, str) else bool(pattern.match(text)))


class Relay:
    """Shows the warnings of all the workers, and repeats one only where the caller's filters would."""

    def __init__(self, origin: Caller) -> None:
        self._origin = origin
        self._seen: set[tuple[object, ...]] = set()

    def show(self, shown: Iterable[Shown]) -> None:
        """Pass on the warnings of one task."""
        for each in shown:
            places = {"default": each.place, "module": each.place.module, "once": None}
            action = self._action(each)
            if action in places:
                key = (each.text, each.category, places[action])
                if key in self._seen:
                    continue
                self._seen.add(key)
            # Not through the filters again: the trial may have had its own.
            warnings.showwarning(each.message, each.category, each.place.filename, each.place.line)

    def _action(self, shown: Shown) -> str:
        for action, text, category, module, line in self._origin.filters:
            is_about = _fits(text, shown.text) and issubclass(shown.category, category)
            if is_about and line in (0, shown.place.line) and _fits(module, shown.place.module):
                return action
        return "default"
