import numpy as np
import pytest

import renewal as rn

GAMMA = rn.distribution("gamma", shape=3)
PLAIN = rn.Process(GAMMA).simulate(50, end=40, rng=1)
FITS = {
    "windows": lambda h: rn.fit_windows(h, "gamma", "ordinary"),
    "kaplan meier": lambda h: rn.fit_windows_nonparametric(h, "ordinary"),
    "martingale": lambda h: rn.fit_modulated(h, "trend"),
    "modulated": lambda h: rn.fit_modulated(h, "trend", "weibull"),
    "population": lambda h: rn.fit_population(h, "gamma"),
}


def opened(histories, every=1):
    return rn.Histories([np.append([0] * (i % every == 0), t) for i, t in enumerate(histories)], histories.end)


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("name", FITS)
def test_an_opening_event_changes_nothing(name, every):
    plain = PLAIN if name != "population" else rn.simulate_population(GAMMA, 90, 5, rng=0)
    fit = FITS[name](opened(plain, every))
    np.testing.assert_allclose(fit.params, FITS[name](plain).params, rtol=1e-12)
    assert "at the start of a window, taken to open it" in fit.summary()


def test_a_window_that_an_event_opened_is_not_in_equilibrium():
    fit, ordinary = rn.fit_windows(opened(PLAIN), "gamma"), FITS["windows"](PLAIN)
    assert fit.loglik == pytest.approx(ordinary.loglik, abs=1e-9)
    assert all(times[0] == 0 for times in fit.simulate(rng=0))
    vardi = rn.fit_windows_nonparametric(opened(PLAIN)).distribution
    np.testing.assert_allclose(vardi.cdf([1, 3, 6]), FITS["kaplan meier"](PLAIN).distribution.cdf([1, 3, 6]), atol=1e-4)


def test_rounded_events_at_the_start_open_windows_only_if_too_many():
    poisson = rn.Process(rn.distribution("exponential", scale=2)).simulate(200, end=30, rng=0)
    floored = rn.Histories([np.floor(times) for times in poisson], 30)
    fit = rn.fit_windows(floored, first="ordinary")
    assert (fit.nobs, "rounded down" in fit.summary()) == (poisson.times.size + 200, True)
    assert rn.fit_windows(opened(floored), first="ordinary").nobs == fit.nobs


def test_the_mean_cumulative_function_at_the_start():
    table = rn.Histories([[0, 5]] + [[5]] * 9 + [[]] * 10, end=10).mean_cumulative()
    assert table[["mean", "at_risk"]].to_numpy().tolist() == [[0.05, 20], [0.55, 20]]
    staggered = rn.Histories([[0, 4], [1, 4, 6], [2]], end=10, start=[0, 1, 2]).mean_cumulative()
    assert staggered["mean"].to_dict() == {4: 2 / 3, 6: 1}


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 24])
def test_a_cut_keeps_the_same_events_in_any_unit(unit):
    histories = rn.Histories([np.array([2, 3, 6, 7]) * unit], 9 * unit, 2 * unit)
    assert histories.window(0, unit + 2 * unit).counts[0] == histories.window(unit + 2 * unit).counts[0] == 2
    assert histories.window(2 * unit).counts[0] == 4


@pytest.mark.parametrize("name", FITS)
def test_a_fresh_start_in_a_cut_window_warns(name):
    cut = rn.Process(GAMMA).simulate(300, end=15, rng=0).window(10)
    with pytest.warns(rn.AccuracyWarning, match="in the middle of a gap"):
        assert FITS[name](cut.select(cut.counts > 0).merge_ties()).warnings


def test_cuts_that_need_no_warning():
    assert not rn.fit_windows(PLAIN.window(10)).warnings
    assert not rn.fit_windows(PLAIN.window(10), "exponential", "ordinary").warnings
    assert not FITS["windows"](PLAIN.window(0, 20)).warnings
    assert not FITS["windows"](PLAIN.window([times[0] for times in PLAIN])).warnings


@pytest.mark.parametrize("rule", [np.ceil, np.floor, np.round])
def test_an_opening_event_changes_nothing_among_rounded_times(rule):
    drawn = rn.Process(rn.distribution("weibull", shape=3, scale=2.24)).simulate(200, end=10, rng=0)
    days = rn.Histories([rule(times) for times in drawn], 10)
    for name in ("windows", "kaplan meier", "modulated"):
        np.testing.assert_allclose(FITS[name](opened(days)).params, FITS[name](days).params, rtol=1e-9)
    assert FITS["windows"](days.window(0, 10)).loglik == FITS["windows"](days).loglik


def test_events_in_every_first_step_need_not_be_openings():
    drawn = rn.Process(rn.distribution("weibull", shape=2, scale=0.5)).simulate(30, end=8, rng=3)
    days = rn.Histories([np.floor(times) for times in drawn], 8)
    for histories in (days, opened(days)):
        assert histories.mean_cumulative()["mean"].iloc[-1] == pytest.approx(drawn.counts.mean())


def test_dates_of_entry_with_a_last_day_that_is_included():
    start = np.random.default_rng(0).uniform(0, 15, 3000)
    drawn = rn.Process(rn.distribution("weibull", shape=2, scale=1.5)).simulate(start=start, end=31, rng=0)
    dates = rn.Histories([np.floor(times) for times in drawn], 30, np.floor(start))
    np.testing.assert_allclose(rn.fit_windows(dates, first="ordinary").params, [2, 1.5], rtol=0.02)
