"""The variables that a formula may name: those that Python code on the caller's line could.

Python hands an inner function only the outer variables that its code names, and a name in a string does not count. So
we look in the running calls of the functions whose text encloses the caller's, and in no other calls.
"""

import inspect
from collections import ChainMap
from collections.abc import Iterator, Mapping
from types import CodeType, FrameType
from typing import NamedTuple

from renewal.data.formula.spellings import PROVIDED
from renewal.errors import InputError


class Scope(NamedTuple):
    """The variables in reach, and the names that belong to an enclosing function whose call is not."""

    variables: Mapping[str, object]
    out_of_reach: frozenset[str]

    def has(self, name: str) -> bool:
        """Say whether there is such a variable. A global does not stand in for a local that is out of reach."""
        if name in self.out_of_reach and name not in PROVIDED:  # A local `np` is no loss.
            raise InputError(
                f"The formula uses {name!r}, a variable of an enclosing function that has returned or runs in another "
                f"thread. Hand it to the function that calls the fit, as with the default argument {name}={name}."
            )
        return name in self.variables


def scope_of(frame: FrameType) -> Scope:
    """Return what code in a frame may name."""
    return scope_around(frame.f_code, frame.f_globals, frame.f_back, frame.f_locals)


def scope_around(code: CodeType, module: dict[str, object], stack: FrameType | None, own: dict[str, object]) -> Scope:
    """Return what some code may name: its `own` variables, those of its enclosers on the `stack`, and its module's."""
    running = list(_enclosing_frames(code, module, stack))
    local = ChainMap(own, *(frame.f_locals for frame in running))
    ended = [outer for outer in _enclosing_codes(code, module) if all(outer is not frame.f_code for frame in running)]
    lost = {name for outer in ended for name in (*outer.co_varnames, *outer.co_cellvars) if name not in local}
    return Scope(ChainMap(*local.maps, module), frozenset(lost))


def _is_nested(code: CodeType) -> bool:
    return "." in code.co_qualname


def _inner(code: CodeType) -> Iterator[CodeType]:
    return (constant for constant in code.co_consts if isinstance(constant, CodeType))


def _encloses(outer: CodeType, code: CodeType) -> bool:
    return any(inner is code or _encloses(inner, code) for inner in _inner(outer))


def _is_function(code: CodeType) -> bool:
    """Tell a function from a module or the body of a class, whose variables enclose nothing."""
    return bool(code.co_flags & inspect.CO_OPTIMIZED)


def _enclosing_frames(code: CodeType, module: dict[str, object], frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None and _is_nested(code):
        if frame.f_globals is module and _is_function(frame.f_code) and _encloses(frame.f_code, code):
            yield frame
            code = frame.f_code
        frame = frame.f_back


def _enclosing_codes(code: CodeType, module: dict[str, object]) -> Iterator[CodeType]:
    """Yield the functions around some code, if the name of the outermost leads to it."""
    if "<locals>" not in code.co_qualname:
        return
    name, *members = code.co_qualname.partition(".<locals>")[0].split(".")
    found = module.get(name)
    for member in members:
        found = getattr(found, member, None)
    outer = getattr(inspect.unwrap(found), "__code__", None) if inspect.isroutine(found) else None
    while outer is not None and _encloses(outer, code):
        if _is_function(outer):
            yield outer
        outer = next((inner for inner in _inner(outer) if _encloses(inner, code)), None)
