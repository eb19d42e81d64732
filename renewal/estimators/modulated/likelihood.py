"""The full likelihood of a modulated process with a parametric baseline."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.data.events.records import Records
from renewal.data.events.resolution import least_difference
from renewal.distributions.distribution import Distribution, parts_of
from renewal.estimators.history_model import HistoryModel
from renewal.estimators.modulated.exact import ExactSpells
from renewal.estimators.modulated.integrals import KEPT, log_hazard
from renewal.estimators.modulated.rounded import RoundedSpells
from renewal.estimators.spreading import spread_events
from renewal.inference.diagnosis import Estimate
from renewal.inference.differences import terms_by_differences
from renewal.inference.layout import Predictors
from renewal.inference.likelihood import Terms
from renewal.modulations.modulation import Influence
from renewal.numerics.logspace import exp, log
from renewal.numerics.roots import invert_increasing
from renewal.process.modulated import draw

#: An estimate moves little once the nodes suit it, so a second round is rare.
_MOST_REFINEMENTS = 5


@dataclass(frozen=True)
class ModulatedModel(HistoryModel):
    """The predictors are the modulation's parameters, an amplitude if there is one, the shapes and the scale."""

    modulation: Influence = field(kw_only=True)

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each spell: they are the units of this likelihood."""
        return np.ones(self.records.spells.unit.size)

    @cached_property
    def _spells(self) -> ExactSpells | RoundedSpells:
        parts = self.modulation.breaks, lru_cache(KEPT)(self.gap), self.log_z
        if self.rounding is not None:
            return RoundedSpells(self.records, self.rounding, *parts)
        spells = self.records.spells
        has_ties = np.any(spells.complete & spells.is_instant)
        return ExactSpells(spells, (self.tie_length or least_difference(self.records)) if has_ties else None, *parts)

    def split(self, linear: Predictors | Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Separate the baseline's linked values from the modulation's."""
        count = len(linear) - len(self.spec.shapes) - 1
        return tuple(map(float, linear[count:])), tuple(map(float, linear[:count]))

    def gap(self, linked: Sequence[float]) -> Distribution:
        """Return the baseline distribution."""
        return self.spec.gap(linked[:-1], linked[-1])

    def log_z(self, linked: Sequence[float]) -> Callable[[Floats], Floats]:
        """Return log Z, with the amplitude."""
        count = len(self.modulation.parameters)
        values = [float(p.unlink(value)) for p, value in zip(self.layout.parameters[:count], linked, strict=False)]
        return lambda t: self.modulation.log(t, values) + sum(linked[count:])

    def exposure(self, linked: Floats) -> Floats:
        """Return each spell's integrated intensity, in a model of exact times."""
        return self._spells.integrals[0](*self.split(linked))

    def spread(self, linked: Floats) -> Records:
        """Return the histories with each rounded time drawn within its cell, as the model has it at these values."""
        if self.rounding is None or not isinstance(self._spells, RoundedSpells):
            return self.records
        (baseline, modulation), records = self.split(linked), self.records
        gap, log_z = self.gap(baseline), self.log_z(modulation)

        leaves_first, enters_last, between = self._spells.between(baseline, modulation)

        def log_weight(rows: Ints, begin: Floats, length: Floats) -> Floats:
            # As in the likelihood, Z is a mean over each of a gap's three parts.
            early = np.clip(leaves_first[rows] - begin, 0, length)
            late = np.clip(enters_last[rows] - begin, early, length)
            at_early, at_late, at_end = gap.logsf([early, late, length])
            first, last = exp(log_z(begin + np.array([early, late + length]) / 2))
            survival = first * at_early + between[rows] * (at_late - at_early) + last * (at_end - at_late)
            event = log_hazard(gap, length) + log_z(begin + length)
            return survival + np.where(records.spells.complete[rows], event, 0)

        # Where gaps are short, a hazard that starts as a power of the age makes the rate a root of Z.
        power = float(np.clip(parts_of(gap).law.power, 1 / 3, 3))
        return spread_events(records, self.rounding, log_weight, lambda times: log_z(times) / power)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every spell, with derivatives by differences if `full`."""
        along, units = self.layout.active if full else (), [1.0] * len(linear)
        with np.errstate(invalid="ignore"):
            return terms_by_differences(lambda at: self._spells(*self.split(at)), linear, along, units)

    def refine(self, linked: Floats) -> bool:
        """Take more nodes where the integrals need them; return whether any did."""
        return sum(integrals.refine(*self.split(linked)) for integrals in self._spells.integrals) > 0

    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Find the maximum, and again on finer nodes if it turns out to need them."""
        estimate = super().maximise(start, tolerance)
        for _ in range(_MOST_REFINEMENTS):
            if not self.refine(estimate.linked):
                break
            before, estimate = estimate.iterations, super().maximise(list(estimate.linked), tolerance)
            estimate = replace(estimate, iterations=before + estimate.iterations)
        return estimate

    def starts(self) -> Iterator[Predictors]:
        """Start from each part's own values, at the scale that gives about the observed number of events."""
        layout, spells = self.layout, self.records.spells
        baseline, modulation = self.split(layout.linear(layout.default()))
        some = np.flatnonzero(spells.length > 0)[:: spells.unit.size // 500 + 1]
        z, x = exp(self.log_z(modulation)((spells.begin + spells.finish)[some] / 2)), np.log(spells.length[some])
        for shapes in self.spec.nearby_starts(baseline[:-1]):

            def log_events(rates: Floats, shapes: Predictors = shapes) -> tuple[Floats, Floats]:
                expected = -self.spec.law(shapes).log_sf(rates[:, None] + x) @ z
                return log(expected / some.size), np.full(rates.size, np.inf)

            grid = np.sinh(np.linspace(-6, 6, 41)) - np.median(x)
            log_rate = invert_increasing(log_events, np.log([spells.complete.mean()]), grid)[0]
            for shift in (0, -1, 1, -3, 3):
                yield [*modulation, *shapes, log_rate + shift]

    def draw(self, linked: Floats, start: Floats, end: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return the exact times, and the counts, of new events in these windows."""
        baseline, modulation = self.split(linked)
        return draw(self.gap(baseline), self.modulation, self.log_z(modulation), start, start, end, "inversion", rng)
