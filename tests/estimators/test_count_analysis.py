import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import renewal as rn

FERTILITY = {"k": range(12), "n": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}


def fertility(family, **options):
    return rn.fit_counts("k ~ 1", FERTILITY, family, weights="n", **options)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.normal(size=300), "g": rng.choice(list("ab"), 300), "t": rng.uniform(1, 3, 300)})
    return frame.assign(
        k=rn.Process(rn.distribution("weibull", shape=1.5)).counts(frame.t * np.exp(0.3 * frame.x)).rvs(rng=rng)
    )


@pytest.fixture(scope="module")
def fit(table):
    return rn.fit_counts("k ~ x + g", table, time="t")


def test_the_papers_table_1_and_chi_squared_statistics():
    percent = 100 * fertility("exponential").frequencies().expected / 1243
    assert percent.round(1).tolist() == [9.2, 22.0, 26.2, 20.8, 12.4, 5.9, 2.3, 0.8, 0.2, 0.1, 0.0, 0.0]
    for family, statistic, df in [("exponential", 126.16, 6), ("weibull", 111.79, 5), ("gamma", 115.53, 5)]:
        test = fertility(family).chi2_test(top=7)
        assert (test.statistic, test.df) == pytest.approx((statistic, df), abs=0.02)


def test_the_analysis_of_a_poisson_fit_equals_statsmodels(table):
    ours, model = rn.fit_counts("k ~ x + g", table, "exponential"), smf.poisson("k ~ x + g", table)
    theirs, names = model.fit(disp=0, tol=1e-12), list(ours.params.index)
    predicted = theirs.get_prediction(table.head())
    np.testing.assert_allclose(ours.predict(table.head(), se=True).T, [predicted.predicted, predicted.se], rtol=1e-5)
    np.testing.assert_allclose(ours.predict(kind="pmf"), theirs.predict(which="prob"), rtol=1e-6)
    np.testing.assert_allclose(ours.residuals("pearson"), theirs.resid_pearson, atol=1e-7)
    np.testing.assert_allclose(ours.sandwich().se, model.fit(disp=0, cov_type="HC0").bse[names], rtol=1e-6)
    margins = theirs.get_margeff(dummy=True).summary_frame().loc[names[1:]].iloc[:, :2]
    np.testing.assert_allclose(ours.marginal_effects()[["estimate", "se"]], margins, rtol=1e-4)


def test_predictions_for_new_rows_and_times(fit):
    counts, new = fit.process({"x": 0.5, "g": "b"}).counts(7.0), pd.DataFrame({"x": [0.5], "g": ["b"]}, ["row"])
    assert fit.predict(new, time=7)["row"] == pytest.approx(counts.mean())
    assert fit.predict(new.assign(t=7), "var")["row"] == pytest.approx(counts.var())
    assert fit.predict(new, "sf", at=[3, 9], time=7).loc["row"].tolist() == pytest.approx(counts.sf([3, 9]))
    quantiles = fit.predict(new, "quantile", at=[0.1, 0.5], time=7, se=True).loc["row"]
    assert quantiles["estimate"].tolist() == counts.ppf([0.1, 0.5]).tolist()
    assert quantiles["se", 0.5] == pytest.approx(fit.predict(new, time=7, se=True).se["row"], rel=0.1)
    with pytest.raises(rn.InputError, match=r"'g' must hold a level seen in the fit \(a, b\).*'z'"):
        fit.predict(new.assign(g="z"), time=1)


def test_formulas_may_use_the_callers_functions(table):
    def doubled(values):
        return 2 * values

    fit = pickle.loads(pickle.dumps(rn.fit_counts("k ~ doubled(x) + bs(t, df=3)", table)))
    np.testing.assert_allclose(fit.predict(table.head()), fit.predict().head(), rtol=1e-8)


def test_quantile_residuals_are_normal_and_simulations_match(fit):
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    assert fit.simulate(size=200, rng=0).to_numpy().mean() == pytest.approx(fit.predict().mean(), rel=0.01)


def test_profile_intervals_invert_the_test(fit, table):
    for name, ends in fit.conf_int(0.9, "profile", ["x", "shape"]).iterrows():
        for end in ends:
            held = rn.fit_counts("k ~ x + g", table, time="t", fixed={name: end})
            assert rn.lr_test(held, fit).pvalue == pytest.approx(0.1, abs=1e-5)


def test_a_profile_interval_can_be_open():
    with pytest.warns(rn.ConvergenceWarning):
        lower, upper = fertility("burr").conf_int(method="profile", params="tail").iloc[0]
    assert 2 * (fertility("weibull").loglik - fertility("burr", fixed={"tail": lower}).loglik) == pytest.approx(
        3.84, abs=0.01
    )
    assert upper == np.inf


@pytest.mark.parametrize("kind", ["parametric", "cases"])
def test_the_bootstrap_is_reproducible_and_agrees_with_wald(kind, capsys):
    fit = fertility("gamma")
    draws = fit.bootstrap(100, kind, rng=4, progress=True)
    assert "bootstrap" in capsys.readouterr().err
    np.testing.assert_allclose(draws.std(), (fit if kind == "parametric" else fit.sandwich()).se, rtol=0.25)
    pd.testing.assert_frame_equal(fit.bootstrap(12, kind, rng=4, jobs=2), draws.head(12))


def test_likelihood_ratio_tests_and_the_comparison_table():
    poisson, weibull, delayed = fertility("exponential"), fertility("weibull"), fertility("weibull", first="delayed")
    test = rn.lr_test(weibull, delayed)
    assert (test.statistic, test.df) == pytest.approx((2 * (2180.35729 - 2173.94479), 1), abs=1e-4)
    assert list(rn.compare(poisson, weibull, delayed).index) == ["weibull, delayed", "weibull", "exponential"]
    near = fertility("gamma", fixed={"shape": 1.1}), fertility("gamma")
    assert rn.lr_test(*near, replications=150).pvalue == pytest.approx(rn.lr_test(*near).pvalue, abs=0.1)
    with pytest.raises(rn.InputError, match="different data"):
        rn.lr_test(rn.fit_counts("k ~ 1", FERTILITY, "exponential"), weibull)
    with pytest.raises(rn.InputError, match="nested"):
        rn.lr_test(weibull, fertility("gamma"))


def test_reports_and_plots(fit):
    assert all(word in fit.summary() for word in ("g[T.b]", "std. error", "AIC", "Converged       yes"))
    assert "<table" in fit._repr_html_()
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["params"] == fit.params.to_dict()
    assert len(fit.plot().axes) == 3
    times, hazard = fit.plot("hazard").lines[0].get_data()
    np.testing.assert_allclose(hazard, fit.process().gap.hazard(times))
