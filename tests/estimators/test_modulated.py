import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import renewal as rn

GAMMA = rn.distribution("gamma", shape=2)
PAPER = rn.ModulatedProcess(GAMMA, "periodic", amplitude=2, depth=15, frequency=0.2, phase=1.5)
TREND = rn.ModulatedProcess(rn.distribution("weibull", shape=0.7), "trend", slope=0.01)
SERIES = pd.DataFrame({"time": np.arange(0, 201, 2.5), "rain": np.cos(np.arange(81) ** 2), "heat": np.arange(81) % 3})


def aftershocks(frame, magnitude, start, end):
    times = frame.query(f"magnitude >= {magnitude} and {start} < time_days <= {end}").time_days
    return rn.Histories([times], end=end, start=start)


def spells(histories):
    edges = [
        np.concatenate([[a], times, [b]]) for times, a, b in zip(histories, histories.start, histories.end, strict=True)
    ]
    begin, finish = np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])
    return begin, finish - begin, np.concatenate([np.arange(e.size - 1) < e.size - 2 for e in edges])


def test_the_miyagi_table(data):
    histories = aftershocks(data("aftershocks_miyagi"), 2.5, 0.01, 18.68)
    poisson = rn.fit_modulated(histories, "omori", "exponential")
    assert [*poisson.params[["c", "p"]], 1 / poisson.params["scale"]] == pytest.approx(
        [0.0596, 0.97406, 95.376], rel=1e-5
    )
    assert poisson.loglik == pytest.approx(1802.3242, abs=1e-4)
    assert list(rn.fit_modulated(histories, method="partial").params) == pytest.approx([0.04741, 0.95656], abs=1e-5)
    fit = rn.fit_modulated(histories)
    assert (round(fit.params["c"], 4), round(fit.params["p"], 3)) == (0.0491, 0.978)
    assert list(fit.trace.iloc[0]) == pytest.approx([0.0596, 0.97406], rel=1e-4)


def test_the_miyagi_figures_of_the_tutorial(data):
    histories = aftershocks(data("aftershocks_miyagi"), 2.5, 0.01, 18.68)
    poisson, fit = (rn.fit_modulated(histories, "omori", baseline) for baseline in ("exponential", "weibull"))
    (c, p, shape, _), (low, high) = fit.params, fit.conf_int().loc["shape"]
    ahead = fit.forecast(1, level=0.9).iloc[0]
    page = (Path(__file__).parents[2] / "docs/tutorials/earthquakes.md").read_text(encoding="utf-8")
    assert f"| Weibull | {c:.3f} | {p:.3f} | {shape:.2f}, from {low:.2f} to {high:.2f} | {p / shape:.3f} |" in page
    assert f"has p = {rn.lr_test(poisson, fit).pvalue:.2f}," in page
    assert f"bring {ahead.count_lower:.0f} to {ahead.count_upper:.0f} aftershocks" in page


def test_wenchuan_ends_with_c_on_its_bound(data):
    with pytest.warns(rn.ConvergenceWarning, match="c runs to its lower bound, 0"):
        fit = rn.fit_modulated(aftershocks(data("aftershocks_wenchuan"), 0, 0.225, 25), "omori", "exponential")
    assert fit.params["c"] < 1e-5 < fit.se["p"]


def test_the_baseline_equals_the_literal_recursion_and_its_smoothed_form():
    histories = TREND.simulate(2, end=40, rng=0)
    fit, (begin, length, complete) = rn.fit_modulated(histories, "trend"), spells(histories)
    weights, literal = complete / fit.modulation(begin + length), np.zeros(length.size)
    for i in np.argsort(length):  # (15) in its right-continuous form, solved for the value at each gap
        shorter = length < length[i]
        literal[i] = (weights[length <= length[i]].sum() - literal[shorter].sum()) / np.sum(~shorter)
    np.testing.assert_allclose(fit.cumulative_baseline(length), literal, atol=1e-12)
    ranked = np.sort(length)
    np.testing.assert_allclose(
        fit.cumulative_baseline((ranked[1:] + ranked[:-1]) / 2, smooth=True), np.sort(literal)[:-1], atol=1e-12
    )


@pytest.mark.parametrize("method", ["martingale", "partial"])
def test_a_constant_modulation_gives_nelson_aalen_even_with_ties(method):
    histories = rn.Histories([np.ceil(8 * times) / 8 for times in TREND.simulate(3, end=20, rng=0)], end=20)
    _, length, complete = spells(histories)
    events = length[complete]
    rises = 1 / np.sum(length >= events[:, None], axis=1)
    band = rn.fit_modulated(histories, "constant", method=method, resolution=0).baseline_band([0.05, 0.55, 2.05])
    inside = events <= band.index.to_numpy()[:, None]
    np.testing.assert_allclose(band.estimate, inside @ rises)
    np.testing.assert_allclose(
        np.log(band.upper / band.estimate), 1.959964 * np.sqrt(inside @ rises**2) / (inside @ rises), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("modulation", "params"),
    [
        ("omori", {"c": 0.3, "p": 0.4}),
        ("periodic", {"depth": 3, "frequency": 2.0, "phase": 1.0}),
        (rn.covariate_series(SERIES), {"rain": 0.5, "heat": -0.2}),
        (rn.covariate_series(SERIES, interpolation="linear"), {"rain": 0.5, "heat": -0.2}),
        (
            rn.modulation(lambda t, rise=2.0: np.where(t > 90.3, rise, 1), name="undeclared jump", register=False),
            {"rise": 2},
        ),
    ],
)
def test_the_fast_sums_equal_the_exact_double_sums(modulation, params):
    histories = rn.ModulatedProcess(rn.distribution("gamma", shape=1.5, scale=0.5), modulation, **params).simulate(
        2, end=200, rng=1
    )
    begin, length, complete = spells(histories)
    ages = length[complete]
    for method in ("martingale", "partial"):
        fit = rn.fit_modulated(histories, modulation, method=method)
        assert np.all(np.abs(fit.params - list(params.values())) < 4 * fit.se)
        z = fit.modulation(np.minimum(begin[:, None] + ages, 200)) * (ages <= length[:, None])
        jumps = fit.cumulative_baseline(ages) - fit.cumulative_baseline(ages * (1 - 1e-11))
        np.testing.assert_allclose(fit.residuals().transformed_time, np.cumsum(z @ jumps)[complete], rtol=1e-8)
    assert fit.loglik == pytest.approx(np.log(fit.modulation(histories.times) / z.sum(axis=0)).sum(), abs=1e-6)


def test_the_martingale_estimate_is_a_fixed_point_of_the_literal_iteration():
    histories = TREND.simulate(end=150, rng=2)
    fit, (begin, length, complete) = rn.fit_modulated(histories, "trend"), spells(histories)
    ages = length[complete]
    jumps = 1 / fit.modulation(histories.times) / np.sum(length[:, None] >= ages, axis=0)

    def loss(at):
        return np.sum(
            np.exp(at[0] + at[1] / 100 * (begin[:, None] + ages)) * (ages <= length[:, None]) @ jumps
        ) - np.sum(at[0] + at[1] / 100 * histories.times)

    assert optimize.minimize(loss, [0, 1], method="Nelder-Mead", tol=1e-10).x[1] / 100 == pytest.approx(
        fit.params["slope"], rel=1e-6
    )


@pytest.mark.parametrize(
    ("family", "shapes"), [("weibull", {"shape": 0.4}), ("gamma", {"shape": 3}), ("lognormal", {"sigma": 1})]
)
def test_the_full_likelihood_against_quadrature(family, shapes):
    histories = rn.ModulatedProcess(rn.distribution(family, **shapes), "periodic", depth=4, frequency=0.6).simulate(
        end=60, rng=0
    )
    fit, total = rn.fit_modulated(histories, "periodic", family, fixed={"frequency": 0.6, "phase": 0}), 0
    for begin, length, complete in zip(*spells(histories), strict=True):
        total += complete * np.log(fit.gap.hazard(length) * fit.modulation(begin + length))
        total -= integrate.fixed_quad(
            lambda v, b=begin, x=length: 10 * x * v**9 * fit.gap.hazard(x * v**10) * fit.modulation(b + x * v**10),
            0,
            1,
            n=200,
        )[0]
    assert fit.loglik == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("simulation", ["inversion", "thinning"])
@pytest.mark.parametrize("options", [{}, {"method": "partial"}, {"baseline": "gamma", "amplitude": True}])
def test_the_papers_simulation_is_recovered(simulation, options):
    fit = rn.fit_modulated(PAPER.simulate(end=1000, method=simulation, rng=0), "periodic", **options)
    truth = pd.Series({"depth": 15, "frequency": 0.2, "phase": 1.5, "amplitude": 2, "shape": 2, "scale": 1})[
        fit.params.index
    ]
    intervals = fit.conf_int(0.999)
    assert np.all((intervals.lower < truth) & (truth < intervals.upper))
    assert fit.se["frequency"] < 2e-4
    # Depth and baseline trade off, so compare the intensity where Z peaks.
    intensity = fit.baseline_hazard([0.2, 0.4]) * fit.modulation((np.pi / 2 - 1.5) / 0.2)
    np.testing.assert_allclose(intensity, 32 * GAMMA.hazard([0.2, 0.4]), rtol=0.15)


@pytest.mark.parametrize(
    ("process", "method"),
    [
        (PAPER, "thinning"),
        (PAPER, "inversion"),
        (TREND, "inversion"),
        (rn.ModulatedProcess(rn.distribution("lognormal"), "omori", c=2, p=0.3), "thinning"),
    ],
)
def test_residuals_of_the_true_model_pass_at_the_nominal_rate(process, method):
    fixed = process.params | dict(process.gap.params) | {"amplitude": process.amplitude}
    histories = process.simulate(200, end=60, method=method, rng=0)
    fits = [
        rn.fit_modulated(histories.select([unit]), process.modulation, process.gap.family, fixed=fixed, amplitude=True)
        for unit in range(200)
    ]
    for of in ("times", "gaps"):
        assert 0.01 <= np.mean([fit.ks_test(of).pvalue < 0.05 for fit in fits]) <= 0.095
    pooled = rn.fit_modulated(histories, process.modulation, process.gap.family, fixed=fixed, amplitude=True)
    assert pooled.ks_test("gaps").pvalue > 0.005


@pytest.mark.parametrize("options", [{}, {"method": "partial"}, {"baseline": "weibull"}])
def test_intervals_and_bands_cover(options):
    histories, covered = TREND.simulate(400, end=150, rng=5), []
    for unit in range(400):
        fit = rn.fit_modulated(histories.select([unit]), "trend", **options)
        (low, high), (_, lower, upper) = fit.conf_int().loc["slope"], fit.baseline_band(0.4).iloc[0]
        covered.append([low < 0.01 < high, lower < 0.4**0.7 < upper])
    assert np.all((np.mean(covered, axis=0) >= 0.92) & (np.mean(covered, axis=0) <= 0.98))


@pytest.mark.parametrize("baseline", ["nonparametric", "exponential"])
def test_forecasts_simulation_reports_and_plots(baseline):
    histories = rn.ModulatedProcess(rn.distribution("exponential", scale=0.0001), "omori", c=0.1, p=1.1).simulate(
        end=20, rng=0
    )
    fit = pickle.loads(pickle.dumps(rn.fit_modulated(histories, "omori", baseline)))
    c, p = fit.params[["c", "p"]]
    mean = ((20 + c) ** (1 - p) - (30 + c) ** (1 - p)) / (c ** (1 - p) - (20 + c) ** (1 - p)) * histories.times.size
    assert fit.forecast(10, replications=100).expected[0] == pytest.approx(
        mean, rel=0.01 if baseline == "exponential" else 0.08
    )
    assert fit.simulate(rng=0).times.size == pytest.approx(histories.times.size, rel=0.08)
    assert len(fit.plot().axes) >= 4
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["modulation"] == "omori"
    assert "omori" in fit.summary()


def test_an_iteration_that_runs_away_says_so():
    with pytest.warns(rn.ConvergenceWarning, match="slope"):
        fit = rn.fit_modulated(rn.Histories([[9, 2, 30], [5, 50], [7]], 60), "trend")
    assert not fit.converged
    assert np.isnan(fit.se["slope"])


def test_a_baseline_out_of_range_says_so():
    times = TREND.simulate(end=150, rng=0)[0]
    with pytest.warns(rn.AccuracyWarning, match="count time from nearer"):
        far = rn.fit_modulated(rn.Histories([times + 1e6], 1e6 + 150, 1e6), "trend")
    assert far.params["slope"] == pytest.approx(
        rn.fit_modulated(rn.Histories([times], 150), "trend").params["slope"], rel=1e-5
    )


def test_a_parametric_fit_is_comparable_with_a_plain_renewal_fit():
    histories = rn.Histories([np.round(TREND.simulate(end=200, rng=0)[0], 2)], end=200)
    plain = rn.fit_windows(histories, first="ordinary")
    assert rn.fit_modulated(histories, "constant", "weibull").loglik == pytest.approx(plain.loglik, abs=1e-7)
    assert rn.lr_test(plain, rn.fit_modulated(histories, "trend", "weibull")).pvalue < 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda h: rn.fit_modulated(h, rn.modulation(lambda t, a=1.0: a - t / 50, name="line")),
            r"positive and finite.*line\(a=1\)",
        ),
        (lambda h: rn.fit_modulated(h, rn.covariate_series(SERIES.head(9))), "does not cover"),
        (lambda h: rn.fit_modulated(h, rn.covariate_series(SERIES)).forecast(200), "does not cover"),
        (lambda h: rn.fit_modulated(rn.Histories([[1, 2]], 5)), "Too few events"),
        (lambda h: rn.fit_modulated(h, "etas"), "Known: omori"),
        (lambda h: rn.fit_modulated(h, "trend", "gamma", "partial"), "nonparametric"),
        (lambda h: TREND.simulate(end=5, method="thinning"), "inversion"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rn.InputError, match=message):
        call(TREND.simulate(end=100, rng=0))


@pytest.mark.parametrize("baseline", ["weibull", "nonparametric"])
def test_the_beat_of_regular_gaps_is_not_taken_for_the_cycle_or_its_rival(baseline):
    process = rn.ModulatedProcess(rn.distribution("weibull", shape=4), "periodic", depth=1.5, frequency=0.15, phase=1)
    fit = rn.fit_modulated(process.simulate(end=300, rng=1), "periodic", baseline)
    assert fit.params["frequency"] == pytest.approx(0.15, abs=0.003)
    assert "other peaks" not in fit.summary()


def test_clustered_gaps_do_not_hide_a_rival_frequency():
    gap = rn.distribution("weibull", shape=0.5, scale=0.5)
    histories = rn.ModulatedProcess(gap, "periodic", depth=0.3, frequency=0.15, phase=1).simulate(end=300, rng=0)
    assert "other peaks" in rn.fit_modulated(histories, "periodic", "weibull").summary()
