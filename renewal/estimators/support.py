"""Where the gaps of histories lie against the ends of a law's support."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints, Values, pick
from renewal.distributions.law import Law
from renewal.errors import InputError
from renewal.inference.edge import WIDEST_MARGIN, Margins
from renewal.numerics.logspace import log

#: The density is compared at these two distances from an end, in log time.
_APPROACH = np.array([1e-7, 1e-9])
#: A log density that gains more than this between them is on its way to infinity. A finite one gains about 1e-7.
_GAIN = 1e-3


class _Side(NamedTuple):
    """The extreme gap among each set of units that share a rate: its unit, and its log length."""

    unit: Ints
    log_length: Floats


def _extremes(unit: Ints, log_length: Floats, kind: Ints, sign: int) -> _Side:
    order = np.lexsort((sign * log_length, kind))
    rows = order[np.diff(kind[order], prepend=-1) != 0]
    return _Side(unit[rows], log_length[rows])


@dataclass(frozen=True)
class Extremes:
    """The shortest gaps that ended, and the longest that lasted, among spells of one law."""

    shortest: _Side
    longest: _Side
    is_rounded: bool

    @classmethod
    def of(cls, unit: Ints, least: Floats, most: Floats, kind: Ints, is_rounded: bool) -> "Extremes":
        """Find them for each `kind` of spell, from the least and the most that each gap can have lasted.

        Spells of one kind have one rate.
        """
        ended = np.isfinite(most)
        shortest = _extremes(unit[ended], log(most[ended]), kind[ended], 1)
        return cls(shortest, _extremes(unit, log(least), kind, -1), is_rounded)

    def margins(self, law_of: Callable[[], Law], log_rate: Values) -> Margins:
        """Return their margins, which are NaN if the family has no law for these shapes."""
        shortest, longest = (side.log_length + pick(log_rate, side.unit) for side in (self.shortest, self.longest))
        try:
            law = law_of()
            low = np.log(law.dead_time) if law.dead_time else -np.inf
            high = np.inf if law.is_unbounded else law.reach
            is_singular = not self.is_rounded and (_rises(law, low + _APPROACH) or _rises(law, high - _APPROACH))
        except InputError:
            return Margins(np.full(shortest.size + longest.size, np.nan))
        return Margins(np.minimum(np.append(shortest - low, high - longest), WIDEST_MARGIN), is_singular)


def _rises(law: Law, x: Floats) -> bool:
    if not np.isfinite(x).all():
        return False
    further, nearer = law.log_density(x)
    return bool(nearer > further + _GAIN)


def has_ends(law: Law) -> bool:
    """Say whether a law has a dead time or a longest gap."""
    return bool(law.dead_time or not law.is_unbounded)
