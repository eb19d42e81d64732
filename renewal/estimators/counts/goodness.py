"""How far the counts of a regression lie from the fit: row by row, and in cells."""

from dataclasses import replace

import numpy as np
from scipy import special

from renewal.arrays import Floats, Ints, Selection
from renewal.estimators.counts.predictions import Rows
from renewal.numerics.logspace import log
from renewal.process.counts.distribution import Counts

#: A randomised residual needs no more, and a rare row's lower tail is far cheaper at this.
_RESIDUAL_RTOL = 1e-6
#: The usual least frequency that a cell of a chi-squared test should expect.
_FEWEST_EXPECTED = 5


def residuals(rows: Rows, is_scaled: bool) -> Floats:
    """Return each count less its mean, or that over its standard deviation; NaN if it is censored."""
    data = rows.model.observations
    mean, variance = rows.smooth(lambda counts, _: np.array([counts.mean(), counts.var()]))
    excess = np.where(data.censored, np.nan, data.counts - mean)
    return excess / np.sqrt(variance) if is_scaled else excess


def quantile_residuals(rows: Rows, which: Ints, rng: np.random.Generator) -> Floats:
    """Draw Dunn and Smyth's residual for some of the fit's rows, which may repeat."""
    data = rows.model.observations

    def split(counts: Counts, some: Selection) -> Floats:
        k = data.counts[some]
        return np.array([counts.cdf(k - 1), counts.pmf(k), counts.sf(k)])

    below, at, above = replace(rows, rtol=max(rows.rtol, _RESIDUAL_RTOL)).smooth(split)
    at, above = np.where(data.censored, at + above, at)[which], np.where(data.censored, 0, above)[which]
    share = rng.random(at.size)
    lower, upper = below[which] + share * at, above + (1 - share) * at
    return np.where(lower < upper, 1, -1) * special.ndtri_exp(log(np.minimum(lower, upper)))


def pooled(observed: Floats, expected: Floats) -> Floats:
    """Pool neighbouring cells until each expects enough, and return both kinds of frequency."""
    starts, running = [0], 0.0
    for cell, value in enumerate(expected):
        running += value
        if running >= _FEWEST_EXPECTED and expected[cell + 1 :].sum() >= _FEWEST_EXPECTED:
            starts, running = [*starts, cell + 1], 0.0
    return np.add.reduceat([observed, expected], starts, axis=1)
