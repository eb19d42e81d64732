"""A maximum likelihood fit: its intervals, robust errors and bootstrap."""

import copy
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Ints, Seed
from renewal.errors import ConvergenceWarning, InputError, warn
from renewal.inference.diagnosis import Estimate
from renewal.inference.layout import Layout
from renewal.inference.likelihood import Model, refit
from renewal.inference.parallel import replicate
from renewal.inference.profile import profile_interval
from renewal.inference.result import Comparable, Fit, normal_quantile

_Result = TypeVar("_Result")


def successes(results: Sequence[_Result | None]) -> list[_Result]:
    """Drop the bootstrap fits that failed, and say how many."""
    kept = [result for result in results if result is not None]
    if len(kept) < 2:
        raise InputError("The bootstrap samples could not be fitted; the data are too few for this model.")
    if len(kept) < len(results):
        warn(
            f"{len(results) - len(kept)} of {len(results)} bootstrap fits failed and are left out.", ConvergenceWarning
        )
    return kept


def whole_frequencies(weights: Floats) -> Ints:
    """Return weights as the numbers of units that they stand for."""
    if np.any(weights != np.round(weights)):
        raise InputError("Weights are frequencies, so simulating or resampling the data needs whole ones.")
    return weights.astype(int)


def resample_frequencies(weights: Floats, rng: np.random.Generator) -> Floats:
    """Return the frequencies after drawing as many units again, with replacement."""
    return rng.multinomial(whole_frequencies(weights).sum(), weights / weights.sum()).astype(float)


def percentiles(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return percentile intervals for the columns."""
    tail = (1 - validation.scalar(level, "level", 0, 1)) / 2
    return pd.DataFrame({"lower": draws.quantile(tail), "upper": draws.quantile(1 - tail)})


def wald_intervals(layout: Layout, linked: Floats, se: Floats, level: float) -> list[Floats]:
    """Form intervals on the link scale, and map their ends back."""
    ends = linked[:, None] + np.outer(se, [-1, 1]) * normal_quantile(level)
    return [np.sort(parameter.unlink(pair)) for parameter, pair in zip(layout.parameters, ends, strict=True)]


class LinkedFit(Fit):
    """A fit with a covariance on the link scale, where Wald intervals respect the parameters' bounds."""

    _has_intervals = True

    def __init__(self, layout: Layout, estimate: Estimate, nobs: float, n_params: float) -> None:
        self._layout, self._linked = layout, estimate.linked
        params = pd.Series(layout.natural(estimate.linked), layout.names)
        super().__init__(params, None, estimate.loglik, nobs, n_params, not estimate.problem, estimate.iterations)
        self._set_linked_cov(estimate.cov)
        if estimate.problem:
            self._warn(estimate.problem, ConvergenceWarning)

    def _set_linked_cov(self, cov: Floats) -> None:
        slopes = [p.slope(value) for p, value in zip(self._layout.parameters, self._linked, strict=True)]
        self._linked_cov = cov
        with np.errstate(over="ignore", invalid="ignore"):
            self._set_cov(cov * np.outer(slopes, slopes))

    def _tested(self) -> Sequence[str]:
        return [parameter.name for parameter in self._layout.parameters if parameter.is_real]

    def _delta(self, jacobian: Floats) -> Floats:
        """Return the standard errors of quantities with these gradients in the linked values, (..., entries)."""
        return np.sqrt(np.maximum(np.sum((jacobian @ self._linked_cov) * jacobian, axis=-1), 0))

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return Wald intervals, formed on the link scale, in the columns ``lower`` and ``upper``."""
        rows = wald_intervals(self._layout, self._linked, np.sqrt(np.diag(self._linked_cov)), level)
        return pd.DataFrame(rows, self._layout.names, ["lower", "upper"], dtype=float)


class ParametricFit(LinkedFit):
    """A fit by maximum likelihood, with standard errors from the observed information."""

    _errors = "the observed information"

    def __init__(self, model: Model, estimate: Estimate, nobs: float) -> None:
        self._model, self._estimate = model, estimate
        super().__init__(model.layout, estimate, nobs, int(model.layout.free.sum()))

    def _comparable(self) -> Comparable:
        return Comparable(self._label(), self._model.data, self._model, self._linked)

    def _label(self) -> str:
        """Name the model briefly, for a table of comparisons."""
        raise NotImplementedError

    def _chosen(self, params: str | Sequence[str] | None) -> list[str]:
        known = self._model.layout.names
        names = known if params is None else [params] if isinstance(params, str) else list(params)
        for name in set(names) - set(known):
            raise validation.unknown("parameter", name, known)
        return names

    def conf_int(
        self, level: float = 0.95, method: str = "wald", params: str | Sequence[str] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return confidence intervals, in the columns ``lower`` and ``upper``.

        Parameters
        ----------
        level : float
        method : {"wald", "profile", "bootstrap"}
            Wald intervals are formed on the link scale, so they respect the bounds. Profile intervals
            invert the likelihood-ratio test. Bootstrap intervals are percentiles.
        params : str or list of str, optional
            By default all.
        **options
            For `bootstrap`.
        """
        validation.choice(method, "method of conf_int", ("wald", "profile", "bootstrap"))
        names, z, layout = self._chosen(params), normal_quantile(level), self._model.layout
        if method == "bootstrap":
            return percentiles(self.bootstrap(**options)[names], level)
        if options:
            raise InputError(f"{', '.join(options)}: only method='bootstrap' takes options.")
        table = super().conf_int(level)
        for index in (i for i in map(layout.names.index, names) if method == "profile" and layout.free[i]):
            ends = np.array(profile_interval(self._model, self._estimate, index, z))
            table.iloc[index] = np.sort(layout.parameters[index].unlink(ends))
        return table.loc[names]

    def bootstrap(
        self,
        replications: int = 500,
        kind: str = "parametric",
        rng: Seed = 0,
        jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the estimates from bootstrap samples, one in each row.

        Parameters
        ----------
        replications : int
        kind : {"parametric", "cases"}
            Simulate from the fit, or resample the rows or units.
        rng : int or Generator
            The same seed gives the same result for any number of jobs.
        jobs : int, optional
            Workers, as in joblib; −1 for all cores.
        progress : bool, optional
            By default a bar shows on a terminal and in a notebook.
        """
        validation.choice(kind, "kind of bootstrap", ("parametric", "cases"))
        model, linked = self._model, self._linked

        def once(rng: np.random.Generator) -> Floats | None:
            sample = model.simulate(linked, rng) if kind == "parametric" else model.resample(rng)
            estimate = refit(model.given(sample), linked)
            return None if estimate is None else model.layout.natural(estimate.linked)

        return pd.DataFrame(successes(replicate(once, replications, rng, jobs, progress)), columns=model.layout.names)

    def sandwich(self) -> Self:
        """Return a copy whose standard errors and Wald intervals hold even if the family is wrong."""
        scores, bread = self._model.scores(self._linked), np.nan_to_num(self._estimate.cov)
        cov = bread @ ((scores.T * self._model.weights) @ scores) @ bread
        robust = copy.copy(self)
        robust._use_sandwich(np.where(np.isnan(self._estimate.cov), np.nan, cov))  # noqa: SLF001
        return robust

    def _use_sandwich(self, cov: Floats) -> None:
        self._errors = "the sandwich estimator"
        self._set_linked_cov(cov)
