"""Gap distributions that put their mass on separate points."""

import math
from collections.abc import Callable
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats, Ints, Seed, Shape
from renewal.distributions.custom.scipy_objects import ScipyObject, is_discrete_object, is_scipy_object
from renewal.distributions.custom.scipy_stats import ScipyDistribution, is_scipy_distribution
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.numerics.logspace import log

# A time this close to a point, relatively, is taken to be on it: 3 × 0.1 is not 0.3.
_FUZZ = 1e-12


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
        return self._look_up(np.append(0, self.masses), t) * (
            self._look_up(points, t) > self._look_up(points, t, -_FUZZ)
        )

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

    def _moment(self, which: int) -> float:
        if self._rest:
            where = f"{self._rest:.1%} of the mass lies somewhere beyond {self.known_until:g}"
            warn(f"{where}; these moments are those of the gap cut off there.", AccuracyWarning)
        return cut_moments(self)[which]

    def mean(self) -> float:
        """Return the mean."""
        return self._moment(0)

    def var(self) -> float:
        """Return the variance."""
        return self._moment(1)

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def rvs(self, size: Shape | None = None, rng: Seed = None) -> Elementwise:
        """Draw gaps, given a seed or a `numpy.random.Generator`; one beyond `known_until` is inf."""
        draws = self.ppf(validation.generator(rng).random(validation.shape(size)))
        return np.where(np.isnan(draws), np.inf, draws)[()]

    def length_biased(self) -> "DiscreteDistribution":
        """Return the law of the gap that covers a random moment."""
        if self._rest:
            raise InputError(f"This law is unknown beyond {self.known_until:g}, so its equilibrium is too.")
        return DiscreteDistribution(self.times, self.times * self.masses / self.mean(), self.step)

    def forward_recurrence(self) -> "DiscreteDistribution":
        """Return the law of the wait for the next event from a random step."""
        if self.step is None:
            raise InputError("This law is not on equal steps, so the wait from a random moment is not discrete.")
        return DiscreteDistribution(self.times, self._tails[:-1] / self._tails.sum(), self.step)


def unplaced_mass(gap: DiscreteDistribution) -> float:
    """Return the mass that lies somewhere beyond `known_until`."""
    return max(1 - float(gap.masses.sum()), 0.0) if gap.known_until < math.inf else 0.0


def cut_moments(gap: DiscreteDistribution) -> tuple[float, float]:
    """Return the mean and variance, with any unplaced mass at `known_until`, and no warning of that."""
    rest = unplaced_mass(gap)
    times, masses = np.append(gap.times, gap.known_until if rest else 0), np.append(gap.masses, rest)
    mean = float(times @ masses)
    return mean, float((times - mean) ** 2 @ masses)


def whole_steps(times: Floats, step: float) -> Floats:
    """Count the steps that fit in each time."""
    return np.floor(times / step * (1 + _FUZZ))


def on_steps(masses: Floats, step: float) -> DiscreteDistribution:
    """Put masses, already checked, on 1, 2, 3, ... steps."""
    return DiscreteDistribution(step * np.arange(1, masses.size + 1), masses, step)


def is_discrete_scipy_law(candidate: object) -> TypeGuard[ScipyDistribution | ScipyObject]:
    """Recognise a discrete law of SciPy's: a frozen one, or one of its newer objects."""
    return is_discrete_object(candidate) or (is_scipy_distribution(candidate) and hasattr(candidate, "pmf"))


def discrete(
    masses: ArrayLike | Callable[[Ints], ArrayLike] | ScipyDistribution | ScipyObject, step: float = 1.0
) -> DiscreteDistribution:
    """Return a discrete gap distribution.

    Parameters
    ----------
    masses : array, function or frozen scipy.stats law
        The probabilities of gaps of 1, 2, 3, ... steps, or a vectorised function that gives them. They must
        sum to 1. A function or a SciPy law is followed until less than 1e-14 remains.
    step : float
        The length of a step.

    Examples
    --------
    >>> discrete([0.5, 0, 0.5], step=2).mean()
    4.0
    """
    if (is_scipy_distribution(masses) or is_scipy_object(masses)) and not is_discrete_scipy_law(masses):
        raise InputError("This SciPy law is continuous. Pass it to Process as it is, or give the mass of each step.")
    function = getattr(masses, "pmf", masses)
    if hasattr(masses, "cdf") and masses.cdf(0) > 0:
        raise InputError("A gap lasts at least one step, but this law has mass at 0 or below; shift it with loc=1.")
    if callable(function):
        for length in 10 ** np.arange(2, 8):
            masses = validation.non_negative(function(np.arange(1, length + 1)), "The mass function")
            if masses.sum() > 1 - 1e-9 and masses[length // 2 :].sum() < 1e-14:
                masses = masses[: np.count_nonzero(np.cumsum(masses[::-1]) > 1e-17)]
                break
    masses = validation.non_negative(masses, "masses")
    if masses.ndim != 1 or not abs(masses.sum() - 1) < 1e-6:
        raise InputError(f"masses must be a list of probabilities that sums to 1, but the sum is {masses.sum():.9g}.")
    return on_steps(masses / masses.sum(), validation.scalar(step, "step", 0))


def shifted_negative_binomial(size: float, prob: float, step: float = 1.0) -> DiscreteDistribution:
    """Return one step plus a negative binomial number: Guédon and Cocozza-Thivent's NB(r, p).

    Its mean is ``1 + size (1 − prob) / prob`` steps. With `size` 1 it is the geometric law.
    """
    from scipy import stats

    return discrete(
        stats.nbinom(validation.scalar(size, "size", 0), validation.scalar(prob, "prob", 0, 1), loc=1), step
    )
