"""A score test of whether units differ, from a fit that takes them to be alike.

For a small variance of the units' log rates, the score is the sum of g_s g_t over the pairs of a unit's spells, where
g is a spell's slope in the log rate; and of a term for each spell alone. That term is left out, since it says as much
of a wrong family as of a frailty. What remains is a martingale, so its variance is the sum of its squared steps.
"""

import numpy as np
import pandas as pd
from scipy import sparse, special

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.estimators.windows.likelihood import WindowModel
from renewal.inference.hypothesis import HypothesisTest

_STEP = 1e-5


def frailty_test(model: WindowModel, linked: Floats) -> HypothesisTest:
    """Test for a frailty, one-sided."""
    by_spell, unit, rows = model.spell_by_spell(), model.records.spells.unit, model.spell_of_row
    to_spells = sparse.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))))
    linear = by_spell.layout.linear_from(linked)
    with np.errstate(all="ignore"):
        up, down = (by_spell.terms(by_spell.faster(linear, step), False).value for step in (_STEP, -_STEP))
        slopes, scores = to_spells @ (up - down) / (2 * _STEP), to_spells @ by_spell.scores(linked)
    # The one gap that touches an end of the support has no slope.
    slopes, scores = (np.where(np.isfinite(part), part, 0) for part in (slopes, scores))
    steps = slopes * (pd.Series(slopes).groupby(unit).cumsum().to_numpy() - slopes)
    if len(model.records) < 2 or np.count_nonzero(steps) <= scores.shape[1]:
        raise InputError("A test for a frailty needs several units, and more gaps that follow another than parameters.")
    # Estimating the parameters takes away the part that their scores explain.
    scores = scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    unexplained = steps - scores @ np.linalg.lstsq(scores, steps, rcond=None)[0]
    z = float(steps.sum() / np.linalg.norm(unexplained))
    return HypothesisTest("Score test for a frailty (positive: units differ)", z, float(special.ndtr(-z)))
