"""A baseline hazard and a modulation as the tables that the simulation kernel reads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.distribution import Distribution, parts_of
from renewal.errors import InputError
from renewal.numerics.curves import Curves, tabulate
from renewal.numerics.logspace import exp
from renewal.process.simulation_size import LEVELS, MASSES, Pace

_LOWEST = -36.0
#: The mean gap is found at log modulations this far apart, down to this far below the highest, and interpolated.
_KNOT_SPACING, _KNOT_RANGE = 0.5, 60
#: The most by which the table of the log modulation may be off, on average over time.
_MISFIT = 1e-4
#: A table of the modulation starts from so many pieces, or that many times more if they prove too few.
_PIECES, _FINER = 256, 16


@dataclass(frozen=True)
class HazardTables:
    """log H against log age, and its inverse."""

    forward: Curves
    inverse: Curves

    @classmethod
    def of(cls, gap: Distribution, highest: float) -> "HazardTables":
        """Tabulate a distribution up to a log cumulative hazard."""
        law, shift = parts_of(gap)
        levels = np.append(np.arange(_LOWEST, highest, 3), highest)
        ages = law.invert(levels) + shift
        ages = np.append(ages[0], ages[1:][np.diff(ages) > 1e-9])
        return cls(
            _table(lambda x: np.minimum(law.log_cumhazard(x - shift), highest + 1), ages, floor=_LOWEST - 1),
            _table(lambda y: law.invert(y) + shift, levels),
        )

    def mean_gaps(self, log_z: Floats, longest: float) -> Floats:
        """Return the mean gap, cut off at `longest`, under each constant value of the modulation."""
        depth = min(log_z.max() - log_z.min(), _KNOT_RANGE)
        knots = log_z.max() - _KNOT_SPACING * np.arange(np.ceil(depth / _KNOT_SPACING), -1, -1)
        levels = LEVELS - knots[:, None]
        inside = np.clip(levels, self.inverse.left[0], self.inverse.right[-1])
        log_age, slope, _ = self.inverse.at(inside)[0].reshape(3, *levels.shape)
        gaps = np.maximum.accumulate(exp(log_age + slope * (levels - inside)), axis=1)
        means = [Pace(np.append(row, np.inf), MASSES).mean_up_to(np.array(longest)) for row in gaps]
        return exp(np.interp(log_z, knots, np.log(means), left=np.log(longest)))

    def bounds(self) -> tuple[Floats, Floats]:
        """Return edges in age, and a bound on the hazard between each pair."""
        top = self.forward.at(self.forward.right[-1:])[0][0, 0]
        edges = np.unique(self.inverse.at(np.append(_LOWEST, np.arange(min(-6, top - 12), top, 0.5)))[0][0])
        x = np.linspace(edges[:-1], edges[1:], 200).T
        log_hazard, slope, _ = self.forward.at(x)[0]
        bound = 1.02 * (slope * exp(log_hazard - x.ravel())).reshape(x.shape).max(axis=1)
        return np.concatenate([[0], np.exp(edges[1:-1]), [np.inf]]), bound


def _table(function: Callable[[Floats], Floats], edges: Floats, floor: float = -np.inf) -> Curves:
    return tabulate(lambda x: (function(x), np.zeros(x.size)), edges, 1e-10, floor, 1e-6)


def _modulation_table(
    log_z: Callable[[Floats], Floats], breaks: Floats, low: float, high: float, pieces: int
) -> Curves:
    breaks = breaks[(breaks > low) & (breaks < high)]
    # The table is built on [0, 1] so that its accuracy does not depend on the unit of time.
    edges = np.append(np.linspace(0, 1, pieces + 1), (breaks - low) / (high - low))
    edges = np.delete(np.sort(edges), np.flatnonzero(np.diff(np.sort(edges)) < 1e-12))
    table = _table(lambda share: log_z(low + (high - low) * share), edges)
    table = table._replace(left=low + (high - low) * table.left, right=low + (high - low) * table.right)
    return table._replace(right=np.maximum(table.right, np.nextafter(table.left, np.inf)))


def _follows(table: Curves, log_z: Callable[[Floats], Floats]) -> bool:
    """Tell whether a table had room for all the swings of a modulation."""
    rough = table.error >= 1
    if not rough.any():
        return True
    width = (table.right - table.left)[rough]
    middle = table.left[rough] + width / 2
    with np.errstate(invalid="ignore"):
        misfit = np.fmin(np.abs(table.at(middle)[0][0] - log_z(middle)), 1)
    return bool(misfit @ width <= _MISFIT * (table.right[-1] - table.left[0]))


def log_modulation_table(log_z: Callable[[Floats], Floats], breaks: Floats, low: float, high: float) -> Curves:
    """Tabulate the log modulation, or refuse one that changes too often."""
    table = _modulation_table(log_z, breaks, low, high, _PIECES)
    if _follows(table, log_z):
        return table
    # The finer table takes seconds, so first see on a part of the time whether it will do.
    if _follows(_modulation_table(log_z, breaks, low, low + (high - low) / _FINER, _PIECES), log_z):
        table = _modulation_table(log_z, breaks, low, high, _FINER * _PIECES)
        if _follows(table, log_z):
            return table
    raise InputError(
        f"The modulation changes too often to be followed for a time of {high - low:g}, which is past the limit. "
        "Use less time, and check that the times are in the same unit as the modulation's parameters."
    )
