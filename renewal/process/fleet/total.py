"""The law of a sum of independent counts."""

import numpy as np

from renewal.arrays import Floats
from renewal.process.fleet.laws import CountLaws

#: Smaller probabilities at the ends of a sum are dropped.
_TINY = 1e-25
#: Laws no longer than this are convolved all at once.
_SHORT = 96


def _trimmed(lowest: int, probabilities: Floats) -> tuple[int, Floats]:
    kept = np.flatnonzero(np.atleast_2d(probabilities).max(axis=0) > _TINY)
    return lowest + int(kept[0]), probabilities[..., kept[0] : kept[-1] + 1]


def total_of(laws: CountLaws) -> tuple[int, Floats]:
    """Convolve the units' laws in pairs, by direct sums, which keep the digits of small probabilities."""
    each, rows = _trimmed(laws.lowest, laws.probabilities)
    lowest, rest = each * len(rows), []
    while len(rows) > 1 and rows.shape[1] < _SHORT:
        half, width = len(rows) // 2, rows.shape[1]
        rest += list(rows[2 * half :])
        paired = np.zeros((half, 2 * width - 1))
        for count in range(width):
            paired[:, count : count + width] += rows[:half, [count]] * rows[half : 2 * half]
        each, rows = _trimmed(0, paired)
        lowest += each * half
    pending = [_trimmed(0, row) for row in [*rest, *rows]]
    while len(pending) > 1:
        pairs = zip(pending[::2], pending[1::2], strict=False)
        pending = [_trimmed(i + j, np.convolve(a, b)) for (i, a), (j, b) in pairs] + pending[len(pending) // 2 * 2 :]
    return lowest + pending[0][0], pending[0][1]
