"""Tests, and comparisons between fits of the same data."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from renewal.arrays import Seed
from renewal.errors import AccuracyWarning, ConvergenceWarning, ExplosionError, InputError, warn, warn_if_ignored
from renewal.inference.hypothesis import HypothesisTest, chi_squared
from renewal.inference.nesting import Kind, Nesting, nesting
from renewal.inference.parallel import replicate
from renewal.inference.parametric import successes
from renewal.inference.result import Comparable, Fit, comparable
from renewal.inference.row_nesting import nesting_by_rows

#: An inferred step may differ from the user's in its last digits.
_SAME_STEP = 1e-3
#: A statistic below this is zero, but for where the search stopped on its way to a bound.
_NO_GAIN = 1e-4
#: Frequencies that were worked out from shares are whole only to within this.
_WHOLE = 1e-9
_REASONS = {
    Kind.LEAVES_UNDEFINED: "the smaller model leaves the larger one's {names} undefined or on a boundary",
    Kind.MOVES_EDGE: "the models differ in a parameter that sets an end of the gaps' support",
    Kind.OUTSIDE: "no values of the larger model's parameters were found that give the smaller",
}


def _may_be_same_data(one: Fit, other: Fit) -> bool:
    ours, theirs = comparable(one), comparable(other)
    if ours.is_users or theirs.is_users:
        return one.nobs == other.nobs and _may_be_same_rows(ours, theirs)
    return len(ours.data) == len(theirs.data) and all(map(np.array_equal, ours.data, theirs.data))


def _may_be_same_rows(ours: Comparable, theirs: Comparable) -> bool:
    """A user's response may be in any column, so all that both tables have must agree."""
    if not (ours.columns and ours.model and theirs.columns and theirs.model):
        return True  # Histories have no rows to match.
    if not np.array_equal(ours.model.weights, theirs.model.weights):
        return False
    own, others = ours.columns(), theirs.columns()
    if differing := [repr(name) for name in own if name in others and own[name] != others[name]]:
        raise InputError(
            f"These fits may be of different data: their rows differ in the columns {', '.join(differing)}, any of "
            "which could be the response of your likelihood. Fit both to the same table; missing values drop rows."
        )
    return True


def _require_same_data(fits: Sequence[Fit]) -> None:
    for one, fit in combinations(fits, 2):
        if not _may_be_same_data(one, fit):
            raise InputError(
                f"These fits are of different data ({one.nobs:g} and {fit.nobs:g} observations), so their "
                "likelihoods cannot be compared. Fit both to the same rows, in the same order, with the same "
                "times and weights, and for a population the same `likelihood`. Missing values drop rows."
            )


def _on_equal_terms(fits: Sequence[Fit]) -> list[Fit]:
    """Check that fits are of the same data. If one allows for rounding, refit with that any that had no need to."""
    _require_same_data(fits)
    found = [comparable(fit) for fit in fits]
    steps = [each.step for each in found if each.step is not None]
    if steps and not np.allclose(steps, steps[0], rtol=_SAME_STEP, atol=0):
        shown = " and ".join(dict.fromkeys(f"{step:g}" for step in steps))
        raise InputError(
            f"These fits take the times at different resolutions ({shown}), so their likelihoods are of different "
            "data. Give each the same `resolution`."
        )
    if not any(steps):
        return list(fits)
    with warnings.catch_warnings(action="ignore"):  # Each has given its warnings already.
        return [
            c.at_step(steps[0]) if c.step is None and c.at_step else fit for fit, c in zip(fits, found, strict=True)
        ]


def _nesting(small: Comparable, large: Comparable) -> Nesting:
    if not (small.is_users or large.is_users):
        return nesting(small.portrait(), large.portrait())
    if not (small.model and small.estimate and large.model and large.estimate):
        return Nesting(Kind.OUTSIDE)
    return nesting_by_rows(small.model, small.estimate.linked, large.model, large.estimate.linked)


def _asymptotic_test(null: Fit, full: Fit, statistic: float, df: int) -> HypothesisTest:
    small, large = comparable(null), comparable(full)
    plain = chi_squared("Likelihood-ratio test", statistic, df)
    kind, names = _nesting(small, large)
    # An estimate on the very boundary that is being tested is what half of all samples give.
    if not null.converged or not (full.converged or (kind is Kind.ON_BOUNDARY and np.isnan(full.se.get(names[0], 0)))):
        warn("A fit did not reach an inner maximum, so the chi-squared law may not hold.", ConvergenceWarning)
        if not null.converged:
            return plain
    if kind is Kind.INSIDE and _count_edges(small) == _count_edges(large):
        return plain
    if kind is Kind.ON_BOUNDARY:
        one_less = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic < _NO_GAIN)
        name = f"Likelihood-ratio test, with {names[0]} on its boundary"
        return HypothesisTest(name, statistic, float(plain.pvalue + one_less) / 2, df)
    reason = _REASONS.get(kind, _REASONS[Kind.MOVES_EDGE]).format(names=", ".join(names))
    remedy = "Use compare." if kind is Kind.OUTSIDE or large.model is None else "Pass `replications` for a bootstrap."
    warn(
        f"The chi-squared law is not known to hold here, so this p-value may be far off: {reason}. {remedy}",
        AccuracyWarning,
    )
    return replace(plain, name="Likelihood-ratio test, whose chi-squared law may not hold")


def _warn_if_not_a_likelihood(fits: Sequence[Comparable], is_asymptotic: bool) -> None:
    """Warn where the user doubts the model, or where weights scale the statistic, which a bootstrap allows for."""
    weights = [each.model.weights for each in fits if each.model and is_asymptotic]
    if any(each.is_robust for each in fits):
        reason = "trusts the model and takes no account of sandwich(), so this p-value is not robust"
    elif not all(np.allclose(each, np.round(each), rtol=_WHOLE, atol=0) for each in weights):
        reason = "takes weights for numbers of rows, but these are not whole, so this p-value may be far off"
    else:
        return
    warn(f"The likelihood-ratio test {reason}. Use the Wald intervals of the larger fit's sandwich().", AccuracyWarning)


def _count_edges(found: Comparable) -> int:
    return 0 if found.estimate is None or found.estimate.edges is None else found.estimate.edges.shape[1]


def lr_test(
    null: Fit,
    full: Fit,
    replications: int | None = None,
    rng: Seed = 0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> HypothesisTest:
    """Test a model against a larger one that contains it, by the likelihood ratio.

    The p-value is from the chi-squared law, or from its even mixture with that of one degree less where the
    smaller model puts one parameter on its boundary. Where neither holds, a warning says why, as it
    does for robust fits and for weights that are not whole.

    Parameters
    ----------
    null, full : fit
        Two fits of the same data, in either order. That one formula contains the other is for you to know.
    replications : int, optional
        Find the p-value by a parametric bootstrap, which repeats both estimations with their searches. Use
        it for small samples, and where a warning says to.
    rng, jobs, progress
        As in a fit's ``bootstrap``.
    """
    given = [comparable(null), comparable(full)]
    null, full = sorted(_on_equal_terms([null, full]), key=lambda fit: fit.n_params)
    df, statistic = int(full.n_params - null.n_params), 2 * (full.loglik - null.loglik)
    if df == 0:
        raise InputError("These fits have equally many parameters, so neither is nested in the other; use compare.")
    if statistic < -1e-2:
        raise InputError("The larger model fits worse, so it does not contain the smaller or did not converge.")
    statistic = max(statistic, 0.0)
    _warn_if_not_a_likelihood(given, replications is None)
    if replications is None:
        for name, is_given in ("rng", not isinstance(rng, int) or rng != 0), ("jobs", jobs is not None):
            if is_given:
                warn_if_ignored(name, "a bootstrap, which needs `replications`")
        return _asymptotic_test(null, full, statistic, df)
    pairs = [(c.model, c.estimate.linked) for c in map(comparable, (null, full)) if c.model and c.estimate]
    if len(pairs) < 2:
        raise InputError("These fits have no bootstrap test; leave out `replications`.")
    if comparable(null).is_users != comparable(full).is_users:
        raise InputError(
            "For a bootstrap test, write both models with fit_likelihood, and the smaller with `simulate`."
        )
    null_model, null_linked = pairs[0]

    def once(rng: np.random.Generator) -> float | None:
        try:
            sample = null_model.simulate(null_linked, rng)
        except ExplosionError:
            return None
        small, large = (model.given(sample).estimate_again(None) for model, _ in pairs)
        return None if small is None or large is None else max(2 * (large.loglik - small.loglik), 0.0)

    draws = np.array(successes(replicate(once, replications, rng, jobs, progress)))
    pvalue = (1 + np.sum(draws >= statistic - 1e-9)) / (1 + draws.size)
    return HypothesisTest(f"Likelihood-ratio test, {draws.size} bootstrap samples", statistic, float(pvalue), df)


def compare(*fits: Fit | Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Tabulate fits of the same data, best AIC first.

    Parameters
    ----------
    *fits
        Fits, or one list of them, or one dict from labels to fits.
    """
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else cast(Sequence[Fit], fits)
    models = list(given.values() if isinstance(given, Mapping) else given)
    if not models:
        raise InputError("compare needs at least one fit.")
    models = _on_equal_terms(models)
    labels = list(given) if isinstance(given, Mapping) else [comparable(fit).label for fit in models]
    labels = [f"{label} ({i + 1})" if labels.count(label) > 1 else label for i, label in enumerate(labels)]
    columns = ("n_params", "loglik", "aic", "bic", "converged")
    table = pd.DataFrame([{name: getattr(fit, name) for name in columns} for fit in models], labels)
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    return table.sort_values("aic", kind="stable")
