"""Comparing a grid with that of a version 1 checkpoint, which knew many values only by a name or a repr."""

import enum
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import Distribution
from renewal.experiments import origins
from renewal.experiments.stored_grid import Cell, Comparison, other_layout, other_value, shown

#: A SciPy law's `loc` in a repr: before another parameter, as the last, or in a family. Version 1 has none.
_LOC = re.compile(r"(\bloc=[-+.\de]+, |, loc=[-+.\de]+(?=\))| with loc = [-+.\de]+ \* scale)")
#: The keys that JSON makes of numbers, truth values and None, and so cannot tell from text.
_CONVERTED_KEY = re.compile(r"-?\d[-+.\de]*|true|false|null")


def _describe(value: Any) -> object:
    """Return what version 1 stored of a value that JSON has no form for."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Distribution):
        return {"family": value.family.name, **{name: value.params[name] for name in (*value.family.shapes, "scale")}}
    if isinstance(value, DiscreteDistribution):
        return {"times": value.times, "masses": value.masses}
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy law
        return {"scipy": value.dist.name, "args": value.args, **value.kwds}
    name = getattr(value, "__qualname__", None) or getattr(value, "name", None)
    if isinstance(name, str) and "<lambda>" not in name and callable(value):
        return {"name": name}
    return {"repr": repr(value)}


def _same_repr(then: str, now: str) -> bool:
    """Whether a stored repr is today's, but for any `loc` that it lacks."""
    pieces = map(re.escape, _LOC.split(now))
    pattern = "".join(f"(?:{piece})?" if place % 2 else piece for place, piece in enumerate(pieces))
    return re.fullmatch(pattern, then) is not None


def _same(then: Any, now: Any) -> bool:
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_same, then, now))
    if isinstance(then, dict) and isinstance(now, dict):
        if list(then) == list(now) == ["repr"]:
            return _same_repr(str(then["repr"]), str(now["repr"]))
        return then.keys() == now.keys() and all(_same(then[key], now[key]) for key in now)
    return repr(then) == repr(now)  # As text, since 1 == 1.0 == True and NaN != NaN.


def _matches(stored: object, value: object) -> bool:
    try:
        described = json.dumps(value, default=_describe)
    except (TypeError, ValueError, RecursionError):  # Version 1 could not have stored it.
        return False
    return _same(stored, json.loads(described))


def _is_proven(value: Any) -> bool:
    """Whether what version 1 stored of a value says all that there is to it."""
    if value is None or isinstance(value, int | float | str | enum.Enum) or origins.has_exact_repr(value):
        return True
    if isinstance(value, np.generic | np.ndarray):  # Dates and durations lost their unit.
        return value.dtype.kind not in "mM" and _is_proven(value.tolist())
    if isinstance(value, list | tuple):
        return all(map(_is_proven, value))
    if isinstance(value, dict):
        keys_are_text = all(isinstance(key, str) and not _CONVERTED_KEY.fullmatch(key) for key in value)
        return keys_are_text and all(map(_is_proven, value.values()))
    if isinstance(value, Distribution):  # Any other has a function of the user's, or may have had a `loc`.
        return origins.is_built_in(value.family)
    if isinstance(value, DiscreteDistribution):
        return value.known_until == np.inf
    if origins.is_frozen(value):
        return origins.is_scipys_own(value.dist)
    return origins.is_built_in(value) or origins.is_scipys_own(value) or origins.is_importable(value)


def compare(stored: Sequence[Cell], cells: Sequence[Cell]) -> Comparison:
    """Compare the grid in a version 1 file with a given one."""
    if difference := other_layout(stored, cells):
        return Comparison(difference)
    for index, (then, now) in enumerate(zip(stored, cells, strict=True)):
        for name, value in now.items():
            if not _matches(then[name], value):
                return other_value(index, name, shown(then[name]), shown(value))
    return Comparison(None, sorted({name for cell in cells for name, value in cell.items() if not _is_proven(value)}))
