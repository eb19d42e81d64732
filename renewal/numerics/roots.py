"""Many roots of one increasing function at once."""

from collections.abc import Callable

import numpy as np

from renewal.arrays import Floats, Ints

_GRID = 0.5 * np.sinh(np.linspace(-12, 12, 241))


def invert_increasing(
    function: Callable[[Floats], tuple[Floats, Floats]], targets: Floats, grid: Floats = _GRID
) -> Floats:
    """Solve ``function(x) = targets`` by Newton's method, falling back on bisection.

    `function` returns its value and slope. `grid` supplies the first brackets, and roots beyond it
    come out as its ends.
    """
    targets = np.asarray(targets, float)
    goal = targets.ravel()
    with np.errstate(all="ignore"):
        known = np.fmax.accumulate(function(grid)[0])
        above = np.clip(np.searchsorted(known, goal), 1, grid.size - 1)
        low, high = grid[above - 1], grid[above]
        share = (goal - known[above - 1]) / (known[above] - known[above - 1])
        x = low + (high - low) * np.where(np.isfinite(share), np.clip(share, 0, 1), 0.5)
    return refine_roots(lambda _, x: function(x), goal, low, high, x).reshape(targets.shape)


def refine_roots(
    function: Callable[[Ints, Floats], tuple[Floats, Floats]],
    goal: Floats,
    low: Floats,
    high: Floats,
    x: Floats,
    last_step: float = 1e-13,
) -> Floats:
    """Do the same from guesses `x` within brackets, where each root may have a function of its own.

    `function` takes the roots' places too. The three arrays are overwritten. A step of Newton's that is shorter than
    `last_step` is not checked.
    """
    with np.errstate(all="ignore"):
        active = np.flatnonzero(np.isfinite(goal))
        for iteration in range(120):
            if active.size == 0:
                break
            here = x[active]
            value, slope = function(active, here)
            short = value < goal[active]
            low[active[short]], high[active[~short]] = here[short], here[~short]
            newton = here + (goal[active] - value) / slope
            usable = (newton >= low[active]) & (newton <= high[active]) & np.isfinite(slope) & (iteration < 40)
            x[active] = np.where(usable, newton, (low[active] + high[active]) / 2)
            resolution = np.where(usable, last_step, 2e-16) * np.maximum(1, np.abs(here))
            active = active[np.abs(x[active] - here) > resolution]
    return np.where(np.isfinite(goal), x, goal)
