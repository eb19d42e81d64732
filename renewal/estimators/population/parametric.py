"""The number of sources under a parametric family: the paper's section 2."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from renewal.arrays import Floats, Values
from renewal.distributions.law import Law
from renewal.estimators.spell_likelihood import with_event_inside
from renewal.estimators.windows.likelihood import WindowModel
from renewal.inference.differences import derivatives
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Predictors
from renewal.process.laws import Laws

#: An information matrix is positive definite if, scaled to a unit diagonal, it is so by this much.
_DEFINITE = 1e-12


def log_orderings(seen: float, unseen: float) -> float:
    """Return log ν! / (ν − r)!, without cancellation for huge ν."""
    return float(special.gammaln(seen) - special.betaln(unseen + 1, seen))


def last_true(holds: Callable[[float], bool], start: float = 0.0, most: float = 1e15) -> float:
    """Return the last whole number from `start` at which a condition holds, that holds up to some point; or inf."""
    low, step = start, 1.0
    while holds(low + step):
        low, step = low + step, 2 * step
        if low > most:
            return math.inf
    while step > 1:
        step /= 2
        low += step * holds(low + step)
    return low


@dataclass(frozen=True)
class PopulationModel(WindowModel):
    """The likelihood of the sources seen.

    `unseen` is a number, for the full likelihood (1) at that size; "conditional", for (3); or "best", for
    (1) at the real-valued size that suits each value of the parameters.
    """

    unseen: float | str = "conditional"
    #: If a source is seen with a smaller chance than this, the size is taken to be infinite.
    least_chance: ClassVar[float] = 1e-15

    @property
    def most_unseen(self) -> float:
        """A number unseen beyond which the likelihood is as at infinity."""
        return 1e100

    @property
    def log_window(self) -> float:
        """The logarithm of the window's length."""
        rounding = self.rounding
        stretch = (rounding.end_shift - rounding.start_shift) * rounding.length if rounding else 0
        return math.log(self.records.end[0] - self.records.start[0] + stretch)

    def first_gap(self, shapes: Predictors) -> Law:
        """Return the law of the first gap of a source that is drawn at random."""
        return self.spec.law(shapes)

    def for_unseen(self, first_gap: Law, log_rate: Values) -> float:
        """Return the logarithm of the factor for the sources that were not seen."""
        x, seen, unseen = np.array([self.log_window + log_rate]), len(self.records), self.unseen
        if unseen == "conditional":
            return math.lgamma(seen + 1) - seen * first_gap.log_cdf(x)[0]
        if isinstance(unseen, str):
            unseen = max(seen * float(np.expm1(min(-first_gap.log_cdf(x)[0], 300))) - 0.5, 0.0)
        return log_orderings(seen, unseen) + (unseen * first_gap.log_sf(x)[0] if unseen else 0)

    def logliks(self, laws: Laws, log_rate: Values) -> Floats:
        """Share out that factor among the sources seen."""
        with np.errstate(invalid="ignore"):
            return super().logliks(laws, log_rate) + self.for_unseen(laws.later, log_rate) / len(self.records)

    def log_missed(self, linked: Floats) -> Floats:
        """Return the logarithm of the chance that a source goes unseen."""
        log_rate, shapes = self.split(list(linked))
        return self.first_gap(shapes).log_sf(np.array([self.log_window + log_rate]))

    @property
    def has_closed_form(self) -> bool:
        """Whether the gaps are memoryless, with a free rate; and the times exact, or no source seen twice."""
        if self.rounding and self.records.times.size > len(self.records):
            return False
        return not self.spec.shapes and self.spec.law(()).is_memoryless and not self.layout.fixed

    def at(self, unseen: float, near: Floats | None = None) -> Estimate:
        """Maximise the full likelihood at one size."""
        if not self.has_closed_form:
            return replace(self, unseen=unseen).maximise(None if near is None else list(near))
        events, seen = self.records.times.size, len(self.records)
        log_rate = math.log(events / (seen + unseen)) - self.log_window
        loglik = log_orderings(seen, unseen) + events * (log_rate - 1)
        if self.tie_length:  # To first order a tie only multiplies the likelihood by the resolution.
            loglik += math.log(self.tie_length) * sum(g.rows.size for g in self.groups if g.ending is with_event_inside)
        return Estimate(np.array([log_rate]), np.array([[events**-0.5]]), loglik, 0)

    def estimate(self, conditional: bool) -> tuple[float, Estimate]:
        """Return the number unseen, and the gaps' parameters."""
        events, seen = self.records.times.size, len(self.records)
        if self.has_closed_form and (events == seen or not conditional):
            # Nayak's rule: the last ν with (1 − 1/ν)ᵐ + r/ν > 1.
            unseen = (
                last_true(lambda u: events * math.log1p(-1 / (seen + u)) > math.log1p(-seen / (seen + u)))
                if events > seen
                else math.inf
            )
            return unseen, self.at(min(unseen, 1e100))
        estimate = replace(self, unseen="conditional" if conditional else "best").maximise()
        chance = -math.expm1(self.log_missed(estimate.linked)[0])
        if chance < self.least_chance or (estimate.problem and chance < 1e-4):
            return math.inf, estimate
        unseen = float(math.floor(seen / chance) - seen)
        if conditional:
            return unseen, estimate
        best = self.at(unseen, estimate.linked)
        for step in (1, -1):
            while unseen + step >= 0 and (trial := self.at(unseen + step, best.linked)).loglik > best.loglik + 1e-10:
                unseen, best = unseen + step, trial
        return unseen, replace(best, iterations=estimate.iterations, problem=estimate.problem or best.problem)

    def covariance(self, unseen: float, estimate: Estimate) -> Floats:
        """Return (4), inverted in blocks: the covariance of the size and then the linked parameters."""
        free, size, linked = self.layout.active, len(self.records) + unseen, estimate.linked
        missed, given_size = self.log_missed(linked), self._given_size(unseen, estimate)
        slopes = np.zeros(linked.size)
        slopes[free] = derivatives(self.log_missed, linked, missed, free, 1e-4)[0][:, 0]
        known = np.expm1(min(-missed[0], 600)) / size
        left = known - slopes @ given_size @ slopes
        along = np.append(1, given_size @ slopes)
        cov = np.outer(along, along) / (left if left > _DEFINITE * known else np.nan)
        cov[1:, 1:] += given_size
        fixed = np.append(False, ~self.layout.free)
        cov[fixed] = cov[:, fixed] = 0
        return cov

    def _given_size(self, unseen: float, estimate: Estimate) -> Floats:
        """Return the covariance of the linked parameters if the size were known."""
        at_size = replace(self, unseen=unseen)
        if self.has_edge(list(estimate.linked)):
            return at_size.maximise(list(estimate.linked)).cov
        information = -at_size.assemble(at_size.terms(list(estimate.linked), True)).hessian
        scale = np.sqrt(np.abs(np.outer(np.diag(information), np.diag(information))))
        transform = self.layout.transform
        if not (
            np.isfinite(scale).all() and scale.all() and np.all(np.linalg.eigvalsh(information / scale) > _DEFINITE)
        ):
            return np.full((len(transform),) * 2, np.nan)
        return transform @ (np.linalg.inv(information / scale) / scale) @ transform.T
