"""What to try next, when a count fit has no maximum."""

from dataclasses import replace

from renewal.distributions.family import ALL_OR_NOTHING, CLOCKWORK
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.start import poisson_dispersion
from renewal.inference.estimate import Estimate

#: Counts with this many times a Poisson regression's variance may be beyond what any gaps of a family can give.
_OVERDISPERSED = 2.0


def with_advice(model: CountModel, estimate: Estimate) -> Estimate:
    """Point to a frailty if a shape ran off because the counts are too dispersed."""
    problem, doubtful = estimate.problem, estimate.doubtful
    if model.spec.frailty and CLOCKWORK in problem:
        advice = (
            "The frailty then explains all the dispersion, and the data cannot tell what the gaps add. Fix the shape."
        )
        return replace(estimate, problem=f"{problem} {advice}")
    if model.spec.frailty or not problem or CLOCKWORK in problem or doubtful is None:
        return estimate
    if not doubtful[model.layout.entries[0].stop :].any():  # No shape is in doubt.
        return estimate
    is_dispersed = ALL_OR_NOTHING in problem or poisson_dispersion(model.layout, model.observations) > _OVERDISPERSED
    if not is_dispersed:
        return estimate
    advice = "Counts as dispersed as these usually come from units that differ: try `frailty`, gamma or normal."
    return replace(estimate, problem=f"{problem} {advice}")
