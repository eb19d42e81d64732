"""Refusing a likelihood in which a row's value depends on other rows' parameters.

The differences move a predictor in every row at once, and put each row's change down to its own covariates. That is
exact only if the rows that it depends on have the same covariates. So move half the rows, and watch the others.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from renewal.arrays import Bools, Floats
from renewal.errors import InputError
from renewal.estimators.likelihood.model import UserModel
from renewal.inference.layout import Predictors

#: The move, in steps of the differences: long enough to stand far above the noise of a numerical method.
_STRIDE = 32.0
#: A row that follows the others by less than this share of their change moves no estimate that matters.
_HARMLESS = 1e-3
#: Relative to a row's value. Rows that share a solve, as in `RowCounts`, may change each other's last digits.
_NOISE = 1e-6
#: Rows whose orthonormal covariates agree to so many decimals are alike.
_DECIMALS = 9


@np.errstate(all="ignore")
def require_own_parameters(model: UserModel, linked: Floats) -> None:
    """Check at the estimate, since a start such as a correlation of 0 hides the dependence."""
    layout, row = model.layout, None
    linear = layout.linear_from(linked)
    for index in layout.active:
        with suppress(InputError):
            row = _follower(model, linear, index)
        if row is not None:
            name = layout.predictors[index].parameter.name
            raise InputError(
                f"The log-likelihood of row {model.table.index[row]} changes with {name} in other rows, as with "
                "autocorrelated errors, so the estimates would be wrong. With a formula or `shared`, a row may use "
                f"only its own {name}. Make each coefficient a parameter with no formula, and work out {name} from "
                "them inside the function."
            )


def _half_of(design: Floats) -> Bools:
    """Choose about half the rows, the same each time, and keep those that are alike together."""
    rng = np.random.default_rng(0)
    kinds, distinct = pd.factorize(np.round(design @ rng.normal(size=design.shape[1]), _DECIMALS))
    return rng.permutation(distinct.size)[kinds] % 2 == 1


def _follower(model: UserModel, linear: Predictors, index: int) -> int | None:
    """Return a row whose value changes when a predictor moves in other rows only, if there is one."""
    half = _half_of(model.layout.slopes[index].matrix)
    if not half.any():
        return None
    centre = model.terms(linear, False).value

    def change(rows: Bools) -> Floats:
        moved = list(linear)
        moved[index] = linear[index] + _STRIDE * model.steps[index] * rows
        return np.nan_to_num(np.abs(model.rows_at(moved) - centre), posinf=0)

    one, other = change(half), change(~half)
    own, followed = np.where(half, one, other), np.where(half, other, one)
    limit = np.maximum(_HARMLESS * own.mean(), _NOISE * (1 + np.abs(centre)))
    # A function that draws random numbers changes when nothing moves, which is another fault.
    if not np.any(followed > limit) or np.any(change(np.zeros_like(half)) > limit):
        return None
    return int(np.argmax(followed > limit))
