"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def as_floats(values: Any) -> Floats:
    """Return the one array layout that kernels are compiled for, so that none compiles twice."""
    return np.require(values, np.float64, ("C", "W", "E"))


def sum_by(index: Ints, values: Any, size: int = 0) -> Floats:
    """Add up the values that share each index, into at least `size` sums."""
    return np.bincount(index, values, size).astype(float, copy=False)


def as_ints(values: Any) -> Ints:
    """Return the integer counterpart of `as_floats`."""
    return np.require(values, np.int64, ("C", "W", "E"))
