"""Histories as those of the sources seen in one window."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from renewal.data.events.recording import Recording, settle
from renewal.data.events.records import Records
from renewal.data.events.spells import FLOAT_NOISE
from renewal.errors import InputError


def with_one_start(recording: Recording) -> Recording:
    """The sources share one start, so it has no rounding error of its own for each."""
    rounding = recording.rounding and replace(recording.rounding, blurs_start=False, blurs_end=False)
    return replace(recording, rounding=rounding, records=replace(recording.records, opened=None))


def settle_sources(records: Records, ties: str, resolution: float | timedelta | None) -> Recording:
    """Check that histories are those of the sources seen in one window."""
    records.require_events()
    records.refuse_holes("all sources must be watched throughout one window")
    noise = FLOAT_NOISE * max(abs(records.start[0]), abs(records.end[0]))
    differs = (np.abs(records.start - records.start[0]) > noise) | (np.abs(records.end - records.end[0]) > noise)
    for unit in np.flatnonzero(differs)[:1]:
        first, other = (f"unit {records.units[i]} from {records.start[i]:g} to {records.end[i]:g}" for i in (0, unit))
        raise InputError(
            f"All sources must share one window, but {first} differs from {other}. If they share a start, cut them "
            "to the earliest end with histories.window(end=...). Sources that began at different times need their "
            "times counted from their own starts."
        )
    for unit in np.flatnonzero(records.counts == 0)[:1]:
        raise InputError(
            f"Unit {records.units[unit]} has no events, but a source is known only through its events. "
            "Leave such units out with histories.select(histories.counts > 0)."
        )
    recording = settle(records, ties, resolution, fresh=True)
    if recording.records.counts.all():
        return with_one_start(recording)
    seen, notes = recording.records.take(np.flatnonzero(recording.records.counts)), dict(recording.notes)
    notes["Opening events"] += f"; {len(records) - len(seen):,} of those sources had no other, and count as unseen"
    return with_one_start(replace(recording, records=seen, notes=notes))
