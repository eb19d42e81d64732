"""The kernels of repairs, against plain NumPy."""

import numpy as np
import pytest
from scipy import optimize

from renewal.kernels.virtual_age import best_power_law, log_ages


@pytest.mark.parametrize("size", [3, 16, 333])
def test_log_ages_at_every_scale(size):
    ages, spans = 10.0 ** np.random.default_rng(size).uniform(-140, 140, (2, size))
    ages[size // 2 :] = spans[size // 2 :] * np.geomspace(1e-3, 1e18, size - size // 2)
    ages[:2], spans[1:3] = 0, 0
    with np.errstate(all="ignore"):
        expected = np.log(ages + spans + 1e-300), np.fmax(np.log1p(spans / ages), 0)
    final, growth = log_ages(ages, spans)
    np.testing.assert_allclose(final, expected[0], rtol=1e-15, atol=1e-15)
    np.testing.assert_allclose(growth, expected[1], rtol=2e-15)


@pytest.mark.parametrize("age", [0.0, 1.0, 1e12])
@pytest.mark.parametrize("size", [7, 32, 101])
def test_the_best_power_law(size, age):
    rng = np.random.default_rng(size)
    ages, spans, failed = age * rng.random(size), rng.weibull(2, size), rng.random(size) < 0.8
    final, growth = log_ages(ages, spans)

    def loss(power):
        exposure = np.sum(np.exp(power * final) * -np.expm1(-power * growth))
        return -failed.sum() * (np.log(power * failed.sum() / exposure) - 1) - (power - 1) * final[failed].sum()

    best = optimize.minimize_scalar(loss, bounds=(0.1, 10), options={"xatol": 1e-9})
    assert best_power_law(final, growth, failed, 1.0, 0.1, 10.0)[:2] == pytest.approx([-best.fun, best.x], abs=2e-3)


@pytest.mark.parametrize("start", [0.3, 1.06, 4.0])
def test_the_best_power_is_found_among_ages_that_span_many_decades(start):
    # Spells of one length are the exponential's, whatever their ages.
    final, growth = log_ages(np.geomspace(1, 1e135, 1000), np.ones(1000))
    found = best_power_law(final, growth, np.ones(1000, bool), start, 0.1, 10.0)
    assert found == pytest.approx([-1000, 1, 0], abs=0.01)
