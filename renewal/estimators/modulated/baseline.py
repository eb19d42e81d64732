"""A nonparametric cumulative baseline hazard: its steps, and smoother forms of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats, Values
from renewal.numerics.curves import polyline
from renewal.process.modulated_tables import HazardTables


@dataclass(frozen=True)
class StepBaseline:
    """The distinct lengths of the spells; at each the jump, the standard error of the sum so far, and the events."""

    ages: Floats
    jumps: Floats
    se: Floats
    events: Floats

    def step(self, values: Floats, x: Floats) -> Floats:
        """Hold values from each age to the next; NaN beyond the longest spell."""
        return np.where(x <= self.ages[-1], np.append(0, values)[np.searchsorted(self.ages, x, "right")], np.nan)

    def smoothed(self, x: Floats) -> Floats:
        """Return Zhuang and Siew's (16): straight lines that reach each step's value halfway to the next age."""
        knots, values = (np.append(0, self.ages[:-1]) + self.ages) / 2, np.append(0, np.cumsum(self.jumps)[:-1])
        slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2]) if knots.size > 1 else 0
        return np.interp(x, knots, values) + slope * np.maximum(x - knots[-1], 0)

    def _smoothed(self, x: Floats, span: float | None, summary: Callable[[Floats], Values]) -> Floats:
        """Summarise the events near each age, with Gaussian weights in their rank.

        The window so widens where events are sparse, and needs no correction at the ends.
        """
        rank = np.cumsum(self.events)
        width = rank[-1] * (0.33 * rank[-1] ** -0.2 if span is None else span / 4)
        middle, grid = rank - self.events / 2, np.linspace(0, rank[-1], 200)
        values = np.array([summary(np.exp(-0.5 * ((middle - place) / width) ** 2) + 1e-300) for place in grid])
        return np.where(x <= self.ages[-1], np.interp(np.interp(x, self.ages, middle), grid, values), np.nan)

    def hazard(self, x: Floats, span: float | None) -> Floats:
        """Divide the rise by the run over nearby events."""
        runs = np.diff(self.ages, prepend=0)
        return self._smoothed(x, span, lambda weight: (weight @ self.jumps) / (weight @ runs))

    def hazard_log_se(self, x: Floats) -> Floats:
        """Return the relative error of that: from the chance of the nearby jumps, and from the level of them all."""
        variances = self.jumps**2 / np.maximum(self.events, 1)
        own = self._smoothed(x, None, lambda weight: (weight**2 @ variances) / (weight @ self.jumps) ** 2)
        middle = int(np.searchsorted(np.cumsum(self.events), self.events.sum() / 2))
        level = max(self.se[middle] ** 2 - variances[: middle + 1].sum(), 0) / self.jumps[: middle + 1].sum() ** 2
        return np.sqrt(own + level)

    def tables(self) -> HazardTables:
        """Return a continuous form to simulate from. Past the last event it keeps the hazard of the last tenth."""
        ages, values = self.ages[self.jumps > 0], np.cumsum(self.jumps[self.jumps > 0])
        knots = (ages + np.append(ages[1:], self.ages[-1])) / 2
        late = int(0.9 * ages.size)
        rate = (values[-1] - np.append(0, values)[late]) / (self.ages[-1] - np.append(0, ages)[late])
        further = knots[-1] * 2.0 ** np.arange(0.25, 40, 0.25)
        x = np.log(np.concatenate([knots[:1] / 2, knots, further]))
        y = np.log(np.concatenate([values[:1] / 2, values, values[-1] + rate * (further - knots[-1])]))
        distinct = np.append(True, (np.diff(x) > 0) & (np.diff(y) > 0))
        return HazardTables(polyline(x[distinct], y[distinct]), polyline(y[distinct], x[distinct]))
