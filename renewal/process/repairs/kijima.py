"""The expected number of failures under Kijima's first model, from its integral equation.

After a failure at time s the virtual age is q s, whatever came before. Some failure, or none, is the last before t, so

    ∫₀ᵗ S(q s + t − s) / S(q s) dM(s) = F(t).

The density of M in log time is a polynomial on each panel. Collocation at Radau's nodes is stable for this equation,
and stays well conditioned however many failures a panel holds.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from renewal.arrays import Floats
from renewal.distributions.law import Law
from renewal.numerics.logspace import exp, log

_ORDER, _MOST_PANELS = 8, 320
_NODES = np.append(special.roots_jacobi(_ORDER - 1, 1, 0)[0], 1.0)
_GAUSS, _WEIGHTS = legendre.leggauss(10)
#: The integrand is steep just before t, so it is cut at these distances in log time.
_GRADES = 3.0 ** -np.arange(26)
#: The first panels end at these log cumulative hazards, and none is wider in log time than the last.
_LEVELS, _WIDEST = np.array([-28, -25, -22, -19, -16, -13, -10.5, -8.5, -7, -5.5, -4, -3, -2, -1, -0.3, 0.4, 1]), 0.6


def _solve(law: Law, q: float, edges: Floats, x: Floats) -> Floats:
    """Return M at the log times x, given the panels' edges."""
    series, half = np.zeros((edges.size - 1, _ORDER)), np.diff(edges) / 2
    for panel in range(edges.size - 1):
        t = edges[panel] + half[panel] * (_NODES[:, None] + 1)
        # Distances back from each node, which keep their digits where the places would not.
        distances = np.hstack([t - edges[: panel + 1], np.tile(np.append(_GRADES, 0), (_ORDER, 1))])
        cuts = np.sort(np.clip(distances, 0, t - edges[0]))
        widths = np.diff(cuts)[..., None] / 2
        back = cuts[:, :-1, None] + widths * (_GAUSS + 1)
        y, gap = t[..., None] - back, -np.expm1(-back)
        age = q * np.exp(-back)
        with np.errstate(all="ignore"):
            hazard = law.hazard_over((t[..., None] + log(age + gap + 1e-300)).ravel(), np.log1p(gap / age).ravel())
        weights = widths * _WEIGHTS * np.nan_to_num(exp(-hazard)).reshape(y.shape)
        owner = np.clip(np.searchsorted(edges, y.mean(axis=2)) - 1, 0, panel)
        basis = legendre.legvander((y - edges[owner, None]) / half[owner, None] - 1, _ORDER - 1)
        moments = np.einsum("tcn,tcnk->tck", weights, basis)
        known = np.einsum("tck,tck->t", moments, series[owner])
        unknown = np.einsum("tck,tc->tk", moments, owner == panel)
        goal = exp(law.log_cdf(t[:, 0])) - exp(law.log_cdf(edges[:1])) * exp(law.log_sf(t[:, 0]))
        series[panel] = np.linalg.lstsq(unknown, goal - known, rcond=None)[0]
    own = np.clip(np.searchsorted(edges, x) - 1, 0, edges.size - 2)
    within = legendre.legval((x - edges[own]) / half[own] - 1, legendre.legint(series[own].T, lbnd=-1), tensor=False)
    before = exp(law.log_cdf(edges[:1])) + np.append(0, np.cumsum(2 * half * series[:, 0]))[own]
    return np.where(x > edges[0], before + half[own] * within, exp(law.log_cdf(x)))


def expected_failures(law: Law, q: float, x: Floats, rtol: float) -> tuple[Floats, Floats]:
    """Return the expected numbers by some log times, at scale 1, and their absolute errors."""
    edges = law.invert(_LEVELS)
    if x.max() <= edges[0]:
        return exp(law.log_cdf(x)), np.zeros(x.size)
    edges = np.append(edges, np.linspace(edges[-1], x.max(), max(int((x.max() - edges[-1]) / _WIDEST), 0) + 2))
    edges = np.unique(np.append(np.minimum(edges, x.max()), x.max()))
    edges = edges[np.diff(edges, append=np.inf) > 1e-9]
    value = _solve(law, q, edges, x)
    while True:
        edges = np.sort(np.append(edges, (edges[1:] + edges[:-1]) / 2))
        value, coarse = _solve(law, q, edges, x), value
        error = np.abs(value - coarse)
        if np.all(error <= rtol * np.maximum(value, 1e-4)) or 2 * edges.size > _MOST_PANELS:
            return value, error
