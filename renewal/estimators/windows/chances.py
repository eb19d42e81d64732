"""The likelihood of steady units, and each one's chance of an event, at many values of the parameters at once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from renewal.arrays import Bools, Floats
from renewal.errors import InputError
from renewal.estimators.spell_likelihood import Clocked
from renewal.estimators.windows.likelihood import WindowModel
from renewal.numerics.logspace import log
from renewal.process.laws import Laws

_SPELLS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Chances:
    """Units whose current gaps have some ages, and may have the first gap's law, each with its horizon."""

    model: WindowModel
    age: Floats
    is_waiting: Bools
    horizon: Floats

    def __call__(self, linked: Floats) -> Floats:
        """Return each unit's chance."""
        return self.with_logliks(linked[None])[1][0]

    @cached_property
    def _laws_of(self) -> Callable[[tuple[float, ...]], Laws]:
        """The laws for some shapes, all of which are kept: later rounds of points come back to the same lattice."""
        return cache(self.model.spec.laws)

    def with_logliks(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the log-likelihood and the chances at each point. Points that share their shapes share one call."""
        model, layout = self.model, self.model.layout
        design, entries = layout.predictors[model.rate].design, layout.entries[model.rate]
        matrix = np.ones((self.age.size, 1)) if design is None else design.matrix
        distinct, kind = np.unique(np.delete(points, entries, axis=1), axis=0, return_inverse=True)
        loglik, chances = np.full(len(points), -np.inf), np.full((len(points), self.age.size), np.nan, np.float32)
        groups = np.split(np.argsort(kind.ravel()), np.cumsum(np.bincount(kind.ravel()))[:-1])
        for shapes, rows in zip(map(tuple, distinct.tolist()), groups, strict=True):
            with suppress(InputError, OverflowError):  # A family may break down far from the estimate.
                laws = self._laws_of(shapes)
                for some in np.array_split(rows, min(rows.size * int(model.size) // _SPELLS_AT_ONCE + 1, rows.size)):
                    log_rates = points[some, entries] @ matrix.T
                    loglik[some], chances[some] = self._logliks(laws, log_rates), self._chances(laws, log_rates)
        return loglik, chances

    def _logliks(self, laws: Laws, log_rates: Floats) -> Floats:
        if self.model.rounding is not None:
            return np.array([self.model.logliks(laws, each).sum() for each in log_rates])
        total = np.zeros(len(log_rates))
        for group in self.model.groups:
            speed = log_rates[:, group.unit]
            spells = Clocked((group.log_duration + speed).ravel(), speed.ravel())
            total += group.ending(laws.first if group.has_first_law else laws.later, spells).reshape(speed.shape).sum(1)
        return total

    def _chances(self, laws: Laws, log_rates: Floats) -> Floats:
        out = np.zeros(log_rates.shape)
        for law, own in ((laws.first, self.is_waiting), (laws.later, ~self.is_waiting)):
            if (units := own & (self.horizon > 0)).any():
                age, horizon = self.age[units], self.horizon[units]
                final, growth = np.log(age + horizon) + log_rates[:, units], np.logaddexp(np.log(horizon) - log(age), 0)
                hazard = law.hazard_over(final.ravel(), np.tile(growth, len(log_rates)))
                out[:, units] = -np.expm1(-hazard).reshape(final.shape)
        return out
