"""Histories as the estimators see them: one stretch of time after another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints

#: The relative error of a time that has been through a few operations, such as a change of unit.
FLOAT_NOISE = 1e-15
#: A time that was once much larger, as a year less 1900 was, has lost more digits than its size shows.
_INHERITED_NOISE = 1e-9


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
    def noise(self) -> Floats:
        """How far floating-point error may have moved each length."""
        return FLOAT_NOISE * np.maximum(np.abs(self.begin), np.abs(self.finish))

    @cached_property
    def is_instant(self) -> Bools:
        """Whether a spell has no length, but for floating-point error."""
        return self.length <= self.noise

    @cached_property
    def tied_length(self) -> Floats:
        """The lengths, with those made equal that are so on paper, as 0.3 − 0.1 and 0.2 are."""
        length = np.where(self.is_instant, 0, self.length)
        return made_equal(length, np.where(self.is_instant, 0, self.noise + _INHERITED_NOISE * length))


def made_equal(values: Floats, noise: Floats) -> Floats:
    """Give one value to each run of values that lie within their noise of the next."""
    order = np.argsort(values)
    ranked, noise = values[order], noise[order]
    fresh = np.append(True, np.diff(ranked) > np.maximum(noise[1:], noise[:-1]))
    out = np.empty(values.size)
    out[order] = ranked[np.maximum.accumulate(np.arange(ranked.size) * fresh)]
    return out
