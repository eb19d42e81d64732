"""A lognormal factor on the hazard, against a brute-force sum."""

import itertools

import numpy as np
import pytest
from scipy import special

from renewal.kernels.lognormal_factor import integrate


def twin(events, hazard, sd):
    """Find the peak on a wide grid, and then sum on a very fine one around it."""

    def log_terms(u):
        with np.errstate(over="ignore"):
            return (
                events * u - hazard * np.exp(np.minimum(u, 700)) - (u / sd) ** 2 / 2 - np.log(sd * np.sqrt(2 * np.pi))
            )

    low, high = -700.0, 700.0
    for _ in range(4):
        u = np.linspace(low, high, 40_001)
        kept = np.flatnonzero(log_terms(u) > log_terms(u).max() - 120)
        low, high = u[max(kept[0] - 1, 0)], u[min(kept[-1] + 1, u.size - 1)]
    weights, factor, first = special.softmax(log_terms(u)), np.exp(u), (u / sd) ** 2 - 1
    cov = np.cov([factor, first], aweights=weights, ddof=0)
    value = special.logsumexp(log_terms(u)) + np.log((u[-1] - u[0]) / 40_000)
    return [value, -weights @ factor, cov[0, 0], weights @ first, cov[1, 1] - 2 * weights @ (first + 1), -cov[0, 1]]


@pytest.mark.parametrize("sd", [1e-3, 0.1, 0.7, 3, 30])
def test_the_integral_and_its_derivatives(sd):
    events, hazard = np.array(
        list(itertools.product([0, 1, 4, 60, 5000], [1e-9, 0.02, 1, 7, 5000, 1e9])), float
    ).T.copy()
    found, expected = (
        integrate(events, hazard, sd),
        np.transpose([twin(*each, sd) for each in zip(events, hazard, strict=True)]),
    )
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-12, atol=1e-10)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=1e-6, atol=1e-7)


def test_no_hazard_and_an_endless_one():
    value = integrate(np.array([0.0, 2, 1]), np.array([0, 0, np.inf]), 0.5)[0]
    assert value == pytest.approx([0, 2**2 * 0.5**2 / 2, -np.inf], abs=1e-10)
