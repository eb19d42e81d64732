"""The chance that a unit works, if it is up and down in turn."""

from datetime import timedelta
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats
from renewal.data.labels import together
from renewal.distributions.distribution import Distribution, DistributionLike, as_distribution, parts_of
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.numerics.logspace import exp
from renewal.numerics.quadrature import log_integral_up_to
from renewal.process.cycles import Span, up_again

_ATOL, _WORTH_SAYING = 1e-10, 1e-7


def availability(
    up: DistributionLike,
    down: DistributionLike | float,
    time: ArrayLike = np.inf,
    *,
    average: bool = False,
    start: ArrayLike = 0.0,
) -> Elementwise:
    """Return the chance that a unit is up. It is new and up at time 0, and each repair makes it as good as new.

    Parameters
    ----------
    up : distribution
        The time from a repair to the next failure.
    down : distribution or float
        The time that a repair takes, which may be fixed.
    time : float or array
        By default inf, for the long run: the mean time up as a share of the mean cycle.
    average : bool
        Return the expected share of the period from `start` to `time` for which the unit is up.
    start : float or array
        Where that period begins. Two Series are matched by label, in the order of `time`.

    Examples
    --------
    >>> import renewal as rn
    >>> up, down = rn.distribution("weibull", shape=2.5, scale=100), rn.distribution("lognormal", sigma=0.6, scale=5)
    >>> rn.availability(up, down, [25, 100, float("inf")]).round(6)
    array([0.985962, 0.929996, 0.936797])
    """
    life = as_distribution(up, "up")
    repair = validation.one_non_negative(down, "down") if _is_length(down) else as_distribution(down, "down")  # type: ignore[arg-type]
    time, start = together("period", time=time, start=start)
    ends, starts = validation.broadcast(
        time=validation.times_or_never(time, "time"), start=validation.non_negative(start, "start")
    )
    if starts.any() and not average:
        raise InputError("start is where a period begins, so it needs average=True.")
    validation.refuse(starts > ends, starts, "start", "must not be after time")

    again = up_again(Span.of(life), Span.of(repair) if isinstance(repair, Distribution) else Span(repair))
    value, error = np.zeros(ends.shape), np.zeros(ends.shape)
    is_period = (ends > starts) & (ends < np.inf) & average
    if (is_instant := (ends < np.inf) & ~is_period).any():
        later, error[is_instant] = again(ends[is_instant], 0, _ATOL)
        value[is_instant] = life.sf(ends[is_instant]) + later
    if is_period.any():
        limits, length = np.append(starts[is_period], ends[is_period]), (ends - starts)[is_period]
        later, errors = again(limits, 1, _ATOL)
        before, after = (_first_time_up(life, limits) + later).reshape(2, -1)
        value[is_period], error[is_period] = (after - before) / length, errors.reshape(2, -1).sum(axis=0) / length
    if np.any(ends == np.inf):
        value[ends == np.inf] = _long_run(life, repair)
    if np.any(error > _WORTH_SAYING):
        worst = np.argmax(error)
        warn(
            f"The availability at time {ends.flat[worst]:g} may be off by {error.flat[worst]:.1e}, as at a kink, over "
            "a very short period, or after very many regular cycles.",
            AccuracyWarning,
        )
    return np.clip(value, 0, 1)[()]


def _is_length(down: object) -> bool:
    return isinstance(down, Real | timedelta | list | tuple | np.ndarray | np.generic)


def _first_time_up(life: Distribution, times: Floats) -> Floats:
    """Return E min(T, t)."""
    (law, log_scale), out = parts_of(life), np.zeros(times.size)
    x = np.log(times[times > 0]) - log_scale
    out[times > 0] = exp(log_integral_up_to(lambda x: x + law.log_sf(x), x, law.breaks) + log_scale)
    return out


def _long_run(life: Distribution, repair: Distribution | float) -> float:
    means = {"up": life.mean(), "down": repair.mean() if isinstance(repair, Distribution) else repair}
    for name, mean in means.items():
        if mean == np.inf:
            raise InputError(
                f"The long run needs a finite mean cycle, but the mean of {name} is infinite. Give a time."
            )
    return means["up"] / (means["up"] + means["down"])
