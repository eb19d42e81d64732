"""Plots of a parametric fit to histories."""

from contextlib import suppress

import numpy as np
import pandas as pd

from renewal.arrays import Floats
from renewal.data.events.mean_cumulative import mean_cumulative
from renewal.data.events.plots import add_fitted, cumulative, has_set_windows
from renewal.distributions.distribution import Distribution
from renewal.errors import InputError, muted
from renewal.estimators.windows.likelihood import WindowModel
from renewal.plotting import Axes

#: The fitted mean cumulative function rests on about so many simulated units, or so many events if that is fewer.
_UNITS, _EVENTS = 8000, 200_000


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
    if not has_set_windows(records):
        return
    copies = max(min(_UNITS // len(records), _EVENTS // records.times.size), 1)
    units, grid = np.tile(np.arange(len(records)), copies), np.linspace(records.start.min(), records.end.max(), 200)
    with suppress(InputError), muted():  # A fit that ran to a bound may have more events than can be drawn.
        drawn = model.given((units, records.take(units))).simulate(linked, np.random.default_rng(0))[1]
        mean = mean_cumulative(drawn)["mean"]
        add_fitted(grid, np.append(0, mean)[np.searchsorted(mean.index, grid, "right")], ax)
