"""The search for the maximum of histories whose units differ, and their samples."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.data.events.changing import Changing
from renewal.data.events.rounding import Rounding
from renewal.errors import InputError
from renewal.estimators.history_model import Sample
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.paths import Paths
from renewal.estimators.windows.varied_likelihood import VariedLikelihood
from renewal.inference import zero_spread
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Predictors
from renewal.inference.likelihood import attempt
from renewal.inference.progress import shows_steps
from renewal.numerics.parameter import AT_ZERO, is_zero

#: If a finer rule moves the log-likelihood by more than this for each unit, the search is repeated with it.
_AGREES = 3e-8
_ROUGHLY = 1e-7


@dataclass(frozen=True)
class VariedModel(VariedLikelihood):
    """The likelihood, with its search."""

    @classmethod
    def of(cls, model: WindowModel, changing: Changing | None = None) -> "VariedModel":
        """Take over a model whose designs have a row for each unit, or if `changing` for each piece."""
        if isinstance(model, VariedModel):
            return model
        layout = model.layout if changing else model.layout.take(model.records.spells.unit)
        return cls(model.spec, model.records, layout, model.rounding, model.tie_length, changing=changing)

    def without_frailty(self) -> WindowModel:
        """Return the same model with units that have no effects."""
        layout = zero_spread.without_spread(self.layout)
        if self.changing or any(p.design for index, p in enumerate(layout.predictors) if index != self.rate):
            return replace(self, spec=self.spec.plain, layout=layout)
        by_unit = layout.take(self._starts[:-1])
        return WindowModel(self.spec.plain, self.records, by_unit, self.rounding, self.tie_length)

    @shows_steps
    def maximise(self, start: Predictors | None = None, tolerance: float = 1e-14) -> Estimate:
        """Find the maximum. With a frailty, begin at the fit without one, and check the integrals at the end."""
        if self.spec.frailty is None:
            return super().maximise(start, tolerance)
        alike = cache(lambda: attempt(self.without_frailty(), tolerance))
        near = start or self._from_exact_times()
        if near is None and (first := alike()) and not first.problem:
            near = self.layout.linear_from(np.append(first.linked, AT_ZERO))
        estimate = super().maximise(near and zero_spread.with_spread(self.layout, near), tolerance)
        estimate = zero_spread.or_zero(self.layout, estimate, alike)
        if start is not None:
            return estimate
        estimate = zero_spread.or_flat(self, estimate)
        if not (self.careful or estimate.problem) and self.error(estimate) > _AGREES * len(self.records):
            return replace(self, careful=True).maximise(self.layout.linear_from(estimate.linked), tolerance)
        return estimate

    def _from_exact_times(self) -> Predictors | None:
        """Return a start for rounded times, whose every point costs some ten times as much."""
        if self.rounding is None or self.usually_has_edge:
            return None
        with suppress(InputError):
            exact = replace(self, rounding=None, tie_length=self.rounding.length, careful=False)
            estimate = exact.maximise(next(exact.starts()), _ROUGHLY)
            return None if estimate.problem else self.layout.linear_from(estimate.linked)
        return None

    def error(self, estimate: Estimate) -> float:
        """Estimate the error that integrating out the effects leaves in a log-likelihood, by the finer rule."""
        linear, key = self.layout.linear_from(estimate.linked), estimate.linked.tobytes()
        # A factor's integrand has one form, which its rule suits.
        if is_zero(estimate.linked[-1]) or self._goes_by_factor(self.at_spells(linear)):
            return 0.0
        if key not in self._checked:
            fine = replace(self, careful=True)
            with np.errstate(all="ignore"):
                change = abs(fine.terms(linear, False).value.sum() - estimate.loglik)
            self._checked[key] = max(change, sum(fine._errors.values()))  # noqa: SLF001
        return self._checked[key]

    @cached_property
    def _checked(self) -> dict[bytes, float]:
        return {}

    def score_if_rounded(self, rounding: Rounding | None, linked: Floats) -> Floats:
        """Return the gradient that rounding would give. It is cheaper, and as good, with each effect at its mean."""
        if self.spec.frailty is None:
            return super().score_if_rounded(rounding, linked)
        rounded, at = replace(self, rounding=rounding), self.at_spells(self.layout.linear_from(linked))
        own = self.effects(at).own
        along = [index for index in self.layout.active if index < len(self.layout.predictors) - 1]
        effect = own.mean(own.at)[self.records.spells.unit]
        after, before = (
            self._differentiated(each.conditional(self._owner, effect).logliks, at, along) for each in (rounded, self)
        )
        score = np.zeros(linked.size)
        for index, change in zip(along, after.gradient - before.gradient, strict=True):
            design = self.layout.predictors[index].design
            rows = None if design is None else at.clock.of_spells(design.matrix, index == self.rate)
            score[self.layout.entries[index]] = change.sum() if rows is None else change @ rows
        return score * self.layout.free

    def starts(self) -> Iterator[Predictors]:
        """Start as with no frailty."""
        for linear in super().starts():
            yield zero_spread.with_spread(self.layout, linear[:-1]) if self.spec.frailty else linear

    @cached_property
    def paths(self) -> Paths:
        """What draws new events for these units."""
        return Paths(self.spec, self.records, self.layout, self.changing, self.rate, self.laws_of)

    def draw(self, linked: Floats, start: Floats, end: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return the exact times, and the counts, of new events in these windows. Each unit draws a new effect."""
        frailty, units = self.spec.frailty, np.arange(start.size)
        effect = frailty.draw(float(linked[-1]), rng, units.size) if frailty else np.zeros(units.size)
        owner, times = self.paths.from_start(linked, start, end, effect, self.has_first_law[self._starts[:-1]], rng)
        return times[np.argsort(owner, kind="stable")], np.bincount(owner, minlength=units.size)

    def given(self, sample: Sample) -> Self:
        """Return the same model for another sample."""
        units, records = sample
        if self.changing is None:
            rows = self._starts[units].repeat(records.counts + 1)
            return replace(self, layout=self.layout.take(rows), records=records)
        return replace(self, layout=self.layout.on(self.changing.table_of_pieces(records)), records=records)
