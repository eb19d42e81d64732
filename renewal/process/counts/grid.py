"""The fast count kernel: equal Chebyshev panels in log time, refined until two resolutions agree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from renewal.arrays import Floats, Ints, as_floats
from renewal.distributions.law import Law
from renewal.kernels import grid_convolution
from renewal.kernels.lanes import LANES
from renewal.numerics.curves import Curves, barycentric_weights, chebyshev_nodes
from renewal.process.counts.kinks import Kinks
from renewal.process.counts.problem import DEEPEST, Request, Solution
from renewal.process.laws import Laws


class _Level(NamedTuple):
    """The nodes in a panel, the greatest panel width, the quadrature step, and the log mass that may be cut off."""

    size: int
    width: float
    step: float
    log_mass: float


_LEVELS = (
    _Level(10, 1.3, 0.4, -23.0),
    _Level(12, 1.3, 0.3, -26.0),
    _Level(14, 1.2, 0.21, -29.0),
    _Level(16, 0.8, 0.14, -31.0),
    _Level(18, 0.45, 0.09, -33.0),
    _Level(20, 0.25, 0.055, -35.0),
    _Level(22, 0.13, 0.03, -36.0),
)
#: No grid that converges has fewer terms than this for each count.
_LEAST_TERMS_PER_COUNT = 20_000
_STRETCH = 2.5
_DEPTHS = 0.1 * 1.12 ** np.arange(110)
_CHECKS = np.linspace(0, 1, 19)


@dataclass(frozen=True)
class _Grid:
    """Nodes in log time, (nodes, panels), and all that a convolution on them needs apart from the law."""

    edges: Floats
    x: Floats
    log_share: Floats
    log_weight: Floats
    back: Ints
    weights: Floats

    def convolve(self, start: Floats, law: Law, out: Floats) -> None:
        density = law.log_density(self.x[:, None, :] + self.log_share[:, None])
        nodes = chebyshev_nodes(self.x.shape[0], ends=False)[0]
        log_weights = as_floats(density + self.log_weight[:, None])
        grid_convolution.convolve(start, log_weights, nodes, self.back, self.weights, out)


def depth(law: Law, x: float, log_mass: float, weight: float = 0.0) -> float:
    """Return how far left of x the law's mass, times exp(−weight·distance), falls by exp(log_mass)."""
    log_cdf = law.rough_log_cdf(x - np.append(0, _DEPTHS))
    small = log_cdf[1:] - weight * _DEPTHS <= log_cdf[0] + log_mass
    return float(_DEPTHS[np.argmax(small) if small.any() else -1])


def _lay_out(laws: Laws, request: Request, level: int, budget: float) -> _Grid | None:
    """Lay out a grid, unless solving on it would take more than `budget` terms."""
    size, width, step, log_mass = _LEVELS[level]
    distinct = [laws.later] if laws.is_ordinary else [laws.later, laws.first]
    top, short = float(request.high.max()), request.shortest_gap
    # Left of the grid the curves are taken for straight. They bend by about F, and count by about t.
    bottom = short - max(1.0, *(depth(law, short, log_mass + 3, weight=1) for law in distinct))
    panels = LANES * math.ceil((top - bottom) / width / LANES)
    # Cut off the shortest gaps where their mass is negligible, even beside that of the shortest typical one.
    shortest = min(short - depth(law, short, log_mass) for law in distinct)
    first, last = (math.ceil(_STRETCH * math.asinh(s / _STRETCH) / step) for s in (top - shortest + 1, -log_mass))
    if size * panels * (first + last) * (request.counts[-1] + 10) > budget:
        return None
    v = np.arange(-first, last + 1) * (step / _STRETCH)
    s = _STRETCH * np.sinh(v)
    remainder = special.log_expit(-s)
    edges = np.linspace(bottom, top, panels + 1)
    width = (top - bottom) / panels
    nodes = chebyshev_nodes(size, ends=False)[0]
    back, weights = grid_convolution.shift_weights(nodes, barycentric_weights(size), -remainder / width)
    x = edges[:-1] + width * nodes[:, None]
    return _Grid(edges, x, special.log_expit(s), remainder + np.log(step * np.cosh(v)), back, weights)


def _solve_on(grid: _Grid, laws: Laws, request: Request) -> Curves:
    """Convolve up to the largest count, and keep the panels that the request needs."""
    counts, tail = request.counts, int(request.tail)
    # Row n holds P(N = n), or P(N > n): starting from F in place of S needs no subtraction.
    values = np.empty((counts[-1] + 1 - tail, *grid.x.shape))
    values[0] = np.maximum(laws.later.log_cdf(grid.x) if tail else laws.later.log_sf(grid.x), 1e6 * DEEPEST)
    done = 0
    if not laws.is_ordinary and len(values) > 1:
        grid.convolve(values[0], laws.first, values[1:2])
        done = 1
    if len(values) > done + 1:
        grid.convolve(values[done], laws.later, values[done + 1 :])

    start = int(np.searchsorted(grid.edges, request.low.min())) - 1
    kept = values[counts - tail, :, start:]
    if not laws.is_ordinary and counts[0] == tail:
        kept[0] = (laws.first.log_cdf if tail else laws.first.log_sf)(grid.x[:, start:])
    size, panels = kept.shape[1:]
    with np.errstate(invalid="ignore", over="ignore"):
        coefficients = kept.transpose(0, 2, 1).reshape(-1, size) @ chebyshev_nodes(size, ends=False)[1]
    left, right = np.tile(grid.edges[start:-1], counts.size), np.tile(grid.edges[start + 1 :], counts.size)
    return Curves(np.arange(counts.size + 1) * panels, left, right, coefficients, np.zeros(left.size))


def _solution(grid: _Grid, request: Request, table: Curves) -> Solution:
    def at(curve: Ints, x: Floats) -> tuple[Floats, Floats]:
        derivatives, error = table.at(x, curve)
        return derivatives[0], error

    return Solution(request, at, lambda laws: _solution(grid, request, _solve_on(grid, laws, request)), table)


def solve(laws: Laws, request: Request, budget: float) -> Solution | None:
    """Solve on finer and finer grids until two agree; None if none within the budget do."""
    if laws.later.dead_time or laws.first.dead_time or _LEAST_TERMS_PER_COUNT * request.counts[-1] > budget:
        return None
    if Kinks(laws):  # Equal panels never resolve one.
        return None
    x = request.low[:, None] + (request.high - request.low)[:, None] * _CHECKS
    curve = np.arange(request.counts.size).repeat(_CHECKS.size)
    previous = None
    for level in range(len(_LEVELS)):
        grid = _lay_out(laws, request, level, budget)
        if grid is None:
            break
        table = _solve_on(grid, laws, request)
        values = table.at(x, curve)[0][0].reshape(x.shape)
        if previous is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                change = np.abs(values - previous)
                # Values under the floor count as agreed only if they are alike, and so not just garbage.
                negligible = (np.maximum(values, previous) < request.floor) & (change < 0.01 * np.abs(values))
                excess = np.where(values < DEEPEST, np.inf, change / request.allowed(values))
                excess = np.where(negligible & (request.floor > DEEPEST), 0, excess).max(axis=1)
            # The margin covers the points between those checked.
            if np.all(excess <= 0.3) and values.max() < request.rtol:
                # Two coarse grids can agree by chance on one count, so each count answers for the worst of them.
                error = (2 * request.rtol * excess.max() + 2e-15 * (request.counts + 1)).repeat(np.diff(table.starts))
                return _solution(grid, request, table._replace(error=error))
        previous = values
    return None
