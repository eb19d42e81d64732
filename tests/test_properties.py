import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import renewal as rn

pytestmark = pytest.mark.filterwarnings("ignore::renewal.ConvergenceWarning")
SHAPES = st.floats(np.log(0.3), np.log(5)).map(np.exp)
SEEDS = st.integers(0, 2**32)
UNITS = st.sampled_from([1e-6, 1e6])
FAMILIES = ["exponential", "weibull", "gamma", "lognormal", "gengamma", "burr"]
KINDS = ["ordinary", "equilibrium", "delayed"]


def process(family, first, shape, scale=1.0):
    shapes = {
        "exponential": {},
        "lognormal": {"sigma": 0.5 / shape},
        "gengamma": {"sigma": 0.5 / shape, "q": 1.5 - 0.4 * shape},
    }
    shapes = (shapes | {"burr": {"shape": shape, "tail": 1 + 2 / shape}}).get(family, {"shape": shape})
    gap, other = (rn.distribution(family, **shapes, scale=scale * factor) for factor in (1, 0.6))
    return rn.Process(gap, other if first == "delayed" else first)


def test_error_covers_a_count_on_which_two_coarse_grids_agree_by_chance():
    plain, k = process("weibull", "equilibrium", np.exp(1.5)), np.arange(12)
    time = 2 * plain.gap.ppf(0.6)
    loose = plain.counts(time, "kernel", rtol=1e-4)
    assert np.all(np.abs(loose.pmf(k) / plain.counts(time, "kernel").pmf(k) - 1) <= loose.error(k))


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
@given(shape=SHAPES, gaps=st.floats(0.01, 6), unit=UNITS)
def test_probabilities(family, first, shape, gaps, unit):
    plain, k = process(family, first, shape), np.arange(12)
    time = gaps * plain.gap.ppf(0.6)
    counts = plain.counts(time, "kernel")
    p = counts.pmf(k)
    assert np.all((p >= 0) & (p <= 1))
    assert p.sum() + counts.sf(11) == pytest.approx(1, abs=1e-8)
    np.testing.assert_allclose(
        process(family, first, shape, unit).counts(time * unit, "kernel").pmf(k), p, rtol=1e-8, atol=1e-300
    )
    loose, seen = plain.counts(time, "kernel", rtol=1e-4), p > 1e-100
    assert np.all(np.abs(loose.pmf(k) - p)[seen] <= ((loose.error(k) + counts.error(k) + 1e-12) * p)[seen])


@pytest.mark.parametrize("first", KINDS)
@given(family=st.sampled_from(FAMILIES[:4]), shape=SHAPES, seed=SEEDS, unit=UNITS)
def test_count_fits(first, family, shape, seed, unit):
    truth, rng = process(family, first, shape), np.random.default_rng(seed)
    times = truth.gap.mean() * rng.uniform(1, 3, 150)
    table = pd.DataFrame({"k": truth.counts(times).rvs(rng=rng), "t": times})
    fit = rn.fit_counts("k ~ 1", table, family, first=first, time="t")
    assert fit.loglik >= truth.counts(times).logpmf(table.k).sum() - 1e-7
    if family in ("weibull", "gamma"):
        assert fit.loglik >= rn.fit_counts("k ~ 1", table, "exponential", first=first, time="t").loglik - 1e-7
    assume(fit.converged)
    other = rn.fit_counts(
        "k ~ 1", table.assign(t=times * unit).sample(frac=1, random_state=0), family, first=first, time="t"
    )
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    np.testing.assert_allclose(other.params.iloc[1:], fit.params.iloc[1:], rtol=1e-5)


@pytest.mark.parametrize("family", ["gengamma", "burr"])
@pytest.mark.parametrize("first", KINDS)
def test_a_wider_family_is_no_worse_than_the_weibull(family, first):
    table = {"k": process("weibull", first, 1.3).counts(2.0).rvs(300, rng=0)}
    wide, narrow = (rn.fit_counts("k ~ 1", table, name, first=first) for name in (family, "weibull"))
    # The Burr only approaches the Weibull, and says so if it stops on the way.
    assert wide.loglik >= narrow.loglik - (1e-7 if wide.converged else 1e-3)


@pytest.mark.parametrize("first", KINDS)
@given(family=st.sampled_from(FAMILIES), shape=st.floats(0.6, 4), seed=SEEDS, unit=UNITS)
def test_window_fits(first, family, shape, seed, unit):
    truth = process(family, first, shape)
    histories = truth.simulate(80, end=3 * truth.gap.mean(), rng=seed)
    fit = rn.fit_windows(histories, family, first)
    fixed = dict(truth.gap.params) | ({"first_scale": 0.6} if first == "delayed" else {})
    assert fit.loglik >= rn.fit_windows(histories, family, first, fixed=fixed).loglik - 1e-7
    assume(fit.converged)
    other = rn.fit_windows(
        rn.Histories([unit * times for times in histories][::-1], unit * histories.end), family, first
    )
    assert other.loglik + histories.times.size * np.log(unit) == pytest.approx(fit.loglik, abs=1e-6)


@given(seed=SEEDS, unit=UNITS)
def test_the_other_estimators_ignore_the_unit_of_time_and_the_order_of_units(seed, unit):
    histories = rn.simulate_population(rn.distribution("gamma", shape=1.3), 60, 3.0, seed)
    other = rn.Histories([unit * times for times in histories][::-1], unit * 3.0)
    for family in (None, "gamma"):
        assert rn.fit_population(other, family).params["size"] == rn.fit_population(histories, family).params["size"]
    for options in ({}, {"method": "partial"}, {"baseline": "weibull"}):
        plain, scaled = (rn.fit_modulated(data, "trend", **options) for data in (histories, other))
        assert unit * scaled.params["slope"] == pytest.approx(plain.params["slope"], abs=1e-5)
        assert unit * scaled.se["slope"] == pytest.approx(plain.se["slope"], rel=1e-4)
    plain, scaled = (rn.fit_windows_nonparametric(data, "ordinary") for data in (histories, other))
    np.testing.assert_allclose(scaled.params, unit * plain.params)
