"""What rounded times say about the true ones.

Each event lies somewhere in a cell, one step wide, around its recorded time. Where the windows' limits lie among
those cells depends on how the times were rounded. If they were rounded up, a window from 0 to 10 holds the cells of
1 to 10, so each limit lies half a step later than the time recorded for it. If down, each lies half a step earlier.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Selection
from renewal.data.events.records import Records
from renewal.data.events.resolution import Step

#: Positions are kept to this many decimals of a step, so that they are the same in any unit of time.
_DECIMALS = 7
#: An event that shares its cell with a rounded limit lies a third of the way in on average, as if within this share.
_BESIDE_A_LIMIT = 2 / 3


class Cells(NamedTuple):
    """Where each spell may truly begin and finish, in steps from the recorded time of its beginning.

    A spell that ends with its window finishes at one moment.
    """

    begin_low: Floats
    begin_high: Floats
    finish_low: Floats
    finish_high: Floats


class RecordedGaps(NamedTuple):
    """What was seen of some gaps, in steps.

    Attributes
    ----------
    shortest : array
        From the end of the cell in which a gap began to the start of that in which it finished; −1 for a tie.
    begin_width, finish_width : array
        The widths of those cells. A moment that is known exactly has none. A gap that the window's end cuts off
        finishes at some time after that, so its width is inf.
    """

    shortest: Floats
    begin_width: Floats
    finish_width: Floats

    def take(self, rows: Selection) -> "RecordedGaps":
        """Keep some gaps."""
        return RecordedGaps(*(values[rows] for values in self))


@dataclass(frozen=True)
class Rounding:
    """How the times of some histories were rounded.

    Attributes
    ----------
    start_shift, end_shift : float
        How far a window's limit lies after the middle of the cell of that recorded time, in steps.
    blurs_start, blurs_end : bool
        Whether a limit that lies on the steps was rounded like an event, as a date of installation or death is.
    ends_at_events : bool
        Whether a window that ends at an event was ended by it.
    lag : float
        How far the middle of a cell lies before its recorded time, in steps: a half if times were rounded up.
    """

    step: Step
    start_shift: float = 0.0
    end_shift: float = 0.0
    blurs_start: bool = True
    blurs_end: bool = False
    ends_at_events: bool = False
    lag: float = 0.0

    @property
    def length(self) -> float:
        """The length of a step."""
        return self.step.length

    @property
    def description(self) -> str:
        """Such as "rounded up to steps of 1"."""
        direction = " up" if self.lag > 0 else " down" if self.lag < 0 else ""
        return f"rounded{direction} to steps of {self.length:.6g}"

    def in_steps(self, durations: Floats) -> Floats:
        """Count the steps in some durations: a whole number where they are close to one."""
        steps = durations / self.length
        whole = np.round(steps)
        return np.where(np.abs(steps - whole) <= self.step.slack, whole, np.round(steps, _DECIMALS))

    def blurred(self, records: Records) -> Bools:
        """Find the units whose start is known only to within a cell."""
        spells = records.spells
        wait = self.in_steps(spells.length[spells.first])
        on_steps = (wait == np.round(wait)) | (records.counts == 0)
        return records.from_event | (self.blurs_start & on_steps)

    def cells(self, records: Records) -> Cells:
        """Return where each spell may truly begin and finish."""
        spells, owner, blurred = records.spells, records.owner, self.blurred(records)
        length = self.in_steps(spells.length)
        # A cell that holds a limit was watched only in part.
        since_start = self.in_steps(records.times - records.start[owner])
        until_end = self.in_steps(records.end[owner] - records.times)
        after_blurred_start = np.where((since_start == 0) & (not self.ends_at_events), 0.5 - _BESIDE_A_LIMIT, -0.5)
        low = np.where(blurred[owner], after_blurred_start, np.maximum(self.start_shift - since_start, -0.5))
        high = np.minimum(until_end + self.end_shift, 0.5)
        closed = self.ends_at_events & (until_end == 0)
        # An event that lies where, by these conventions, nobody was watching, keeps its whole cell.
        low, high = np.where(high > low, low, -0.5), np.where(closed | (high <= low), 0.5, high)

        begin_low, begin_high, finish_low, finish_high = np.empty((4, length.size))
        begin_low[spells.first] = np.where(blurred, -0.5, self.start_shift)
        begin_high[spells.first] = np.where(blurred, 0.5, self.start_shift)
        begin_low[~spells.first], begin_high[~spells.first] = low, high
        finish_low[spells.complete], finish_high[spells.complete] = low, high
        finish_low[~spells.complete] = finish_high[~spells.complete] = self.end_shift
        return Cells(begin_low, begin_high, length + finish_low, length + finish_high)

    def gaps(self, records: Records) -> RecordedGaps:
        """Return what was seen of each spell."""
        cells = self.cells(records)
        spells = records.spells
        shortest, begin_width = cells.finish_low - cells.begin_high, cells.begin_high - cells.begin_low
        finish_width = np.where(spells.complete, cells.finish_high - cells.finish_low, np.inf)
        if self.blurs_end:
            # The end lies anywhere in its cell. Even spreads with the same first moments keep the gaps' simple form.
            until_end = self.in_steps(records.end[spells.unit] - spells.finish)
            length = self.in_steps(spells.length)
            in_last_cell = (until_end == 0) & (length == np.round(length)) & (not self.ends_at_events)
            finish_width[in_last_cell & spells.complete] = _BESIDE_A_LIMIT
            within = in_last_cell & ~spells.first & (self.in_steps(records.end[spells.unit] - spells.begin) == 0)
            shortest[within], begin_width[within] = -_BESIDE_A_LIMIT * spells.complete[within], _BESIDE_A_LIMIT
            cut_off = ~spells.complete & (length == np.round(length)) & (length > 0)
            wider = np.hypot(begin_width[cut_off], 1)
            shortest[cut_off] -= (wider - begin_width[cut_off]) / 2
            begin_width[cut_off] = wider
        return RecordedGaps(shortest, begin_width, finish_width)

    def informative(self, records: Records) -> Bools:
        """Find the spells that say something: all but those of no length that close a window."""
        spells = records.spells
        empty = ~spells.complete & (self.in_steps(spells.length) == 0)
        return ~(empty & (spells.first | self.ends_at_events))

    def final_ages(self, records: Records) -> Floats:
        """Return how long each unit's last gap has lasted at its window's end, from the middle of its first cell."""
        gaps = self.gaps(records)
        ages = np.maximum(gaps.shortest + gaps.begin_width / 2, 0) * self.informative(records)
        return ages[~records.spells.complete] * self.length

    def true_windows(self, records: Records, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the true limits of the windows, for a simulation."""
        shift = np.where(self.blurred(records), rng.uniform(-0.5, 0.5, len(records)), self.start_shift)
        start = records.start + (shift - self.lag) * self.length
        shift = rng.uniform(-0.5, 0.5, len(records)) if self.blurs_end else np.full(len(records), self.end_shift)
        return start, np.maximum(records.end + (shift - self.lag) * self.length, start)

    def round(self, drawn: Records, like: Records) -> Records:
        """Round simulated events, drawn in the true windows, as those of the data were."""
        spells, owner = like.spells, drawn.owner
        wait = np.where(like.counts > 0, self.in_steps(spells.length[spells.first]), 0)
        anchor = (like.start + (wait - np.round(wait)) * self.length)[owner]
        times = anchor + np.round((drawn.times - anchor) / self.length + self.lag) * self.length
        end = like.end[owner]
        times = np.where(self.in_steps(end - times) <= 0, end, np.maximum(times, like.start[owner]))
        return replace(like, times=times, counts=drawn.counts)
