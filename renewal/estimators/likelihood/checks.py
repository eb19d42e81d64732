"""Faults that only a user's likelihood can have, and that the usual diagnosis of a maximum misses."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from renewal.arrays import Floats
from renewal.errors import InputError, muted
from renewal.estimators.likelihood.model import UserModel
from renewal.inference.diagnosis import BEYOND_REACH, INVOLVED, NOT_DETERMINED, still_rising, undetermined
from renewal.inference.estimate import Estimate

#: With less information than this in a direction, beside that in each parameter alone, it is the differences' error.
_FLAT = 3e-6
#: One standard error from a true maximum, the log-likelihood has fallen by far more than this.
_NO_FALL = 1e-3
#: A real parameter whose unit has grown beyond this may be running off.
_LARGE_UNIT = 16.0
#: So may a bounded one whose standard error on its link scale is above the first. It is tried up to the second away.
_LOOSE, _FURTHEST = 1.0, 3.0
#: Rows with less than this share of the mean weight are lost in the rounding of the others.
_WEIGHTLESS = 1e-13
NOT_SMOOTH = "The likelihood is not smooth"


def checked(model: UserModel, estimate: Estimate, began: Floats) -> Estimate:
    """Return the estimate, with its problem if it has one. The search `began` at these linked values."""
    if not model.layout.active:
        return estimate
    if BEYOND_REACH in estimate.problem:
        return replace(estimate, problem=f"{estimate.problem} If it lies further out, give a `start` near it.")
    if estimate.problem.startswith(NOT_DETERMINED):  # It is flat between two kinks too.
        return _kinked(model, estimate) or estimate
    if not estimate.problem:
        estimate = _flat(model, estimate) or _levels_off(model, estimate) or estimate
    if not estimate.problem:
        estimate = _kinked(model, estimate) or _runs_off(model, estimate, began) or estimate
    return estimate


def _flat(model: UserModel, estimate: Estimate) -> Estimate | None:
    """Units that are fitted to the likelihood give every direction some curvature, if only that of rounding."""
    layout = model.layout
    transform = layout.transform @ _weighted_basis(model)
    inverse = np.linalg.inv(np.linalg.solve(transform[layout.free], estimate.root[layout.free]))
    sizes = np.linalg.norm(inverse, axis=0)
    _, strengths, axes = np.linalg.svd(inverse / sizes)
    if not (is_flat := strengths**2 < _FLAT).any():
        return None
    moves = np.abs(transform @ (axes[is_flat] / sizes).T).sum(axis=1)
    moves /= np.maximum(np.linalg.norm(transform / sizes, axis=1), 1e-300)
    doubtful = moves > INVOLVED * moves.max()
    return replace(estimate, problem=undetermined(layout, doubtful), doubtful=doubtful)


def _weighted_basis(model: UserModel) -> Floats:
    """Return moves of theta that are orthonormal under the weights. Light rows tell little, and err as little."""
    layout, shares = model.layout, model.weights / model.weights.sum()
    identity = np.eye(layout.free.sum())
    if not np.ptp(shares):
        return identity
    gram = _WEIGHTLESS * identity
    for entries, matrix in layout.slopes:
        gram[np.ix_(entries, entries)] += (matrix.T * (shares if len(matrix) > 1 else 1)) @ matrix
    return np.linalg.inv(np.linalg.cholesky(gram)).T


def _levels_off(model: UserModel, estimate: Estimate) -> Estimate | None:
    """Far along an asymptote, the rounding in a user's function can pass for a peak."""
    layout, se = model.layout, np.linalg.norm(estimate.root, axis=1)
    for index in np.flatnonzero((se > _LOOSE) & [not each.is_real for each in layout.parameters]):
        move = estimate.cov[index] / se[index] ** 2 * min(se[index], _FURTHEST)
        if max(model.value(estimate.linked + sign * move) for sign in (-1, 1)) > estimate.loglik - _NO_FALL:
            return still_rising(layout, estimate, int(index))
    return None


def _kinked(model: UserModel, estimate: Estimate) -> Estimate | None:
    """Differences across a kink find any curvature, and so any standard error."""
    layout, kinked = model.layout, []
    with suppress(InputError):
        kinked = model.kinked(estimate.linked)
    if not kinked:
        return None
    entries = np.concatenate([layout.slopes[index].entries for index in kinked])
    problem = (
        f"{NOT_SMOOTH} in {', '.join(layout.predictors[index].parameter.name for index in kinked)} at "
        "the estimate: it has a kink or noise there. The maximum is then rough, and the information gives no standard "
        "error. Use the bootstrap."
    )
    return replace(estimate, problem=problem, doubtful=np.count_nonzero(layout.transform[:, entries], axis=1) > 0)


def _runs_off(model: UserModel, estimate: Estimate, began: Floats) -> Estimate | None:
    """As a real parameter runs off its unit grows, so that its last step is short."""
    if not any(each.parameter.unit > _LARGE_UNIT for each in model.layout.predictors):
        return None
    way = np.linalg.lstsq(estimate.root, estimate.linked - began, rcond=None)[0]
    if not way.any():
        return None
    move, se = estimate.root @ way / np.linalg.norm(way), np.maximum(np.linalg.norm(estimate.root, axis=1), 1e-300)
    if not model.value(estimate.linked + move) > estimate.loglik - _NO_FALL:
        return None
    rising = still_rising(model.layout, estimate, int(np.argmax(np.abs(move) / se)))
    return replace(rising, doubtful=np.abs(move) > INVOLVED * se)


def miscounted(model: UserModel, linked: Floats) -> Iterator[str]:
    """Word a warning for each column whose gaps the function takes for a value, as ``np.where`` takes NaN for 1."""
    table, arguments = model.table, model.arguments(model.layout.linear_from(linked))
    has_gaps = table.isna().any().to_numpy() & ~table.columns.duplicated(keep=False)
    if not has_gaps.any():
        return

    def rows(changed: pd.DataFrame) -> Floats:
        with suppress(InputError), muted(), np.errstate(all="ignore"):
            return model.code(changed, arguments)
        return np.empty(0)

    own = rows(table)
    for name in () if np.array_equal(rows(table.loc[:, ~has_gaps]), own) else table.columns[has_gaps]:
        known = table[name].dropna()
        is_number = known.dtype.kind in "biuf" and not known.empty
        ends = [known.min(), known.max()] if is_number else known[~known.astype(str).duplicated()].tolist()[:2]
        alike = [value for value in ends if np.array_equal(rows(table.fillna({name: value})), own)]
        if len(alike) == 1 < len(ends):
            yield (
                f"Column {name!r} has {len(table) - len(known):,} missing values, which the log-likelihood takes for "
                f"{alike[0]}. Pass columns=[{name!r}] to drop those rows, or fill them in if that is meant."
            )
