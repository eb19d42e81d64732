"""The options that commands share. Each group is a dataclass, whose fields a command takes as its own."""

import contextlib
import dataclasses
import functools
import inspect
import runpy
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from renewal.errors import InputError

if TYPE_CHECKING:
    pass

Families = Annotated[
    list[str] | None,
    Option("--family", "-f", metavar="NAME", help="The gap family. Several, repeated or with commas, are compared."),
]
Fixed = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter at a value.")]
Formulas = Annotated[list[str] | None, Option(metavar="NAME=FORMULA", help="Such as 'shape=~rural'.")]
Frailties = Annotated[
    list[str] | None,
    Option("--frailty", metavar="KIND", help="gamma, normal or none. Several, repeated or with commas, are compared."),
]
Load = Annotated[list[Path] | None, Option(metavar="FILE.py", help="Run this script first, to register its families.")]
Effects = Annotated[Path | None, Option("--save-frailties", metavar="FILE", help="Write each unit's effect, as CSV.")]
TimeUnit = Annotated[str | None, Option(help="Such as days, to label the plots.")]
Json = Annotated[bool, Option("--json", help="Print strict JSON.")]

#: The kind of frailty to which each parameter belongs.
FRAILTY_OF = {"frailty_variance": "gamma", "frailty_sd": "normal"}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each dataclass argument of a command by that class's fields, for Typer to see."""
    arguments = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: argument.annotation
        for name, argument in arguments.items()
        if dataclasses.is_dataclass(argument.annotation)
    }
    flat = [
        a
        for name, argument in arguments.items()
        for a in (inspect.signature(groups[name]).parameters.values() if name in groups else [argument])
    ]

    @functools.wraps(command)
    def wrapper(**values: object) -> None:
        built = {
            name: group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**built, **values)

    wrapper.__signature__ = inspect.Signature([a.replace(kind=a.KEYWORD_ONLY) for a in flat])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {a.name: a.annotation for a in flat}
    return wrapper


def is_left_out(context: typer.Context, name: str) -> bool:
    """Say whether an option was left at its default, which may then be a guess."""
    return getattr(context.get_parameter_source(name), "name", None) == "DEFAULT"


def names(given: Iterable[str] | None, default: str) -> list[str]:
    """Flatten a repeated option whose values may hold commas."""
    return list(dict.fromkeys(name.strip() for value in given or [default] for name in value.split(",")))


def models(families: Iterable[str], frailties: Iterable[str] | None) -> dict[str, tuple[str, str | None]]:
    """Pair each family with each kind of frailty, under a label."""
    kinds = [None if kind == "none" else kind for kind in names(frailties, "none")]
    return {name + f", {kind} frailty" * bool(kind): (name, kind) for name in families for kind in kinds}


def pairs(
    given: Iterable[str] | None, option: str, convert: Callable[[str], object] = float, example: str = "shape=2"
) -> dict[str, Any]:
    """Read repeated NAME=VALUE options."""
    result = {}
    for pair in given or ():
        try:
            name, value = pair.split("=", 1)
            result[name.strip()] = convert(value)
        except ValueError:
            raise InputError(f"{option} takes NAME=VALUE, such as {example}, not {pair!r}.") from None
    return result


def number_or_name(text: str | None) -> Any:
    """Read an option that is a number or a column's name."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def load_scripts(paths: Iterable[Path] | None) -> None:
    """Run the user's scripts. What they print goes to standard error, to keep the output clean."""
    for path in paths or ():
        try:
            with contextlib.redirect_stdout(sys.stderr):
                runpy.run_path(str(path))
        except Exception as error:
            raise InputError(f"--load {path} failed: {type(error).__name__}: {error}") from None


def held_by(fixed: list[str] | None, kind: str | None, kinds: list[str] | None) -> dict[str, float]:
    """Read --fixed. Among several kinds of frailty, each takes only its own parameter."""
    others = set(names(kinds, "none")) - {kind}
    return {name: value for name, value in pairs(fixed, "--fixed").items() if FRAILTY_OF.get(name) not in others}
