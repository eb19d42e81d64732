"""What rounded times say about the true ones.

Each event lies somewhere in a cell, one step wide, around its recorded time. Where the windows' limits lie among
those cells depends on how the times were rounded. If they were rounded up, a window from 0 to 10 holds the cells of
1 to 10, so each limit lies half a step later than the time recorded for it. If down, each lies half a step earlier.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Ints, Selection
from renewal.data.events.records import Records
from renewal.data.events.resolution import Step
from renewal.data.events.spells import Spells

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

    @property
    def corners(self) -> Floats:
        """The true lengths at which the chance of each record has a kink: (4, gaps)."""
        a, b = self.begin_width, self.finish_width
        return self.shortest + np.array([np.zeros(a.size), np.minimum(a, b), np.maximum(a, b), a + b])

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
        whole = np.rint(steps)
        between = np.abs(steps - whole) > self.step.slack
        whole[between] = np.round(steps[between], _DECIMALS)
        return whole

    def near(self, distances: Floats, steps: float) -> tuple[Ints, Floats]:
        """Return which of the events' distances to a limit are at most about so many steps, and those in steps."""
        events = np.flatnonzero(distances < (steps + 0.5) * self.length)
        return events, self.in_steps(distances[events])

    def blurred(self, records: Records) -> Bools:
        """Find the units whose start is known only to within a cell."""
        spells = records.spells
        wait = self.in_steps(spells.length[spells.first])
        on_steps = (wait == np.round(wait)) | (records.counts == 0)
        return self.blurs_start & on_steps

    def cells(self, records: Records) -> Cells:
        """Return where each spell may truly begin and finish."""
        spells, owner, blurred = records.spells, records.owner, self.blurred(records)
        low, high = np.full(owner.size, -0.5), np.full(owner.size, 0.5)
        # A cell that holds a limit was watched only in part.
        early, since_start = self.near(records.times - records.start[owner], 1)
        beside_blurred = np.where((since_start == 0) & (not self.ends_at_events), 0.5 - _BESIDE_A_LIMIT, -0.5)
        low[early] = np.where(blurred[owner[early]], beside_blurred, np.maximum(self.start_shift - since_start, -0.5))
        late, until_end = self.near(records.end[owner] - records.times, 1)
        high[late] = np.where(self.ends_at_events & (until_end == 0), 0.5, np.minimum(until_end + self.end_shift, 0.5))
        # An event that lies where, by these conventions, nobody was watching, keeps its whole cell.
        unwatched = high <= low
        low[unwatched], high[unwatched] = -0.5, 0.5

        length = self.in_steps(spells.length)
        first, last = np.flatnonzero(spells.first), np.flatnonzero(~spells.complete)
        begin_low, begin_high = np.empty((2, length.size))
        begin_low[first], begin_high[first] = (np.where(blurred, side, self.start_shift) for side in (-0.5, 0.5))
        begin_low[~spells.first], begin_high[~spells.first] = low, high
        # A complete spell finishes in the cell in which the next begins.
        finish_low, finish_high = length + np.roll(begin_low, -1), length + np.roll(begin_high, -1)
        finish_low[last] = finish_high[last] = length[last] + self.end_shift
        return Cells(begin_low, begin_high, finish_low, finish_high)

    def gaps(self, records: Records, cells: Cells | None = None) -> RecordedGaps:
        """Return what was seen of each spell. A caller that has their `cells` already may pass them."""
        if cells is None:
            cells = self.cells(records)
        finish_width = np.where(records.spells.complete, cells.finish_high - cells.finish_low, np.inf)
        gaps = RecordedGaps(cells.finish_low - cells.begin_high, cells.begin_high - cells.begin_low, finish_width)
        if self.blurs_end:
            self._blur_end(records.spells, records.end, gaps)
        return gaps

    def _blur_end(self, spells: Spells, end: Floats, gaps: RecordedGaps) -> None:
        """Let the end lie anywhere in its cell. Even spreads with the same moments keep the gaps' simple form."""
        rows, until_end = self.near(end[spells.unit] - spells.finish, 0)
        length = self.in_steps(spells.length[rows])
        on_steps = (until_end == 0) & (length == np.rint(length))
        rows, is_zero = rows[on_steps], length[on_steps] == 0
        complete = spells.complete[rows]
        cut_off = rows[~complete & ~is_zero]
        wider = np.hypot(gaps.begin_width[cut_off], 1)
        gaps.shortest[cut_off] -= (wider - gaps.begin_width[cut_off]) / 2
        gaps.begin_width[cut_off] = wider
        if not self.ends_at_events:
            gaps.finish_width[rows[complete]] = _BESIDE_A_LIMIT
            within = rows[is_zero & ~spells.first[rows]]
            gaps.shortest[within] = -_BESIDE_A_LIMIT * spells.complete[within]
            gaps.begin_width[within] = _BESIDE_A_LIMIT

    def informative(self, records: Records) -> Bools:
        """Find the spells that say something: all but those of no length that close a window."""
        spells = records.spells
        empty = ~spells.complete & (spells.length <= self.step.slack * self.length)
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
