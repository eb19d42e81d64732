"""What a likelihood gives for each of its units."""

from typing import NamedTuple

from renewal.arrays import Floats


class Terms(NamedTuple):
    """Each unit's log-likelihood, (units,), and its derivatives in the first few active predictors.

    The gradient has shape (predictors, units) and the Hessian (predictors, predictors, units). Where
    units depend on each other, as the rows of one group do, `joint` is the rest of the Hessian, in theta. Any
    `slopes` add to each unit's gradient, in theta too: (entries, units).
    """

    value: Floats
    gradient: Floats
    hessian: Floats
    joint: Floats | None = None
    slopes: Floats | None = None
