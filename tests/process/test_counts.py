import json
import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import renewal as rn


def process(family="weibull", first="ordinary", **params):
    return rn.Process(rn.distribution(family, **params), first)


def test_every_reference_case(shared):
    for line in shared("reference/count_probabilities.jsonl").read_text().splitlines():
        case = json.loads(line)
        first = case["first"]
        if isinstance(first, dict):
            first = rn.distribution(case["family"], **case["params"], **first)
        for method in ("auto", "kernel"):
            counts = process(case["family"], first, **case["params"]).counts(case["time"], method)
            error = np.abs(counts.logpmf(case["counts"]) - case["logpmf"])
            assert error.max() < 1e-8, case["params"]
            assert np.all(error <= counts.error(case["counts"]) + 1e-10)


@pytest.mark.parametrize(("shape", "time"), [(0.03, 0.5), (0.5, 40), (8, 30), (100, 1e6)])
def test_the_gamma_closed_form_against_high_precision(shape, time):
    k = np.unique(np.round(time / shape * np.array([0.5, 0.98, 1, 1.01, 1.5]))).astype(int)
    with mp.workdps(150):
        for n, value in zip(k.tolist(), process("gamma", shape=shape).counts(time).logpmf(k), strict=True):
            if value > -250:
                a, b = (mp.gammainc(m * mp.mpf(shape), time, mp.inf, regularized=True) for m in (n, n + 1))
                assert value == pytest.approx(float(mp.log(b - a)), abs=1e-10)


@pytest.mark.parametrize("shape", [0.03, 0.3, 1, 7, 100])
@pytest.mark.parametrize(("mean", "k"), [(3, np.arange(10)), (200, np.arange(150, 260)), (10_000, 10_000)])
def test_the_kernel_matches_the_gamma_closed_form(shape, mean, k):
    kernel, exact = (process("gamma", shape=shape).counts(shape * mean, m) for m in ("kernel", "closed_form"))
    np.testing.assert_allclose([kernel.pmf(k), kernel.sf(k)], [exact.pmf(k), exact.sf(k)], rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_behaves_like_scipys_poisson(family):
    time, k = np.array([0, 1e-4, 0.7, 5, 60]), np.array([-1, 0, 1, 2.5, 3, 40, 90])[:, None]
    ours, theirs = process(family, scale=0.5).counts(time / 2), stats.poisson(time)
    for method in ("pmf", "logpmf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(ours, method)(k), getattr(theirs, method)(k), rtol=1e-8, atol=1e-300)
    p = np.array([1e-20, 0.01, 0.5, 0.9, 1 - 1e-12])[:, None]
    np.testing.assert_array_equal(ours.ppf(p)[:, 1:], stats.poisson.ppf(p, time[1:]))
    np.testing.assert_allclose([ours.mean(), ours.var()], [time, time], rtol=1e-8)
    one = process(family).counts(5)
    np.testing.assert_array_equal(one.ppf(one.cdf(np.arange(15))), np.arange(15))
    assert np.isscalar(one.pmf(2))
    assert one.pmf([]).shape == (0,)


@pytest.mark.parametrize("method", ["auto", "kernel"])
def test_the_renewal_function_of_an_erlang(method):
    t = np.linspace(0, 30, 400)
    np.testing.assert_allclose(
        process("gamma", shape=2).renewal_function(t, method), t / 2 + np.expm1(-2 * t) / 4, rtol=1e-8
    )


def test_the_renewal_function_at_long_times():
    gap = rn.distribution("weibull", shape=1.7)
    limit = 2000 / gap.mean() + (gap.var() / gap.mean() ** 2 - 1) / 2
    assert rn.Process(gap).renewal_function(2000) == pytest.approx(limit, rel=1e-10)


@pytest.mark.parametrize(
    "gap", [rn.distribution("lognormal", sigma=1.2), rn.distribution("weibull", shape=6), stats.expon(0.4)]
)
def test_the_equilibrium_mean_is_time_over_the_mean_gap(gap):
    counts, k = rn.Process(gap, "equilibrium").counts(4.1), np.arange(60)
    assert counts.mean() == pytest.approx(4.1 / gap.mean(), rel=1e-10)
    assert [counts.pmf(k).sum(), counts.pmf(k) @ k, counts.sf(k).sum()] == pytest.approx(
        [1, counts.mean(), counts.mean()], rel=1e-8
    )


@pytest.mark.parametrize("first", ["ordinary", "equilibrium", rn.distribution("lognormal", sigma=0.3, scale=2)])
def test_draws_follow_the_probabilities(first):
    counts = process(first=first, shape=0.7, scale=0.8).counts(3.0)
    draws = counts.rvs(20_000, rng=0)
    expected = np.append(counts.pmf(np.arange(7)), counts.sf(6)) * draws.size
    assert stats.chisquare(np.bincount(np.minimum(draws, 7)), expected).pvalue > 0.001
    assert draws.var() == pytest.approx(counts.var(), rel=0.05)


def irwin_hall(n, t):
    terms = ((-1) ** j * mp.binomial(n, j) * (t - j) ** n for j in range(int(t) + 1))
    return 1 if n <= t else mp.fsum(terms) / mp.factorial(n)


ROUGH = {
    "levy": (stats.levy(), lambda t: special.erf(np.sqrt(0.5 / t)), lambda n, t: mp.erfc(n / mp.sqrt(2 * t))),
    "inverse gaussian": (
        stats.invgauss(0.5),
        lambda t: stats.invgauss.sf(t, 0.5),
        lambda n, t: mp.ncdf((2 * t - n) / mp.sqrt(t)) + mp.exp(4 * n) * mp.ncdf(-(2 * t + n) / mp.sqrt(t)),
    ),
    "dead time": (
        stats.expon(0.4),
        lambda t: 1.0 if t < 0.4 else math.exp(0.4 - t),
        lambda n, t: mp.gammainc(n, 0, max(t - 0.4 * n, 0), regularized=True) if n else 1,
    ),
    "uniform": (stats.uniform(), lambda t: np.clip(1 - t, 0, 1), irwin_hall),
}


@pytest.mark.parametrize("time", [2.0, 3.3])
@pytest.mark.parametrize("name", ROUGH)
def test_laws_that_are_not_smooth(name, time):
    frozen, survival, reached = ROUGH[name]
    with mp.workdps(60):
        exact = [float(reached(n, mp.mpf(time)) - reached(n + 1, mp.mpf(time))) for n in range(10)]
    for gap in (frozen, rn.distribution(rn.family(survival, name="rough"))):
        np.testing.assert_allclose(rn.Process(gap).counts(time).pmf(np.arange(10)), exact, rtol=1e-8, atol=1e-40)


@pytest.mark.parametrize(("shape", "count"), [(30, 3000), (300, 20_000), (1500, 40)])
def test_a_narrow_peak_is_not_missed(shape, count):
    gap = rn.distribution("weibull", shape=shape)
    counts, spread = rn.Process(gap).counts(count * gap.mean()), gap.std() / gap.mean() * np.sqrt(count)
    assert counts.sf(count - 1) == pytest.approx(0.5, abs=0.08 / np.sqrt(count))
    assert counts.pmf(np.arange(count - 2 - int(8 * spread), count + 2 + int(8 * spread))).sum() == pytest.approx(
        1, abs=1e-8
    )


def test_a_piecewise_constant_hazard():
    gap = rn.distribution(rn.family(lambda t: np.exp(-0.5 * t - 1.5 * np.maximum(t - 1, 0)), name="steps"))
    # The paper's method converges well when its steps line up with the kink.
    aligned = rn.Process(gap).counts(2.5, "direct", steps=500, rtol=1e-6).pmf(np.arange(7))
    np.testing.assert_allclose(rn.Process(gap).counts(2.5).pmf(np.arange(7)), aligned, rtol=1e-8)


def test_a_miss_is_never_silent():
    with pytest.warns(rn.AccuracyWarning, match="estimated relative error"):
        rn.Process(stats.arcsine()).counts(1.15).pmf([1, 2])
    with pytest.warns(rn.AccuracyWarning, match="given as -inf"):
        assert process(shape=40).counts(6).logpmf(1) == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: process().counts(-1), "time must not be negative"),
        (lambda: process().counts([1, np.inf]), "position 1"),
        (lambda: process().counts(1).pmf(10**7), "largest count supported is 100,000"),
        (lambda: process().counts(1e30).mean(), "largest count supported"),
        (lambda: process().counts(1, "fast"), "Known: auto"),
        (lambda: process().counts(1, steps=3), "option"),
        (lambda: process().counts(1, "closed_form").pmf(1), "no closed form"),
        (lambda: process().counts([1, 2]).pmf([1, 2, 3]), "broadcast"),
        (lambda: process().counts(1).ppf(1.5), r"\[0, 1\]"),
        (lambda: process(first="stationary"), "equilibrium"),
        (lambda: rn.Process(stats.levy(), "equilibrium"), "mean is infinite"),
        (lambda: rn.Process("weibull"), "must be a distribution"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rn.InputError, match=message):
        call()


@pytest.mark.parametrize("first", ["ordinary", "equilibrium", rn.distribution("weibull", shape=2)])
def test_counts_of_a_scripts_family_pickle(first):
    counts = rn.Process(rn.distribution(rn.family(lambda t: np.exp(-(t**1.5)), name="mine")), first).counts(2.0)
    assert pickle.loads(pickle.dumps(counts)).pmf(2) == counts.pmf(2)


@pytest.mark.parametrize("first", [10, 30, 60])
def test_a_rare_count_of_regular_gaps_after_a_looser_one(first):
    counts = process("gamma", rn.distribution("gamma", shape=first), shape=100).counts(401, "kernel")
    with mp.workdps(60):
        more, most = (mp.gammainc(first + 100 * n, 0, 401, regularized=True) for n in (9, 10))
        assert counts.logpmf(10) == pytest.approx(float(mp.log(more - most)), abs=1e-9)


@pytest.mark.parametrize("time", [242.4, 260.0])
def test_the_variance_of_a_count_that_is_all_but_certain(time):
    missed = special.gammaincc(2, time - 200)
    assert rn.Process(stats.expon(100)).counts(time).var() == pytest.approx(missed, rel=1e-8, abs=0)
