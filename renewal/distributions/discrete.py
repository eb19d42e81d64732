"""Gap distributions that put their mass on separate points."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats, Seed, Shape
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.numerics.logspace import log

# A time this close to a point, relatively, is taken to be on it: 3 × 0.1 is not 0.3.
_FUZZ = 1e-12
#: The steps for which the far tail of a mass function is kept: twice the longest window of a count.
FAR_STEPS = 200_000
#: Masses that end below this have underflowed, rather than reached the longest gap.
_UNDERFLOWING = 1e-290


class Moments(NamedTuple):
    """Of a gap."""

    mean: float
    variance: float


class DiscreteDistribution:
    """A gap distribution on separate points: a nonparametric estimate, or one from `renewal.discrete`.

    Attributes
    ----------
    times, masses : ndarray
    step : float or None
        If set, the times are 1, 2, 3, ... steps.
    known_until : float
        Finite for an estimate whose masses fall short of 1: where the rest lies is unknown, except that
        it is beyond this time. Functions of later times are NaN.
    """

    #: For a law from a mass function, the masses after the last point. They matter only to very rare counts.
    _far_masses: Floats = np.empty(0)

    def __init__(self, times: Floats, masses: Floats, step: float | None = None, known_until: float = math.inf) -> None:
        self.times, self.masses, self.step = np.array(times, float), np.array(masses, float), step
        self.known_until = known_until if 1 - self.masses.sum() > 1e-12 else math.inf
        self._rest = unplaced_mass(self)
        self.times.flags.writeable = self.masses.flags.writeable = False

    def __repr__(self) -> str:
        return f"discrete({self.times.size} points from {self.times[0]:.6g} to {self.times[-1]:.6g})"

    def _look_up(self, table: Floats, t: ArrayLike, fuzz: float = _FUZZ) -> Elementwise:
        """Index a table by the number of points at or before each time."""
        t = validation.numbers(t, "t")
        value = table[np.searchsorted(self.times, t * (1 + fuzz), "right")]
        return np.where(t <= self.known_until * (1 + _FUZZ), value, np.nan)[()]

    @property
    def _tails(self) -> Floats:
        return np.minimum(np.cumsum(np.append(self.masses, self._rest)[::-1])[::-1], 1)

    def cdf(self, t: ArrayLike) -> Elementwise:
        """Return P(T ≤ t)."""
        return self._look_up(np.minimum(np.cumsum(np.append(0, self.masses)), 1), t)

    def sf(self, t: ArrayLike) -> Elementwise:
        """Return P(T > t)."""
        return self._look_up(self._tails, t)

    def logsf(self, t: ArrayLike) -> Elementwise:
        """Return log P(T > t)."""
        return log(self.sf(t))

    def pmf(self, t: ArrayLike) -> Elementwise:
        """Return P(T = t)."""
        points = np.arange(self.times.size + 1.0)
        is_on_point = self._look_up(points, t) > self._look_up(points, t, -_FUZZ)
        return self._look_up(np.append(0, self.masses), t) * is_on_point

    def hazard(self, t: ArrayLike) -> Elementwise:
        """Return P(T = t) / P(T ≥ t)."""
        with np.errstate(invalid="ignore"):
            return self.pmf(t) / self._look_up(self._tails, t, -_FUZZ)

    def ppf(self, p: ArrayLike) -> Elementwise:
        """Return the least time at which `cdf` reaches p."""
        p = validation.probabilities(p, "p")
        last = np.nan if self._rest else self.times[np.flatnonzero(self.masses)[-1]]
        index = np.searchsorted(np.cumsum(self.masses), np.maximum(p * (1 - _FUZZ), 1e-300))
        return np.where(np.isnan(p), np.nan, np.append(self.times, last)[index])[()]

    def isf(self, p: ArrayLike) -> Elementwise:
        """Return the least time at which `sf` is down to p."""
        p = validation.probabilities(p, "p")
        index = np.searchsorted(-self._tails[1:], -p * (1 + _FUZZ))
        first = np.argmax(self.masses > 0)
        return np.where(np.isnan(p), np.nan, np.append(self.times, np.nan)[np.maximum(index, first)])[()]

    def remaining(self, age: float) -> "DiscreteDistribution":
        """Return the distribution of T − age, given that T exceeds `age`. After whole steps it is on steps again."""
        lasted, whole = validation.one_non_negative(age, "age"), with_far_tail(self)
        later = whole.times > lasted * (1 + _FUZZ)
        if not whole.masses[later].any():
            raise InputError(f"age must be one that a gap of {self!r} is known to outlast, but it is {lasted:g}.")
        masses = whole.masses[later] / whole.sf(lasted)
        if self.step and abs(lasted / self.step - round(lasted / self.step)) <= _FUZZ * lasted / self.step:
            times = self.step * np.arange(1, masses.size + 1)
            return DiscreteDistribution(times, masses, self.step, self.known_until - lasted)
        return DiscreteDistribution(whole.times[later] - lasted, masses, None, self.known_until - lasted)

    def mean_remaining(self, age: ArrayLike) -> Elementwise:
        """Return E[T − age | T > age], the mean residual life."""
        ages = validation.non_negative(age, "age")
        return np.reshape([self.remaining(each).mean() for each in ages.ravel().tolist()], ages.shape)[()]

    def _moments(self) -> Moments:
        if self._rest:
            where = f"{self._rest:.1%} of the mass lies somewhere beyond {self.known_until:g}"
            warn(f"{where}; these moments are those of the gap cut off there.", AccuracyWarning)
        return cut_moments(self)

    def mean(self) -> float:
        """Return the mean."""
        return self._moments().mean

    def var(self) -> float:
        """Return the variance."""
        return self._moments().variance

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def rvs(self, size: Shape | None = None, rng: Seed = None) -> Elementwise:
        """Draw gaps, given a seed or a `numpy.random.Generator`; one beyond `known_until` is inf."""
        draws = self.ppf(validation.generator(rng).random(validation.shape(size)))
        return np.where(np.isnan(draws), np.inf, draws)[()]

    def _require_equilibrium(self) -> None:
        if self._rest:
            raise InputError(f"This law is unknown beyond {self.known_until:g}, so its equilibrium is too.")

    def length_biased(self) -> "DiscreteDistribution":
        """Return the law of the gap that covers a random moment."""
        self._require_equilibrium()
        return DiscreteDistribution(self.times, self.times * self.masses / self.mean(), self.step)

    def forward_recurrence(self) -> "DiscreteDistribution":
        """Return the law of the wait for the next event from a random step."""
        if self.step is None:
            raise InputError("This law is not on equal steps, so the wait from a random moment is not discrete.")
        self._require_equilibrium()
        tails = with_far_tail(self)._tails  # noqa: SLF001
        masses = tails[:-1] / tails.sum()
        wait = DiscreteDistribution(self.times, masses[: self.times.size], self.step)
        wait._far_masses = np.trim_zeros(masses[self.times.size :], "b")
        return wait


def unplaced_mass(gap: DiscreteDistribution) -> float:
    """Return the mass that lies somewhere beyond `known_until`."""
    return max(1 - float(gap.masses.sum()), 0.0) if gap.known_until < math.inf else 0.0


def with_far_tail(gap: DiscreteDistribution) -> DiscreteDistribution:
    """Return a law from a mass function with the masses that are too small to show; any other law as it is."""
    far = gap._far_masses  # noqa: SLF001
    return on_steps(np.append(gap.masses, far), gap.step) if far.size and gap.step else gap


def mass_after_far_tail(gap: DiscreteDistribution) -> float:
    """Guess the mass that even `with_far_tail` leaves out. It is 0 only if no gap is longer."""
    far = gap._far_masses  # noqa: SLF001
    steps = gap.masses.size + far.size
    runs_on = far.size and (steps >= FAR_STEPS or far[-1] < _UNDERFLOWING)
    return float(far[-1] * steps) if runs_on else 0.0


def cut_moments(gap: DiscreteDistribution) -> Moments:
    """Return the mean and variance, with any unplaced mass at `known_until`, and no warning of that."""
    rest = unplaced_mass(gap)
    times, masses = np.append(gap.times, gap.known_until if rest else 0), np.append(gap.masses, rest)
    mean = float(times @ masses)
    return Moments(mean, float((times - mean) ** 2 @ masses))


def whole_steps(times: Floats, step: float) -> Floats:
    """Count the steps that fit in each time."""
    return np.floor(times / step * (1 + _FUZZ))


def on_steps(masses: Floats, step: float) -> DiscreteDistribution:
    """Put masses, already checked, on 1, 2, 3, ... steps."""
    return DiscreteDistribution(step * np.arange(1, masses.size + 1), masses, step)
