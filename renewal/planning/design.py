"""How many units to watch, and for how long."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats
from renewal.data.time_axis import TimeAxis
from renewal.distributions.distribution import Distribution, DistributionLike
from renewal.errors import InputError, warn_if_ignored
from renewal.inference.report import Report, Reported, number, plain_data, report
from renewal.planning.estimable import estimated
from renewal.planning.exact_information import per_time
from renewal.planning.information import (
    criteria,
    criterion_names,
    fisher_information,
    information_curves,
    plot_information_curves,
    with_finite_mean,
)
from renewal.plotting import Axes, Figure, plain

_WITHIN = 0.1
#: Windows whose information for their cost differs by less than this share are as good as each other.
_TIED = 1e-7
#: Rounding must not cost a whole unit, or refuse a bound, so funds and bounds have this much slack.
_SLACK = 1e-12
#: The windows of the first search, and of each closer look. One call of `per_time` serves them all.
_FIRST_GRID, _CLOSER_GRID = 200, 41


@dataclass(frozen=True, repr=False)
class WindowDesign(Reported):
    """A study design, from `design_windows`.

    Attributes
    ----------
    gap : Distribution
    units : int
    window : float
    criterion : str
    reason : str
        How the window was chosen.
    time_unit : str or None
    """

    gap: Distribution
    units: int
    window: float
    criterion: str
    reason: str
    time_unit: str | None = None

    @property
    def information(self) -> pd.DataFrame:
        """The Fisher information of the whole study."""
        return self.units * fisher_information(self.gap, self.window)

    @property
    def se(self) -> pd.Series:
        """The standard errors to expect."""
        return pd.Series(np.sqrt(np.diag(np.linalg.inv(self.information))), estimated(self.gap))

    def units_for(self, **se: float) -> int:
        """Return the units needed, at this window, for standard errors such as ``shape=0.1``."""
        expected, needed = self.se, 1
        for name, wanted in se.items():
            validation.choice(name, "parameter", list(expected.index))
            ratio = expected[name] / validation.scalar(wanted, f"The wanted standard error of {name}", 0)
            needed = max(needed, math.ceil(self.units * ratio**2 * (1 - 1e-9)))
        return needed

    def summary(self) -> Report:
        """Return the design as a report to print, or to show in a notebook."""
        facts = {
            "Units": f"{self.units:,}",
            "Window": f"{self.window:.6g}",
            "Total time": f"{self.units * self.window:.6g}",
            "Criterion": self.criterion,
        }
        assumed, se = pd.Series(self.gap.params), self.se.map(number)
        table = pd.DataFrame({"assumed": assumed.map(number), "std. error": se.reindex(assumed.index).fillna("held")})
        return report(f"Study design: {self.gap.family.name} gaps, equilibrium process", facts, table, [self.reason])

    def to_dict(self) -> dict[str, Any]:
        """Return the design as plain data, fit for strict JSON."""
        names = ("units", "window", "criterion", "reason", "se", "information")
        return plain_data(
            {"family": self.gap.family.name, "params": self.gap.params, **{name: getattr(self, name) for name in names}}
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the standardised information curves with the chosen window, and return the figure."""
        mean = self.gap.mean()
        windows = np.geomspace(min(mean / 10, self.window / 2), max(20 * mean, 2 * self.window), 100)
        ax = plot_information_curves(self.gap, windows, ax)
        ax.axvline(self.window, color="k", linestyle="--", linewidth=1, label="chosen window")
        plain(ax).set_xlabel(TimeAxis(word=self.time_unit).label("window"))
        plain(ax).legend(frameon=False)
        return cast(Figure, ax.figure)


def design_windows(
    gap: DistributionLike,
    total_time: float | None = None,
    criterion: str = "D",
    *,
    budget: float | None = None,
    unit_cost: float = 0.0,
    window_cost: Callable[[float], float] | float = 1.0,
    se: Mapping[str, float] | None = None,
    bounds: tuple[float | None, float | None] = (None, None),
    within: float | None = _WITHIN,
    time_unit: str | None = None,
) -> WindowDesign:
    """Choose the number of units and the window for a study of an equilibrium process.

    Give one of `total_time`, `budget` and `se`.

    Parameters
    ----------
    gap : distribution
        Your best guess.
    total_time : float
        Units times window.
    criterion : str
        What to maximise: the information's determinant ``"D"``, its ``"trace"``, or its diagonal entry for
        the parameter of that name, as `information_curves` spells it.
    budget, unit_cost, window_cost
        The study costs ``units * (unit_cost + window_cost(window))``. `window_cost` is an increasing
        function, or a cost per unit of time.
    se : dict
        Standard errors to reach, such as ``{"shape": 0.1}``, with as few units as will do.
    bounds : pair
        The shortest and the longest window allowed. By default, from a twentieth of the mean gap up.
    within : float or None
        The paper's rule for when only time costs and no inner window is best: take the window at which
        the information per unit time comes within this share of its limit. None takes the best bound.
    time_unit : str, optional
        Such as "days", to label the plot.

    Returns
    -------
    WindowDesign
    """
    gap = with_finite_mean(gap)
    names = estimated(gap)
    validation.choice(criterion, "criterion", ["D", "trace", *criterion_names(names)])
    if sum(value is not None for value in (total_time, budget, se)) != 1:
        raise InputError("Give exactly one of total_time, budget and se.")
    if total_time is not None and (unit_cost or window_cost != 1):
        raise InputError("Costs go with a budget, not with total_time.")
    fee = float(validation.non_negative(unit_cost, "unit_cost"))
    price = None if callable(window_cost) else validation.scalar(window_cost, "window_cost", 0)
    funds = math.inf
    if budget is not None:
        funds = validation.scalar(budget, "budget", 0)
    elif total_time is not None:
        funds = validation.scalar(total_time, "total_time", 0)

    def cost(window: float) -> float:
        try:
            with np.errstate(over="ignore"):
                return fee + float(window_cost(window) if callable(window_cost) else window_cost * window)
        except OverflowError:
            return math.inf

    def worth(windows: Floats) -> Floats:
        """Return the criterion for one unit, on a scale that is proportional to the number of units."""
        value = np.maximum(criteria(per_time(gap, windows), names)[criterion], 0)
        return windows * value ** (1 / len(names) if criterion == "D" else 1)

    low, high = _limits(bounds, gap.mean(), cost, funds)
    grid = np.geomspace(low, high, _FIRST_GRID)
    costs = np.array([cost(window) for window in grid.tolist()])
    if not (np.all(costs > 0) and np.all(costs[1:] >= costs[:-1])):
        raise InputError("window_cost must be positive, and must not fall as the window grows.")
    if within not in (None, _WITHIN) and (fee or price is None):
        warn_if_ignored("within", "a cost that is in proportion to the window, with no `unit_cost`")
    value = worth(grid) / costs
    best, by_rule = int(np.argmax(value)), False
    if value[best] > max(value[0], value[-1]) * (1 + _TIED):
        window, reason = _zoomed(worth, cost, grid, best), "This window gives the most information for its cost."
    elif within is not None and price is not None and not fee:
        window, reason = _within(gap, grid, criterion, validation.scalar(within, "within", 0, 1))
        by_rule = True
    else:
        window = high if value[-1] >= value[0] * (1 - _TIED) else low
        which = "longest" if window == high else "shortest"
        reason = f"The {which} window allowed gives the most information for its cost."

    if se is not None:
        one_unit = WindowDesign(gap, 1, float(window), criterion, reason, time_unit)
        return replace(one_unit, units=one_unit.units_for(**se))
    # Units are whole, so try both neighbours, each with the longest window that the funds then allow.
    share = funds / cost(window) * (1 + _SLACK)
    options = [n for n in (max(math.floor(share), 1), math.ceil(share)) if n * cost(low) <= funds * (1 + _SLACK)]
    lengths = np.array([_longest(cost, funds / n, low, high) for n in options])
    choice = 0 if by_rule else int(np.argmax(options * worth(lengths)))
    return WindowDesign(gap, options[choice], float(lengths[choice]), criterion, reason, time_unit)


def _zoomed(worth: Callable[[Floats], Floats], cost: Callable[[float], float], grid: Floats, best: int) -> float:
    """Close in on the window that is worth the most for its cost, from the best place on a grid."""
    for _ in range(4):
        grid = np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)], _CLOSER_GRID)
        best = int(np.argmax(worth(grid) / [cost(window) for window in grid.tolist()]))
    return grid[best]


def _longest(cost: Callable[[float], float], funds: float, low: float, high: float) -> float:
    """Return the longest window up to `high` that one unit's funds pay for."""
    if cost(high) <= funds:
        return high
    for _ in range(80):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if cost(middle) <= funds else (low, middle)
    return float(f"{low:.14g}")


def _limits(
    bounds: tuple[float | None, float | None], mean: float, cost: Callable[[float], float], funds: float
) -> tuple[float, float]:
    if not np.iterable(bounds) or len(bounds) != 2:
        raise InputError("bounds must be a pair: the shortest and the longest window, either of them None.")
    shortest = validation.scalar(bounds[0], "The shortest window", 0) if bounds[0] else 1e-9 * mean
    high = (1e12 if funds < math.inf else 1e4) * mean
    if bounds[1] is not None and bounds[1] != math.inf:
        high = validation.scalar(bounds[1], "The longest window", shortest * (1 - _SLACK))
    if cost(shortest) > funds:
        raise InputError(
            f"One unit with the shortest window costs {cost(shortest):g}, more than the {funds:g} available."
        )
    high = _longest(cost, funds, shortest, high)
    return shortest if bounds[0] else min(mean, high) / 20, high


def _within(gap: Distribution, grid: Floats, criterion: str, within: float) -> tuple[float, str]:
    """Apply the rule of the paper's section 6.2."""
    band = f"within {100 * within:g}% of its long-window limit"
    curve = information_curves(gap, grid)[criterion].to_numpy()
    outside = np.abs(curve - 1) > within
    if not outside.any():
        reason = f"At every window the information per unit time is {band}, so choose on practical grounds."
        return float(np.clip(gap.mean(), grid[0], grid[-1])), reason
    if outside[-1]:
        return grid[-1], f"No window allowed brings the information per unit time {band}; the longest comes nearest."
    for _ in range(3):
        last = np.flatnonzero(outside)[-1]
        grid = np.geomspace(grid[last], grid[last + 1], _CLOSER_GRID)
        outside = np.abs(information_curves(gap, grid)[criterion].to_numpy() - 1) > within
        outside[[0, -1]] = True, False
    return grid[-1], f"No inner window is best. From this one on, the information per unit time is {band}."
