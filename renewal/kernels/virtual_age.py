"""Virtual ages under rules that are linear in the gaps, and the best power-law hazard for some ages."""

import math

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.kernels.jit import kernel

#: An age that a rule multiplies again and again stops here, well short of overflow.
OLDEST = 1e150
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


@kernel
def best_power_law(final: Floats, growth: Floats, failed: Bools, power: float, low: float, high: float) -> Floats:
    """Maximise the likelihood of the cumulative hazard (rate × age)^power, starting from a power within two bounds.

    `final` is the log age at which each spell ends, and `growth` its rise over the spell. The best rate has a closed
    form, and what is left is concave in the power. Returns the log-likelihood, the power and the log rate.
    """
    top, events, total = final.max(), 0, 0.0
    for i in range(final.size):
        events, total = events + failed[i], total + failed[i] * (final[i] - top)
    value = log_exposure = 0.0
    for _ in range(_MOST_STEPS):
        plain = first = second = 0.0
        for i in range(final.size):
            end, rise = final[i] - top, min(growth[i], 1e6)
            reached, gone = math.exp(power * end), -math.expm1(-power * rise)
            plain += reached * gone
            first += reached * (gone * end + (1 - gone) * rise)
            second += reached * (gone * end * end + (1 - gone) * rise * (2 * end - rise))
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
        power = moved
    return np.array([value, power, (math.log(events) - log_exposure) / power - top])
