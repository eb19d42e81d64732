"""What a likelihood gives for each of its units."""

from typing import NamedTuple

from renewal.arrays import Floats


class Terms(NamedTuple):
    """Each unit's log-likelihood, (units,), and its derivatives in the first few active predictors.

    The gradient has shape (predictors, units) and the Hessian (predictors, predictors, units).
    """

    value: Floats
    gradient: Floats
    hessian: Floats
