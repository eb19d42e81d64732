"""Averages over a likelihood, by importance sampling at Sobol's points.

The first points come from the normal approximation and from much wider laws. Each later round comes from a mixture of
t laws fitted to all the points so far, so it follows funnels, ridges and second peaks. Every point is weighed against
the mixture of all rounds, and none is wasted. A mixture cannot adapt to what no point has hit, such as a narrow plateau
far from the maximum, so every round also draws around the landmarks that the caller knows of.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from renewal.arrays import Floats, Ints
from renewal.errors import InputError
from renewal.inference.prior import Prior

#: From linked values, (points, entries), to their log-likelihoods and what is to be averaged, (points, quantities).
#: A quantity is NaN where the log-likelihood is not to be trusted, and infinite where only the quantity cannot be had.
Evaluate = Callable[[Floats], tuple[Floats, Floats]]

_FREEDOM = 5.0
#: The first round's shares: the normal approximation, two and six times as wide, and the whole of the limits.
_FIRST_SHARES, _FIRST_WIDTHS = np.array([0.6, 0.22, 0.1, 0.08]), (1.0, 2.0, 6.0)
#: Each later round keeps these shares for a law three times as wide as the posterior, and for the limits.
_GUARDS = np.array([0.06, 0.03])
#: The landmarks' share of each round.
_AT_LANDMARKS = 0.35
_MOST_COMPONENTS, _POINTS_PER_MOMENT, _EM_STEPS, _MOST_FITTED = 5, 8, 12, 8192
#: Each round is cut into so many nets, whose disagreement overstates the error.
_NETS = 8
_FEWEST_EFFECTIVE = 400
#: The step of the lattice of one shape, and of two, in the asinh of standard errors.
_STEPS = {1: 0.12, 2: 0.35}
#: If the steps are so much longer for the posterior itself, all begins again on a new lattice; so many times at most.
_COARSER, _MOST_LATTICES = 2.0, 5


class Effort(NamedTuple):
    """The points in each round, which are powers of 2, and the error and effective points at which to stop."""

    rounds: tuple[int, ...]
    atol: float
    effective: int = _FEWEST_EFFECTIVE


class Landmark(NamedTuple):
    """A normal guess at one part of the posterior, in the free linked values."""

    centre: Floats
    cov: Floats


class Posterior(NamedTuple):
    """Points of the free linked values, with weights that add up to 1; the quantities there; and their means' error.

    Attributes
    ----------
    linked : (points, entries)
        All the linked values, as each point was evaluated.
    lost : float
        The share of the weight that was left out, since it had no quantities.
    """

    points: Floats
    weights: Floats
    values: Floats
    error: float
    linked: Floats
    lost: float = 0.0

    @property
    def mean(self) -> Floats:
        """The mean of each quantity."""
        return self.weights @ self.values

    def strata(self, key: Floats, size: int) -> tuple[Floats, Floats]:
        """Rank the points by a key, and return the middles and weights of strata that narrow towards the ends."""
        order, edges = np.argsort(key, kind="stable"), np.sin(np.linspace(0, np.pi / 2, size + 1)) ** 2
        reach = np.cumsum(self.weights[order])
        return self.linked[order[np.searchsorted(reach, (edges[1:] + edges[:-1]) / 2 * reach[-1])]], np.diff(edges)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """Return each quantity's quantiles: (levels, quantities)."""
        out = np.empty((len(levels), self.values.shape[1]))
        for column, values in enumerate(self.values.T):
            order = np.argsort(values)
            weights = self.weights[order]
            out[:, column] = np.interp(levels, np.cumsum(weights) - weights / 2, values[order])
        return out


class _Mixture(NamedTuple):
    """Student's laws: their shares, centres, and the Cholesky roots of their scale matrices."""

    shares: Floats
    centres: Floats
    roots: Floats

    def joined(self, other: "_Mixture", share: float) -> "_Mixture":
        """Give a share of the whole to another mixture."""
        return _Mixture(
            np.append((1 - share) * self.shares, share * other.shares),
            np.vstack([self.centres, other.centres]),
            np.concatenate([self.roots, other.roots]),
        )

    def distances(self, points: Floats) -> Floats:
        """Return the squared distances, (components, points)."""
        inverses = np.linalg.inv(self.roots)
        return np.array(
            [np.sum(((points - c) @ m.T) ** 2, axis=1) for c, m in zip(self.centres, inverses, strict=True)]
        )

    def log_parts(self, points: Floats) -> Floats:
        """Return each component's part of the log density, but for a constant that all have."""
        heights = np.log(self.shares) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return heights[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(self.distances(points) / _FREEDOM)

    def log_density(self, points: Floats) -> Floats:
        parts = self.log_parts(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    def draw(self, uniform: Floats) -> Floats:
        which = np.searchsorted(np.cumsum(self.shares)[:-1], uniform[:, 0])
        normal = special.ndtri(uniform[:, 2:]) * np.sqrt(_FREEDOM / special.chdtri(_FREEDOM, uniform[:, 1:2]))
        return self.centres[which] + np.einsum("pij,pj->pi", self.roots[which], normal)


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _fitted(
    points: Floats, log_weights: Floats, whole: _Mixture, rng: np.random.Generator
) -> tuple[_Mixture, Floats, Floats]:
    """Fit a mixture by EM, with the guards; and return the points' mean and a root of their covariance too.

    While a few points have all the weight, it is evened out.
    """
    size = points.shape[1]
    moments = (size + 1) * (size + 2) / 2
    for power in 0.6 ** np.arange(60):
        weights = special.softmax(power * log_weights)
        if _effective(weights) > min(30 + 3 * moments, np.isfinite(log_weights).sum() / 2):
            break
    points, weights = points[weights > 1e-7], weights[weights > 1e-7]
    middle = weights @ points
    cov = (points - middle).T * weights @ (points - middle) + np.diag(1e-12 * np.diag(whole.roots[0]) ** 2)
    # The latest points are the best, and enough.
    points, weights = points[-_MOST_FITTED:], weights[-_MOST_FITTED:] / weights[-_MOST_FITTED:].sum()
    effective = _effective(weights)
    count = int(np.clip(effective / (_POINTS_PER_MOMENT * moments), 1, _MOST_COMPONENTS))
    centres = points[rng.choice(len(points), count, p=weights / weights.sum())]
    mixture = _Mixture(np.full(count, 1 / count), centres, np.tile(np.linalg.cholesky(cov), (count, 1, 1)))
    for _ in range(_EM_STEPS if count > 1 else 1):
        own = special.softmax(mixture.log_parts(points), axis=0) * weights + 1e-300
        shares = own.sum(axis=1)
        centres = own @ points / shares[:, None]
        apart = points - centres[:, None]
        covs = (apart.transpose(0, 2, 1) * own[:, None]) @ apart / shares[:, None, None]
        # A component with few points of its own borrows the shape of the whole.
        borrowed = (size / (size + effective * shares) / count)[:, None, None]
        mixture = _Mixture(shares, centres, np.linalg.cholesky((1 - borrowed) * covs + borrowed * cov))
    root = np.linalg.cholesky(cov)
    guarded = _Mixture(
        np.append(mixture.shares / mixture.shares.sum() * (1 - _GUARDS.sum()), _GUARDS),
        np.vstack([mixture.centres, middle, whole.centres]),
        np.concatenate([mixture.roots, [3 * root], whole.roots]),
    )
    return guarded, middle, root


def _around(landmarks: Sequence[Landmark], prior: Prior, evaluate: Evaluate) -> _Mixture | None:
    """Return a mixture with a component at each landmark that is possible, if any is."""
    if not landmarks:
        return None
    centres, covs = (np.array(each) for each in zip(*landmarks, strict=True))
    centres, roots = np.clip(centres, *prior.limits), np.linalg.cholesky(covs)
    log_mass = evaluate(prior.linked(centres))[0] + prior.log_density(centres) + np.linalg.slogdet(roots)[1]
    if not (alive := np.isfinite(log_mass)).any():
        return None
    # The square root favours the lesser parts, which the fitted mixture neglects.
    shares = np.maximum(special.softmax(log_mass[alive] / 2), 1e-300)
    return _Mixture(shares, centres[alive], roots[alive])


class _Lattice(NamedTuple):
    """Nodes for some shapes, laid by a normal law, so that few laws of gaps have to be set up."""

    shapes: Ints
    centre: Floats
    cov: Floats

    def _standard(self, columns: Floats) -> Floats:
        root = np.linalg.cholesky(self.cov[np.ix_(self.shapes, self.shapes)])
        return linalg.solve_triangular(root, columns[self.shapes], lower=True)

    def moved(self, points: Floats) -> Floats:
        """Move the shapes to their nodes, and the other values along with them: the midpoint rule in those shapes."""
        if self.shapes.size not in _STEPS:
            return points
        step, z, slopes = _STEPS[self.shapes.size], self._standard((points - self.centre).T), self._standard(self.cov)
        nodes = np.sinh(step * np.rint(np.arcsinh(z) / step))
        moved = points + (nodes - z).T @ slopes
        from_centre = np.einsum("ji,jp->pi", np.triu(slopes[:, self.shapes]), nodes)
        moved[:, self.shapes] = self.centre[self.shapes] + from_centre
        return moved

    def suits(self, centre: Floats, root: Floats) -> bool:
        """Say whether the nodes are close enough together where another normal law lies."""
        if self.shapes.size not in _STEPS:
            return True
        spacing = np.hypot(1, self._standard(centre - self.centre))
        return bool(np.all(spacing < _COARSER * np.linalg.norm(self._standard(root), axis=1)))


def _first_mixtures(prior: Prior) -> tuple[_Mixture, _Mixture]:
    """Return the law of the first round, and one that covers the whole of the prior's limits."""
    whole = _Mixture(np.ones(1), prior.limits.mean(axis=0)[None], np.diag(np.ptp(prior.limits, axis=0) / 3)[None])
    centres = np.vstack([*[prior.centre] * len(_FIRST_WIDTHS), whole.centres])
    roots = np.concatenate([np.multiply.outer(_FIRST_WIDTHS, np.linalg.cholesky(prior.cov)), whole.roots])
    return _Mixture(_FIRST_SHARES, centres, roots), whole


def _weighed(points: Floats, linked: Floats, log_weights: Floats, values: Floats, net: Ints) -> tuple[Posterior, float]:
    """Return the points that matter, with an error from the disagreement of their nets; and their effective number."""
    is_lost = np.isinf(values).any(axis=1)
    lost, values[is_lost] = float(special.softmax(log_weights)[is_lost].sum()), 0
    weights = special.softmax(np.where(is_lost, -np.inf, log_weights))
    by_net = weights * (net == np.arange(_NETS)[:, None])
    apart = by_net @ values - np.outer(by_net.sum(axis=1), weights @ values)
    error = float(np.sqrt(np.sum(apart**2, axis=0).max() * _NETS / (_NETS - 1)))
    matters, effective = weights > 1e-12, _effective(weights)
    error = max(error, float(effective < _FEWEST_EFFECTIVE / 20))
    return Posterior(points[matters], weights[matters], values[matters], error, linked[matters], lost), effective


def sample(
    prior: Prior,
    evaluate: Evaluate,
    shapes: Ints,
    effort: Effort,
    rng: np.random.Generator,
    landmarks: Sequence[Landmark] = (),
    is_futile: Callable[[Posterior], object] | None = None,
) -> Posterior:
    """Average over the likelihood and the prior, round by round, until that is accurate or `is_futile`.

    `shapes` are the places among the free values of those that are costly to change.
    """
    from scipy.stats import qmc

    rounds, atol, enough = effort
    size, (mixture, whole) = prior.centre.size, _first_mixtures(prior)
    known = _around(landmarks, prior, evaluate)
    used, parts = list[tuple[int, _Mixture]](), list[tuple[Floats, Floats, Floats, Floats, Ints]]()
    lattice, spare = _Lattice(shapes, prior.centre, prior.cov), _MOST_LATTICES
    while len(used) < len(rounds):
        count = rounds[len(used)]
        uniform = qmc.Sobol(size + 2, seed=rng).random(count) + 2.0**-31
        mixture = mixture if known is None else mixture.joined(known, _AT_LANDMARKS)
        drawn = mixture.draw(uniform)
        log_prior = prior.log_density(drawn)
        used.append((count, mixture))
        if (kept := np.flatnonzero(log_prior > -np.inf)).size:
            loglik, found = evaluate(moved := prior.linked(lattice.moved(drawn[kept])))
            alive = np.flatnonzero(np.isfinite(loglik) & ~np.isnan(found).any(axis=1))
            kept, loglik, found = kept[alive], loglik[alive], found[alive]
            parts.append((drawn[kept], moved[alive], loglik + log_prior[kept], found, kept * _NETS // count))
        if sum(len(part[0]) for part in parts) <= size + 1:
            continue
        points, linked, log_target, values, net = (np.concatenate(part) for part in zip(*parts, strict=True))
        log_weights = log_target - np.logaddexp.reduce([np.log(n) + each.log_density(points) for n, each in used])
        mixture, middle, root = _fitted(points, log_weights, whole, rng)
        if spare and not lattice.suits(middle, root):
            lattice, spare, used, parts = _Lattice(shapes, middle, root @ root.T), spare - 1, [], []
            continue
        if np.isinf(values).any(axis=1).all():
            continue
        so_far, effective = _weighed(points, linked, log_weights, values, net)
        is_accurate = so_far.error < atol and effective > enough
        if len(used) == len(rounds) or (len(used) > 1 and (is_accurate or (is_futile and is_futile(so_far)))):
            return so_far
    raise InputError("The data are impossible at nearly all the parameters that the prior allows. Widen the prior.")
