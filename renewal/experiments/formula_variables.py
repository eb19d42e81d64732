"""Sending to the workers the global variables that a trial names only in its formulas.

A script's function travels with the globals that its code reads. A formula is a string, so its own stay behind.
"""

import functools
import inspect
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import CodeType, FunctionType, MethodType

import cloudpickle

from renewal.data.formula.scope import scope_around
from renewal.experiments import origins
from renewal.numerics.callback import UserFunction

#: A name, and not an attribute.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")

#: Functions, each with the globals that it is to find.
_Needs = list[tuple[FunctionType, dict[str, object]]]


@dataclass(frozen=True)
class _Supplied:
    """A trial that brings the variables along when it is pickled."""

    trial: UserFunction
    needs: _Needs

    def __call__(self, /, *arguments: object, **cell: object) -> object:
        return self.trial(*arguments, **cell)

    def __reduce__(self) -> tuple[object, ...]:
        return _arrive, (self.trial, self.needs)


def _arrive(trial: UserFunction, needs: _Needs) -> UserFunction:
    for function, variables in needs:
        for name, value in variables.items():
            function.__globals__.setdefault(name, value)
    return _Supplied(trial, needs)  # Dask's scheduler unpickles a task, and pickles it again for a worker.


def with_formula_variables(trial: UserFunction, cells: Iterable[Mapping[str, object]]) -> UserFunction:
    """Return the trial in a form that finds in a worker the globals named in its formulas, or in the grid's."""
    parts = list(_reached([trial, *cells]))
    texts = {part for part in parts if isinstance(part, str)}
    if not any("~" in text for text in texts):
        return trial
    # A formula may be put together from pieces, such as "I(x > cut)".
    names = {name for text in texts if "~" in text or "(" in text for name in _NAME.findall(text)}
    functions = [part for part in _reached([trial]) if isinstance(part, FunctionType) and _goes_by_value(part)]
    needs = [(function, _globals_named(function, names)) for function in functions]
    return _Supplied(trial, needs) if any(variables for _, variables in needs) else trial


def _goes_by_value(function: FunctionType) -> bool:
    """Whether a worker gets a copy of it, rather than import it along with its module's globals."""
    module = function.__globals__.get("__name__", "__main__")
    return not origins.is_installed(module) and (module == "__main__" or "<" in function.__qualname__)


def _reached(roots: Iterable[object]) -> Iterator[object]:
    """Yield some values, and the texts, collections and functions that they hold or read."""
    waiting, seen = list(roots), {}
    while waiting:
        value = waiting.pop()
        if id(value) not in seen:
            seen[id(value)] = value  # Kept, so that its id is not given to another.
            yield value
            waiting.extend(_held(value))


def _held(value: object) -> Iterable[object]:
    if isinstance(value, dict):
        return _held(list(value.values()))
    if isinstance(value, list | tuple):
        return [item for item in value if not isinstance(item, int | float)]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__]
    if isinstance(value, CodeType):
        return value.co_consts
    if isinstance(value, FunctionType) and _goes_by_value(value):
        read = [value.__globals__.get(name) for code in origins.codes_in(value.__code__) for name in code.co_names]
        enclosed = [item for cell in value.__closure__ or () for item in origins.content_of(cell)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *read, *enclosed]
    return ()


def _globals_named(function: FunctionType, names: set[str]) -> dict[str, object]:
    """Pick out the globals. One that a local hides must stay behind, or a worker would take it for that local."""
    module = function.__globals__
    scope = scope_around(function.__code__, module, inspect.currentframe(), {})
    visible = [
        name for name in sorted(names & module.keys() - scope.out_of_reach) if scope.variables[name] is module[name]
    ]
    return {name: module[name] for name in visible if _can_travel(module[name])}


def _can_travel(value: object) -> bool:
    """Whether it can be pickled. One that cannot, such as an open file, may just share its name with a column."""
    try:
        cloudpickle.dumps(value)
    except Exception:  # An object may refuse in any way that it likes.
        return False
    return True
