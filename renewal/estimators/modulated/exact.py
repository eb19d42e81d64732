"""Each spell's log-likelihood in a modulated process whose times are exact: Zhuang and Siew's (17)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from renewal.arrays import Floats
from renewal.data.events.spells import Spells
from renewal.distributions.distribution import Distribution
from renewal.estimators.modulated.integrals import KEPT, Integrals, Linked, LogModulation, log_hazard
from renewal.estimators.modulated.pieces import Stretches
from renewal.numerics.logspace import exp, log, log1mexp


class ExactSpells:
    """The log intensity at each event, less the integral of the intensity. A tie is a gap below `tie_length`."""

    def __init__(
        self,
        spells: Spells,
        tie_length: float | None,
        breaks: Floats,
        gap: Callable[[Linked], Distribution],
        log_z: Callable[[Linked], LogModulation],
    ) -> None:
        self.spells, self.tie_length = spells, tie_length
        self.tied = spells.complete & spells.is_instant
        self.integrals = [Integrals(Stretches(spells.begin, spells.finish, spells.length), breaks, gap, log_z)]
        self._log_hazard = lru_cache(KEPT)(lambda linked: self._at_events(gap(linked)))
        self._log_z = lru_cache(KEPT)(lambda linked: log_z(linked)(spells.finish))

    def _at_events(self, gap: Distribution) -> Floats:
        value = log_hazard(gap, self.spells.length)
        if self.tie_length:
            value[self.tied] = log(-gap.logsf(self.tie_length))
        return value

    def __call__(self, baseline: Linked, modulation: Linked) -> Floats:
        """Return each spell's log-likelihood."""
        at_events = np.where(self.spells.complete, self._log_hazard(baseline) + self._log_z(modulation), 0)
        if self.tie_length:
            at_events[self.tied] = log1mexp(-exp(at_events[self.tied]))
        return at_events - self.integrals[0](baseline, modulation)
