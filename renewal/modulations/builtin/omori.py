"""The Omori–Utsu law of aftershocks."""

from typing import Protocol

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.errors import AccuracyWarning, warn
from renewal.modulations.decorator import modulation
from renewal.modulations.modulation import EventTimes

#: Trial values of c, as shares of the longest window, and of p. None is 1, whose integral is a special case.
_DELAYS = np.geomspace(1e-7, 1e3, 41)
_POWERS = np.linspace(0.05, 2.45, 25)[:, None]
#: A gain in log-likelihood that a wrong clock reaches by chance less than once in a hundred times.
_DECISIVE = 6.0


class _Sequences(EventTimes, Protocol):
    counts: Ints

    @property
    def origin(self) -> object:
        """Each unit's time zero, if the user gave one."""


def _best_loglik(times: Floats, counts: Ints, start: Floats, end: Floats) -> float:
    """Return roughly the greatest log-likelihood of the times under the law, given how many each unit has."""
    best = -np.inf
    for c in _DELAYS * np.max(end - start):
        # The integral of (t + c)^−p over each window, in a form that keeps its digits far from 0.
        growth = np.expm1((1 - _POWERS) * np.log1p((end - start) / (start + c))) / (1 - _POWERS)
        log_integrals = (1 - _POWERS) * np.log(start + c) + np.log(growth)
        best = max(best, np.max(-_POWERS[:, 0] * np.log(times + c).sum() - log_integrals @ counts))
    return best


def _warn_of_clock(histories: _Sequences) -> None:
    """Warn if events die away from each unit's own start, and not from the time 0 that the units share."""
    start, end = histories.start, histories.end
    # c makes up for one start a little after the main shock.
    one_early_start = np.ptp(start) == 0 and start[0] <= np.max(end - start)
    if histories.origin is not None or one_early_start or start.min() < 0:
        return
    owner = np.arange(start.size).repeat(histories.counts)
    later = histories.times > start[owner]  # An event at the start is the main shock itself.
    times, owner = histories.times[later], owner[later]
    seen, counts = np.unique(owner, return_counts=True)
    if not seen.size:
        return
    shared = _best_loglik(times, counts, start[seen], end[seen])
    own = _best_loglik(times - start[owner], counts, np.zeros(seen.size), (end - start)[seen])
    if own > shared + _DECISIVE:
        warn(
            "Omori's law counts from time 0, which for dates is the earliest start, but these events die away from "
            f"each unit's own start, as late as {start.max():g}. Read the table with `origin` set to the time of each "
            "unit's main shock, or of the one that they share.",
            AccuracyWarning,
        )


def _start(histories: _Sequences) -> dict[str, float]:
    _warn_of_clock(histories)
    early = np.quantile(histories.times, 0.1)
    return {"c": max(early / 3, 1e-6 * np.abs(histories.end).max(), -2 * histories.start.min()), "p": 1.0}


@modulation(given="log", start=_start, register=False)
def omori(t: Floats, c: float = 0.05, p: float = 1.0) -> Floats:
    """Z = (t + c)^−p, with t the time since the main shock."""
    return -p * np.log(t + c)
