"""An interval for a modulated process's future counts, which allows for doubt about the parameters.

Each value of the parameters needs its own tables for a simulation. So the posterior is ranked by a rough count and cut
into strata, which are finest in the tails, and one point stands for each.
"""

from contextlib import suppress

import numpy as np

from renewal.arrays import Floats, Ints, evenly_chosen
from renewal.distributions.distribution import parts_of
from renewal.errors import AccuracyWarning, InputError, muted, warn
from renewal.estimators.modulated.likelihood import ModulatedModel
from renewal.inference.posterior import Posterior
from renewal.numerics.logspace import exp
from renewal.numerics.rules import gauss
from renewal.process.modulated_draws import count_up_to

#: For each unit, the time of its last event, and the start and end of the forecast.
_Times = tuple[Floats, Floats, Floats]

#: The effective points that the tails of a count need. A chance near 1 would be accurate with far fewer.
EFFECTIVE = 1000
_STRATA = 200
#: A doubtful trend can give any number of events, so a count is followed only to the larger of a number, and a multiple
#: of the highest count at the estimates.
_FOLLOWED, _FOLLOWED_RATIO = 2000, 20
#: Points that cannot be simulated get a warning, if their weight is over this share of one tail's.
_LOST = 0.1
#: The rough count takes so many units, at these shares of their horizons.
_ROUGH_UNITS, (_NODES, _WEIGHTS) = 8, gauss(16)


def _by_shapes(points: Floats) -> Ints:
    """Order some linked values so that equal baselines, which may be costly to set up, come together."""
    return np.lexsort(np.roll(points, 1, axis=1).T)


def _rough_counts(model: ModulatedModel, points: Floats, times: _Times) -> Floats:
    """Return a number that rises with the count, taking each gap to end when its cumulative intensity is 1."""
    start, ahead = times[1], times[2] - times[1]
    units = np.argsort(ahead)[::-1][evenly_chosen(ahead.size, _ROUGH_UNITS)]
    at, weights = start[units, None] + np.outer(ahead[units], _NODES), np.outer(ahead[units], _WEIGHTS)
    rough = np.zeros(len(points))
    for row in _by_shapes(points):
        baseline, own = model.split(points[row])
        with suppress(InputError), np.errstate(all="ignore"):
            law, log_scale = parts_of(model.gap(baseline))
            rough[row] = weights.ravel() @ exp(-law.invert(-model.log_z(own)(at.ravel())) - log_scale)
    return rough


def _quantiles(counts: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return each row's weighted quantiles, which are among its values: (levels, rows)."""
    order = np.argsort(counts, axis=1)
    reach = np.cumsum(weights[order], axis=1) / weights.sum()
    places = np.minimum(np.sum(reach < levels[:, None, None], axis=2), weights.size - 1)
    return np.take_along_axis(counts, order, axis=1)[np.arange(len(counts)), places]


def count_limits(
    model: ModulatedModel,
    posterior: Posterior,
    times: _Times,
    level: float,
    at_estimates: Ints,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the ends of each unit's interval, from about as many simulated counts as there are `at_estimates`."""
    most, copies = max(_FOLLOWED, _FOLLOWED_RATIO * int(at_estimates.max())), max(at_estimates.shape[1] // _STRATA, 1)
    counts, weights = [], []
    with muted():
        points, shares = posterior.strata(_rough_counts(model, posterior.linked, times), _STRATA)
        for row in _by_shapes(points):
            baseline, own = model.split(points[row])
            with suppress(InputError):
                law = model.gap(baseline), model.modulation, model.log_z(own)
                counts.append(count_up_to(*law, times, rng, copies, most))
                weights.append(np.full(copies, shares[row]))
    if not counts:
        raise InputError("No counts can be simulated at the parameters that the prior allows. Widen the prior.")
    tail = (1 - level) / 2
    if (lost := 1 - np.sum(weights) / copies) > _LOST * tail:
        warn(
            f"No counts can be simulated at parameters with {lost:.1%} of the weight. They were left out, so "
            "count_lower and count_upper may be too close. Shorten the horizon, or narrow the `prior`.",
            AccuracyWarning,
        )
    lower, upper = _quantiles(np.hstack(counts), np.concatenate(weights), np.array([tail, 1 - tail]))
    if np.isinf(upper).any():
        warn(
            f"Parameters that the data allow give over {most:,} events, where the simulation stops, so count_upper is "
            "shown as infinite. Shorten the horizon, or narrow the parameters with a `prior`.",
            AccuracyWarning,
        )
    return np.minimum(lower, most), upper
