"""The spells of repaired units: cut at each maintenance too, and put at their virtual ages on their clocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Ints, Selection, Values, as_floats, pick
from renewal.data.events.records import Records
from renewal.data.events.resolution import least_difference
from renewal.data.events.rounding import RecordedGaps, Rounding
from renewal.distributions.builtin.exponential import Exponential
from renewal.distributions.law import Law
from renewal.estimators.rounded_gaps import RoundedEnding
from renewal.estimators.spell_likelihood import Clocked
from renewal.kernels.virtual_age import log_ages
from renewal.numerics.logspace import exp, log1mexp
from renewal.repairs.upkeep import END, FAILURE, MAINTENANCE, Course, Upkeep

#: A rounded gap has a constant hazard if its age is this many steps, or the cumulative hazard there is this large.
_MANY_STEPS, _WORN = 1e6, 1e5
_TINY = 1e-300
#: Maintenance is on a schedule if its intervals have no more lengths than this.
_SCHEDULES = 4


class Aged(NamedTuple):
    """Spells at a rate of 1.

    Attributes
    ----------
    final, growth : array
        The log virtual age at which each ends, on its clock; and how much that rose over the spell.
    pace, end_pace : float or array
        The logarithm of the clock's mean speed over each spell, and of its speed at the end.
    """

    final: Floats
    growth: Floats
    pace: Values
    end_pace: Values

    def take(self, rows: Selection) -> "Aged":
        """Keep some spells."""
        return Aged(self.final[rows], self.growth[rows], pick(self.pace, rows), pick(self.end_pace, rows))

    def faster(self, shift: Values) -> "Aged":
        """Add to the logarithm of the clock's speed."""
        return Aged(self.final + shift, self.growth, self.pace + shift, self.end_pace + shift)


class _Rounded(NamedTuple):
    """What was seen of each spell, its length in steps from the middle of one cell to the next, and if it tells."""

    gaps: RecordedGaps
    steps: Floats
    tells: Bools


@dataclass(frozen=True, eq=False)
class RepairSpells:
    """Histories as spells that end in a failure, in maintenance or with their window.

    Attributes
    ----------
    is_late : bool
        Whether units were new at time 0, and not at their windows' starts.
    """

    records: Records
    rounding: Rounding | None
    tie_length: float | None
    is_late: bool

    @cached_property
    def _lag(self) -> float:
        """How far each maintenance lies after the middle of its cell, if it is exact and the failures are rounded.

        Like a common end of the windows, one on a schedule from an exact start was not rounded.
        """
        plan, rounding = self.records.maintenance, self.rounding
        if plan is None or rounding is None or rounding.blurs_start:
            return 0.0
        is_first = np.diff(plan.unit, prepend=-1) != 0
        previous = np.where(is_first, self.records.start[plan.unit], np.roll(plan.times, 1))
        intervals = rounding.in_steps(plan.times - previous)
        return rounding.lag * (np.unique(intervals).size <= min(_SCHEDULES, intervals.size / 2))

    @cached_property
    def _merged(self) -> tuple[Records, Bools]:
        return self.records.with_maintenance_as_events(comes_first=self._lag < 0)

    @property
    def merged(self) -> Records:
        """The histories with an event for each maintenance."""
        return self._merged[0]

    @cached_property
    def starts(self) -> Ints:
        """Where each unit's spells begin, and the last one's end."""
        return self.merged.spell_offsets

    @cached_property
    def course(self) -> Course:
        """How the spells follow each other."""
        spells, records = self.merged.spells, self.records
        ending = np.full(spells.unit.size, END)
        ending[spells.complete] = np.where(self._merged[1], MAINTENANCE, FAILURE)
        place = np.arange(ending.size) - self.starts[spells.unit]
        return Course(ending, spells.unit, place, records.units, records.start * self.is_late)

    @cached_property
    def failed(self) -> Bools:
        """Which spells end in a failure."""
        return self.course.ending == FAILURE

    @cached_property
    def gap(self) -> Ints:
        """The gap between failures in which each spell lies."""
        return np.append(0, np.cumsum(self.course.ending != MAINTENANCE)[:-1])

    @cached_property
    def _rounded(self) -> _Rounded | None:
        if self.rounding is None:
            return None
        cells, cut = self.rounding.cells(self.merged), self.course.ending == MAINTENANCE
        if self._lag:
            after = np.flatnonzero(cut) + 1
            cells.begin_low[after] = cells.begin_high[after] = self._lag
            steps = self.rounding.in_steps(self.merged.spells.length[cut])
            cells.finish_low[cut] = cells.finish_high[cut] = steps + self._lag
        gaps = self.rounding.gaps(self.merged, cells)
        ends = np.where(np.isfinite(gaps.finish_width), gaps.finish_width, 0)
        middle = np.maximum(gaps.shortest + (gaps.begin_width + ends) / 2, 0)
        # Maintenance cuts a gap off anywhere in its cell, which an even spread of the same variance stands for.
        gaps.begin_width[cut], gaps.finish_width[cut] = np.hypot(gaps.begin_width, ends)[cut], np.inf
        gaps.shortest[cut] = (middle - gaps.begin_width / 2)[cut]
        tells = self.rounding.informative(self.merged) & (self.failed | (middle > 0))
        return _Rounded(gaps, middle * tells, tells)

    @cached_property
    def lengths(self) -> Floats:
        """The time for which each spell ages its unit."""
        spells = self.merged.spells
        if self._rounded is None or self.rounding is None:
            return np.where(spells.is_instant, 0, spells.length)
        return self._rounded.steps * self.rounding.length

    @cached_property
    def tied(self) -> Bools:
        """The failures that end a spell of no length."""
        return self.failed & (self.lengths == 0)

    @cached_property
    def has_ties(self) -> bool:
        """Whether there are any."""
        return bool(self.tied.any())

    @cached_property
    def _tie_length(self) -> float:
        return self.rounding.length if self.rounding else self.tie_length or least_difference(self.merged)

    @property
    def is_plain(self) -> bool:
        """Whether every spell adds just its log hazard and its cumulative hazard."""
        return self.rounding is None and not self.has_ties

    def since_new(self, lengths: Floats) -> Floats:
        """Return the time at which each spell begins, since its unit was new."""
        return Upkeep.of("minimal", "minimal").ages([], lengths, self.course)

    def aged(self, upkeep: Upkeep, values: Sequence[float], stretch: Values = 0.0, end_stretch: Values = 0.0) -> Aged:
        """Apply the rules. A changing rate stretches time: by these logarithms over each spell, and at its end."""
        lengths = self.lengths * exp(stretch) if np.ndim(stretch) else self.lengths
        # A tie is a failure within a short time, which makes its unit no older.
        spans = np.where(self.tied, self._tie_length * exp(stretch), lengths) if self.has_ties else lengths
        if (power := upkeep.power(values)) != 1:
            begin = self.since_new(lengths)
            end = np.maximum(begin + spans, _TINY)
            with np.errstate(divide="ignore", invalid="ignore"):
                on_clock = end**power * -np.expm1(power * np.log1p(-spans / end))
                stretch = stretch + np.where(spans > 0, np.log(on_clock / spans), 0)
            end_stretch = end_stretch + np.log(power) + (power - 1) * np.log(end)
            lengths, spans = np.where(lengths > 0, on_clock, 0), on_clock
        ages, slowing = upkeep.ages(values, lengths, self.course), upkeep.slowing(values)
        found = Aged(*log_ages(as_floats(ages), as_floats(spans)), stretch, end_stretch)
        return found.faster(-self.slowed(slowing)) if slowing.any() else found

    def slowed(self, slowing: Floats) -> Floats:
        """Return what its unit's earlier endings have taken from each spell's log rate, given what each kind takes."""
        total = np.append(0, np.cumsum(slowing[self.course.ending])[:-1])
        return total - total[self.starts[self.course.unit]]

    def log_hazards(self, law: Law, aged: Aged, rows: Selection = slice(None)) -> Floats:
        """Return the log hazard at each failure among some spells, and 0 for the others."""
        return np.where(self.failed[rows], law.log_hazard(aged.final) + (aged.end_pace - aged.final), 0)

    def logliks(self, law: Law, aged: Aged, rows: Selection = slice(None)) -> Floats:
        """Return what some spells add to the log-likelihood, given them on their clocks."""
        if (seen := self._rounded) is not None:
            return self._as_rounded(law, aged, seen.gaps.take(rows), seen.tells[rows], self.failed[rows])
        hazard = law.hazard_over(aged.final, aged.growth)
        exact = self.log_hazards(law, aged, rows) - hazard
        return np.where(self.tied[rows], log1mexp(-hazard), exact) if self.has_ties else exact

    def _as_rounded(self, law: Law, aged: Aged, gaps: RecordedGaps, tells: Bools, failed: Bools) -> Floats:
        out, pace = np.zeros(tells.size), np.broadcast_to(aged.pace, tells.shape)
        log_step = np.log(self._tie_length) + pace
        log_age = np.where(aged.growth > 0, aged.final - aged.growth, -np.inf)
        log_age = np.where((aged.growth == 0) & (aged.final - log_step > -100), aged.final, log_age)
        is_worn = (log_age - log_step > np.log(_MANY_STEPS)) | (law.log_sf(np.maximum(log_age, -700)) < -_WORN)
        if (some := np.flatnonzero(tells & ~is_worn)).size:
            clocked = Clocked(log_step[some], pace[some], log_age[some])
            out[some] = RoundedEnding(gaps.take(some))(law.take(some), clocked)
        if (some := np.flatnonzero(tells & is_worn)).size:
            middle = (aged.final - aged.growth / 2)[some]
            rate = law.take(some).log_hazard(middle) - middle
            out[some] = RoundedEnding(gaps.take(some))(Exponential(), Clocked(log_step[some] + rate, pace[some] + rate))
        return out + failed * (aged.end_pace - pace)

    def by_unit(self, values: Floats) -> Floats:
        """Add up the spells' values."""
        return np.add.reduceat(values, self.starts[:-1])
