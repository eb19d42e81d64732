"""The grids of checkpoint_v1_proven.sqlite and checkpoint_v1_unproven.sqlite, which the first release wrote."""

import datetime
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import stats

import renewal as rn


@dataclass
class Setting:
    loc: float
    gap: object


def falling(t, loc=1.0):
    return np.exp(-(t**loc))


mine, shifted = rn.family(falling, register=False), rn.distribution(stats.gamma, a=2, loc=0.3, scale=2)
proven = {
    "number": 1,
    "lists": [np.arange(3), (np.nan, None, "a"), {"b": np.float32(0.1)}],
    "exact": [Fraction(1, 3), datetime.date(2020, 1, 2), range(3)],
    "gap": rn.distribution("weibull", shape=2.0000001),
    "discrete": rn.discrete([0.25, 0.75]),
    "frozen": stats.expon(loc=0.3),
    "names": [stats.gamma, np.median, rn.fit_counts, shifted.family.name],
}
unproven = {
    "shifted": shifted,
    "process": rn.Process(shifted, rn.distribution(stats.expon, loc=1e-7)),
    "counts": rn.Process(shifted).counts(2.0),
    "family": mine,
    "law": rn.distribution(mine, loc=2),
    "function": falling,
    "histories": rn.Histories([[1, 2]], end=3),
    "keys": {1: 2},
    "setting": Setting(3, [shifted, shifted.family]),
}
GRIDS = {
    "proven": [{name: value} for name, value in proven.items()],
    "unproven": [{name: value} for name, value in unproven.items()],
}
