"""Plots of a parametric fit to histories."""

from functools import partial

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, pick
from renewal.data.events.mean_cumulative import mean_cumulative, mean_hazard, simulated_mean
from renewal.data.events.plots import (
    add_fitted,
    add_mean_hazard,
    clock_of,
    cumulative,
    has_set_windows,
    say_none_fitted,
    since,
)
from renewal.distributions.distribution import Distribution
from renewal.errors import InputError, muted
from renewal.estimators.spell_likelihood import without_event
from renewal.estimators.windows.conditional import Endings
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.varied import VariedModel
from renewal.numerics.logspace import log
from renewal.plotting import Axes


def distribution(table: pd.DataFrame, gap: Distribution, ax: Axes) -> None:
    """Draw the fitted distribution function over the nonparametric one."""
    steps, times = np.append(0, table["nonparametric"]), np.linspace(0, table.index[-1], 300)
    ax.step(np.append(0, table.index), steps, where="post", color="0.4", label="nonparametric")
    ax.plot(times, gap.cdf(times), label=gap.family.name)
    ax.set(ylabel="distribution function", ylim=(0, 1.02))
    ax.legend(frameon=False, loc="lower right" if gap.cdf(times[-1] / 2) > 0.3 else "upper left")


def observed_and_fitted(model: WindowModel, linked: Floats, ax: Axes) -> None:
    """Draw Nelson's function, and the model's for the same units and windows."""
    records = model.records
    # Dates are no clock of the units' own, so those that entered at different dates are set side by side.
    is_staggered = records.axis.is_calendar and np.ptp(records.start) > 0
    zero = records.start * is_staggered
    shown = since(records, zero)
    cumulative(shown if is_staggered else records, ax)
    if is_staggered:
        ax.set_xlabel(records.axis.label(f"{clock_of(records)} since each unit's start"))
    grid = np.linspace(shown.start.min(), shown.end.max(), 200)
    if not has_set_windows(records):
        integral = partial(_mean_hazard, VariedModel.of(model), linked, zero)
        return add_mean_hazard(records, model.rounding, grid, integral, ax)

    def simulate(units: Ints) -> Floats:
        with muted():
            drawn = model.given((units, records.take(units))).simulate(linked, np.random.default_rng(0))[1]
            mean = mean_cumulative(since(drawn, zero[units]))["mean"]
        return np.append(0, mean)[np.searchsorted(mean.index, grid, "right")]

    try:
        add_fitted(grid, simulated_mean(shown, simulate, grid), ax)
    except InputError:  # A fit that ran to a bound may have more events than can be drawn.
        say_none_fitted("the fit\ncannot be simulated", ax)


def _mean_hazard(model: VariedModel, linked: Floats, zero: Floats, grid: Floats) -> Floats:
    """Integrate the mean hazard of the units still watched."""
    records, spells, at = model.records, model.records.spells, model.at_spells(model.layout.linear_from(linked))
    nodes, kinds = model.effects(at).few_nodes(), [(False, without_event), (True, without_event)]

    def hazard(rows: Ints, shares: Floats) -> Floats:
        lasted = log(spells.length[rows] * at.clock.shares_at(rows, shares))
        endings, total = Endings(kinds, model.has_first_law[rows] * 1, lasted), np.zeros(rows.size)
        speed, shapes = at.clock.speed[rows], [pick(shape, rows) for shape in at.shapes]
        for effect, weight in nodes:
            points = model.conditional(np.arange(rows.size), effect[spells.unit[rows]], endings)
            total -= weight * points.logliks(speed, shapes)
        return total

    with np.errstate(all="ignore"):
        return mean_hazard(records, zero, hazard, grid)
