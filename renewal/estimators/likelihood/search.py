"""The search for the maximum of a likelihood whose parameters may have any scale."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.estimators.likelihood.checks import checked
from renewal.estimators.likelihood.model import USUAL_STEP, UserModel
from renewal.inference import progress
from renewal.inference.estimate import Estimate
from renewal.inference.optimiser import NOWHERE, Point, maximise

#: A real parameter's unit is measured again after so many steps, so many times at most.
_LEG, _MOST_LEGS = 8, 40
#: A unit is changed if it is off by more than this factor.
_OFF = 16.0
#: Where the start makes a row impossible, each predictor is moved by these in turn, and then all together.
_MOVES = (1.0, -1.0, 3.0, -3.0, 10.0, -10.0, 30.0, -30.0, 1e3, -1e3, 1e6, -1e6)
#: A start is far off if the mean row's log-likelihood is below this. A predictor then takes so many steps of 1 at most.
_FAR, _STRIDES = -20.0, 16


def _shifted(model: UserModel, predictors: Sequence[int], move: float) -> Floats:
    """Return the linked values nearest to the start with some predictors moved in every row."""
    layout = model.layout
    linear = layout.linear_from(model.start)
    return layout.linked(layout.nearest([value + move * (i in predictors) for i, value in enumerate(linear)]))


def _possible(model: UserModel) -> UserModel:
    """Refuse a start that gives NaN, and move one that makes a row impossible."""
    layout = model.layout
    linear = layout.linear_from(model.start)
    rows = model.terms(linear, False).value
    if np.isfinite(rows).all():
        return model
    is_wrong = ~(rows < np.inf)
    groups = [] if is_wrong.any() else [*([index] for index in layout.active), layout.active]
    for move, group in product(_MOVES, groups):
        linked = _shifted(model, group, move)
        with np.errstate(all="ignore"):
            if np.isfinite(model.value(linked)):
                return replace(model, start=linked)
    raise model.code.refuse(model.table, model.arguments(linear), rows, is_wrong if is_wrong.any() else rows == -np.inf)


def _approached(model: UserModel) -> UserModel:
    """Bring a start that is far off nearer, by one parameter at a time and in the user's order.

    Newton's steps move them all, and would explain large counts by a wild shape before the rate had caught up.
    """
    best = model.value(model.start)
    for index in model.layout.active:
        if best > _FAR * model.weights.sum():
            break
        for way in (1.0, -1.0):
            for _ in range(_STRIDES):
                linked = _shifted(model, [index], way)
                if not (value := model.value(linked)) > best:
                    break
                model, best = replace(model, start=linked), value
    return model


def _in_better_units(model: UserModel, linked: Floats) -> UserModel | None:
    """Return the model in the units that its steps call for at a point; None if it is in them already."""
    layout = model.layout
    parameters, factors = [each.parameter for each in layout.predictors[:-1]], model.steps / USUAL_STEP
    # A parameter that has no effect at all has no scale either.
    is_off = (np.abs(np.log(factors)) > np.log(_OFF)) & (factors < 1e25) & [each.is_real for each in parameters]
    if not is_off.any():
        return None
    factors = np.where(is_off, factors, 1)
    scaled = layout.with_parameters(
        [replace(p, unit=p.unit * f) for p, f in zip(parameters, factors.tolist(), strict=True)]
    )
    linear = [value / factor for value, factor in zip(layout.linear_from(linked), factors, strict=False)]
    made = replace(model, layout=scaled, start=scaled.linked(scaled.nearest(linear)))
    made.steps[:] = model.steps / factors
    return made


def _scaled(model: UserModel) -> tuple[UserModel, Floats, int]:
    """Climb, changing the units on the way. Return the model, where the climb ended, and its steps."""
    linked, iterations, settled = model.start, 0, False
    differenced: list[Floats] = []

    def objective(theta: Floats, full: bool) -> Point:
        try:
            point = model.assemble(model.terms(model.layout.linear(theta), full))
        except InputError:
            return NOWHERE
        progress.step(point.value)
        differenced[:] = [theta] if full and point.is_finite else differenced
        return point

    for _ in range(_MOST_LEGS):
        theta = model.layout.theta_of(linked)
        if not (settled or objective(theta, True).is_finite):
            break
        if (better := _in_better_units(model, linked)) is not None:
            model, linked, settled = better, better.start, False
            theta = model.layout.theta_of(linked)
        elif settled:
            break
        leg = maximise(objective, theta, model.layout.widest_box, model.size, most=_LEG)
        # A search that stops short of its steps can do no more in these units.
        iterations, settled = iterations + leg.iterations, leg.iterations < _LEG
        # The last short step is left to the search that follows, which then has its differences already.
        linked = model.layout.linked(differenced[0] if leg.settled else leg.theta)
    return _centred(model, linked), linked, iterations


def _centred(model: UserModel, linked: Floats) -> UserModel:
    """Lay the range of the last search around any constant that has found its peak far from its start."""
    layout, parameters = model.layout, []
    for predictor, entries, step in zip(layout.predictors, layout.entries, model.steps, strict=False):
        own = predictor.parameter
        has_peak = predictor.design is None and not own.is_real and step <= USUAL_STEP
        parameters.append(replace(own, start=float(own.unlink(linked[entries][0]))) if has_peak else own)
    return model.with_starts(parameters)


@progress.shows_steps
@np.errstate(all="ignore")
def search(model: UserModel) -> tuple[UserModel, Estimate]:
    """Return the model in its final units, and its maximum."""
    model, before = _approached(_possible(model)), 0
    linked = model.start
    if any(model.layout.predictors[index].parameter.is_real for index in model.layout.active):
        model, linked, before = _scaled(model)
    estimate = model.maximise(model.layout.linear_from(linked))
    return model, checked(model, replace(estimate, iterations=before + estimate.iterations), model.began())
