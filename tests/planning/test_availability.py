import numpy as np
import pandas as pd
import pytest
from scipy import stats

import renewal as rn

UP, DOWN = rn.distribution("weibull", shape=2.5, scale=100), rn.distribution("lognormal", sigma=0.6, scale=5)


def test_reference():
    expected = [1, 0.9859622996, 0.9299960508, 0.9369138369, 0.9367972675, 0.9367972675]
    assert rn.availability(UP, DOWN, [0, 25, 100, 300, 1e9, np.inf]) == pytest.approx(expected, abs=2e-10)
    assert rn.availability(UP, DOWN) == pytest.approx(expected[-1], abs=1e-10)


@pytest.mark.parametrize("repair", [1e-5, 0.3, 40])
def test_exponential_times_in_closed_form(repair):
    up, down = rn.distribution("exponential"), rn.distribution("exponential", scale=repair)
    t, rate, limit = np.geomspace(1e-6, 1e3, 10), 1 + 1 / repair, 1 / (1 + repair)
    assert rn.availability(up, down, t) == pytest.approx(limit + (1 - limit) * np.exp(-rate * t), abs=1e-10)
    mean = limit + (1 - limit) * np.exp(-rate * t / 2) * -np.expm1(-rate * t / 2) / (rate * t / 2)
    assert rn.availability(up, down, t, average=True, start=t / 2) == pytest.approx(mean, abs=1e-10)


def test_regular_cycles_still_beat_after_hundreds():
    shape, t = 3000, np.array([300.2, 300.6, 301.0])
    up, down = (rn.distribution("gamma", shape=share * shape, scale=1 / shape) for share in (0.7, 0.3))
    n = np.arange(1, 400)[:, None]
    exact = np.sum(stats.gamma.cdf(t * shape, n * shape) - stats.gamma.cdf(t * shape, (n + 0.7) * shape), axis=0)
    assert np.ptp(exact) > 0.05
    assert rn.availability(up, down, t) == pytest.approx(exact, abs=1e-9)


def test_a_fixed_time_to_repair():
    t, n = np.array([0.4, 0.5, 0.9, 2.2, 7.3]), np.arange(20)[:, None]
    exact = np.sum(stats.poisson.pmf(n, np.maximum(t - 0.5 * n, 0)), axis=0)
    assert rn.availability(rn.distribution("exponential"), 0.5, t) == pytest.approx(exact, abs=1e-9)


def test_periods_are_matched_by_label():
    found = rn.availability(UP, 8, pd.Series({"a": 100, "b": 200}), average=True, start=pd.Series({"b": 50, "a": 0}))
    assert list(found) == list(rn.availability(UP, 8, [100, 200], average=True, start=[0, 50]))


def test_kinks_and_dead_times_against_simulation():
    up, down, rng = stats.uniform(1, 2), stats.triang(0.2, 0.3, 1), np.random.default_rng(0)
    spans = np.stack([law.rvs((200_000, 6), random_state=rng) for law in (up, down)], axis=2).reshape(200_000, -1)
    for t in (1.5, 3.3, 6.0):
        share = np.mean(np.sum(spans.cumsum(axis=1) < t, axis=1) % 2 == 0)
        assert rn.availability(up, down, t) == pytest.approx(share, abs=0.004)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rn.availability(UP, DOWN, -1), "time must not be negative"),
        (lambda: rn.availability(UP, -2.0, 1), "down must not be negative"),
        (lambda: rn.availability(UP, stats.lomax(0.5)), "mean of down is infinite"),
        (lambda: rn.availability(UP, DOWN, 5, start=1), "needs average=True"),
        (lambda: rn.availability(UP, DOWN, 5, average=True, start=6), "must not be after"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rn.InputError, match=message):
        call()
