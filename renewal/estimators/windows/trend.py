"""A test for a trend in the gaps."""

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats
from renewal.data.events.records import Records
from renewal.errors import InputError
from renewal.inference.hypothesis import HypothesisTest, two_sided


def trend_test(records: Records, alike: Bools, lengths: Floats | None = None) -> HypothesisTest:
    """Correlate the ranks of each unit's complete gaps with their order; `alike` marks the spells of one law.

    In any renewal process every order of a unit's complete gaps is equally likely, whatever the family,
    the window and the unit's rate. That gives the statistic's exact variance. Where the rate changes,
    `lengths` measure the spells in place of time.
    """
    spells = records.spells
    used = spells.complete & alike
    units = pd.Series((spells.tied_length if lengths is None else lengths)[used]).groupby(spells.unit[used])
    size = units.transform("size").to_numpy()
    # Scores on (−½, ½), weighted so that a unit counts in proportion to its gaps.
    order, rank = ((values.to_numpy() - (size + 1) / 2) / (size + 1) for values in (units.cumcount() + 1, units.rank()))
    spread_order, spread_rank, sizes = (np.bincount(spells.unit[used], values) for values in (order**2, rank**2, None))
    variance = np.sum(spread_order * spread_rank / np.maximum(sizes - 1, 1))
    if not variance > 0:
        raise InputError("A trend test needs a unit with two complete gaps of different lengths.")
    z = float(-(order @ rank) / np.sqrt(variance))
    return two_sided("Rank test for a trend (positive: events speed up)", z)
