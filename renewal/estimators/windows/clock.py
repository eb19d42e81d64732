"""The clock of a unit whose rate changes within a spell.

A spell's length on the clock is the integral of the rate. So it adds what a spell at the steady mean rate would, and
if it ends in an event, the logarithm of the rate there over that mean. The pieces of the spells are the rows of the
layout, and each gets its share of its spell's derivatives.
"""

import numpy as np
from scipy import sparse

from renewal.arrays import Bools, Floats, Ints, Values
from renewal.data.events.changing import Pieces
from renewal.inference.mixing import Jacobians
from renewal.inference.terms import Terms
from renewal.numerics.logspace import exp, log


class Clock:
    """Some pieces at given log rates.

    Attributes
    ----------
    first, last : array of int
        Each spell's first and last piece.
    speed : array
        The logarithm of each spell's mean rate.
    """

    def __init__(self, pieces: Pieces, complete: Bools, log_rate: Values) -> None:
        self._spell, self._is_steady = pieces.spell, pieces.spell.size == complete.size
        self._log_rate = np.broadcast_to(log_rate, pieces.spell.shape)
        if self._is_steady:
            self.first = self.last = pieces.spell
            self.speed = np.array(self._log_rate)
            return
        ends = np.searchsorted(pieces.spell, np.arange(complete.size + 1))
        self.first, self.last, self._complete = ends[:-1], ends[1:] - 1, complete
        lengths = np.where((self.first == self.last)[pieces.spell], 1.0, pieces.length)
        self._lengths = lengths
        top = np.maximum.reduceat(self._log_rate, self.first)
        parts = lengths * exp(self._log_rate - top[pieces.spell])
        total = np.add.reduceat(parts, self.first)
        self._shares, self.speed = parts / total[pieces.spell], top + log(total / np.add.reduceat(lengths, self.first))

    def shares_at(self, spells: Ints, shares: Floats) -> Floats:
        """Convert shares of some spells' times to shares of their lengths on the clock."""
        if self._is_steady:
            return shares
        of_time = self._lengths / np.add.reduceat(self._lengths, self.first)[self._spell]
        time, clock = (np.append(0, np.cumsum(each)) for each in (of_time, self._shares))
        return np.interp(time[self.first[spells]] + shares, time, clock) - clock[self.first[spells]]

    def of_spells(self, basis: Floats | None, is_rate: bool) -> Floats | None:
        """Turn a predictor's Jacobian for the pieces into that for the spells. Only the rate changes within one."""
        if basis is None or self._is_steady:
            return basis
        if not is_rate:
            return basis[self.first]
        size = self._spell.size
        return sparse.csr_array((self._shares, np.arange(size), np.append(self.first, size))) @ basis

    def of_pieces(self, terms: Terms, jacobians: Jacobians) -> Terms:
        """Share the spells' terms among their pieces. `jacobians` are the spells', if the rate is first among them."""
        if self._is_steady:
            return terms
        value = np.zeros(self._spell.size)
        value[self.last] = terms.value + self._complete * (self._log_rate[self.last] - self.speed)
        gradient, hessian = (part[..., self._spell] * self._shares for part in (terms.gradient, terms.hessian))
        if not jacobians or jacobians[0] is None:
            return Terms(value, gradient, hessian, terms.joint)
        # The log mean rate curves by the covariance of the covariates over the spell, on its clock.
        slope, means = terms.gradient[0] - self._complete, jacobians[0]
        gradient[0] = hessian[0, 0] = slope[self._spell] * self._shares
        gradient[0, self.last] += self._complete
        size = sum(1 if each is None else each.shape[1] for each in jacobians)
        joint = np.zeros((size, size)) if terms.joint is None else terms.joint.copy()
        joint[: means.shape[1], : means.shape[1]] += means.T @ ((terms.hessian[0, 0] - slope)[:, None] * means)
        return Terms(value, gradient, hessian, joint)
