"""A survival function that keeps its digits in both tails, from whichever formulas SciPy has for a law."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import FURTHEST
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.numerics.quadrature import log_integral_from, log_integral_up_to

OfTime = Callable[[Floats], Floats]

#: Above this log survival, the distribution function is the smaller tail and has the more digits.
_EARLY = -0.5


@contextmanager
def quietly() -> Iterator[None]:
    """Silence SciPy's complaints about the far tails, which are checked elsewhere."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True)
class Formulas:
    """One of SciPy's laws. A tail is None where SciPy would integrate slowly, or subtract from 1."""

    lower: float
    upper: float
    logpdf: OfTime
    logcdf: OfTime | None
    logsf: OfTime | None

    def log_survival(self, time: Floats) -> Floats:
        """Return log S."""
        if self.logcdf is None or (self.logsf is None and self.upper == np.inf):
            return self._integrated(time)
        if self.logsf is None:
            return log1mexp(self.logcdf(time))
        value = np.array(self.logsf(time))
        early = value > _EARLY
        value[early] = log1mexp(self.logcdf(time[early]))
        return value

    def _integrated(self, time: Floats) -> Floats:
        def density(x: Floats) -> Floats:
            value = x + self.logpdf(self.lower + exp(np.clip(x, -FURTHEST, FURTHEST)))
            return np.where((value < np.inf) & (np.abs(x) < FURTHEST), value, -np.inf)

        x = np.clip(log(time - self.lower), -FURTHEST, FURTHEST)
        breaks = log([min(self.upper - self.lower, 1e300)])
        before = log_integral_up_to(density, x, breaks, -FURTHEST)
        after = log_integral_from(density, x, breaks, -FURTHEST)
        return np.where(before < after, log1mexp(np.where(before < -FURTHEST, -np.inf, before)), after)
