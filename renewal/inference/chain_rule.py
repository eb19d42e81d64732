"""From each unit's derivatives in the linear predictors to those of their weighted sum in theta."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from renewal.arrays import Floats
from renewal.inference.bases import CHUNK, Basis
from renewal.inference.layout import Layout
from renewal.inference.optimiser import Point
from renewal.inference.terms import Terms


@np.errstate(invalid="ignore", over="ignore")
def in_theta(layout: Layout, weights: Floats, terms: Terms) -> Point:
    """Add up the terms, which may have derivatives in only the first few of the free predictors."""
    point = _unit_by_unit(layout, weights, terms)
    if terms.slopes is not None:
        point = point._replace(gradient=point.gradient + terms.slopes @ weights)
    return point if terms.joint is None else point._replace(hessian=point.hessian + terms.joint)


def jacobians(layout: Layout, predictors: Sequence[int], rows: slice = slice(None)) -> list[Floats | None]:
    """Return each predictor's gradient in its part of theta; None for one that has no covariates."""
    return [None if basis is None else basis[rows] for basis in (layout.bases[index] for index in predictors)]


def _unit_by_unit(layout: Layout, weights: Floats, terms: Terms) -> Point:
    active = layout.active[: len(terms.gradient)]
    value, bases = float(np.sum(weights * terms.value)), [layout.bases[index] for index in active]
    if bases and bases[0] is not None and bases[0].is_tall and all(basis is None for basis in bases[1:]):
        return Point(value, *_in_one_pass(bases[0], weights, terms))
    blocks = [layout.blocks[index] for index in active]
    size = blocks[-1].stop if blocks else 0
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    for start in range(0, weights.size, CHUNK):
        rows = slice(start, start + CHUNK)
        slopes, bends = terms.gradient[:, rows] * weights[rows], terms.hessian[:, :, rows] * weights[rows]
        columns = [np.ones((slopes.shape[1], 1)) if basis is None else basis[rows] for basis in bases]
        for a, b in combinations_with_replacement(range(len(blocks)), 2):
            block = columns[a].T @ (bends[a, b, :, None] * columns[b])
            hessian[blocks[a], blocks[b]] += block
            if a == b:
                gradient[blocks[a]] += slopes[a] @ columns[a]
            else:
                hessian[blocks[b], blocks[a]] += block.T
    return Point(value, gradient, hessian)


def _in_one_pass(basis: Basis, weights: Floats, terms: Terms) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian where only the first predictor has covariates."""
    gram, projected = basis.products(weights, terms.hessian[0], terms.gradient[0])
    slopes, bends = (np.einsum("...r,r->...", part, weights) for part in (terms.gradient[1:], terms.hessian[1:, 1:]))
    return np.append(projected[-1], slopes), np.block([[gram, projected[:-1].T], [projected[:-1], bends]])
