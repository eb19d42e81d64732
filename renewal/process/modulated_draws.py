"""Drawing the events of a modulated process."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from renewal import validation
from renewal.arrays import Bools, Floats, Ints, as_floats, runs
from renewal.distributions.distribution import Distribution, parts_of
from renewal.errors import InputError
from renewal.kernels import modulated_simulation
from renewal.modulations.modulation import Influence
from renewal.numerics.curves import Curves
from renewal.numerics.logspace import exp
from renewal.process.modulated_tables import HazardTables, log_modulation_table
from renewal.process.simulation_size import refuse_expected, refuse_too_many

#: The events that a pilot draws for one unit, and for all.
_PILOT_EVENTS, _PILOT_BUDGET = 200, 20_000
#: The log modulation changes by about this at most within a cell.
_VARIATION = 0.15
#: Up to so many pieces make one cell, if their values and slopes meet as closely as this.
_MOST_JOINED, _SMOOTH = 32, 1e-8


class _Clocks(NamedTuple):
    """For each unit, the time of its last event, the time that it has reached, and the end of its window."""

    last: Floats
    now: Floats
    end: Floats


#: The simulation kernel with its tables bound.
_Run = Callable[..., tuple[int, int]]


def _panels(curves: Curves) -> modulated_simulation.Panels:
    return as_floats(curves.left), as_floats(curves.right), as_floats(curves.coefficients)


def _opens_a_cell(table: Curves, variation: Floats) -> Bools:
    """Say which panels of the log modulation cannot share a cell with the one before. Each cell costs a quadrature."""
    degrees, width = np.arange(table.coefficients.shape[1]), table.right - table.left
    at_end = np.array([np.ones(degrees.size), degrees**2])  # The value and the slope of each polynomial.
    at_start = at_end * (-1.0) ** (degrees + np.arange(2)[:, None])
    is_joined = np.abs(table.coefficients[:-1] @ at_end.T - table.coefficients[1:] @ at_start.T).max(axis=1) < _SMOOTH
    is_plain = (width > 0.99 * width.max()) & (variation < _VARIATION / 4)
    is_near = np.diff(np.cumsum(variation) // (_VARIATION / 2)) == 0
    shares = np.append(False, is_joined & is_near & is_plain[1:] & is_plain[:-1])
    return ~shares | (np.arange(width.size) % _MOST_JOINED == 0)


def _refuse_large(run: _Run, cells: Floats, mean_gaps: Floats, clocks: _Clocks, copies: int) -> None:
    """Refuse to simulate `copies` of each unit, if they are expected to have too many events."""
    with np.errstate(over="ignore"):
        so_far = np.append(0, np.cumsum(np.minimum(np.diff(cells) / mean_gaps, 1e100)))

    def guess(start: Floats, end: Floats) -> Floats:
        return np.maximum(np.interp(end, cells, so_far) - np.interp(start, cells, so_far) - 1, 0)

    def pilot(units: Ints, rng: np.random.Generator) -> Floats:
        counts, drawn = [], 0
        for unit in units:
            own = _Clocks(*(times[[unit]] for times in clocks))
            finished, filled = run(*own, 0, rng, np.empty(_PILOT_EVENTS), np.zeros(1, np.int64))
            counts.append(filled + (0 if finished else guess(own.now, own.end)[0]))
            drawn += filled
            if drawn >= _PILOT_BUDGET:
                break
        return np.array(counts, float)

    refuse_expected(guess(clocks.now, clocks.end), copies, pilot)


def _prepare(
    baseline: "Distribution | HazardTables",
    influence: Influence,
    log_z: Callable[[Floats], Floats],
    clocks: _Clocks,
    method: str,
) -> tuple[_Run, Floats, Callable[[], Floats]]:
    """Return the kernel with its tables, the edges of cells of time, and a way to find the mean gap in each cell."""
    low, high = clocks.now.min(), clocks.end.max()
    influence.require_cover(low, high)
    table = log_modulation_table(log_z, influence.breaks, low, high)
    # No Chebyshev polynomial exceeds 1 in size, nor its slope the square of its degree.
    variation: Floats = np.abs(table.coefficients) @ np.arange(table.coefficients.shape[1]) ** 2.0
    parts = np.ceil(variation / _VARIATION).astype(int).clip(1, 1000)
    panel, within = runs(parts)
    cells = np.append(table.left[panel] + within * ((table.right - table.left) / parts)[panel], high)
    middle = table.at((cells[1:] + cells[:-1]) / 2)[0][0]

    if isinstance(baseline, Distribution):
        if method == "thinning" and parts_of(baseline).law.excess.power < 1 - 1e-3:
            raise InputError(
                "Thinning needs a bounded hazard, but this one starts at infinity; use method='inversion'."
            )
        spent = -baseline.logsf(np.max(clocks.now - clocks.last))
        baseline = HazardTables.of(baseline, float(np.clip(np.logaddexp(4.5 - middle.min(), np.log1p(spent)), 4, 600)))
    ages, hazards = baseline.bounds() if method == "thinning" else (np.zeros(2), np.zeros(1))
    bounds = as_floats(exp(middle + (variation / parts).repeat(parts) + 1e-9)), as_floats(ages), as_floats(hazards)
    tables = _panels(table), _panels(baseline.forward), _panels(baseline.inverse)
    is_edge = np.append(_opens_a_cell(table, variation).repeat(parts), True) | (method == "thinning")
    run = partial(modulated_simulation.simulate, *tables, cells[is_edge], bounds, method == "thinning")
    return run, cells, partial(baseline.mean_gaps, middle, high - low)


def draw(
    baseline: "Distribution | HazardTables",
    influence: Influence,
    log_z: Callable[[Floats], Floats],
    last: Floats,
    start: Floats,
    end: Floats,
    method: str,
    rng: np.random.Generator,
    copies: int = 1,
) -> tuple[Floats, Ints]:
    """Return the times and counts of the events in (start, end] of units whose `last` event is given.

    Each unit is drawn `copies` times in a row.
    """
    validation.choice(method, "method of simulation", ("inversion", "thinning"))
    if not end.max() > start.min():
        return np.empty(0), np.zeros(end.size * copies, np.int64)
    clocks = _Clocks(as_floats(last), as_floats(start), as_floats(end))
    run, cells, mean_gaps = _prepare(baseline, influence, log_z, clocks, method)
    _refuse_large(run, cells, mean_gaps(), clocks, copies)
    clocks = _Clocks(*(times.repeat(copies) for times in clocks))
    unit, counts, batches = 0, np.zeros(clocks.end.size, np.int64), []
    while unit < counts.size:
        times = np.empty(20_000)
        unit, filled = run(*clocks, unit, rng, times, counts)
        batches.append(times[:filled])
        refuse_too_many((len(batches) - 1) * times.size + filled)
    return np.concatenate(batches), counts


def count_up_to(
    baseline: Distribution,
    influence: Influence,
    log_z: Callable[[Floats], Floats],
    times: tuple[Floats, Floats, Floats],
    rng: np.random.Generator,
    copies: int,
    most: int,
) -> Floats:
    """Return counts as `draw` does, given its three `times`, but at a bounded cost: (units, copies).

    Once a count passes `most`, it and its unit's later copies may be given up, and are then infinite.
    """
    clocks = _Clocks(*(as_floats(each).repeat(copies) for each in times))
    unit, counts, given_up = 0, np.zeros(clocks.end.size, np.int64), np.zeros(clocks.end.size, bool)
    if not clocks.end.max() > clocks.now.min():
        return np.zeros((times[0].size, copies))
    run, scratch = _prepare(baseline, influence, log_z, clocks, "inversion")[0], np.empty(most)
    while unit < counts.size:
        unit = run(*clocks, unit, rng, scratch, counts)[0]
        if unit < counts.size and counts[unit] > most:
            following = (unit // copies + 1) * copies
            given_up[unit:following], unit = True, following
    return np.where(given_up, np.inf, counts).reshape(-1, copies)
