"""The distribution of the number of events by a given time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Generic, SupportsFloat, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from renewal import validation
from renewal.arrays import Elementwise, Floats, Ints, Seed, Shape
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.numerics.logspace import exp, log, log1mexp
from renewal.process.arrivals import Arrivals
from renewal.process.counts.engine import ContinuousEngine, Engine
from renewal.process.counts.moments import moments
from renewal.process.counts.problem import DEEPEST, allowed_error, leeway, may_exceed

_UNDERFLOW = -750.0
#: With a log probability below this, the opposite event has probability 1 to rounding.
_CERTAIN = -40.0
#: Beyond this many events in all, drawing counts by their quantiles is cheaper than simulating the events.
_MOST_SIMULATED = 1e8

#: The most probabilities that are added up for one value of the distribution function.
_MOST_TERMS = 20_000_000

#: `Process`, which lies above this module: a count distribution only shows it.
_Process = TypeVar("_Process")
#: From counts, times and a floor to log probabilities and their errors.
_Compute = Callable[[Floats, Floats, float], tuple[Floats, Floats]]


class Counts(Generic[_Process]):
    """The law of N(t), like a frozen discrete law of `scipy.stats`. Make one with `Process.counts`.

    Every method broadcasts its argument against the times, and warns if it misses the tolerance.

    Attributes
    ----------
    process : Process
    time : ndarray
    rtol : float
    """

    def __init__(self, process: _Process, time: Floats, engine: Engine, rtol: float, arrivals: Arrivals) -> None:
        self.process, self.time, self.rtol = process, time, rtol
        self._engine, self._arrivals = engine, arrivals

    def _like(self, time: Floats, engine: Engine | None = None) -> "Counts[_Process]":
        return Counts(self.process, time, engine or self._engine, self.rtol, self._arrivals)

    def __repr__(self) -> str:
        return f"Counts({self.process!r}, time={np.array2string(self.time, threshold=6)})"

    def _broadcast(self, values: Floats, name: str) -> tuple[Floats, Floats]:
        try:
            wide, time = np.broadcast_arrays(values, self.time)
        except ValueError:
            shapes = f"{name} has shape {values.shape} and time {self.time.shape}"
            raise InputError(f"{shapes}, which do not broadcast. For a table, pass {name}[:, None].") from None
        return wide, time

    def _log_pmf(self, k: Floats, time: Floats, floor: float) -> tuple[Floats, Floats]:
        value, error = np.where(np.isnan(k), np.nan, np.where(k == 0, 0.0, -np.inf)), np.zeros(k.shape)
        live = (k >= 0) & (k < np.inf) & (k == np.floor(k)) & (time > 0)
        if live.any():
            value[live], error[live] = self._engine.log_probability(k[live], time[live], False, self.rtol, floor)
        return np.minimum(value, 0), error

    def _log_sf(self, k: Floats, time: Floats, floor: float) -> tuple[Floats, Floats]:
        value, error = np.where(np.isnan(k), np.nan, np.where(k < 0, 0.0, -np.inf)), np.zeros(k.shape)
        live = (k >= 0) & (k < np.inf) & (time > 0)
        if live.any():
            more = np.floor(k[live]) + 1
            value[live], error[live] = self._engine.log_probability(more, time[live], True, self.rtol, floor)
        return np.minimum(value, 0), error

    def _log_cdf(self, k: Floats, time: Floats, floor: float) -> tuple[Floats, Floats]:
        log_sf, error = self._log_sf(k, time, _CERTAIN)
        value, matters = np.array(log1mexp(log_sf)), may_exceed(log_sf, error, _CERTAIN)
        may_be_large = may_exceed(log_sf, error, -0.7)
        with np.errstate(invalid="ignore"):
            error = np.where(matters & (k >= 0), error * exp(log_sf - value), 0)
        # Where 1 − sf has lost its digits, get it more exactly, or add up the probabilities.
        lost = (k >= 0) & may_be_large & ~(error <= self.rtol / 2)
        direct = self._engine.log_fewer(np.floor(k[lost]) + 1, time[lost]) if lost.any() else None
        if direct is not None:
            value[lost], error[lost] = direct
            lost = lost & ~(error <= allowed_error(value, self.rtol))
        for t in np.unique(time[lost]):
            rows = lost & (time == t)
            value[rows], error[rows] = self._added_up(np.floor(k[rows]).astype(int), t, floor)
        return value, error

    def _added_up(self, wanted: Ints, time: float, floor: float) -> tuple[Floats, Floats]:
        """Return log P(N ≤ k) as a sum of probabilities, with its error."""
        # Below the mean the terms fall at least geometrically, so far ones can be left out.
        lowest = max(wanted.min() - 40 * int(wanted.min() ** 0.5) - 1000, 0)
        if wanted.max() - lowest > _MOST_TERMS:
            raise InputError(f"Counts up to {wanted.max():.3g} are too many to sum; use a shorter time.")
        counts = np.arange(lowest, wanted.max() + 1.0)
        (least,), _ = self._log_pmf(np.array([wanted.min()], float), np.array([time]), max(floor - 30, DEEPEST))
        negligible = max(floor - 30, DEEPEST, np.nan_to_num(least, nan=-np.inf) + np.log(self.rtol / counts.size) - 5)
        terms, errors = self._log_pmf(counts, np.full(counts.size, time), negligible)
        last = wanted - lowest
        with np.errstate(invalid="ignore"):
            total = np.logaddexp.accumulate(terms)[last]
            slack = np.logaddexp.accumulate(np.where(terms == -np.inf, terms, terms + log(errors)))[last]
            error = exp(slack - total)
        # The sum is lost if any term is. A sum of zeros is as sure as its least sure.
        error = np.where(np.maximum.accumulate(errors)[last] == np.inf, np.inf, error)
        return np.minimum(total, 0), np.where(total == -np.inf, np.maximum.accumulate(errors)[last], error)

    def _checked(self, compute: _Compute, k: ArrayLike, floor: float) -> Elementwise:
        return self._checked_at(compute, *self._broadcast(validation.numbers(k, "k"), "k"), floor)[()]

    def _checked_at(self, compute: _Compute, counts: Floats, time: Floats, floor: float) -> Floats:
        """Compute logarithms, and warn about the worst that misses the tolerance."""
        value, error = compute(counts, time, floor)
        with np.errstate(invalid="ignore"):
            excess = error / leeway(value)
        excess = np.where(np.isfinite(value) & ~np.isnan(excess), excess, np.inf)
        excess = np.where(may_exceed(value, error, floor) & ~np.isnan(counts), excess, 0)
        if np.any(excess > self.rtol):
            worst = np.argmax(excess)
            self._warn(f"The probability for k = {counts.flat[worst]:g}", time.flat[worst], excess.flat[worst])
        elif floor == DEEPEST and np.any(deep := (value == -np.inf) & (error > 0)):
            where = f"k = {counts[deep][0]:g} at time {time[deep][0]:g}"
            warn(f"The log probability for {where} is below {DEEPEST:g}, and given as -inf.", AccuracyWarning)
        return np.asarray(value)

    def _warn(self, what: str, time: SupportsFloat, error: SupportsFloat) -> None:
        size = f"an estimated relative error of {error:.1e}" if float(error) < 1 else "lost all its accuracy"
        message = f"{what} at time {time:g} of {self.process!r} has {size}, above rtol = {self.rtol:g}."
        warn(f"{message} {self._engine.advice}".strip(), AccuracyWarning)

    def logpmf(self, k: ArrayLike) -> Elementwise:
        """Return log P(N = k)."""
        return self._checked(self._log_pmf, k, DEEPEST)

    def pmf(self, k: ArrayLike) -> Elementwise:
        """Return P(N = k)."""
        return np.exp(self._checked(self._log_pmf, k, _UNDERFLOW))

    def logsf(self, k: ArrayLike) -> Elementwise:
        """Return log P(N > k)."""
        return self._checked(self._log_sf, k, DEEPEST)

    def sf(self, k: ArrayLike) -> Elementwise:
        """Return P(N > k), computed with no subtraction."""
        return np.exp(self._checked(self._log_sf, k, _UNDERFLOW))

    def logcdf(self, k: ArrayLike) -> Elementwise:
        """Return log P(N ≤ k)."""
        return self._checked(self._log_cdf, k, DEEPEST)

    def cdf(self, k: ArrayLike) -> Elementwise:
        """Return P(N ≤ k)."""
        return np.exp(self._checked(self._log_cdf, k, _UNDERFLOW))

    def error(self, k: ArrayLike) -> Elementwise:
        """Return the estimated relative error of ``pmf(k)``."""
        value, error = self._log_pmf(*self._broadcast(validation.numbers(k, "k"), "k"), floor=_UNDERFLOW)
        return np.where(may_exceed(value, error, _UNDERFLOW), error, 0)[()]

    def order_of_error(self, k: ArrayLike) -> Elementwise:
        """Return the power of the step at which the error of ``pmf(k)`` falls.

        For the methods that take ``steps``: Baker and Kharrat's (B.5), from that many steps, twice and
        four times as many, each with the chosen extrapolation.
        """
        engine = self._engine
        if not isinstance(engine, ContinuousEngine) or not engine.options.get("steps"):
            raise InputError("order_of_error needs a method with steps, as in counts(t, method='direct', steps=50).")
        counts, time = self._broadcast(validation.numbers(k, "k"), "k")
        steps, runs = validation.integer(engine.options["steps"], "steps"), []
        for factor in (4, 2, 1):  # The finest first, as it may be refused.
            finer = replace(engine, options={**engine.options, "steps": steps * factor})
            runs.append(np.exp(self._like(time, finer)._log_pmf(counts, time, _UNDERFLOW)[0]))  # noqa: SLF001
        with np.errstate(all="ignore"):
            return np.log2(np.abs((runs[1] - runs[2]) / (runs[0] - runs[1])))[()]

    def ppf(self, p: ArrayLike) -> Elementwise:
        """Return the least k with P(N ≤ k) ≥ p. As in SciPy, it is −1 at p = 0 and inf at p = 1."""
        level, time = self._broadcast(validation.probabilities(p, "p"), "p")
        out = np.select([level == 0, time == 0, level == 1], [-1.0, level * 0, np.inf], np.nan)
        live = (level > 0) & (level < 1) & (time > 0)
        if live.any():
            out[live] = self._search(level[live], time[live])
        return out[()]

    def _search(self, level: Floats, time: Floats) -> Floats:
        """Step away from a guess until each quantile is bracketed, then bisect. Far tails would be costly."""
        times, inverse = np.unique(time, return_inverse=True)
        centre, spread = (moment[inverse] for moment in self._engine.rough_moments(times))
        low, high, step = np.full(level.size, -1.0), np.full(level.size, np.inf), spread / 4 + 2
        guess = np.maximum(centre + spread * special.ndtri(level), 0)
        # The tolerance keeps ppf(cdf(k)) at k.
        goal = np.where(level < 0.5, level * (1 - 2 * self.rtol), (1 - level) * (1 + 2 * self.rtol) + 1e-16)
        while (open_ := high - low > 1).any():
            down = np.where(low < 0, np.maximum(high - step, (low + high) / 2), (low + high) / 2)
            trial = np.floor(np.where(high == np.inf, guess + step, down))
            reached = np.zeros(level.size, bool)
            for rows, lower in ((open_ & (level < 0.5), True), (open_ & (level >= 0.5), False)):
                if rows.any():
                    points, back = np.unique(trial[rows] + 1j * time[rows], return_inverse=True)
                    compute = self._log_cdf if lower else self._log_sf
                    floor = float(np.log(goal[rows].min())) - 3
                    tail = np.exp(self._checked_at(compute, points.real, points.imag, floor))[back]
                    reached[rows] = ~(tail < goal[rows] if lower else tail > goal[rows])
            low, high, step = np.where(open_ & ~reached, trial, low), np.where(reached, trial, high), 2 * step
        return high

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        values, errors = np.zeros((2, 2, self.time.size))
        live = self.time.ravel() > 0
        if live.any():
            values[:, live], errors[:, live] = moments(self._engine, self.time.ravel()[live], self.rtol)
        return values, errors

    def _moment(self, which: int, name: str) -> Elementwise:
        values, errors = (part[which] for part in self._moments)
        errors = np.where(np.isnan(errors), np.inf, errors)
        if np.any(errors > self.rtol):
            self._warn(f"The {name}", self.time.flat[np.argmax(errors)], errors.max())
        return values.reshape(self.time.shape).copy()[()]

    def mean(self) -> Elementwise:
        """Return the expected count."""
        if self._arrivals.is_stationary:
            return self._arrivals.stationary_mean(self.time)[()]
        return self._moment(0, "mean")

    def var(self) -> Elementwise:
        """Return the variance of the count."""
        return self._moment(1, "variance")

    def std(self) -> Elementwise:
        """Return the standard deviation of the count."""
        return np.sqrt(self.var())

    def rvs(self, size: Shape | None = None, rng: Seed = None) -> int | Ints:
        """Draw counts, given a seed or a `numpy.random.Generator`. `size` is by default that of the times."""
        shape = self.time.shape if size is None else validation.shape(size)
        time = self._broadcast(np.broadcast_to(0.0, shape), "size")[1]
        if time.shape != shape:
            raise InputError(f"size {shape} must end in the shape of the times, {self.time.shape}.")
        generator = validation.generator(rng)
        longest = time.max(initial=0)
        if longest and self._engine.rough_moments(np.array([longest]))[0][0] * time.size > _MOST_SIMULATED:
            return np.asarray(self._like(time).ppf(1 - generator.random(shape)), int)[()]
        return self._arrivals.count(time.ravel(), generator).reshape(shape)[()]
