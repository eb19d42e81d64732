"""Plots of an estimate of the number of sources."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from renewal.arrays import Floats
from renewal.data.events.records import Records
from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import Distribution
from renewal.plotting import Axes

#: The profile is drawn until it has fallen by this much, or out to so many unseen for each source seen.
_DEPTH, _FURTHEST = 2.5, 100
#: Sizes that span more than this factor get a logarithmic axis.
_WIDE = 30
_CUT_OFF_95 = -1.92


def likely_sizes(loglik: Callable[[float], float], peak: float, seen: int, se: float, points: int) -> Floats:
    """Span the sizes that are not far less likely than the best, by few refits. `loglik` is of the number unseen."""
    cut, centre = loglik(peak) - _DEPTH, min(peak, _FURTHEST * seen)
    step = max(np.ceil(np.nan_to_num(se, nan=1, posinf=1) / 2), 1) if peak == centre else centre / 2
    steps = min(step, max(centre, seen) / 2) * 2.0 ** np.arange(40)
    below, above = np.round(centre - steps), np.round(centre + steps)
    low = next((unseen for unseen in below[below > 0] if loglik(unseen) < cut), 0)
    most = max(_FURTHEST * seen, 2 * centre)
    high = next((unseen for unseen in above[above < most] if loglik(unseen) < cut), most)
    sizes = np.round(np.geomspace(seen + low, seen + high, points))
    return np.unique(np.append(sizes, seen + np.round(centre)))


def profile(logliks: pd.Series, size: float, ax: Axes) -> None:
    """Draw the profile log-likelihood of some sizes, and the estimate."""
    ax.plot(logliks)
    ax.axhline(_CUT_OFF_95, color="0.6", linestyle=":", label="95% cut-off")
    if size < np.inf:
        ax.axvline(size, color="C3", linewidth=1, label="estimate")
    ax.set(xlabel="number of sources", ylabel="log-likelihood less its maximum", title="Profile likelihood")
    ax.set_xscale("log" if logliks.index[-1] > _WIDE * logliks.index[0] else "linear")
    ax.set_ylim(max(ax.get_ylim()[0], -2 * _DEPTH), 0.05 * _DEPTH)
    ax.legend(frameon=False)


def discovery(data: Records, first_gap: Distribution | DiscreteDistribution, size: float, ax: Axes) -> None:
    """Draw the number of sources seen so far, and the fitted one. A family's goes on for as long again."""
    start, end, found = data.start[0], data.end[0], np.sort(data.times[data.offsets[:-1]])
    ax.step([start, *found, end], [*range(len(data) + 1), len(data)], where="post", color="0.3", label="seen")
    if size < np.inf:
        times = np.linspace(0, (end - start) * (2 if isinstance(first_gap, Distribution) else 1), 400)
        ax.plot(start + times, size * first_gap.cdf(times), label="fitted")
        ax.axhline(size, color="C3", linewidth=1, label="estimated size")
        ax.set_ylim(top=1.08 * size)
    ax.set(xlabel=data.axis.label("time", False), ylabel="sources", title="Discovery curve", ylim=(0, None))
    ax.legend(frameon=False, loc="lower right")
