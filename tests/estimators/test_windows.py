import json
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import renewal as rn


def simulate(gap, first="equilibrium", units=200, end=3.0, rng=0):
    return rn.Process(gap, first).simulate(units, end=end, rng=rng)


GAMMA = rn.distribution("gamma", shape=2.5, scale=0.6)


@pytest.mark.parametrize(
    ("name", "first", "family", "expected"),
    [
        ("mmc", "ordinary", "weibull", [2.092144, 117.9835, -430.417343]),
        ("mmc", "equilibrium", "weibull", [1.873797, 123.6118, -440.426008]),
        ("mmc", "equilibrium", "gamma", [3.096101, 35.46999, -438.703310]),
        ("mmc", "equilibrium", "lognormal", [0.607477, 92.97549, -438.376157]),
        ("readmission", "ordinary", "weibull", [0.497173, 1060.199, -3365.685533]),
        ("coffee_leaves", "equilibrium", "lognormal", [0.247841, 20.89395, -2346.516147]),
    ],
)
def test_reference_fits(data, name, first, family, expected):
    if name == "coffee_leaves":
        histories = rn.Histories.from_table(data(name).query("last_day >= 80"), "axis", "day", end="last_day").window(
            end=80
        )
    else:
        histories = rn.Histories.from_table(data(name), unit="id", time="time", event="event")
    fit = rn.fit_windows(histories, family, first)
    assert list(fit.params) == pytest.approx(expected[:2], rel=1e-6, abs=5e-7)
    assert fit.loglik == pytest.approx(expected[2], abs=1e-6)


def test_the_likelihood_against_scipy_with_empty_windows_covariates_and_ties():
    drawn = simulate(GAMMA, units=None, end=np.linspace(0.3, 4, 40))
    events = [np.sort(np.append(times, times[:1] if i % 9 == 0 else [])) for i, times in enumerate(drawn)]
    histories = rn.Histories(events, drawn.end, covariates={"x": np.cos(np.arange(40))})
    fit, total = rn.fit_windows(histories, "gamma", formula="~ x", ties="merge"), 0
    for times, end, x in zip(histories, histories.end, histories.covariates.x, strict=True):
        law, gaps = (
            stats.gamma(fit.params["shape"], scale=np.exp(-fit.params.iloc[:2] @ [1, x])),
            np.diff(np.unique(times)),
        )
        if times.size:
            total += law.logsf([times[0], end - times[-1]]).sum() - np.log(law.mean())
            total += law.logpdf(gaps).sum()
        else:
            total += np.log(integrate.quad(law.sf, end, np.inf)[0] / law.mean())
    assert fit.loglik == pytest.approx(total, abs=1e-7)
    assert rn.lr_test(rn.fit_windows(histories, "gamma", ties="merge"), fit).df == 1


def test_ties_in_real_records(data):
    histories = rn.Histories.from_table(data("valve_seats"))
    fit = rn.fit_windows(histories, first="ordinary")
    assert fit.resolution == 1
    assert "rounded to steps of 1 (inferred), which the likelihood allows for; 2 gaps of zero" in fit.summary()
    # From a plain likelihood that averages SciPy's survival function over 20,000 places in a step.
    assert fit.params["shape"] == pytest.approx(0.87509, abs=1e-5)
    assert (
        rn.fit_windows(histories, first="ordinary", ties="merge").loglik
        == rn.fit_windows(histories.merge_ties(), first="ordinary").loglik
    )


def test_the_exponential_in_closed_form():
    histories = simulate(GAMMA)
    fit, events = rn.fit_windows(histories, "exponential"), histories.times.size
    assert (fit.params["scale"], fit.se["scale"]) == pytest.approx((600 / events, 600 / events**1.5), rel=1e-7)
    forecast = fit.forecast(2.0)
    np.testing.assert_allclose(
        forecast[["probability", "expected"]].T,
        np.outer([-np.expm1(-events / 300), events / 300], np.ones(200)),
        rtol=1e-7,
    )


@pytest.mark.parametrize("first", ["ordinary", "equilibrium", "delayed"])
def test_forecasts_agree_with_the_count_kernel_and_simulation(first):
    histories = simulate(GAMMA, end=1.5)
    fit = rn.fit_windows(histories, "weibull", first)
    forecast, counts = fit.forecast(4.0), histories.counts
    for unit in (np.argmin(counts), np.argmax(counts)):
        future = fit.future(unit).counts(4.0)
        assert [future.sf(0), future.mean()] == pytest.approx(list(forecast.loc[unit])[1:], rel=1e-6)
    longer = fit.process().simulate(200_000, end=5.5, rng=1)
    quiet = longer.counts[longer.window(end=1.5).counts == 0]
    assert abs(quiet.mean() - forecast.expected[np.argmin(counts)]) < 4 * stats.sem(quiet)


def test_intervals_cover():
    process, covered = rn.Process(rn.distribution("weibull", shape=1.6, scale=1.0), "equilibrium"), 0
    for seed in range(600):
        intervals = rn.fit_windows(process.simulate(200, end=2.5, rng=seed)).conf_int()
        covered += (intervals.lower < [1.6, 1]) & (intervals.upper > [1.6, 1])
    assert (covered / 600).between(0.93, 0.97).all()


def test_the_shared_tools_reports_and_plots():
    fit = rn.fit_windows(simulate(GAMMA), "gamma")
    np.testing.assert_allclose(fit.conf_int(method="profile"), fit.conf_int(), rtol=0.03)
    for se in (fit.bootstrap(40).std(), fit.bootstrap(40, "cases").std(), fit.sandwich().se):
        np.testing.assert_allclose(se, fit.se, rtol=0.35)
    table = fit.compare_nonparametric().loc[:2.5]  # Near the window's length the estimate has few data.
    assert np.abs(table.fitted - table.nonparametric).max() < 0.06
    assert len(pickle.loads(pickle.dumps(fit)).plot().axes) == 3
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["family"] == "gamma"
    mine = rn.family(lambda t, shape=1.0: special.gammaincc(shape, t), name="mine")
    np.testing.assert_allclose(rn.fit_windows(simulate(GAMMA), mine).params, fit.params, rtol=1e-6)


def test_the_trend_test_holds_its_level_and_finds_a_trend():
    statistics = [
        rn.fit_windows(simulate(GAMMA, "ordinary", 30, 6.0, seed), "exponential", "ordinary").trend_test().statistic
        for seed in range(200)
    ]
    assert stats.kstest(statistics, "norm").pvalue > 0.01
    speeding = rn.Histories([np.sqrt(times) for times in simulate(GAMMA, units=30, end=16.0)], end=4)
    assert rn.fit_windows(speeding).trend_test().statistic > 4


def test_kaplan_meier_equals_scipys():
    histories = simulate(GAMMA, "ordinary", end=2.0)
    gaps = [np.diff([0, *times, 2.0]) for times in histories]
    theirs = stats.ecdf(stats.CensoredData(np.concatenate([g[:-1] for g in gaps]), right=[g[-1] for g in gaps])).cdf
    fit, at = rn.fit_windows_nonparametric(histories, "ordinary"), np.linspace(0, 2, 50)
    np.testing.assert_allclose(fit.distribution.cdf(at), theirs.evaluate(at), atol=1e-12)
    assert np.isnan(fit.distribution.cdf(2.1))
    with pytest.warns(rn.AccuracyWarning, match="cut off"):
        fit.distribution.mean()
    assert fit.plot().axes


def test_vardis_estimator_maximises_its_likelihood():
    fit = rn.fit_windows_nonparametric(
        rn.Histories([[1, 3], [2, 3, 6], [], [4], [0.5, 1.5, 2.5, 4.5]], end=[4, 7, 2.5, 6, 5])
    )
    times = fit.distribution.times

    def loglik(logits):
        p = special.softmax(logits)
        whole = sum(np.log(p[times == gap][0]) for gap in (2, 1, 3, 1, 1, 2))
        parts = sum(np.log(p[times >= gap].sum()) for gap in (1, 1, 2, 1, 4, 2, 0.5, 0.5))
        return whole + parts + np.log(p @ np.maximum(times - 2.5, 0)) - 5 * np.log(p @ times)

    assert fit.loglik == pytest.approx(
        -optimize.minimize(lambda z: -loglik(z), np.zeros(times.size), tol=1e-9).fun, abs=1e-5
    )


@pytest.mark.parametrize("penalty", [0, 1])
def test_vardis_estimator_recovers_the_law(penalty):
    fit, at = rn.fit_windows_nonparametric(simulate(GAMMA, units=3000), penalty=penalty), np.linspace(0, 2.5, 30)
    assert np.abs(fit.distribution.cdf(at) - GAMMA.cdf(at)).max() < 0.04
    assert fit.params["mean"] == pytest.approx(1.5, rel=0.02)
    assert fit.process().simulate(5000, end=3, rng=0).counts.mean() == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize("unit", [1, 7, 24, 1e-3])
def test_a_shape_on_an_asymptote_is_reported_in_any_unit_of_time(data, unit):
    histories = rn.Histories.from_table(data("valve_seats"))
    with pytest.warns(rn.ConvergenceWarning, match="tail runs to its upper bound"):
        rn.fit_windows(rn.Histories([times / unit for times in histories], histories.end / unit), "burr")
