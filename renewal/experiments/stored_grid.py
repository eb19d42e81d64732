"""How a checkpoint writes down its grid, and compares that with the grid of a later call."""

import hashlib
import json
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import renewal
from renewal.errors import InputError
from renewal.experiments import origins
from renewal.experiments.fingerprint import Fingerprint, OpaqueError, fingerprint

#: The arguments of a trial at one point of the grid.
Cell = Mapping[str, object]

#: An upgrade of these may change the whole digest of a value that is the same.
_LIBRARIES = ("numpy", "scipy", "pandas")
#: So many characters of a value's repr go into messages.
_SHOWN = 80


class Comparison(NamedTuple):
    """What is known of a stored grid and a given one.

    Attributes
    ----------
    difference : str or None
        Where they are known to differ.
    unproven : list of str
        The columns that may hold the same values, though the file cannot prove it.
    """

    difference: str | None
    unproven: Sequence[str] = ()


def shown(value: object) -> str:
    """Return a value's repr on one short line."""
    text = " ".join(repr(value).split())
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}..."


@cache
def _own_version() -> str:
    """Return our version with a digest of our source, since one version number covers many states of a clone."""
    digest = hashlib.sha256()
    for path in sorted(Path(renewal.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{renewal.__version__}+{digest.hexdigest()[:8]}"


def software() -> str:
    """Name the versions on which the whole digests depend."""
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    libraries = (f"{name} {import_module(name).__version__}" for name in _LIBRARIES)
    return ", ".join([python, f"renewal {_own_version()}", *libraries])


def _is_nameless(value: Any) -> bool:
    if type(value) in (list, tuple):
        return any(map(_is_nameless, value))
    return type(value) is object or getattr(value, "__name__", None) == "<lambda>"


def _entry(name: str, value: object) -> object:
    value = origins.as_pythons(value)
    if type(value) in origins.SCALARS:
        return value
    try:
        digests = fingerprint(value)
        if _is_nameless(value):
            raise OpaqueError("it has no name")
    except OpaqueError as reason:
        raise InputError(
            f"A checkpoint cannot tell whether {shown(value)}, in the grid's {name!r}, is the same next time: "
            f"{reason}. Put a name for it in the grid, and look that up in the trial."
        ) from None
    return {"shown": shown(value), **digests._asdict()}


def entries(cells: Sequence[Cell]) -> list[dict[str, Any]]:
    """Turn the cells into JSON, or refuse a value that could not be recognised again."""
    known: dict[int, object] = {}  # One value stands in many cells.
    for cell in cells:
        for name, value in cell.items():
            if id(value) not in known:
                known[id(value)] = _entry(name, value)
    return [{name: known[id(value)] for name, value in cell.items()} for cell in cells]


def parsed(text: str | None, has_digests: bool) -> list[Cell] | None:
    """Read a stored grid, or return None if it is damaged."""
    try:
        cells = json.loads(text or "")
        values = [value for cell in cells for value in cell.values()]
    except (ValueError, TypeError, AttributeError):
        return None
    objects = [value for value in values if has_digests and isinstance(value, dict)]
    return cells if all(each.keys() == {"shown", *Fingerprint._fields} for each in objects) else None


def other_layout(stored: Sequence[Cell], cells: Sequence[Cell]) -> str | None:
    """Say how two grids differ in their number of cells or in their columns, if they do."""
    if len(stored) != len(cells):
        return f"its number of cells is {len(stored)}, not {len(cells)}"
    for index, (then, now) in enumerate(zip(stored, cells, strict=True)):
        if then.keys() != now.keys():
            return f"cell {index} had the columns {sorted(then)}, not {sorted(now)}"
    return None


def other_value(index: int, name: str, then: str, now: str) -> Comparison:
    """Report that a value, shown as it was and as it is, has changed."""
    if then == now:
        return Comparison(f"in cell {index}, {name!r} was another {then}, with other numbers or code inside")
    return Comparison(f"in cell {index}, {name!r} was {then}, and is now {now}")


def _key(entry: Any, digest: str) -> str:
    # As text, since 1 == 1.0 == True and NaN != NaN.
    return entry[digest] if isinstance(entry, dict) else json.dumps(entry)


def compare(stored: Sequence[Cell], cells: Sequence[Cell], same_software: bool) -> Comparison:
    """Compare the `entries` in a file with those of a grid."""
    if difference := other_layout(stored, cells):
        return Comparison(difference)
    unproven = set()
    for index, (then, now) in enumerate(zip(stored, cells, strict=True)):
        for name in now:
            pair = then[name], now[name]
            if _key(pair[0], "whole") == _key(pair[1], "whole"):
                continue
            if same_software or _key(pair[0], "outline") != _key(pair[1], "outline"):
                texts = [entry["shown"] if isinstance(entry, dict) else shown(entry) for entry in pair]
                return other_value(index, name, *texts)
            unproven.add(name)
    return Comparison(None, sorted(unproven))
