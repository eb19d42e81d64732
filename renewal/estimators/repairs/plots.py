"""Plots of a fit of repairs."""

import re
from functools import partial

import numpy as np
import pandas as pd

from renewal.arrays import Floats, evenly_chosen
from renewal.data.events.mean_cumulative import simulated_mean
from renewal.data.events.plots import add_fitted, add_mean_hazard, clock_of, cumulative, has_set_windows, since
from renewal.estimators.hazard_plot import band_of, with_band
from renewal.estimators.repairs.outlook import Outlook
from renewal.estimators.repairs.simulation import simulated_mean_cumulative
from renewal.plotting import Axes

_MOST_UNITS, _POINTS = 6, 400
#: A profile is drawn down to this far below its maximum.
_DEPTH = 8.0


def profile(values: pd.Series, estimate: float, ax: Axes) -> None:
    """Draw a profile log-likelihood, less its maximum. A value of zero is a level at the left."""
    drawn = values[values.index > 0] if values.index[0] == 0 else values
    near = np.flatnonzero(drawn > -_DEPTH)
    drawn = drawn.iloc[max(near.min() - 1, 0) : near.max() + 2] if near.size else drawn
    if values.index[0] == 0:  # Leave out the long stretch in which it is as at zero.
        differs = np.flatnonzero(np.abs(drawn - values.iloc[0]) > 0.02)
        drawn = drawn.iloc[max(differs.min() - 1, 0) :] if differs.size else drawn
        if values.iloc[0] > -_DEPTH:
            ax.plot([drawn.index[0]], [values.iloc[0]], "<", color="C0", label="at 0")
    ax.plot(drawn.index, drawn.to_numpy())
    ax.axhline(-1.92, color="0.6", linestyle=":", label="95% cut-off")
    if estimate >= drawn.index[0]:
        ax.axvline(estimate, color="C3", linewidth=1, label="estimate")
    is_wide = drawn.index[0] > 0 and drawn.index[-1] > 20 * drawn.index[0]
    ax.set(xlabel=values.index.name, ylabel="log-likelihood less its maximum", title="Profile likelihood")
    ax.set(xscale="log" if is_wide else "linear", ylim=(max(-_DEPTH, min(drawn.min(), -2) - 0.3), 0.3))
    ax.legend(frameon=False)


def mean_cumulative(outlook: Outlook, ax: Axes) -> None:
    """Draw Nelson's function since new, and the model's for the same units."""
    records = outlook.model.records
    aged = since(records, outlook.model.stretch(outlook.linked).new_at)
    cumulative(aged, ax)
    grid = np.linspace(aged.start.min(), aged.end.max(), 200)
    if has_set_windows(records):
        simulate = partial(simulated_mean_cumulative, outlook.model, outlook.linked, grid)
        add_fitted(grid, simulated_mean(aged, simulate, grid), ax)
    else:
        add_mean_hazard(records, outlook.model.rounding, grid, outlook.mean_hazard, ax)
    ax.set(xlabel=records.axis.label(f"{clock_of(records)} since new"), ylabel="failures per unit")


def hazard(outlook: Outlook, root: Floats, ax: Axes) -> None:
    """Draw the hazard of the average new unit up to its first repair, with a band from a root of the covariance."""
    model = outlook.model

    def hazards(linked: Floats, times: Floats) -> Floats:
        parts = model.parts_at(linked)
        power, log_rate = model.upkeep.power(parts.values), model.stretch(linked).mean_log_rate
        return model.spec.plain.gap(parts.shapes, power * log_rate).hazard(times**power) * power * times ** (power - 1)

    parts, stretch = outlook.parts, model.stretch(outlook.linked)
    rare = float(model.spec.plain.gap(parts.shapes, 0.0).ppf(0.99)) ** (1 / model.upkeep.power(parts.values))
    end = min(rare * np.exp(-stretch.mean_log_rate), np.max(model.records.end - stretch.new_at))
    times = np.linspace(0, end, 301)[2:]
    curve = partial(hazards, times=times)
    # A rule's parameter that has no standard error is taken as known.
    known = np.isin(np.arange(len(root)), [model.entry(index) for index in model.rule_places])[:, None] & np.isnan(root)
    band = with_band(ax, times, curve(outlook.linked), band_of(curve, outlook.linked, np.where(known, 0, root)))
    ax.set(xlabel=model.records.axis.label("age"), ylabel="hazard", xlim=(0, end), title=f"Hazard of a new unit{band}")


def intensity(outlook: Outlook, ax: Axes) -> None:
    """Draw the hazards of a few units, from those with most failures to those with fewest."""
    model, records, highest = outlook.model, outlook.model.records, []
    ranks = evenly_chosen(len(records), _MOST_UNITS)
    units = np.argsort(-records.counts, kind="stable")[ranks]
    some = f", {ranks.size} of the units" * (ranks.size < len(records))
    if model.upkeep.is_minimal and not (model.spec.frailty or np.ndim(outlook.parts.log_rate) or np.ptp(records.start)):
        units, some = np.argmax(records.end, keepdims=True), ", the same for every unit" * (len(records) > 1)
    for unit in units:
        times, hazard = outlook.intensity(int(unit), _POINTS)
        ax.plot(times.ravel(), hazard.ravel(), linewidth=1, label=records.units[unit])
        later = hazard[:, hazard.shape[1] // 7 + 1 :]  # A spell's hazard may start at infinity.
        highest.append(np.nanquantile(later, 0.99) if later.size else 0)
    unit_of_time = re.sub(r"^(\w{3,})s\b", r"\1", records.axis.unit or records.axis.word or "unit of time")
    ax.set(
        xlabel=records.axis.label(clock_of(records), False),
        ylabel=f"failures per {unit_of_time}",
        title=f"Intensity{some}",
    )
    ax.set_ylim(0, 1.25 * float(max(highest)))
    if units.size > 1:
        ax.legend(edgecolor="none", framealpha=0.9, ncols=3, fontsize="small", loc="upper left")


def residuals(table: pd.DataFrame, ax: Axes) -> None:
    """Draw Nelson and Aalen's cumulative hazard of the residuals, which the model has on the diagonal."""
    table = table.sort_values(["residual", "event"], ascending=[True, False])
    steps = table["event"].to_numpy() / np.arange(len(table), 0, -1)
    failed = steps > 0
    at = table["residual"].to_numpy()[failed]
    hazard, se = np.cumsum(steps)[failed], np.sqrt(np.cumsum(steps**2))[failed]
    ax.fill_between(at, np.maximum(hazard - 1.96 * se, 0), hazard + 1.96 * se, step="post", alpha=0.25, linewidth=0)
    ax.step(at, hazard, where="post")
    ax.axline((0, 0), slope=1, color="C3", linewidth=1)
    ax.set(xlabel="residual", ylabel="its cumulative hazard", title="Residuals, 95% band")
