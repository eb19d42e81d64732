"""How a smaller model sits in a larger, where all that is known of them is each row's log-likelihood.

Fit the larger model's rows to the smaller's by least squares, and look at what the match leaves free.
"""

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError, muted
from renewal.inference.likelihood import Model
from renewal.inference.nesting import NO_EFFECT, SAME, WEIGHT, Kind, Nesting, names_along
from renewal.inference.optimiser import NOWHERE, Point, maximise

#: The match must go on until a parameter that runs to its bound has no effect.
_TOLERANCE, _MOST_STEPS = 1e-3, 60


def _rows(model: Model, linked: Floats) -> Floats:
    return model.terms(model.layout.linear_from(linked), False).value


@np.errstate(all="ignore")
def nesting_by_rows(null: Model, estimate: Floats, full: Model, other: Floats) -> Nesting:
    """Find how the model `null` at its `estimate` lies in the model `full`, whose own estimate is `other`."""
    layout, target = full.layout, _rows(null, estimate)
    if target.size != full.weights.size:
        return Nesting(Kind.OUTSIDE)

    def misses(linked: Floats) -> Floats:
        return full.independent(_rows(full, linked) - target) / np.sqrt(target.size)

    def slopes(theta: Floats) -> Floats:
        return full.independent(full.scores(layout.linked(theta)) @ layout.transform) / np.sqrt(target.size)

    def objective(theta: Floats, with_slopes: bool) -> Point:
        try:
            miss, jacobian = misses(layout.linked(theta)), slopes(theta) if with_slopes else None
        except InputError:
            return NOWHERE
        value = -WEIGHT * float(miss @ miss) / 2
        if jacobian is None:
            return NOWHERE._replace(value=value)
        return Point(value, -WEIGHT * miss @ jacobian, -WEIGHT * jacobian.T @ jacobian)

    with muted():
        theta = maximise(objective, layout.theta_of(other), layout.widest_box, 1.0, _TOLERANCE, _MOST_STEPS).theta
        match = layout.linked(theta)
        if not np.linalg.norm(misses(match)) < SAME:
            return Nesting(Kind.OUTSIDE)
        jacobian = slopes(theta)
        squares, axes = np.linalg.eigh(jacobian.T @ jacobian)
        # A table may have fewer distinct rows than the model has parameters to show; the estimate tells.
        usual = slopes(layout.theta_of(other))
        is_idle = (squares < NO_EFFECT**2) & (np.linalg.norm(usual @ axes, axis=0) ** 2 > 100 * squares)
        if not is_idle.any():
            return Nesting(Kind.INSIDE)
        names = names_along(layout, axes[:, is_idle])
        # At a bound a parameter has no effect either, but brought back from there it spoils the match.
        back = np.where(np.isin(layout.names, names), other, match)
        is_bound = is_idle.sum() == 1 and np.linalg.norm(misses(back)) > SAME
    return Nesting(Kind.ON_BOUNDARY, names[:1]) if is_bound else Nesting(Kind.LEAVES_UNDEFINED, names)
