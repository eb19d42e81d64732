"""Plots of a count regression."""

import math

import numpy as np
import pandas as pd
from scipy import special

from renewal.arrays import Floats
from renewal.plotting import Axes

#: With more cells than the first, most hold one row or none, so they are pooled into the second.
_MOST_CELLS, _POOLED_CELLS = 100, 30


def rootogram(frequencies: pd.DataFrame, ax: Axes) -> None:
    """Hang the roots of the observed frequencies from those of the expected; a good fit ends at zero."""
    width = 1 if len(frequencies) <= _MOST_CELLS else math.ceil(len(frequencies) / _POOLED_CELLS)
    # The last cell is the whole upper tail, and stays apart.
    starts = np.append(np.arange(0, len(frequencies) - 1, width), len(frequencies) - 1)
    observed, expected = np.sqrt(np.add.reduceat(frequencies[["observed", "expected"]].to_numpy(), starts).T)
    places = np.arange(starts.size)
    ax.use_sticky_edges = False
    ax.bar(places, observed, bottom=expected - observed, color="0.8", edgecolor="0.5", linewidth=0.5, label="observed")
    ax.plot(places, expected, "o-", color="C3", markersize=4 if places.size < 40 else 0, label="expected")
    ax.axhline(0, color="k", linewidth=0.8)
    ticks = places[:: max(1, places.size // (9 if width == 1 else 5))]
    ax.set_xticks(ticks, frequencies.index[starts[ticks]])
    ax.set(
        xlabel="count" if width == 1 else f"count, in cells of {width:,}",
        ylabel="√frequency",
        title="Hanging rootogram",
    )
    ax.legend(frameon=False)


def normal_qq(residuals: Floats, ax: Axes) -> None:
    """Set sorted residuals against normal quantiles."""
    expected = special.ndtri((np.arange(residuals.size) + 0.5) / residuals.size)
    ax.axline((0, 0), slope=1, color="C3", linewidth=1)
    ax.plot(expected, np.sort(residuals), ".", markersize=3)
    ax.set(xlabel="normal quantile", ylabel="randomised quantile residual", title="Residual Q-Q")
