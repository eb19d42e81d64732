"""The kinds of frailty: how units differ, by an effect that each draws once.

The effect is the logarithm of a factor on the hazard, or on the rate. Its `spread` is the logarithm of the frailty's
parameter. At a spread of `AT_ZERO` that is exactly zero, and all units are alike.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from renewal import validation
from renewal.arrays import Floats, Values, as_floats
from renewal.distributions.law import Law
from renewal.kernels import lognormal_factor
from renewal.kernels.peaks import DEPTH
from renewal.numerics import gamma
from renewal.numerics.parameter import Parameter, is_zero

_EXTREME = {"upper": "units that have either no events or a great many"}
#: From here on, the series of the digamma function keep more digits than its differences do.
_LARGE = 100.0


class Integrated(NamedTuple):
    """log E[zⁿ exp(−zH)] for a factor z, and its derivatives in the cumulative hazard H and in the spread."""

    value: Floats
    by_hazard: Floats
    by_hazard_twice: Floats
    by_spread: Floats
    by_spread_twice: Floats
    by_both: Floats


@dataclass(frozen=True)
class Frailty:
    """A kind of frailty."""

    name: ClassVar[str]
    parameter: ClassVar[Parameter]
    #: What the effect does, for a summary.
    meaning: ClassVar[str]
    on_hazard: ClassVar[bool]
    #: The effect's variance is about the parameter to this power.
    order: ClassVar[int]

    def log_density(self, effect: Floats, spread: float) -> Floats:
        """Return the effect's log density."""
        raise NotImplementedError

    def slopes(self, effect: Floats, spread: float) -> tuple[Floats, Floats]:
        """Return the first two derivatives of that in the spread."""
        raise NotImplementedError

    def span(self, spread: float) -> tuple[float, float]:
        """Return the effects beyond which the density is negligible."""
        raise NotImplementedError

    def draw(self, spread: float, rng: np.random.Generator, size: int) -> Floats:
        """Draw effects."""
        raise NotImplementedError

    def shown(self, effect: Floats) -> Floats:
        """Return effects as users see them."""
        return np.exp(effect) if self.on_hazard else effect

    def width(self, spread: float) -> float:
        """Return the standard deviation of a normal law that has the same peak."""
        return math.exp(spread * self.order / 2)

    def shift(self, *laws: Law) -> float | None:
        """Return how far an effect of 1 moves log time, if that is all it does to these laws."""
        if not self.on_hazard:
            return 1.0
        power, *others = {law.hazard_power for law in laws}
        return None if others or power is None else 1 / power


@dataclass(frozen=True)
class NormalFrailty(Frailty):
    """A random intercept on the log rate."""

    name, on_hazard, order = "normal", False, 2
    meaning = "a normal intercept on the log rate"
    parameter = Parameter("frailty_sd", 0.5, search=(1e-3, 40), widest=(1e-7, 40), limits=_EXTREME, may_be_zero=True)

    def log_density(self, effect: Floats, spread: float) -> Floats:
        return -0.5 * (effect * math.exp(-spread)) ** 2 - (spread + math.log(2 * math.pi) / 2)

    def slopes(self, effect: Floats, spread: float) -> tuple[Floats, Floats]:
        square = (effect * math.exp(-spread)) ** 2
        return square - 1, -2 * square

    def span(self, spread: float) -> tuple[float, float]:
        reach = math.sqrt(2 * (DEPTH + 3)) * math.exp(spread)
        return -reach, reach

    def draw(self, spread: float, rng: np.random.Generator, size: int) -> Floats:
        return math.exp(spread) * rng.standard_normal(size)

    @staticmethod
    def integrated(events: Floats, hazard: Floats, spread: float) -> Integrated:
        """Integrate out a factor on the hazard whose logarithm is the effect."""
        return Integrated(*lognormal_factor.integrate(as_floats(events), as_floats(hazard), math.exp(spread)))


def _digamma_gaps(a: Values) -> tuple[Floats, Floats]:
    """Return log a − ψ(a), and its derivative."""
    inverse, small = 1 / np.asarray(a), np.minimum(a, _LARGE)
    gap = inverse * (1 / 2 + inverse * (1 / 12 - inverse**2 * (1 / 120 - inverse**2 / 252)))
    slope = -(inverse**2) * (1 / 2 + inverse * (1 / 6 - inverse**2 * (1 / 30 - inverse**2 / 42)))
    is_small = small < _LARGE
    return (
        np.where(is_small, np.log(small) - special.digamma(small), gap),
        np.where(is_small, inverse - special.zeta(2, small), slope),
    )


def gamma_span(variance: Values) -> tuple[Floats, Floats]:
    """Return roughly the logarithms of a gamma factor of mean 1 beyond which their density is negligible."""
    fall = (DEPTH + 3) * np.asarray(variance)
    root = np.sqrt(2 * fall)
    return -root - fall * (root + 1) / (root + 3), np.log1p(root + fall)


@dataclass(frozen=True)
class GammaFrailty(Frailty):
    """A gamma factor of mean 1 on the hazard."""

    name, on_hazard, order = "gamma", True, 1
    meaning = "a gamma factor of mean 1 on the hazard"
    parameter = Parameter(
        "frailty_variance", 0.25, search=(1e-6, 1e3), widest=(1e-14, 1e3), limits=_EXTREME, may_be_zero=True
    )

    def log_density(self, effect: Floats, spread: float) -> Floats:
        return gamma.log_density(math.exp(-spread), effect)

    def slopes(self, effect: Floats, spread: float) -> tuple[Floats, Floats]:
        a = math.exp(-spread)
        gap, slope = _digamma_gaps(a)
        first = a * (np.expm1(effect) - effect - gap)
        return first, a * a * slope - first

    def span(self, spread: float) -> tuple[float, float]:
        low, high = gamma_span(math.exp(spread))
        return float(low), float(high)

    def draw(self, spread: float, rng: np.random.Generator, size: int) -> Floats:
        return np.zeros(size) if is_zero(spread) else gamma.sample(math.exp(-spread), rng, size)

    @staticmethod
    def integrated(events: Floats, hazard: Floats, spread: float) -> Integrated:
        """Integrate the factor out of a likelihood of exact times. Given the data it is gamma again."""
        if is_zero(spread):
            return Integrated(-hazard, -np.ones(hazard.size), *np.zeros((4, hazard.size)))
        a = math.exp(-spread)
        excess, mean = (events - hazard) / (a + hazard), (a + events) / (a + hazard)
        log_mean = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log(mean))
        # Bayes's rule at the mean has no terms that cancel as the variance goes to zero.
        ratio = gamma.log_density(a, log_mean) - gamma.log_density(a + events, np.zeros(events.size))
        (gap, slope), (gap_after, slope_after) = _digamma_gaps(a), _digamma_gaps(a + events)
        first = a * (gap_after - gap + excess - log_mean)
        second = a * a * (excess**2 / (a + events) + slope - slope_after) - first
        value = ratio + events * log_mean - mean * hazard
        return Integrated(value, -mean, mean / (a + hazard), first, second, -a * excess / (a + hazard))


_KINDS = {kind.name: kind for kind in (GammaFrailty(), NormalFrailty())}


def as_frailty(frailty: str | None) -> Frailty | None:
    """Resolve a user's argument."""
    if frailty is None:
        return None
    validation.choice(frailty, "frailty", _KINDS)
    return _KINDS[frailty]
