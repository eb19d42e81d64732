"""Warnings for the guesses about event data that the data themselves put in doubt."""

import re

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats
from renewal.data.events.roles import Roles, holds_times_of_day
from renewal.data.events.rows import Rows
from renewal.data.events.time_column import spells_a_date
from renewal.data.frames import truth_values
from renewal.errors import AccuracyWarning, InputError, warn

#: Fewer rows than this show no pattern.
_FEW = 5
#: A catalogue's identifiers are all different, but for the odd repeated row.
_NEARLY_ALL = 0.99
#: A Poisson process waits this many mean gaps once in 22,000 times. The mean of a few gaps is too rough for that.
_LONG_WAIT, _LONG_WAIT_IF_FEW = 10, 100
#: Clustered events do wait so long, but not this many times their longest other wait.
_BEYOND_LONGEST = 3
#: An end may be a calendar year up to this one, if as a time it would be so many times the last.
_LAST_YEAR, _QUIET = 2100, 2

_STATUS = re.compile(r"(is[_ ]?)?(status|events?|fail(ed|ures?)?|cens(or(ed|ing)?)?|delta|observed|occurred)", re.I)
_UNIT = re.compile(
    r"(unit|subject|patient|machine|engine|system|device|vehicle|asset|serial)([_ ]?(id|no|number))?", re.I
)
_TIME_OF_DAY = re.compile(r"time|clock|hour|utc|tod", re.I)


def warn_of_event_ids(rows: Rows, happened: Bools, starts: Floats, ends: Floats) -> None:
    """Warn if the column taken for the units seems to name events."""
    own_windows = any(np.unique(limits).size > 1 for limits in (starts, ends))
    if happened.all() and len(rows.units) >= max(_FEW, _NEARLY_ALL * happened.size) and not own_windows:
        warn(
            f"The column {rows.units.name!r} was taken for the unit, but its rows have their own values, which gives "
            f"{len(rows.units):,} units of one event each. If it names events, pass `unit=None` for one unit. If it "
            "does name units, say so with `unit`.",
            AccuracyWarning,
        )


def warn_of_unused_units(frame: pd.DataFrame, roles: Roles) -> None:
    """Warn if a table taken for one unit has a column that seems to tell several apart."""
    times = frame.get(roles.time)
    ordered = times is not None and times.dtype.kind in "iufmM"
    restarts = (times < times.shift()).to_numpy(bool) if times is not None and ordered else np.zeros(len(frame), bool)
    for name in roles.unused(frame):
        codes, levels = pd.factorize(frame[name])
        changes = np.diff(codes, prepend=codes[0]) != 0
        # In a log sorted by unit, time runs backwards only where the next unit begins.
        in_blocks = changes.sum() == len(levels) - 1 and restarts.any() and not np.any(restarts & ~changes)
        if 1 < len(levels) <= len(frame) / 2 and (in_blocks or _UNIT.fullmatch(name)):
            warn(
                f"There is no column 'id', so all rows were taken for one unit, but {name!r} seems to name "
                f"{len(levels):,} units. Name it with `unit`, or pass `unit=None` for one unit.",
                AccuracyWarning,
            )
            return


def status_column(frame: pd.DataFrame, rows: Rows, roles: Roles, times: Floats, counted: Bools) -> str | None:
    """Find an unused column of ones and zeros that seems to tell events from ends of observation."""
    last = times == rows.extreme(times, np.fmax)[rows.owner]
    for name in roles.unused(frame).difference(roles.named_covariates or [], sort=False):
        flags, named = _flags(frame[name], counted), _STATUS.fullmatch(str(name)) is not None
        if flags is None:
            if named and _one_level_closes(frame[name], rows, last, counted):
                return name
            continue
        varies = rows.varies(flags).any()
        for marked in (flags == 0, flags == 1):
            closes = not np.any(marked & ~last)
            if (named and (varies or closes)) or (closes and varies and 2 * marked.sum() >= len(rows.units)):
                return name
    return None


def _one_level_closes(values: pd.Series, rows: Rows, last: Bools, counted: Bools) -> bool:
    """Say whether a column has two levels, such as failed and censored, of which one marks many units' last rows."""
    codes, levels = pd.factorize(values.astype(str).where(values.notna() & counted))
    if len(levels) != 2 or not rows.varies(np.where(codes < 0, np.nan, codes)).any():
        return False
    # The latest event of one catalogue may well be the only one whose status is "automatic".
    enough = max(2, len(rows.units) / 2)
    return any(
        np.all(last[codes == level]) and rows.count(codes == level).astype(bool).sum() >= enough for level in (0, 1)
    )


def _flags(values: pd.Series, counted: Bools) -> Floats | None:
    """Return a column as ones and zeros, if it has both and nothing else."""
    try:
        if values.dtype.kind in "mM" or values.head(100).nunique() > 2:
            return None
        flags = np.where(counted, truth_values(values, ""), np.nan)
    except (InputError, TypeError):
        return None
    return flags if np.array_equal(np.unique(flags[~np.isnan(flags)]), [0, 1]) else None


def warn_of_unused_status(name: str) -> None:
    """Warn of what `status_column` found."""
    warn(
        f"Every row was taken for an event, but the column {name!r} seems to say which are. Name it with `event`, "
        "coded as 1 for an event and 0 for none, or pass `event=True` if every row is an event.",
        AccuracyWarning,
    )


def warn_of_unused_time_of_day(frame: pd.DataFrame, roles: Roles, times: pd.Series) -> None:
    """Warn if the times are whole days while another column has the hour."""
    for name in roles.unused(frame):
        if _TIME_OF_DAY.search(str(name)) and holds_times_of_day(frame[name]) and not times.dt.hour.any():
            warn(
                f"The column {name!r} holds times of day but is not used, so every event is at midnight. Name it "
                "with `time_of_day`, or set that to '00:00' for whole days.",
                AccuracyWarning,
            )
            return


def warn_of_dates_as_numbers(times: pd.Series, name: str) -> None:
    """Warn of times such as 20240131, whose differences jump at the end of each month."""
    if times.dtype.kind not in "iuf" or not spells_a_date(times.head(_FEW).dropna().to_numpy(float)).all():
        return
    distinct = times.dropna().unique().astype(float)
    whole = np.all(distinct == np.round(distinct))
    if distinct.size >= _FEW and whole and spells_a_date(distinct).all() and np.ptp(distinct // 100) > 0:
        warn(
            f"{name} seems to hold dates, such as {distinct[0]:.0f}, but they were taken for plain numbers. Write "
            "them like 2024-01-31, with hyphens.",
            AccuracyWarning,
        )


def warn_of_year_as_end(dates: pd.Series, times: Floats, ends: pd.Series, unit: str | None) -> None:
    """Warn of an `end` such as 2026 beside dates: the last date's year or the next, or a later one that is far off."""
    if dates.dtype.kind != "M" or ends.dtype.kind not in "iuf" or dates.isna().all() or ends.isna().all():
        return
    end, latest = float(ends.min()), dates.max().year
    if latest <= end <= ends.max() <= (_LAST_YEAR if end > _QUIET * np.nanmax(times) else latest + 1):
        warn(
            f"`end` was taken for {end:g} {unit} since the origin. If it is a calendar "
            f"year, write a date like {end:.0f}-01-01. If not, give it as a date or a duration.",
            AccuracyWarning,
        )


def warn_of_early_start(times: Floats, ends: Floats) -> None:
    """Warn if a start of 0, which the user did not give, lies far before the events, as with calendar years."""
    if times.size < 2:
        return
    first = times.min()
    mean_gap = np.maximum(ends - first, 0).sum() / times.size
    long_wait = _LONG_WAIT if times.size >= _FEW else _LONG_WAIT_IF_FEW
    if first > long_wait * mean_gap > 0 and first > _BEYOND_LONGEST * np.diff(np.sort(times)).max():
        warn(
            f"The windows were taken to start at 0, but the first event is at {first:.10g}, after "
            f"{first / mean_gap:,.0f} mean gaps without one. Set `start` to when watching began, even if that is 0.",
            AccuracyWarning,
        )
