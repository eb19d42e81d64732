"""What must not change when time or a covariate is shifted or rescaled, or units are reordered."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import renewal as rn

pytestmark = pytest.mark.filterwarnings("ignore:The modulation is so far from 1")
SEEDS = st.integers(0, 2**32)
ORIGINS = st.sampled_from([-1900.0, 2020.0, 45_000.0])
UNITS = st.sampled_from([1e-4, 1.0, 86_400.0])
few = settings(max_examples=4)


def moved(histories, origin, unit, order):
    events = [(histories[i] + origin) * unit for i in order]
    start, end = ((limit[order] + origin) * unit for limit in (histories.start, histories.end))
    return rn.Histories(events, end, start, covariates=histories.covariates.iloc[order].reset_index(drop=True))


@few
@given(seed=SEEDS, origin=st.sampled_from([-1900.0, 2020.0]), unit=UNITS)
def test_count_errors_ignore_the_origin_and_unit_of_a_covariate(seed, origin, unit):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.integers(-5, 5, 200) * 1.0, "k": rng.poisson(3, 200), "site": np.arange(200) % 20})
    other = table.assign(x=(table.x + origin) * unit).sample(frac=1, random_state=0)
    plain, far = (rn.fit_counts("k ~ x + I(x**2) + I(x**3)", data, "weibull") for data in (table, other))
    for view in (lambda fit: fit, lambda fit: fit.sandwich(), lambda fit: fit.sandwich("site")):
        np.testing.assert_allclose(view(far).predict(se=True).sort_index(), view(plain).predict(se=True), rtol=1e-4)
        np.testing.assert_allclose(view(far).se.iloc[3:] * [unit**3, 1], view(plain).se.iloc[3:], rtol=1e-4)


@few
@given(seed=SEEDS, origin=ORIGINS, unit=UNITS)
def test_window_errors_ignore_origins_units_and_order(seed, origin, unit):
    rng = np.random.default_rng(seed)
    histories = rn.Process(rn.distribution("gamma", shape=2), "equilibrium").simulate(40, end=10, rng=rng)
    histories.covariates["x"] = rng.integers(-5, 5, 40) * 1.0
    other = moved(histories, origin, unit, rng.permutation(40))
    other.covariates["x"] += origin
    plain, far = (rn.fit_windows(data, "gamma", formula="~ x + I(x**2)") for data in (histories, other))
    for view in (lambda fit: fit.params, lambda fit: fit.se, lambda fit: fit.sandwich().se):
        np.testing.assert_allclose(view(far).iloc[2:], view(plain).iloc[2:], rtol=1e-4, atol=1e-7)
    assert far.trend_test().statistic == pytest.approx(plain.trend_test().statistic)


@rn.modulation(given="log", bounds={"linear": "real", "square": "real"}, register=False)
def bent(t, linear=0.0, square=0.0):
    return linear * t + square * t**2


@pytest.mark.parametrize("options", [{}, {"method": "partial"}, {"baseline": "weibull"}], ids=str)
@pytest.mark.parametrize(
    ("modulation", "truth", "name", "power"),
    [
        ("trend", {"slope": 0.15}, "slope", 1),
        ("periodic", {"depth": 4, "frequency": 2}, "frequency", 1),
        (bent, {"linear": 0.3, "square": -0.03}, "square", 2),
    ],
    ids=["trend", "periodic", "bent"],
)
@settings(max_examples=2)
@given(seed=SEEDS, origin=st.sampled_from([2020.0, -1900.0]), unit=UNITS)
def test_modulated_errors_ignore_the_origin_and_unit_of_time(
    modulation, truth, name, power, options, seed, origin, unit
):
    process = rn.ModulatedProcess(rn.distribution("weibull", shape=1.4, scale=0.6), modulation, **truth)
    histories = process.simulate(12, end=10, rng=seed)
    other = moved(histories, origin, unit, np.arange(12)[::-1])
    noise = 1e-2 if modulation is bent else 1e-4  # The square of a year has lost six digits inside the function.
    plain, far = (rn.fit_modulated(data, modulation, **options) for data in (histories, other))
    assert far.params[name] * unit**power == pytest.approx(plain.params[name], abs=1e-3 * plain.se[name])
    assert far.se[name] * unit**power == pytest.approx(plain.se[name], rel=noise)
    assert far.ks_test().statistic == pytest.approx(plain.ks_test().statistic, rel=1e-3)
    if "baseline" in options:
        assert far.sandwich().se[name] * unit**power == pytest.approx(plain.sandwich().se[name], rel=noise)


def test_the_scale_at_a_far_origin_is_the_extrapolated_one():
    histories = rn.ModulatedProcess(rn.distribution("exponential"), "trend", slope=0.05).simulate(20, end=10, rng=0)
    plain, far = (
        rn.fit_modulated(h, "trend", "exponential") for h in (histories, moved(histories, 2020, 1, range(20)))
    )
    slope, scale = plain.params
    gradient = np.array([2020, 1 / scale])
    assert np.log(far.params["scale"]) == pytest.approx(np.log(scale) + 2020 * slope, abs=1e-4)
    assert far.se["scale"] / far.params["scale"] == pytest.approx(np.sqrt(gradient @ plain.cov @ gradient), rel=1e-4)
    assert far.modulation(2025) * far.baseline_hazard(1) == pytest.approx(np.exp(5 * slope) / scale, rel=1e-6)
    np.testing.assert_allclose(*(np.log(far.conf_int(method=m).loc["scale"]) for m in ("wald", "profile")), rtol=0.02)


def test_a_baseline_that_cannot_absorb_the_origin_says_so():
    histories = rn.Process(rn.distribution("gamma", shape=3)).simulate(20, start=2010, end=2030, rng=0)
    with pytest.warns(rn.AccuracyWarning, match="amplitude=True"):
        rn.fit_modulated(histories, "trend", "gamma")


@few
@given(seed=SEEDS, origin=ORIGINS, unit=UNITS)
def test_the_estimators_without_covariates_ignore_origins_units_and_order(seed, origin, unit):
    histories = rn.simulate_population(rn.distribution("gamma", shape=1.3, scale=0.5), 60, 2.0, seed)
    order = np.random.default_rng(seed).permutation(len(histories))
    other = moved(histories, origin, unit, order)
    plain, far = (rn.fit_population(data, "gamma") for data in (histories, other))
    np.testing.assert_allclose(far.se / [1, 1, unit], plain.se, rtol=1e-4)
    plain, far = (rn.fit_windows_nonparametric(data, "ordinary") for data in (histories, other))
    np.testing.assert_allclose(far.params, unit * plain.params, rtol=1e-7)
    plain = rn.fit_counts_nonparametric(histories.counts, 40, iterations=30)
    far = rn.fit_counts_nonparametric(histories.counts[order], 40 * unit, step=unit, iterations=30)
    np.testing.assert_allclose(far.params, unit * plain.params)


def test_a_fixed_slope_and_the_profile_of_a_far_scale():
    process = rn.ModulatedProcess(rn.distribution("weibull", shape=0.9), "trend", slope=-0.02)
    histories = process.simulate(3, end=100, rng=0)
    other = moved(histories, 1851, 1, range(3))
    plain, far = (rn.fit_modulated(data, "trend", "weibull", fixed={"slope": -0.01}) for data in (histories, other))
    assert far.se["shape"] == pytest.approx(plain.se["shape"], rel=1e-5)

    free = rn.fit_modulated(other, "trend", "weibull")
    for scale in free.conf_int(method="profile", params="scale").iloc[0]:

        def loss(values, scale=scale):
            shape, near = values[0], np.exp(values[1])
            held = {"slope": shape * np.log(scale / near) / 1851, "shape": shape, "scale": near}
            return -rn.fit_modulated(histories, "trend", "weibull", fixed=held).loglik

        best = optimize.minimize(loss, [0.9, 0.0], method="BFGS", options={"gtol": 1e-2})
        assert 2 * (free.loglik + best.fun) == pytest.approx(3.8415, abs=2e-3)
