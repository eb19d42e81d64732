import pickle
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import renewal as rn
from renewal.data.events.rounding import RecordedGaps
from renewal.distributions.distribution import as_distribution, parts_of
from renewal.estimators.rounded_gaps import RoundedEnding
from renewal.estimators.spell_likelihood import Clocked


def weibull(shape, mean):
    return rn.distribution("weibull", shape=shape, scale=mean / rn.distribution("weibull", shape=shape).mean())


def rounded(histories, rule=np.ceil, unit=1.0):
    events = [unit * rule(times) for times in histories]
    return rn.Histories(events, unit * histories.end, unit * histories.start, covariates=histories.covariates)


def mean_over(function, low, high, kinks=()):
    edges = [low, *(point for point in sorted({0, *kinks}) if low < point < high), high]
    parts = (integrate.quad(function, a, b, epsabs=0, epsrel=1e-12, limit=200)[0] for a, b in pairwise(edges))
    return sum(parts) / (high - low)


def chance(law, k, age=0.0):
    """The probability of k steps, by SciPy."""

    def mass(x):
        low, high = age + max(x, 0), age + x + 1
        return law.sf(low) - law.sf(high) if law.sf(low) < 0.5 else law.cdf(high) - law.cdf(low)

    kinks = [end - age - shift for end in law.support() for shift in (0, 1)]
    return mean_over(mass, k - 1, k, kinks) / law.sf(age)


LAWS = {
    "clustered": (stats.weibull_min(0.15, scale=2), rn.distribution("weibull", shape=0.15, scale=2)),
    "regular": (stats.gamma(40, scale=0.06), rn.distribution("gamma", shape=40, scale=0.06)),
    "dense": (stats.lognorm(1.5, scale=0.01), rn.distribution("lognormal", sigma=1.5, scale=0.01)),
    "fine": (stats.weibull_min(1.5, scale=300), rn.distribution("weibull", shape=1.5, scale=300)),
    "dead time": (stats.gamma(0.7, loc=0.4, scale=2),) * 2,
    "bounded": (stats.uniform(0, 5.3),) * 2,
}


@pytest.mark.parametrize("age", [0.0, 0.7])
@pytest.mark.parametrize("name", LAWS)
def test_the_probability_of_a_rounded_gap_against_scipy(name, age):
    twin, gap = LAWS[name]
    law, log_scale = parts_of(as_distribution(gap))
    k = np.arange(0.0, 900, 4) if name == "fine" else np.arange(5.0)
    log_rate = np.full(k.size, -log_scale)
    spells = Clocked(log_rate, -log_scale, log_rate + np.log(age) if age else None)
    ours = RoundedEnding(RecordedGaps(k - 1, np.ones(k.size), np.ones(k.size)))(law, spells)
    np.testing.assert_allclose(np.exp(ours), [chance(twin, steps, age) for steps in k], rtol=1e-8)


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
def test_the_whole_likelihood_against_scipy(first):
    histories = rounded(rn.Process(weibull(1.2, 4), first).simulate(150, end=8, rng=0), unit=0.5)
    histories.covariates["x"] = np.arange(150) % 2
    fit, total = rn.fit_windows(histories, "gamma", first, formula="~ x"), 0
    assert "rounded up to steps of 0.5" in fit.summary()
    laws = [stats.gamma(fit.params["shape"], scale=2 * np.exp(-fit.params.iloc[:2] @ [1, x])) for x in (0, 1)]
    whole = [np.log([chance(law, k) / 0.5 for k in range(8)]) for law in laws]
    cut_off = [np.log([mean_over(law.sf, k, k + 1) for k in range(8)]) for law in laws]
    waits = [
        [law.sf(k) if first == "ordinary" else integrate.quad(law.sf, k, np.inf)[0] / law.mean() for k in range(9)]
        for law in laws
    ]
    for times, x in zip(histories, histories.covariates.x, strict=True):
        k = np.round(2 * times).astype(int)
        if k.size:
            total += np.log((waits[x][k[0] - 1] - waits[x][k[0]]) / 0.5) + whole[x][np.diff(k)].sum()
        total += cut_off[x][8 - k[-1]] if k.size else np.log(waits[x][8])
    assert fit.loglik == pytest.approx(total, abs=1e-6)


def test_many_rates_are_interpolated_to_the_same_likelihood():
    histories = rounded(rn.Process(weibull(1.5, 2)).simulate(900, end=12, rng=0))
    histories.covariates["x"] = np.cos(np.arange(900))
    fixed = {"Intercept": -0.7, "x": 0.4, "shape": 1.4}

    def loglik(units):
        return rn.fit_windows(histories.select(units), first="ordinary", formula="~ x", fixed=fixed).loglik

    assert loglik(np.arange(900)) == pytest.approx(sum(map(loglik, np.split(np.arange(900), 10))), abs=1e-7)


@pytest.mark.parametrize("rule", [np.ceil, np.floor, np.round])
@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
@pytest.mark.parametrize("shape", [0.6, 1, 3])
def test_no_bias_at_a_mean_gap_of_one_step(shape, first, rule):
    histories = rn.Process(weibull(shape, 1), first).simulate(4000, end=25, rng=0)
    np.testing.assert_allclose(
        rn.fit_windows(rounded(histories, rule), first=first).params,
        rn.fit_windows(histories, first=first).params,
        0.02,
    )


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
def test_no_bias_where_the_limits_are_rounded_too(first):
    start, end = np.random.default_rng(0).uniform([0, 25], [10, 35], (4000, 2)).T
    histories = rn.Process(weibull(3, 1), first).simulate(start=start, end=end, rng=0)
    dates = rn.Histories([np.floor(times) for times in histories], np.floor(end), np.floor(start))
    np.testing.assert_allclose(rn.fit_windows(dates, first=first).params, list(weibull(3, 1).params.values()), 0.02)


def test_intervals_cover():
    truth, covered = pd.Series(weibull(1, 1).params), 0
    for seed in range(200):
        interval = rn.fit_windows(rounded(rn.Process(weibull(1, 1)).simulate(20, end=25, rng=seed))).conf_int()
        covered += (interval.lower < truth) & (truth < interval.upper)
    assert (covered / 200 >= 0.93).all()


@pytest.mark.parametrize(("shape", "mean"), [(0.5, 0.05), (0.6, 2), (3, 1), (1.5, 2000)])
def test_a_constant_modulation_has_the_same_likelihood(shape, mean):
    histories = rounded(rn.Process(weibull(shape, mean)).simulate(8, end=max(40 * mean, 10), rng=0))
    plain = rn.fit_windows(histories, first="ordinary", resolution=1)
    modulated = rn.fit_modulated(histories, "constant", "weibull", resolution=1)
    assert modulated.loglik == pytest.approx(plain.loglik, abs=1e-4)
    np.testing.assert_allclose([modulated.params, modulated.se], [plain.params, plain.se], rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "partial"}, {"baseline": "weibull"}])
@pytest.mark.parametrize("shape", [0.6, 3])
def test_a_trend_is_not_attenuated(shape, options):
    histories = rn.ModulatedProcess(weibull(shape, 1.5), "trend", slope=0.005).simulate(20, end=300, rng=0)
    exact, fit = (rn.fit_modulated(data, "trend", **options) for data in (histories, rounded(histories)))
    assert fit.params["slope"] == pytest.approx(exact.params["slope"], rel=0.04)
    assert fit.forecast(30, replications=50).expected.mean() == pytest.approx(
        exact.forecast(30, replications=50).expected.mean(), rel=0.04
    )
    assert min(fit.ks_test().pvalue, fit.ks_test("gaps").pvalue) > 0.01


@pytest.mark.parametrize("rule", [np.floor, np.ceil])
@pytest.mark.parametrize(("baseline", "shape"), [("nonparametric", 3), ("exponential", 1)])
def test_a_daily_covariate_meets_its_own_days_events(baseline, shape, rule):
    rain = rn.covariate_series({"time": np.arange(1501), "rain": np.random.default_rng(0).normal(size=1501)})
    histories = rn.ModulatedProcess(weibull(shape, 2), rain, rain=0.5).simulate(6, end=1500, rng=0)
    exact, fit = (rn.fit_modulated(data, rain, baseline) for data in (histories, rounded(histories, rule)))
    assert fit.params["rain"] == pytest.approx(exact.params["rain"], rel=0.04)


@pytest.mark.parametrize("rule", [np.floor, np.ceil])
@pytest.mark.parametrize("baseline", ["nonparametric", "exponential"])
def test_aftershocks_recorded_to_the_day(baseline, rule):
    histories = rn.ModulatedProcess(weibull(1, 0.004), "omori", c=0.5, p=1.1).simulate(end=300, rng=0)
    fit = rn.fit_modulated(rounded(histories, rule), "omori", baseline)
    assert np.all(np.abs(fit.params[["c", "p"]] - [0.5, 1.1]) < 2 * fit.se[["c", "p"]])


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
@pytest.mark.parametrize("gap", [weibull(0.6, 1), weibull(3, 1), rn.distribution("lognormal", sigma=0.4, scale=3)])
def test_nonparametric_gaps(gap, first):
    histories = rn.Process(gap, first).simulate(150, end=np.ceil(15 * gap.mean()), rng=0)
    at = gap.ppf([0.1, 0.3, 0.5, 0.7, 0.9])
    fit = rn.fit_windows_nonparametric(rounded(histories), first)
    np.testing.assert_allclose(fit.distribution.cdf(at), gap.cdf(at), atol=0.03)
    assert "spread within their steps" in fit.summary()


@pytest.mark.parametrize("family", [None, "weibull"])
@pytest.mark.parametrize("rule", [np.ceil, np.floor, np.round])
def test_the_size_of_a_population(family, rule):
    seen = rn.simulate_population(weibull(0.7, 6), 5000, 6, rng=0)
    exact, fit = (rn.fit_population(data, family) for data in (seen, rounded(seen, rule)))
    assert fit.params["size"] == pytest.approx(exact.params["size"], rel=0.02)


def test_tests_of_fit_keep_their_level():
    rows = []
    for seed in range(60):
        days = rounded(rn.Process(weibull(2, 1.5)).simulate(15, end=20, rng=seed))
        fit = rn.fit_modulated(days, "constant", "weibull", fixed=dict(weibull(2, 1.5).params))
        trend = rn.fit_windows(days, first="ordinary").trend_test()
        rows.append([fit.ks_test("gaps").pvalue, trend.pvalue])
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(rows)) > 0.01


@pytest.mark.parametrize("unit", [1 / 7, 1 / 365.25, 86_400])
@pytest.mark.parametrize("mean", [2, 400])
def test_nothing_depends_on_the_unit_of_time_or_the_order_of_units(mean, unit):
    drawn = rn.simulate_population(weibull(1.3, mean), 120, 3 * mean, rng=0)

    def everything(histories, unit):
        fits = [rn.fit_windows(histories, family, "ordinary") for family in ("exponential", "weibull", "lognormal")]
        trends = [
            rn.fit_modulated(histories, "trend", **o) for o in ({}, {"method": "partial"}, {"baseline": "weibull"})
        ]
        return [
            *rn.compare(fits)["delta_aic"],
            fits[1].trend_test().statistic,
            *(1e3 * fit.params["slope"] * unit for fit in trends),
            *(1e3 * fit.se["slope"] * unit for fit in trends),
            *(rn.fit_population(histories, family).params["size"] for family in (None, "weibull")),
            *(rn.fit_windows_nonparametric(histories, "ordinary").params / unit),
        ]

    backwards = rn.Histories(list(drawn)[::-1], drawn.end)
    np.testing.assert_allclose(
        everything(rounded(backwards, unit=unit), unit), everything(rounded(drawn), 1), rtol=1e-4, atol=1e-6
    )


@pytest.mark.parametrize("rule", [np.ceil, np.floor, np.round])
def test_simulation_rounds_as_the_data_were(rule):
    days = rounded(rn.Process(weibull(1.5, 2), "equilibrium").simulate(300, end=20, rng=0), rule)
    for fit in (pickle.loads(pickle.dumps(rn.fit_windows(days))), rn.fit_modulated(days, "trend")):
        drawn = fit.simulate(rng=1)
        assert set(drawn.times) == set(days.times)
    fit = rn.fit_windows(days)
    draws = fit.bootstrap(60)
    assert np.all(np.abs(draws.mean() - fit.params) < fit.se / 2)
    np.testing.assert_allclose(draws.std(), fit.se, rtol=0.3)


def test_comparisons_put_fits_on_equal_terms():
    days = rounded(rn.Process(weibull(6, 8), "equilibrium").simulate(100, end=200, rng=0))
    poisson, regular = rn.fit_windows(days, "exponential"), rn.fit_windows(days)
    assert (poisson.resolution, regular.resolution) == (None, 1)
    given = rn.fit_windows(days, "exponential", resolution=1)
    assert rn.compare(poisson, regular).loglik.iloc[1] == pytest.approx(given.loglik, abs=1e-8)
    with pytest.raises(rn.InputError, match="different resolutions"):
        rn.lr_test(rn.fit_windows(days, "exponential", resolution=0), regular)


@pytest.mark.parametrize("step", [1e-7, 1 / 864e5, 1e-11, 1e-15])
def test_a_fine_step_gives_the_exact_fit(step):
    drawn = rn.ModulatedProcess(weibull(0.9, 0.05), "omori", c=0.1, p=1.1).simulate(end=400, rng=0)
    histories = rn.Histories([np.append(0, np.round(drawn[0] / step) * step)], 400)
    for fit in (partial(rn.fit_windows, histories), partial(rn.fit_modulated, histories, "omori", "weibull")):
        fine, exact = fit(resolution=step), fit(resolution=0)
        np.testing.assert_allclose([fine.params, fine.se], [exact.params, exact.se], rtol=1e-3)
        assert fine.loglik == pytest.approx(exact.loglik, abs=1e-2)


def test_residuals_of_aftershocks_recorded_coarsely():
    process = rn.ModulatedProcess(rn.distribution("weibull", shape=0.8, scale=0.01), "omori", c=0.05, p=1.1)
    tenths = rounded(process.simulate(end=30, rng=4), lambda times: np.ceil(10 * times) / 10)
    fit = rn.fit_modulated(tenths, "omori", "weibull")
    assert fit.ks_test().pvalue > 0.05
    assert fit.residuals()["transformed_time"].iloc[-1] == pytest.approx(tenths.times.size, rel=0.01)


@pytest.mark.parametrize(("dead", "scale", "end"), [(2.5, 2, 112), (5, 10, 375)])
def test_a_dead_time(dead, scale, end):
    family = rn.family(lambda t, dead=0.3: np.maximum(t - dead, 0), given="cumhazard", name="delayed")
    days = rounded(rn.Process(stats.expon(dead, scale)).simulate(40, end=end, rng=0))
    fit = rn.fit_windows(days, family, "ordinary")
    # The scale is that of an exponential sample.
    assert fit.se["scale"] == pytest.approx(scale / np.sqrt(days.times.size), rel=0.25)
    assert np.all(np.abs(fit.params - [dead / scale, scale]) < 3 * fit.se)
