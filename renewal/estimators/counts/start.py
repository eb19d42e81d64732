"""Starting values for a count regression, for any family."""

from collections.abc import Iterator

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.data.count_table import Observations
from renewal.estimators.counts.sketch import Sketcher
from renewal.estimators.specification import Specification
from renewal.inference.chain_rule import in_theta, jacobians
from renewal.inference.layout import Layout, Predictors
from renewal.inference.mixing import over_factor
from renewal.inference.optimiser import Point, maximise
from renewal.inference.terms import Terms
from renewal.numerics.logspace import exp
from renewal.numerics.parameter import Parameter

#: A log dispersion this close to the data's is close enough for Newton's method.
_MATCHED = 0.05
_ROUGHLY = 1e-3
#: No renewal count is more dispersed than a geometric one, and shapes near that limit all look alike.
_MOST_OF_GEOMETRIC = 0.7
#: A frailty starts with at least about this share of the counts' variance, and with at most this variance.
_FRAIL_SHARE, _MOST_FRAIL = 0.4, 3.0
#: With fewer groups than this for each row, the rows of a group show the gaps' own dispersion.
_FEW_GROUPS = 0.8
#: A group's factor is shrunk towards 1 by this many events. Large counts then need their coefficients this closely.
_PRIOR_EVENTS, _CLOSELY = 0.5, 1e-9


def usual_shapes(layout: Layout) -> list[float]:
    """Return each shape's own start or its fixed value, on its link scale and averaged over the rows."""
    return [float(np.mean(shape)) for shape in layout.usual()[1:]]


def _match_dispersion(
    sketched: Sketcher, parameter: Parameter, shapes: list[float], index: int, log_mean: float, target: float
) -> list[float]:
    """Move one shape, by secants, until the count has about the wanted log dispersion."""

    def with_value(value: float) -> list[float]:
        return [*shapes[:index], value, *shapes[index + 1 :]]

    def miss(value: float) -> float:
        found = sketched(tuple(with_value(value)))
        return float(np.interp(log_mean, found.log_mean, found.log_dispersion)) - target

    start = shapes[index]
    low, high = np.clip([start - 5, start + 6], *parameter.search_range)
    tried = [(start, miss(start))]
    value = min(start + 0.3, high)
    for _ in range(7):
        if abs(tried[-1][1]) < _MATCHED or value == tried[-1][0]:
            break
        tried.append((value, miss(value)))
        (before, old), (_, new) = tried[-2:]
        if abs(new - old) < 0.02 * abs(value - before):
            break
        value = float(np.clip(value + np.clip(-new * (value - before) / (new - old), -1.5, 1.5), low, high))
    return with_value(min(tried, key=lambda pair: abs(pair[1]))[0])


def _poisson_log_means(layout: Layout, data: Observations, log_times: Floats) -> Floats:
    """Return roughly each row's log mean in a Poisson regression."""
    rate, counts, weights = layout.rate_only(), data.counts, data.weights
    perfect = counts * (np.log(np.maximum(counts, 1)) - 1)

    def objective(theta: Floats, _: bool) -> Point:
        log_mean = rate.linear(theta)[0] + log_times
        mean = exp(log_mean)
        terms = Terms(counts * log_mean - mean - perfect, (counts - mean)[None], -mean[None, None])
        return in_theta(rate, weights, terms)

    overall = (weights @ counts + 0.1) / (weights @ data.times)
    # Halfway between each row's own rate and that of all, which is nearer the end than either.
    theta = rate.nearest([np.log((counts / data.times + overall) / 2)])
    if theta.size:
        with np.errstate(all="ignore"):
            theta = maximise(objective, theta, rate.box, float(weights.sum()), _ROUGHLY).theta
    return rate.linear(theta)[0] + log_times


def _dispersion(data: Observations, log_means: Floats) -> float:
    """Return Pearson's, but for rows that expect so little that one event would outweigh all the rest."""
    means, weights = exp(log_means), data.weights
    shares = weights / np.maximum(means, 0.2 * (weights @ data.counts / weights.sum() + 1e-9))
    return float((shares @ (data.counts - means) ** 2 + 0.01 * shares.mean()) / (shares @ means))


def poisson_dispersion(layout: Layout, data: Observations) -> float:
    """Return roughly the counts' variance over their mean, about a Poisson regression."""
    return _dispersion(data, _poisson_log_means(layout, data, np.log(data.times)))


def _within_groups(
    layout: Layout, data: Observations, log_means: Floats, order: Ints, starts: Ints
) -> tuple[Floats, float, float]:
    """Improve a Poisson regression by a factor for each group; return it, its dispersion and their variance."""
    rate, rows, log_times = layout.rate_only(), data.take(order), np.log(data.times)
    events, bases = rows.weights * rows.counts, jacobians(rate, rate.active)
    bases, back = [None if basis is None else basis[order] for basis in bases], np.argsort(order)

    def objective(theta: Floats, _: bool) -> Point:
        x = (rate.linear(theta)[0] + log_times)[order]
        mean = rows.weights * exp(x)
        rest = Terms(events * x, events[None], np.zeros((1, 1, x.size)))
        hazard = Terms(mean, mean[None], mean[None, None])
        terms = over_factor(starts, events, rest, hazard, 0.0, False, bases)
        by_row = Terms(terms.value[back], terms.gradient[:, back], terms.hessian[..., back], terms.joint)
        return in_theta(rate, np.ones(x.size), by_row)

    if rate.active:
        with np.errstate(all="ignore"):
            start = rate.nearest([log_means - log_times])
            theta = maximise(objective, start, rate.box, float(events.sum()), _CLOSELY).theta
        log_means = rate.linear(theta)[0] + log_times
    seen, expected = (np.add.reduceat(each, starts[:-1]) for each in (events, rows.weights * exp(log_means[order])))
    own = log_means + np.log((seen + _PRIOR_EVENTS) / (expected + _PRIOR_EVENTS)).repeat(np.diff(starts))[back]
    dispersion = _dispersion(data, own) / (1 - seen.size / rows.weights.sum())
    excess = np.sum((seen - expected) ** 2 - dispersion * expected) / np.sum(expected**2)
    return log_means, dispersion, float(max(excess, _FRAIL_SHARE * dispersion / (1 + expected.mean())))


def starting_points(
    spec: Specification, sketched: Sketcher, layout: Layout, data: Observations, groups: tuple[Ints, Ints] | None = None
) -> Iterator[Predictors]:
    """Yield predictors whose counts have about the means and the dispersion of a Poisson regression's.

    `groups` are the rows in the order of any groups that share a frailty, and where each group's begin.
    """
    log_times, counts, weights = np.log(data.times), data.counts, data.weights
    log_means = _poisson_log_means(layout, data, log_times)
    overall, dispersion = np.log(weights @ counts / weights.sum() + 1e-9), _dispersion(data, log_means)
    shapes = usual_shapes(layout)
    movable = [index - 1 for index in layout.active if 0 < index <= len(spec.family.shapes)]
    if spec.frailty:
        # The frailty takes the excess, and the gaps what is left.
        mean = float(exp(overall))
        variance = max((dispersion - 1) / mean, _FRAIL_SHARE * dispersion / (1 + mean))
        dispersion = float(min(dispersion * (1 - _FRAIL_SHARE), 1.0))
        if groups is not None and groups[1].size - 1 < _FEW_GROUPS * weights.sum():
            log_means, dispersion, variance = _within_groups(layout, data, log_means, *groups)
        if layout.free[-1]:
            variance = min(variance, _MOST_FRAIL)
            shapes[-1] = float(np.log(variance if spec.frailty.on_hazard else np.log1p(variance))) / spec.frailty.order
    candidates = spec.nearby_starts(shapes)
    if movable and overall > 0 and not data.censored.any():
        target = float(np.log(np.minimum(dispersion, 1 + _MOST_OF_GEOMETRIC * exp(overall))))
        matched = _match_dispersion(sketched, spec.shapes[movable[0]], shapes, movable[0], overall, target)
        # The match can stray far into impossible laws, such as an equilibrium with an infinite mean.
        candidates = spec.nearby_starts(matched) + candidates
    for candidate in candidates:
        # Between the extremes of the data a straight line will do, and keeps the model's structure.
        near = sketched(tuple(map(float, candidate))).reaches(overall + np.array([-0.3, 0, 0.3]))
        slope = np.clip((near[2] - near[0]) / 0.6, 0.3, 30)
        log_rate = near[1] + slope * np.maximum(log_means - overall, -6) - log_times
        for shift in (0, 0.5, -0.5, 1.5, -1.5, 4, -4):
            yield [log_rate + shift, *candidate]
        yield [near[1] - log_times.mean(), *candidate]
