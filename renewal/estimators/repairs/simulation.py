"""New failures of a fit's units, in their windows and with their maintenance."""

import numpy as np

from renewal.arrays import Floats, Ints, sum_by
from renewal.estimators.repairs.likelihood import Parts, RepairLikelihood
from renewal.estimators.repairs.stretch import Stretch
from renewal.process.repairs.paths import States


def _at_start(
    model: RepairLikelihood,
    parts: Parts,
    stretch: Stretch,
    units: Ints,
    window: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> States:
    """Return a path with a new effect for each of some units, which may repeat, at the start of its `window`."""
    frailty = model.spec.frailty
    effect = frailty.draw(parts.spread, rng, units.size) if frailty else np.zeros(units.size)
    begin, end = (stretch(units, times[units]) for times in window)
    log_rate = model.upkeep.power(parts.values) * stretch.log_rate[units]
    return model.repaired(parts).new(units, end, log_rate, effect)._replace(time=begin, since=begin)


def draw_failures(
    model: RepairLikelihood, linked: Floats, start: Floats, end: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Return the exact times, and the counts, of new failures in a window for each unit."""
    parts, stretch = model.parts_at(linked), model.stretch(linked)
    if not model.is_late:
        stretch = stretch.from_(start)
    states = _at_start(model, parts, stretch, np.arange(start.size), (start, end), rng)
    owner, times = model.repaired(parts).histories(states, stretch.of_maintenance(model.records), rng)
    return np.clip(stretch.undone(owner, times), start[owner], end[owner]), np.bincount(owner, minlength=start.size)


def simulated_mean_cumulative(model: RepairLikelihood, linked: Floats, grid: Floats, units: Ints) -> Floats:
    """Simulate Nelson's function of some units, which may repeat, at rising times since they were new."""
    records, parts, stretch = model.records, model.parts_at(linked), model.stretch(linked)
    window, rng = (records.start, records.end), np.random.default_rng(0)
    states = _at_start(model, parts, stretch, units, window, rng)
    starts, ends = (np.sort((limit - stretch.new_at)[units]) for limit in window)
    steps, exploded = np.zeros(grid.size + 1), np.zeros(units.size, bool)
    for paths, times in model.repaired(parts).failures(states, stretch.of_maintenance(records), rng, exploded):
        times = stretch.undone(units[paths], times) - stretch.new_at[units[paths]]
        at_risk = np.maximum(np.searchsorted(starts, times) - np.searchsorted(ends, times), 1)
        steps += sum_by(np.searchsorted(grid, times), 1 / at_risk, steps.size)
    return np.cumsum(steps)[:-1]
