"""The search for the maximum of a likelihood whose parameters may have any scale."""

from dataclasses import replace
from itertools import product

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.estimators.likelihood.model import USUAL_STEP, UserModel
from renewal.inference import progress
from renewal.inference.diagnosis import INVOLVED, still_rising, undetermined
from renewal.inference.estimate import Estimate
from renewal.inference.optimiser import NOWHERE, Point, maximise

#: A real parameter's unit is measured again after so many steps, so many times at most.
_LEG, _MOST_LEGS = 8, 40
#: A unit is changed if it is off by more than this factor.
_OFF = 16.0
#: Where the start makes a row impossible, each predictor is moved by these in turn, and then all together.
_MOVES = (1.0, -1.0, 3.0, -3.0, 10.0, -10.0, 30.0, -30.0, 1e3, -1e3, 1e6, -1e6)
#: With less information than this in a direction, beside that in each parameter alone, it is the differences' error.
_FLAT = 3e-6
#: One standard error from a true maximum, the log-likelihood has fallen by far more than this.
_NO_FALL = 1e-3


def _value(model: UserModel, linked: Floats) -> float:
    try:
        return float(model.weights @ model.terms(model.layout.linear_from(linked), False).value)
    except InputError:
        return -np.inf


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
        linked = layout.linked(layout.nearest([value + move * (i in group) for i, value in enumerate(linear)]))
        with np.errstate(all="ignore"):
            if np.isfinite(_value(model, linked)):
                return replace(model, start=linked)
    raise model.code.refuse(model.table, model.arguments(linear), rows, is_wrong if is_wrong.any() else rows == -np.inf)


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


def _checked(model: UserModel, estimate: Estimate, began: Floats) -> Estimate:
    """Look for what the usual diagnosis misses when the units were fitted to the likelihood."""
    layout = model.layout
    if estimate.problem or not layout.active:
        return estimate
    root = np.linalg.solve(layout.transform[layout.free], estimate.root[layout.free])
    inverse = np.linalg.inv(root)
    sizes = np.linalg.norm(inverse, axis=0)
    _, strengths, axes = np.linalg.svd(inverse / sizes)
    if (is_flat := strengths**2 < _FLAT).any():
        moves = np.abs(layout.transform @ (axes[is_flat] / sizes).T).sum(axis=1)
        moves /= np.maximum(np.linalg.norm(layout.transform / sizes, axis=1), 1e-300)
        doubtful = moves > INVOLVED * moves.max()
        return replace(estimate, problem=undetermined(layout, doubtful), doubtful=doubtful)
    # As a real parameter runs off its unit grows, so that its last step is short.
    if any(each.parameter.unit > _OFF for each in layout.predictors):
        way = np.linalg.lstsq(estimate.root, estimate.linked - began, rcond=None)[0]
        if way.any():
            move = estimate.root @ way / np.linalg.norm(way)
            if _value(model, estimate.linked + move) > estimate.loglik - _NO_FALL:
                se = np.maximum(np.linalg.norm(estimate.root, axis=1), 1e-300)
                rising = still_rising(layout, estimate, int(np.argmax(np.abs(move) / se)))
                return replace(rising, doubtful=np.abs(move) > INVOLVED * se)
    return estimate


@progress.shows_steps
@np.errstate(all="ignore")
def search(model: UserModel) -> tuple[UserModel, Estimate]:
    """Return the model in its final units, and its maximum."""
    model, before = _possible(model), 0
    linked, began = model.start, model.layout.natural(model.start)
    if any(model.layout.predictors[index].parameter.is_real for index in model.layout.active):
        model, linked, before = _scaled(model)
    first = np.array([float(p.link(value)) for p, value in zip(model.layout.parameters, began, strict=True)])
    estimate = model.maximise(model.layout.linear_from(linked))
    estimate = _checked(model, replace(estimate, iterations=before + estimate.iterations), first)
    return replace(model, start=linked if estimate.problem else estimate.linked), estimate
