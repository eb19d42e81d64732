"""The plot of a fitted hazard, with its band."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.distribution import Distribution
from renewal.errors import InputError, muted
from renewal.numerics.logspace import log
from renewal.plotting import Axes

#: In standard errors.
_STEP, _Z = 1e-3, 1.96
#: A band may rise this far above the curve's top before the axes cut it off.
_HEADROOM = 2.0
#: An infinite limit is drawn as this many times the curve's top.
_FAR_ABOVE = 1e3
#: Two directions with this cosine give limits that the eye cannot tell apart.
_PARALLEL = 0.995
#: A band that rises beyond this factor of its curve is cut to what parameters so many standard errors away can give.
_WIDE, _FURTHEST = 5.0, 3.0


def _log_slopes(function: Callable[[Floats], Floats], linked: Floats, root: Floats) -> Floats:
    """Return the change in a function's logarithm for one standard error along each column of `root`."""
    if np.isnan(root).any():
        return np.full((1, *function(linked).shape), np.nan)
    with np.errstate(invalid="ignore"):
        rises = [log(function(linked + move)) - log(function(linked - move)) for move in _STEP * root.T]
    return np.reshape(rises, (len(rises), *function(linked).shape)) / (2 * _STEP)


def log_errors(function: Callable[[Floats], Floats], linked: Floats, root: Floats) -> Floats:
    """Return the standard error of the logarithm of a function of the linked values; NaN if they have none."""
    return np.linalg.norm(_log_slopes(function, linked, root), axis=0)


def _steepest(slopes: Floats) -> list[Floats]:
    """Return a few unit vectors, such that each column of `slopes` lies nearly along one of them."""
    lengths = np.linalg.norm(slopes, axis=0)
    is_usable = np.isfinite(lengths) & (lengths > 0)
    left, chosen = (slopes[:, is_usable] / lengths[is_usable]).T, []
    while len(left):
        chosen.append(left[0])
        left = left[np.abs(left @ left[0]) < _PARALLEL]
    return chosen


def band_of(function: Callable[[Floats], Floats], linked: Floats, root: Floats) -> Floats:
    """Return the lower and upper pointwise 95% limits of a positive function; NaN if there are none.

    They are the delta method's for its logarithm, which cover better than moving the parameters by 1.96 standard errors
    does. But where a hazard vanishes its logarithm is so steep that the tangent reaches to infinity. So a wide band is
    cut to the most that the function takes when the parameters move much further, in the ways that change it most.
    """
    slopes, centre = _log_slopes(function, linked, root), function(linked)
    lower, upper = band_around(centre, np.linalg.norm(slopes, axis=0))
    moves = [_FURTHEST * root @ way for way in _steepest(slopes.reshape(len(slopes), centre.size))]
    # With huge errors there may be no law at their ends.
    with suppress(InputError), muted(), np.errstate(all="ignore"):
        if curves := [function(linked + sign * move) for move in moves for sign in (-1, 1)]:
            upper = np.fmin(upper, np.fmax.reduce([_WIDE * centre, *curves]))
    return np.array([np.where(centre > 0, lower, upper * 0), upper])


def band_around(hazard: Floats, log_error: Floats) -> Floats:
    """Return the lower and upper pointwise 95% limits of an estimate whose logarithm is about normal."""
    reach = np.exp(_Z * np.minimum(log_error, 50))
    return np.array([hazard / reach, hazard * reach])


def with_band(ax: Axes, times: Floats, hazard: Floats, band: Floats | None, label: str | None = None) -> str:
    """Draw a hazard with its band, and leave room for both. Return words for the title."""
    before = ax.get_ylim()[1] if ax.lines else 0.0
    colour = ax.plot(times, hazard, label=label)[0].get_color()
    lower, upper = (hazard, hazard) if band is None else band
    top = np.max(hazard, initial=0, where=np.isfinite(hazard))
    upper = np.minimum(upper, _FAR_ABOVE * top)
    ax.fill_between(times, lower, upper, color=colour, alpha=0.25, linewidth=0)
    highest = np.max(upper, initial=top, where=np.isfinite(upper))
    ax.set_ylim(0, max(before, 1.1 * float(min(highest, _HEADROOM * top))) or 1)
    return ", 95% band" * bool(np.any(upper > lower))


def fitted_hazards(
    ax: Axes, gaps: Callable[[Floats], Mapping[str, Distribution]], linked: Floats, root: Floats, end: float
) -> str:
    """Draw the hazards of some laws that follow from the linked values, up to a time. Return words for the title."""
    times, labels = np.linspace(0, end, 301)[2:], list(gaps(linked))

    def hazards(linked: Floats) -> Floats:
        return np.array([gap.hazard(times) for gap in gaps(linked).values()])

    laws = zip(hazards(linked), band_of(hazards, linked, root).swapaxes(0, 1), labels, strict=True)
    words = [with_band(ax, times, hazard, band, label) for hazard, band, label in laws]
    ax.set(ylabel="hazard", xlim=(0, end))
    if len(labels) > 1:
        ax.legend(frameon=False)
    return max(words)
