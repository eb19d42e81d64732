"""The options that commands share. Each group is a dataclass, whose fields a command takes as its own."""

import contextlib
import dataclasses
import functools
import inspect
import json
import re
import runpy
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Argument, Option

import renewal as rn
from renewal.errors import AccuracyWarning, InputError, warn

if TYPE_CHECKING:
    import pandas as pd

    from renewal.data.files.reading import Reading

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
Json = Annotated[bool, Option("--json", help="Print strict JSON.")]


class Forecast(NamedTuple):
    """A forecast, as text and as plain data."""

    text: str
    data: dict[str, Any]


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


def _if_given(context: typer.Context, option: typer.CallbackParam, value: str) -> str | None:
    """Return None for an option that was left at its default."""
    return None if getattr(context.get_parameter_source(str(option.name)), "name", None) == "DEFAULT" else value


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


def _words(text: str | None) -> list[str]:
    """List what may be a column's name in an option, a formula or a condition."""
    return [word.strip("`") for word in (text, *re.findall(r"`[^`]*`|\w+\b(?!\s*\()", text))] if text else []


def load_scripts(paths: Iterable[Path] | None) -> None:
    """Run the user's scripts. What they print goes to standard error, to keep the output clean."""
    for path in paths or ():
        try:
            with contextlib.redirect_stdout(sys.stderr):
                runpy.run_path(str(path))
        except Exception as error:
            raise InputError(f"--load {path} failed: {type(error).__name__}: {error}") from None


@dataclass
class Source:
    """A table in a file, and how to read it."""

    file: Annotated[str, Argument(metavar="FILE", help="Delimited text or xlsx; - is standard input.")]
    where: Annotated[str | None, Option(help="Keep the rows that meet a condition, such as 'magnitude >= 2.5'.")] = None
    text: Annotated[list[str] | None, Option(metavar="COLUMN", help="Read a column as text, not as numbers.")] = None
    delimiter: Annotated[str | None, Option(help="The character between cells.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")] = None
    encoding: Annotated[str | None, Option(help="Such as cp1250.")] = None
    header: Annotated[int | None, Option(help="The line of the column names; 0 if there is none.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None

    def guard(self, path: Path | None) -> None:
        """Refuse to write over the table."""
        if path and path.exists() and Path(self.file).exists() and path.samefile(self.file):
            raise InputError(f"{path} is the table that is being read. Save the frailties under another name.")

    def read(self, *mentions: str | None, groups: str | None = None) -> "pd.DataFrame":
        """Read the rows that meet the condition. `mentions` are the formulas and options that may name columns."""
        from renewal.data.files import conditions, labels

        reading = self.open(*mentions, groups)
        if groups is not None and groups in reading.table:
            labels.warn_of_merged_labels(reading, groups, "group")
        return conditions.filtered(reading, self.where)

    def open(self, *mentions: str | None, hints: Sequence[str] = ()) -> "Reading":
        """Read the whole file. `hints` are columns that may turn out to be needed."""
        from renewal.data import formula
        from renewal.data.files import reading

        texts = [mention for mention in mentions if mention]
        words = [word for text in texts for word in (*_words(text), *formula.mentions(text))]
        # A condition on ID or Date must not cost that column its role, so the options' spelling wins. But one on
        # Event may pick among kinds of event, which are no ones and zeros.
        spelt = {word.casefold(): word for word in (*hints, *words) if word != "event"}
        words += [spelt.get(word.casefold(), word) for word in _words(self.where)]
        every = any(map(formula.has_dot, texts))
        options = {name: getattr(self, name) for name in ("delimiter", "decimal", "encoding", "sheet")}
        needed = None if every else words
        return reading.read(self.file, needed, self.text or (), self.dayfirst, self.header, hints=hints, **options)


@dataclass
class Events:
    """Which columns hold the histories."""

    unit: Annotated[str | None, Option(help="The column of units.  [default: id, or one unit if there is none]")] = None
    one_unit: Annotated[bool, Option("--one-unit", help="All rows are one unit's, whatever the columns.")] = False
    time: Annotated[str | None, Option(help="The column of times.  [default: time]")] = None
    time_of_day: Annotated[str | None, Option(help="The column of times such as 14:30, beside one of dates.")] = None
    event: Annotated[
        str | None, Option(help="The column that is 1 for an event and 0 for an end.  [default: event]")
    ] = None
    all_events: Annotated[bool, Option("--all-events", help="Every row is an event, whatever the columns.")] = False
    origin: Annotated[str | None, Option(help="Each unit's time zero: a column or a value.")] = None
    start: Annotated[
        str | None, Option(help="The windows' start: a column or a value.  [default: the origin, or 0]")
    ] = None
    end: Annotated[str | None, Option(help="The windows' end: a column or a value.")] = None
    stop: Annotated[str | None, Option(help="For start and stop rows, the column of stops.")] = None
    holes: Annotated[str, Option(help="refuse, or pause to stop a unit's clock between its rows.")] = "refuse"
    maintenance: Annotated[str | None, Option(help="The event code of preventive maintenance, such as 2.")] = None
    time_unit: Annotated[
        str | None, Option(help="What dates are measured in; for numbers, the plots' label.", callback=_if_given)
    ] = "days"
    ties: Annotated[str, Option(help="resolution, or merge.")] = "resolution"
    resolution: Annotated[
        float | None, Option(help="The step to which times were rounded; 0 takes them as exact.  [default: inferred]")
    ] = None
    where_keeps: Annotated[
        str | None, Option(help="What --where picks: events, or units.  [default: by the columns that it names]")
    ] = None

    def read(self, source: Source, *formulas: str | None, several: bool = False) -> "rn.Histories":
        """Read the histories. With `several`, a file that has no column of units is not taken for one unit."""
        from renewal.data import defaults
        from renewal.data.events import from_file
        from renewal.data.events.histories import histories_from
        from renewal.data.events.roles import Roles

        if (self.one_unit and self.unit) or (self.all_events and self.event):
            raise InputError("--one-unit cannot go with --unit, nor --all-events with --event. Leave one out.")
        unit = None if self.one_unit else self.unit or defaults.UNIT_COLUMN
        named = {"time": self.time, "event": self.event, "start": self.start, "end": self.end, "stop": self.stop}
        mentions = [given or usual for usual, given in named.items()]
        reading = source.open(*formulas, unit, self.origin, self.time_of_day, *mentions, hints=["date"])
        roles = Roles(
            unit="id" if several and defaults.is_default(unit) and unit not in reading.table else unit,
            time=self.time,
            event=True if self.all_events else self.event,
            start=number_or_name(self.start),
            end=number_or_name(self.end),
            stop=self.stop,
            origin=number_or_name(self.origin),
            time_of_day=self.time_of_day,
            covariates=None,
            time_unit=self.time_unit or defaults.TIME_UNIT,
            holes=self.holes,
            maintenance=self.maintenance,
        )
        return histories_from(from_file.read(reading, roles, source.where, self.where_keeps))

    @property
    def tie_options(self) -> dict[str, Any]:
        """The arguments about ties."""
        return {"ties": self.ties, "resolution": self.resolution}


@dataclass
class Output:
    """What to do with the results."""

    as_json: Json = False
    plot: Annotated[Path | None, Option(metavar="FILE", help="Save the plots, as png, pdf or svg.")] = None
    load: Load = None

    def __post_init__(self) -> None:
        load_scripts(self.load)

    def show(
        self,
        results: Mapping[str, Any],
        frailties: Path | None = None,
        ahead: Callable[[Any], Forecast | None] | None = None,
    ) -> None:
        """Print one result; or compare several, and print the best with what lies `ahead` of it.

        Its units' effects go to the file `frailties`.
        """
        table = rn.compare(results) if len(results) > 1 else None
        best = results[next(iter(results)) if table is None else table.index[0]]
        text, data = (ahead and ahead(best)) or ("", {})
        if self.plot:
            from renewal.plotting import save

            save(best, self.plot)
        if frailties and best.params.index.isin(["frailty_variance", "frailty_sd"]).any():
            best.frailties().to_csv(frailties)
        elif frailties:
            warn(f"The fit that is shown has no frailty, so {frailties} was not written.", AccuracyWarning)
        if self.as_json:
            others = {} if table is None else {"fits": {name: results[name].to_dict() for name in table.index}}
            typer.echo(json.dumps(best.to_dict() | others | data, indent=2, allow_nan=False))
        else:
            typer.echo(
                ("" if table is None else table.round(3).to_string() + "\n\n")
                + best.summary()
                + f"\n\n{text}" * bool(text)
            )


def held_by(fixed: list[str] | None, kind: str | None, kinds: list[str] | None) -> dict[str, float]:
    """Read --fixed. Among several kinds of frailty, each takes only its own parameter."""
    held, own = pairs(fixed, "--fixed"), {"frailty_variance": "gamma", "frailty_sd": "normal"}
    others = set(names(kinds, "none")) - {kind}
    return {name: value for name, value in held.items() if own.get(name) not in others}
