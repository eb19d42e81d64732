"""Virtual ages under rules that are linear in the gaps, and the best power-law hazard for some ages."""

import math

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.kernels import lanes
from renewal.kernels.jit import helper, kernel
from renewal.kernels.lanes import LANES, larger, load, splat, store

#: An age that a rule multiplies again and again stops here, well short of overflow.
OLDEST = 1e150
_TINY, _OVERFLOWED = 1e-300, 709.0
_MOST_STEPS = 60
#: A step is taken without a check if its gain times its relative length, about the error that it leaves, is below this.
_GAIN = 1e-3


@kernel
def linear_ages(lengths: Floats, ending: Ints, initial: Floats, factors: Floats, memories: Ints) -> Floats:
    """Return the age at which each spell begins.

    The age is a sum of what is left of each earlier spell. An ending of kind k multiplies what is left of the last
    ``memories[k]`` spells by ``factors[k, 1]``, and the rest by ``factors[k, 0]``. Kind 0 ends a unit, and the next
    begins at its `initial` age.
    """
    ages, size = np.empty(lengths.size), memories.max()
    recent, older, unit = np.zeros(size), initial[0], 0
    age = older
    for i in range(lengths.size):
        ages[i], kind = age, ending[i]
        if kind == 0:
            unit = min(unit + 1, initial.size - 1)
            recent[:] = 0.0
            age = older = initial[unit]
            continue
        age = older = min((older + recent[size - 1]) * factors[kind, 0], OLDEST)
        for back in range(size - 1, -1, -1):
            left = recent[back - 1] if back else lengths[i]
            recent[back] = min(left * factors[kind, int(back < memories[kind])], OLDEST)
            age += recent[back]
    return ages


@helper
def _padded(values: Floats, fill: float) -> Floats:
    """Return what is left of an array after its last whole set of lanes, filled up to one more."""
    rest, out = values.size % LANES, np.full(LANES, fill)
    for i in range(rest):
        out[i] = values[values.size - rest + i]
    return out


@kernel
def log_ages(ages: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """Return the log age at which each spell ends, and its rise over the spell, which is inf from an age of 0."""
    size, whole = ages.size, ages.size // LANES * LANES
    final, growth = np.empty(whole + LANES), np.empty(whole + LANES)
    last_ages, last_spans = _padded(ages, 1.0), _padded(spans, 1.0)
    for i in range(0, whole + LANES, LANES):
        age, span = (load(ages, i), load(spans, i)) if i < whole else (load(last_ages, 0), load(last_spans, 0))
        store(final, i, lanes.log(age + span + _TINY))
        ratio = span / age
        rounded = ratio + 1.0
        store(growth, i, lanes.log(rounded) + (ratio - (rounded - 1.0)) / rounded)
    for i in range(size):
        if not (growth[i] >= 0 and final[i] < _OVERFLOWED):  # Lanes know nothing of zeros and infinities.
            final[i], growth[i] = math.log(ages[i] + spans[i] + _TINY), np.inf if spans[i] > 0 else 0.0
    return final[:size], growth[:size]


@kernel
def best_power_law(final: Floats, growth: Floats, failed: Bools, power: float, low: float, high: float) -> Floats:
    """Maximise the likelihood of the cumulative hazard (rate × age)^power, starting from a power within two bounds.

    `final` is the log age at which each spell ends, and `growth` its rise over the spell. The best rate has a closed
    form, and what is left is concave in the power. Returns the log-likelihood, the power and the log rate.
    """
    top, events, total = -np.inf, 0, 0.0
    for log_age in final:
        top = max(top, log_age)
    for i in range(final.size):
        events, total = events + failed[i], total + failed[i] * (final[i] - top)
    whole, last_final, last_growth = final.size // LANES * LANES, _padded(final, top), _padded(growth, 0.0)
    value, log_exposure, below, above = 0.0, 0.0, 0.0, np.inf
    for _ in range(_MOST_STEPS):
        plains = firsts = seconds = splat(0.0)
        for i in range(0, whole + LANES, LANES):
            end, rise = (load(final, i), load(growth, i)) if i < whole else (load(last_final, 0), load(last_growth, 0))
            end, fall = end - top, larger(0.0 - rise, -1e6)
            reached, lost = lanes.exp(end * power), lanes.expm1(fall * power)
            gone, begin = 0.0 - lost, (lost + 1.0) * fall
            plains = plains + reached * gone
            firsts = firsts + reached * (gone * end - begin)
            seconds = seconds + reached * (gone * end * end - begin * (end * 2.0 + fall))
        plain, first, second = lanes.total(plains), lanes.total(firsts), lanes.total(seconds)
        mean, log_exposure = first / plain, math.log(plain)
        value = events * (math.log(power * events) - log_exposure - 1 - top) + (power - 1) * total
        slope = events * (1 / power - mean) + total
        step = slope / max(events * (1 / power**2 + second / plain - mean * mean), 1e-300)
        moved = min(max(power + step, power / 3, low), 3 * power, high)
        is_near = slope * step * abs(step) < _GAIN * power and abs(step) < 0.02 * power
        if is_near or moved == power:
            value += slope * (moved - power) / 2
            log_exposure, power = log_exposure + mean * (moved - power), moved
            break
        # Ages that span hundreds of decades make the peak a corner, around which Newton's steps would bounce.
        below, above = (power, above) if slope > 0 else (below, power)
        power = moved if below < moved < above else (below + above) / 2
    return np.array([value, power, (math.log(events) - log_exposure) / power - top])
