"""The maximum of a model with a frailty, which may lie where the frailty's parameter is zero.

That parameter is the last, and is searched on a log scale. A search that heads for zero is therefore replaced by the
fit without a frailty.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from renewal.distributions.frailty import NO_SPREAD, is_zero
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Model

#: With a smaller standard error of its logarithm than this, the parameter is clearly not zero.
_CLEAR = 0.2
#: Log-likelihoods this close are the same, but for the error of the integrals; and these, for any purpose.
_SAME, _NO_GAIN = 1e-7, 1e-3
#: A search that ends this close to the lower end of its range was on its way to zero.
_NEAR_THE_END = 3.0


def without_spread(layout: Layout) -> Layout:
    """Return the layout of the same model with no frailty."""
    return Layout(layout.predictors[:-1], {name: v for name, v in layout.fixed.items() if name != layout.names[-1]})


def with_spread(layout: Layout, linear: Predictors) -> Predictors:
    """Complete the predictors of a fit with no frailty, or with one of zero, to start a search."""
    if len(linear) == len(layout.predictors) and not is_zero(linear[-1]):
        return linear
    parameter = layout.parameters[-1]
    return [*linear[: len(layout.predictors) - 1], float(parameter.link(parameter.start))]


def or_zero(layout: Layout, estimate: Estimate, plain: Callable[[], Estimate | None]) -> Estimate:
    """Return a search's estimate, or else the `plain` one with a frailty of zero if that is as good."""
    if not layout.free[-1] or (not estimate.problem and estimate.cov[-1, -1] < _CLEAR**2):
        return estimate
    alike = plain()
    if alike is None:
        return estimate
    gain = estimate.loglik - alike.loglik
    ran_down = estimate.linked[-1] < layout.parameters[-1].search_range[0] + _NEAR_THE_END
    # With no gain at a sizeable frailty, the data cannot tell the two models apart, and the search has said so.
    if gain > (_NO_GAIN if ran_down and estimate.problem else _SAME) or (
        estimate.problem and not ran_down and gain > -_NO_GAIN
    ):
        return estimate
    doubtful = np.zeros(alike.linked.size, bool) if alike.doubtful is None else alike.doubtful
    return replace(
        alike,
        linked=np.append(alike.linked, NO_SPREAD),
        root=np.pad(alike.root, ((0, 1), (0, 0))),
        edges=None if alike.edges is None else np.pad(alike.edges, ((0, 1), (0, 0))),
        doubtful=np.append(doubtful, True),
        iterations=estimate.iterations + alike.iterations,
    )


def upper_end(model: Model, estimate: Estimate, z: float) -> float:
    """Return the linked end of the profile interval of a frailty that is estimated as zero."""
    parameter, index = model.layout.parameters[-1], estimate.linked.size - 1
    known: dict[float, float] = {}

    def excess(spread: float) -> float:
        if spread not in known:
            best = model.holding(index, spread, np.append(estimate.linked[:-1], spread), np.nan)
            known[spread] = z if best is None else np.sqrt(max(2 * (estimate.loglik - best.loglik), 0)) - z
        return known[spread]

    (least, most), here = parameter.widest_range, float(parameter.link(parameter.start)) - 1
    move = -1.0 if excess(here) > 0 else 1.0
    while least < here + move < most:
        if excess(here) * excess(here + move) <= 0:
            return float(optimize.brentq(excess, here, here + move, xtol=1e-6))
        here += move
    return move * np.inf
