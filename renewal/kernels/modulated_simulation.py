"""The next event of a modulated renewal process, whose intensity is h(age) Z(time).

Each function is a Chebyshev table (left, right, coefficients): log Z against time, log H against log age,
and the latter's inverse. `cells` are edges in time between which Z changes little.
"""

import math

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels.chebyshev import find_panel, series_at
from renewal.kernels.jit import compiled, helper, kernel

Panels = tuple[Floats, Floats, Floats]

# Gauss's rule in the cube root of the cumulative hazard, since the age is a fractional power of that.
_ROOTS, _GAUSS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = ((_ROOTS + 1) / 2) ** 3, 1.5 * _GAUSS * ((_ROOTS + 1) / 2) ** 2


@compiled
def _at(table: Panels, x: float) -> tuple[float, float]:
    """Return a table's value and slope; beyond its ends it is a straight line."""
    left, right, coefficients = table
    panel = find_panel(left, 0, left.size, x)
    inside, stretch = min(max(x, left[panel]), right[panel]), 2 / (right[panel] - left[panel])
    value, slope, _ = series_at(coefficients, panel, (inside - left[panel]) * stretch - 1)
    return value + slope * stretch * (x - inside), slope * stretch


@helper
def _through(table: Panels, value: float) -> float:
    return math.exp(_at(table, math.log(value))[0]) if value > 0 else 0.0


@helper
def _by_inversion(
    log_z: Panels,
    forward: Panels,
    inverse: Panels,
    cells: Floats,
    last: float,
    now: float,
    end: float,
    rng: np.random.Generator,
) -> float:
    """Solve ∫ Z dH = an exponential draw, cell by cell. In terms of H an unbounded hazard is harmless."""
    wanted, cell = rng.standard_exponential(), find_panel(cells, 0, cells.size - 1, now)
    while now < end:
        stop = min(cells[cell + 1], end)
        inner = now + (stop - now) * (1 - 1e-12)  # The next cell may lie beyond a jump.
        spent = _through(forward, now - last)
        room, more, reached = _through(forward, stop - last) - spent, 0.0, 0.0
        for _ in range(30):
            time = min(max(last + _through(inverse, spent + more), now), inner)
            change = (wanted - reached) / math.exp(_at(log_z, time)[0])
            if more == room and change > 0:
                break
            if abs(change) < 1e-10 * more:
                return time
            more, reached = min(max(more + change, more / 10), room), 0.0
            for j in range(_NODES.size):
                time = min(max(last + _through(inverse, spent + more * _NODES[j]), now), inner)
                reached += more * _WEIGHTS[j] * math.exp(_at(log_z, time)[0])
        if more < room:
            return min(max(last + _through(inverse, spent + more), now), stop)
        wanted, now, cell = wanted - reached, stop, cell + 1
    return np.inf


@helper
def _by_thinning(
    log_z: Panels,
    forward: Panels,
    cells: Floats,
    bounds: Panels,
    last: float,
    now: float,
    end: float,
    rng: np.random.Generator,
) -> float:
    """Zhuang and Siew's appendix A. `bounds` holds Z's in each cell, edges in age, and h's between those."""
    z_bound, ages, h_bound = bounds
    cell, band = find_panel(cells, 0, cells.size - 1, now), find_panel(ages, 0, ages.size - 1, now - last)
    while now < end:
        stop, rate = min(min(cells[cell + 1], last + ages[band + 1]), end), z_bound[cell] * h_bound[band]
        now += rng.standard_exponential() / rate
        if now >= stop:
            now = stop
            cell, band = cell + (stop >= cells[cell + 1]), band + (stop >= last + ages[band + 1])
            continue
        log_age = math.log(max(now - last, 1e-300))
        log_hazard, slope = _at(forward, log_age)
        if rng.random() * rate < slope * math.exp(log_hazard - log_age + _at(log_z, now)[0]):
            return now
    return np.inf


@kernel
def simulate(
    log_z: Panels,
    forward: Panels,
    inverse: Panels,
    cells: Floats,
    bounds: Panels,
    thinning: bool,
    last: Floats,
    now: Floats,
    end: Floats,
    unit: int,
    rng: np.random.Generator,
    times: Floats,
    counts: Ints,
) -> tuple[int, int]:
    """Draw events into `times`, from `unit` on, until it is full or all units are done.

    Updates each unit's `last` event, `now` and `counts`. Returns the unit reached and the events drawn.
    """
    filled = 0
    while unit < end.size and filled < times.size:
        if thinning:
            time = _by_thinning(log_z, forward, cells, bounds, last[unit], now[unit], end[unit], rng)
        else:
            time = _by_inversion(log_z, forward, inverse, cells, last[unit], now[unit], end[unit], rng)
        if time > end[unit]:
            unit += 1
        else:
            last[unit] = now[unit] = times[filled] = time
            counts[unit] += 1
            filled += 1
    return unit, filled
