"""Starting values for a count regression, for any family."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from renewal.arrays import Floats
from renewal.data.count_table import Observations
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout, Predictors
from renewal.inference.likelihood import Likelihood
from renewal.inference.terms import Terms
from renewal.numerics.logspace import exp
from renewal.process.counts.engine import QUANTILES, rough_moments


@dataclass
class _LogLinear(Likelihood):
    """The quasi-likelihood of a mean that is log-linear, measured from a perfect fit."""

    layout: Layout
    weights: Floats
    counts: Floats
    log_times: Floats

    def terms(self, linear: Predictors, full: bool) -> Terms:
        log_mean = linear[0] + self.log_times
        mean = exp(log_mean)
        value = self.counts * (log_mean - np.log(np.maximum(self.counts, 1)) + 1) - mean
        free = len(self.layout.active)
        return Terms(value, (self.counts - mean)[None][:free], -mean[None, None][:free, :free])

    def starts(self) -> Iterator[Predictors]:
        yield [np.log((self.weights @ self.counts + 0.1) / (self.weights @ np.exp(self.log_times)))]


def _profile(spec: Specification, shapes: Predictors) -> tuple[Floats, Floats, Floats]:
    """Return log times, and roughly the log mean and the log of variance over mean of the count at each."""
    law = spec.law(shapes)
    quantiles = law.invert(QUANTILES)
    x = np.unique(np.concatenate([quantiles[8::3], quantiles[-12] + np.arange(0, 6, 0.5), quantiles[-1] + [5, 15, 35]]))
    mean, spread = rough_moments(quantiles, x)
    if spec.first == "equilibrium" and np.isfinite(log_gap := law.log_moment(1)):
        x, mean = np.append(x[0] - 30, x), np.append(0, mean)
        return x, x - log_gap, np.log(np.append(1, spread**2 / mean[1:]) + 1e-12)
    mean = np.maximum.accumulate(mean) + 1e-12
    return x, np.log(mean), np.log(spread**2 / mean + 1e-12)


def _match_dispersion(spec: Specification, shapes: list[float], index: int, log_mean: float, target: float) -> None:
    """Move one shape, by secants, until the count has about the wanted log dispersion."""

    def miss(value: float) -> float:
        _, means, dispersions = _profile(spec, [*shapes[:index], value, *shapes[index + 1 :]])
        return float(np.interp(log_mean, means, dispersions)) - target

    start = shapes[index]
    low, high = np.clip([start - 5, start + 6], *spec.shapes[index].search_range)
    tried = [(start, miss(start))]
    value = min(start + 0.3, high)
    for _ in range(7):
        if abs(tried[-1][1]) < 0.15 or value == tried[-1][0]:
            break
        tried.append((value, miss(value)))
        (before, old), (_, new) = tried[-2:]
        if abs(new - old) < 0.02 * abs(value - before):
            break
        value = float(np.clip(value + np.clip(-new * (value - before) / (new - old), -1.5, 1.5), low, high))
    shapes[index] = min(tried, key=lambda pair: abs(pair[1]))[0]


def starting_points(spec: Specification, layout: Layout, data: Observations) -> Iterator[Predictors]:
    """Yield predictors whose counts have about the means and the dispersion of a Poisson regression's."""
    log_times, counts, weights = np.log(data.times), data.counts.astype(float), data.weights
    rate = layout.rate_only()
    linked = _LogLinear(rate, weights, counts, log_times).maximise(tolerance=1e-5).linked
    log_means = rate.linear_from(linked)[0] + log_times
    means, overall = exp(log_means), np.log(np.average(counts, weights=weights) + 1e-9)
    dispersion = (weights @ (counts - means) ** 2 + 0.01 * weights.mean()) / (weights @ means)

    shapes = [float(np.mean(value)) for value in layout.linear(layout.default())[1:]]
    movable = [index - 1 for index in layout.active if 0 < index <= len(spec.family.shapes)]
    candidates = spec.nearby_starts(shapes)
    if movable and overall > 0 and not data.censored.any():
        _match_dispersion(spec, shapes, movable[0], overall, float(np.log(dispersion)))
        # The match can stray far into impossible laws, such as an equilibrium with an infinite mean.
        candidates = spec.nearby_starts(shapes) + candidates
    for candidate in candidates:
        x, reached, _ = _profile(spec, candidate)
        # Between the extremes of the data a straight line will do, and keeps the model's structure.
        near = np.interp(overall + np.array([-0.3, 0, 0.3]), reached, x)
        slope = np.clip((near[2] - near[0]) / 0.6, 0.3, 30)
        log_rate = near[1] + slope * np.maximum(log_means - overall, -6) - log_times
        for shift in (0, 0.5, -0.5, 1.5, -1.5, 4, -4):
            yield [log_rate + shift, *candidate]
        yield [near[1] - log_times.mean(), *candidate]
