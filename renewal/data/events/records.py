"""Event histories as the library works with them. `Histories` is the face that they show to users."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats, Ints
from renewal.data.events.maintenance import Maintenance
from renewal.data.events.periods import Periods
from renewal.data.events.spells import FLOAT_NOISE, Spells
from renewal.data.time_axis import TimeAxis
from renewal.errors import InputError


@dataclass(frozen=True, eq=False)
class Records:
    """Checked histories, in flat arrays.

    Attributes
    ----------
    times : array
        All events, unit by unit and in order within each.
    counts, start, end, units, covariates
        One value, or row, for each unit.
    axis : TimeAxis
        What the numbers mean as dates.
    cut_mid_gap : array of bool, optional
        For each unit, whether `Histories.window` moved its start to a moment between two events.
    opened : array of bool, optional
        For each unit, whether an event opened its window and has been left out of `times`.
    periods : Periods, optional
        The table's start and stop rows, if they leave holes or have covariates that change.
    maintenance : Maintenance, optional
    unusable : tuple
        The columns that change within units of a table that has no such rows.
    """

    times: Floats
    counts: Ints
    start: Floats
    end: Floats
    units: pd.Index
    covariates: pd.DataFrame
    axis: TimeAxis = field(default_factory=TimeAxis)
    cut_mid_gap: Bools | None = None
    opened: Bools | None = None
    periods: Periods | None = None
    unusable: tuple[Hashable, ...] = ()
    maintenance: Maintenance | None = None

    @classmethod
    def unlabelled(cls, times: Floats, counts: Ints, start: Floats, end: Floats) -> "Records":
        """Hold arrays that are known to be sound, numbering the units."""
        units = pd.RangeIndex(counts.size)
        return cls(times, counts, start, end, units, pd.DataFrame(index=units))

    def __len__(self) -> int:
        return self.counts.size

    def __getstate__(self) -> dict[str, object]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @cached_property
    def owner(self) -> Ints:
        """Each event's unit, by position."""
        return np.arange(len(self)).repeat(self.counts)

    @cached_property
    def offsets(self) -> Ints:
        """Where each unit's events begin in `times`, and where the last one's end."""
        return np.append(0, np.cumsum(self.counts))

    @property
    def spell_offsets(self) -> Ints:
        """The same for each unit's `spells`."""
        return self.offsets + np.arange(len(self) + 1)

    @cached_property
    def spells(self) -> Spells:
        """The stretches between each unit's start, its events and its end."""
        size, earlier_units = self.times.size + len(self), np.arange(len(self))
        first, complete = np.zeros(size, bool), np.ones(size, bool)
        first[self.offsets[:-1] + earlier_units] = True
        complete[self.offsets[1:] + earlier_units] = False
        begin, finish = np.empty((2, size))
        begin[first], begin[~first] = self.start, self.times
        finish[complete], finish[~complete] = self.times, self.end
        return Spells(earlier_units.repeat(self.counts + 1), begin, finish, first, complete)

    @property
    def arrays(self) -> tuple[Floats | Ints, ...]:
        """What a likelihood of these histories is the probability of."""
        return self.times, self.counts, self.start, self.end

    @property
    def from_event(self) -> Bools:
        """Whether each unit's window is known to have been opened by an event."""
        return np.zeros(len(self), bool) if self.opened is None else self.opened

    def without_openings(self, opened: Bools) -> "Records":
        """Drop the first event of these units, and remember that it opened their window."""
        events = np.ones(self.times.size, bool)
        events[self.offsets[:-1][opened]] = False
        cut = None if self.cut_mid_gap is None else self.cut_mid_gap & ~opened
        return replace(self.keep(events), opened=opened, cut_mid_gap=cut)

    def with_openings(self) -> "Records":
        """Undo `without_openings`."""
        times = np.insert(self.times, self.offsets[:-1][self.from_event], self.start[self.from_event])
        return replace(self, times=times, counts=self.counts + self.from_event, opened=None)

    def with_events(self, times: Floats, counts: Ints) -> "Records":
        """Return the same units and windows with other events."""
        return replace(self, times=times, counts=counts)

    def keep(self, events: Bools) -> "Records":
        """Keep some events."""
        return self.with_events(self.times[events], np.bincount(self.owner[events], minlength=len(self)))

    def cut(self, start: Floats | None, end: Floats | None) -> "Records":
        """Keep the events in (start, end] of each unit. A limit that leaves a window as it is changes nothing.

        A unit that was not watched then is left with a window of no length, or less.
        """
        after = np.full(len(self), -np.inf if start is None else start)
        low, high = np.maximum(after, self.start), self.end if end is None else np.minimum(end, self.end)
        # An event that is on a limit on paper is so in any unit of time.
        owner, noise = self.owner, FLOAT_NOISE * np.abs(self.times)
        from_event = np.bincount(owner, np.abs(self.times - low[owner]) <= noise, len(self)) > 0
        moved = low - self.start > FLOAT_NOISE * np.abs(low)
        inside = ((self.times - noise > low[owner]) | ~moved[owner]) & (self.times - noise <= high[owner])
        kept = self.with_events(np.minimum(self.times, high[owner]), self.counts).keep(inside)
        was_cut = np.zeros(len(self), bool) if self.cut_mid_gap is None else self.cut_mid_gap
        kept = replace(
            kept, start=np.where(moved, low, self.start), end=high, cut_mid_gap=(was_cut | moved) & ~from_event
        )
        kept, plan = kept if self.periods is None else kept.with_periods(self.periods), self.maintenance
        return kept.with_maintenance(
            plan and plan.keep((plan.times >= kept.start[plan.unit]) & (plan.times <= kept.end[plan.unit]))
        )

    def with_maintenance(self, maintenance: Maintenance | None) -> "Records":
        """Return the same with other maintenance, or with none."""
        return self if maintenance is self.maintenance else replace(self, maintenance=maintenance)

    def with_maintenance_as_events(self, comes_first: bool = False) -> tuple["Records", Bools]:
        """Count each maintenance as an event, by default after a failure at the same time; and say which those are."""
        if self.maintenance is None:
            return self, np.zeros(self.times.size, bool)
        owner, times = np.append(self.owner, self.maintenance.unit), np.append(self.times, self.maintenance.times)
        order = np.lexsort((np.arange(times.size) * (-1 if comes_first else 1), times, owner))
        merged = self.with_events(times[order], np.bincount(owner, minlength=len(self)))
        return merged.with_maintenance(None), order >= self.times.size

    def with_periods(self, periods: Periods) -> "Records":
        """Cut some periods to the windows. A limit that lies in a hole moves to the end of it."""
        periods = periods.within(self.start, self.end)
        start, end = periods.start[periods.offsets[:-1]], periods.stop[periods.offsets[1:] - 1]
        return replace(self, periods=periods, start=start, end=end)

    @property
    def watched(self) -> Periods:
        """The stretches in which units were at risk: the table's own, or else the windows."""
        return self.periods or Periods.whole(self.start, self.end)

    @property
    def changing(self) -> tuple[Hashable, ...]:
        """The covariates that change within units. One that a user has since set for each unit no longer does."""
        return tuple(name for name in (self.periods.covariates if self.periods else ()) if name not in self.covariates)

    @property
    def has_holes(self) -> bool:
        """Whether some unit was not at risk for a part of its window."""
        return self.periods is not None and bool(self.periods.holes.any())

    def at_risk(self) -> "Records":
        """Return the histories on clocks that stop in the holes."""
        if self.periods is None or not self.has_holes:
            return self
        closed = self.periods.closed_up()
        assert closed.idle is not None
        times, plan = self.times - closed.idle[self.periods.holding(self.owner, self.times)], self.maintenance
        plan = plan and replace(plan, times=plan.times - closed.idle[self.periods.holding(plan.unit, plan.times)])
        return replace(self, times=times, end=closed.stop[closed.offsets[1:] - 1], periods=closed, maintenance=plan)

    def reopened(self, like: "Records") -> "Records":
        """Undo `at_risk`, given histories that have the same units with their holes."""
        if self.periods is None or self.periods.idle is None or like.periods is None:
            return self
        period = self.periods.holding(self.owner, self.times)
        times = np.minimum(self.times + self.periods.idle[period], like.periods.stop[period])
        return replace(self, times=times, end=like.end, periods=like.periods, maintenance=like.maintenance)

    def refuse_holes(self, reason: str) -> None:
        """Refuse histories with holes, for an estimator that has this reason to."""
        if self.periods is not None and self.has_holes:
            unit = self.units[self.periods.unit[np.argmax(self.periods.holes > 0)]]
            raise InputError(
                f"Unit {unit} has a hole in its window, but {reason}. fit_windows and fit_repairs allow for holes."
            )

    def take(self, units: Ints) -> "Records":
        """Keep some units, by position; repeats are allowed."""
        counts = self.counts[units]
        moved_by = self.offsets[units] - (np.cumsum(counts) - counts)
        return replace(
            self,
            times=self.times[np.arange(counts.sum()) + moved_by.repeat(counts)],
            counts=counts,
            start=self.start[units],
            end=self.end[units],
            units=self.units[units],
            covariates=self.covariates.iloc[units],
            cut_mid_gap=None if self.cut_mid_gap is None else self.cut_mid_gap[units],
            opened=None if self.opened is None else self.opened[units],
            periods=self.periods and self.periods.take(units),
            maintenance=self.maintenance and self.maintenance.take(units),
        )

    def resample(self, rng: np.random.Generator) -> Ints:
        """Draw as many units again, by position and with replacement."""
        if len(self) == 1:
            raise InputError("One unit cannot be resampled; use the parametric bootstrap.")
        return rng.integers(len(self), size=len(self))

    def require_events(self) -> None:
        """Refuse histories from which nothing can be estimated."""
        if self.times.size == 0:
            raise InputError("These histories have no events at all, so there is nothing to estimate.")
        if not np.any(self.end > self.start):
            raise InputError("Every window of these histories has zero length.")

    def facts(self) -> dict[str, str]:
        """Describe the data for a summary."""
        lengths = " to ".join(dict.fromkeys(f"{f(self.end - self.start):.6g}" for f in (np.min, np.max)))
        empty = f"; {np.sum(self.counts == 0):,} without an event" if not self.counts.all() else ""
        return {
            "Units": f"{len(self):,}, watched for {lengths}{self.axis.description}{empty}",
            "Events": f"{self.times.size:,}",
        }
