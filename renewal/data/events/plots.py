"""Plots of event histories."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from renewal.arrays import Floats, evenly_chosen
from renewal.data.events.mean_cumulative import mean_cumulative
from renewal.data.events.records import Records
from renewal.data.events.rounding import Rounding
from renewal.plotting import Axes

#: So small a share of windows may end at an event without moving the mean cumulative function much.
_FEW_ENDINGS = 0.1
#: Rounding is coarse if its step is over this share of the mean time for each event.
_COARSE = 0.05


def events(records: Records, ax: Axes) -> None:
    """Draw the windows and events of up to 60 units, with a tick for each maintenance."""
    shown = records.take(evenly_chosen(len(records), 60))
    watched = shown.watched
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


def clock_of(records: Records) -> str:
    """Name the time of histories whose holes have been closed."""
    return "time" + " at risk" * (records.periods is not None and records.periods.idle is not None)


def since(records: Records, zero: Floats) -> Records:
    """Count each unit's time at risk from its own zero, for drawing."""
    records = records.at_risk()
    times = records.times - zero[records.owner]
    return replace(records, times=times, start=records.start - zero, end=records.end - zero, periods=None)


def cumulative(records: Records, ax: Axes) -> None:
    """Draw the mean cumulative function with a pointwise 95% band."""
    records = records.at_risk()
    table = mean_cumulative(records)
    times = np.concatenate([[records.start.min()], table.index, [records.end.max()]])
    mean, se = (np.pad(np.append(0, table[name]), (0, 1), "edge") for name in ("mean", "se"))
    if np.any(se > 0):
        ax.fill_between(times, mean - 1.96 * se, mean + 1.96 * se, step="post", alpha=0.25, linewidth=0)
    ax.step(times, mean, where="post")
    clock = records.axis.label(clock_of(records), False)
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


def add_mean_hazard(
    records: Records, rounding: Rounding | None, times: Floats, mean: Callable[[Floats], Floats], ax: Axes
) -> None:
    """Draw the fitted curve for windows that are not set. Coarse rounding would shift the observed one from it."""
    if rounding and rounding.length * records.times.size > _COARSE * np.sum(records.end - records.start):
        say_none_fitted("coarsely\nrounded events ended the watching", ax)
    else:
        add_fitted(times, mean(times), ax, "fitted, given each unit's record")


def say_none_fitted(reason: str, ax: Axes) -> None:
    """Explain in the legend why the observed curve is alone."""
    ax.lines[-1].set_label(f"observed; no fitted curve, as {reason}")
    ax.legend(frameon=False, loc="upper left")
