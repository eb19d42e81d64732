"""The Fisher information in one window on an equilibrium process, by quadrature.

Zhao and Nagaraja simulate it, but it is exact in one-dimensional integrals. With h the hazard, g = S/μ the
density of the first wait and G its distribution function,

    I = (1 − G(w)) ∇log(1 − G(w))⊗² + ∫₀ʷ g ∇log g⊗² dy + ∫₀ʷ (w − x) f/μ ∇log h⊗² dx.

The first two terms are the first wait, censored at w. The last is the events after it: gaps of age x are
at risk, and end, at the rate (w − x) f(x)/μ.
"""

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.distribution import Distribution, parts_of
from renewal.distributions.equilibrium import Equilibrium
from renewal.distributions.law import FURTHEST, Law
from renewal.errors import InputError
from renewal.estimators.specification import Specification
from renewal.numerics.logspace import exp
from renewal.numerics.rules import gauss
from renewal.planning.estimable import STEP, estimable, on_link_scales

_NODES, _WEIGHTS = gauss(10)
#: Panels are cut at these log cumulative hazards, most finely where survival falls.
_LEVELS = np.concatenate(
    [np.arange(-40, -8, 2.0), np.arange(-8, 0, 0.75), np.arange(0, 4.1, 0.3), [4.5, 5, 5.5, 6, 6.5]]
)
#: They begin at least this far before the shortest window and the mean gap, in log time, and are no wider than this.
_LEAD, _WIDEST = 32, 2.0
#: The chance of an empty window is found by subtraction from 1, so below this it is noise.
_NEVER_EMPTY = 1e-11
#: A law has no information if more than this share of its gaps have no finite score,
_MOST_LOST = 1e-7
#: or if two rules of differences disagree by more than this.
_RTOL, _ATOL = 2e-3, 1e-12


def per_time(gap: Distribution, windows: Floats) -> Floats:
    """Return the information divided by the window, of shape (windows, parameters, parameters); inf gives the limit."""
    law, log_scale = parts_of(gap)
    log_mean = Equilibrium(law).log_mean
    quantiles, ends = law.invert(_LEVELS), np.log(windows) - log_scale
    edges = _edges(law, log_mean, quantiles, ends)
    x = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    weight = np.diff(edges)[:, None] * _WEIGHTS
    wait, event = weight * exp(x + law.log_sf(x) - log_mean), weight * exp(law.log_density(x))

    linked, slopes = on_link_scales(gap)
    scores = _scores(gap, linked, quantiles, x)
    lost = ~np.isfinite(scores).all(axis=(0, 1, 2))
    # Within a dead time there is no hazard to differentiate, but the first wait still tells of the mean.
    wait_is_lost, is_unreached = ~np.isfinite(scores[:, :, 0]).all(axis=(0, 1)), event + wait == 0
    scores[:, :, 0, wait_is_lost | is_unreached] = 0
    scores[:, :, 1, lost | is_unreached] = 0
    panels_below = np.searchsorted(edges, np.minimum(ends, edges[-1]))

    def up_to(values: Floats) -> Floats:
        """Sum the panels that lie below each window."""
        return np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)[panels_below]

    def squares(weights: Floats, scores: Floats) -> Floats:
        return up_to(np.einsum("pn,ipn,jpn->pij", weights, scores, scores))

    def information(scores: Floats) -> Floats:
        of_wait, of_event = scores[:, 0], scores[:, 1]
        empty, shift = 1 - up_to(wait.sum(axis=1)), up_to(np.einsum("pn,ipn->pi", wait, of_wait))
        censored = shift[:, :, None] * shift[:, None, :] / np.where(empty > _NEVER_EMPTY, empty, np.inf)[:, None, None]
        first_wait = censored + squares(wait, of_wait)
        # The two parts of w − x: one grows with the window, and the other does not.
        steady = squares(event, of_event) / exp(log_mean)
        cut_short = squares(event * exp(np.minimum(x, FURTHEST)), of_event) / exp(log_mean)
        return steady + (first_wait - cut_short) * exp(-ends)[:, None, None]

    fine, coarse = information(scores[0]), information(scores[1])
    diagonal = np.einsum("wii->wi", fine)
    disagreement = np.abs(np.einsum("wii->wi", coarse) - diagonal)
    if event[lost].sum() > _MOST_LOST or np.any(disagreement > _RTOL * diagonal + _ATOL):
        raise InputError(
            f"{gap!r} has no Fisher information that can be computed: its density jumps, or starts or ends abruptly, "
            "at a time that moves with the parameters."
        )
    return fine / np.outer(slopes, slopes) / gap.params["scale"]


def _edges(law: Law, log_mean: float, quantiles: Floats, ends: Floats) -> Floats:
    """Return panels of log time, with an edge at the end of each window that some gap outlasts."""
    last = min(quantiles[-1], ends.max())
    earliest = min(ends.min(), log_mean)
    even = np.arange(last, min(earliest, last) - _LEAD, -_WIDEST)
    edges = np.concatenate([quantiles, ends, law.breaks, even])
    return np.unique(np.clip(edges, min(quantiles[0], earliest - _LEAD), last))


def _scores(gap: Distribution, linked: Floats, quantiles: Floats, x: Floats) -> Floats:
    """Return ∇log g and ∇log h by a five-point and a three-point rule: (rules, parameters, 2, panels, nodes)."""
    law, model = parts_of(gap).law, Specification(estimable(gap).family, "ordinary")
    shapes = linked[:-1]
    # The rate moves log time itself, so a narrow law needs a shorter step in it.
    width = float(np.diff(quantiles[np.searchsorted(_LEVELS, [0, 0.8])])[0])
    steps = STEP * np.array([1] * shapes.size + [min(1.0, width)])

    def logs(index: int, move: float) -> Floats:
        if index == shapes.size:
            return _logs(law, x + move)
        moved = shapes.copy()
        moved[index] += move
        return _logs(model.law(moved), x)

    scores = np.empty((2, linked.size, 2, *x.shape))
    with np.errstate(invalid="ignore", over="ignore"):
        for index, step in enumerate(steps):
            near, far = (logs(index, move) - logs(index, -move) for move in (step, 2 * step))
            scores[:, index] = (8 * near - far) / (12 * step), near / (2 * step)
    scores[:, -1, 0] += 1  # The mean falls as the rate rises.
    return scores


def _logs(law: Law, x: Floats) -> Floats:
    """Return log g and log h, up to terms free of the parameters but for the scale's own."""
    log_sf = law.log_sf(x)
    return np.array([log_sf - law.log_moment(1), law.log_density(x) - log_sf])
