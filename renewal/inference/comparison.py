"""Tests, and comparisons between fits of the same data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from renewal.arrays import Seed
from renewal.errors import ConvergenceWarning, InputError, warn
from renewal.inference.parallel import replicate
from renewal.inference.parametric import ParametricFit, refit, successes


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
    df : int or None
        The degrees of freedom, where the test has them.
    """

    name: str
    statistic: float
    pvalue: float
    df: int | None = None

    def __repr__(self) -> str:
        df = "" if self.df is None else f" on {self.df} df"
        return f"{self.name}: statistic {self.statistic:.5g}{df}, p = {self.pvalue:.3g}"


def chi_squared(name: str, statistic: float, df: int) -> HypothesisTest:
    """Refer a statistic to the chi-squared law."""
    return HypothesisTest(name, float(statistic), float(special.chdtrc(df, statistic)), int(df))


def _require_same_data(fits: Iterable[Any]) -> None:
    first = None
    for fit in fits:
        if not getattr(fit, "_data", ()):
            raise InputError(f"Only parametric likelihood fits can be compared, not a {type(fit).__name__}.")
        first = first or fit
        ours, theirs = fit._data, first._data
        if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
            raise InputError(
                f"These fits are of different data ({first.nobs:g} and {fit.nobs:g} observations), so their "
                "likelihoods cannot be compared. Fit both to the same rows, in the same order, with the same "
                "times and weights; missing values in a covariate drop rows."
            )


def lr_test(
    null: ParametricFit,
    full: ParametricFit,
    replications: int | None = None,
    rng: Seed = 0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> HypothesisTest:
    """Test a model against a larger one that contains it, by the likelihood ratio.

    Parameters
    ----------
    null, full : fit
        Two fits of the same data, in either order. That one contains the other is for you to know.
    replications : int, optional
        Find the p-value by parametric bootstrap rather than from the chi-squared law. Use it for small
        samples, and where the null model lies on the boundary of the larger one.
    rng, jobs, progress
        As in a fit's ``bootstrap``.
    """
    _require_same_data([null, full])
    null, full = sorted([null, full], key=lambda fit: fit.n_params)
    df, statistic = int(full.n_params - null.n_params), 2 * (full.loglik - null.loglik)
    if df == 0:
        raise InputError("These fits have equally many parameters, so neither is nested in the other; use compare.")
    if statistic < -1e-2:
        raise InputError("The larger model fits worse, so it does not contain the smaller or did not converge.")
    statistic = max(statistic, 0.0)
    if replications is None:
        if not (null.converged and full.converged):
            warn("A fit did not reach an inner maximum, so the chi-squared law may not hold.", ConvergenceWarning)
        return chi_squared("Likelihood-ratio test", statistic, df)
    if not isinstance(null, ParametricFit):
        raise InputError("These fits have no bootstrap test; leave out `replications`.")
    pairs = [(fit._model, fit._linked) for fit in (null, full)]

    def once(rng: np.random.Generator) -> float | None:
        sample = pairs[0][0].simulate(pairs[0][1], rng)
        small, large = (refit(model.given(sample), linked) for model, linked in pairs)
        return None if small is None or large is None else max(2 * (large.loglik - small.loglik), 0.0)

    draws = np.array(successes(replicate(once, replications, rng, jobs, progress)))
    pvalue = (1 + np.sum(draws >= statistic - 1e-9)) / (1 + draws.size)
    return HypothesisTest(f"Likelihood-ratio test, {draws.size} bootstrap samples", statistic, float(pvalue), df)


def compare(*fits: Any) -> pd.DataFrame:
    """Tabulate fits of the same data, best AIC first.

    Parameters
    ----------
    *fits
        Fits, or one list of them, or one dict from labels to fits.
    """
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    models = list(given.values() if isinstance(given, Mapping) else given)
    if not models:
        raise InputError("compare needs at least one fit.")
    _require_same_data(models)
    labels = list(given) if isinstance(given, Mapping) else [fit._label() for fit in models]
    labels = [f"{label} ({i + 1})" if labels.count(label) > 1 else label for i, label in enumerate(labels)]
    columns = ("n_params", "loglik", "aic", "bic", "converged")
    table = pd.DataFrame([{name: getattr(fit, name) for name in columns} for fit in models], labels)
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    return table.sort_values("aic", kind="stable")
