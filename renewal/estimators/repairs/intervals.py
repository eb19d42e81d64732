"""Profile intervals for a rule's parameter, which span every maximum that the data allow."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import optimize

from renewal.arrays import Floats
from renewal.estimators.repairs import scan
from renewal.estimators.repairs.grid import moved
from renewal.estimators.repairs.model import RepairModel
from renewal.estimators.repairs.scan import Profile
from renewal.inference.estimate import Estimate
from renewal.inference.likelihood import REFIT_TOLERANCE, attempt
from renewal.numerics.parameter import is_zero
from renewal.repairs.upkeep import TooOldError

#: A scan may be of exact times, or rough, so a point that it puts this far outside is checked.
_MARGIN = 0.3
_TOLERANCE = 1e-7


def refit(model: RepairModel, index: int, value: float, near: Floats) -> Estimate | None:
    """Maximise with a rule's parameter held at a linked value."""
    held, start = scan.holding(model, index, value), moved(model.layout.linear_from(near), index, value)
    found = list[Estimate | None]()
    with suppress(TooOldError):
        found.append(attempt(held, REFIT_TOLERANCE, held.balanced(scan.restarted(held, start))))
        reached = held.layout.linear_from(found[0].linked) if found[0] else start
        found.extend(attempt(held, REFIT_TOLERANCE, other) for other in scan.other_hills(held, reached))
    return max(filter(None, found), key=lambda each: each.loglik, default=None)


def hull(model: RepairModel, maxima: Sequence[Estimate], profile: Profile, z: float) -> list[float]:
    """Return the least and greatest linked values that are not rejected. The highest maximum is first."""
    index, entry, estimate = profile.predictor, model.entry(profile.predictor), maxima[0]
    starts = {at: linked for at, value, linked in zip(*profile[1:], strict=True) if np.isfinite(value)}
    losses = {float(each.linked[entry]): estimate.loglik - each.loglik for each in maxima[::-1]}
    starts |= {float(each.linked[entry]): each.linked for each in maxima[::-1]}
    rough = dict(zip(profile.at, profile.loglik.max() - profile.loglik, strict=True)) | losses

    def excess(value: float) -> float:
        if value not in losses:
            best = refit(model, index, value, starts[min(starts, key=lambda at: abs(at - value))])
            losses[value] = np.inf if best is None else estimate.loglik - best.loglik
        return float(min(np.sqrt(2 * max(losses[value], 0)), 10 * z)) - z

    def end(sign: int) -> float:
        points = sorted(rough, key=lambda at: -sign * at)
        place = next(i for i, at in enumerate(points) if rough[at] < z * z / 2 + _MARGIN and excess(at) < 0)
        while place and excess(points[place - 1]) < 0:
            place -= 1
        if place == 0:
            return sign * np.inf
        outer, inner = points[place - 1 : place + 1]
        if is_zero(min(outer, inner)):  # The end is too close to zero to tell from it.
            return -np.inf if sign < 0 else outer
        return float(optimize.brentq(excess, outer, inner, xtol=_TOLERANCE * min(abs(outer - inner), 1)))

    return [end(-1), end(1)]
