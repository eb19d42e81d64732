"""Roughly which effects make a count likely. A large count's probability has a peak too narrow to find by search."""

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.effects import Guess
from renewal.distributions.law import Law
from renewal.numerics.logspace import log
from renewal.process.counts.rough import LOG_HAZARDS, rough_moments

#: The steps in log time beyond the longest gap, and the log factors on the hazard, at which the mean is looked at.
_STEP, _FACTORS = 0.25, np.linspace(-12, 12, 49)
#: Under a factor on the hazard, a smaller count's peak is cheaper to find than to guess.
_NARROW = 20
#: The variance that a count has from being whole, however regular the gaps.
_WHOLENESS = 0.05


def _times(quantiles: Floats, counts: Floats | Ints) -> tuple[Floats, Floats]:
    """Return the log times at which the mean is each count, and the widths of their peaks."""
    quantiles = np.maximum.accumulate(np.nan_to_num(quantiles))
    x = np.append(quantiles[::2], quantiles[-1] + np.arange(_STEP, np.log(counts.max() + 1) + 1, _STEP))
    mean, spread = rough_moments(quantiles, x)
    log_mean, wanted = np.maximum.accumulate(log(mean + 1e-300)), np.log(np.maximum(counts, 1))
    centre, before, after = (np.interp(wanted + move, log_mean, x) for move in (0, -_STEP, _STEP))
    relative = np.sqrt(np.interp(centre, x, spread) ** 2 + _WHOLENESS) / np.maximum(counts, 1)
    return centre, np.maximum(relative * (after - before) / (2 * _STEP), 1e-9)


def likely_effects(law: Law, shift: float | None, counts: Floats | Ints, x: Floats) -> Guess:
    """Guess for counts at log times, where an effect moves log time by `shift` or else multiplies the hazard."""
    if shift is not None:
        centre, width = _times(law.invert(LOG_HAZARDS), counts)
        return Guess((centre - x) / shift, np.where(counts > 0, (shift / width) ** 2, 0))
    guess, large = Guess(*np.zeros((2, x.size))), np.flatnonzero(counts >= _NARROW)
    if large.size:
        levels = np.arange(LOG_HAZARDS[0] - _FACTORS[-1], LOG_HAZARDS[-1] - _FACTORS[0] + 0.1, 0.1)
        table = law.invert(levels)
        found = [_times(np.interp(LOG_HAZARDS - factor, levels, table), counts[large]) for factor in _FACTORS]
        centres, widths = np.transpose(found, (1, 0, 2))
        after, each = np.clip(np.sum(centres > x[large], axis=0), 1, _FACTORS.size - 1), np.arange(large.size)
        slope = np.maximum(centres[after - 1, each] - centres[after, each], 1e-9) / (_FACTORS[1] - _FACTORS[0])
        guess.centre[large] = np.clip(_FACTORS[after] + (centres[after, each] - x[large]) / slope, *_FACTORS[[0, -1]])
        guess.precision[large] = (slope / widths[after, each]) ** 2
    return guess
