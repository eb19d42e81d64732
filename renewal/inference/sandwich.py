"""A covariance that holds even if the model is wrong, from the spread of independent parts of the score."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from renewal.arrays import Floats, Ints
from renewal.errors import InputError
from renewal.inference.estimate import Estimate
from renewal.inference.likelihood import Likelihood

#: With fewer independent parts than this, their spread is a poor guide and errs low.
FEWEST_PARTS = 10
#: In standard errors: the step of the differences beside an edge.
_STEP = 1e-3
_SHARES = (0.3, 0.03, 0.003)
#: A direction whose robust variance is less than this share of the model's is fitted exactly by single parts.
_COLLAPSED = 1e-8
#: An entry suffers from that if this share of its variance under the model lies in such directions.
_AFFECTED = 0.2


class Sampling(NamedTuple):
    """What is taken to be independent.

    Attributes
    ----------
    likelihood : Likelihood
        The model's, in terms that are each within one part.
    parts : array of int or None
        Each term's part; None if each is its own, and stands for as many as its weight.
    name : str
        What a part is called: "row", "unit", "gap" or "group".
    reason : str
        For the summary, why the usual parts were not used.
    """

    likelihood: Likelihood
    parts: Ints | None
    name: str
    reason: str = ""

    @property
    def size(self) -> float:
        """The number of parts."""
        return float(self.likelihood.weights.sum() if self.parts is None else self.parts.max() + 1)

    @property
    def description(self) -> str:
        """A phrase for the summary."""
        return f"the sandwich estimator, with {self.size:,.0f} independent {self.name}s{self.reason}"


def _scores(likelihood: Likelihood, estimate: Estimate, root: Floats) -> Floats:
    """Return each term's slopes along the columns of `root`, in which the model has them uncorrelated."""
    if estimate.edges is None:
        return likelihood.scores(estimate.linked) @ root

    def at(linked: Floats) -> Floats:
        return likelihood.terms(likelihood.layout.linear_from(linked), False).value

    for share in _SHARES:  # Step back from the edges, but not so far as to meet other gaps.
        inside, step = estimate.linked + share * estimate.edges.sum(axis=1), share * _STEP
        scores = np.transpose([at(inside + move) - at(inside - move) for move in step * root.T]) / (2 * step)
        if np.isfinite(scores).all():
            break
    return scores


def robust(sampling: Sampling, estimate: Estimate) -> tuple[Estimate, list[str]]:
    """Return the estimate with its robust covariance, and what to warn of."""
    likelihood, parts, name = sampling.likelihood, sampling.parts, sampling.name
    layout, weights, root = likelihood.layout, likelihood.weights, np.nan_to_num(estimate.root)
    if sampling.size <= max(layout.free.sum(), 1):
        raise InputError(
            f"Robust standard errors need more {name}s than the model's {layout.free.sum()} parameters, but there "
            f"{'is only one' if sampling.size == 1 else f'are {sampling.size:g}'}. Use the model's own."
        )
    with np.errstate(all="ignore"):
        scores = _scores(likelihood, estimate, root)
    if not np.isfinite(scores).all():
        raise InputError("The likelihood has no derivatives at this estimate, so it has no robust standard errors.")
    if parts is None:
        scores = scores * np.sqrt(weights)[:, None]
    else:
        scores = sparse.csr_array((weights, (parts, np.arange(parts.size)))) @ scores
    variances, axes = np.linalg.eigh(scores.T @ scores)
    rotated, warnings = root @ axes, []
    collapsed = variances < _COLLAPSED * min(weights.mean(), 1)
    lost = np.sum(rotated[:, collapsed] ** 2, axis=1) > _AFFECTED * np.sum(root**2, axis=1)
    if lost.any() and estimate.edges is None:
        warnings.append(
            f"The robust standard errors of {', '.join(np.array(layout.names)[lost])} are too small: each rests on "
            f"a single {name}, whose own error they cannot see."
        )
    if sampling.size < FEWEST_PARTS:
        warnings.append(f"Robust standard errors from only {sampling.size:g} {name}s are unreliable, and err low.")
    root = rotated * np.sqrt(np.maximum(variances, 0))
    return replace(estimate, root=np.where(np.isnan(estimate.root), np.nan, root)), warnings
