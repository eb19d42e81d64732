"""Finding the distinct rows of some columns."""

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints


def distinct_rows(*columns: Floats | Ints) -> tuple[Ints, Ints]:
    """Return a row of each distinct kind, and each row's kind."""
    # One hash for each row is several times faster than sorting them. A million distinct rows
    # share one of its 64-bit values less than once in ten million times.
    key = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        key ^= (np.asarray(column, float) + 0.0).view(np.uint64)
        key ^= key >> np.uint64(32)
        key *= np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    kind = pd.factorize(key)[0]
    examples = np.empty(kind.max() + 1, np.int64)
    examples[kind] = np.arange(kind.size)
    return examples, kind


def on_lattice(values: Floats) -> Floats:
    """Round values that lie on common nodes but for their last digits, to tell which are the same."""
    return np.rint(values * 2.0**36)
