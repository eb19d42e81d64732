"""The Laplace inversion, against closed forms and the convolution."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import renewal as rn
from renewal.process.counts.transform import dead_time
from renewal.process.counts.transform.inversion import Gaps
from renewal.process.laws import Laws

SHAPES = [0.03, 0.3, 1, 7, 100]
#: What two grids of the convolution both cut off, which its own estimate does not see.
KERNELS_SLACK = 5e-11


def inverted(gap, first, counts, times, tail):
    """Return the transform's own logarithms and errors, with no convolution to fall back on."""
    laws = Laws.of(gap, first)
    counts, x = np.broadcast_arrays(counts, np.log(times) - laws.log_scale)
    terms, error = dead_time.log_probabilities(Gaps(laws.first, laws.later), counts.astype(int), x, tail, 1e-8, -700)
    return terms.value, error


def assert_bounded(found, exact, slack=0.0, share=0.9):
    """Most points must meet the tolerance, and there the estimate must bound the error."""
    value, error = found
    met = error <= 1e-8
    assert met.mean() >= share
    assert np.all(np.abs(value - exact)[met] <= (error + slack)[met])


def around(mean, spread):
    return np.unique(np.maximum(np.round(mean + spread * np.linspace(-3, 3, 13)), 1))


@pytest.mark.parametrize("tail", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mean", [40, 400, 30_000])
def test_the_gamma_closed_form_is_within_the_estimated_error(shape, mean, tail):
    gap, k = rn.distribution("gamma", shape=shape), around(mean, np.sqrt(mean / shape))
    exact = rn.Process(gap).counts(mean * shape, "closed_form")
    found = inverted(gap, "ordinary", k, mean * shape, tail)
    assert_bounded(found, exact.logsf(k - 1) if tail else exact.logpmf(k), exact.error(k))


@pytest.mark.parametrize("method", ["transform", "closed_form"])
@pytest.mark.parametrize("mean", [3e3, 1e5, 9e5])
def test_huge_counts_against_high_precision(mean, method):
    k, counts = around(mean, np.sqrt(mean / 2)), rn.Process(rn.distribution("gamma", shape=2)).counts(2 * mean, method)
    with mp.workdps(40):
        t = mp.mpf(2 * mean)
        exact = [float(2 * n * mp.log(t) - t - mp.loggamma(2 * n + 1) + mp.log1p(t / (2 * n + 1))) for n in k.tolist()]
    assert np.all(np.abs(counts.logpmf(k) - exact) <= np.minimum(counts.error(k), 1e-10))


def member(family, shape):
    shapes = {
        "lognormal": {"sigma": 1 / shape},
        "gengamma": {"sigma": 1 / shape, "q": 0.5},
        "burr": {"shape": shape, "tail": 2 + 3 / shape},
    }
    return rn.distribution(family, **shapes.get(family, {"shape": shape}))


@pytest.mark.parametrize("first", ["ordinary", "equilibrium", "delayed"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", ["weibull", "gamma", "lognormal", "gengamma", "burr"])
def test_every_family_and_first_gap_against_the_convolution(family, shape, first):
    gap = member(family, shape)
    time = float(gap.ppf(0.9) * (1 if shape < 1 else 6.3))
    first = rn.distribution("weibull", shape=1.4, scale=time / 5) if first == "delayed" else first
    ours, kernel = (rn.Process(gap, first).counts(time, method) for method in ("transform", "kernel"))
    k = np.arange(5, 8) if shape == 100 else np.arange(1, 13)
    np.testing.assert_allclose([ours.pmf(k), ours.sf(k)], [kernel.pmf(k), kernel.sf(k)], rtol=1e-8, atol=1e-300)
    # Clockwork gaps are left to the convolution.
    assert_bounded(
        inverted(gap, first, k, time, False), kernel.logpmf(k), kernel.error(k) + KERNELS_SLACK, 0.5 * (shape < 100)
    )


def test_far_tails_go_through_their_saddle_points():
    k = np.array([150, 200, 260, 330, 500, 800])
    found = inverted(rn.distribution("weibull", shape=1), "ordinary", k, 200.0, False)
    assert_bounded(found, stats.poisson.logpmf(k, 200), 1e-12, share=1)


def test_an_infinite_mean():
    k, time = np.array([1, 10, 300, 1000, 3000]), 1e6
    counts = rn.Process(stats.levy()).counts(time, "transform")
    np.testing.assert_allclose(counts.sf(k - 1), special.erfc(k / np.sqrt(2 * time)), rtol=1e-8)


@pytest.mark.parametrize("time", [3.0, 2000.0])
def test_a_dead_time(time):
    k = around(time / 1.25, np.sqrt(time) / 2)
    more, most = (special.gammainc(n, np.maximum(time - 0.25 * n, 0)) for n in (k, k + 1))
    assert_bounded(inverted(rn.Process(stats.expon(0.25)).gap, "ordinary", k, time, False), np.log(more - most), 1e-12)


@pytest.mark.parametrize("time", [0.7, 2.0, 3.3, 12.5, 150.25])
def test_uniform_gaps_against_irwin_and_hall(time):
    def reached(n):
        terms = ((-1) ** j * math.comb(n, j) * (mp.mpf(time) - j) ** n for j in range(min(int(time), n) + 1))
        return mp.fsum(terms) / mp.factorial(n)

    k = around(2 * time, np.sqrt(time)).astype(int).tolist()
    with mp.workdps(400):
        exact = [float(reached(n) - reached(n + 1)) for n in k]
    np.testing.assert_allclose(rn.Process(stats.uniform()).counts(time, "transform").pmf(k), exact, 1e-8, 1e-300)


@pytest.mark.parametrize("kink", [1.0, 0.73])
def test_a_hazard_that_jumps(kink):
    def cumhazard(t):
        return np.minimum(t, kink) + 3 * np.maximum(t - kink, 0)

    def one_event(t):
        """Return P(N = 1) by quadrature between the kinks."""
        edges = sorted({0, t, min(kink, t), max(t - kink, 0)})
        return mp.quad(lambda u: (1 if u < kink else 3) * mp.exp(-cumhazard(u) - cumhazard(t - u)), edges)

    times = np.append(np.linspace(0.5, 3, 21), [kink, 2 * kink])
    counts = rn.Process(rn.distribution(rn.family(cumhazard, given="cumhazard"))).counts(times, "transform")
    np.testing.assert_allclose(counts.pmf(1), [float(one_event(t)) for t in times], rtol=1e-8)


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
def test_moments_need_no_sum_over_counts(first):
    t = np.array([0.01, 1, 30, 1e4, 1e9])
    counts, fading = rn.Process(rn.distribution("gamma", shape=2), first).counts(t), -np.expm1(-2 * t)
    if first == "ordinary":
        mean, variance = t / 2 - fading / 4, t / 4 - t * np.exp(-2 * t) / 2 - np.expm1(-4 * t) / 16
    else:
        mean, variance = t / 2, t / 4 + fading / 8
    np.testing.assert_allclose([counts.mean(), counts.var()], [mean, variance], rtol=1e-8)


def test_a_variance_too_large_to_sum_comes_with_a_warning():
    with pytest.warns(rn.AccuracyWarning, match="variance"):
        variance = rn.Process(rn.distribution("gamma", shape=2), "equilibrium").counts(1e8, rtol=1e-15).var()
    assert variance == pytest.approx(1e8 / 4, rel=1e-8)


def test_the_lower_tail_with_a_dead_time():
    time, k = np.array([50.0, 93.0]), np.arange(1, 30)[:, None]
    counts = rn.Process(stats.expon(0.3)).counts(time)
    np.testing.assert_allclose(counts.cdf(k), special.gammaincc(k + 1, time - 0.3 * (k + 1)), rtol=1e-8)
    np.testing.assert_allclose(counts.mean(), (time + 0.5 / 1.3) / 1.3 - 0.5, rtol=1e-8)


@pytest.mark.parametrize(("share", "shape", "time", "k"), [(0.1, 400, 8180.0, 200), (0.02, 400, 28_080.0, 3126)])
def test_a_rare_narrow_peak_still_rings(share, shape, time, k):
    bursts = rn.family(lambda t: (1 - share) * np.exp(-t) + share * special.gammaincc(shape, t), name="bursts")
    long = np.arange(k + 1)
    exact = stats.binom.pmf(long, k, share) @ special.gammainc(k + (shape - 1) * long, time)
    assert rn.Process(rn.distribution(bursts)).counts(time).sf(k - 1) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(("time", "k"), [(300, 12), (401, 10), (380, 9)])
def test_a_sharp_first_gap_in_the_far_tail(time, k):
    process = rn.Process(rn.distribution("gamma", shape=100), rn.distribution("gamma", shape=400))
    exact = float(mp.log(mp.gammainc(400 + 100 * k, 0, time, regularized=True)))
    assert process.counts(time).logsf(k) == pytest.approx(exact, abs=1e-8 * max(1, -exact / 700))


def test_rare_events_from_a_plain_survival_function_warn():
    counts = rn.Process(rn.distribution(rn.family(lambda t: (1 + t) * np.exp(-t), name="erlang"))).counts(2e-5)
    with pytest.warns(rn.AccuracyWarning):
        counts.pmf(1)
    with pytest.warns(rn.AccuracyWarning):
        counts.mean()


def test_an_equilibrium_variance_needs_no_exact_mean_gap():
    subtracted = rn.distribution(rn.family(lambda t: 1 - special.gammainc(1, t), name="subtracted"))
    time = np.array([300, 3000, 2e4, 5e5])
    np.testing.assert_allclose(rn.Process(subtracted, "equilibrium").counts(time).var(), time, rtol=1e-8)


def test_quantiles_and_tails_beyond_the_reach_of_convolution():
    process, p = rn.Process(rn.distribution("weibull", shape=1)), np.array([1e-6, 0.001, 0.025, 0.5, 0.999])
    np.testing.assert_array_equal(process.counts(2e5).ppf(p), stats.poisson.ppf(p, 2e5))
    assert process.counts(2e5).cdf(197_000) == pytest.approx(special.gammaincc(197_001, 2e5), rel=1e-8)
    assert process.counts(1).pmf(200_000) == process.counts(1).sf(500_000) == 0
