"""What a fit expects of units that differ, each from its own record. Covariates stay at their last values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints, Selection, pick, sum_by
from renewal.distributions.distribution import Distribution, rescaled
from renewal.distributions.effects import Effects
from renewal.errors import AccuracyWarning, warn
from renewal.estimators.across_shapes import by_group
from renewal.estimators.spell_likelihood import Clocked, without_event
from renewal.estimators.windows.forecast import forecast, warn_if_rough
from renewal.estimators.windows.paths import Positions
from renewal.estimators.windows.varied import VariedModel
from renewal.estimators.windows.varied_likelihood import AtSpells
from renewal.numerics.distinct import distinct_rows
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.numerics.peaks import Rule
from renewal.process.fleet.frail import frail_count_laws
from renewal.process.fleet.laws import CountLaws
from renewal.process.frail.engine import by_effect
from renewal.process.frail.given_effect import endless_below, given
from renewal.process.frail.mixture import Mixture
from renewal.process.frail.process import MixedProcess
from renewal.process.laws import Laws
from renewal.process.process import Process

#: Paths for each unit, where the expected number has to be simulated; and how many are drawn at once.
PATHS, _AT_ONCE = 4000, 500_000
#: A node with less than this share of the chance of an event is left out of the expected number.
_NEGLIGIBLE = 1e-10
#: A unit that passes the largest count of the data on this share of its paths is named in a warning.
_OFTEN = 0.1
#: Under a factor on the hazard, the expected number is found at effects this far apart, and interpolated among these.
_SPACING, _NEIGHBOURS = 0.25, np.arange(-3.0, 5.0)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The units of a fit at the ends of their windows, with how long each one's current gap has `lasted`."""

    model: VariedModel
    linked: Floats
    lasted: Floats
    #: Whether effects are integrated by the finer rule.
    careful: bool = True

    @cached_property
    def _at(self) -> AtSpells:
        return self.model.at_spells(self.model.layout.linear_from(self.linked))

    @cached_property
    def effects(self) -> Effects:
        """Each unit's effect, given its record."""
        return replace(self.model.effects(self._at), careful=self.careful)

    @cached_property
    def _last(self) -> Ints:
        return np.flatnonzero(~self.model.records.spells.complete)

    @cached_property
    def _log_rate(self) -> Floats:
        rates = self.model.split(self.model.layout.linear_from(self.linked))[0]
        return np.full(self._last.size, pick(rates, self._at.clock.last[self._last]))

    @cached_property
    def _age(self) -> Floats:
        """The age of each current gap, on the clock."""
        return self.lasted * exp(self._at.clock.speed[self._last])

    @cached_property
    def _is_waiting(self) -> Bools:
        return self.model.has_first_law[self._last]

    def _alike(self, laws: Laws, units: Ints) -> Iterator[tuple[Laws, Ints]]:
        """Yield the laws from now on, and the places among some units of those that have them."""
        for own, some in ((laws, self._is_waiting[units]), (Laws.of(laws.gap, "ordinary"), ~self._is_waiting[units])):
            if some.any():
                yield own, np.flatnonzero(some)

    def _chances(self, laws: Laws, units: Ints, ahead: Floats) -> Rule:
        """Integrate the chance of an event over each unit's effect."""

        def log_chance(owner: Ints, effect: Floats, _: Floats) -> Floats:
            law, shift = given(self.model.spec.frailty, laws.first, effect)
            spell = Clocked(log(ahead[owner]) + shift, log_age=log(self._age[units[owner]]) + shift)
            return log1mexp(np.nan_to_num(without_event(law, spell), nan=-np.inf, neginf=-np.inf))

        return self.effects.rule(units, log_chance)

    @staticmethod
    def _given_one(laws: Laws, age: Floats, ahead: Floats, weight: Floats) -> Floats:
        """Return the logarithm of the expected number of events given that there is one, and its error."""
        factor = exp(-laws.log_scale)
        later = Process(rescaled(laws.gap, 0.0))
        chance, expected, error = forecast(later, laws.first, age * factor, ahead * factor, weight)
        return np.array([np.where(chance > 0, log(expected) - log(chance), 0), error])

    def _at_effects(self, laws: Laws, units: Ints, ahead: Floats, effect: Floats, share: Floats) -> Floats:
        """Do the same for some units, which may repeat, each at an effect that has some share of its average."""
        mixture = Mixture(laws, self.effects)
        if mixture.shift is not None or self.effects.is_certain:
            factor = exp((mixture.shift or 0) * effect)
            return self._given_one(laws, self._age[units] * factor, ahead[units] * factor, share)
        # Each effect needs its own renewal function, so interpolate between a few.
        below = np.floor(effect / _SPACING)
        nodes, offset = below[:, None] + _NEIGHBOURS, effect / _SPACING - below
        weights = np.vander(offset, _NEIGHBOURS.size) @ np.linalg.inv(np.vander(_NEIGHBOURS))
        unit = units.repeat(_NEIGHBOURS.size)
        examples, kind = distinct_rows(unit, nodes.ravel())
        found = np.zeros((2, examples.size))
        weight = sum_by(kind, np.abs(weights * share[:, None]).ravel()) + _NEGLIGIBLE
        for value, some in by_effect(nodes.ravel()[examples] * _SPACING):
            own = unit[examples[some]]
            found[:, some] = self._given_one(self._within(laws, value), self._age[own], ahead[own], weight[some])
        value, error = found[:, kind].reshape(2, *nodes.shape)
        return np.array([np.sum(weights * value, axis=1), np.sum(np.abs(weights) * error, axis=1)])

    def _within(self, laws: Laws, effect: float) -> Laws:
        """Return the laws at an effect, or if that leaves no equilibrium, at the nearest that does."""
        least = endless_below(self.effects.frailty, laws.first).max(initial=-np.inf) + _SPACING / 8
        found = Mixture(laws, self.effects).at(max(effect, least))
        return found or self._within(laws, effect + _SPACING)

    def _kinds(self) -> Iterator[tuple[Laws, Ints]]:
        """Yield the laws from now on, and the units that have them."""
        shapes = [np.full(self._last.size, pick(shape, self._last)) for shape in self._at.shapes]
        examples, kind = distinct_rows(self._is_waiting * 1, *shapes)
        for own, example in enumerate(examples):
            laws = self.model.laws_of(tuple(float(shape[example]) for shape in shapes))
            yield laws if self._is_waiting[example] else Laws.of(laws.gap, "ordinary"), np.flatnonzero(kind == own)

    def chances(self, horizon: Floats) -> Floats:
        """Return each unit's chance of an event, and nothing that costs more."""
        ahead, out = np.maximum(horizon * exp(self._log_rate), 1e-300), np.empty(horizon.size)
        for laws, units in self._kinds():
            out[units] = exp(self._chances(laws, units, ahead[units]).log_total - self.effects.own.log_total[units])
        return np.minimum(out, 1) * (horizon > 0)

    def count_laws(self, horizon: Floats, rng: np.random.Generator) -> CountLaws:
        """Return the law of each unit's number of events."""
        with np.errstate(all="ignore"):
            if self.counts_events:
                draws = np.vstack([events for _, events in self._simulated(horizon, rng)])
                return CountLaws.of_draws(draws, self.chances(horizon))
            return frail_count_laws(list(self._kinds()), self.effects, self._age, horizon * exp(self._log_rate))

    def forecast(self, horizon: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """Return each unit's chance of an event and expected number; if that is simulated, its standard error too."""
        ahead, every = np.maximum(horizon * exp(self._log_rate), 1e-300), np.arange(horizon.size)
        errors: list[Floats] = [np.zeros(1)]

        def evaluate(shapes: Floats, rows: Selection) -> Floats:
            out = np.zeros((2, every[rows].size))
            for laws, places in self._alike(self.model.spec.plain.laws(shapes), every[rows]):
                units = every[rows][places]
                rule = self._chances(laws, units, ahead[units])
                out[:, places] = exp(rule.log_total - self.effects.own.log_total[units])
                if not self.counts_events and (used := rule.share > _NEGLIGIBLE).any():
                    more, owners = np.zeros((2, used.size)), units[rule.owner[used]]
                    more[:, used] = self._at_effects(laws, owners, ahead, rule.at[used], rule.share[used])
                    out[1, places] *= rule.mean(exp(more[0]))
                    errors.append(rule.mean(more[1]))
            return np.array([np.minimum(out[0], 1), out[1]])

        with np.errstate(all="ignore"):
            shapes = [pick(shape, self._last) for shape in self._at.shapes]
            chance, expected = by_group(shapes, evaluate) * (horizon > 0)
            warn_if_rough(np.concatenate(errors))
            if not self.counts_events:
                return {"probability": chance, "expected": expected}
            further, error = self._further_events(horizon, rng)
        return {"probability": chance, "expected": chance + further, "mc_error": error}

    @property
    def counts_events(self) -> bool:
        """Whether each event changes the covariates, so that the future is no renewal process."""
        return self.model.changing is not None and self.model.changing.most_events is not None

    def _simulated(self, horizon: Floats, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """Yield some units, and the number of events on each of their paths: (units, paths)."""
        records, own = self.model.records, self.effects.own
        beyond, most = np.empty(horizon.size), self.model.paths.most_events
        for units in np.array_split(np.arange(horizon.size), horizon.size * PATHS // _AT_ONCE + 1):
            unit = units.repeat(PATHS)
            effect, end = own.draw(unit, rng), records.end[unit]
            at = Positions(
                unit, end, end + horizon[unit], effect, records.counts[unit], self._is_waiting[unit], self._age[unit]
            )
            events = np.zeros(unit.size, int)
            for paths, _ in self.model.paths.events(self.linked, at, rng):
                events[paths] += 1
            beyond[units] = (events + records.counts[unit] > most).reshape(-1, PATHS).mean(axis=1)
            yield units, events.reshape(-1, PATHS)
        if (held := np.count_nonzero(beyond > _OFTEN)) and self.model.paths.is_cut_short(self.linked):
            warn(
                f"The expected numbers of {held:,} of the units reach beyond the data, in which earlier_events is "
                f"at most {most:,}. From there on it was held at that.",
                AccuracyWarning,
            )

    def _further_events(self, horizon: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the mean number of events after the next, and its standard error."""
        out = np.empty((2, horizon.size))
        for units, events in self._simulated(horizon, rng):
            further = np.maximum(events - 1, 0)
            out[:, units] = further.mean(axis=1), further.std(axis=1) / np.sqrt(PATHS)
        return out

    def future(self, unit: int) -> Process[Distribution]:
        """Return a unit's process from the end of its window on."""
        shapes = [float(np.mean(pick(shape, self._last[[unit]]))) for shape in self._at.shapes]
        laws = self.model.spec.plain.laws(shapes, self._log_rate[unit])
        laws = laws if self._is_waiting[unit] else Laws.of(laws.gap, "ordinary")
        mixture = Mixture(laws, self.effects.of_unit(unit), float(self._age[unit] * exp(-self._log_rate[unit])))
        certain = mixture.at(0.0) if self.effects.is_certain else None
        return Process(certain.gap, certain.given_first) if certain else MixedProcess(mixture)
