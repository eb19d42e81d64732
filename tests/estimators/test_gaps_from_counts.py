import itertools
import json
import pickle

import numpy as np
import pytest

import renewal as rn
from renewal.estimators.counts_nonparametric import long_windows
from renewal.kernels import gap_em

REGULAR, ERRATIC = rn.shifted_negative_binomial(5, 0.357), rn.shifted_negative_binomial(0.5, 0.0526)
COFFEE = {
    "early": (40, [0, 33, 149, 18], ["20.779", "0.2247", "0.00039", "0.0003"]),
    "late": (40, [7, 42, 134, 16], ["22.235", "0.4505", "0.00044", "0.00029"]),
    "both": (80, [0, 5, 11, 41, 118, 24], ["21.456", "0.4088", "0.006", "0.0017"]),
    "dry": (87, [2, 98, 96, 1], ["58.495", "0.2644", "0.0000012", "0.0000021"]),
}


def coffee(period, **options):
    time, frequencies, _ = COFFEE[period]
    return rn.fit_counts_nonparametric(range(len(frequencies)), time, weights=frequencies, **options)


def sample(gap=REGULAR, first="equilibrium", time=50, size=100, rng=0):
    return rn.Process(gap, first).counts(time).rvs(size, rng)


@pytest.mark.parametrize("period", COFFEE)
def test_the_papers_table_15(period):
    fit = coffee(period, iterations=10_000)
    values = [fit.distribution.mean(), fit.distribution.std() / fit.distribution.mean(), fit.roughness, fit.deviance]
    assert [f"{v:.{len(text.split('.')[1])}f}" for v, text in zip(values, COFFEE[period][2], strict=True)] == COFFEE[
        period
    ][2]


def test_the_papers_table_16():
    for period, types, moments in [
        ("early", [0, 0.412, 0.588], [3.85, 0.358]),
        ("late", [0.001, 0.432, 0.567], [3.6, 0.749]),
    ]:
        fit = coffee(period, iterations=10_000)
        assert [*fit.interval_types(80), fit.counts(80).mean(), fit.counts(80).var()] == pytest.approx(
            types + moments, abs=0.003
        )
    assert coffee("late").interval_types().round(3).tolist() == [0.013, 0.689, 0.298]


@pytest.mark.parametrize(("equilibrium", "complete"), [(False, True), (True, True), (True, False)])
@pytest.mark.parametrize(
    ("support", "cells"), [(6, [(3, 0), (4, 1), (4, 2), (5, 3)]), (3, [(5, 2)]), (19, [(15, 0), (15, 1), (14, 2)])]
)
def test_the_e_step_equals_enumeration(equilibrium, complete, support, cells, monkeypatch):
    masses = np.random.default_rng(0).dirichlet(np.ones(support))
    mean, expected, probabilities = masses @ np.arange(1, support + 1), np.zeros(support), []
    for weight, (window, count) in enumerate(cells, 1):
        total, seen = 0, np.zeros(support)
        for gaps in itertools.product(range(1, support + 1), repeat=count + 1):
            for wait in range(1, gaps[0] + 1) if equilibrium else [gaps[0]]:
                if np.sum(np.cumsum([wait, *gaps[1:]]) <= window) == count:
                    chance = np.prod(masses[np.array(gaps) - 1]) / (mean if equilibrium else 1)
                    total += chance
                    np.add.at(seen, np.array(gaps[not complete :], int) - 1, chance)
        expected, probabilities = expected + weight * seen / total, [*probabilities, total]
    arguments = (*np.array(cells).T.copy(), np.arange(1.0, len(cells) + 1), equilibrium, complete, np.nan, 0.0, False)
    np.testing.assert_allclose(
        gap_em.iterate(masses.copy(), *arguments, np.empty(1), True)[0], probabilities, rtol=1e-12
    )
    np.testing.assert_allclose(gap_em.iterate(masses.copy(), *arguments, np.empty(2), True)[1], expected, rtol=1e-12)

    monkeypatch.setattr(long_windows, "_transform_cost", lambda size, cells: 0)
    monkeypatch.delattr(gap_em, "iterate")
    order, by_transform = np.lexsort(arguments[1::-1]), np.empty(support)
    expectation = long_windows.Expectation(*(each[order] for each in arguments[:3]), equilibrium, complete, support)
    np.testing.assert_allclose(expectation(masses, by_transform), np.array(probabilities)[order], rtol=1e-10)
    np.testing.assert_allclose(by_transform, expected, rtol=1e-10)


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
def test_the_log_likelihood_never_falls_and_is_that_of_the_process(first):
    times = np.repeat([16, 31, 32, 48], 50)
    counts = sample(first=first, time=times, size=None)
    fit = rn.fit_counts_nonparametric(counts, times, first, iterations=3000, snapshots=[0, 20])
    assert fit.trace.size == 3001
    assert np.diff(fit.trace).min() > -1e-11
    assert fit.loglik == pytest.approx(fit.counts(times).logpmf(counts).sum(), rel=1e-12)
    np.testing.assert_array_equal(
        fit.snapshots[20].masses, rn.fit_counts_nonparametric(counts, times, first, iterations=20).distribution.masses
    )
    best = rn.fit_counts_nonparametric(counts, times, first, iterations="maximum")
    assert best.loglik > rn.fit_counts_nonparametric(counts, times, first, iterations=100_000).loglik - 1e-5


@pytest.mark.filterwarnings("ignore::renewal.AccuracyWarning")
@pytest.mark.parametrize(
    ("gap", "time", "partial"), [(ERRATIC, 10, 8.6), (ERRATIC, 20, 9.2), (REGULAR, 10, 12.22), (REGULAR, 20, 10.43)]
)
def test_the_partial_estimators_bias_in_tables_1_and_2(gap, time, partial):
    k = np.arange(time + 1)
    exact = np.round(10_000 * rn.Process(gap, "equilibrium").counts(time).pmf(k))
    means = [
        rn.fit_counts_nonparametric(k, time, weights=exact, iterations=5000, likelihood=kind).params["mean"]
        for kind in ("partial", "complete")
    ]
    assert means == pytest.approx([partial, 10], abs=0.2)


@pytest.mark.parametrize(
    ("first", "averages", "spreads"),
    [
        ("ordinary", [0.247, 0.5, 0.729, 10, 4.97], [0.033, 0.038, 0.043, 0.234, 0.438]),
        ("equilibrium", [0.248, 0.502, 0.729, 10.01, 4.96], [0.035, 0.037, 0.041, 0.225, 0.421]),
    ],
)
def test_the_100_iteration_column_of_tables_13_and_14(first, averages, spreads):
    fits = [
        rn.fit_counts_nonparametric(counts, 50, first, iterations=100)
        for counts in sample(first=first, size=(400, 100))
    ]
    values = np.array([[*fit.distribution.cdf([6, 9, 12]), *fit.params] for fit in fits])
    assert np.all(np.abs(values.mean(axis=0) - averages) < 3.5 * np.array(spreads) * np.sqrt(1 / 400 + 1 / 1000))
    np.testing.assert_allclose(values.std(axis=0), spreads, rtol=0.15)


@pytest.mark.parametrize("mean", ["previous", "counts"])
def test_the_other_means_give_nearly_the_same(mean):
    assert coffee("both", iterations=100, mean=mean).deviance == pytest.approx(
        coffee("both", iterations=100).deviance, abs=0.01
    )


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
def test_the_penalty_smooths_and_reaches_a_stationary_point(first):
    counts, roughness = sample(first=first), []
    for penalty in (0, 0.1, 0.5, 100):
        fit = rn.fit_counts_nonparametric(counts, 50, first, iterations=10_000, penalty=penalty)
        assert fit.distribution.masses.min() >= 0
        roughness.append(fit.roughness)
    assert roughness == sorted(roughness, reverse=True)
    masses = rn.fit_counts_nonparametric(counts, 50, first, penalty=0.5).distribution.masses

    def objective(masses):
        bends = np.diff(np.pad(masses, 2), 2)
        return (
            rn.Process(rn.discrete(masses), first).counts(50).logpmf(counts).sum()
            - 0.5 * (counts + 1).sum() * bends @ bends
        )

    move = 1e-5 * (np.eye(masses.size)[6] - np.eye(masses.size)[11])
    assert abs(objective(masses + move) - objective(masses - move)) / 2e-5 < 0.02


@pytest.mark.parametrize("gap", [REGULAR, ERRATIC])
def test_the_default_is_smooth_and_closer_to_the_truth(gap):
    errors = []
    for counts in sample(gap, size=(15, 200)):
        fits = [rn.fit_counts_nonparametric(counts, 50, iterations=k) for k in (None, 10_000)]
        errors.append([np.abs(fit.distribution.cdf(np.arange(50)) - gap.cdf(np.arange(50))).max() for fit in fits])
    default, rough = np.mean(errors, axis=0)
    assert default < min(0.1, 0.6 * rough)


def test_steps_starts_and_long_windows():
    counts = sample()
    plain = rn.fit_counts_nonparametric(counts, 50, iterations=50)
    np.testing.assert_allclose(
        rn.fit_counts_nonparametric(counts, 3.5, step=0.07, iterations=50).params, 0.07 * plain.params
    )
    np.testing.assert_allclose(
        rn.fit_counts_nonparametric(counts, 50, step=0.05, iterations=50).params, plain.params, rtol=0.03
    )
    assert rn.fit_counts_nonparametric(counts, 50, iterations=5, support=40).distribution.times[-1] == 40
    resumed = rn.fit_counts_nonparametric(counts, 50, iterations=10, start=plain.distribution)
    assert resumed.loglik == pytest.approx(rn.fit_counts_nonparametric(counts, 50, iterations=60).loglik)
    uniform = rn.fit_counts_nonparametric(counts, 50, iterations=500, start=np.full(100, 0.01))
    assert uniform.deviance == pytest.approx(rn.fit_counts_nonparametric(counts, 50, iterations=500).deviance, abs=0.05)


def test_bands_reports_and_plots():
    fit = rn.fit_counts_nonparametric(sample(), 50, iterations=100)
    np.testing.assert_allclose(fit.bootstrap().std(), [0.225, 0.421], rtol=0.35)  # the paper's Table 14
    band = fit.band([6, 9, 12])
    assert np.all((band.lower < band.estimate) & (band.estimate < band.upper))
    np.testing.assert_allclose((band.upper - band.lower) / 3.92, [0.035, 0.037, 0.041], rtol=0.35)
    np.testing.assert_allclose((fit.conf_int().upper - fit.conf_int().lower) / 3.92, fit.bootstrap().std(), rtol=0.15)
    assert fit.frequencies().expected.sum() == pytest.approx(100)
    assert len(fit.plot().axes) == 3
    assert "Deviance" in pickle.loads(pickle.dumps(fit)).summary()
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["deviance"] == fit.deviance


def test_mass_beyond_the_window_is_flagged():
    with pytest.warns(rn.AccuracyWarning, match="beyond the longest window"):
        rn.fit_counts_nonparametric(sample(time=6), 6)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([1, 12], {}, "finer `step`, but row 1"),
        ([0, 0], {}, "no events"),
        ([1, -1], {}, "negative"),
        ([1, 1.5], {}, "whole"),
        ([], {}, "one count for each"),
        ([1, 2], {"time": 2.5}, "`step`"),
        ([1, 2], {"time": 1e6}, "longer `step`"),
        ([0, 2], {"support": 5}, "impossible"),
        ([1, 2], {"penalty": -1}, "negative"),
        ([1, 2], {"iterations": "many"}, "maximum"),
    ],
)
def test_bad_input(counts, options, message):
    with pytest.raises(rn.InputError, match=message):
        rn.fit_counts_nonparametric(counts, **{"time": 10} | options)
