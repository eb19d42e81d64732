"""What remains of a gap that has lasted for some time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.equilibrium import Equilibrium
from renewal.distributions.law import FURTHEST, Law
from renewal.distributions.transforms import Shifted
from renewal.numerics.logspace import exp, log, log_cdf_from_hazard, log_difference
from renewal.numerics.quadrature import log_integral_up_to

#: So far before the age, in log time, the hazard is that at the age.
_AT_ONCE = -40.0
#: A further cumulative hazard below this share of that so far would lose digits in their sum.
_CANCELS = math.log(1e-3)
#: Below this log survival, a ratio of two tails has lost digits.
_FAR = -1e3
#: A table is continued as a power law, which is right if the logarithm of that power changes by less than this.
_STRAIGHT = 1e-6
#: No real age has a larger logarithm.
_OLDEST = 600.0


@dataclass(frozen=True)
class Remaining(Law):
    """The rest of a gap that has lasted for exp(log_age). Its hazard is summed from there, so that nothing cancels."""

    base: Law
    log_age: float

    def _total(self, x: Floats) -> Floats:
        return np.logaddexp(x, self.log_age)

    @cached_property
    def _log_first_hazard(self) -> float:
        return float(self.base.log_hazard(np.array([self.log_age]))[0]) - self.log_age

    def log_cumhazard(self, x: Floats) -> Floats:
        flat = np.ravel(x)
        value = log(self.base.hazard_over(self._total(flat), np.logaddexp(flat - self.log_age, 0)))
        return np.where(flat - self.log_age < _AT_ONCE, self._log_first_hazard + flat, value).reshape(np.shape(x))

    def log_sf(self, x: Floats) -> Floats:
        return -exp(self.log_cumhazard(x))

    def log_cdf(self, x: Floats) -> Floats:
        return log_cdf_from_hazard(self.log_cumhazard(x))

    def log_hazard(self, x: Floats) -> Floats:
        total = self._total(x)
        return self.base.log_hazard(total.ravel()).reshape(np.shape(x)) + (x - total)

    def log_density(self, x: Floats) -> Floats:
        log_sf = self.log_sf(x)
        with np.errstate(invalid="ignore"):
            return np.where(log_sf == -np.inf, -np.inf, self.log_hazard(x) + log_sf)

    def invert(self, log_cumhazard: Floats) -> Floats:
        wanted, age = np.ravel(log_cumhazard), np.array([self.log_age])
        spent = self.base.log_cumhazard(age)
        with np.errstate(invalid="ignore"):
            x = log_difference(self.base.invert(np.logaddexp(spent, wanted)), age)
        is_soon = (wanted < spent + _CANCELS) | (x < age + _CANCELS)
        if is_soon.any():
            x[is_soon] = super().invert(wanted[is_soon])
        return x.reshape(np.shape(log_cumhazard))

    def survival_error(self, x: Floats) -> Floats:
        return self.base.survival_error(self._total(x))

    def uncertainty(self, x: Floats) -> Floats:
        return self.base.uncertainty(self._total(x))

    def _later(self, x: float) -> float:
        return float(log_difference(np.array(x), np.array(self.log_age)))

    @cached_property
    def breaks(self) -> Floats:
        # An old gap's rest may be far shorter than the scale, where no quadrature would look for it.
        later = log_difference(self.base.breaks[self.base.breaks > self.log_age], np.array(self.log_age))
        return np.append(later, self.invert(np.zeros(1)))

    @property
    def reach(self) -> float:
        return self._later(self.base.reach) if self.base.reach > self.log_age else self.log_age

    @property
    def end(self) -> float:
        return self._later(self.base.end)

    @property
    def is_unbounded(self) -> bool:
        return self.base.is_unbounded


def is_guessed(law: Law, x: float) -> bool:
    """Say whether the hazard at a log time after the dead time is a continuation, and may be wrong."""
    far = law.excess.far
    if not (far.is_unbounded and x > far.reach and min(x, _OLDEST) > far.known_until):
        return False
    ends = far.known_until - np.array([0.0, 0.5])
    return bool(np.ptp(far.log_hazard(ends) - far.log_cumhazard(ends)) > _STRAIGHT)


def remaining(law: Law, age: float) -> Law:
    """Return the law of what remains after an age at scale 1, which some gaps outlast."""
    if not age or law.is_memoryless:
        return law
    if age < law.dead_time:
        return Shifted(law.excess, law.dead_time - age)
    if law.dead_time:
        return remaining(law.excess, age - law.dead_time)
    if isinstance(law, Remaining):
        return Remaining(law.base, float(np.logaddexp(law.log_age, math.log(age))))
    return Remaining(law, math.log(age))


def mean_remaining(law: Law, ages: Floats) -> Floats:
    """Return the mean of that at each of some ages; NaN at those that no gap outlasts."""
    log_mean, x = law.log_moment(1), log(ages)
    out, log_sf = np.full(ages.size, float(exp(log_mean))), np.zeros(ages.size)
    log_sf[ages > 0] = law.log_sf(x[ages > 0])
    if log_mean < np.inf and (usual := (ages > 0) & (log_sf > _FAR)).any():
        out[usual] = exp(log_mean + Equilibrium(law).log_sf(x[usual]) - log_sf[usual])
    for far in np.flatnonzero((log_sf <= _FAR) & (log_sf > -np.inf) & (log_mean < np.inf)):
        out[far] = _area_under(remaining(law, float(ages[far])))
    return np.where(log_sf == -np.inf, np.nan, out)


def _area_under(law: Law) -> float:
    """Integrate the survival function over all times."""
    return float(exp(log_integral_up_to(lambda x: x + law.log_sf(x), np.array([FURTHEST]), law.breaks)[0]))
