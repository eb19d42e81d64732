"""Event histories from a file, with options that are given as text."""

import re
from dataclasses import replace

from renewal import validation
from renewal.data import date_text
from renewal.data.dates import Times
from renewal.data.defaults import is_default
from renewal.data.events import guesses, table
from renewal.data.events.filtered import read_filtered
from renewal.data.events.records import Records
from renewal.data.events.roles import Roles
from renewal.data.files.labels import warn_of_merged_labels
from renewal.data.files.reading import Reading
from renewal.data.frames import as_frame
from renewal.errors import warn_if_ignored


def read(reading: Reading, given: Roles, condition: str | None, keeps: str | None) -> Records:
    """Read histories. A condition `keeps` "events" or "units"; by default each of its clauses is judged alone."""
    validation.choice(keeps, "value of `where_keeps`", (None, "events", "units"))
    roles = given.settled(as_frame(reading.table))
    if fault := reading.faults.get(str(roles.time)):
        raise fault
    if is_default(given.unit) and given.unit not in reading.table:
        given, roles = replace(given, unit=None), replace(roles, unit=None)
        guesses.warn_of_unused_units(reading.table, roles)
    if roles.unit is not None and roles.unit in reading.table:
        warn_of_merged_labels(reading, roles.unit, "unit")

    limits = {
        name: _option(reading, getattr(given, name), name, str(roles.time)) for name in ("start", "end", "origin")
    }
    given = replace(given, start=limits["start"], end=limits["end"], origin=limits["origin"])
    if not condition:
        if keeps is not None:
            warn_if_ignored("where_keeps", "a condition on the rows")
        return table.read(reading.table, given)
    return read_filtered(reading, given, roles, condition, keeps)


def _option(reading: Reading, value: Times | None, name: str, time: str) -> Times | None:
    """Read text that names no column as if it stood in the column of times."""
    if not isinstance(value, str) or value in reading.table:
        return value
    if date_text.is_date(value.strip()):
        return reading.date(value, time, f"`{name}`")
    is_number = reading.has_decimal_comma and re.fullmatch(r"-?\d+,\d+", value)
    return float(value.replace(",", ".")) if is_number else value
