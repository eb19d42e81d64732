"""The laws of some units' counts, as a table of probabilities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints


class CountLaws(NamedTuple):
    """The probabilities of the counts from `lowest` on, (units, counts), and a bound on their errors."""

    lowest: int
    probabilities: Floats
    error: float = 0.0

    @classmethod
    def added(cls, some: Sequence["CountLaws"]) -> "CountLaws":
        """Add up the probabilities of the same units."""
        lowest = min(each.lowest for each in some)
        stop = max(each.lowest + each.probabilities.shape[1] for each in some)
        total = np.zeros((len(some[0].probabilities), stop - lowest))
        for each in some:
            total[:, each.lowest - lowest :][:, : each.probabilities.shape[1]] += each.probabilities
        return cls(lowest, total, max(each.error for each in some))

    @classmethod
    def of_draws(cls, counts: Ints, chance: Floats | None = None) -> "CountLaws":
        """Take the shares of simulated counts, (units, draws); but any exact `chance` of a failure as it is."""
        width = max(int(counts.max()) + 1, 2)
        shares = np.array([np.bincount(row, minlength=width) for row in counts]) / counts.shape[1]
        if chance is not None:
            shares[shares[:, 0] == 1, 1] = 1
            shares[:, 1:] *= (chance / shares[:, 1:].sum(axis=1))[:, None]
            shares[:, 0] = 1 - chance
        return cls(0, shares)
