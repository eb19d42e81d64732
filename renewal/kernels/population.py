"""The nonparametric estimate of the number of sources (Dewanji, Kundu and Nayak).

With u sources unseen, the gaps at risk fall through *runs* from u + high to u + low between one censored
gap and the next. Products over the events telescope within a run, so each function here costs one term
per run. Each is smooth in log u, so a coarse geometric scan finds all its changes of sign.
"""

import math

from renewal.arrays import Floats
from renewal.kernels.jit import compiled, helper, kernel

_RATIO = 1.15


@helper
def _imbalance(low: Floats, high: Floats, seen: float, unseen: float) -> float:
    """Return the logarithm of the share unseen, less that of the estimated survival at the window's end."""
    total = -math.log1p(seen / unseen)
    for run in range(low.size):
        total += math.log1p((high[run] - low[run]) / (unseen + low[run]))
    return total


@kernel
def fixed_point(low: Floats, high: Floats, seen: float, most: float) -> float:
    """Return the whole part of the largest u that solves ν = r / F̂(τ), scanning down from `most`."""
    above = below = most
    while _imbalance(low, high, seen, below) > 1e-15 / below:
        if below == 1:
            return 0.0
        above, below = below, max(float(math.floor(below / _RATIO)), 1.0)
    while above - below > max(1.0, 1e-15 * above):
        middle = float(math.floor((above + below) / 2))
        above, below = (middle, below) if _imbalance(low, high, seen, middle) > 1e-15 / middle else (above, middle)
    return below


@helper
def _shortfall(count: float) -> float:
    """Return count·log(1 + 1/count) − 1."""
    if count < 100:
        return count * math.log1p(1 / count) - 1 if count else -1.0
    r = 1 / count
    return -r * (1 / 2 - r * (1 / 3 - r * (1 / 4 - r * (1 / 5 - r * (1 / 6 - r * (1 / 7 - r / 8))))))


@helper
def _rises(low: Floats, high: Floats, seen: float, unseen: float) -> bool:
    """Say whether the profile likelihood (12) is higher at one more source."""
    total = -_imbalance(low, high, seen, unseen + 1)
    for run in range(low.size):
        total += _shortfall(unseen + low[run]) - _shortfall(unseen + high[run])
    return total > 0


@compiled
def profile(low: Floats, high: Floats, seen: float, unseen: float) -> float:
    """Return the logarithm of (12), less Σ f log f."""
    if unseen < 1e4:
        total = math.lgamma(unseen + seen + 1) - math.lgamma(unseen + 1)
    else:  # Stirling's series, in a form that does not cancel
        total = seen * (math.log(unseen + seen) - 1) + (unseen + 0.5) * math.log1p(seen / unseen)
        total += (1 / (unseen + seen) - 1 / unseen) / 12
    for run in range(low.size):
        left, events = unseen + low[run], high[run] - low[run]
        total -= events * math.log(left + events) + (left * math.log1p(events / left) if left else 0.0)
    return total


@kernel
def maximiser(low: Floats, high: Floats, seen: float, most: float) -> float:
    """Return the whole u at which (12) is highest, comparing all its peaks up to `most`."""
    best, highest = 0.0, profile(low, high, seen, 0.0)
    here, rising = 0.0, _rises(low, high, seen, 0.0)
    while here < most:
        below, here = here, float(math.floor(here * _RATIO)) + 1
        was_rising, rising = rising, _rises(low, high, seen, here)
        if was_rising and not rising:
            above = here
            while above - below > max(1.0, 1e-15 * above):
                middle = float(math.floor((above + below) / 2))
                above, below = (above, middle) if _rises(low, high, seen, middle) else (middle, below)
            value = profile(low, high, seen, above)
            if value > highest:
                best, highest = above, value
    return best
