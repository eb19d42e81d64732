import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import renewal as rn

AGE, BLOCK, MINIMAL = rn.age_replacement, rn.block_replacement, partial(rn.block_replacement, repair="minimal")


def weibull(scale, shape):
    return rn.distribution("weibull", shape=shape, scale=scale)


@pytest.mark.parametrize(
    ("policy", "life", "failure", "discount", "age", "rate"),
    [
        (AGE, weibull(1000, 2.5), 5, 0, 493.0469576, 0.003462042739),
        (AGE, weibull(40, 3), 10, 0.04, 16.54840613, 0.07553036133),
        (AGE, weibull(1, 2), 10, 0, 0.3364511913, 6.056121443),
        (AGE, weibull(15000, 1.2), 5, 0, 23898.18168, 0.0003512405902),
        (AGE, rn.distribution("lognormal", sigma=1, scale=10), 20, 0, 1.828436207, 1.024498759),
        (AGE, weibull(10, 0.8), 5, 0, np.inf, 0.4413050605),
        (AGE, rn.distribution("gamma", shape=2), 1.9, 0, np.inf, 0.95),
        (BLOCK, weibull(1000, 2.5), 5, 0, 478.4130747, 0.003643523653),
        (BLOCK, weibull(40, 3), 10, 0.04, 16.3202924, 0.07748268324),
        (MINIMAL, weibull(1000, 2.5), 5, 0, 446.6583884, 0.003731412439),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_reference_policies_at_any_scale_of_time(policy, life, failure, discount, age, rate, unit):
    scaled = rn.distribution(life.family, **{**life.params, "scale": life.params["scale"] * unit})
    found = policy(scaled, planned=1, failure=failure, discount=discount / unit)
    assert found.age / unit == pytest.approx(age, rel=1e-9)
    assert [found.cost_rate * unit, found.cost(found.age) * unit] == pytest.approx([rate, rate], rel=1e-9)
    assert found.saving == pytest.approx(1 - found.cost_rate / found.cost(np.inf))


@pytest.mark.parametrize("failure", [2.2, 4, 30])
def test_the_lower_of_two_minima(failure):
    def sf(t):
        return 0.2 * np.exp(-((t / 2) ** 12)) + 0.8 * np.exp(-((t / 10) ** 12))

    def cost(age):
        return (sf(age) + failure * (1 - sf(age))) / integrate.quad(sf, 0, age, epsrel=1e-12)[0]

    local = [optimize.minimize_scalar(cost, bounds=b, options={"xatol": 1e-10}) for b in ((0.5, 1.95), (4, 11))]
    best = min(local, key=lambda each: each.fun)
    policy = AGE(rn.distribution(rn.family(lambda t: sf(t), name="two_peaks", register=False)), 1, failure)
    assert policy.age == pytest.approx(best.x, rel=1e-6)
    assert policy.cost_rate == pytest.approx(best.fun, rel=1e-9)


@pytest.mark.parametrize("discount", [0, 0.3])
def test_blocks_against_renewal_functions_in_closed_form(discount):
    densities = {  # The uniform's has a jump at 1.
        rn.distribution("gamma", shape=2): lambda t: (1 - np.exp(-2 * t)) / 2,
        stats.uniform(): lambda t: np.exp(t) - (t > 1) * t * np.exp(t - 1),
    }
    for life, density in densities.items():
        policy = BLOCK(life, 1, 8, discount)

        def cost(age, density=density):
            due = integrate.quad(lambda t: np.exp(-discount * t) * density(t), 0, age, points=[min(age, 1)])[0]
            return (np.exp(-discount * age) + 8 * due) / integrate.quad(lambda t: np.exp(-discount * t), 0, age)[0]

        assert policy.cost([0.3, 1.6]) == pytest.approx([cost(0.3), cost(1.6)], rel=1e-8)
        assert policy.cost_rate == pytest.approx(optimize.minimize_scalar(cost, bounds=(0.1, 1)).fun, rel=1e-8)


@pytest.mark.parametrize("discount", [0, 0.05])
def test_costs_agree_with_simulation(discount):
    life, rng, size = rn.distribution("lognormal", sigma=0.4, scale=10), np.random.default_rng(0), 400_000
    worth = (lambda t: -np.expm1(-discount * t) / discount) if discount else (lambda t: t)
    policy, lives = AGE(life, 1, 6, discount), life.rvs(size, rng)
    ends = np.minimum(lives, policy.age)
    paid = np.where(lives < policy.age, 6, 1) * np.exp(-discount * ends)
    assert policy.cost_rate == pytest.approx(paid.mean() / worth(ends).mean(), rel=0.005)
    for find, process in ((BLOCK, rn.Process(life)), (MINIMAL, rn.RepairProcess(life, "minimal"))):
        times = process.simulate(size // 4, end=25, rng=rng).times
        paid = np.exp(-discount * 25) + 6 * np.exp(-discount * times).sum() / (size // 4)
        assert find(life, 1, 6, discount).cost(25) == pytest.approx(paid / worth(25), rel=0.005)


@pytest.mark.parametrize("find", [AGE, BLOCK, MINIMAL])
def test_a_dead_time_may_be_the_best_age_and_a_constant_hazard_never_pays(find):
    policy = find(stats.expon(5, 10), 1, 8)
    assert (policy.age, policy.cost_rate, policy.cost(2)) == pytest.approx((5, 0.2, 0.5))
    for planned in (0, 1e-6, 1):
        never = find(rn.distribution("exponential", scale=4), planned, 8, [0, 0.1])
        assert (list(never.age), list(never.saving)) == ([np.inf] * 2, [0, 0])
        assert never.cost_rate == pytest.approx([2, 2], rel=1e-9)


def test_patching_for_ever_costs_the_limit_of_the_hazard():
    lives = [weibull(1, 2), weibull(1, 0.5), rn.distribution("gamma", shape=3, scale=2)]
    assert [MINIMAL(life, 1, 4).run_to_failure for life in lives] == pytest.approx([np.inf, 0, 2], rel=1e-9)
    assert MINIMAL(weibull(1, 2), 1e6, 1).age == pytest.approx(1000, rel=1e-9)
    assert MINIMAL(weibull(1, 2), 1, 4, 0.5).run_to_failure == pytest.approx(4 * 2 / 0.5, rel=1e-10)


def test_patched_parts_reach_far_beyond_a_family_s_table():
    gompertz = rn.distribution("gompertz")
    assert MINIMAL(gompertz, 1, 5, [0.5, 1.1, 2]).run_to_failure == pytest.approx([np.inf, 55, 10], rel=1e-8)
    assert MINIMAL(gompertz, 1, 5).cost(20) == pytest.approx((1 + 5 * np.expm1(20)) / 20, rel=1e-9)
    assert MINIMAL(stats.gamma(2), 1, 0.1).cost(6e4) == pytest.approx((1 + 0.1 * (6e4 - np.log1p(6e4))) / 6e4, rel=1e-9)
    assert MINIMAL(stats.gamma(3), 1, 5).run_to_failure == pytest.approx(5, rel=1e-8)
    for life in (stats.lognorm(0.05), rn.distribution("lognormal", sigma=0.02)):
        policy = pickle.loads(pickle.dumps(MINIMAL(life, 1, 5)))
        assert (policy.age, policy.cost_rate) == (np.inf, 0)
        assert "Short of that, the best plan" in " ".join(str(policy).split())
    with pytest.warns(rn.AccuracyWarning, match="patching for ever lies beyond"):
        MINIMAL(rn.distribution(rn.family(lambda t: (1 + t) * np.exp(-t), name="erlang", register=False)), 1, 5)


def test_free_replacements_and_cheap_failures():
    policy = AGE(weibull(1, 2), [0, 1, 1, 0], [1, 1, 0, 0])
    assert list(policy.age) == [0, np.inf, np.inf, np.inf]
    assert policy.cost_rate == pytest.approx([0, 1 / weibull(1, 2).mean(), 0, 0])


@pytest.mark.parametrize("find", [AGE, BLOCK, MINIMAL])
def test_assets_broadcast_and_match_by_label(find):
    life, failure = weibull(40, 3), pd.Series([10, 1.0, 4], ["pump", "fan", "valve"])
    discount = pd.Series({"valve": 0.0, "pump": 0.04, "fan": 0.01})
    fleet = pickle.loads(pickle.dumps(find(life, 1, failure, discount)))
    for name in failure.index:
        one = find(life, 1, failure[name], discount[name])
        assert (fleet.age[name], fleet.cost(20)[name]) == pytest.approx((one.age, one.cost(20)), rel=1e-9)
    assert find(life, [[1], [2]], [4, 6, 8]).cost(np.array([10, 20])[:, None, None]).shape == (2, 2, 3)
    assert "valve" in str(fleet)
    assert len(fleet.plot("cost").lines) >= 6


def test_a_policy_shows_itself():
    policy, never = AGE(weibull(1000, 2.5), 1, 5), AGE(weibull(10, 0.8), 1, 5)
    assert "replace at age 493.047" in str(policy)
    assert "38.6% against running to failure" in policy._repr_html_()
    assert "never replace" in str(never)
    assert json.loads(json.dumps(never.to_dict(), allow_nan=False))["age"] is None
    ages, rates = policy.plot("cost").lines[0].get_data()
    assert rates == pytest.approx(policy.cost(ages))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AGE(weibull(1, 2), -1, 5), "planned must not be negative"),
        (lambda: BLOCK(weibull(1, 2), 1, [5, np.nan]), "failure must not be missing"),
        (lambda: AGE(weibull(1, 2), 1, 5, -0.1), "discount must not be negative"),
        (lambda: AGE(weibull(1, 2), [1, 2], [5, 6, 7]), "do not broadcast"),
        (lambda: AGE(weibull(1, 2), 1, 5).cost(-1), "ages must not be negative"),
        (lambda: BLOCK(weibull(1, 2), repair="kijima1"), "Unknown repair"),
        (lambda: AGE(stats.lomax(0.8), 1, 5), "finite mean"),
        (lambda: AGE("weibull", 1, 5), "must be a distribution"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rn.InputError, match=message):
        call()


def test_free_patches_are_not_put_down_to_the_hazard():
    assert "died away" not in str(rn.block_replacement(rn.distribution("weibull", shape=3), 1, 0, repair="minimal"))
    assert "died away" in str(rn.block_replacement(rn.distribution("lognormal", sigma=1), 1, 2, repair="minimal"))


def test_the_plot_names_the_unit_of_time():
    ax = rn.age_replacement(rn.distribution("weibull", shape=3), time_unit="hours").plot("cost")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age at replacement (hours)", "cost per hour")
