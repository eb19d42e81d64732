"""Drawing the events of units that differ, gap by gap, since each event may change the rate and the shapes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Ints, Selection, Values, pick
from renewal.data.events.changing import Changing
from renewal.data.events.periods import Periods
from renewal.data.events.records import Records
from renewal.estimators.across_shapes import by_group
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout
from renewal.numerics.logspace import exp
from renewal.process.frail.given_effect import draw_gaps
from renewal.process.laws import Laws
from renewal.process.simulation_size import refuse_too_many

#: A batch costs as much as this many events however small it is, so it counts as that towards the limit.
_LEAST_BATCH = 200


class Positions(NamedTuple):
    """Where some paths stand. A unit may have many.

    Attributes
    ----------
    events : array of int
        The number so far.
    age : array
        How long the current gap has lasted, on the clock.
    """

    unit: Ints
    time: Floats
    end: Floats
    effect: Floats
    events: Ints
    has_first_law: Bools
    age: Floats

    def take(self, paths: Ints) -> "Positions":
        """Copy some paths."""
        return Positions._make(part[paths] for part in self)


@dataclass(frozen=True, eq=False)
class Paths:
    """A model's units, with their covariates at every time. Outside its window a unit keeps its nearest values."""

    spec: Specification
    records: Records
    layout: Layout
    changing: Changing | None
    rate: int
    laws: Callable[[tuple[float, ...]], Laws]

    @cached_property
    def _periods(self) -> Periods:
        records = self.records
        return self.changing.periods(records) if self.changing else Periods.whole(records.start, records.end)

    @cached_property
    def _matrices(self) -> dict[int, list[Floats | None]]:
        return {}

    @property
    def most_events(self) -> int:
        """The count of earlier events beyond which nothing changes."""
        return (self.changing and self.changing.most_events) or 0

    def _predictors(self, linked: Floats, events: int) -> tuple[Floats, list[Values]]:
        """Return each period's rate and shapes after so many events."""
        designs, size = [predictor.design for predictor in self.layout.predictors], self._periods.unit.size
        if events not in self._matrices and self.changing:
            table = self.changing.table(self.records, np.arange(size), np.full(size, events))
            self._matrices[events] = [None if design is None else design.on(table) for design in designs]
        elif events not in self._matrices:
            first = np.flatnonzero(self.records.spells.first)
            self._matrices[events] = [None if design is None else design.matrix[first] for design in designs]
        linear = self.layout.linear_from(linked, self._matrices[events])
        return np.full(size, exp(linear.pop(self.rate))), linear[: len(self.spec.plain.shapes)]

    def is_cut_short(self, linked: Floats) -> bool:
        """Say whether the rate or the shapes were still changing with each event when the count was stopped."""
        if self.most_events < 2:
            return False
        (rate, shapes), (before, others) = (self._predictors(linked, self.most_events - back) for back in (0, 1))
        return not all(map(np.allclose, [rate / before, *shapes], [1.0, *others]))

    def _gaps(self, at: Positions, shapes: list[Values], rng: np.random.Generator) -> Floats:
        def draw(own: Floats, paths: Selection) -> Floats:
            laws = self.laws(tuple(own.tolist()))
            is_first, effect, age = at.has_first_law[paths], at.effect[paths], at.age[paths]
            gaps = np.empty(effect.size)
            for law, some in ((laws.first, is_first), (laws.later, ~is_first)):
                if some.any():
                    gaps[some] = draw_gaps(self.spec.frailty, law, effect[some], rng, age[some])
            return gaps

        return by_group(shapes, draw)

    def _next_events(self, at: Positions, rate: Floats, shapes: list[Values], rng: np.random.Generator) -> Floats:
        periods = self._periods
        here = at.unit if periods.unit.size == len(self.records) else periods.holding(at.unit, at.time, "right")
        gaps = self._gaps(at, [pick(shape, here) for shape in shapes], rng)
        times, last = at.time + gaps / rate[here], periods.offsets[at.unit + 1] - 1
        if (crossing := (times > periods.stop[here]) & (here < last)).any():
            reading = np.cumsum(rate * (periods.stop - periods.start))  # The clock at each stop.
            goal = (reading[here] + gaps - (periods.stop[here] - at.time) * rate[here])[crossing]
            there = np.clip(np.searchsorted(reading, goal), here[crossing], last[crossing])
            times[crossing] = periods.stop[there] - (reading[there] - goal) / rate[there]
        return np.maximum(times, at.time)

    def events(self, linked: Floats, given: Positions, rng: np.random.Generator) -> Iterator[tuple[Ints, Floats]]:
        """Yield the events of some paths up to their ends, in batches of paths and times; a path's come in order."""
        at, total = given.take(np.arange(given.unit.size)), 0
        going = np.flatnonzero(at.end > at.time)
        for events in count():
            if events <= self.most_events:
                rate, shapes = self._predictors(linked, events)
            is_due = (at.events[going] <= events) | (events >= self.most_events)
            paths = going[is_due]
            if paths.size:
                with np.errstate(all="ignore"):
                    times = self._next_events(at.take(paths), rate, shapes, rng)
                inside = times <= at.end[paths]
                paths, going = paths[inside], np.append(going[~is_due], paths[inside])
                at.time[paths], at.has_first_law[paths], at.age[paths] = times[inside], False, 0
                refuse_too_many(total := total + max(paths.size, _LEAST_BATCH))
                yield paths, times[inside]
            if not going.size:
                return

    def from_start(
        self, linked: Floats, start: Floats, end: Floats, effect: Floats, has_first_law: Bools, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Return the unit and the time of each event in these windows."""
        units = np.arange(start.size)
        events, age = np.zeros_like(units), np.zeros(units.size)
        at = Positions(units, start.astype(float), end, effect, events, has_first_law, age)
        owner, times = map(np.concatenate, zip(*self.events(linked, at, rng), strict=True))
        return owner, times
