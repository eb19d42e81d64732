"""The result type that every estimator returns."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from renewal import validation
from renewal.arrays import Floats
from renewal.errors import InputError, warn
from renewal.inference.derived import Derived, Normal
from renewal.inference.estimate import Estimate
from renewal.inference.likelihood import Data, Model
from renewal.inference.nesting import Portrait
from renewal.inference.report import Report, Reported, number, p_value, plain_data, report
from renewal.plotting import Plotted


def normal_quantile(level: float) -> float:
    """Return the multiple of the standard error that gives a two-sided interval of that level."""
    return float(special.ndtri((1 + validation.scalar(level, "level", 0, 1)) / 2))


def refuse_options(options: Collection[str]) -> None:
    """Refuse the bootstrap's options for another kind of interval."""
    if options:
        raise InputError(f"{', '.join(options)}: only method='bootstrap' takes options.")


class Comparable(NamedTuple):
    """What comparisons need of a fit, beyond its public attributes.

    Attributes
    ----------
    label : str
        A brief name for the model.
    portrait : callable
        Returns what shows whether and how it contains another.
    model, estimate
        To simulate from and refit, where that can be done.
    step : float or None
        The step of rounding that a likelihood of histories allows for. 0 if the user chose exact times, and None
        if they are exact only because the rounding did not matter to this model.
    at_step : callable
        Fits the same model again, for times rounded to a step.
    columns : callable
        For a fit to the rows of a table: returns a hash of each column, in the rows used.
    is_users : bool
        Whether the likelihood is a user's own, whose response is unknown.
    is_robust : bool
        Whether the user has asked for standard errors that do not trust the likelihood.
    """

    label: str
    data: Data
    portrait: Callable[[], Portrait]
    model: Model | None = None
    estimate: Estimate | None = None
    step: float | None = None
    at_step: "Callable[[float], Fit] | None" = None
    columns: Callable[[], Mapping[Hashable, int]] | None = None
    is_users: bool = False
    is_robust: bool = False


class Fit(Plotted, Reported):
    """A fitted model.

    Attributes
    ----------
    params : Series
    cov : DataFrame
        The covariance of `params`: zero for a fixed one, NaN for one that the data do not determine.
    loglik : float
    nobs : float
        The number of observations, as in the BIC.
    n_params : float
        The number of free parameters, as in the AIC; NaN for a nonparametric fit.
    converged : bool
        False too if a parameter ran to its bound.
    iterations : int
    warnings : list of str
        What the fit warned of.
    """

    def __init__(
        self,
        params: pd.Series,
        cov: Floats | None,
        loglik: float,
        nobs: float,
        n_params: float = math.nan,
        converged: bool = True,
        iterations: int = 0,
    ) -> None:
        self.params = params.astype(float)
        self._set_cov(np.full((params.size,) * 2, np.nan) if cov is None else cov)
        self.loglik, self.n_params = float(loglik), n_params
        self.nobs = int(nobs) if nobs == int(nobs) else float(nobs)
        self.converged, self.iterations = bool(converged), int(iterations)
        self.warnings: list[str] = []

    def _set_cov(self, cov: Floats) -> None:
        self.cov = pd.DataFrame(cov, self.params.index, self.params.index)

    def _warn(self, message: str, category: type[Warning]) -> None:
        self.warnings.append(message)
        warn(message, category)

    @property
    def se(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.params.index)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return math.log(self.nobs) * self.n_params - 2 * self.loglik

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return confidence intervals, in the columns ``lower`` and ``upper``."""
        reach = normal_quantile(level) * self.se
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def derive(
        self, function: Callable[[pd.Series], Any], level: float = 0.95, method: str = "delta", **options: Any
    ) -> pd.Series | pd.DataFrame:
        """Estimate any function of the parameters, such as the mean gap, a percentile or the best age to replace.

        Parameters
        ----------
        function : callable
            Takes a Series like `params`. It returns a number, or several in a list, a dict or a Series.
        level : float
        method : {"delta", "bootstrap"}
            The delta method uses the fit's covariance, robust or not. Its interval is found on the link scales, so
            it respects the function's bounds. The bootstrap gives percentiles.
        **options
            For the fit's ``bootstrap``.

        Returns
        -------
        Series or DataFrame
            The ``estimate``, ``se``, ``lower`` and ``upper``; for several numbers, a row for each.
        """
        validation.choice(method, "method of derive", ("delta", "bootstrap"))
        derived, z, normal = Derived(function, self.params), normal_quantile(level), self._normal()
        if method == "bootstrap":
            return derived.by_draws(self._bootstrap_draws(**options), level)
        refuse_options(options)
        return derived.by_delta(normal, z, lambda: self.conf_int(level))

    def summary(self, level: float = 0.95) -> Report:
        """Return the fit as a report to print, or to show in a notebook."""
        facts = self._facts()
        criteria = f"   AIC {self.aic:.3f}   BIC {self.bic:.3f}" if math.isfinite(self.aic) else ""
        facts[self._loglik_label] = f"{self.loglik:.4f}{criteria}"
        facts.update([self._ending()])
        notes = [*self._notes(), *(f"Warning: {message}" for message in self.warnings)]
        return report(self._title(), facts, self._table(level), notes)

    def _table(self, level: float) -> pd.DataFrame:
        se = self.se
        table = pd.DataFrame({"estimate": self.params.map(number)})
        if se.isna().all() and not self._has_intervals:
            return table
        table["std. error"] = se.map(number).where(se != 0, "fixed")
        if self._tested():
            z = (self.params / se.where(se > 0)).where(self.params.index.isin(self._tested()))
            table["z"] = z.map(lambda value: "" if np.isnan(value) else f"{value:.2f}")
            table["p"] = (2 * special.ndtr(-z.abs())).map(p_value)
        for side, values in self.conf_int(level).items():
            table[f"{side} {100 * level:g}%"] = values.map(number).where(se != 0, "")
        return table

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, fit for strict JSON and for keeping."""
        names = ("params", "se", "cov", "loglik", "aic", "bic", "nobs", "converged", "iterations", "warnings")
        return plain_data({"model": self._title(), **{name: getattr(self, name) for name in names}, **self._details()})

    # What each estimator adds to the above.
    _loglik_label = "Log-likelihood"
    _has_intervals = False

    def _comparable(self) -> Comparable | None:
        """Describe a likelihood that can be compared with another's."""
        return None

    def _normal(self) -> Normal:
        raise InputError("derive needs a parametric fit; give this estimator a family.")

    def _bootstrap_draws(self, **options: Any) -> pd.DataFrame:
        if not hasattr(self, "bootstrap"):
            raise InputError("This kind of fit has no bootstrap; use method='delta'.")
        for name in options:
            validation.choice(name, "option of the bootstrap", ("replications", "kind", "rng", "jobs", "progress"))
        return self.bootstrap(**options)

    def _chosen(self, params: str | Sequence[str] | None) -> list[str]:
        known = list(self.params.index)
        names = known if params is None else [params] if isinstance(params, str) else list(params)
        for name in set(names) - set(known):
            raise validation.unknown("parameter", name, known)
        return names

    def _title(self) -> str:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        return {}

    def _ending(self) -> tuple[str, str]:
        """Say how the search ended."""
        after = f", after {self.iterations:,} iteration{'s' * (self.iterations > 1)}" if self.iterations else ""
        return "Converged", ("yes" if self.converged else "NO") + after

    def _notes(self) -> Sequence[str]:
        return ()

    def _tested(self) -> Sequence[str]:
        """Name the parameters for which zero is a meaningful hypothesis."""
        return ()

    def _details(self) -> dict[str, object]:
        return {}


def comparable(fit: object) -> Comparable:
    """Return what comparisons need of a fit, or refuse one that has no likelihood to compare."""
    found = fit._comparable() if isinstance(fit, Fit) else None  # noqa: SLF001
    if found is None:
        raise InputError(f"Only parametric likelihood fits can be compared, not a {type(fit).__name__}.")
    return found
