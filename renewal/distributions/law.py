"""The contract between a gap distribution and the models."""

import numpy as np

from renewal.arrays import Floats, Selection, Shape
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.numerics.quadrature import log_integral_up_to
from renewal.numerics.roots import invert_increasing

#: Times that are further out than this in log time, either way, are about to leave the range of floating point.
FURTHEST = 700.0
#: A share whose logarithm is below this is lost in the rounding of the whole.
NEGLIGIBLE = -40.0
#: Below this log survival, log f and log S cancel, so a hazard is not their difference.
CANCELLING = -1e5
#: It is then a slope, over this distance in log time.
_NEARBY = 1e-4
#: Over less than this in log time, the hazard in the middle is better than a difference.
_SHORT = 1e-5
#: A tail that falls more slowly than this, in log time, has no finite integral.
DIVERGENT = 1e-4


def log_cumhazard_from(log_cdf: Floats, log_sf: Floats) -> Floats:
    """Return log H from both tails. While F is negligible it equals H, and keeps the digits that S has lost."""
    return np.where(log_cdf < NEGLIGIBLE, log_cdf, log(-log_sf))


class Law:
    """One member of a family at scale 1, as functions of log time x = log t.

    Log time keeps both tails in range: with a shape of 0.03, a gap of 1e-400 is not negligible.
    A subclass gives `log_sf` and `log_density`, and whatever else it has in closed form.
    """

    #: No gap is shorter than this.
    dead_time = 0.0
    #: Whether the hazard is constant, which gives some estimators a closed form.
    is_memoryless = False
    #: Whether each point at which it is evaluated has a law of its own, as under a frailty.
    is_pointwise = False

    def take(self, points: Selection) -> "Law":
        """Return the law for some of the points."""
        return self

    def log_sf(self, x: Floats) -> Floats:
        """Return log P(T > eˣ)."""
        raise NotImplementedError

    def log_density(self, x: Floats) -> Floats:
        """Return the log density of log T, which is log(t f(t))."""
        raise NotImplementedError

    def log_cdf(self, x: Floats) -> Floats:
        """Return log P(T ≤ eˣ)."""
        return log1mexp(self.log_sf(x))

    def rough_log_cdf(self, x: Floats) -> Floats:
        """Return `log_cdf` cheaply, to within a small factor, for laying out grids."""
        return self.log_cdf(x)

    def log_cumhazard(self, x: Floats) -> Floats:
        """Return log H = log(−log S), the one function that resolves both tails."""
        return log_cumhazard_from(self.log_cdf(x), self.log_sf(x))

    def log_hazard(self, x: Floats) -> Floats:
        """Return the log hazard of log T, which is log(t h(t))."""
        log_sf = self.log_sf(x)
        with np.errstate(invalid="ignore"):
            value = np.array(self.log_density(x) - log_sf)
        # Far out, log f and log S cancel. But log H is nearly straight there, so take its slope.
        if (far := (log_sf < CANCELLING) & (log_sf > -np.inf)).any():
            before, here, after = (self.take(far).log_cumhazard(x[far] + move) for move in (-_NEARBY, 0, _NEARBY))
            value[far] = here + log((after - before) / (2 * _NEARBY))
        return np.where(log_sf == -np.inf, -np.inf, value)

    def hazard_over(self, x: Floats, growth: Floats) -> Floats:
        """Return the cumulative hazard from log time x − growth to x, with all its digits however short that is."""
        is_aged = growth < np.inf
        log_sf = self.log_sf(x)
        with np.errstate(invalid="ignore"):
            value = np.where(is_aged, self.log_sf(x - np.where(is_aged, growth, 0)), 0) - log_sf
        # Near the end of a bounded law the hazard changes within any time, but then the difference has its digits.
        if (short := (growth < _SHORT) & ~(value > _SHORT * -np.maximum(log_sf, -1e300))).any():
            value[short] = exp(self.take(short).log_hazard((x - growth / 2)[short])) * growth[short]
        return np.where(np.isnan(value), np.inf, value)

    def invert(self, log_cumhazard: Floats) -> Floats:
        """Return the log time at which `log_cumhazard` is reached."""

        def with_slope(x: Floats) -> tuple[Floats, Floats]:
            value = self.log_cumhazard(x)
            return value, exp(self.log_density(x) + exp(value) - value)

        return invert_increasing(with_slope, log_cumhazard)

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        """Draw log T."""
        return self.invert(log(rng.standard_exponential(size)))

    def log_moment(self, order: int) -> float:
        """Return log E[Tʳ] = log ∫ r tʳ⁻¹ S(t) dt, which may be inf."""

        def integrand(x: Floats) -> Floats:
            return order * x + self.log_sf(x)

        body = log_integral_up_to(integrand, np.array([self.reach]), self.breaks)[0]
        before, last = integrand(self.reach - np.array([1.0, 0.0]))
        if last > body + NEGLIGIBLE:  # What is left of the tail matters: take it for a power law.
            decay = before - last if self.is_unbounded else np.inf
            body = np.logaddexp(body, last - np.log(decay)) if decay > DIVERGENT else np.inf
        return float(np.log(order) + body)

    def closed_counts(self, counts: Floats, x: Floats, tail: bool) -> tuple[Floats, Floats] | None:
        """Return log P(N = n), or log P(N ≥ n) if `tail`, with its error; None without a closed form.

        The process is the ordinary one, and every n is at least 1.
        """
        return None

    def closed_fewer(self, counts: Floats, x: Floats) -> Floats | None:
        """Return log P(N < n) for the same process and counts, with no subtraction; None without a closed form."""
        return None

    def survival_error(self, x: Floats) -> Floats:
        """Return the relative error of the survival function in its upper tail, where it is tabulated."""
        return np.zeros(np.shape(x))

    def uncertainty(self, x: Floats) -> Floats:
        """Return the relative error of the density, where it is derived numerically."""
        return np.zeros(np.shape(x))

    @property
    def excess(self) -> "Law":
        """The law of T less its dead time."""
        return self

    @property
    def far(self) -> "Law":
        """The same law, right beyond `reach` too if it can be. That costs more, so fits of gaps do without."""
        return self

    @property
    def breaks(self) -> Floats:
        """Log times at which the density may jump."""
        return np.empty(0)

    @property
    def reach(self) -> float:
        """The log time up to which `log_sf` is known rather than extrapolated."""
        return FURTHEST

    @property
    def known_until(self) -> float:
        """The same for the law that is `far`."""
        return self.reach

    @property
    def end(self) -> float:
        """The log time at which the support is declared to end."""
        return np.inf

    @property
    def is_unbounded(self) -> bool:
        """Whether gaps longer than `reach` occur."""
        return True

    @property
    def power(self) -> float:
        """The power of t at which F starts from zero."""
        x = self.invert(np.array([-25.0]))
        return float(exp(self.log_density(x) - self.log_cdf(x))[0])

    @property
    def hazard_power(self) -> float | None:
        """The power of t that the cumulative hazard is, if any. A factor on the hazard then only changes the scale."""
        return None
