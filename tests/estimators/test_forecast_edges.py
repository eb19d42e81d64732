"""Forecasts of rare events, under open priors, and as the command words them."""

import numpy as np
import pytest
from scipy import stats

import renewal as rn
from renewal.cli.main import main

FLEET = rn.Process(rn.distribution("weibull", shape=2)).simulate(8, end=5, rng=3)


@pytest.mark.parametrize("ahead", [0, 1e-5, 0.5])
def test_a_parametric_modulated_chance_is_exact(ahead):
    fit = rn.fit_modulated(FLEET, "trend", "weibull", fixed={"shape": 2}, resolution=0)
    table, times = fit.forecast(ahead), np.linspace(0, ahead, 20_001)
    intensity = fit.gap.hazard(table["elapsed"].to_numpy()[:, None] + times) * fit.modulation(5 + times)
    exact = -np.expm1(-ahead * (intensity[:, 1:] + intensity[:, :-1]).mean(axis=1) / 2)
    assert table["probability"].tolist() == pytest.approx(exact, rel=1e-8)
    assert np.all(table["expected"] >= table["probability"])
    assert fit.spares(ahead).pmf(0) == pytest.approx(np.prod(1 - exact), rel=1e-7)


@pytest.mark.parametrize("limits", [(0.8, np.inf), (0, 0.8), (0, np.inf)])
def test_a_prior_that_is_open_at_an_end(limits):
    fit = rn.fit_windows(FLEET, "exponential", resolution=0)
    events, time = round(40 / fit.params["scale"]), 40
    with np.errstate(divide="ignore"):
        rates = 1 / np.array(limits)
    held, survived = (np.diff(stats.gamma.cdf(rates * total, events)).item() for total in (time, time + 1))
    exact = 1 - (time / (time + 1)) ** events * survived / held
    assert fit.forecast(1, 0.9, prior={"scale": limits})["predictive"].iloc[0] == pytest.approx(exact, abs=3e-4)


@pytest.fixture
def run(capsys, tmp_path):
    def call(histories, command, *options):
        histories.to_table().to_csv(path := tmp_path / "events.csv", index=False)
        with pytest.raises(SystemExit):
            main([command, str(path), *options])
        return capsys.readouterr()

    return call


def test_the_command_says_when_it_leaves_doubt_out(run):
    shown = run(FLEET, "modulated", "--modulation", "trend", "--forecast", "1").out
    assert "Forecast for the next 1, at the estimates" in shown
    assert "lower and upper hold 95% of the simulated counts" in shown
    assert "Doubt about the estimates is left out" in shown
    shown = run(FLEET, "windows", "--forecast", "1").out
    assert "with 95% intervals for the chance" in shown
    assert "left out" not in shown


@pytest.mark.filterwarnings("always::renewal.AccuracyWarning")
def test_the_command_says_once_what_both_a_forecast_and_its_total_warn_of(run):
    said = run(FLEET, "windows", "--formula", "~ earlier_events", "--forecast", "2", "--no-doubt").err
    assert said.count("From there on it was held at that") == 1
