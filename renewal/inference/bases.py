"""A design matrix in its orthonormal form, and the products with it that a fit needs."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from renewal.arrays import Bools, Floats, as_floats
from renewal.errors import InputError
from renewal.kernels import tall_matrix

#: Rows at a time, so that a large design is never copied and the work stays in the cache.
CHUNK = 4096
#: A design of up to this many cells is kept in its orthonormal form too.
_CELLS_KEPT = 2**18
#: With more rows and fewer columns than these, a kernel beats BLAS by enough to pay for loading it.
_TALL, _NARROW = 40_000, 32
#: X′X loses twice the digits of this condition number, which leaves ten.
_WELL_CONDITIONED = 1e3


def _is_tall(matrix: Floats) -> bool:
    return len(matrix) > _TALL and matrix.shape[1] < _NARROW and matrix.flags.c_contiguous


def times(matrix: Floats, vector: Floats) -> Floats:
    """Multiply a design matrix by a vector."""
    if not _is_tall(matrix):
        return matrix @ vector
    out = np.zeros(len(matrix))
    if vector.any():
        tall_matrix.times(as_floats(matrix), as_floats(vector), out)
    return out


class Basis:
    """The product of a design `matrix` and a `transform`, which is formed whole only if it is small."""

    def __init__(self, matrix: Floats, transform: Floats) -> None:
        self._matrix, self._transform, self.is_tall = matrix, transform, _is_tall(matrix)

    @cached_property
    def _whole(self) -> Floats:
        return self._matrix @ self._transform

    def __getitem__(self, rows: slice) -> Floats:
        return self._matrix[rows] @ self._transform if self._matrix.size > _CELLS_KEPT else self._whole[rows]

    def products(self, weights: Floats, values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Return what `tall_matrix.products` does."""
        return tall_matrix.products(*map(as_floats, (self._matrix, self._transform, weights, values, slopes)))

    def project(self, target: Floats) -> Floats:
        """Return the mean product of each column with a target."""
        if self.is_tall:
            return np.einsum("r,rc->c", target, self._matrix) @ self._transform / target.size
        chunks = (slice(start, start + CHUNK) for start in range(0, target.size, CHUNK))
        return np.sum([target[rows] @ self[rows] for rows in chunks], axis=0) / target.size


def whitener(matrix: Floats, free: Bools, names: NDArray[np.str_]) -> Floats:
    """Return W such that the free columns times W are orthonormal in the mean; refuse collinear ones."""
    triangle = _triangle(matrix, free)
    norms = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(triangle)) <= 1e-11 * norms)[:1]:
        if len(matrix) < len(triangle):
            raise InputError(f"The formula has {len(triangle)} coefficients but only {len(matrix)} usable rows.")
        if norms[j] == 0:
            raise InputError(f"Column '{names[j]}' is zero in every row used, so it is collinear; drop it.")
        shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * norms[:j] / norms[j]
        others = ", ".join(f"'{name}'" for name in names[:j][shares > 1e-7])
        raise InputError(f"Column '{names[j]}' is collinear with {others}. Drop one of them from the formula.")
    return np.linalg.inv(triangle / norms) / norms[:, None] * np.sqrt(len(matrix))


def _triangle(matrix: Floats, free: Bools) -> Floats:
    """Return the R of the free columns' QR decomposition."""
    size = int(free.sum())
    if _is_tall(matrix):
        ones = np.ones(len(matrix))
        gram = Basis(matrix, np.eye(free.size)[:, free]).products(ones, ones[None], ones)[0]
        norms = np.sqrt(np.diag(gram))
        if np.all((norms > 1e-100) & (norms < 1e100)):
            scaled = gram / norms / norms[:, None]
            if np.linalg.cond(scaled) < _WELL_CONDITIONED**2:
                return np.linalg.cholesky(scaled).T * norms
    parts = [np.linalg.qr(matrix[i : i + CHUNK][:, free], mode="r") for i in range(0, len(matrix), CHUNK)]
    return np.asarray(np.linalg.qr(np.vstack([*parts, np.zeros((size, size))]), mode="r"))
