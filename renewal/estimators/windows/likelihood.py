"""The likelihood of histories seen through windows: Zhao and Nagaraja's (6), spell by spell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from renewal.arrays import Floats, Ints, Values, pick
from renewal.data.events.histories import records_of
from renewal.data.events.records import Records
from renewal.estimators.specification import Specification
from renewal.estimators.spell_likelihood import Clocked, SpellGroup, in_event, with_event_inside, without_event
from renewal.inference.differences import terms_by_differences
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Data, Model, Terms
from renewal.numerics.logspace import exp
from renewal.process.laws import Laws

# A wait of zero is put here, where its density has reached its limit and its logarithm is finite.
_INSTANT = 1e-200
# Enough for the differences around one point in three shapes.
_LAWS_KEPT = 20

#: Which of the units were drawn, and their histories.
Sample = tuple[Ints, Records]


@dataclass(frozen=True)
class WindowModel(Model[Sample]):
    """A specification and histories. A gap of zero counts as one shorter than `resolution`."""

    spec: Specification
    records: Records
    resolution: float | None
    layout: Layout

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each unit."""
        return np.ones(len(self.records))

    @property
    def size(self) -> float:
        """The number of gaps, complete or not."""
        return self.records.times.size + len(self.records)

    @property
    def data(self) -> Data:
        """The arrays whose probability this is."""
        return (*self.records.arrays, np.array(self.resolution or 0))

    @cached_property
    def groups(self) -> list[SpellGroup]:
        """The spells, sorted by their law and their ending."""
        spells = self.records.spells
        duration = spells.length.copy()
        # The wait from a random moment has a finite density at zero, so it is no tie.
        tied = spells.complete & (duration == 0) & ~(spells.first & (self.spec.first == "equilibrium"))
        if tied.any():
            duration[tied] = self.resolution or self.records.resolution
        endings = {
            in_event: spells.complete & ~tied,
            with_event_inside: tied,
            without_event: ~spells.complete & (duration > 0),
        }
        has_first_law = spells.first & (self.spec.first != "ordinary")
        return [
            SpellGroup(first, ending, rows, spells.unit[rows], np.log(np.maximum(duration[rows], _INSTANT)))
            for ending, chosen in endings.items()
            for first in (True, False)
            if (rows := np.flatnonzero(chosen & (has_first_law == first))).size
        ]

    def clocked(self, group: SpellGroup, log_rate: Values) -> Clocked:
        """Put spells on their units' clocks. Here each clock is steady, and each event renews its unit."""
        speed = pick(log_rate, group.unit)
        return Clocked(group.log_duration + speed, speed)

    def logliks(self, laws: Laws, log_rate: Values) -> Floats:
        """Return each unit's log-likelihood."""
        total = np.zeros(len(self.records))
        for group in self.groups:
            law = laws.first if group.has_first_law else laws.later
            total += np.bincount(group.unit, group.ending(law, self.clocked(group, log_rate)), total.size)
        return total

    @cached_property
    def _rate(self) -> int:
        """Where the rate stands among the predictors."""
        return [predictor.parameter.name for predictor in self.layout.predictors].index("scale")

    @cached_property
    def _spread(self) -> float:
        """The spread of the log gaps, which sets the scale on which the rate matters."""
        whole = [group.log_duration for group in self.groups if group.ending is in_event and not group.has_first_law]
        return float(np.clip(np.std(whole[0]), 1e-3, 1)) if whole and whole[0].size > 2 else 1.0

    def split(self, linear: Predictors) -> tuple[Values, list[float]]:
        """Separate the log rate, a number or one for each unit, from the shapes."""
        return linear[self._rate], [float(value) for index, value in enumerate(linear) if index != self._rate]

    def join(self, log_rate: Values, shapes: Sequence[Values]) -> list[Values]:
        """Undo `split`."""
        return [*shapes[: self._rate], log_rate, *shapes[self._rate :]]

    @cached_property
    def _laws(self) -> Callable[[tuple[float, ...]], Laws]:
        """The laws for some shapes. A user's family is costly to set up, and differences revisit the shapes."""
        return lru_cache(_LAWS_KEPT)(self.spec.laws)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every unit, with derivatives by differences if `full`."""

        def evaluate(linear: Predictors) -> Floats:
            log_rate, shapes = self.split(linear)
            return self.logliks(self._laws(tuple(shapes)), log_rate)

        units = self.join(self._spread, [1.0] * (len(linear) - 1))
        return terms_by_differences(evaluate, linear, self.layout.active if full else (), units)

    def starts(self) -> Iterator[Predictors]:
        """Start from the family's own shapes, at the scale that gives about the observed number of events."""
        records = self.records
        log_gap = np.log(np.sum(records.end - records.start) / max(records.times.size, 0.5))
        defaults = self.layout.linear(self.layout.default())
        for shapes in self.spec.nearby_starts(self.split(defaults)[1]):
            typical = self.spec.law(shapes).invert(np.zeros(1))[0]
            for shift in (0, -1, 1, -3, 3, 8):
                yield self.join(typical - log_gap + shift, shapes)

    def simulate(self, linked: Floats, rng: np.random.Generator) -> Sample:
        """Draw new events in the same windows."""
        log_rate, shapes = self.split(self.layout.linear_from(linked))
        data, rate = self.records, np.full(len(self.records), exp(log_rate))
        drawn = records_of(self.spec.process(shapes).simulate(end=(data.end - data.start) * rate, rng=rng))
        owner = drawn.owner
        times = np.minimum(data.start[owner] + drawn.times / rate[owner], data.end[owner])
        return np.arange(len(data)), data.with_events(times, drawn.counts)

    def resample(self, rng: np.random.Generator) -> Sample:
        """Draw units with replacement."""
        units = self.records.resample(rng)
        return units, self.records.take(units)

    def given(self, sample: Sample) -> "WindowModel":
        """Return the same model for another sample."""
        units, records = sample
        return replace(self, layout=self.layout.take(units), records=records)
