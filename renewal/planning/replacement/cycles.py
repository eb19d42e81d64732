"""What happens between two replacements, under each policy.

A cycle that is planned to end at age T has failures with the mean number N(t) by age t, at the rate n(t) while it
lasts, and it lasts to t with probability w(t). Ages are at scale 1, and x is the logarithm of the age after the dead
time.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import FURTHEST, Law
from renewal.distributions.panels import no_wider, smooth_panels
from renewal.distributions.remaining import is_guessed
from renewal.numerics.curves import tabulate
from renewal.numerics.logspace import exp, log
from renewal.process.cycles import Inverse, Span, later_renewals

#: With a smaller chance of a first failure, a second does not show beside it.
_LONE = 1e-11
#: A block of more mean gaps than this saves less than its inverse, so is not looked for.
_LONGEST_BLOCK = 1e4
#: A block is looked for up to so many times the age that hardly any gap outlasts.
_BEYOND = 3.0
_ATOL, _MOST_TERMS = 1e-10, 5120
#: Under minimal repair an age is looked for until failures cost e to this power times as much as a replacement.
_WORN_OUT = 16.0
#: A hazard has a finite limit if its power of time is 0, or nearly so and halves between these log cumulative hazards.
_STEADY, _NEARLY_STEADY, _LATE = 1e-6, 0.05, np.array([4.0, 26.0])
#: Discounting leaves a cost that shows until δt is e to this power.
_FELT = 3.0


class Course(NamedTuple):
    """The mean number of failures so far, and the chance that the cycle still lasts."""

    failures: Floats
    lasts: Floats | float


@dataclass(frozen=True)
class ByAge:
    """A part is replaced when it fails or reaches the age, so a cycle has one failure at most."""

    law: Law
    title: ClassVar[str] = "Age replacement"
    #: Whether a failure ends the cycle, and so spares the planned cost.
    ends_at_failure: ClassVar[bool] = True
    #: A smaller saving than this share is within the error, and the answer is never.
    least_saving: ClassVar[float] = 1e-12

    def edges(self, lowest: float, highest: float) -> Floats:
        """Return panels over the ages at which N may lie between two logarithms, and that may be the best."""
        return smooth_panels(self.law.excess, lowest)

    def course(self, x: Floats) -> Course:
        """Return N and w."""
        log_sf = self.law.excess.log_sf(x)
        return Course(-np.expm1(log_sf), np.exp(log_sf))

    def rate(self, x: Floats) -> Floats:
        """Return n."""
        return exp(self.law.excess.log_hazard(x) - x)

    def error(self, x: Floats) -> Floats:
        """Return the error of N."""
        return np.zeros(x.size)


@dataclass(frozen=True)
class WithMinimalRepair(ByAge):
    """Failures are patched, which leaves the hazard as it was."""

    title, ends_at_failure, least_saving = "Block replacement, minimal repair", False, 1e-10

    def edges(self, lowest: float, highest: float) -> Floats:
        """Reach ages with very many failures."""
        return smooth_panels(self.law.excess, lowest, max(highest, 0) + _WORN_OUT)

    def course(self, x: Floats) -> Course:
        """Return N and w."""
        return Course(-self.law.excess.log_sf(x), 1.0)

    def is_guessed(self, discount: float) -> bool:
        """Say whether the costs under a discount rest on a hazard that had to be continued."""
        return is_guessed(self.law, min(_FELT - float(log(discount)), self.law.excess.invert(_LATE)[1]))

    @property
    def final_rate(self) -> float:
        """The limit of the hazard."""
        law = self.law.excess
        if not law.is_unbounded:
            return math.inf
        x = np.minimum(law.invert(_LATE), min(law.known_until, FURTHEST) - np.array([1.0, 0.0]))
        early, late = exp(law.log_hazard(x) - law.log_cumhazard(x)) - 1
        if abs(late) < np.clip(abs(early) / 2, _STEADY, _NEARLY_STEADY):
            halfway, last = self.rate(x[1] - np.log([2.0, 1.0]))
            return float(2 * last - halfway)  # Such hazards come to their limits as 1 / t.
        return math.inf if late > 0 else 0.0


@dataclass(frozen=True)
class InBlocks(ByAge):
    """Failed parts are replaced at once, and all parts at fixed times. N is the renewal function."""

    title, ends_at_failure, least_saving = "Block replacement", False, 1e-10

    @cached_property
    def _later(self) -> Inverse:
        return later_renewals(Span(self.law.dead_time, self.law.excess), _MOST_TERMS)

    def _after_first(self, x: Floats, integrals: int) -> Floats:
        out, matters = np.zeros((2, x.size)), self.law.excess.log_cdf(x) > math.log(_LONE)
        out[:, matters] = self._later(self.law.dead_time + exp(x[matters]), integrals, _ATOL)
        return out

    def edges(self, lowest: float, highest: float) -> Floats:
        """Follow the waves of the renewal function too."""
        own, typical = super().edges(lowest, highest), np.logaddexp(self.law.invert(np.zeros(1))[0], -FURTHEST)
        mean = self.law.log_moment(1)
        last = min(
            math.log(_BEYOND * (self.law.dead_time + exp(own[-1]))),
            math.log(_LONGEST_BLOCK) + (max(mean, typical) if mean < np.inf else typical),
        )
        return self.refined(np.append(own[own < last], last))

    def refined(self, edges: Floats) -> Floats:
        """Halve panels until N is smooth on each."""

        def sample(x: Floats) -> tuple[Floats, Floats]:
            later, error = self._after_first(x, 1)
            return np.log1p(later), error + _ATOL

        edges = no_wider(edges)
        return np.append(tabulate(sample, edges, 10 * _ATOL, narrowest=1e-3).left, edges[-1])

    def course(self, x: Floats) -> Course:
        """Return N and w."""
        return Course(exp(self.law.excess.log_cdf(x)) + self._after_first(x, 1)[0], 1.0)

    def rate(self, x: Floats) -> Floats:
        """Return n."""
        return exp(self.law.excess.log_density(x) - x) + self._after_first(x, 0)[0]

    def error(self, x: Floats) -> Floats:
        """Return the error of N."""
        return self._after_first(x, 1)[1]
