"""Dispersed counts have two explanations, clustered gaps and rows that differ, and the likelihood may peak at each."""

from dataclasses import replace

import numpy as np
from scipy import special

from renewal.data.count_table import Observations
from renewal.errors import InputError
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.start import poisson_dispersion, usual_shapes
from renewal.estimators.specification import Specification
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout
from renewal.inference.likelihood import attempt
from renewal.numerics.parameter import is_zero

#: The fit with no frailty may have a maximum near it if it is within this of the best log-likelihood so far.
_CONTENDS = 3.0
#: The search from there begins at about this variance.
_SMALL = 0.02
_HIGHER = 1e-5
#: The transform serves counts up to the square of this times the gaps' width, which is kept between these.
_RESOLVED, _LEAST_WIDTHS = 100.0, (0.15, 0.5)
#: The width is half the distance in log time between these log cumulative hazards, a normal's one standard deviation.
_ONE_SD = np.array([-1.756, 0.610])
#: A shape sets the width if it moves its logarithm at this rate; it may always narrow that by the last.
_NUDGE, _SETS_WIDTH, _LEAST_ROOM = 0.5, 0.3, 0.7
_Z = float(special.ndtri(0.975))


def against_clustering(model: CountModel, estimate: Estimate, plain: Estimate, tolerance: float) -> Estimate:
    """Climb from both explanations, and keep the higher. Remark on another that its intervals wrongly leave out."""
    layout, spec = model.layout, model.spec
    free = [
        p for index, p in enumerate(layout.predictors[1 : 1 + len(spec.family.shapes)], 1) if index in layout.active
    ]
    if spec.frailty is None or not free or any(p.design for p in free) or plain.loglik < estimate.loglik - _CONTENDS:
        return estimate
    usual = attempt(model.with_layout(layout.fixing({p.parameter.name: p.parameter.start for p in free})), tolerance)
    starts = [] if plain.problem else [np.append(plain.linked, np.log(_SMALL) / spec.frailty.order)]
    if usual and not is_zero(usual.linked[-1]) and usual.loglik > estimate.loglik - _CONTENDS:
        starts.append(usual.linked)
    found = [estimate, *filter(None, (attempt(model, tolerance, layout.linear_from(start)) for start in starts))]
    best = max(found, key=lambda each: each.loglik + _HIGHER * (each is estimate))
    if best.problem:
        return best
    entries = [layout.names.index(p.parameter.name) for p in free]
    reach = _Z * np.sqrt(np.diag(best.cov))[entries]
    for other in sorted(filter(None, [*found, usual, plain]), key=lambda each: -each.loglik):
        loss = best.loglik - other.loglik
        is_outside = np.any(np.abs(other.linked[entries] - best.linked[entries]) > reach)
        if loss < _Z**2 / 2 and is_outside:
            values = layout.natural(np.append(other.linked, -np.inf)[: best.linked.size])
            point = ", ".join(f"{layout.names[index]} = {values[index]:.3g}" for index in [*entries, -1])
            remark = (
                f"The data can hardly tell a frailty from clustered gaps: {point} is almost as likely, with a "
                f"log-likelihood {loss:.2f} lower. The standard errors and Wald intervals do not allow for that. Fix a "
                "shape, or give `groups`."
            )
            return replace(best, remark=remark)
    return best


def short_of_clockwork(spec: Specification, layout: Layout, data: Observations) -> Layout:
    """End each shape's range where the gaps are so regular that a row's own effect is all that its count shows.

    Beyond, the likelihood of lone rows is flat, and slow to compute.
    """
    usual = np.array(usual_shapes(layout))
    resolved = np.clip(np.sqrt(data.counts.max()) / _RESOLVED, *_LEAST_WIDTHS)
    least = resolved * min(poisson_dispersion(layout, data), 1) ** 0.5
    predictors = list(layout.predictors)
    for index in (index for index in layout.active if 0 < index <= len(spec.family.shapes)):
        moved, parameter = usual + _NUDGE * (np.arange(usual.size) == index - 1), predictors[index].parameter
        try:
            here, there = (np.log(np.ptp(spec.law(at).invert(_ONE_SD)) / 2) for at in (usual, moved))
        except InputError:
            continue
        if abs(slope := (there - here) / _NUDGE) > _SETS_WIDTH:
            end = usual[index - 1] + min(np.log(least) - here, -_LEAST_ROOM) / slope
            low, high = parameter.search_range
            ends = parameter.unlink(np.array([max(end, low), high] if slope > 0 else [low, min(end, high)]))
            narrowed = replace(parameter, search=(ends.min(), ends.max()))
            predictors[index] = replace(predictors[index], parameter=narrowed)
    return Layout(predictors, layout.fixed)
