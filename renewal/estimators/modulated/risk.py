"""The double sum over spells and ages that both semiparametric estimators need, in linear time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints, as_floats, as_ints
from renewal.data.events.spells import FLOAT_NOISE
from renewal.estimators.modulated.pieces import Pieces, Stretches
from renewal.kernels import risk_sums
from renewal.modulations.modulation import Influence
from renewal.numerics.curves import barycentric_weights, chebyshev_nodes

_TOLERANCE = 1e-9


def _rough(spells: Stretches, pieces: Pieces, size: int, log_z: Callable[[Floats], Floats], tolerance: float) -> Bools:
    """Find the pieces on which that many nodes cannot hold Z. The ends are looked at too, to see any jump."""
    nodes, to_coefficients = chebyshev_nodes(size + 2, ends=True)
    values = log_z(spells.begin[pieces.spell, None] + pieces.ages(np.clip(nodes, 1e-9, 1 - 1e-9)))
    coefficients = np.exp(values - values.max(axis=1, keepdims=True)) @ to_coefficients
    wide = pieces.high - pieces.low > 1e-12 * np.abs(spells.finish[pieces.spell]) + 1e-12 * spells.length[pieces.spell]
    return (np.abs(coefficients[:, -2:]).max(axis=1) > tolerance * coefficients[:, 0]) & wide


class RiskSums:
    """Nodes in calendar time at which Z stands for all of its values at the ages of each spell.

    Attributes
    ----------
    ages : array
        The distinct lengths of the spells.
    level : array of int
        Each spell's place among the ages.
    times : array
        The nodes, (pieces, nodes).
    """

    def __init__(self, spells: Stretches, modulation: Influence, log_z: Callable[[Floats], Floats]) -> None:
        self.spells, self.pieces, self.size = spells, Pieces.of(spells, modulation.breaks), 1
        self.ages, self.level = np.unique(spells.length, return_inverse=True)
        self._has_breaks = modulation.breaks.size > 0
        if not modulation.is_step:
            # A spell that is cut costs a pass over the ages, so choose nodes enough to cut only a few.
            for size in (4, 8, 12, 20, 32):
                self.size, rough = size, _rough(spells, self.pieces, size, log_z, _TOLERANCE)
                if rough.sum() <= 30:
                    break
            while rough.any() and rough.size < 200 * spells.begin.size + 10_000:
                self.pieces = self.pieces.halved(rough)
                rough = _rough(spells, self.pieces, self.size, log_z, _TOLERANCE)
        self._nodes = (chebyshev_nodes(self.size, ends=False)[0], barycentric_weights(self.size))
        self.times = spells.begin[self.pieces.spell, None] + self.pieces.ages(self._nodes[0])
        if modulation.is_step:  # A piece of no length starts on a break, and rounding must not move it back.
            self.times[self.pieces.is_last, 0] = spells.finish + FLOAT_NOISE * np.abs(spells.finish)
        self._whole = (np.bincount(self.pieces.spell)[self.pieces.spell] == 1) & (self.size > 1)

    @property
    def uniform(self) -> Floats:
        """The nodes' weights for an average over a piece."""
        degrees = np.arange(0, self.size, 2)
        return chebyshev_nodes(self.size, ends=False)[1][:, ::2] @ (1 / (1 - degrees**2))

    def holds(self, log_z: Callable[[Floats], Floats]) -> bool:
        """Whether these nodes are enough for another Z too."""
        return self.size == 1 or not _rough(self.spells, self.pieces, self.size, log_z, 30 * _TOLERANCE).any()

    @cached_property
    def _cut(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The ranges of ages in the pieces that are not whole spells. A spell's last piece includes its end."""
        low, high, last = (values[~self._whole] for values in (self.pieces.low, self.pieces.high, self.pieces.is_last))
        spell = self.pieces.spell[~self._whole]
        # An age that reaches a break on paper does so in any unit of time.
        noise = (
            4 * FLOAT_NOISE * max(np.abs(self.spells.begin).max(), np.abs(self.spells.finish).max()) * self._has_breaks
        )
        stop = np.where(last, self.level[spell] + 1, np.searchsorted(self.ages, high - noise))
        return as_ints(np.searchsorted(self.ages, low - noise)), as_ints(stop), low, high

    def weights(self, jumps: Floats) -> Floats:
        """Return weights for the nodes, such that Σ weights·Z over a spell is Σ jumps·Z over its ages."""
        if self.size == 1:
            running = np.append(0, np.cumsum(jumps))
            return (running[self._cut[1]] - running[self._cut[0]])[:, None]
        weights, cut = np.empty(self.times.shape), np.zeros((self._cut[0].size, self.size))
        weights[self._whole] = risk_sums.sweep_up(self.ages, as_floats(jumps), *self._nodes)[
            self.level[self.pieces.spell[self._whole]]
        ]
        risk_sums.directly(self.ages, *self._cut, *self._nodes, as_floats(jumps), cut, False)
        weights[~self._whole] = cut
        return weights

    def at_risk(self, values: Floats) -> Floats:
        """Return at each age the sum of a function, given at the nodes, over the spells that reach that age."""
        if self.size == 1:
            leaving, entering = (np.bincount(index, values[:, 0], self.ages.size + 1) for index in self._cut[1::-1])
            return np.cumsum((leaving - entering)[:0:-1])[::-1]
        by_length = np.zeros((self.ages.size, self.size))
        np.add.at(by_length, self.level[self.pieces.spell[self._whole]], values[self._whole])
        sums = risk_sums.sweep_down(self.ages, by_length, *self._nodes)
        risk_sums.directly(self.ages, *self._cut, *self._nodes, sums, as_floats(values[~self._whole]), True)
        return sums
