"""The full likelihood of a modulated process with a parametric baseline: Zhuang and Siew's (17)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from renewal.arrays import Floats, sum_by
from renewal.data.events.records import Records
from renewal.data.events.spells import Spells
from renewal.distributions.distribution import Distribution, parts_of
from renewal.estimators.modulated.pieces import Pieces
from renewal.estimators.specification import Specification
from renewal.inference.diagnosis import Estimate
from renewal.inference.differences import terms_by_differences
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Data, Model, Terms
from renewal.modulations.modulation import Influence
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.numerics.roots import invert_increasing
from renewal.process.modulated import draw

_ROOTS, _GAUSS = np.polynomial.legendre.leggauss(10)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _GAUSS / 2


class _Quadrature:
    """Each spell's log-likelihood on fixed nodes, keeping the baseline's part and the modulation's apart.

    Over a piece, ∫ h Z = Z(its start) ΔH + ∫ h (Z − Z(its start)). The first term is exact, and the
    subtraction tames a hazard that is unbounded at 0.
    """

    def __init__(self, model: "ModulatedModel", pieces: Pieces) -> None:
        self.spells, self.pieces, self.resolution = model.spells, pieces, model.resolution
        power = np.where(pieces.low == 0, 3, 1)[:, None]
        self.ages = pieces.low[:, None] + (pieces.high - pieces.low)[:, None] * _NODES**power
        self.weights = (pieces.high - pieces.low)[:, None] * power * _NODES ** (power - 1) * _WEIGHTS
        self.times = self.spells.begin[pieces.spell, None] + self.ages
        self.tied = self.spells.complete & (self.spells.length == 0)
        self.baseline = lru_cache(4)(lambda linked: self._baseline(model.gap(linked)))
        self.modulation = lru_cache(4)(lambda linked: self._modulation(model.log_z(linked)))

    def _baseline(self, gap: Distribution) -> tuple[Floats, Floats, Floats]:
        law, shift = parts_of(gap)

        def log_hazard(ages: Floats) -> Floats:
            x = np.log(np.maximum(ages, 1e-200))
            return law.log_density(x - shift) - law.log_sf(x - shift) - x

        with np.errstate(invalid="ignore"):
            at_events = np.where(self.spells.complete, log_hazard(self.spells.length), 0)
            at_events[self.tied] = log(-gap.logsf(self.resolution or 1))
            return (
                at_events,
                gap.logsf(self.pieces.low) - gap.logsf(self.pieces.high),
                self.weights * exp(log_hazard(self.ages)),
            )

    def _modulation(self, log_z: Callable[[Floats], Floats]) -> tuple[Floats, Floats, Floats]:
        z = exp(log_z(self.times))
        with np.errstate(invalid="ignore"):
            return np.where(self.spells.complete, log_z(self.spells.finish), 0), z[:, 0], z - z[:, :1]

    def __call__(self, baseline: tuple[float, ...], modulation: tuple[float, ...]) -> tuple[Floats, Floats]:
        """Return each spell's log intensity at its event, and each piece's integrated intensity."""
        (log_h, rise, hazard), (log_z, level, change) = self.baseline(baseline), self.modulation(modulation)
        at_events = log_h + log_z
        at_events[self.tied] = log1mexp(-exp(at_events[self.tied]))
        with np.errstate(invalid="ignore", over="ignore"):
            return at_events, level * rise + np.einsum("pn,pn->p", hazard, change)


@dataclass(frozen=True)
class ModulatedModel(Model[Records]):
    """The predictors are the modulation's parameters, an amplitude if there is one, the shapes and the scale."""

    spec: Specification
    modulation: Influence
    records: Records
    resolution: float | None
    layout: Layout

    @cached_property
    def spells(self) -> Spells:
        """The units of this likelihood."""
        return self.records.spells

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        """One for each spell."""
        return np.ones(self.spells.unit.size)

    @property
    def data(self) -> Data:
        """The arrays whose probability this is."""
        return (*self.records.arrays, np.array(self.resolution or 0))

    @cached_property
    def _quadrature(self) -> list[_Quadrature]:
        return [_Quadrature(self, Pieces.of(self.spells, self.modulation.breaks))]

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

    def exposure(self, linear: Predictors | Floats) -> tuple[Floats, Floats]:
        """Return each spell's log intensity at its event, and its integrated intensity."""
        at_events, integrals = self._quadrature[0](*self.split(linear))
        return at_events, sum_by(self._quadrature[0].pieces.spell, integrals)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Evaluate every spell, with derivatives by differences if `full`."""
        along, units = self.layout.active if full else (), [1.0] * len(linear)
        with np.errstate(invalid="ignore"):
            return terms_by_differences(lambda at: np.subtract(*self.exposure(at)), linear, along, units)

    def refine(self, linked: Predictors | Floats) -> bool:
        """Halve pieces until halving changes no integral; return whether any needed it."""
        for rounds in range(45):
            coarse = self._quadrature[0]
            pieces, everywhere = coarse.pieces, np.ones(coarse.pieces.spell.size, bool)
            one, two = (rule(*self.split(linked))[1] for rule in (coarse, _Quadrature(self, pieces.halved(everywhere))))
            with np.errstate(invalid="ignore"):
                rough = np.abs(one - two[::2] - two[1::2]) > 1e-9 * (1 + np.abs(one))
            if not rough.any() or rough.size > 200 * self.weights.size + 10_000:
                return rounds > 0
            self._quadrature[0] = _Quadrature(self, pieces.halved(rough))
        return True

    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Find the maximum, and again on finer nodes if it turns out to need them."""
        estimate = super().maximise(start, tolerance)
        for _ in range(5):
            if not self.refine(estimate.linked):
                break
            before, estimate = estimate.iterations, super().maximise(list(estimate.linked), tolerance)
            estimate = replace(estimate, iterations=before + estimate.iterations)
        return estimate

    def starts(self) -> Iterator[Predictors]:
        """Start from each part's own values, at the scale that gives about the observed number of events."""
        layout, spells = self.layout, self.spells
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

    def simulate(self, linked: Floats, rng: np.random.Generator) -> Records:
        """Draw new events in the same windows."""
        (baseline, modulation), data = self.split(linked), self.records
        events = draw(
            self.gap(baseline),
            self.modulation,
            self.log_z(modulation),
            data.start,
            data.start,
            data.end,
            "inversion",
            rng,
        )
        return data.with_events(*events)

    def resample(self, rng: np.random.Generator) -> Records:
        """Draw units with replacement."""
        return self.records.take(self.records.resample(rng))

    def given(self, sample: Records) -> "ModulatedModel":
        """Return the same model for another sample."""
        return replace(self, records=sample)
