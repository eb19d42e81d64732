"""Where values come from: which a name or a repr is enough to identify, and what a function holds."""

import datetime
import os
import sys
import sysconfig
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePath
from types import (
    CellType,
    CodeType,
)
from typing import Any

import numpy as np
import pandas as pd

from renewal.distributions.custom.scipy_stats import is_scipy_family
from renewal.distributions.family import Family, definition_of
from renewal.modulations.modulation import Modulation
from renewal.registry import BUILT_IN, registry

#: The values that JSON holds exactly.
SCALARS = (type(None), bool, int, float, str)

_RENEWAL = os.path.dirname(os.path.dirname(__file__)) + os.sep
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_PACKAGE_FOLDERS = frozenset({"site-packages", "dist-packages"})
_DATES = (datetime.date, datetime.time, datetime.datetime, datetime.timedelta, pd.Timestamp, pd.Timedelta, pd.Period)
_EXACT = frozenset({bytes, complex, range, Decimal, Fraction, type(...), type(pd.NA), type(pd.NaT), *_DATES})


def as_pythons(value: Any) -> Any:
    """Turn NumPy's form of one of `SCALARS` into Python's, so that a grid of ``np.arange(2)`` is that of ``[0, 1]``."""
    return value.item() if type(value) in (np.bool_, np.int64, np.float64, np.str_) else value


def has_exact_repr(value: object) -> bool:
    """Whether its repr says all that there is to it."""
    return (type(value) in _EXACT or isinstance(value, PurePath)) and " at 0x" not in repr(value)


def package_of(value: object) -> str:
    """Return the package in which a function or a class was defined."""
    return str(getattr(value, "__module__", None)).partition(".")[0]


def _is_installed_file(path: str) -> bool:
    """Whether a source file is a library's, and not one that the user edits."""
    if path.startswith((_RENEWAL, _STANDARD_LIBRARY)):
        return True
    return not _PACKAGE_FOLDERS.isdisjoint(PurePath(path).parts)


def is_installed(module: str) -> bool:
    """Whether a module is a library's."""
    if module == "__main__":  # Its file is a library's when a notebook or a debugger runs the user's code.
        return False
    path = getattr(sys.modules.get(module), "__file__", None)
    return _is_installed_file(path) if path else module.partition(".")[0] in sys.stdlib_module_names


def is_importable(value: object) -> bool:
    """Whether it is a library's function or class, to which its name leads."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_installed(module)):
        return False
    found: object = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    return found is value


def is_built_in(value: object) -> bool:
    """Whether it is one of our own families or modulations."""
    if not isinstance(value, Family | Modulation):
        return False
    entry = registry.entries(value.kind).get(value.name)
    if entry is None or entry.source != BUILT_IN:
        return False
    if isinstance(value, Family) and isinstance(entry.item, Family):  # It may be a copy, from a pickle.
        return definition_of(value) == definition_of(entry.item)
    return entry.item is value


def is_scipys_own(value: Any) -> bool:
    """Whether it is a family that `scipy.stats` has under its name, unlike a histogram or a user's subclass."""
    return is_scipy_family(value) and type(getattr(sys.modules["scipy.stats"], value.name, None)) is type(value)


def is_frozen(value: object) -> bool:
    """Whether it is a SciPy family with values for its parameters."""
    return hasattr(value, "kwds") and is_scipy_family(getattr(value, "dist", None))


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Yield code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def content_of(cell: CellType) -> list[object]:
    """Return the value of an enclosed variable, in a list that is empty if it has none yet."""
    try:
        return [cell.cell_contents]
    except ValueError:
        return []
