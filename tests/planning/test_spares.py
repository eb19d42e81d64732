import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import renewal as rn

LIFE, AGES = rn.distribution("weibull", shape=3, scale=40), [0, 10, 25, 40, 60]


def convolved(pmfs):
    return functools.reduce(np.convolve, pmfs)


def test_reference():
    soon, later = rn.spares(LIFE, AGES, 10), rn.spares(LIFE, AGES, 50)
    assert (soon.mean(), soon.var(), later.mean()) == pytest.approx((1.9521441, 0.7049955, 7.2717870), abs=1e-7)
    assert soon.pmf(range(5)) == pytest.approx([0.03055334, 0.25922832, 0.46374415, 0.22113949, 0.02467184], abs=1e-8)
    assert later.ppf(0.95) == 9


@pytest.mark.parametrize(
    ("life", "horizon"),
    [
        (rn.distribution("weibull", shape=0.4, scale=10), 15),
        (rn.distribution("gamma", shape=60, scale=0.35), 70),
        (rn.distribution("lognormal", sigma=1.5, scale=20), 1e-3),
        (stats.uniform(10, 50), 35),  # For a new part the density jumps in the very middle of a panel.
        (stats.gamma(0.7, loc=15, scale=9), 60),
    ],
)
def test_against_each_part_s_own_process(life, horizon):
    ages, k = [0, 12, 21], np.arange(8)
    exact = convolved([rn.Process(life).after(age).counts(horizon).pmf(k) for age in ages])[:8]
    assert rn.spares(life, ages, horizon).pmf(k) == pytest.approx(exact, abs=5e-9)


@pytest.mark.parametrize(("parts", "horizon"), [(1, 3000.0), (3001, 0.7), (300, 1e-9)])
def test_constant_hazards_give_a_poisson_total(parts, horizon):
    rng = np.random.default_rng(0)
    horizons = horizon * rng.uniform(0.5, 1.5, parts)
    found = rn.spares(rn.distribution("weibull", shape=1), rng.uniform(0, 9, parts), horizons)
    exact, levels = stats.poisson(horizons.sum()), np.array([1e-6, 0.3, 0.5, 0.95, 1 - 1e-6])
    k = exact.ppf(levels)
    assert list(found.ppf(levels)) == list(k)
    assert (found.interval(0.9), found.median()) == (exact.interval(0.9), exact.median())
    assert found.pmf(k) == pytest.approx(exact.pmf(k), rel=1e-6)
    assert found.sf(k) == pytest.approx(exact.sf(k), rel=1e-6, abs=0)
    assert (found.mean(), found.var()) == pytest.approx((exact.mean(), exact.var()), rel=1e-8, abs=0)


@pytest.mark.parametrize("life", [rn.distribution("weibull", shape=0.7, scale=40), stats.expon(20, 10)])
def test_many_parts_by_interpolation_are_as_those_done_directly(life):
    ages = np.random.default_rng(0).uniform(0, 60, 1100)
    direct = pd.concat([rn.spares(life, half, 15).parts for half in np.split(ages, 2)])
    assert rn.spares(life, ages, 15).parts.to_numpy() == pytest.approx(direct.to_numpy(), abs=1e-10)


def test_it_behaves_as_a_frozen_law():
    ages = pd.Series(AGES, list("abcde"))
    need = pickle.loads(pickle.dumps(rn.spares(LIFE, ages, (ages * 0 + [0, 30, 30, 30, 30])[::-1])))
    assert need.parts.loc["a"].tolist() == [0, 0]
    assert need.parts.loc["c", "probability"] == pytest.approx(LIFE.remaining(25).cdf(30))
    assert list(need.pmf([-1, 2.5, np.inf])) == [0, 0, 0]
    assert list(need.cdf([-1, 3.5, np.inf])) == [0, need.cdf(3), 1]
    assert list(need.ppf([0, *need.cdf([2, 3, 6]), 1])) == [-1, 2, 3, 6, np.inf]
    assert need.rvs(20_000, rng=0).mean() == pytest.approx(need.mean(), abs=0.03)
    assert need.to_dict()["spares"]["0.95"] == need.ppf(0.95)
    assert "suffice at 95%" in need.plot("pmf").get_legend().get_texts()[0].get_text()
    assert rn.spares(LIFE, AGES, 0).pmf(0) == 1


@pytest.fixture(scope="module")
def fleet():
    dose = np.linspace(-1, 1, 8)
    drawn = rn.Process(rn.distribution("weibull", shape=1.5)).simulate(end=1.5 * np.exp(1.5 * dose), rng=1)
    table = drawn.to_table()
    return rn.Histories.from_table(table.assign(dose=dose[table["id"]]))


@pytest.mark.parametrize(
    ("family", "first", "frailty"),
    [
        ("gamma", "equilibrium", None),
        ("weibull", "delayed", None),
        ("lognormal", "ordinary", {"frailty_sd": 0.3}),
        ("weibull", "equilibrium", {"frailty_variance": 0.3}),
    ],
)
def test_a_fit_gives_its_own_units_total(fleet, family, first, frailty):
    kind = frailty and ("normal" if "frailty_sd" in frailty else "gamma")
    fit = rn.fit_windows(fleet, family, first, formula="~ dose", frailty=kind, fixed=frailty)
    need, forecast, units = fit.spares(1.5), fit.forecast(1.5), [0, 7]
    assert need.parts.to_numpy() == pytest.approx(forecast[["probability", "expected"]].to_numpy(), rel=1e-6)
    exact = convolved([fit.future(unit).counts(1.5).pmf(range(8)) for unit in units])[:8]
    assert fit.spares(1.5 * np.isin(range(8), units)).pmf(range(8)) == pytest.approx(exact, abs=1e-8)


def test_a_wide_frailty_and_a_long_horizon_give_a_smooth_negative_binomial(fleet):
    fit = rn.fit_windows(fleet, "exponential", "ordinary", frailty="gamma", fixed={"scale": 1, "frailty_variance": 1})
    exact = stats.nbinom(1 + fleet.counts[1], (1 + fleet.end[1]) / (1 + fleet.end[1] + 40))
    assert fit.spares(40.0 * (np.arange(8) == 1)).pmf(range(200)) == pytest.approx(exact.pmf(range(200)), abs=1e-8)


def test_simulated_totals(fleet):
    repaired = rn.fit_repairs(fleet, repair="minimal")
    hazard = repaired.process().expected(fleet.end + 1).sum() - repaired.process().expected(fleet.end).sum()
    assert repaired.spares(1).cdf(range(20)) == pytest.approx(stats.poisson.cdf(range(20), hazard), abs=0.005)
    assert repaired.spares(1e-9).mean() == pytest.approx(repaired.forecast(1e-9)["expected"].sum(), rel=1e-6, abs=0)
    assert "simulated" in str(repaired.spares(1))
    steady = rn.fit_modulated(fleet, "trend", "exponential", fixed={"slope": 0, "scale": 1})
    assert steady.spares(1, replications=20_000).cdf(8) == pytest.approx(stats.poisson.cdf(8, 8), abs=0.01)


@pytest.mark.parametrize(
    ("ages", "horizon", "message"),
    [
        ([1, -2], 5, "ages must not be negative"),
        ([1, np.nan], 5, "ages must not be missing"),
        ([], 5, "one age for each part"),
        ([1, 2], -5, "horizon must not be negative"),
        ([1, 2], [1, 2, 3], "one for each of the 2 parts"),
    ],
)
def test_bad_input(ages, horizon, message):
    with pytest.raises(rn.InputError, match=message):
        rn.spares(LIFE, ages, horizon)


def test_regular_lives_against_a_sum_of_two():
    life = stats.lognorm(0.176)
    two = integrate.quad(lambda t: life.pdf(t) * life.cdf(2.25 - t), 0.1, 2.2, epsabs=1e-13)[0]
    need = rn.spares(rn.distribution("lognormal", sigma=0.176), [0], 2.25)
    assert need.sf([0, 1]) == pytest.approx([life.cdf(2.25), two], abs=1e-11)
