"""Histories as the estimators see them: one stretch of time after another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Spells:
    """The stretches between a unit's start, its events and its end: one more than it has events.

    Attributes
    ----------
    unit : array of int
    begin, finish : array
    first, complete : array of bool
        Whether the spell begins at the window's start, and whether it ends in an event.
    """

    unit: Ints
    begin: Floats
    finish: Floats
    first: Bools
    complete: Bools

    @cached_property
    def length(self) -> Floats:
        """The lengths."""
        return self.finish - self.begin

    @cached_property
    def tied_length(self) -> Floats:
        """The lengths, with those made equal that differ only by rounding, as 0.3 − 0.1 and 0.2 do."""
        length = self.finish - self.begin
        order = np.argsort(length)
        ranked = np.append(0, length[order])
        noise = 4e-16 * np.maximum(np.abs(self.begin), np.abs(self.finish))[order]
        fresh = np.diff(ranked) > np.maximum(noise, np.roll(noise, 1)) * (ranked[:-1] > 0)
        length[order] = ranked[np.maximum.accumulate(np.arange(1, ranked.size) * fresh)]
        return length
