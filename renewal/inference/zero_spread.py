"""The maximum of a model with a frailty, which may lie where the frailty's parameter is zero.

That parameter is the last, and is searched on a log scale. A search that heads for zero is therefore replaced by the
fit without a frailty.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Model
from renewal.numerics.parameter import AT_ZERO, is_zero

#: With a smaller standard error of its logarithm than this, the parameter is clearly not zero.
_CLEAR = 0.2
#: Log-likelihoods this close are the same, but for the error of the integrals; and these, for any purpose.
_SAME, _NO_GAIN = 1e-7, 1e-3
#: A search that ends this close to the lower end of its range was on its way to zero.
_NEAR_THE_END = 3.0
#: A likelihood is flat if the frailty changes it by less than this. What then moves by the second is in doubt too.
_FLAT, _MOVED = 1e-6, 0.01
#: In the logarithm of the variance: the steps of a profile, and the accuracy of its ends.
_STEP, _END_TOLERANCE = 1.0, 1e-5


def without_spread(layout: Layout) -> Layout:
    """Return the layout of the same model with no frailty."""
    return Layout(layout.predictors[:-1], {name: v for name, v in layout.fixed.items() if name != layout.names[-1]})


def with_spread(layout: Layout, linear: Predictors) -> Predictors:
    """Complete the predictors of a fit with no frailty, or with one of zero, to start a search."""
    if len(linear) == len(layout.predictors) and not is_zero(linear[-1]):
        return linear
    parameter = layout.parameters[-1]
    return [*linear[: len(layout.predictors) - 1], float(parameter.link(parameter.start))]


def is_in_doubt(estimate: Estimate) -> bool:
    """Say whether a search has left it open that there is no frailty."""
    return bool(estimate.problem) or not estimate.cov[-1, -1] < _CLEAR**2


def or_zero(layout: Layout, estimate: Estimate, plain: Callable[[], Estimate | None]) -> Estimate:
    """Return a search's estimate, or else the `plain` one with a frailty of zero if that is as good."""
    if not layout.free[-1] or not is_in_doubt(estimate):
        return estimate
    alike = plain()
    if alike is None:
        return estimate
    gain = estimate.loglik - alike.loglik
    ran_down = estimate.linked[-1] < layout.parameters[-1].search_range[0] + _NEAR_THE_END
    # With no gain at a sizeable frailty, the data cannot tell the two models apart, and the search has said so.
    is_flat = estimate.problem and not ran_down and gain > -_NO_GAIN
    if is_flat or gain > (_NO_GAIN if ran_down and estimate.problem else _SAME):
        return estimate
    doubtful = np.zeros(alike.linked.size, bool) if alike.doubtful is None else alike.doubtful
    return replace(
        alike,
        linked=np.append(alike.linked, AT_ZERO),
        root=np.pad(alike.root, ((0, 1), (0, 0))),
        edges=None if alike.edges is None else np.pad(alike.edges, ((0, 1), (0, 0))),
        doubtful=np.append(doubtful, True),
        iterations=estimate.iterations + alike.iterations,
    )


def or_flat(model: Model, estimate: Estimate) -> Estimate:
    """Say so if a frailty that is zero, or that ran off, does no better or worse than an ordinary one."""
    layout, usual = model.layout, float(model.layout.parameters[-1].link(model.layout.parameters[-1].start))
    if not layout.free[-1] or estimate.doubtful is None or not estimate.doubtful[-1]:
        return estimate
    spread = usual if abs(estimate.linked[-1] - usual) > 1 else usual - 2
    held = model.holding(estimate.linked.size - 1, spread, np.append(estimate.linked[:-1], spread), np.nan)
    if held is None or abs(held.loglik - estimate.loglik) > _FLAT:
        return estimate
    problem = (
        f"The data do not determine {layout.names[-1]}: they are as likely with any, so they cannot tell this model "
        "from one with no frailty. Leave out `frailty`, or fix that parameter."
    )
    has_moved = np.abs(held.linked - estimate.linked) > _MOVED
    return replace(estimate, problem=problem, doubtful=estimate.doubtful | has_moved)


def interval_near_zero(model: Model, estimate: Estimate, z: float, order: int) -> list[float]:
    """Return the linked ends of the profile interval of a frailty that is zero, or is not clearly more.

    Its standard error says nothing of the distance then, so each end is approached in short steps. The effect's
    variance is about the parameter to the power `order`.
    """
    parameter, index = model.layout.parameters[-1], estimate.linked.size - 1
    (least, most), found = parameter.search_range, {float(estimate.linked[-1]): estimate}

    def excess(spread: float) -> float:
        if spread not in found:
            near = found[min(found, key=lambda at: abs(at - spread))].linked
            if (best := model.holding(index, spread, np.append(near[:-1], spread), np.nan)) is None:
                return z
            found[spread] = best
        return float(np.sqrt(max(2 * (estimate.loglik - found[spread].loglik), 0))) - z

    def end_from(here: float, move: float) -> float:
        while least < here + move < most:
            if excess(here) * excess(here + move) <= 0:
                return float(optimize.brentq(excess, here, here + move, xtol=_END_TOLERANCE))
            here += move
        return move * np.inf

    step, usual, centre = _STEP / order, float(parameter.link(parameter.start)), float(estimate.linked[-1])
    first = max(centre, usual - 2 * step)
    if is_zero(centre):
        return [-np.inf, end_from(first, step if excess(first) < 0 else -step)]
    if excess(first) < 0:
        upper = end_from(first, step)
    else:
        upper = float(optimize.brentq(excess, centre, first, xtol=_END_TOLERANCE))
    return [-np.inf if excess(least) < 0 else end_from(centre, -step), upper]
