"""The Omori–Utsu law of aftershocks."""

import numpy as np

from renewal.arrays import Floats
from renewal.modulations.decorator import modulation
from renewal.modulations.modulation import EventTimes


def _start(histories: EventTimes) -> dict[str, float]:
    early = np.quantile(histories.times, 0.1)
    return {"c": max(early / 3, 1e-6 * np.abs(histories.end).max(), -2 * histories.start.min()), "p": 1.0}


@modulation(given="log", start=_start, register=False)
def omori(t: Floats, c: float = 0.05, p: float = 1.0) -> Floats:
    """Z = (t + c)^−p, with t the time since the main shock."""
    return -p * np.log(t + c)
