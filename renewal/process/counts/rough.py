"""A guess at the mean and spread of a count, from a law's quantiles, to know where to look for its probabilities."""

import numpy as np

from renewal.arrays import Floats
from renewal.numerics.logspace import exp

#: The log cumulative hazards whose quantiles stand for a law.
LOG_HAZARDS = np.linspace(-12, 3.2, 77)
#: The cumulative hazard of any gap is a standard exponential, so its logarithm has this density.
_DENSITY = np.exp(LOG_HAZARDS - np.exp(LOG_HAZARDS))
_SHARES = _DENSITY / _DENSITY.sum()


def rough_moments(quantiles: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Apply the long-run formulas to gaps cut off at each log time, since those always have moments.

    `quantiles` are the log times at which the log cumulative hazard reaches `LOG_HAZARDS`.
    """
    share = exp(np.minimum(quantiles - x[:, None], 0))
    first = np.maximum(share @ _SHARES, 1e-100)
    ratio = (share**2 @ _SHARES) / first**2
    ended = -np.expm1(-np.exp(np.interp(x, np.maximum.accumulate(quantiles), LOG_HAZARDS)))
    mean = np.maximum(1 / first - 1 + ended * ratio / 2, 0)
    return mean, np.sqrt((mean + 1) * np.maximum(ratio - 1, 0))
