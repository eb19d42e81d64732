"""The mean of zⁿ exp(−zH) over a lognormal factor z, by the trapezoid rule in u = log z.

The integrand is log-concave, so the sum walks out from its peak until the terms vanish. Its spectrum falls no more
slowly than that of a gamma density with the same curvature, which fixes a step that leaves an error below 1e-11.
"""

import math

import numpy as np

from renewal.arrays import Floats
from renewal.kernels.jit import helper, kernel

#: The step, in widths of the peak; and the longest, which the doubly exponential right tail allows.
_STEP, _LONGEST = 0.6, 0.25
#: A term this far below the peak, in logarithms, ends the sum.
_DEPTH = 30.0
#: Further right the factor's square would overflow.
_FURTHEST = 300.0
_MOST_STEPS = 200


@helper
def _peak(events: float, log_hazard: float, variance: float) -> float:
    """Solve n − H eᵘ = u / variance roughly. Newton's method cannot overshoot from the right, where it starts."""
    u = min(max(math.log(events + 1e-300) - log_hazard, 0.0), events * variance)
    u = min(u, math.log(events + (abs(log_hazard) + 1) / variance) - log_hazard) if log_hazard > 0 else u
    for _ in range(_MOST_STEPS):
        reached = math.exp(u + log_hazard)
        curvature = reached + 1 / variance
        step = (events - reached - u / variance) / curvature
        u += step
        if not step * step * curvature > 1e-2 and not abs(step) > 0.1:
            break
    return u


@kernel
def integrate(events: Floats, hazard: Floats, sd: float) -> Floats:
    """Return the logarithm of each mean, and its derivatives as `Integrated` has them: (6, units)."""
    out, variance = np.full((6, events.size), np.nan), sd * sd
    for i in range(events.size):
        if not 0 <= hazard[i] < np.inf:
            out[0, i] = -np.inf
            continue
        peak = _peak(events[i], math.log(hazard[i] + 1e-300), variance)
        factor = math.exp(min(peak, 700.0))
        reached, slope = factor * hazard[i], events[i] - peak / variance
        step = min(_STEP / math.sqrt(reached + 1 / variance), _LONGEST)
        # Sums of the factor's relative excess over that at the peak, and of the same for u² / variance.
        total, excesses, squared_excesses, rises, squared_rises, products = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for move in (-step, step):
            growth, away, excess, height = math.expm1(move), 0.0, 0.0, 0.0
            while height + 2 * max(away, 0.0) > -_DEPTH and away < _FURTHEST:  # The factor's square must vanish too.
                away, excess = away + move, excess + growth * (1 + excess)
                height = slope * away - reached * excess - away * away / (2 * variance)
                weight, rise = math.exp(height), away * (2 * peak + away) / variance
                total, excesses, rises = total + weight, excesses + weight * excess, rises + weight * rise
                squared_excesses += weight * excess * excess
                squared_rises, products = squared_rises + weight * rise * rise, products + weight * excess * rise
        excess, rise = excesses / total, rises / total
        square = peak * peak / variance
        out[0, i] = events[i] * peak - reached - square / 2 + math.log(total * step / (sd * math.sqrt(2 * math.pi)))
        out[1, i] = -factor * (1 + excess)
        out[2, i] = factor * factor * (squared_excesses / total - excess * excess)
        out[3, i] = square + rise - 1
        out[4, i] = squared_rises / total - rise * rise - 2 * (square + rise)
        out[5, i] = -factor * (products / total - excess * rise)
    return out
