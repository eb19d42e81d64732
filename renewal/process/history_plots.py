"""Plots of event histories."""

from typing import Any

import numpy as np


def events(histories: Any, ax: Any) -> None:
    """Draw the windows and events of up to 60 units."""
    shown = histories._take(np.unique(np.linspace(0, len(histories) - 1, 60).round().astype(int)))
    ax.hlines(np.arange(len(shown)), shown.start, shown.end, color="0.75", linewidth=0.8)
    ax.plot(shown.times, shown._owner, ".", markersize=4)
    ticks = np.arange(0, len(shown), len(shown) // 12 + 1)
    ax.set_yticks(ticks, shown.units[ticks])
    ax.set(
        xlabel=f"time{histories._clock.description}",
        ylabel="unit",
        title="Events" + (f" of {len(shown)} of the units" if len(shown) < len(histories) else ""),
    )


def cumulative(histories: Any, ax: Any) -> None:
    """Draw the mean cumulative function with a pointwise 95% band."""
    table = histories.mean_cumulative()
    times = np.concatenate([[histories.start.min()], table.index, [histories.end.max()]])
    mean, se = (np.pad(np.append(0, table[name]), (0, 1), "edge") for name in ("mean", "se"))
    ax.fill_between(times, mean - 1.96 * se, mean + 1.96 * se, step="post", alpha=0.25, linewidth=0)
    ax.step(times, mean, where="post")
    ax.set(xlabel=f"time{histories._clock.description}", ylabel="events per unit", title="Mean cumulative function")
