"""Spells cut into pieces, on each of which the modulation is smooth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Ints, runs
from renewal.data.events.spells import FLOAT_NOISE


class Stretches(NamedTuple):
    """Stretches of time. A length may be exact where the difference of the two ends is not."""

    begin: Floats
    finish: Floats
    length: Floats


@dataclass(frozen=True)
class Pieces:
    """Each piece's spell, and the ages from `low` to `high` that it covers."""

    spell: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, spells: Stretches, breaks: Floats) -> "Pieces":
        """Cut the spells at calendar times."""
        # A time that is on a break on paper is so in any unit of time.
        first, last = (
            np.searchsorted(breaks, t + FLOAT_NOISE * np.abs(t), "right") for t in (spells.begin, spells.finish)
        )
        parts = np.maximum(last - first, 0) + 1
        spell, within = runs(parts)
        cuts = np.concatenate([[-np.inf], breaks, [np.inf]])
        low, high = (
            np.clip(cuts[first[spell] + within + k] - spells.begin[spell], 0, spells.length[spell]) for k in (0, 1)
        )
        return cls(spell, low, np.where(within == parts[spell] - 1, spells.length[spell], high))

    @property
    def is_last(self) -> Bools:
        """Whether a piece ends its spell."""
        return np.append(np.diff(self.spell) > 0, True)

    def halved(self, which: Bools) -> "Pieces":
        """Cut some pieces in two."""
        source = np.arange(which.size).repeat(1 + which)
        second, middle = np.append(False, np.diff(source) == 0), ((self.low + self.high) / 2)[source]
        return Pieces(
            self.spell[source],
            np.where(second, middle, self.low[source]),
            np.where(which[source] & ~second, middle, self.high[source]),
        )

    def ages(self, nodes: Floats) -> Floats:
        """Place nodes, given on [0, 1], in every piece: (pieces, nodes)."""
        return self.low[:, None] + (self.high - self.low)[:, None] * nodes
