"""The step to which times were recorded."""

import numpy as np

from renewal.arrays import Floats


def infer_resolution(times: Floats) -> float:
    """Return the largest step that divides all differences of the times, or else the least difference."""
    distinct = np.unique(times)
    noise = 8e-16 * np.abs(distinct).max()
    differences = np.diff(distinct)
    differences = differences[differences > noise]
    if differences.size == 0:
        return 1.0
    least = step = float(differences.min())
    # Euclid's algorithm on all the differences at once, tracking how far rounding may have moved the step.
    while noise < 1e-5 * step:
        multiples = np.round(differences / step)
        rests = np.abs(differences - multiples * step)
        stray = rests > noise * (multiples + 1)
        if not stray.any():
            return float(f"{differences.sum() / multiples.sum():.12g}")
        best = np.flatnonzero(stray)[np.argmin(multiples[stray])]
        step, noise = float(rests[best]), noise * (multiples[best] + 1)
        if step < 1e-4 * least:
            break
    return least
