"""Plots of a modulated fit."""

from collections.abc import Callable

import numpy as np

from renewal.arrays import Floats
from renewal.data.events.records import Records
from renewal.plotting import Axes

_KOLMOGOROV_95 = 1.358


def events(data: Records, expected: Callable[[Floats, Floats], Floats], ax: Axes) -> None:
    """Draw a histogram of the events, and the numbers that the model expects given each unit's past."""
    edges = np.linspace(data.start.min(), data.end.max(), int(np.clip(data.times.size / 10, 12, 150)) + 1)
    ax.hist(data.times, edges.tolist(), color="0.8", label="observed")
    ax.stairs(np.diff(expected(edges, edges)), edges, color="C3", label="fitted")
    ax.set(xlabel=data.axis.label("time", False), ylabel="events", title="Events over time")
    ax.legend(frameon=False)


def cumulative(ages: Floats, curve: Floats, band: Floats | None, name: str, ax: Axes) -> None:
    """Draw a cumulative hazard, with any band cut off where it would dwarf the curve."""
    has_band = band is not None and bool(np.any(band[1] > band[0]))
    if band is not None and has_band:
        low, high = band.clip(np.nanmin(curve) / 30, 3 * np.nanmax(curve))
        ax.fill_between(ages, low, high, alpha=0.25, linewidth=0)
    ax.plot(ages, curve)
    ax.set(title=f"Cumulative {name}" + ", 95% band" * has_band)


def residuals(times: Floats, total: float, ax: Axes) -> None:
    """Draw the count of events against their sorted transformed times, which the model has on the diagonal."""
    reach = _KOLMOGOROV_95 * np.sqrt(times.size)
    ax.fill_between([0, total], [-reach, times.size - reach], [reach, times.size + reach], color="0.88")
    ax.step(times, np.arange(1, times.size + 1), where="post")
    ax.set(xlabel="transformed time", ylabel="events", title="Residuals, 95% band", ylim=(0, 1.02 * times.size))
