import numpy as np
import pytest

import renewal as rn

K = np.arange(9)


def weibull(shape, first="ordinary"):
    return rn.Process(rn.distribution("weibull", shape=shape), first)


@pytest.mark.parametrize("first", ["ordinary", "equilibrium", rn.distribution("gamma", shape=0.8, scale=2)])
@pytest.mark.parametrize("method", ["direct", "chain", "depril"])
def test_convolutions_reach_the_tolerance(method, first):
    ours, exact = weibull(1.1, first).counts(1.5, method, rtol=1e-7), weibull(1.1, first).counts(1.5)
    np.testing.assert_allclose([ours.pmf(K), ours.sf(K)], [exact.pmf(K), exact.sf(K)], rtol=1e-7)


@pytest.mark.parametrize("shape", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("method", ["direct", "chain", "depril"])
def test_extrapolation_helps_and_the_estimate_covers_the_error(method, shape):
    exact, worst = weibull(shape).counts(1).pmf(K), {}
    for extrapolation in ("none", "aitken", "richardson", "richardson3"):
        counts = weibull(shape).counts(1, method, steps=100, extrapolation=extrapolation, rtol=0.5)
        worst[extrapolation] = np.abs(counts.pmf(K) / exact - 1).max()
        assert worst[extrapolation] < counts.error(K).max()
    assert worst["richardson3"] < worst["richardson"] < worst["none"] / 30
    assert worst["aitken"] < worst["none"]


@pytest.mark.parametrize(("shape", "orders"), [(1.2, [2, 2.2, 3.5]), (0.6, [1.6, 2, 2.6])])
def test_the_orders_of_error_of_the_papers_figures_2_and_4(shape, orders):
    # The last is "3 to 4" and "around 2.6" in the paper, as two orders compete there.
    for extrapolation, order, within in zip(
        ["none", "richardson1", "richardson"], orders, [0.15, 0.1, 0.5], strict=True
    ):
        counts = weibull(shape).counts(1, "direct", steps=200, extrapolation=extrapolation)
        assert np.median(counts.order_of_error(np.arange(1, 15))) == pytest.approx(order, abs=within)


@pytest.mark.parametrize("shape", [0.3, 1.236, 2])
def test_the_series(shape):
    ours, exact = weibull(shape).counts(1.8, "series"), weibull(shape).counts(1.8)
    np.testing.assert_allclose([ours.pmf(K), ours.sf(K)], [exact.pmf(K), exact.sf(K)], rtol=1e-9)


@pytest.mark.parametrize(
    ("shape", "time", "options", "message"),
    [
        (3, 2.5, {"method": "depril"}, "De Pril"),
        (3, 2.5, {"method": "depril", "steps": 100, "rtol": 0.1}, "De Pril"),
        (1, 25, {"method": "series"}, "cancellation"),
        (5, 3, {"method": "series"}, "cancellation"),
        (1.1, 1, {"method": "direct", "steps": 20}, "more steps"),
    ],
)
def test_a_method_that_has_lost_its_accuracy_says_so(shape, time, options, message):
    with pytest.warns(rn.AccuracyWarning, match=message):
        assert not np.any(weibull(shape).counts(time, **options).pmf(K) < 0)


@pytest.mark.parametrize(
    "options",
    [{"method": "series"}, *({"method": m, "steps": 40, "rtol": 1e-3} for m in ("direct", "chain", "depril"))],
)
def test_every_method_can_fit(options):
    table = {"k": range(12), "n": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}
    assert rn.fit_counts("k ~ 1", table, weights="n", **options).loglik == pytest.approx(-2180.35729, abs=2e-3)


def test_the_series_is_for_the_weibull_alone():
    with pytest.raises(rn.InputError, match="Weibull"):
        rn.Process(rn.distribution("lognormal")).counts(1, "series").pmf(1)
