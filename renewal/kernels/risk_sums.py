"""Sums of a smooth function over the ages at which a baseline jumps, without the double sum.

Over one spell, Σₖ jumpₖ Z(begin + ageₖ) needs Z at only a few Chebyshev nodes, with weights that are the
jumps' moments against the nodes' Lagrange polynomials. The spells' lengths are the ages themselves, so one
sweep through them carries each spell's weights on to the next longer one. Unlike cumulative powers of the
age, that is stable at any order. The transposed sweep gives the sum over each age's risk set.
"""

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.kernels.jit import helper, kernel


@helper
def _lagrange(nodes: Floats, barycentric: Floats, place: float, out: Floats) -> None:
    total = 0.0
    for j in range(nodes.size):
        out[j] = barycentric[j] / (place - nodes[j] if place != nodes[j] else 1e-200)
        total += out[j]
    for j in range(nodes.size):
        out[j] *= 1 / total


@kernel
def sweep_up(ages: Floats, jumps: Floats, nodes: Floats, barycentric: Floats) -> Floats:
    """Return the weights of the nodes on [0, ages[k]] for the jumps up to and at that age, (ages, nodes)."""
    weights, basis = np.zeros((ages.size, nodes.size)), np.empty(nodes.size)
    for k in range(ages.size):
        for i in range(-1, nodes.size if k else 0):
            _lagrange(nodes, barycentric, 1.0 if i < 0 else nodes[i] * (ages[k - 1] / ages[k]), basis)
            carried = jumps[k] if i < 0 else weights[k - 1, i]
            for j in range(nodes.size):
                weights[k, j] += carried * basis[j]
    return weights


@kernel
def sweep_down(ages: Floats, values: Floats, nodes: Floats, barycentric: Floats) -> Floats:
    """Return at each age the sum of the polynomials that reach it. Row k of `values` holds those on [0, ages[k]]."""
    sums, basis, running = np.zeros(ages.size), np.empty(nodes.size), values.copy()
    for k in range(ages.size - 1, -1, -1):
        for i in range(-1, nodes.size if k else 0):
            _lagrange(nodes, barycentric, 1.0 if i < 0 else nodes[i] * (ages[k - 1] / ages[k]), basis)
            value = 0.0
            for j in range(nodes.size):
                value += running[k, j] * basis[j]
            if i < 0:
                sums[k] = value
            else:
                running[k - 1, i] += value
    return sums


@kernel
def directly(
    ages: Floats,
    first: Ints,
    stop: Ints,
    low: Floats,
    high: Floats,
    nodes: Floats,
    barycentric: Floats,
    by_age: Floats,
    by_node: Floats,
    transposed: bool,
) -> None:
    """Do either for pieces of spells, from age `low` to `high`, by visiting the ages ``first:stop`` in each.

    Adds to `by_node`, (pieces, nodes), from `by_age`; or if `transposed`, the other way.
    """
    basis = np.empty(nodes.size)
    for piece in range(low.size):
        for k in range(first[piece], stop[piece]):
            _lagrange(nodes, barycentric, (ages[k] - low[piece]) / max(high[piece] - low[piece], 1e-300), basis)
            for j in range(nodes.size):
                if transposed:
                    by_age[k] += by_node[piece, j] * basis[j]
                else:
                    by_node[piece, j] += by_age[k] * basis[j]
