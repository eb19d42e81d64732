"""The full likelihood of a modulated process with a parametric baseline."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.data.events.records import Records
from renewal.data.events.resolution import least_difference
from renewal.distributions.distribution import Distribution, parts_of, rescaled
from renewal.errors import InputError
from renewal.estimators.history_model import HistoryModel
from renewal.estimators.modulated.exact import ExactSpells
from renewal.estimators.modulated.integrals import Integrals, Linked, log_hazard
from renewal.estimators.modulated.pieces import Stretches
from renewal.estimators.modulated.rounded import RoundedSpells
from renewal.estimators.modulated.start import Prepared, own_linked, prepare
from renewal.estimators.portraits import curves_of, probes
from renewal.estimators.spreading import spread_events
from renewal.estimators.support import Extremes, has_ends
from renewal.inference.differences import terms_by_differences
from renewal.inference.edge import Margins
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictor, Predictors
from renewal.inference.likelihood import Model, Repeat, refit
from renewal.inference.nesting import Portrait
from renewal.inference.terms import Terms
from renewal.modulations.modulation import Influence
from renewal.numerics.logspace import exp, log
from renewal.numerics.roots import invert_increasing
from renewal.process.laws import Laws
from renewal.process.modulated_draws import draw

#: An estimate moves little once the nodes suit it, so a second round is rare.
_MOST_REFINEMENTS = 5
#: Enough for the differences around one point in three shapes.
_LAWS_KEPT = 20
#: A log cumulative hazard that bends less than this in log time is a straight line.
_STRAIGHT = 1e-8
#: In standard errors. A stiffer spring is harder to climb against, and this one errs by its fourth power.
_SLACK = 0.03
_SAME_MAXIMUM, _CANCELLED = 1e-6, -1e-6
_PORTRAYED_TIMES = 100


class _Spring(NamedTuple):
    """A penalty that pulls one reported entry towards a value, to within about `slack`."""

    entry: int
    value: float
    slack: float

    def energy(self, reported: Floats) -> float:
        return float((reported[self.entry] - self.value) / self.slack) ** 2 / 2


@dataclass(frozen=True)
class ModulatedModel(HistoryModel):
    """The predictors are the modulation's parameters, an amplitude if there is one, the shapes and the scale.

    `start` holds the starting values that the user gave.
    """

    modulation: Influence = field(kw_only=True)
    start: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    spring: _Spring | None = field(default=None, kw_only=True)

    def prepared(self, start: Mapping[str, float], fixed: Mapping[str, float]) -> tuple[Self, Prepared]:
        """Return the model with the modulation's starts, link scales and centring chosen for its records."""
        rest = self.layout.predictors[len(self.modulation.parameters) :]
        found = prepare(
            self.modulation, self.records, start, fixed, lambda: self._absorbs_level(fixed), self.has_memory
        )
        layout = Layout([*map(Predictor, found.parameters), *rest], fixed)
        return replace(self, layout=layout, modulation=found.influence), found

    @property
    def has_memory(self) -> bool:
        """Whether the baseline hazard can change with age."""
        return bool(self.spec.shapes) or not self.spec.law([]).is_memoryless

    def _has_free_amplitude(self, fixed: Mapping[str, float]) -> bool:
        others = len(self.modulation.parameters) + len(self.spec.shapes) + 1
        return len(self.layout.names) > others and "amplitude" not in fixed

    def _absorbs_level(self, fixed: Mapping[str, float]) -> bool:
        """Say whether the baseline can make up for a factor in Z: by an amplitude, or a hazard that is a power."""
        if self._has_free_amplitude(fixed):
            return True
        # Several families pass through the Weibull at their starting values, so look beside those.
        shapes = [float(p.link(fixed.get(p.name, p.start))) + 0.3 * (p.name not in fixed) for p in self.spec.shapes]
        law = self.spec.law(shapes)
        early, middle, late = law.invert(np.array([-3.0, -1.0, 1.0]))
        return "scale" not in fixed and bool(abs(late - 2 * middle + early) < _STRAIGHT * (late - early))

    def reported(self, linked: Floats) -> Floats:
        """Undo the centring: unmix the modulation's values, and give the level of Z back to it."""
        out, count = own_linked(self.modulation, self.layout.parameters, linked), len(self.modulation.parameters)
        if level := self.level(linked):
            if self._has_free_amplitude(self.layout.fixed):
                out[count] -= level
            else:
                out[-1] -= level * np.diff(self.spec.law(self.split(linked)[0][:-1]).invert(np.array([-1.0, 0.0])))[0]
        return out

    def level(self, linked: Floats) -> float:
        """Return what the centring takes from log Z."""
        return self.modulation.level(self.layout.natural(linked)[: len(self.modulation.parameters)])

    def holding(self, index: int, value: float, near: Floats, se: float) -> Estimate | None:
        """Refit with one entry held. One that the centring moves is no parameter here, so it is held by a spring."""
        if self.reported(near)[index] == near[index]:
            return super().holding(index, value, near, se)
        spring = _Spring(index, value, _SLACK * se)
        estimate = refit(replace(self, spring=spring), near)
        # The likelihood would lose as much as the spring holds twice over, in going the rest of the way.
        return estimate and replace(estimate, loglik=estimate.loglik - spring.energy(self.reported(estimate.linked)))

    def estimate_again(self, near: Floats | None) -> Repeat | None:
        """Find the starting values anew, since that may be a search, as for a frequency."""
        if self.modulation.start is None:
            return super().estimate_again(near)
        try:
            afresh = Model.estimate_again(self.prepared(self.start, self.layout.fixed)[0], None)
        except InputError:
            return None
        # Values that give the same Z, as phases do that are a period apart, are taken nearest to the estimate.
        nearby = None if afresh is None or near is None else super().estimate_again(near)
        return nearby if nearby and afresh and abs(nearby.loglik - afresh.loglik) < _SAME_MAXIMUM else afresh

    @cached_property
    def _at_scale_one(self) -> Callable[[Linked], Distribution]:
        """The baseline for some shapes. A user's family is costly to set up, and differences revisit the shapes."""
        return lru_cache(_LAWS_KEPT)(self.spec.gap)

    def has_edge(self, linear: Predictors) -> bool:
        """Say whether the baseline's support ends."""
        return has_ends(parts_of(self.gap(self.split(linear)[0])).law)

    @cached_property
    def _extremes(self) -> Extremes:
        spells = self.records.spells
        return self.extremes_among(np.ones(spells.unit.size, bool), spells.unit, None)

    def margins(self, linear: Predictors) -> Margins:
        """Say how far the extreme gaps lie inside the baseline's support."""
        baseline = self.split(linear)[0]
        return self._extremes.margins(lambda: parts_of(self.gap(baseline)).law, baseline[-1])

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each spell: they are the units of this likelihood."""
        return np.ones(self.records.spells.unit.size)

    @cached_property
    def _spells(self) -> ExactSpells | RoundedSpells:
        parts = self.modulation.breaks, self.gap, self.log_z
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
        return rescaled(self._at_scale_one(tuple(linked[:-1])), -linked[-1])

    def log_z(self, linked: Sequence[float]) -> Callable[[Floats], Floats]:
        """Return log Z, with the amplitude."""
        count = len(self.modulation.parameters)
        values = [float(p.unlink(value)) for p, value in zip(self.layout.parameters[:count], linked, strict=False)]
        return lambda t: self.modulation.log(t, values) + sum(linked[count:])

    def exposure(self, linked: Floats) -> Floats:
        """Return each spell's integrated intensity, in a model of exact times."""
        return self._spells.integrals[0](*self.split(linked))

    def exposure_of(self, stretches: Stretches, linked: Floats) -> Floats:
        """Return the integrated intensity of other stretches that begin at age 0."""
        integrals = Integrals(stretches, self.modulation.breaks, self.gap, self.log_z)
        integrals.refine(*self.split(linked))
        return integrals(*self.split(linked))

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

    def portrait(self, linked: Floats) -> Portrait:
        """Describe the fitted model by the cumulative baseline times Z, at some ages and some events' times."""
        times = np.sort(self.records.times)[np.linspace(0, self.records.times.size - 1, _PORTRAYED_TIMES).astype(int)]
        law, log_scale = parts_of(self.gap(self.split(linked)[0]))
        ages = probes(law, log_scale, float(np.mean(self.log_z(self.split(linked)[1])(times))))

        def curves(linked: Floats, x: Floats, times: Floats) -> Floats:
            baseline, modulation = self.split(linked)
            return curves_of(Laws.of(self.gap(baseline), "ordinary"), x, self.log_z(modulation)(times))

        return Portrait(self.layout, linked, ages, curves, bool(law.dead_time), times)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every spell, with derivatives by differences if `full`."""
        along, axes = self.layout.active if full else (), np.eye(len(linear))
        if full:
            baseline = self.split(linear)[0]
            axes[-1, -len(baseline) :] = np.roll(self.rate_moves(baseline[:-1]), -1)

        def evaluate(at: Predictors) -> Floats:
            values = self._spells(*self.split(at))
            return values - self.spring.energy(self.reported(np.array(at))) / values.size if self.spring else values

        with np.errstate(invalid="ignore"):
            return terms_by_differences(evaluate, linear, along, axes)

    def refine(self, linked: Floats) -> bool:
        """Take more nodes where the integrals need them; return whether any did."""
        return sum(integrals.refine(*self.split(linked)) for integrals in self._spells.integrals) > 0

    def is_resolved(self, linked: Floats) -> bool:
        """Say whether the nodes can serve these values. Far from those that they suit, an integral may cancel."""
        return all(np.all(integrals(*self.split(linked)) > _CANCELLED) for integrals in self._spells.integrals)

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
        baseline, modulation = self.split(layout.usual())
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
