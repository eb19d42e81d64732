"""The methods of Baker and Kharrat, "Event count distributions from renewal processes"."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from renewal import validation
from renewal.arrays import Floats, Ints, as_floats
from renewal.distributions.law import Law
from renewal.kernels import stepwise
from renewal.numerics.logspace import log, log_difference
from renewal.numerics.ties import tied_places
from renewal.process.counts.problem import Request, Solution, refuse_large, with_zero_count
from renewal.process.laws import Laws

#: From the two arrays of masses, the ending and the counts, to the probabilities and their rounding errors.
Algorithm = Callable[[Floats, Floats, Floats, Ints], tuple[Floats, Floats]]

_STAGES = {"none": 0, "aitken": 2, "richardson1": 1, "richardson": 2, "richardson2": 2, "richardson3": 3}
_FEWEST_STEPS, _MOST_STEPS = 16, 8192
#: The most steps that a user may ask for on the finest grid. One convolution on it takes minutes.
MAX_STEPS = 1_000_000


def direct(first: Floats, later: Floats, ending: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Convolve once for each count up to the largest."""
    return stepwise.direct(first, later, ending, int(counts.max()))[counts - 1], np.zeros(counts.size)


def chain(first: Floats, later: Floats, ending: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Reach each count by an addition chain."""
    return np.array([stepwise.chain(first, later, ending, n) for n in counts.tolist()]), np.zeros(counts.size)


def de_pril(first: Floats, later: Floats, ending: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Use De Pril's recursion, twice: masses that differ only by rounding show up an unstable run."""
    shaken = later * (1 + 4e-16 * np.cos(np.arange(later.size) ** 2))
    one, other = np.array([[stepwise.de_pril(first, m, ending, n) for n in counts.tolist()] for m in (later, shaken)])
    with np.errstate(invalid="ignore"):
        return one, 50 * np.abs(one - other)


def _masses(law: Law, x: Floats) -> Floats:
    """Return the mass in each step, as a difference of whichever tail is the smaller."""
    log_cdf, log_sf = np.append(-np.inf, law.log_cdf(x)), np.append(0, law.log_sf(x))
    early, late = log_difference(log_cdf[1:], log_cdf[:-1]), log_difference(log_sf[:-1], log_sf[1:])
    return np.exp(np.where(log_cdf[1:] < -0.7, early, late))


@dataclass(frozen=True)
class _Scheme:
    """An algorithm, with its steps and extrapolation."""

    algorithm: Algorithm
    laws: Laws
    tail: bool
    steps: int
    extrapolation: str

    @cached_property
    def orders(self) -> Floats:
        """The powers of the step in the error, lowest first (appendix B)."""
        power = self.laws.later.power
        orders = np.array([2, 4, 6, 8, 1 + power, 2 + power, 1 + self.laws.first.power])
        orders = np.sort(orders[orders < 9])
        return orders[np.append(True, np.diff(orders) > 1e-3)]

    def raw(self, counts: Ints, x: float, steps: int) -> tuple[Floats, Floats]:
        halves = x + np.log(np.arange(1, 2 * steps + 1) / (2 * steps))
        ending = np.ones(2 * steps + 1)
        if not self.tail:
            ending[1:] = np.exp(self.laws.later.log_sf(halves))
        later = as_floats(_masses(self.laws.later, halves[1::2]))
        first = later if self.laws.is_ordinary else as_floats(_masses(self.laws.first, halves[1::2]))
        return self.algorithm(first, later, ending, counts)

    def extrapolate(self, steps: Floats, values: Floats) -> Floats:
        if self.extrapolation == "aitken":
            early, late = values[1] - values[0], values[2] - values[1]
            return np.where(early == late, values[2], values[2] - late**2 / (late - early))
        powers = (steps[0] / steps) ** np.append(0, self.orders[: steps.size - 1])[:, None]
        return np.linalg.solve(powers, np.eye(steps.size)[0]) @ values

    def at_one_time(self, counts: Ints, x: float) -> tuple[Floats, Floats]:
        """Return the log probabilities and their errors, judged by the same scheme on half the steps."""
        stages = _STAGES[self.extrapolation]
        steps = np.append(self.steps // 2, self.steps * 2 ** np.arange(stages + 1))
        values, rounding = np.array([self.raw(counts, x, int(n)) for n in steps]).transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            coarse, fine = self.extrapolate(steps[:-1], values[:-1]), self.extrapolate(steps[1:], values[1:])
            # What remains falls at least as fast as the second order that the scheme left alone or removed.
            gain = 2 ** min(self.orders[min(stages, 1)], 1 + 2 * self.laws.later.power) - 1
            error = (2 * np.abs(fine - coarse) / gain + 3 * rounding[1:].max(axis=0)) / fine
        sound = (fine > 0) & (fine < 1.01) & ~np.isnan(error)
        return np.where(sound, log(np.minimum(fine, 1)), np.nan), np.where(sound, error + 1e-14, np.inf)

    def __call__(self, counts: Ints, x: Floats) -> tuple[Floats, Floats]:
        value, error = np.empty(x.size), np.empty(x.size)
        for rows in tied_places(x):
            value[rows], error[rows] = self.at_one_time(counts[rows], x[rows[0]])
        return value, error

    def refined(self, request: Request) -> "_Scheme":
        """Double the steps until the ends of the request meet its tolerance, or that stops helping."""
        some = np.tile(request.counts > 0, 2)
        counts, x = np.tile(request.counts, 2)[some], np.append(request.low, request.high)[some]
        counts, x = np.unique([counts, x], axis=1)
        scheme, best = self, (math.inf, self)
        while x.size and scheme.steps << _STAGES[self.extrapolation] <= _MOST_STEPS:
            value, error = scheme(counts.astype(int), x)
            worst = float(np.max(error, initial=0, where=~(value < request.floor)))
            if worst < best[0]:
                best = (worst, scheme)
            if worst <= request.rtol or worst > 100 * best[0] or (worst > 1 and scheme.steps > 8 * counts.max()):
                break
            scheme = replace(scheme, steps=2 * scheme.steps)
        return best[1]


def solve(
    algorithm: Algorithm,
    laws: Laws,
    request: Request,
    steps: int | None = None,
    extrapolation: str | None = "richardson",
) -> Solution:
    """Convolve on equal steps and extrapolate; with no `steps`, as many as the tolerance needs."""
    extrapolation = extrapolation or "none"
    validation.choice(extrapolation, "extrapolation", _STAGES)
    refuse_large(request.counts[-1])
    most = MAX_STEPS >> _STAGES[extrapolation]
    start = _FEWEST_STEPS if steps is None else validation.size(steps, "steps", 2, most=most)
    scheme = _Scheme(algorithm, laws, request.tail, start, extrapolation)
    if steps is None:
        scheme = scheme.refined(request)
    at = with_zero_count(laws, request, scheme)
    return Solution(request, at, lambda near: solve(algorithm, near, request, scheme.steps, extrapolation))
