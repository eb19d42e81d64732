"""Plots of a parametric fit to histories."""

from functools import partial

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints, pick
from renewal.data.events.mean_cumulative import mean_cumulative, mean_hazard
from renewal.data.events.plots import add_fitted, add_mean_hazard, cumulative, has_set_windows, say_none_fitted
from renewal.distributions.distribution import Distribution
from renewal.errors import InputError, muted
from renewal.estimators.spell_likelihood import without_event
from renewal.estimators.windows.conditional import Endings
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.varied import VariedModel
from renewal.numerics.logspace import log
from renewal.plotting import Axes

#: The fitted mean cumulative function rests on about so many simulated units, or so many events if that is fewer.
_UNITS, _EVENTS = 8000, 200_000
#: Its end is simulated again from this share of the units, which are watched longest.
_LAST_SHARE = 0.1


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
    cumulative(records, ax)
    grid = np.linspace(records.start.min(), records.end.max(), 200)
    if not has_set_windows(records):
        return add_mean_hazard(records, model.rounding, grid, partial(_mean_hazard, VariedModel.of(model), linked), ax)
    units, first, mean = np.arange(len(records)), 0, np.zeros(grid.size)
    try:
        # Towards the end few units are watched, and their few copies would make the curve rough. So copy those anew.
        while units.size:
            later = _simulated_mean(model, linked, units, grid)
            mean[first:] = mean[first] + later[first:] - later[first]
            since = np.quantile(records.end[units], 1 - _LAST_SHARE, method="lower")
            units, first = np.flatnonzero(records.end > since), int(np.searchsorted(grid, since, "right"))
    except InputError:  # A fit that ran to a bound may have more events than can be drawn.
        return say_none_fitted("the fit\ncannot be simulated", ax)
    add_fitted(grid, mean, ax)


def _simulated_mean(model: WindowModel, linked: Floats, units: Ints, grid: Floats) -> Floats:
    """Return Nelson's function for many simulated copies of some units."""
    records = model.records
    copies = max(min(_UNITS // units.size, _EVENTS // max(int(records.counts[units].sum()), 1)), 1)
    units = np.tile(units, copies)
    with muted():
        drawn = model.given((units, records.take(units))).simulate(linked, np.random.default_rng(0))[1]
        mean = mean_cumulative(drawn)["mean"]
    return np.append(0, mean)[np.searchsorted(mean.index, grid, "right")]


def _mean_hazard(model: VariedModel, linked: Floats, grid: Floats) -> Floats:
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
        return mean_hazard(records, np.zeros(len(records)), hazard, grid)
