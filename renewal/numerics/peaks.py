"""Many integrals over the line, each of a positive function with a peak that may be narrow and lopsided.

For a smooth function the trapezoid rule converges geometrically, so each integral gets a grid of equal steps, which
moves and shrinks until it holds the peak. A function that jumps at known places gets Gauss's rule on panels instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from renewal.arrays import Floats, Ints, Values, as_floats, as_ints, pick, runs, sum_by
from renewal.kernels import peaks
from renewal.numerics.logspace import exp, log
from renewal.numerics.quadrature import GAUSS_NODES, Panels, gauss_rule, log_integrals

#: From each point's integral, its place and the logarithm of its weight, to the logarithm of the function there. The
#: points come integral by integral, so a costly function can tell from the weights which of its values matter.
Integrand: TypeAlias = Callable[[Ints, Floats, Floats], Floats]
#: The logarithm of a density that is a factor of every integrand.
Density: TypeAlias = Callable[[Floats], Floats]

TOLERANCE = 1e-9
_MOST_ROUNDS, _MOST_NODES = 24, 4000
#: A grid that has not found its peak yet has no more nodes than this.
_SEARCHING = 48
#: A function that is zero on so many ever wider grids is taken to be zero.
_MOST_BLIND = 3
#: Left of the knee, steps grow by a factor e for each such distance.
_BEND = 1.5
#: Panels stop this far short of a jump, so that their end nodes lie on their own side of it.
_SHORT_OF = 1e-13
_MOST_ITERATIONS, _QUANTILE_RTOL = 60, 1e-9
#: From within half a step, so many bring a quantile on a grid to the accuracy of the grid.
_NEWTON_STEPS, _AT_ONCE = 3, 20_000


class _Reached(NamedTuple):
    """The piece in which a level is reached, what is left of the level at its start, and its integral's pieces."""

    piece: Ints
    rest: Floats
    first: Ints
    stop: Ints


def _reaching(owner: Ints, shares: Floats, integrals: Ints, levels: Floats) -> _Reached:
    """Find where some integrals reach their levels, given the shares of nodes or panels in order of their `owner`."""
    reached = np.append(0, np.cumsum(shares))
    first, stop = (np.searchsorted(owner, integrals, side) for side in ("left", "right"))
    goal = reached[first] + levels
    piece = np.clip(np.searchsorted(reached, goal) - 1, first, stop - 1)
    return _Reached(piece, goal - reached[piece], first, stop)


class Rule(NamedTuple):
    """Some integrals, and the nodes that matter to them, integral by integral.

    Attributes
    ----------
    log_total, error : (integrals,)
        The error is relative.
    owner, at, share : (nodes,)
        Each node's integral, its place, and its share of the total.
    source, on_grid : (nodes,)
        On grids: its place among all the points at which the function was called, and its place on the grid's axis.
    """

    log_total: Floats
    error: Floats
    owner: Ints
    at: Floats
    share: Floats
    source: Ints
    on_grid: Floats

    def mean(self, values: Floats) -> Floats:
        """Average values at the nodes, over each integral."""
        return sum_by(self.owner, self.share * values, self.log_total.size)

    def draw(self, integrals: Ints, rng: np.random.Generator) -> Floats:
        """Draw a node of each of some integrals by its share, which serves for the mean of anything smooth."""
        return self.at[_reaching(self.owner, self.share, integrals, rng.random(integrals.size)).piece]


@dataclass(frozen=True)
class Axis:
    """How equal steps are laid on the line.

    Attributes
    ----------
    knee : float or None
        Left of it the steps lengthen, for a tail that falls only exponentially.
    offset : float or array
        The grid of each integral, and its knee, are in the variable plus this.
    is_shared : bool
        Whether steps must be powers of 2, so that integrals have many nodes in common.
    """

    knee: float | None = None
    offset: Values = 0.0
    is_shared: bool = False

    def places(self, owner: Ints, t: Floats) -> tuple[Floats, Values]:
        """Return the places of grid points, and the logarithm of the slope there."""
        if self.knee is None:
            return t - pick(self.offset, owner), 0.0
        growth = exp(np.minimum((self.knee - t) / _BEND, 40))
        return t - _BEND * growth - pick(self.offset, owner), np.log1p(growth)

    def on_grid(self, places: Floats) -> Floats:
        """Undo `places`, given one for each integral."""
        y = places + self.offset
        return y if self.knee is None else y + _BEND * special.wrightomega((self.knee - y) / _BEND)

    def allowed(self, step: Floats) -> Floats:
        """Return the longest steps that are allowed, up to these."""
        return np.exp2(np.floor(np.log2(step))) if self.is_shared else step


def on_grids(
    function: Integrand, density: Density, low: Floats, high: Floats, step: Floats, axis: Axis, careful: bool = False
) -> Rule:
    """Integrate, given a guess at each peak's range and at the step that it needs."""
    size, low, high = low.size, axis.on_grid(low), axis.on_grid(high)
    pending, step = np.arange(size), axis.allowed(np.maximum(step, (high - low) / (2 * _SEARCHING)))
    log_total, error, found, called = np.empty(size), np.empty(size), [], 0
    for attempt in range(_MOST_ROUNDS):
        first = np.floor(low / step)
        counts = np.maximum(np.ceil(high / step) - first + 1, 3).astype(np.int64)
        grid, place = runs(counts)
        owner = pending[grid]
        t = (first[grid] + place) * step[grid]
        at, log_slope = axis.places(owner, t)
        log_weight = density(at) + (log_slope + np.log(step)[grid])
        values = as_floats(function(owner, at, log_weight) + log_weight)
        verdict, shares = peaks.assess(as_ints(np.append(0, np.cumsum(counts))), values, TOLERANCE, careful)
        log_total[pending], error[pending] = verdict[peaks.LOG_TOTAL], verdict[peaks.ERROR]

        low, high = (first + verdict[[peaks.LOW, peaks.HIGH]]) * step
        is_open, finer = verdict[peaks.ERROR] == np.inf, step * verdict[peaks.SHRINK]
        finer = np.where(is_open, np.maximum(finer, (high - low) / np.maximum(2 * counts, _SEARCHING)), finer)
        is_blind = ~np.isfinite(verdict[peaks.LOG_TOTAL])
        again = (verdict[peaks.ERROR] > TOLERANCE) & (high - low < _MOST_NODES * finer) & (attempt + 1 < _MOST_ROUNDS)
        again &= ~(is_blind & (attempt >= _MOST_BLIND))
        kept = np.flatnonzero((shares > 0) & ~again[grid])
        found.append((owner[kept], at[kept], shares[kept], called + kept, t[kept]))
        called += owner.size
        if not again.any():
            break
        pending, low, high, step = pending[again], low[again], high[again], axis.allowed(finer[again])
    nodes = [np.concatenate(part) for part in zip(*found, strict=True)]
    order = np.argsort(nodes[0], kind="stable") if len(found) > 1 else slice(None)
    return Rule(log_total, error, *(part[order] for part in nodes))


def quantiles_on_grids(rule: Rule, axis: Axis, levels: Floats) -> Floats:
    """Return where each integral of a careful rule reaches some shares of its total: (shares, integrals).

    So fine a grid holds the whole spectrum, so the function is the sum of a sinc at each node.
    """
    which = np.tile(np.arange(rule.log_total.size), len(levels))
    node, rest, first, stop = _reaching(rule.owner, rule.share, which, levels.ravel())
    step = (rule.on_grid[stop - 1] - rule.on_grid[first]) / np.maximum(stop - 1 - first, 1)
    beyond = np.clip(rest / rule.share[node], 0, 1) - 0.5
    for some in np.array_split(np.arange(which.size), which.size // _AT_ONCE + 1):
        goal, place = runs((stop - first)[some])
        others = first[some][goal] + place
        for _ in range(_NEWTON_STEPS):
            distance = (node[some] + beyond[some])[goal] - others
            total = sum_by(goal, rule.share[others] * (0.5 + special.sici(np.pi * distance)[0] / np.pi), some.size)
            slope = np.maximum(sum_by(goal, rule.share[others] * np.sinc(distance), some.size), 1e-300)
            beyond[some] = np.clip(beyond[some] + (levels.ravel()[some] - total) / slope, -1, 1)
    return axis.places(which, rule.on_grid[node] + beyond * step)[0].reshape(levels.shape)


def _log_product(function: Integrand, density: Density) -> Callable[[Ints, Floats], Floats]:
    def product(owner: Ints, at: Floats) -> Floats:
        log_weight = density(at)
        return function(owner, at, log_weight) + log_weight

    return product


def _refined(function: Callable[[Ints, Floats], Floats], owner: Ints, edges: Floats, size: int) -> Panels:
    """Cut the panels between each integral's edges until they meet their tolerance; return them in order."""
    order = np.lexsort((edges, owner))
    owner, edges = owner[order], edges[order]
    short = _SHORT_OF * np.maximum(np.abs(edges), 1)
    left, right = (edges + short)[:-1], (edges - short)[1:]
    real = (owner[1:] == owner[:-1]) & (right > left)
    owner, found = owner[1:][real], list[Panels]()
    log_integrals(lambda i, at: function(owner[i], at), left[real], right[real], owner, np.full(size, -np.inf), found)
    panels = Panels(*map(np.concatenate, zip(*found, strict=True)))
    return panels.take(np.lexsort((panels.left, panels.total)))


def _shares(panels: Panels, size: int) -> tuple[Floats, Floats]:
    """Return the logarithm of each integral, and each panel's share of its own."""
    log_total = np.full(size, -np.inf)
    with np.errstate(invalid="ignore"):
        np.logaddexp.at(log_total, panels.total, panels.log_value)
        return log_total, np.nan_to_num(exp(panels.log_value - log_total[panels.total]))


def _gauss(
    function: Callable[[Ints, Floats], Floats], owner: Ints, left: Floats, right: Floats
) -> tuple[Floats, Floats]:
    """Return the nodes of some panels, and the logarithms of their terms: (panels, nodes)."""
    at, weights = gauss_rule(left, right)
    return at, function(owner.repeat(GAUSS_NODES.size), at.ravel()).reshape(at.shape) + log(weights)


def on_panels(function: Integrand, density: Density, owner: Ints, edges: Floats, size: int, with_nodes: bool) -> Rule:
    """Integrate between the first and the last of each integral's edges, among which are all its jumps."""
    product = _log_product(function, density)
    panels = _refined(product, owner, edges, size)
    log_total, shares = _shares(panels, size)
    with np.errstate(invalid="ignore"):
        error = sum_by(panels.total, exp(panels.log_error - log_total[panels.total]), size)
    off_grid = np.empty(0, int), np.empty(0)
    if not with_nodes:
        return Rule(log_total, error, np.empty(0, int), np.empty(0), np.empty(0), *off_grid)
    owner, left, right = panels.take(shares > np.exp(-peaks.DEPTH))[:3]
    at, terms = _gauss(product, owner, left, right)
    node_shares = exp(terms - log_total[owner, None])
    return Rule(log_total, error, owner.repeat(at.shape[1]), at.ravel(), node_shares.ravel(), *off_grid)


def quantiles_on_panels(function: Integrand, density: Density, owner: Ints, edges: Floats, levels: Floats) -> Floats:
    """Return where each integral reaches some shares of its total: (shares, integrals). `edges` are as above."""
    product, size = _log_product(function, density), levels.shape[1]
    panels = _refined(product, owner, edges, size)
    log_total, shares = _shares(panels, size)
    which = np.tile(np.arange(size), len(levels))
    panel, goal, _, _ = _reaching(panels.total, shares, which, levels.ravel())
    left = panels.left[panel]
    low, high = left.copy(), panels.right[panel]
    width, pending = high - low, np.arange(goal.size)
    with np.errstate(all="ignore"):
        x = left + width * np.clip(np.nan_to_num(goal / shares[panel]), 0.01, 0.99)
        for _ in range(_MOST_ITERATIONS):
            here, own = x[pending], which[pending]
            terms = _gauss(product, own, left[pending], here)[1]
            short = goal[pending] - exp(terms - log_total[own, None]).sum(axis=1)
            low[pending[short > 0]], high[pending[short <= 0]] = here[short > 0], here[short <= 0]
            newton = here + short * exp(log_total[own] - product(own, here))
            is_usable = (newton >= low[pending]) & (newton <= high[pending])
            x[pending] = np.where(is_usable, newton, (low[pending] + high[pending]) / 2)
            moved = np.abs(x[pending] - here) / width[pending]
            pending = pending[np.where(is_usable, moved**2, moved) > _QUANTILE_RTOL]
            if not pending.size:
                break
    return x.reshape(levels.shape)
