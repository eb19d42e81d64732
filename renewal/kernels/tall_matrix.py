"""Products with a design matrix of very many rows and few columns, each in one pass and on one thread.

BLAS would copy the matrix for every product, and take all the cores from fits that run side by side.
"""

import numpy as np

from renewal.arrays import Floats
from renewal.kernels import lanes
from renewal.kernels.jit import helper, kernel
from renewal.kernels.lanes import LANES

#: Rows at a time. With a power of 2, the columns would all compete for the same places in the cache.
_BLOCK = 9 * LANES


@kernel
def times(matrix: Floats, vector: Floats, out: Floats) -> None:
    """Multiply the matrix by a vector."""
    for i in range(len(matrix)):
        total = 0.0
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        out[i] = total


@helper
def _dot(one: Floats, row: int, other: Floats, other_row: int) -> float:
    total = lanes.splat(0.0)
    for i in range(0, _BLOCK, LANES):
        total = total + lanes.load(one, row * _BLOCK + i) * lanes.load(other, other_row * _BLOCK + i)
    return lanes.total(total)


@kernel
def products(
    matrix: Floats, transform: Floats, weights: Floats, values: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """With B = matrix @ transform and W the weights, return B′ W diag(values[0]) B, and (values[1:], slopes) W B.

    Parameters
    ----------
    matrix, transform : (rows, columns), (columns, size)
    weights, slopes : (rows,)
    values : (one or more, rows)
    """
    (rows, columns), size = matrix.shape, transform.shape[1]
    gram, projected = np.zeros((size, size)), np.zeros((len(values), size))
    raw, basis, scaled = np.zeros((columns, _BLOCK)), np.empty((size, _BLOCK)), np.zeros((2, _BLOCK))
    for start in range(0, rows, _BLOCK):
        count = min(_BLOCK, rows - start)
        block = matrix[start:]
        for j in range(columns):
            for i in range(count):
                raw[j, i] = block[i, j]
        for a in range(size):
            for i in range(0, _BLOCK, LANES):
                total = lanes.splat(0.0)
                for j in range(columns):
                    if transform[j, a]:
                        total = total + transform[j, a] * lanes.load(raw, j * _BLOCK + i)
                lanes.store(basis, a * _BLOCK + i, total)
        for k in range(len(values) + 1):
            source, weight = (values[k] if k < len(values) else slopes)[start:], weights[start:]
            for i in range(count):
                scaled[0, i] = weight[i] * source[i]
            for i in range(count, _BLOCK):
                scaled[0, i] = 0
            for a in range(size):
                if k:
                    projected[k - 1, a] += _dot(scaled, 0, basis, a)
                    continue
                for i in range(0, _BLOCK, LANES):
                    lanes.store(scaled, _BLOCK + i, lanes.load(scaled, i) * lanes.load(basis, a * _BLOCK + i))
                for b in range(a + 1):
                    gram[a, b] = gram[b, a] = gram[a, b] + _dot(scaled, 1, basis, b)
    return gram, projected
