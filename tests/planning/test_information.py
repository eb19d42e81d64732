import json

import numpy as np
import pytest
from scipy import optimize, special, stats

import renewal as rn

EXPONENTIAL = rn.distribution("exponential", scale=2)


@pytest.mark.parametrize(
    ("family", "params", "window", "expected"),
    [
        ("gamma", {"shape": 0.5, "scale": 0.5}, 0.6, [11.867177, 5.047291, 5.332247]),
        ("gamma", {"shape": 2, "scale": 1}, 2, [0.550325, 0.848443, 1.628546]),
        ("weibull", {"shape": 0.5, "scale": 1}, 2, [13.781662, -1.452211, 0.403617]),
        ("weibull", {"shape": 1.5, "scale": 2}, 3, [0.915230, -0.168393, 0.753988]),
        ("lognormal", {"sigma": 0.8, "scale": 1}, 2, [4.925193, 0.527603, 2.285129]),
    ],
)
def test_reference_information_exact_and_simulated(family, params, window, expected):
    gap = rn.distribution(family, **params)
    exact = rn.fisher_information(gap, window)
    assert list(exact.index) == list(params)
    np.testing.assert_allclose(exact.to_numpy()[np.triu_indices(2)], expected, atol=1e-6, rtol=0)
    simulated, se = rn.fisher_information(gap, window, "simulation", replications=40_000, se=True)
    assert np.all(np.abs(simulated - exact) < 4 * se)


@pytest.mark.parametrize("window", [1e-6, 0.5, 60, 1e9])
def test_the_exponential(window):
    assert rn.fisher_information(EXPONENTIAL, window).iloc[0, 0] == pytest.approx(window / 8, rel=1e-8)


@pytest.mark.parametrize("shape", [0.05, 3.0, 200.0])
def test_the_limit_of_theorem_4(shape):
    gap = rn.distribution("gamma", shape=shape, scale=2)
    limit = np.array([[special.polygamma(1, shape), 1 / 2], [1 / 2, shape / 4]]) / gap.mean()
    np.testing.assert_allclose(rn.fisher_information(gap, np.inf, per_unit_time=True), limit, rtol=1e-8)
    np.testing.assert_allclose(rn.information_curves(gap, [1e6]), 1, rtol=1e-2)


def test_any_family():
    mine = rn.family(lambda t, shape=1.0: np.exp(-(t**shape)), name="mine")
    ours, theirs = (rn.fisher_information(rn.distribution(family, shape=1.5), 3) for family in (mine, "weibull"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    for irregular in (stats.uniform(), stats.expon(1)):
        with pytest.raises(rn.InputError, match="no Fisher information"):
            rn.fisher_information(irregular, 3)
    with pytest.raises(rn.InputError, match="infinite"):
        rn.fisher_information(stats.levy(), 3)


def test_the_cost_examples_of_section_6_1():
    free = rn.design_windows(EXPONENTIAL, total_time=1000)
    assert (free.units * free.window, free.se["scale"]) == pytest.approx((1000, np.sqrt(8 / 1000)))
    linear = rn.design_windows(EXPONENTIAL, budget=1000, unit_cost=5)
    assert (linear.units, linear.window) == pytest.approx((1, 995))
    steep = rn.design_windows(EXPONENTIAL, budget=1e7, unit_cost=5, window_cost=np.exp)
    assert steep.window == pytest.approx(optimize.brentq(lambda w: (w - 1) * np.exp(w) - 5, 1, 5), rel=1e-4)
    assert steep.units * (5 + np.exp(steep.window)) == pytest.approx(1e7)


@pytest.mark.parametrize("criterion", ["D", "trace", "shape", "scale"])
def test_a_budget_design_equals_a_search_over_units(criterion):
    gap = rn.distribution("weibull", shape=0.6)
    design = rn.design_windows(
        gap, budget=200, unit_cost=1, window_cost=lambda w: w**2, criterion=criterion, bounds=(0.1, 1.5)
    )

    def value(units):
        information = units * rn.fisher_information(gap, min(np.sqrt(200 / units - 1), 1.5))
        return {"D": np.linalg.det, "trace": np.trace}.get(criterion, lambda m: m.loc[criterion, criterion])(
            information
        )

    assert design.units == max(range(40, 198), key=value)


def test_the_ten_percent_rule_bounds_and_sample_size():
    gap = rn.distribution("gamma", shape=2, scale=0.5)
    design = rn.design_windows(gap, total_time=1e5, criterion="scale")
    assert rn.information_curves(gap, [design.window])["scale"].iloc[0] == pytest.approx(0.9, abs=1e-4)
    assert rn.design_windows(gap, 1000, "scale", within=None, bounds=(None, 8)).window == 8
    sized = rn.design_windows(gap, se={"shape": 0.1}, bounds=(3, 3))
    assert sized.se["shape"] <= 0.1 < sized.se["shape"] * np.sqrt(sized.units / (sized.units - 1))
    assert json.loads(json.dumps(sized.to_dict(), allow_nan=False))["window"] == 3
    assert "Units" in repr(sized)
    assert sized.plot().axes
    with pytest.raises(rn.InputError, match="exactly one"):
        rn.design_windows(gap)
    with pytest.raises(rn.InputError, match="more than the 3 available"):
        rn.design_windows(gap, budget=3, unit_cost=5)
    with pytest.raises(rn.InputError, match=r"budget must be positive and finite, but it is 0\."):
        rn.design_windows(gap, budget=0)


def test_a_parameter_named_like_the_determinant():
    family = rn.family(lambda t, D=1.0: np.exp(-(t**D)), name="with_d")
    gap = rn.distribution(family, D=1.5)
    ours, theirs = (rn.information_curves(law, [1, 3]) for law in (gap, rn.distribution("weibull", shape=1.5)))
    np.testing.assert_allclose(ours[["D (parameter)", "D"]], theirs[["shape", "D"]], rtol=1e-5)
