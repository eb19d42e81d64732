"""Histories under a condition on the rows of their file, which may pick whole units or single events."""

from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from renewal.arrays import Bools, Floats
from renewal.data.events import table
from renewal.data.events.event_column import event_flags
from renewal.data.events.records import Records
from renewal.data.events.roles import Roles
from renewal.data.events.rows import Rows
from renewal.data.files import conditions
from renewal.data.files.conditions import Clause
from renewal.data.files.reading import Reading
from renewal.errors import AccuracyWarning, InputError, warn

#: A condition that splits no unit is about units if a mark of single events would do that less often than this.
_BY_CHANCE = 0.01
#: A condition follows time if chance would sort the rows as it does less often than this. It is small because
#: the largest event of a sequence is rightly the first.
_SORTED_BY_CHANCE = 1e-5


def read_filtered(reading: Reading, given: Roles, roles: Roles, condition: str, keeps: str | None) -> Records:
    """Read the histories that a condition leaves. `roles` are those `given`, with the usual names filled in."""
    clauses = conditions.clauses(reading, condition)
    if roles.unit in reading.table:  # A row that belongs to no unit, and is not wanted, says nothing.
        stray = reading.table[roles.unit].isna().to_numpy() & ~_all_hold(clauses, len(reading.table))
        if stray.all():
            raise InputError(f"No row meets the condition {condition!r}.")
        if stray.any():
            return read_filtered(reading.take(~stray), given, roles, condition, keeps)
    frame, rows = reading.table, Rows.of(reading.table, roles.unit)
    quiet = _quiet_rows(frame, roles)
    chosen, on_events = np.ones(len(frame), bool), []
    if keeps == "units":
        clauses = [Clause(frozenset(), conditions.joint(clauses))]
    for clause in clauses:
        if keeps == "units" or (keeps is None and _is_about_units(clause, frame, rows, roles, quiet)):
            in_chosen_unit = rows.count(clause.verdict.holds)[rows.owner] > 0
            conditions.kept_rows(clause.verdict, frame.index, chosen & ~in_chosen_unit)
            chosen &= in_chosen_unit
        else:
            on_events.append(clause)
    counted = np.ones(len(frame), bool)
    if on_events:
        counted = conditions.kept_rows(conditions.joint(on_events), frame.index, chosen & ~quiet)
    if not np.any(chosen & counted):
        raise InputError(f"No row meets the condition {condition!r}.")
    records = table.read(frame[chosen], given, counted[chosen])

    if on_events and keeps is None:
        times = np.full(len(frame), np.nan)
        times[chosen], within = table.times_within(frame[chosen], given, records)
        on_time = [_is_about_time(clause, frame, rows, roles, times, quiet) for clause in on_events]
        others = [clause for clause, timed in zip(on_events, on_time, strict=True) if not timed]
        but_for_time = chosen & ~quiet & _all_hold(others, len(frame))
        names = frozenset[str]().union(*(clause.columns for clause in compress(on_events, on_time)))
        if roles.stop is not None:
            _warn_of_kept_rows(others, frame, chosen & quiet)
        _warn_of_emptied_time(within, (but_for_time & ~counted)[chosen], names - {roles.time, roles.time_of_day})
    return records


def _is_about_time(clause: Clause, frame: pd.DataFrame, rows: Rows, roles: Roles, times: Floats, quiet: Bools) -> bool:
    """Say whether a clause names only the time, or else keeps just the early or just the late events of each unit."""
    if clause.columns and clause.columns <= {roles.time, roles.time_of_day}:
        return True
    if roles.event in clause.columns:
        return False
    # A blank row shows no order: a column of causes may be blank on just the last row of each unit.
    timed = ~quiet & ~np.isnan(times) & _is_filled(clause, frame)
    sides = clause.verdict.holds & timed, ~clause.verdict.holds & timed
    kept, lost = map(rows.count, sides)
    log_chance = np.sum(special.gammaln(kept + 1) + special.gammaln(lost + 1) - special.gammaln(kept + lost + 1))
    if log_chance > np.log(_SORTED_BY_CHANCE):
        return False
    one, other = (np.where(side, times, np.nan) for side in sides)
    return any(
        not np.any(rows.extreme(early, np.fmax) > rows.extreme(late, np.fmin))
        for early, late in ((one, other), (other, one))
    )


def _is_filled(clause: Clause, frame: pd.DataFrame) -> Bools:
    return frame[sorted(clause.columns)].notna().all(axis=1).to_numpy()


def _all_hold(clauses: list[Clause], size: int) -> Bools:
    return conditions.joint(clauses).holds if clauses else np.ones(size, bool)


def _quiet_rows(frame: pd.DataFrame, roles: Roles) -> Bools:
    """Mark the rows with event 0."""
    name = Roles.event_column(roles.event)
    return event_flags(frame[name], roles.maintenance) == 0 if name in frame.columns else np.zeros(len(frame), bool)


def _is_about_units(clause: Clause, frame: pd.DataFrame, rows: Rows, roles: Roles, quiet: Bools) -> bool:
    """Say whether a clause picks units, as sex == 'f' does, or events; and warn if the table leaves that in doubt."""
    if not clause.columns or clause.columns & {roles.time, roles.event, roles.time_of_day}:
        return False
    if clause.columns == {roles.unit}:
        return True
    if len(rows.units) == 1 or any(rows.differs(frame[name]).any() for name in clause.columns):
        return False
    holds, names = clause.verdict.holds, " and ".join(map(repr, sorted(clause.columns)))
    without = int(np.sum(rows.count(holds) == 0))
    advice = "Set `where_keeps` to units or to events, to say which is meant."
    if any(rows.differs(frame[name], blanks_count=True).any() for name in clause.columns):
        # A covariate that is filled in once for each unit looks like a mark on one of its events.
        once = all(np.all(rows.count(frame[name].notna().to_numpy()) == 1) for name in clause.columns)
        if once:
            warn(f"The condition on {names} was taken to pick events, so every unit is kept. {advice}", AccuracyWarning)
        return False
    sizes, share = np.bincount(rows.owner), holds.mean()
    by_chance = np.prod(share**sizes + (1 - share) ** sizes)
    on_end_rows = all(frame[name][quiet].notna().any() for name in clause.columns) and np.any(quiet & holds)
    if without and by_chance > _BY_CHANCE and not on_end_rows and not clause.columns <= set(roles.used):
        warn(
            f"The condition on {names} was taken to pick units, so {without:,} of {len(rows.units):,} units are left "
            f"out, with the time that they were watched. {advice}",
            AccuracyWarning,
        )
    return True


def _warn_of_kept_rows(clauses: list[Clause], frame: pd.DataFrame, quiet: Bools) -> None:
    """Warn of a clause that sorts start and stop rows with no event too, and so seems to be about their time."""
    for clause in clauses:
        holds = clause.verdict.holds[quiet & _is_filled(clause, frame)]
        if holds.any() and not holds.all():
            warn(
                f"The condition on {' and '.join(map(repr, sorted(clause.columns)))} leaves out events, but the "
                "rows that fail it still count as time at risk. To leave their time out too, remove them from the file "
                "and set `holes` to pause; or set `where_keeps` to events if this is meant.",
                AccuracyWarning,
            )


def _warn_of_emptied_time(within: Bools, removed: Bools, proxies: frozenset[str]) -> None:
    if lost := int(np.sum(within & removed)):
        subject = " and ".join(map(repr, sorted(proxies))) + ", which follows time," if proxies else "time"
        warn(
            f"The condition on {subject} removes {lost:,} of the events inside the windows, but does not shorten them, "
            "so those periods count as watched and empty. Move `start` or `end` to match, or set `where_keeps` to "
            "events if that is meant.",
            AccuracyWarning,
        )
