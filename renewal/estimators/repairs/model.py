"""The search for the highest maximum of repaired units' likelihood, and their samples."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.estimators.history_model import Sample
from renewal.estimators.repairs import scan
from renewal.estimators.repairs.grid import has_kinks, moved
from renewal.estimators.repairs.likelihood import RepairLikelihood
from renewal.estimators.repairs.portrait import portrait_of_repairs
from renewal.estimators.repairs.scan import Profile
from renewal.estimators.repairs.simulation import draw_failures
from renewal.inference import zero_spread
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Predictors
from renewal.inference.likelihood import REFIT_TOLERANCE, Likelihood, Repeat, attempt
from renewal.inference.nesting import Portrait
from renewal.inference.progress import shows_steps
from renewal.numerics.parameter import AT_ZERO, is_zero

#: Log-likelihoods this close are the same, and linked values this close are one maximum.
_SAME, _ONE_PLACE = 1e-6, 0.05


@dataclass(frozen=True)
class RepairModel(RepairLikelihood):
    """The likelihood, with its search."""

    @cached_property
    def profiles(self) -> dict[int, Profile]:
        """What the search saw of each free parameter of the rules."""
        return {}

    @cached_property
    def maxima(self) -> list[Estimate]:
        """The maxima that it climbed, highest first."""
        return []

    @property
    def free_rules(self) -> list[int]:
        """Where the rules' free parameters stand among the predictors."""
        return [index for index in self.rule_places if index in self.layout.active]

    @shows_steps
    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Climb from a start; or with none, from each peak of the profiles."""
        if start is not None or not self.free_rules:
            return self._climb(start, tolerance)
        near = next(self.starts())
        # With two parameters, the first is looked at again if the second led somewhere else.
        for turn, index in enumerate([*self.free_rules, *self.free_rules[:-1]]):
            best = self.maxima[0] if self.maxima else None
            profile = scan.scan(self, near, index)
            if has_kinks(self, self.layout.linear_from(profile.linked[np.argmax(profile.loglik)]), index):
                profile = scan.closer(self, profile)
            self.profiles[index] = profile
            for place in profile.hills():
                self._add(attempt(self, tolerance, self.layout.linear_from(profile.linked[place])))
            if not self.maxima:
                return self._climb(None, tolerance)
            if turn == len(self.free_rules) - 1 and (best is None or self.maxima[0].loglik < best.loglik + _SAME):
                break
            near = scan.restarted(self, self.layout.linear_from(self.maxima[0].linked))
        return self.maxima[0]

    def _add(self, estimate: Estimate | None) -> None:
        """Keep a maximum, unless it is known."""
        if estimate is None:
            return
        entries = [self.entry(index) for index in self.free_rules]
        for place, known in enumerate(self.maxima):
            is_near = np.abs(known.linked - estimate.linked)[entries].max() < _ONE_PLACE
            if is_near or abs(known.loglik - estimate.loglik) < _SAME:
                is_sounder = known.problem and not estimate.problem and estimate.loglik > known.loglik - _SAME
                if is_sounder or estimate.loglik > known.loglik + _SAME:
                    self.maxima[place] = estimate
                break
        else:
            self.maxima.append(estimate)
        self.maxima.sort(key=lambda each: -each.loglik)

    def _climb(self, start: Predictors | None, tolerance: float) -> Estimate:
        """Find the nearest maximum, at which a rule's parameter or the frailty may be zero."""
        layout = self.layout
        at_zero = [index for index in self.free_rules if start is not None and is_zero(start[index])]
        if start is not None and at_zero:
            return self._at_zero(at_zero[0], start, tolerance)
        if self.spec.frailty is None:
            estimate = Likelihood.maximise(self, start, tolerance)
        else:
            estimate = Likelihood.maximise(self, start and zero_spread.with_spread(layout, start), tolerance)
            plain = replace(self, spec=self.spec.plain, layout=zero_spread.without_spread(layout))
            alike = cache(lambda: attempt(plain, tolerance, layout.linear_from(estimate.linked)[:-1]))
            estimate = zero_spread.or_zero(layout, estimate, alike)
        for index in self.free_rules:
            parameter, value = self.parameter(index), estimate.linked[self.entry(index)]
            if parameter.may_be_zero and value < parameter.link(parameter.start) - scan.FAR:
                there = self._at_zero(index, layout.linear_from(estimate.linked), tolerance)
                if there.loglik > estimate.loglik - _SAME:
                    return there
        return estimate

    def _at_zero(self, index: int, start: Predictors, tolerance: float) -> Estimate:
        found = scan.holding(self, index, AT_ZERO).maximise(moved(start, index, AT_ZERO), tolerance)
        return found.doubting(self.entry(index))

    def holding(self, index: int, value: float, near: Floats, se: float) -> Estimate | None:
        """Refit with one entry held. A rule's parameter that was zero may not stay so, and is searched for afresh."""
        if not any(is_zero(near[self.entry(other)]) for other in self.free_rules if self.entry(other) != index):
            return super().holding(index, value, near, se)
        return attempt(self.held_at(index, value), REFIT_TOLERANCE)

    def estimate_again(self, near: Floats | None) -> Repeat | None:
        """Repeat the whole search."""
        return super().estimate_again(None)

    def portrait(self, linked: Floats) -> Portrait:
        """Describe the fitted model apart from its data."""
        return portrait_of_repairs(self, linked)

    def draw(self, linked: Floats, start: Floats, end: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return the exact times, and the counts, of new failures in these windows, with the same maintenance."""
        return draw_failures(self, linked, start, end, rng)

    def given(self, sample: Sample) -> Self:
        """Return the same model for another sample. One that a model with no maintenance drew keeps this one's."""
        units, records = sample
        records = records.with_maintenance(self.records.maintenance and self.records.maintenance.take(units))
        if self.changing is None:
            return replace(self, layout=self.layout.take(units), records=records)
        pieces = self.changing.table_of_pieces(records.with_maintenance_as_events()[0])
        return replace(self, layout=self.layout.on(pieces), records=records)
