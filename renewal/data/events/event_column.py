"""What the column of events says of each row: an event, none, or preventive maintenance."""

import contextlib

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats
from renewal.data.events.roles import Roles
from renewal.data.events.rows import Rows
from renewal.data.frames import column, truth_values
from renewal.errors import AccuracyWarning, InputError, warn

_WORDS = {"event": 1, "failure": 1, "failed": 1, "censored": 0, "suspended": 0, "suspension": 0, "end": 0}


def event_flags(values: pd.Series, maintenance: object = None) -> Floats:
    """Read a column of events leniently, since rows that a filter removes may hold anything.

    A word that is the code of `maintenance` loses its usual meaning.
    """
    if values.dtype.kind in "biuf":
        return np.array(truth_values(values, "event"))
    words = {word: flag for word, flag in _WORDS.items() if word != str(maintenance).lower()}
    codes, distinct = pd.factorize(values)
    flags = np.full(len(distinct) + 1, np.nan)
    for code, value in enumerate(distinct):
        with contextlib.suppress(InputError):
            flags[code] = truth_values(pd.Series([words.get(str(value).strip().lower(), value)]), "event")[0]
    return flags[codes]


def maintenance_rows(frame: pd.DataFrame, roles: Roles) -> Bools:
    """Find the rows that have the event code of maintenance."""
    code, name = roles.maintenance, Roles.event_column(roles.event)
    if code is None:
        return np.zeros(len(frame), bool)
    if name is None:
        raise InputError(
            f"`maintenance` is a code in the column of events. Name the column that has {code!r} as `event`."
        )
    if pd.api.types.is_list_like(code) or (number := event_flags(pd.Series([code]), code)[0]) in (0, 1):
        raise InputError(f"`maintenance` must be one code in the column of events, other than 0 and 1, not {code!r}.")
    values = column(frame, name)
    as_text = (values.astype(str).str.strip() == str(code)).to_numpy(bool)
    found = as_text | (event_flags(values) == number)
    if not found.any():
        warn(f"No row of {name!r} has the code {code!r}, so these histories have no maintenance.", AccuracyWarning)
    return found


def marked_rows(
    frame: pd.DataFrame, rows: Rows, roles: Roles, counted: Bools, maintained: Bools
) -> tuple[Bools, Bools]:
    """Return the rows marked as events, and those marked as none."""
    if (name := Roles.event_column(roles.event)) is None:
        return np.ones(len(frame), bool), np.zeros(len(frame), bool)
    values, counted = column(frame, name), counted & ~maintained
    flags = event_flags(values, roles.maintenance)
    rows.refuse(counted & values.isna().to_numpy(), f"has a row with a missing {name!r}. Fill it in or remove the row.")
    is_unknown = counted & (flags != 0) & (flags != 1)
    for value in values[is_unknown].head(1):
        rows.refuse(
            is_unknown,
            f"has {str(value)!r}, a value of {name!r} that is neither 1 (an event) nor 0, nor a word such as failure "
            "or censored. Recode it, or leave the row out. If it marks preventive maintenance, give that code as "
            "`maintenance`.",
        )
    return flags == 1, flags == 0
