"""Count probabilities at any points, for the count distribution to build on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.errors import InputError
from renewal.numerics.logspace import exp, log1mexp
from renewal.process.counts import automatic
from renewal.process.counts.method import CountMethod, solver_of
from renewal.process.counts.problem import DEEPEST, MAX_CLOSED_COUNT, refuse_large, request_for
from renewal.process.counts.rough import LOG_HAZARDS, rough_moments
from renewal.process.counts.transform import dead_time
from renewal.process.counts.transform.inversion import Gaps
from renewal.process.counts.transform.moments import moments as transformed_moments
from renewal.process.counts.zeros import settled
from renewal.process.laws import Laws

_BEST_INVERSION = 1e-11


class Engine(Protocol):
    """A source of count probabilities. Its times are positive and finite."""

    @property
    def advice(self) -> str:
        """What to do about a result that misses its tolerance."""

    @property
    def is_smooth(self) -> bool:
        """Whether moments may be interpolated in time."""

    def log_probability(
        self, counts: Floats, times: Floats, tail: bool, rtol: float, floor: float
    ) -> tuple[Floats, Floats]:
        """Return log P(N = n), or log P(N ≥ n) for n ≥ 1 if `tail`, with its error.

        The error of −inf is 0 for an impossible count, finite below the floor, and inf for a lost probability.
        """

    def log_fewer(self, counts: Floats, times: Floats) -> tuple[Floats, Floats] | None:
        """Return log P(N < n) for n ≥ 1 with its error, if that needs no sum over the counts."""

    def rough_moments(self, times: Floats) -> tuple[Floats, Floats]:
        """Guess the mean and standard deviation of the count, to know where to look."""

    def direct_moments(self, times: Floats, rtol: float) -> tuple[Floats, Floats] | None:
        """Return means and variances, (2, times), and their relative errors, if they need no sum over the counts."""


@dataclass(frozen=True)
class ContinuousEngine:
    """A count method, applied to the gaps of one process."""

    laws: Laws
    method: CountMethod
    options: Mapping[str, object]
    is_smooth = True

    @property
    def advice(self) -> str:
        """What to do about a result that misses its tolerance."""
        return self.method.advice

    def log_probability(
        self, counts: Floats, times: Floats, tail: bool, rtol: float, floor: float
    ) -> tuple[Floats, Floats]:
        """Return log P(N = n), or log P(N ≥ n) for n ≥ 1 if `tail`, with its error."""
        x = np.log(times) - self.laws.log_scale
        whole = self._whole(counts, tail)
        request, curve = request_for(whole, x, tail, rtol, floor)
        solution = solver_of(self.method, self.options)(self.laws, request)
        return settled(self.laws, request, whole, x, *solution.at(curve, x), solution.may_cancel)

    def log_fewer(self, counts: Floats, times: Floats) -> tuple[Floats, Floats] | None:
        """Return log P(N < n) for n ≥ 1 with its error, if that needs no sum over the counts."""
        laws, x = self.laws, np.log(times) - self.laws.log_scale
        if laws.is_ordinary and self.method.function in (automatic.auto, automatic.closed_form):
            closed = laws.later.closed_fewer(counts, x)
            if closed is not None:
                return closed, 1e-15 * np.abs(closed)
        if not automatic.may_invert(self.method):
            return None
        # The transform's error is absolute, so at its best it leaves digits after a subtraction from 1.
        gaps = Gaps(laws.first, laws.later)
        terms, error = dead_time.log_probabilities(gaps, counts.astype(np.int64), x, True, _BEST_INVERSION, DEEPEST)
        value = log1mexp(terms.value)
        with np.errstate(invalid="ignore"):
            return value, error * exp(terms.value - value)

    def direct_moments(self, times: Floats, rtol: float) -> tuple[Floats, Floats] | None:
        """Return means and variances, (2, times), and their relative errors, if the method allows the transform."""
        if not automatic.may_invert(self.method):
            return None
        return transformed_moments(Gaps(self.laws.first, self.laws.later), np.log(times) - self.laws.log_scale, rtol)

    def _whole(self, counts: Floats, tail: bool) -> Ints:
        if counts.max() > MAX_CLOSED_COUNT:
            if not automatic.has_closed_form(self.laws, tail):
                refuse_large(counts.max())
            raise InputError(f"This needs the probability of {counts.max():.3g} events, but the limit is 2**53.")
        return counts.astype(np.int64)

    def rough_moments(self, times: Floats) -> tuple[Floats, Floats]:
        """Guess the mean and standard deviation of the count, to know where to look."""
        return rough_moments(self.laws.later.invert(LOG_HAZARDS), np.log(times) - self.laws.log_scale)
