"""The options that say how to read a file: as a table, or as histories."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import renewal as rn
from renewal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from renewal.data.files.reading import Reading
from renewal.cli.options import is_left_out, number_or_name


def _if_given(context: typer.Context, option: typer.CallbackParam, value: str) -> str | None:
    """Return None for an option that was left at its default."""
    return None if is_left_out(context, str(option.name)) else value


def _words(text: str | None) -> list[str]:
    """List what may be a column's name in an option, a formula or a condition."""
    return [word.strip("`") for word in (text, *re.findall(r"`[^`]*`|\w+\b(?!\s*\()", text))] if text else []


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
