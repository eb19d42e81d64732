"""Gathering the points that share a value. Unlike `distinct.py` it needs no pandas, which is slow to import."""

import numpy as np

from renewal.arrays import Floats, Ints


def tied_places(values: Floats | Ints) -> list[Ints]:
    """Return the places of each distinct value, from the lowest value up."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1) if order.size else []
