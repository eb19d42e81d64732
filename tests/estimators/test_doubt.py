import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import renewal as rn

MIYAGI = np.array([1793.129, 1835.548, 1861.803, 1897.137, 1936.839, 1978.444])


def record(times, end):
    return rn.Histories.from_table({"time": times[1:]}, unit=None, start=times[0], end=end)


def on_grid(loglik, chance, level=0.9):
    """Return the mean and the equal-tailed interval of a chance, over a grid with flat weights."""
    weights, chance = special.softmax(loglik).ravel(), np.broadcast_to(chance, loglik.shape).ravel()
    order = np.argsort(chance)
    return [weights @ chance, *np.interp([(1 - level) / 2, (1 + level) / 2], weights[order].cumsum(), chance[order])]


def doubt(table, unit=0):
    return table[["predictive", "lower", "upper"]].iloc[unit].tolist()


@pytest.fixture(scope="module")
def lognormal():
    return rn.fit_windows(record(MIYAGI, 2001), "lognormal", "ordinary")


def test_miyagi(lognormal):
    assert lognormal.forecast(10, 0.9)["predictive"][0] == pytest.approx(0.279292, abs=4e-4)
    fit = rn.fit_windows(record(MIYAGI, 2001), "brownian_passage", "ordinary")
    assert fit.params[["scale", "aperiodicity"]].tolist() == pytest.approx([37.07239, 0.1776993], rel=1e-6)
    table = fit.forecast(10, level=0.9)
    assert table["probability"][0] == pytest.approx(0.256843, abs=1e-6)
    assert table["predictive"][0] == pytest.approx(0.281210, abs=1e-3)
    limits = {"aperiodicity": (0.02, 2), "scale": (3.707, 370.7)}
    assert fit.forecast(10, 0.9, prior=limits)["predictive"][0] == pytest.approx(0.281210, abs=4e-4)


@pytest.mark.parametrize(("gaps", "sigma", "quiet", "unit"), [(4, 0.1, 0.6, 1e-6), (5, 1.5, 0, 1), (8, 0.3, 1.9, 1e8)])
def test_lognormal_gaps_give_student_s_t(gaps, sigma, quiet, unit):
    logs = sigma * np.random.default_rng(gaps).standard_normal(gaps)
    times = unit * np.cumsum([0, *np.exp(logs)])
    law = stats.t(gaps - 1, logs.mean(), logs.std(ddof=1) * np.sqrt(1 + 1 / gaps))
    exact = 1 - law.sf(np.log(quiet + 0.3)) / law.sf(np.log(quiet + 1e-300))
    fit = rn.fit_windows(record(times, times[-1] + quiet * unit), "lognormal", "ordinary", resolution=0)
    assert fit.forecast(0.3 * unit, 0.9)["predictive"][0] == pytest.approx(exact, abs=6e-4)


def test_exponential_gaps_give_a_gamma_rate():
    table = rn.fit_windows(record(MIYAGI, 2001), "exponential").forecast(10, 0.8)
    rate = stats.gamma(5, scale=1 / (2001 - MIYAGI[0]))
    exact = [1 - (1 + 10 / (2001 - MIYAGI[0])) ** -5, *-np.expm1(-10 * rate.ppf([0.1, 0.9]))]
    assert doubt(table) == pytest.approx(exact, abs=5e-4)


def test_each_kind_of_prior_against_a_grid(lognormal):
    sigma, scale = np.geomspace(0.02, 5, 600)[:, None], np.geomspace(3, 400, 1200)
    law, quiet = stats.lognorm(sigma, scale=scale), 2001 - MIYAGI[-1]
    loglik = sum(law.logpdf(gap) for gap in np.diff(MIYAGI)) + law.logsf(quiet)
    chance, belief = -np.expm1(law.logsf(quiet + 10) - law.logsf(quiet)), stats.gamma(30, scale=0.02)
    for prior, log_prior in [
        (None, 0),
        ({"sigma": (0.3, 0.8)}, np.where((sigma > 0.3) & (sigma < 0.8), 0, -np.inf)),
        ({"sigma": belief}, belief.logpdf(sigma) + np.log(sigma)),
        (lambda params: -(((params["scale"] - 30) / 2) ** 2), -(((scale - 30) / 2) ** 2)),
    ]:
        found, exact = doubt(lognormal.forecast(10, 0.9, prior=prior)), on_grid(loglik + log_prior, chance)
        assert found[0] == pytest.approx(exact[0], abs=5e-4)
        assert found[1:] == pytest.approx(exact[1:], abs=3e-3)


def test_a_prior_that_leads_far_from_the_estimate():
    fit = rn.fit_windows(record(np.cumsum([0, 100, 101, 99, 100.5, 99.5]), 590), "lognormal", "ordinary")
    table = fit.forecast(10, 0.9, prior=lambda params: -((np.log(params["sigma"] / 0.24) / 0.2) ** 2) / 2)
    assert doubt(table)[::2] == pytest.approx([0.2684, 0.4353], abs=6e-4)  # From a grid.


def test_a_gamma_frailty_against_a_grid():
    factor = np.random.default_rng(0).gamma(1, size=30)
    counts = np.random.default_rng(1).poisson(6 * factor)
    rows = [(u, t, int(t < 6)) for u, n in enumerate(counts) for t in [*np.linspace(0.1, 5.9, n) ** 0.99, 6]]
    histories = rn.Histories.from_table(pd.DataFrame(rows, columns=["id", "time", "event"]))
    fit = rn.fit_windows(histories, "exponential", frailty="gamma", resolution=0)
    size, rate = np.geomspace(0.1, 20, 400)[:, None], np.geomspace(0.2, 5, 400)
    loglik = sum(stats.nbinom.logpmf(n, size, size / (size + 6 * rate)) for n in counts)
    chance = 1 - ((size + 6 * rate) / (size + 7 * rate)) ** (size + counts[2])
    assert doubt(fit.forecast(1, 0.9), 2) == pytest.approx(on_grid(loglik, chance), abs=3e-3)


def test_minimal_repair_and_a_trend_against_grids():
    times = np.array([0, 2.3, 3.9, 4.4, 6.1, 6.8, 7.7, 7.9, 8.8, 9.4])
    histories, events = record(times, 10), times[1:]
    shape, total = np.geomspace(0.2, 8, 500)[:, None], np.geomspace(1, 40, 500)  # The hazard up to time 10.
    # The map from log scale to log total has the Jacobian shape.
    loglik = 8 * np.log(shape) + 9 * np.log(total) + shape * np.log(events / 10).sum() - total
    exact = on_grid(loglik, -np.expm1(-total * (1.05**shape - 1)))
    found = doubt(rn.fit_repairs(histories, repair="minimal", resolution=0).forecast(0.5, 0.9))
    assert found[0] == pytest.approx(exact[0], abs=1.5e-3)
    assert found[1:] == pytest.approx(exact[1:], abs=0.01)

    slope = np.linspace(-0.6, 1.2, 500)[:, None]
    loglik = 9 * np.log(total * slope / np.expm1(10 * slope)) + slope * events.sum() - total
    exact = on_grid(loglik, -np.expm1(-total * np.exp(10 * slope) * np.expm1(0.5 * slope) / np.expm1(10 * slope)))
    fit = rn.fit_modulated(histories, "trend", "exponential", resolution=0)
    table, plain = fit.forecast(0.5, 0.9), fit.forecast(0.5)
    assert table["predictive"][0] == pytest.approx(exact[0], abs=1.5e-3)
    assert table[["probability_lower", "probability_upper"]].iloc[0].tolist() == pytest.approx(exact[1:], abs=0.01)
    assert list(plain) == ["elapsed", "probability", "expected", "mc_error", "lower", "upper"]
    assert (table["lower"][0], table["upper"][0]) == (0, 3)  # They are still the count's.


def test_the_counts_of_a_poisson_process_of_unknown_rate_are_negative_binomial():
    histories = rn.Histories([[0.7, 1.1, 2.9, 4.2, 4.4], [0.3, 1.9, 3.3]], end=5)
    table = rn.fit_modulated(histories, "constant", "exponential", resolution=0).forecast([50, 200], 0.9)
    for unit, horizon in enumerate([50, 200]):
        exact = stats.nbinom(8, 10 / (10 + horizon))
        assert exact.cdf(table.loc[unit, ["count_lower", "count_upper"]].to_numpy(float)) == pytest.approx(
            [0.05, 0.95], abs=0.015
        )


def test_the_counts_of_a_doubtful_trend_against_a_grid():
    times = np.array([0.4, 1.2, 2.3, 3.1, 4.4, 4.9, 5.6, 6.3, 7.5, 7.9, 8.9, 9.6])
    fit = rn.fit_modulated(rn.Histories([times], end=10), "trend", "exponential", resolution=0)
    slope = np.linspace(-0.6, 0.8, 600)
    past, future = np.expm1(10 * slope) / slope, np.exp(10 * slope) * np.expm1(8 * slope) / slope
    weights = special.softmax(slope * times.sum() - times.size * np.log(past))
    upper = fit.forecast(8, 0.98)["count_upper"][0]
    assert weights @ stats.nbinom.sf(upper, times.size, past / (past + future)) == pytest.approx(0.01, rel=0.2)


def test_a_prior_that_leads_off_a_ridge_takes_the_scale_along(data):
    quakes = data("aftershocks_miyagi").query("magnitude >= 3.5 and 0.01 < time_days <= 0.1")["time_days"].to_numpy()
    with pytest.warns(rn.ConvergenceWarning):
        fit = rn.fit_modulated(rn.Histories([quakes], start=0.01, end=0.1), "omori", "exponential")
    c, p = np.geomspace(0.001, 1, 40)[:, None], np.geomspace(0.5, 2, 40)
    past, future = (((b + c) ** (1 - p) - (a + c) ** (1 - p)) / (1 - p) for a, b in ((0.01, 0.1), (0.1, 1.1)))
    weights = special.softmax(-p * np.log(quakes + c).sum(axis=1, keepdims=True) - quakes.size * np.log(past))
    table = fit.forecast(1, 0.9, prior={"c": (0.001, 1), "p": (0.5, 2)})
    for end, level in ("count_lower", 0.05), ("count_upper", 0.95):
        below = np.sum(weights * stats.nbinom.cdf(table[end][0], quakes.size, past / (past + future)))
        assert below == pytest.approx(level, abs=0.02)


@pytest.mark.parametrize("origin", [0, 2000])
def test_a_phase_is_averaged_over_one_period(origin):
    @rn.modulation(bounds={"peak": "real"}, periods={"peak": 1}, given="log")
    def seasons(t, peak=0.0):
        return 0.5 * np.cos(2 * np.pi * (t - peak))

    times = np.array([0.21, 0.47, 1.13, 1.32, 1.86, 2.28, 2.61, 3.35])
    histories = rn.Histories([origin + times], start=origin, end=origin + 4)
    table = rn.fit_modulated(histories, seasons, "exponential", resolution=0).forecast(0.25, 0.9)
    peak, ahead = np.arange(200)[:, None] / 200, (np.arange(400) + 0.5) / 1600
    past, future = 4 * special.i0(0.5), 0.25 * np.exp(seasons(ahead, peak)).mean(axis=1)
    exact = special.softmax(seasons(times, peak).sum(axis=1)) @ (1 - (past / (past + future)) ** times.size)
    assert table["predictive"][0] == pytest.approx(exact, abs=1.5e-3)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ({"peak": (0, 1)}, stats.uniform(0, 1)),
        ({"peak": (0, np.inf)}, stats.uniform(0, 1)),
        ({"peak": (2.95, 3.3)}, stats.uniform(0.95, 0.35)),
        ({"peak": stats.norm(0.85, 0.1)}, stats.norm(0.85, 0.1)),
        (lambda params: -(((params["peak"] - 7.85) / 0.1) ** 2) / 2, stats.norm(0.85, 0.1)),
        (lambda params: -(((params["peak"] - 0.85) / 0.1) ** 2) / 2, stats.norm(0.85, 0.1)),
    ],
)
def test_the_prior_of_a_phase_is_wrapped(prior, law):
    @rn.modulation(bounds={"peak": "real"}, periods={"peak": 1}, given="log")
    def seasons(t, peak=0.0):
        return np.cos(2 * np.pi * (t - peak))

    histories = rn.ModulatedProcess(rn.distribution("exponential", scale=0.2), seasons).simulate(end=5, rng=1)
    fit = rn.fit_modulated(histories, seasons, "exponential", resolution=0)
    peak, ahead = (np.arange(400)[:, None] + 0.5) / 400, (np.arange(200) + 0.5) / 1000
    past, future = 5 * special.i0(1), 0.2 * np.exp(seasons(ahead, peak)).mean(axis=1)
    weights = special.softmax(seasons(histories.times, peak).sum(axis=1)) * law.pdf(peak + np.arange(-1, 2)).sum(axis=1)
    exact = np.average(1 - (past / (past + future)) ** histories.times.size, weights=weights)
    assert fit.forecast(0.2, 0.9, prior=prior)["predictive"][0] == pytest.approx(exact, abs=2e-3)


def test_a_weak_cycle_has_rival_frequencies_and_a_strong_one_has_none():
    def cycle(scale):
        process = rn.ModulatedProcess(rn.distribution("exponential", scale=scale), "periodic", depth=4, phase=1)
        return process.simulate(end=40, rng=2)

    weak = rn.fit_modulated(cycle(1.6), "periodic", "exponential", fixed={"depth": 4}, resolution=0)
    assert "other peaks in frequency" in weak.summary()
    assert "other peaks in frequency" in rn.fit_modulated(cycle(1.6), "periodic", resolution=0).summary()
    with pytest.warns(rn.AccuracyWarning, match="other peaks in frequency"):
        weak.forecast(0.6, prior={"frequency": (0.3, 3)})
    assert 0.3 < weak.forecast(0.6, prior={"frequency": (0.97, 1.04)})["predictive"][0] < 0.8
    assert (
        "other peaks" not in rn.fit_modulated(cycle(1.6), "periodic", "exponential", fixed={"frequency": 1}).summary()
    )
    assert "other peaks" not in rn.fit_modulated(cycle(0.3), "periodic", "exponential").summary()


def test_the_built_in_phase_needs_no_prior():
    histories = rn.ModulatedProcess(rn.distribution("exponential"), "periodic", depth=3, phase=1).simulate(
        end=25, rng=0
    )
    fit = rn.fit_modulated(histories, "periodic", "exponential", fixed={"frequency": 1, "depth": 3})
    by_hand = fit.forecast(0.3, prior={"phase": fit.params["phase"] + np.array([-0.5, 0.5]) * np.pi}, rng=1)
    assert fit.forecast(0.3, 0.95)["predictive"][0] == pytest.approx(by_hand["predictive"][0], abs=2e-3)


@pytest.mark.parametrize(
    ("periods", "message"),
    [({"depth": 1}, "no bounds"), ({"fase": 1}, "phase"), ({"phase": 0}, "period of phase"), (6.28, "must be a dict")],
)
def test_bad_periods(periods, message):
    with pytest.raises(rn.InputError, match=message):
        rn.modulation(lambda t, depth, phase: 1 + depth, name="bad", bounds={"phase": "real"}, periods=periods)


def test_parameters_that_give_no_forecast_are_said():
    @rn.modulation(bounds={"slope": "real"})
    def straight(t, slope=0.0):
        return 1 + slope * t

    fit = rn.fit_modulated(
        rn.Histories([[1.2, 3.1, 5.4, 6.3, 8.2, 9.5]], end=10), straight, "exponential", resolution=0
    )
    with pytest.warns(rn.AccuracyWarning, match="of the weight give no forecast"):
        fit.forecast(10, 0.9, prior={"slope": (-0.09, 0.3)})


def test_counts_too_large_to_simulate_are_said():
    fit = rn.fit_modulated(rn.Histories([[1.2, 3.1, 4.4, 6.3, 8.9]], end=10), "trend", "exponential", resolution=0)
    with pytest.warns(rn.AccuracyWarning, match="count_upper is shown as infinite"):
        table = fit.forecast(100, 0.9)
    assert table["upper"][0] < table["count_upper"][0] == np.inf


def test_a_prior_alone_asks_for_the_usual_level(lognormal):
    prior = {"sigma": (0.1, 1)}
    assert lognormal.forecast(10, prior=prior).equals(lognormal.forecast(10, 0.95, prior=prior))


def test_an_average_that_does_not_exist_is_said(data):
    fit = rn.fit_repairs(rn.Histories.from_table(data("amc_ambassador")), fixed={"shape": 2, "scale": 150})
    with pytest.warns(rn.AccuracyWarning, match="does not fall off as q goes down.*does not exist"):
        fit.forecast(50, 0.9)
    assert 0 < fit.forecast(50, 0.9, prior={"q": (0.01, 1)})["predictive"].item() < 1


def test_two_gaps_hang_on_the_limits():
    with pytest.warns(rn.AccuracyWarning, match="hang on the prior's limits"):
        rn.fit_windows(record(MIYAGI[:3], 1880), "lognormal", "ordinary").forecast(10, 0.9)


def test_known_parameters_leave_no_doubt_and_a_seed_repeats(lognormal):
    known = rn.fit_windows(record(MIYAGI, 2001), "lognormal", "ordinary", fixed=dict(lognormal.params))
    assert doubt(known.forecast(10, 0.9)) == pytest.approx([lognormal.forecast(10)["probability"][0]] * 3)
    assert lognormal.forecast(10, 0.9).equals(lognormal.forecast(10, 0.9))
    assert doubt(lognormal.forecast(0, 0.9)) == [0, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1, "level": 0.9}, "must not be negative"),
        ({"level": 90}, "level must lie"),
        ({"level": 0.9, "prior": {"sigm": (0.1, 1)}}, "Did you mean 'sigma'"),
        ({"level": 0.9, "prior": {"sigma": (1, 0.1)}}, "rising limits"),
        ({"level": 0.9, "prior": {"sigma": (-2, -1)}}, "outside its range"),
        ({"level": 0.9, "prior": lambda params: np.nan}, "must return a log density"),
        ({"level": 0.9, "prior": lambda params: params["sigma"] < 1}, "must return a log density"),
        ({"level": 0.9, "prior": {"sigma": stats.lognorm}}, "needs its parameters"),
        ({"level": 0.9, "prior": lambda params: -np.inf}, "Widen the prior"),
    ],
)
def test_bad_input(lognormal, options, message):
    with pytest.raises(rn.InputError, match=message):
        lognormal.forecast(**{"horizon": 10} | options)
