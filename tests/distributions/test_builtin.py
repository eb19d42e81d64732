import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import renewal as rn

mp.mp.dps = 60


def gengamma(t, sigma, q):
    a = 1 / mp.mpf(q) ** 2
    u = a * t ** (mp.mpf(q) / sigma)
    tails = mp.gammainc(a, 0, u, regularized=True), mp.gammainc(a, u, mp.inf, regularized=True)
    return *tails[:: 1 if q > 0 else -1], abs(q) / (sigma * t) * u**a * mp.exp(-u) / mp.gamma(a)


def burr(t, shape, tail):
    log_sf = -tail * mp.log1p(t**shape)
    return -mp.expm1(log_sf), mp.exp(log_sf), shape * tail * t ** (shape - 1) * (1 + t**shape) ** (-tail - 1)


EXACT = {
    "exponential": lambda t: (-mp.expm1(-t), mp.exp(-t), mp.exp(-t)),
    "weibull": lambda t, shape: gengamma(t, 1 / mp.mpf(shape), 1),
    "gamma": lambda t, shape: np.array(gengamma(t / shape, *[1 / mp.sqrt(shape)] * 2)) / [1, 1, shape],
    "lognormal": lambda t, sigma: (mp.ncdf(z := mp.log(t) / sigma), mp.ncdf(-z), mp.npdf(z) / (sigma * t)),
    "gengamma": gengamma,
    "burr": burr,
}
CASES = [
    ("exponential", {}),
    ("weibull", {"shape": 0.03}),
    ("weibull", {"shape": 4.0}),
    ("gamma", {"shape": 0.03}),
    ("gamma", {"shape": 100.0}),
    ("lognormal", {"sigma": 0.4}),
    ("gengamma", {"sigma": 0.7, "q": 2.3}),
    ("gengamma", {"sigma": 0.8, "q": -0.5}),
    ("gengamma", {"sigma": 2.0, "q": 0.05}),
    ("burr", {"shape": 1.5, "tail": 2.0}),
]


@pytest.mark.parametrize(("family", "shapes"), CASES)
def test_logarithms_are_accurate_far_into_both_tails(family, shapes):
    gap = rn.distribution(family, **shapes)
    for t in [1e-30, 1e-8, 0.01, 0.9, 3.0, 110.0, 1e4, 1e9]:
        exact = [float(mp.log(value)) for value in EXACT[family](mp.mpf(t), **shapes)]
        np.testing.assert_allclose([gap.logcdf(t), gap.logsf(t), gap.logpdf(t)], exact, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("family", "shapes"), CASES)
def test_quantiles_moments_and_draws_agree(family, shapes):
    gap, p = rn.distribution(family, **shapes, scale=2.5), np.array([1e-6, 0.1, 0.5, 0.99, 1 - 1e-9])
    np.testing.assert_allclose([gap.cdf(gap.ppf(p)), gap.sf(gap.ppf(p))], [p, 1 - p], rtol=1e-10)
    assert stats.kstest(gap.rvs(3000, rng=0), gap.cdf).pvalue > 0.001
    for order in (1, 2):
        numerical = type(gap._law).__mro__[-2].log_moment(gap._law, order)
        assert gap._law.log_moment(order) == pytest.approx(numerical, abs=1e-9)
    assert pickle.loads(pickle.dumps(gap)).sf(1.0) == gap.sf(1.0)


@pytest.mark.parametrize("q", [1e-2, 5e-3, 1e-3, 1e-5, 1e-9, -1e-9, -1e-3, -5e-3])
def test_gengamma_is_smooth_through_zero(q):
    gap, z = rn.distribution("gengamma", sigma=1, q=q), np.array([-5, -1, 0, 0.3, 4])
    first_order = stats.norm.cdf(z) + q * stats.norm.pdf(z) * (z**2 + 2) / 6
    np.testing.assert_allclose(gap.cdf(np.exp(z)), first_order, atol=q * q + 1e-15, rtol=0)
    assert gap.mean() == pytest.approx(np.exp(0.5 - 2 * q / 3), abs=2 * q * q + 1e-13)
    if abs(q) >= 5e-3:
        assert gap.sf(np.exp(4)) == pytest.approx(float(gengamma(mp.exp(4), 1, q)[1]), rel=1e-11)


@pytest.mark.parametrize(("shape", "tail"), [(1.5, 0.7), (0.2, 6.0), (1.7, 40.0), (1.7, 99_999.0), (300.0, 1e5)])
def test_the_burrs_mean_keeps_its_digits_on_the_way_to_the_weibull(shape, tail):
    exact = tail * mp.beta(tail - 1 / mp.mpf(shape), 1 + 1 / mp.mpf(shape))
    assert rn.distribution("burr", shape=shape, tail=tail).mean() == pytest.approx(float(exact), rel=2e-14, abs=0)


def test_the_ends_of_the_line():
    gap = rn.distribution("exponential", scale=2)
    np.testing.assert_array_equal(gap.sf([-1, 0, np.inf, np.nan]), [1, 1, 0, np.nan])
    np.testing.assert_allclose(gap.hazard([-1, 0, 1, 1e30]), [0, 0.5, 0.5, 0.5])
    np.testing.assert_array_equal(gap.ppf([0, 1]), [0, np.inf])
    assert [rn.distribution("gamma", shape=shape).pdf(0) for shape in (0.5, 2)] == [np.inf, 0]
    assert rn.distribution("burr", shape=1, tail=1.5).var() == np.inf


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"shap": 1}, "Known: shape, scale"),
        ({"shape": -1}, "positive"),
        ({"scale": np.nan}, "scale"),
        ({"shape": [1, 2]}, "single"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(rn.InputError, match=message):
        rn.distribution("weibull", **params)


@pytest.mark.parametrize("q", [1.7, -0.4])
def test_the_documented_conversion_to_scipys_gengamma(q):
    twin = stats.gengamma(q**-2, q / 0.8, scale=3 * (q * q) ** (0.8 / q))
    assert rn.distribution("gengamma", sigma=0.8, q=q, scale=3).sf(2.2) == pytest.approx(twin.sf(2.2), rel=1e-12)
