"""Preventive maintenance: a second kind of event, which is no failure."""

from dataclasses import dataclass

import numpy as np

from renewal.arrays import Bools, Floats, Ints, runs


@dataclass(frozen=True, eq=False)
class Maintenance:
    """When units were maintained, unit by unit and in order."""

    unit: Ints
    times: Floats

    def keep(self, kept: Bools) -> "Maintenance | None":
        """Keep some times; None if that leaves none."""
        return Maintenance(self.unit[kept], self.times[kept]) if kept.any() else None

    def take(self, units: Ints) -> "Maintenance | None":
        """Keep some units, by position; repeats are allowed."""
        first, stop = (np.searchsorted(self.unit, units, side) for side in ("left", "right"))
        unit, place = runs(stop - first)
        return Maintenance(unit, self.times[first[unit] + place]) if unit.size else None
