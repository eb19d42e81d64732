"""Discrete gap distributions from a user's masses, mass function or SciPy law."""

from collections.abc import Callable
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints
from renewal.distributions.custom.scipy_objects import ScipyObject, is_discrete_object, is_scipy_object
from renewal.distributions.custom.scipy_stats import ScipyDistribution, is_scipy_distribution
from renewal.distributions.custom.scipy_tails import quietly
from renewal.distributions.discrete import FAR_STEPS, DiscreteDistribution, on_steps
from renewal.errors import InputError

#: A mass function is evaluated on so many steps, one length after another, until it has run out.
_LENGTHS = 10 ** np.arange(2, 8)
#: Masses may miss a sum of 1 by this much.
_SHORTFALL = 1e-6
#: A mass function has run out when the later half of its steps hold less than this.
_RUN_OUT = 1e-14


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
    far: Floats = np.empty(0)
    if callable(function):
        masses = _followed(function, masses)
        far = _far_masses(function, masses.size)
    masses = validation.non_negative(masses, "masses")
    if masses.ndim != 1 or not abs(masses.sum() - 1) < _SHORTFALL:
        raise InputError(f"masses must be a list of probabilities that sums to 1, but the sum is {masses.sum():.9g}.")
    made = on_steps(masses / masses.sum(), validation.scalar(step, "step", 0))
    made._far_masses = far / masses.sum()  # noqa: SLF001
    return made


def _followed(function: Callable[[Ints], ArrayLike], law: object) -> Floats:
    """Evaluate a mass function until it has run out."""
    longest = _LENGTHS[-1]
    too_long = f"The limit is {longest:,} steps; if the gaps can be longer, use a longer step or a continuous law."
    for length in _LENGTHS:
        # The last two lengths take seconds, so ask a law that can tell whether they are of any use.
        if length == _LENGTHS[-2] and hasattr(law, "cdf") and (short := 1 - law.cdf(longest)) > _SHORTFALL:
            raise InputError(f"This law has a mass of {short:.3g} beyond the last step. {too_long}")
        masses = validation.non_negative(function(np.arange(1, length + 1)), "The mass function")
        if masses.sum() > 1 - 1e-9 and masses[length // 2 :].sum() < _RUN_OUT:
            return masses[: np.count_nonzero(np.cumsum(masses[::-1]) > 1e-17)]
    if masses.sum() < 1 - _SHORTFALL:
        raise InputError(f"The mass function must sum to 1, but the sum is {masses.sum():.9g}. {too_long}")
    return masses


def _far_masses(function: Callable[[Ints], ArrayLike], shown: int) -> Floats:
    """Evaluate a mass function beyond the steps shown, until it underflows or its formula breaks down."""
    far, length = np.empty(0), shown
    while shown + far.size == length < FAR_STEPS:
        length = min(32 * length, FAR_STEPS)
        try:
            with quietly():
                masses = np.asarray(function(np.arange(1, length + 1)), float)[shown:]
        except (ArithmeticError, LookupError, ValueError):
            break
        # A formula that has overflowed may give anything, but what is left here is known to be tiny.
        sound = np.logical_and.accumulate((masses >= 0) & (masses < _RUN_OUT))
        far = np.trim_zeros(masses[sound], "b")
    return far


def shifted_negative_binomial(size: float, prob: float, step: float = 1.0) -> DiscreteDistribution:
    """Return one step plus a negative binomial number: Guédon and Cocozza-Thivent's NB(r, p).

    Its mean is ``1 + size (1 − prob) / prob`` steps. With `size` 1 it is the geometric law.
    """
    from scipy import stats

    size, prob = validation.scalar(size, "size", 0), validation.scalar(prob, "prob", 0, 1)
    return discrete(stats.nbinom(size, prob, loc=1), step)
