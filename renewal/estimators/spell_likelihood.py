"""The one likelihood for histories.

A history is a row of spells. Each has a law, an age at which it begins, and a length on its unit's own clock,
which is the integral of the unit's rate. It adds log S(age + length) − log S(age), and if it ends in an event,
the log hazard and the log rate there. Each option of a model changes one ingredient, so options combine freely:

- the kind of first gap changes the law;
- covariates change the clock;
- a gap that is already under way, as in a forecast, has an age;
- how the times were recorded changes the `Ending`: for rounded times, see `rounded_gaps`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from renewal.arrays import Floats, Ints, Values, sum_by
from renewal.distributions.law import Law
from renewal.numerics.logspace import log_difference


class Clocked(NamedTuple):
    """Spells on their units' clocks, by which the law has scale 1.

    Attributes
    ----------
    log_length : array
    log_rate : float or array
        The speed of the clock where each spell ends.
    log_age : array or None
        None where every spell begins a new gap.
    """

    log_length: Floats
    log_rate: Values = 0.0
    log_age: Floats | None = None

    @property
    def log_final_age(self) -> Floats:
        """The logarithm of the age at which each spell ends."""
        return self.log_length if self.log_age is None else np.logaddexp(self.log_age, self.log_length)

    def log_reached(self, law: Law) -> Values:
        """Return log S(age): the chance of lasting to the spell's beginning, which is taken as given."""
        if self.log_age is None:
            return 0.0
        aged = self.log_age > -np.inf
        return np.where(aged, law.log_sf(np.where(aged, self.log_age, 0.0)), 0.0)


#: From a law and some spells to what each adds to the log-likelihood.
Ending = Callable[[Law, Clocked], Floats]


def without_event(law: Law, spells: Clocked) -> Floats:
    """Return the log chance of lasting through each spell, which is minus its cumulative hazard."""
    return law.log_sf(spells.log_final_age) - spells.log_reached(law)


def in_event(law: Law, spells: Clocked) -> Floats:
    """Return the log density of an event at each spell's end. Survival times hazard is one call of the law."""
    x = spells.log_final_age
    return law.log_density(x) + (spells.log_rate - x - spells.log_reached(law))


def with_event_inside(law: Law, spells: Clocked) -> Floats:
    """Return the log chance of an event at some time within each spell."""
    if spells.log_age is None:
        return law.log_cdf(spells.log_length)
    return log_difference(np.zeros(1), without_event(law, spells))


@dataclass(frozen=True)
class SpellGroup:
    """Spells that share a law and an ending, so that one call evaluates them all.

    Attributes
    ----------
    rows, unit : array of int
        Each spell's place among all the spells, and its unit.
    log_duration : array
        In the data's own time.
    tally : sparse array, optional
        Where each spell stands for all that are like it, how many of them each unit has: (units, spells).
    """

    has_first_law: bool
    ending: Ending
    rows: Ints
    unit: Ints
    log_duration: Floats
    tally: sparse.csr_array | None = None

    def by_unit(self, values: Floats, units: int) -> Floats:
        """Add up the spells' values for each unit."""
        return sum_by(self.unit, values, units) if self.tally is None else self.tally @ values
