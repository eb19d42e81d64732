"""Plots of a count regression."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from renewal.arrays import Floats
from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import Distribution
from renewal.plotting import Axes

#: More bars would be as thin as lines, and slow to draw.
_MOST_BARS = 200


def rootogram(frequencies: pd.DataFrame, ax: Axes) -> None:
    """Hang the roots of the observed frequencies from those of the expected; a good fit ends at zero."""
    observed, expected = np.sqrt(frequencies[["observed", "expected"]].to_numpy().T)
    places = np.arange(len(frequencies))
    bottom, seen = expected - observed, observed > 0
    if places.size <= _MOST_BARS:
        ax.bar(places, observed, bottom=bottom, color="0.8", edgecolor="0.5", linewidth=0.5, label="observed")
    else:
        ax.vlines(places[seen], bottom[seen], expected[seen], color="0.6", linewidth=1, label="observed")
    ax.plot(places, expected, "o-", color="C3", markersize=4 if places.size < 40 else 0, label="expected")
    ax.axhline(0, color="k", linewidth=0.8)
    ticks = places[:: max(1, places.size // 9)]
    ax.set_xticks(ticks, frequencies.index[ticks])
    ax.set(xlabel="count", ylabel="√frequency", title="Hanging rootogram")
    ax.use_sticky_edges = False
    ax.legend(frameon=False)


def hazard(gaps: Mapping[str, Distribution | DiscreteDistribution], end: float, title: str, ax: Axes) -> None:
    """Draw hazards up to a time."""
    times = np.linspace(0, end, 301)[2:]
    for label, gap in gaps.items():
        ax.plot(times, gap.hazard(times), label=label)
    ax.set(xlabel="time since the last event", ylabel="hazard", title=title, xlim=(0, end))
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    if len(gaps) > 1:
        ax.legend(frameon=False)


def normal_qq(residuals: Floats, ax: Axes) -> None:
    """Set sorted residuals against normal quantiles."""
    expected = special.ndtri((np.arange(residuals.size) + 0.5) / residuals.size)
    ax.axline((0, 0), slope=1, color="C3", linewidth=1)
    ax.plot(expected, np.sort(residuals), ".", markersize=3)
    ax.set(xlabel="normal quantile", ylabel="randomised quantile residual", title="Residual Q-Q")
