"""Spells cut into pieces, on each of which the modulation is smooth."""

from dataclasses import dataclass

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.data.events.spells import Spells


@dataclass(frozen=True)
class Pieces:
    """Each piece's spell, and the ages from `low` to `high` that it covers."""

    spell: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, spells: Spells, breaks: Floats) -> "Pieces":
        """Cut the spells at calendar times."""
        first = np.searchsorted(breaks, spells.begin, "right")
        parts = np.maximum(np.searchsorted(breaks, spells.finish, "right") - first, 0) + 1
        spell = np.arange(parts.size).repeat(parts)
        within = np.arange(spell.size) - (np.cumsum(parts) - parts)[spell]
        cuts = np.concatenate([[-np.inf], breaks, [np.inf]])
        low, high = (
            np.clip(cuts[first[spell] + within + k] - spells.begin[spell], 0, spells.length[spell]) for k in (0, 1)
        )
        return cls(spell, low, high)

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
