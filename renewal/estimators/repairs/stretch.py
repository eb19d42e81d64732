"""A unit's time since it was new, stretched where its covariates change its rate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, Ints, sum_by
from renewal.data.events.changing import Changing
from renewal.data.events.maintenance import Maintenance
from renewal.data.events.periods import Periods
from renewal.data.events.records import Records
from renewal.data.formula import Design
from renewal.numerics.logspace import exp


@dataclass(frozen=True, eq=False)
class Stretch:
    """The log rate in each period, and when each unit was new. Outside its window a unit keeps its nearest rate."""

    periods: Periods
    log_rates: Floats
    new_at: Floats

    @classmethod
    def of(
        cls, records: Records, changing: Changing | None, design: Design | None, coefficients: Floats, is_late: bool
    ) -> "Stretch":
        """Take the rates from a fit."""
        periods = changing.periods(records) if changing else Periods.whole(records.start, records.end)
        every = np.arange(periods.unit.size)
        if design is None:
            log_rates = np.full(every.size, coefficients[0])
        else:
            log_rates = (design.on(changing.table(records, every, every)) if changing else design.matrix) @ coefficients
        return cls(periods, log_rates, records.start * (not is_late))

    def from_(self, new_at: Floats) -> "Stretch":
        """Let the units be new at other times."""
        return replace(self, new_at=new_at)

    @cached_property
    def log_rate(self) -> Floats:
        """Each unit's first log rate."""
        return self.log_rates[self.periods.offsets[:-1]]

    @property
    def mean_log_rate(self) -> float:
        """The log rate of the average unit, each over its own time."""
        unit, length = self.periods.unit, self.periods.stop - self.periods.start + 1e-300
        return float(np.mean(sum_by(unit, self.log_rates * length) / sum_by(unit, length)))

    @cached_property
    def _speeds(self) -> Floats:
        return exp(self.log_rates - self.log_rate[self.periods.unit])

    @cached_property
    def _stretched(self) -> Periods:
        periods = self.periods
        lengths, first = self._speeds * (periods.stop - periods.start), periods.offsets[periods.unit]
        before = np.cumsum(lengths) - lengths
        start = before - before[first] + (periods.start[first] - self.new_at[periods.unit])
        return replace(periods, start=start, stop=start + lengths)

    def log_speed(self, unit: Ints, times: Floats) -> Floats:
        """Return the logarithm of the stretch at some times."""
        return np.log(self._speeds[self.periods.holding(unit, times)])

    def __call__(self, unit: Ints, times: Floats) -> Floats:
        """Stretch some times."""
        period = self.periods.holding(unit, times)
        return np.maximum(
            self._stretched.start[period] + self._speeds[period] * (times - self.periods.start[period]), 0
        )

    def undone(self, unit: Ints, stretched: Floats) -> Floats:
        """Undo a call."""
        period = self._stretched.holding(unit, stretched)
        return self.periods.start[period] + (stretched - self._stretched.start[period]) / self._speeds[period]

    def of_maintenance(self, records: Records) -> Maintenance | None:
        """Stretch the times of maintenance."""
        plan = records.maintenance
        return plan and Maintenance(plan.unit, self(plan.unit, plan.times))
