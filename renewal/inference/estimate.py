"""A maximum of a likelihood, with its uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from renewal.arrays import Bools, Floats
from renewal.numerics.logspace import log
from renewal.numerics.parameter import Parameter

_STEP = 1e-4


@dataclass(frozen=True)
class Estimate:
    """A maximum, in linked values.

    Attributes
    ----------
    root : array
        A square root of the covariance, (entries, any). With calendar years as a covariate, a product with
        the covariance itself would cancel twice as many digits.
    problem : str
        Why it is not a proper maximum; empty if it is one.
    settled : bool
        Whether `loglik` is the supremum, as it also is when a parameter runs to its bound.
    edges : array or None
        For a maximum at which gaps touch an end of the support, (entries, those gaps). The truth lies further in,
        by each column times a standard exponential. `root` leaves that out.
    doubtful : array of bool or None
        The entries that have no standard error.
    remark : str
        What a user should know of a maximum that is proper but unusual.
    """

    linked: Floats
    root: Floats
    loglik: float
    iterations: int
    problem: str = ""
    settled: bool = True
    edges: Floats | None = None
    doubtful: Bools | None = None
    remark: str = ""

    @property
    def whole_root(self) -> Floats:
        """A root of the mean squared error, which for a standard exponential is 2."""
        root = self._root_with_nan
        return root if self.edges is None else np.hstack([root, np.sqrt(2) * self.edges])

    @property
    def _root_with_nan(self) -> Floats:
        return self.root if self.doubtful is None else np.where(self.doubtful[:, None], np.nan, self.root)

    @property
    def cov(self) -> Floats:
        """The covariance."""
        return self.whole_root @ self.whole_root.T

    def doubting(self, entry: int) -> "Estimate":
        """Withhold one more entry's standard error."""
        doubtful = np.arange(self.linked.size) == entry
        return replace(self, doubtful=doubtful if self.doubtful is None else doubtful | self.doubtful)

    def mapped(self, function: Callable[[Floats], Floats]) -> "Estimate":
        """Return the estimate of a smooth function of the linked values, by the delta method."""
        linked, moves = function(self.linked), _STEP * np.eye(self.linked.size)
        if linked is self.linked:
            return self
        jacobian = np.transpose([function(self.linked + move) - function(self.linked - move) for move in moves])
        jacobian /= 2 * _STEP
        root = jacobian @ np.nan_to_num(self.root)
        doubtful = np.count_nonzero(jacobian[:, np.isnan(self.whole_root).any(axis=1)], axis=1) > 0
        edges = None if self.edges is None else jacobian @ self.edges
        return replace(self, linked=linked, root=root, edges=edges, doubtful=doubtful)

    def reach(self, z: float, parameters: Sequence[Parameter]) -> Floats:
        """Return how far each entry's Wald interval goes down and up, (entries, 2), for the normal quantile `z`."""
        regular = z * np.linalg.norm(self._root_with_nan, axis=1)[:, None] * np.ones(2)
        if self.edges is None:
            return regular
        one_sided = [np.linalg.norm(np.maximum(sign * self.edges, 0), axis=1) for sign in (-1, 1)]
        beyond = exponential_quantile(z) * np.transpose(one_sided)
        for row, parameter in zip(beyond, parameters, strict=True):
            if np.isfinite(parameter.lower):  # A dead time's error is exponential in time, and may reach to 0.
                down, unit = int(parameter.unit < 0), abs(parameter.unit)
                row[down] = -log(max(1 - unit * row[down], 0)) / unit
        return np.hypot(regular, beyond)


def exponential_quantile(z: float) -> float:
    """Return the point that a standard exponential exceeds as often as a normal exceeds ±z."""
    return -float(np.log(2) + special.log_ndtr(-z))


def square_root(cov: Floats) -> Floats:
    """Return a root of a covariance that may have rows of zeros or of NaN."""
    known = np.diag(cov) > 0
    se = np.sqrt(np.diag(cov)[known])
    values, axes = np.linalg.eigh(cov[np.ix_(known, known)] / np.outer(se, se))
    root = np.zeros(cov.shape)
    root[np.ix_(known, known)] = se[:, None] * axes * np.sqrt(np.maximum(values, 0))
    root[np.isnan(np.diag(cov))] = np.nan
    return root
