"""Fitted models as the curves by which a likelihood-ratio test sees how one lies in another."""

from dataclasses import replace

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.law import Law
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout
from renewal.inference.nesting import FrailtyTerm, Portrait
from renewal.inference.zero_spread import without_spread
from renewal.numerics.logspace import exp
from renewal.process.laws import Laws

#: The log cumulative hazards at which laws are compared: from the first percentile to the 99th.
_LEVELS = np.linspace(-4.6, 1.5, 24)
#: Hazards are compared between about these, which keeps their logarithms finite outside the support.
_FLOOR, _CEILING = 0.01, 50.0


def probes(law: Law, log_scale: float, log_factor: float = 0.0) -> Floats:
    """Return log ages that span a law, whose hazard may be multiplied by a factor."""
    return law.invert(_LEVELS - log_factor) + log_scale


def curves_of(laws: Laws, x: Floats, log_z: Floats) -> Floats:
    """Return the log cumulative hazards of both laws times Z, levelled off at both ends: (2, ages, times)."""
    hazards = np.array([law.log_cumhazard(x - laws.log_scale) for law in (laws.later, laws.first)])
    return levelled(exp(hazards[..., None] + log_z))


def levelled(hazards: Floats) -> Floats:
    """Return the logarithms of cumulative hazards, levelled off at both ends."""
    return -np.log(1 / (hazards + _FLOOR) + 1 / _CEILING)


def portrait_of(spec: Specification, layout: Layout, linked: Floats, has_edge: bool) -> Portrait:
    """Portray the average row of a regression. Coefficients lie inside their bounds, and need no closer look."""
    if spec.frailty:
        alike = portrait_of(spec.plain, without_spread(layout), linked[:-1], has_edge)
        return replace(alike, frailty=FrailtyTerm(layout.names[-1], layout.fixed.get(layout.names[-1])))
    by_name = {p.parameter.name: value for p, value in zip(layout.predictors, layout.linear_from(linked), strict=True)}
    predictors = spec.predictors_of_histories({})
    constant = {p.parameter.name for p in layout.predictors if p.design is None}
    plain = Layout(predictors, {name: value for name, value in layout.fixed.items() if name in constant})
    average = np.array([np.mean(by_name[name]) for name in plain.names])

    def laws(linked: Floats) -> Laws:
        return spec.laws(linked[:-1], linked[-1])

    def curves(linked: Floats, x: Floats, times: Floats) -> Floats:
        return curves_of(laws(linked), x, np.zeros(times.size))

    at = laws(average)
    has_dead_time = has_edge and bool(at.later.dead_time or at.first.dead_time)
    return Portrait(plain, average, probes(at.later, at.log_scale), curves, has_dead_time)
