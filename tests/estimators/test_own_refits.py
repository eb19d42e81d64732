"""Bootstraps, profiles and comparisons of users' likelihoods, and likelihoods whose rows are not their own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import renewal as rn
from renewal.inference.diagnosis import diagnose
from renewal.inference.optimiser import Optimum, Point
from renewal.inference.result import comparable

RATE, NORMAL = {"mu": "positive"}, {"mu": "real", "sigma": "positive"}


def poisson(data, mu):
    return stats.poisson.logpmf(data["y"], mu)


def normal(data, mu, sigma):
    return stats.norm.logpdf(data["y"], mu, sigma)


def at_bound(unit=1.0, seen=None):
    """Fit a variance beyond a known one, to data that have none."""

    def loglik(data, mu, extra):
        return stats.norm.logpdf(data["y"], mu, unit * np.sqrt(1 + extra))

    def simulate(data, rng, mu, extra):
        seen.append(rng.normal(mu, unit * np.sqrt(1 + extra), len(data)))
        return {"y": seen[-1]}

    y = 0.95 * stats.zscore(np.arange(6))
    with pytest.warns(rn.ConvergenceWarning, match="extra runs to its lower bound"):
        return rn.fit_likelihood(loglik, {"y": unit * (3 + y)}, {"mu": "real", "extra": "positive"}, simulate=simulate)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_bootstrap_draws_leave_a_bound(unit):
    seen = []
    draws = at_bound(unit, seen).bootstrap(30)
    expected = np.maximum(np.var(seen, axis=1) / unit**2 - 1, 0)
    assert 2 < np.count_nonzero(expected) < 28
    assert draws["extra"].tolist() == pytest.approx(expected, abs=1e-5)
    assert draws["mu"].tolist() == pytest.approx(np.mean(seen, axis=1), rel=1e-6)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_profile_leaves_a_bound(unit):
    def deviance(distance):
        return 6 * (np.log(0.95**2 + distance**2) + 1 - 0.95**2)

    reach = optimize.brentq(lambda distance: deviance(distance) - stats.chi2.ppf(0.95, 1), 0.4, 5)
    ends = pickle.loads(pickle.dumps(at_bound(unit))).conf_int(method="profile", params="mu").iloc[0] / unit
    assert ends.tolist() == pytest.approx([3 - reach, 3 + reach], abs=1e-5)


def test_a_built_in_refit_leaves_a_bound():
    histories = rn.Process(rn.distribution("weibull", shape=1.5)).simulate(8, end=20, rng=0)
    with pytest.warns(rn.ConvergenceWarning, match="tail runs"):
        found = comparable(rn.fit_windows(histories, "burr"))
    model, near = found.model, found.estimate.linked
    again = model.given(model.simulate(near, np.random.default_rng(13)))
    assert again.estimate_again(near).loglik == pytest.approx(again.estimate_again(None).loglik, abs=1e-6)


@pytest.mark.parametrize("how", ["formula", "shared", "by hand"])
def test_a_resample_that_loses_a_level_is_left_out(how):
    table = pd.DataFrame({"g": ["a"] * 30 + ["r"] * 2, "y": [*np.random.default_rng(0).poisson(5, 30), 40, 44]})
    if how == "by hand":
        fit = rn.fit_likelihood(
            lambda data, a, r: poisson(data, np.exp(np.where(data["g"] == "a", a, r))),
            table,
            {"a": "real", "r": "real"},
        )
    else:
        options = {"formulas": {"mu": "~ 0 + g"}} if how == "formula" else {"shared": {"level": {"mu": "g"}}}
        fit = rn.fit_likelihood(poisson, table, RATE, **options)
    with pytest.warns(rn.ConvergenceWarning, match="of 30 bootstrap fits failed"):
        own = fit.bootstrap(30, "cases")
    with pytest.warns(rn.ConvergenceWarning, match="of 30 bootstrap fits failed"):
        built_in = rn.fit_counts("y ~ 0 + g", table, "exponential").bootstrap(30, "cases")
    assert own.to_numpy() == pytest.approx(built_in.to_numpy(), abs=1e-6)


def test_a_row_that_a_resample_has_lost_sets_no_limit():
    def loglik(data, end):
        return stats.beta.logpdf(data["y"], 1, 4, scale=end)

    y = np.append(np.random.default_rng(0).beta(1, 4, 40), 1.5)
    draws = rn.fit_likelihood(loglik, {"y": y}, {"end": "positive"}, start={"end": 2}).bootstrap(20)
    assert draws["end"].min() < 1.2


def test_draws_with_no_maximum_are_counted():
    table, seen = {"g": ["a"] * 20 + ["r"] * 2, "y": [4, 6] * 10 + [1, 0]}, []

    def simulate(data, rng, mu):
        seen.append(rng.poisson(mu))
        return {"y": seen[-1]}

    fit = rn.fit_likelihood(poisson, table, RATE, formulas={"mu": "~ g"}, simulate=simulate)
    with pytest.warns(rn.ConvergenceWarning, match=r"no maximum in mu:g\[T.r\]\.") as caught:
        assert len(fit.bootstrap(20)) == 20
    assert f"In {sum(not y[-2:].any() for y in seen)} of 20 " in str(caught[0].message)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    columns = {"y": rng.poisson(3, 60), "x": rng.normal(size=60), "z": rng.normal(size=60)}
    return pd.DataFrame(columns | {"n": [1, 3] * 30, "m": [3, 1] * 30, "w": rng.uniform(20, 60, 60)})


def test_a_built_in_fit_and_a_user_s_must_share_rows_and_weights(table):
    gaps = table.assign(x=table["x"].mask(table.index == 0), z=table["z"].mask(table.index == 9))
    own = rn.fit_likelihood(poisson, gaps, RATE, formulas={"mu": "~ x"})
    weighted = rn.fit_likelihood(poisson, table, RATE, formulas={"mu": "~ x"}, weights="n")
    for check in (rn.compare, rn.lr_test):
        for pair in (
            (own, rn.fit_counts("y ~ z", gaps, "gamma")),
            (rn.fit_counts("y ~ x", table, "gamma", weights="m"), weighted),
        ):
            with pytest.raises(rn.InputError, match="different data"):
                check(*pair)
    assert rn.compare(own, rn.fit_counts("y ~ x", gaps, "exponential"))["delta_aic"].max() < 1e-8
    assert rn.lr_test(rn.fit_counts("y ~ 1", table, "exponential", weights="n"), weighted).df == 1


@pytest.mark.parametrize("is_own", [False, True])
def test_a_likelihood_ratio_warns_of_robust_fits_and_sampling_weights(table, is_own):
    def fits(weights):
        if is_own:
            return [rn.fit_likelihood(poisson, table, RATE, formulas={"mu": f}, weights=weights) for f in ("~1", "~x")]
        return [rn.fit_counts(f, table, "exponential", weights=weights) for f in ("y ~ 1", "y ~ x")]

    null, full = fits(table["n"] * 0.1 * 10)
    with pytest.warns(rn.AccuracyWarning, match="not robust"):
        doubted = rn.lr_test(null, full.sandwich())
    assert doubted == rn.lr_test(null, full)
    with pytest.warns(rn.AccuracyWarning, match="not whole"):
        rn.lr_test(*fits("w"))


def autocorrelated(data, mu, rho, sigma):
    errors = data["y"].to_numpy() - mu
    return stats.norm.logpdf(errors - rho * np.append(0, errors[:-1]), 0, sigma)


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(1)
    noise = rng.normal(size=101)
    return pd.DataFrame({"y": noise[1:] + 0.4 * noise[:-1], "x": rng.normal(size=100), "t": np.arange(100)})


@pytest.mark.parametrize("formula", ["~ x", "~ t", "~ I(t > 50)"])
def test_rows_that_use_other_rows_parameters_are_refused(series, formula):
    with pytest.raises(rn.InputError, match="changes with mu in other rows"):
        rn.fit_likelihood(autocorrelated, series, NORMAL | {"rho": (-1, 1)}, formulas={"mu": formula})


def test_rows_may_use_each_other_s_data(series):
    def by_hand(data, a, b, rho, sigma):
        return autocorrelated(data, a + b * data["x"].to_numpy(), rho, sigma)

    ranges = {"rho": (-1, 1), "sigma": "positive"}
    fit = rn.fit_likelihood(by_hand, series, {"a": "real", "b": "real"} | ranges)
    best = optimize.minimize(lambda values: -by_hand(series, *values).sum(), [0, 0, 0, 1])
    assert fit.params.tolist() == pytest.approx(best.x, abs=1e-5)
    constant = rn.fit_likelihood(
        autocorrelated, series, {"mu": "real"} | ranges, formulas={"mu": "~ 1", "sigma": "~ x"}
    )
    assert constant.converged


def test_rows_with_the_same_covariates_may_use_each_other_s_parameters(series):
    def paired(data, mu, sigma):
        return normal(data, mu.reshape(-1, 2)[:, ::-1].ravel(), sigma)

    twins = series.assign(x=series["x"].to_numpy()[::2].repeat(2))
    fit = rn.fit_likelihood(paired, twins, NORMAL, formulas={"mu": "~ x"})
    assert fit.params[["mu:x", "mu:Intercept"]].tolist() == pytest.approx(np.polyfit(twins["x"], twins["y"], 1))


def test_a_level_of_little_weight_is_still_determined(table):
    light = table.assign(g=["a", "b", "c"] * 20, w=[1, 1e-8, 1] * 20)
    fit = rn.fit_likelihood(poisson, light, RATE, formulas={"mu": "~ g"}, weights="w")
    totals = light.groupby("g")["y"].sum()
    assert fit.params["mu:g[T.b]"] == pytest.approx(np.log(totals["b"] / totals["a"]), abs=1e-5)
    assert fit.se["mu:g[T.b]"] == pytest.approx(1e4 / np.sqrt(totals["b"]), rel=1e-4)
    with pytest.warns(rn.ConvergenceWarning, match="do not determine a, b"):
        rn.fit_likelihood(lambda d, a, b: poisson(d, a * b), light, {"a": "positive", "b": "positive"}, weights="w")


def test_the_way_to_a_bound_is_that_of_the_whole_search(table):
    model = comparable(rn.fit_likelihood(poisson, table, RATE, formulas={"mu": "~ x"})).model
    layout, still = model.layout, np.zeros(2)
    theta, back = layout.theta_of(np.array([-850.0, 580.0])), layout.theta_of(np.array([0.5, -0.2]))
    last_leg = Optimum(theta, Point(0.0, still, -np.eye(2)), 1, True, back, still > 0, still)
    problem = diagnose(layout, last_leg, 60, model.began()).problem
    assert "mu:x runs to its upper bound" in problem
    assert "mu:Intercept runs to its lower bound" in problem


@pytest.mark.parametrize("labels", [[1.0, 2.0, 3.0], ["1", "2", "3"]])
def test_a_shared_label_is_the_same_however_its_column_is_typed(table, labels):
    def fit(other):
        rows = table.assign(one=[1, 2, 3] * 20, other=np.repeat(other, 20))
        return rn.fit_likelihood(poisson, rows, RATE, shared={"s": {"mu": ["C(other)", "C(one)"]}})

    pd.testing.assert_series_equal(fit(labels).params, fit([1, 2, 3]).params)
