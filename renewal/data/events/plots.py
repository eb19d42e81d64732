"""Plots of event histories."""

import numpy as np

from renewal.arrays import Floats
from renewal.data.events.mean_cumulative import mean_cumulative
from renewal.data.events.periods import Periods
from renewal.data.events.records import Records
from renewal.plotting import Axes

#: So small a share of windows may end at an event without moving the mean cumulative function much.
_FEW_ENDINGS = 0.1
GIVEN_RECORDS = "fitted, given each unit's record"


def events(records: Records, ax: Axes) -> None:
    """Draw the windows and events of up to 60 units, with a tick for each maintenance."""
    shown = records.take(np.unique(np.linspace(0, len(records) - 1, 60).round().astype(int)))
    watched = shown.periods or Periods.whole(shown.start, shown.end)
    ax.hlines(watched.unit, watched.start, watched.stop, color="0.75", linewidth=0.8)
    ax.plot(shown.times, shown.owner, ".", markersize=4)
    if shown.maintenance is not None:
        ax.plot(shown.maintenance.times, shown.maintenance.unit, "|", color="C3", markersize=5)
    ticks = np.arange(0, len(shown), len(shown) // 12 + 1)
    ax.set_yticks(ticks, shown.units[ticks])
    ax.set(
        xlabel=records.axis.label("time", False),
        ylabel="unit",
        title="Events" + (f" of {len(shown)} of the units" if len(shown) < len(records) else ""),
    )


def cumulative(records: Records, ax: Axes) -> None:
    """Draw the mean cumulative function with a pointwise 95% band."""
    records = records.at_risk()
    table, is_paused = mean_cumulative(records), records.periods is not None and records.periods.idle is not None
    times = np.concatenate([[records.start.min()], table.index, [records.end.max()]])
    mean, se = (np.pad(np.append(0, table[name]), (0, 1), "edge") for name in ("mean", "se"))
    if np.any(se > 0):
        ax.fill_between(times, mean - 1.96 * se, mean + 1.96 * se, step="post", alpha=0.25, linewidth=0)
    ax.step(times, mean, where="post")
    clock = records.axis.label("time" + " at risk" * is_paused, False)
    ax.set(xlabel=clock, ylabel="events per unit", title="Mean cumulative function")


def has_set_windows(records: Records) -> bool:
    """Say whether a model's mean in these windows can be set beside the observed one.

    It cannot if watching often ended at an event, as at a death: the units still watched are then the quiet ones.
    """
    ends_at_event = np.count_nonzero(records.times == records.end[records.owner])
    return bool(ends_at_event <= max(1, _FEW_ENDINGS * len(records)))


def add_fitted(times: Floats, mean: Floats, ax: Axes, label: str = "fitted") -> None:
    """Draw a model's mean cumulative function over the observed one."""
    ax.lines[-1].set_label("observed" + ", 95% band" * bool(ax.collections))
    top = ax.get_ylim()[1]
    ax.plot(times, mean, color="C3", label=label)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.5 * top))
    ax.legend(frameon=False, loc="upper left")
