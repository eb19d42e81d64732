"""A maximum likelihood fit: its intervals, robust errors and bootstrap."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Ints, Seed
from renewal.data.groups import Groups
from renewal.errors import AccuracyWarning, ConvergenceWarning, ExplosionError, InputError, warn
from renewal.inference.derived import Normal
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout
from renewal.inference.likelihood import Model, Repeat
from renewal.inference.parallel import replicate
from renewal.inference.profile import profile_interval
from renewal.inference.result import Comparable, Fit, normal_quantile, refuse_options
from renewal.inference.sandwich import Sampling, robust

_Result = TypeVar("_Result")

_NOT_ROBUST = "Profile intervals trust the model, so these are not robust. Use method='wald' with sandwich()."


def successes(results: Sequence[_Result | None]) -> list[_Result]:
    """Drop the bootstrap fits that failed, and say how many."""
    kept = [result for result in results if result is not None]
    if len(kept) < 2:
        raise InputError(
            "The bootstrap samples could not be fitted. The data are too few for this model, or the fitted process "
            "explodes, which simulate() would show."
        )
    if len(kept) < len(results):
        warn(
            f"{len(results) - len(kept)} of {len(results)} bootstrap fits failed and are left out.", ConvergenceWarning
        )
    return kept


def are_frequencies(weights: Floats) -> bool:
    """Say whether each row stands for a whole number of rows."""
    return bool(np.all(weights == np.round(weights)))


def whole_frequencies(weights: Floats) -> Ints:
    """Return weights as the numbers of units that they stand for."""
    if not are_frequencies(weights):
        raise InputError("Weights are frequencies, so simulating or resampling the data needs whole ones.")
    return weights.astype(int)


def resample_frequencies(weights: Floats, rng: np.random.Generator) -> Floats:
    """Return the frequencies after drawing as many units again, with replacement."""
    return rng.multinomial(whole_frequencies(weights).sum(), weights / weights.sum()).astype(float)


def percentiles(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return percentile intervals for the columns."""
    tail = (1 - validation.scalar(level, "level", 0, 1)) / 2
    return pd.DataFrame({"lower": draws.quantile(tail), "upper": draws.quantile(1 - tail)})


def natural_ends(layout: Layout, ends: Floats) -> list[Floats]:
    """Map the ends of intervals, (entries, 2), back from the link scale."""
    return [np.sort(parameter.unlink(pair)) for parameter, pair in zip(layout.parameters, ends, strict=True)]


def wald_intervals(layout: Layout, estimate: Estimate, level: float) -> list[Floats]:
    """Form intervals on the link scale, and map their ends back."""
    reach = estimate.reach(normal_quantile(level), layout.parameters)
    return natural_ends(layout, estimate.linked[:, None] + reach * [-1, 1])


class LinkedFit(Fit):
    """A fit with a covariance on the link scale, where Wald intervals respect the parameters' bounds.

    `reported` converts the linked values that the model works with to those that users see.
    """

    _has_intervals = True

    def __init__(
        self, layout: Layout, estimate: Estimate, nobs: float, n_params: float, reported: Callable[[Floats], Floats]
    ) -> None:
        self._layout, self._linked = layout, estimate.linked
        shown = estimate.mapped(reported)
        params = pd.Series(layout.natural(shown.linked), layout.names)
        super().__init__(params, None, estimate.loglik, nobs, n_params, not estimate.problem, estimate.iterations)
        self._set_errors(estimate, shown)
        for message in filter(None, (estimate.problem, estimate.remark)):
            self._warn(message, ConvergenceWarning)

    def _set_errors(self, estimate: Estimate, shown: Estimate) -> None:
        slopes = [p.slope(value) for p, value in zip(self._layout.parameters, shown.linked, strict=True)]
        self._root, self._shown = estimate.whole_root, shown
        with np.errstate(over="ignore", invalid="ignore"):
            self._set_cov(shown.cov * np.outer(slopes, slopes))

    def _tested(self) -> Sequence[str]:
        return [parameter.name for parameter in self._layout.parameters if parameter.is_real]

    def _normal(self) -> Normal:
        return Normal(self._layout.parameters, self._shown.linked, self._shown.whole_root)

    def _delta(self, jacobian: Floats) -> Floats:
        """Return the standard errors of quantities with these gradients in the linked values, (..., entries)."""
        return np.linalg.norm(jacobian @ self._root, axis=-1)

    def conf_int(
        self, level: float = 0.95, method: str = "wald", params: str | Sequence[str] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return intervals for all or some `params`. The only `method` is "wald", formed on the link scale."""
        validation.choice(method, "method of conf_int for this fit", ["wald"])
        refuse_options(options)
        rows = wald_intervals(self._layout, self._shown, level)
        table = pd.DataFrame(rows, self._layout.names, ["lower", "upper"], dtype=float)
        return table if params is None else table.loc[self._chosen(params)]


class ParametricFit(LinkedFit):
    """A fit by maximum likelihood, with standard errors from the observed information."""

    _errors = "the observed information"

    def __init__(self, model: Model, estimate: Estimate, nobs: float) -> None:
        self._model, self._estimate = model, estimate
        super().__init__(model.layout, estimate, nobs, int(model.layout.free.sum()), model.reported)

    def _comparable(self) -> Comparable:
        model = self._model
        portrait = partial(model.portrait, self._linked)
        return Comparable(self._label(), model.data, portrait, model, self._estimate, is_robust=self._is_robust)

    def _label(self) -> str:
        """Name the model briefly, for a table of comparisons."""
        raise NotImplementedError

    def conf_int(
        self, level: float = 0.95, method: str = "wald", params: str | Sequence[str] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return confidence intervals, in the columns ``lower`` and ``upper``.

        Parameters
        ----------
        level : float
        method : {"wald", "profile", "bootstrap"}
            Wald intervals are formed on the link scale, so they respect the bounds. Profile intervals
            invert the likelihood-ratio test. Bootstrap intervals are percentiles; for a maximum at the
            edge of the support, reflected about the estimate.
        params : str or list of str, optional
            By default all.
        **options
            For `bootstrap`.
        """
        validation.choice(method, "method of conf_int", ("wald", "profile", "bootstrap"))
        names, z, layout = self._chosen(params), normal_quantile(level), self._model.layout
        if method == "bootstrap":
            return self._bootstrap_intervals(level, **options).loc[names]
        refuse_options(options)
        if method == "profile" and self._is_robust:
            warn(_NOT_ROBUST, AccuracyWarning)
        table = super().conf_int(level)
        for index in (i for i in map(layout.names.index, names) if method == "profile" and layout.transform[i].any()):
            ends = np.array(profile_interval(self._model, self._estimate, index, z))
            table.iloc[index] = np.sort(layout.parameters[index].unlink(ends))
        return table.loc[names]

    def _bootstrap_intervals(self, level: float, **options: Any) -> pd.DataFrame:
        table = percentiles(self.bootstrap(**options), level)
        if self._estimate.edges is not None:
            table[:] = np.sort(self._reflected(table.T).T)
        return table

    def _reflected(self, draws: pd.DataFrame) -> pd.DataFrame:
        """Every sample's edge lies beyond the fitted one, as that lies beyond the truth. So reflect the draws."""
        entries = zip(draws, self._layout.parameters, self._shown.linked, strict=True)
        return pd.DataFrame({name: p.unlink(2 * own - p.link(draws[name].to_numpy())) for name, p, own in entries})

    def _bootstrap_draws(self, **options: Any) -> pd.DataFrame:
        draws = super()._bootstrap_draws(**options)
        return draws if self._estimate.edges is None else self._reflected(draws)

    def bootstrap(
        self,
        replications: int = 500,
        kind: str = "parametric",
        rng: Seed = 0,
        jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the estimates from bootstrap samples, one in each row.

        Each sample is estimated as the data were, with any search, such as that for a frequency.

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
        if kind == "cases" and self._estimate.edges is not None:
            message = "Resampled units show too little error in an edge of the support; use kind='parametric'."
            warn(message, AccuracyWarning)

        def once(rng: np.random.Generator) -> Repeat | None:
            try:
                sample = model.simulate(linked, rng) if kind == "parametric" else model.resample(rng)
            except ExplosionError:
                return None
            return model.given(sample).estimate_again(linked)

        repeats = successes(replicate(once, replications, rng, jobs, progress))
        self._warn_of_running(repeats)
        return pd.DataFrame([repeat.params for repeat in repeats], columns=model.layout.names)

    def _warn_of_running(self, repeats: Sequence[Repeat]) -> None:
        """Such draws are kept, since they are the extreme ones and the percentiles need them."""
        names, doubtful = np.array(self._layout.names), self._estimate.doubtful
        running = np.array([r.running for r in repeats if r.running is not None], bool).reshape(-1, names.size)
        if doubtful is not None:  # The fit has warned of these.
            running &= ~doubtful
        if running.any():
            warn(
                f"In {running.any(axis=1).sum()} of {len(repeats)} bootstrap samples the likelihood has no maximum in "
                f"{', '.join(names[running.any(axis=0)])}. Those draws hold the values at which the search stopped, "
                "which stand for a bound. Where that is infinite, a mean, a standard deviation or a percentile that "
                "rests on them means nothing; use a profile interval.",
                ConvergenceWarning,
            )

    def _sampling(self, groups: Groups | None) -> Sampling:
        """Say what is independent: the `groups`, or by default what the cases bootstrap draws."""
        raise NotImplementedError

    def sandwich(self, groups: Groups | None = None) -> Self:
        """Return a copy whose standard errors and Wald intervals hold even if the family is wrong.

        Parameters
        ----------
        groups : str or array, optional
            Clusters within which rows or units may be dependent: the name of a column of the table, or of a
            covariate of the histories; or a label for each row or unit. By default each is its own, as in the
            cases bootstrap. Histories of fewer than ten units use their gaps, and the summary says so.
        """
        copied = copy.copy(self)
        copied._use_sandwich(self._sampling(groups))  # noqa: SLF001
        return copied

    @property
    def _is_robust(self) -> bool:
        return self._errors != ParametricFit._errors

    def _warn_if_robust(self) -> None:
        if self._is_robust:
            message = "The predictive chance and its interval rest on the likelihood, not on this fit's robust errors."
            warn(message, AccuracyWarning)

    def _use_sandwich(self, sampling: Sampling) -> None:
        estimate, warnings = robust(sampling, self._estimate)
        self._errors, self.warnings = sampling.description, list(self.warnings)
        self._set_errors(estimate, estimate.mapped(self._model.reported))
        for message in warnings:
            self._warn(message, AccuracyWarning)
