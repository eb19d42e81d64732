"""The number of sources that differ by a frailty. A source is missed with the chance averaged over its effect."""

from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import Law
from renewal.estimators.population.parametric import PopulationModel
from renewal.estimators.windows.varied import VariedModel
from renewal.inference.differences import terms_by_differences
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Predictors
from renewal.inference.terms import Terms
from renewal.inference.zero_spread import without_spread
from renewal.numerics.parameter import is_zero
from renewal.process.frail.first_gap import MixedLaw

#: Differences of an integral need longer steps than those of a law.
_LONGER = 4.0


@dataclass(frozen=True)
class FrailPopulationModel(PopulationModel, VariedModel):
    """The likelihood of the sources seen, each with its own effect."""

    #: Further out the frailty must be so wide that the likelihood has all but reached its limit.
    least_chance = 0.01

    @property
    def most_unseen(self) -> float:
        """A number unseen beyond which the likelihood is as at infinity."""
        return len(self.records) / self.least_chance

    def first_gap(self, shapes: Predictors) -> Law:
        """Return the law of the first gap of a source that is drawn at random."""
        assert self.spec.frailty is not None
        law, spread = self.laws_of(tuple(map(float, shapes[:-1]))).later, float(shapes[-1])
        return law if is_zero(spread) else MixedLaw(law, self.spec.frailty, spread)

    def terms(self, linear: Predictors, full: bool) -> Terms:
        """Add to the first spell's terms the factor for the sources that were not seen."""

        def unseen(moved: Predictors) -> Floats:
            log_rate, shapes = self.split(moved)
            return np.array([self.for_unseen(self.first_gap(shapes), log_rate)])

        terms = super().terms(linear, full)
        if terms.slopes is None:  # Otherwise they are differences of this very function.
            extra = terms_by_differences(
                unseen, linear, self.layout.active if full else (), _LONGER * np.eye(len(linear))
            )
            for part, more in zip(terms[:3], extra[:3], strict=True):
                part[..., :1] += more
        return terms

    def without_frailty(self) -> PopulationModel:
        """Return the same model with sources that are alike."""
        return PopulationModel(
            self.spec.plain, self.records, without_spread(self.layout), self.rounding, self.tie_length, self.unseen
        )

    def at(self, unseen: float, near: Floats | None = None) -> Estimate:
        """Maximise the full likelihood at one size, or for a larger one than can be told from infinity, at that."""
        return super().at(min(unseen, self.most_unseen), near)

    def covariance(self, unseen: float, estimate: Estimate) -> Floats:
        """Return the covariance of the size and then the linked parameters. A frailty of zero has none."""
        if not is_zero(estimate.linked[-1]):
            return super().covariance(unseen, estimate)
        plain = Estimate(estimate.linked[:-1], estimate.root[:-1], estimate.loglik, 0)
        return np.pad(self.without_frailty().covariance(unseen, plain), (0, 1), constant_values=np.nan)
