"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
#: One number, or an array of them.
Values: TypeAlias = float | Floats
#: An array shaped like the argument; as with NumPy's own functions, a single number gives a NumPy scalar.
#: A union of the two would make a type checker refuse both `sf(1.0) + 1` as a float and `sf(times)[0]`.
Elementwise: TypeAlias = Any
#: What picks out some rows of an array.
Selection: TypeAlias = slice | Ints | Bools
Complexes: TypeAlias = NDArray[np.complex128]
Shape: TypeAlias = int | tuple[int, ...]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def as_floats(values: ArrayLike) -> Floats:
    """Return the one array layout that kernels are compiled for, so that none compiles twice."""
    array = np.asarray(values, np.float64, order="C")
    return array if array.flags.writeable else array.copy()


def as_ints(values: ArrayLike) -> Ints:
    """Return the integer counterpart of `as_floats`."""
    array = np.asarray(values, np.int64, order="C")
    return array if array.flags.writeable else array.copy()


def sum_by(index: Ints, values: ArrayLike, size: int = 0) -> Floats:
    """Add up the values that share each index, into at least `size` sums."""
    return np.bincount(index, values, size).astype(float, copy=False)


def pick(values: Values, rows: Selection) -> Values:
    """Return the values of some rows, where one number stands for every row."""
    return values[rows] if isinstance(values, np.ndarray) and values.ndim else values


def runs(lengths: Ints) -> tuple[Ints, Ints]:
    """Lay runs of these lengths end to end, and return each element's run and its place in it."""
    run = np.arange(lengths.size).repeat(lengths)
    return run, np.arange(run.size) - (np.cumsum(lengths) - lengths)[run]


def evenly_chosen(size: int, most: int) -> Ints:
    """Return up to `most` of the positions below `size`, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))
