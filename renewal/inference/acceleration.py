"""Running an EM algorithm on probability masses to its maximum, by squared extrapolation (SQUAREM)."""

from collections.abc import Callable

import numpy as np

from renewal.arrays import Floats

_MOST_CYCLES = 20_000
_PATIENCE = 25


def accelerate(
    step: Callable[[Floats], tuple[Floats, float]], masses: Floats, tolerance: float
) -> tuple[Floats, Floats, bool]:
    """Iterate until some dozens of cycles together gain less than `tolerance`.

    `step` returns the next masses, and the objective at those it was given. Returns the masses, the
    objective after each cycle, and whether it settled.
    """
    live, reach, trace = masses > 0, 4.0, []
    for cycle in range(_MOST_CYCLES):
        once, value = step(masses)
        trace.append(value)
        if cycle >= _PATIENCE and abs(value - trace[-1 - _PATIENCE]) < tolerance:
            return masses, np.array(trace), True
        twice, to_beat = step(once)
        # In logarithms, so that masses stay positive and those that die out do so along straight lines.
        start, middle, end = (np.log(values[live]) for values in (masses, once, twice))
        change, bend = middle - start, end - 2 * middle + start
        length = np.clip(np.sqrt((once[live] @ change**2) / (once[live] @ bend**2 + 1e-300)), 1, reach)
        leap = np.zeros(masses.size)
        leap[live] = np.exp(np.clip(np.clip(start + 2 * length * change + length**2 * bend, end - 3, end + 3), -200, 0))
        masses = step(leap / leap.sum())[0]
        further, reached = step(masses)
        if reached >= to_beat:
            masses, reach = further, reach * (2 if length == reach else 1)
        else:  # The leap did worse than two plain steps.
            masses, reach = twice, max(length / 4, 1)
    return masses, np.array([*trace, step(masses)[1]]), False
