"""Log probabilities with their derivatives, in log time and in some parameters of the gaps."""

import math

import numpy as np

from renewal.arrays import Floats


class RowTerms:
    """Each row's value, gradient and Hessian, as views of one array: (1 + variables + variables², rows).

    Interpolation, which is linear, then treats them all alike. The first variable is log time.
    """

    def __init__(self, array: Floats) -> None:
        variables = (math.isqrt(4 * len(array) - 3) - 1) // 2
        self.array, self.value, self.gradient = array, array[0], array[1 : 1 + variables]
        self.hessian = array[1 + variables :].reshape(variables, variables, array.shape[1])

    @classmethod
    def zeros(cls, variables: int, rows: int) -> "RowTerms":
        """Make room for some rows."""
        return cls(np.zeros((1 + variables + variables**2, rows)))


def pairs(parameters: int) -> list[tuple[int, int]]:
    """List the distinct second derivatives in some parameters."""
    return [(i, j) for i in range(parameters) for j in range(i + 1)]


def unpack_derivatives(stacked: Floats, parameters: int) -> RowTerms:
    """Take values, first derivatives and the second ones of `pairs`, (functions, rows), that do not depend on time."""
    terms = RowTerms.zeros(1 + parameters, stacked.shape[1])
    terms.value[:], terms.gradient[1:] = stacked[0], stacked[1 : 1 + parameters]
    for (i, j), values in zip(pairs(parameters), stacked[1 + parameters :], strict=True):
        terms.hessian[1 + i, 1 + j] = terms.hessian[1 + j, 1 + i] = values
    return terms
