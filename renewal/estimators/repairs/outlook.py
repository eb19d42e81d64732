"""The units of a fit of repairs: their hazards so far, and what is to come from their virtual ages."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Ints, sum_by
from renewal.data.events.mean_cumulative import mean_hazard
from renewal.distributions.effects import Effects
from renewal.estimators.repairs.likelihood import Parts, RepairLikelihood
from renewal.estimators.repairs.spells import Aged
from renewal.estimators.repairs.stretch import Stretch
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.process.repairs.paths import States

#: A forecast simulates about so many paths in all, within these limits for each unit.
_PATHS, _FEWEST, _MOST = 400_000, 1000, 40_000


class _Along(NamedTuple):
    """Times within some spells, the hazard there, and its integral since each spell began."""

    times: Floats
    hazard: Floats
    cumulative: Floats


@dataclass(frozen=True, eq=False)
class Outlook:
    """A model at its estimate."""

    model: RepairLikelihood
    linked: Floats
    #: Whether effects are integrated by the finer rule.
    careful: bool = True

    @cached_property
    def parts(self) -> Parts:
        """The parameters."""
        return self.model.parts_at(self.linked)

    @cached_property
    def effects(self) -> Effects:
        """Each unit's effect, given its record."""
        return self.model.effects(self.parts, careful=self.careful)

    @cached_property
    def _aged(self) -> Aged:
        return self.model.clocks(self.parts).spells

    def hazards(self, rng: np.random.Generator) -> Floats:
        """Return the cumulative hazard of each gap between failures, at an effect drawn given its unit's record."""
        spells = self.model.spells
        with np.errstate(all="ignore"):
            effect = self.effects.quantiles(rng.random((1, self.effects.size)))[0, spells.course.unit]
            law, shift = self.model.repaired(self.parts).given(effect)
            # A tie's failure came somewhere within the short time that stands for it.
            return sum_by(spells.gap, law.hazard_over(self._aged.final + shift, self._aged.growth) / (1 + spells.tied))

    @cached_property
    def _stretch(self) -> Stretch:
        return self.model.stretch(self.linked)

    @cached_property
    def _last(self) -> Ints:
        return self.model.spells.starts[1:] - 1

    @cached_property
    def _now(self) -> States:
        """Each unit at the end of its window, with no effect."""
        model, spells, values = self.model, self.model.spells, self.parts.values
        stretch, units, power = self._stretch, np.arange(self._last.size), model.upkeep.power(values)
        # A geometric rule's part of the pace is in the rate here.
        slowed = spells.slowed(model.upkeep.slowing(values))
        lengths = spells.lengths * exp(model.clocks(self.parts).aged.pace + slowed)
        parts = np.zeros((units.size, model.upkeep.memory + 1))
        # A rule with a memory needs the last few gaps, so those are gone through again.
        back = np.minimum(spells.course.place[self._last], model.upkeep.memory * (model.upkeep.memory > 1))
        parts[:, -1] = model.upkeep.ages(values, lengths, spells.course)[self._last]
        if back.any():
            recent = np.zeros(parts.shape)
            for step in range(int(back.max()), 0, -1):
                some = np.flatnonzero(back >= step)
                rows = self._last[some] - step
                recent[some] = model.upkeep.step(values, recent[some], lengths[rows], spells.course.ending[rows], str)
            parts = np.column_stack([recent[:, :-1], np.maximum(parts[:, -1] - recent[:, :-1].sum(axis=1), 0)])
        now = stretch(units, model.records.end)
        log_rate = power * stretch.log_rate - slowed[self._last]
        return States(units, now, now, parts, lengths[self._last], log_rate, np.zeros(units.size))

    @property
    def virtual_ages(self) -> Floats:
        """Each unit's virtual age at the end of its window, in time at its present rate."""
        now, model = self._now, self.model
        age, power = now.parts.sum(axis=1) + now.since, model.upkeep.power(self.parts.values)
        speed = self._stretch.log_speed(now.unit, model.records.end)
        age = age if power == 1 else now.time - np.maximum(now.time**power - age, 0) ** (1 / power)
        return np.maximum(age, 0) / exp(speed)

    def _until(self, horizon: Floats) -> States:
        return self._now._replace(end=self._stretch(self._now.unit, self.model.records.end + horizon))

    def chances(self, horizon: Floats) -> Floats:
        """Return each unit's chance of a failure."""
        model, now, repaired = self.model, self._until(horizon), self.model.repaired(self.parts)
        power, age = model.upkeep.power(self.parts.values), now.parts.sum(axis=1) + now.since
        ahead = np.maximum(now.end**power - now.time**power, 1e-300)

        def log_chance(units: Ints, effect: Floats, _: Floats) -> Floats:
            law, shift = repaired.given(effect)
            final = log(age + ahead)[units] + now.log_rate[units] + shift
            return log1mexp(-np.nan_to_num(law.hazard_over(final, np.log1p(ahead / age)[units]), nan=np.inf))

        with np.errstate(all="ignore"):
            if self.effects.is_certain:
                return exp(log_chance(now.unit, *np.zeros((2, horizon.size)))) * (horizon > 0)
            return np.minimum(exp(self.effects.log_mean(now.unit, log_chance)[0]), 1) * (horizon > 0)

    def simulated(self, horizon: Floats, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints, Bools]]:
        """Yield some units; the failures on each of their paths, (units, paths); and which units can explode."""
        now, repaired = self._until(horizon), self.model.repaired(self.parts)
        with np.errstate(all="ignore"):
            own = self.effects.own
        each = int(np.clip(_PATHS // horizon.size, _FEWEST, _MOST))
        for units in np.array_split(now.unit, horizon.size * each // (_PATHS + 1) + 1):
            paths = now.take(units.repeat(each))._replace(effect=own.draw(units.repeat(each), rng))
            counts, exploded = np.zeros(paths.unit.size, int), np.zeros(paths.unit.size, bool)
            for some, _ in repaired.failures(paths, None, rng, exploded):
                counts[some] += 1
            yield units, counts.reshape(-1, each), exploded.reshape(-1, each).max(axis=1)

    def forecast(self, horizon: Floats, rng: np.random.Generator) -> tuple[dict[str, Floats], Bools]:
        """Return the chance of a failure, and the expected number with its error; and which units can explode."""
        chance, further, endless = self.chances(horizon), np.empty((2, horizon.size)), np.zeros(horizon.size, bool)
        for units, counts, exploded in self.simulated(horizon, rng):
            endless[units] = exploded
            more = np.maximum(counts - 1, 0)
            further[:, units] = more.mean(axis=1), more.std(axis=1) / np.sqrt(more.shape[1])
        further[:, endless] = np.inf
        return {"probability": chance, "expected": chance + further[0], "mc_error": further[1]}, endless

    def _along(self, rows: Ints, shares: Floats, effect: Floats) -> _Along:
        """Follow some spells to some shares of their lengths, given an effect for each unit."""
        model, spells = self.model, self.model.spells
        begin, finish = spells.merged.spells.begin[rows], spells.merged.spells.finish[rows]
        units, times = spells.course.unit[rows], begin + shares * (finish - begin)
        stretch, power = self._stretch, model.upkeep.power(self.parts.values)
        early, here, late = (stretch(units, each) for each in (begin, times, finish))
        law, shift = model.repaired(self.parts).given(effect[units])
        aged = self._aged.take(rows).faster(shift)
        with np.errstate(all="ignore"):
            log_length, span = aged.final + log1mexp(-aged.growth), late**power - early**power
            log_age, log_lived = aged.final - aged.growth, log_length + log((here**power - early**power) / span)
            x = np.logaddexp(log_age, log_lived)
            pace = log_length - log(span) + np.log(power) + (power - 1) * log(here) + stretch.log_speed(units, times)
            growth = np.logaddexp(0, log_lived - log_age)
            return _Along(times, exp(law.log_hazard(x) - x + pace), law.hazard_over(x, growth))

    def intensity(self, unit: int, points: int) -> tuple[Floats, Floats]:
        """Return times through a unit's window and its hazard at its mean effect, each as (spells, points in each).

        The points crowd towards a spell's start, where the hazard changes fastest, and so a repair is an upright step.
        """
        spells = self.model.spells
        rows = np.arange(spells.starts[unit], spells.starts[unit + 1])
        rows = rows[spells.lengths[rows] > 0]
        shares = np.linspace(1e-3, 1, max(points // max(rows.size, 1), 3)) ** 2
        along = self._along(rows.repeat(shares.size), np.tile(shares, rows.size), self.effects.typical)
        return along.times.reshape(-1, shares.size), along.hazard.reshape(-1, shares.size)

    def mean_hazard(self, grid: Floats) -> Floats:
        """Add up the mean hazard of the units still watched, given their own records, to rising times since new."""
        nodes = self.effects.few_nodes()

        def hazard(rows: Ints, shares: Floats) -> Floats:
            return np.sum([weight * self._along(rows, shares, effect).cumulative for effect, weight in nodes], axis=0)

        return mean_hazard(self.model.spells.merged, self._stretch.new_at, hazard, grid)
