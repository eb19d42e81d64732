"""A user's likelihood beside the built-in model that it contains, or lies in."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import renewal as rn


def poisson(data, rate):
    return data["y"].to_numpy() * np.log(rate) - rate - special.gammaln(data["y"].to_numpy() + 1)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    group, x = np.arange(90) // 3, rng.normal(size=90)
    counts = rng.poisson(np.exp(1 + 0.3 * x) * rng.gamma(8, 1 / 8, 30)[group])
    return pd.DataFrame({"y": counts, "x": x, "group": group, "w": rng.integers(1, 3, 90)})


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_frailty_of_groups_is_tested_on_its_boundary(table, weights):
    own = rn.fit_likelihood(poisson, table, {"rate": "positive"}, formulas={"rate": "~ x"}, weights=weights)
    frail = rn.fit_counts("y ~ x", table, "exponential", frailty="gamma", groups="group", weights=weights)
    half = stats.chi2.sf(2 * (frail.loglik - own.loglik), 1) / 2
    assert rn.lr_test(own, frail).pvalue == pytest.approx(half, rel=1e-6, abs=0)


def test_a_column_that_differs_is_named(table):
    own = rn.fit_likelihood(poisson, table.assign(x=table["x"] - 1), {"rate": "positive"})
    with pytest.raises(rn.InputError, match="differ in the columns 'x',"):
        rn.compare(own, rn.fit_counts("y ~ 1", table))


def test_a_profile_that_levels_off_at_the_smaller_model_is_endless():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"x": rng.normal(size=200), "z": rng.normal(size=200), "g": rng.choice(list("abc"), 200)})
    table["w"] = rng.integers(1, 4, 200)
    table["y"] = rng.binomial(8, special.expit(0.3 * table["x"] - 1.3))

    def inflated(data, rate, share):
        counted = np.log1p(-share) + poisson(data, rate)
        return np.where(data["y"] == 0, np.logaddexp(np.log(share), counted), counted)

    formulas = {"rate": "~ x", "share": "~ z"}
    fit = rn.fit_likelihood(inflated, table, {"rate": "positive", "share": (0, 1)}, formulas=formulas, weights="w")
    # With no extra zeros, any coefficient of their share fits as well.
    assert fit.loglik - rn.fit_counts("y ~ x", table, "exponential", weights="w").loglik < 1.92
    assert fit.conf_int(method="profile", params="share:z").iloc[0].tolist() == [-np.inf, np.inf]
