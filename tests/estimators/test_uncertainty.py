"""Robust errors, bootstraps and tests."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import renewal as rn


@pytest.fixture(scope="module")
def sites():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": rng.integers(25, size=400), "x": rng.normal(size=400)}, rng.permutation(400) + 7)
    table["k"] = rng.poisson(np.exp(1 + 0.3 * table.x + 0.4 * rng.normal(size=25)[table.site]))
    table.iloc[::50, 1] = np.nan
    return table


@pytest.fixture(scope="module")
def frail():
    """Poisson processes whose rates differ."""
    rng = np.random.default_rng(0)
    events = [np.sort(rng.uniform(0, 5, n)) for n in rng.poisson(5 * rng.gamma(2, size=40))]
    return rn.Histories(events, end=5, covariates={"ward": np.arange(40) // 2, "x": [np.nan, *rng.normal(size=39)]})


def test_clusters_of_rows_are_statsmodels(sites):
    fit, known = rn.fit_counts("k ~ x", sites, "exponential"), sites.dropna()
    options = {"groups": known.site, "use_correction": False}
    theirs = smf.poisson("k ~ x", known).fit(disp=0, cov_type="cluster", cov_kwds=options).bse
    for groups in ("site", sites.site.to_numpy(), known.site.astype(str).tolist(), sites.site.sort_values()):
        np.testing.assert_allclose(fit.sandwich(groups).se, theirs, rtol=1e-6)
    assert "25 independent groups" in " ".join(fit.sandwich("site").summary().split())
    np.testing.assert_allclose(fit.sandwich(np.arange(400)).se, fit.sandwich().se)


def test_weights_count_within_clusters(sites):
    table = sites.assign(w=np.arange(400) % 3)
    repeated = rn.fit_counts("k ~ x", table.loc[table.index.repeat(table.w)], "gamma").sandwich("site")
    np.testing.assert_allclose(
        rn.fit_counts("k ~ x", table, "gamma", weights="w").sandwich("site").se, repeated.se, 1e-5
    )


def test_unsound_groups(sites):
    fit = rn.fit_counts("k ~ x", sites, "exponential")
    for groups, message in [
        ("sight", "Did you mean 'site'"),
        ([1, 2], "one label for each of the 400 rows"),
        (np.where(sites.site == 3, None, sites.site), "must not be missing"),
        (sites.site % 2, "more groups than"),
    ]:
        with pytest.raises(rn.InputError, match=message):
            fit.sandwich(groups)
    with pytest.warns(rn.AccuracyWarning, match="only 5 groups"):
        fit.sandwich(sites.site % 5)
    assert not fit.warnings
    with pytest.warns(rn.AccuracyWarning, match=r"I\(site == 3\) are too small"):
        rn.fit_counts("k ~ 0 + I(site == 3) + I(1 * (site != 3))", sites, "exponential").sandwich("site")


def test_every_fit_of_histories_takes_units_or_their_groups(frail):
    counts = rn.fit_counts("count ~ 1", frail.to_counts(), "exponential", time="time")
    for groups in (None, "ward"):
        expected = counts.sandwich(groups).se["Intercept"]
        for fit in (rn.fit_windows(frail, "exponential"), rn.fit_modulated(frail, "constant", "exponential")):
            assert fit.sandwich(groups).se["scale"] / fit.params["scale"] == pytest.approx(expected, rel=1e-6)
    theirs = rn.fit_counts("count ~ x", frail.to_counts(), "exponential", time="time").sandwich("ward").se
    fit = rn.fit_windows(frail, "exponential", formula="~ x")
    for groups in ("ward", np.arange(40) // 2):
        np.testing.assert_allclose(fit.sandwich(groups).se, theirs, rtol=1e-6)


@pytest.mark.parametrize("resolution", [0, 0.01])
def test_one_long_history_uses_its_gaps(resolution):
    gaps = np.random.default_rng(0).gamma(3, size=500)
    times = np.round(np.cumsum(gaps), 2)
    fit = rn.fit_windows(rn.Histories([times], end=times[-1]), "exponential", "ordinary", resolution=resolution)
    assert fit.sandwich().se["scale"] == pytest.approx(gaps.std() / np.sqrt(500), rel=2e-3)
    assert "independent gaps" in " ".join(fit.sandwich().summary().split())


def test_a_parameter_on_a_ridge_leaves_the_others_robust_errors_alone():
    process = rn.ModulatedProcess(
        rn.distribution("weibull", shape=1.5, scale=0.1), "periodic", depth=3, frequency=np.pi
    )
    histories = process.simulate(3, end=10, rng=1)
    with pytest.warns(rn.ConvergenceWarning, match="amplitude runs to"):
        ridge = rn.fit_modulated(histories, "periodic", "gamma", amplitude=True).sandwich()
    limit, names = rn.fit_modulated(histories, "periodic", "weibull").sandwich(), ["depth", "frequency", "shape"]
    np.testing.assert_allclose(ridge.se[names], limit.se[names], rtol=5e-3)


def test_a_bootstrap_repeats_the_search_for_a_frequency():
    noise = rn.Process(rn.distribution("exponential")).simulate(1, end=100, rng=1)
    null, full = (rn.fit_modulated(noise, name, "exponential") for name in ("constant", "periodic"))
    with pytest.warns(rn.AccuracyWarning, match="frequency, phase undefined"):
        assert rn.lr_test(null, full).pvalue < 0.05
    with warnings.catch_warnings(action="ignore"):
        assert rn.lr_test(null, full, replications=30).pvalue > 0.15
        assert full.bootstrap(30)["frequency"].std() > 10 * full.se["frequency"]


def test_a_bootstrap_repeats_cross_validation():
    counts = np.repeat([0, 1, 2, 3], [7, 42, 134, 16])
    chosen = rn.fit_counts_nonparametric(counts, 40)
    held = rn.fit_counts_nonparametric(counts, 40, iterations=chosen.iterations)
    assert chosen.params.equals(held.params)
    assert not chosen.bootstrap(10).equals(held.bootstrap(10))


@rn.family(bounds={"share": (0, 1)}, register=False)
def mixture(t, share=0.3, ratio=3.0):
    return share * np.exp(-ratio * t) + (1 - share) * np.exp(-t)


@pytest.mark.parametrize(
    ("null", "full", "law"),
    [
        ("exponential", "weibull", "chi-squared"),
        ("gamma", "gengamma", "chi-squared"),
        ("lognormal", "gengamma", "chi-squared"),
        ("weibull", "burr", "mixture"),
        ("exponential", "burr", "mixture"),
        ("exponential", stats.lomax, "mixture"),
        ("exponential", mixture, "undefined or on a boundary"),
        ("gamma", "burr", "no values of the larger"),
        ("gamma", "refractory_gamma", "end of the gaps' support"),
    ],
)
def test_the_likelihood_ratio_gets_its_law_or_a_warning(null, full, law):
    histories = rn.Process(rn.distribution("burr", shape=1.0, tail=3)).simulate(40, end=5, rng=0)
    with warnings.catch_warnings(action="ignore"):
        small, large = (rn.fit_windows(histories, family, "ordinary") for family in (null, full))
    if law not in ("chi-squared", "mixture"):
        with (
            warnings.catch_warnings(action="ignore", category=rn.ConvergenceWarning),
            pytest.warns(rn.AccuracyWarning, match=law),
        ):
            rn.lr_test(small, large)
        return
    test = rn.lr_test(small, large)
    tails = np.nan_to_num(stats.chi2.sf(test.statistic, [test.df, test.df - 1]))
    assert test.pvalue == pytest.approx(tails.mean() if law == "mixture" else tails[0])


@pytest.mark.parametrize("options", [{"baseline": "weibull"}, {}])
def test_tests_of_fit_keep_their_power_and_level_with_many_short_windows(options):
    histories = rn.ModulatedProcess(rn.distribution("weibull", shape=2, scale=2), "trend", slope=1.5).simulate(
        800, end=1.0, rng=0
    )
    right = rn.fit_modulated(histories, "trend", **options)
    assert min(right.ks_test().pvalue, right.ks_test("gaps").pvalue) > 0.05
    assert rn.fit_modulated(histories, "constant", "exponential").ks_test().pvalue < 1e-20
    assert rn.fit_modulated(histories, "constant", "exponential").ks_test("gaps").pvalue < 1e-20


def test_pooled_times_are_the_sum_of_the_units_compensators():
    histories = rn.Process(rn.distribution("weibull", shape=2)).simulate(5, end=6, rng=0)
    fit = rn.fit_modulated(histories, "constant", "weibull")

    def compensator(t):
        return -sum(fit.gap.logsf(np.diff([0, *unit[unit < t], t])).sum() for unit in histories)

    np.testing.assert_allclose(fit.residuals()["pooled_time"], [compensator(t) for t in histories.times], rtol=1e-7)
