"""The E-step by Fourier transforms, against the direct kernel and plain NumPy."""

import pickle

import numpy as np
import pytest
from scipy import stats

import renewal as rn
from renewal.estimators.counts_nonparametric import long_windows
from renewal.estimators.counts_nonparametric.algorithm import Algorithm
from renewal.estimators.counts_nonparametric.transform import Transform, points
from renewal.kernels import gap_em

pytestmark = pytest.mark.filterwarnings("ignore::renewal.AccuracyWarning")

RNG = np.random.default_rng(0)
#: Overdispersed, with empty windows, and a count whose probability under the start is about 1e-70.
VISITS = np.append(RNG.negative_binomial(1, 0.15, 500), 89)
LENGTHS = RNG.choice([1, 30, 365, 1024], 400)
CASES = {
    "equilibrium": (VISITS, 730, {}),
    "ordinary": (VISITS, 730, {"first": "ordinary"}),
    "partial": (VISITS, 512, {"likelihood": "partial"}),
    "penalty": (VISITS, 513, {"penalty": 0.5}),
    "the counts' mean": (VISITS, 365, {"mean": "counts"}),
    "the previous mean": (VISITS, 365, {"mean": "previous"}),
    "several lengths": (RNG.binomial(LENGTHS, 0.03), LENGTHS, {}),
    "large counts": (RNG.poisson(250, 200), 2000, {}),
    "a low outlier": (np.append(RNG.poisson(100, 200), 30), 1500, {}),
    "a high outlier": (np.append(RNG.poisson(100, 200), 300), 1500, {"first": "ordinary"}),
    "equal counts": ([3] * 20, 1500, {"first": "ordinary"}),
    "a start on a lattice": (RNG.poisson(20, 100), 1000, {"start": np.tile([0, 0, 0, 0, 0.02], 50)}),
    "cross-validation": (RNG.negative_binomial(30, 0.7, 300), 730, {"iterations": None}),
}


def both_ways(monkeypatch, function):
    results = []
    for by_transform in (True, False):
        monkeypatch.setattr(Algorithm, "by_transform", by_transform)
        results.append(function())
    return results


def plain_probabilities(masses, windows, gaps, equilibrium):
    size = windows.max() + 1
    survival = np.pad(np.cumsum(masses[::-1])[::-1], (0, size))[:size]
    wait = np.append(0, survival) / (masses @ np.arange(1, masses.size + 1)) if equilibrium else [1.0]
    rows = [np.convolve(wait, survival)[:size]]
    for _ in range(gaps.max()):
        rows.append(np.convolve(rows[-1], np.append(0, masses[:size]))[:size])
    return np.array(rows)[gaps, windows]


@pytest.mark.parametrize("case", CASES)
def test_transforms_give_the_direct_kernels_fit(case, monkeypatch):
    counts, time, options = CASES[case]
    options = {"iterations": 60} | options
    ours, direct = both_ways(monkeypatch, lambda: rn.fit_counts_nonparametric(counts, time, **options))
    assert ours.iterations == direct.iterations
    np.testing.assert_allclose(ours.trace, direct.trace, rtol=0, atol=1e-8)
    np.testing.assert_allclose(ours.distribution.masses, direct.distribution.masses, rtol=1e-8, atol=1e-20)


def test_the_maximum_and_the_bootstrap_agree(monkeypatch):
    counts = np.random.default_rng(1).poisson(6, 100)
    ours, direct = both_ways(monkeypatch, lambda: rn.fit_counts_nonparametric(counts, 60, penalty=5))
    assert ours.trace[-1] == pytest.approx(direct.trace[-1], abs=1e-6)
    ours, direct = both_ways(monkeypatch, lambda: rn.fit_counts_nonparametric(VISITS, 365, iterations=10).bootstrap(20))
    np.testing.assert_allclose(ours, direct, rtol=1e-9)


@pytest.mark.parametrize("equilibrium", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_the_error_bound_holds(seed, equilibrium):
    rng = np.random.default_rng(seed)
    longest, support = rng.integers(50, 1100), int(10 ** rng.uniform(0.5, 3.3))
    masses = rng.dirichlet(np.full(support, rng.choice([0.02, 1, 50]))) * np.exp(-np.linspace(0, seed, support))
    masses /= masses.sum()
    windows, gaps = np.repeat([longest // 7, longest - 1, longest], 200), np.tile(np.arange(200), 3)
    exact = plain_probabilities(masses, windows, gaps, equilibrium)
    total, mean = gap_em.empty_windows(masses, windows[:0], masses[:0], True, True, masses[:0], np.empty(support))
    for stretch, weaker in [(1, 0), (4, 0), (1, 10 / longest), (1, 200 / longest)]:
        transform = Transform(windows, gaps, stretch * points(int(longest)), weaker)
        probability, error, _ = transform.evaluate(masses, total, equilibrium / mean)
        # NumPy's own convolutions round too.
        assert np.all(np.abs(probability - exact) <= error + 1e-13 * exact)


def test_only_what_no_transform_resolves_is_convolved(monkeypatch):
    convolved, iterate = [], gap_em.iterate
    monkeypatch.setattr(gap_em, "iterate", lambda *given: convolved.append(given[2].tolist()) or iterate(*given))
    masses = 0.99 ** np.arange(3000) / 100
    masses /= masses.sum()
    windows, counts = np.full(5, 4000), np.array([2, 25, 40, 90, 250])
    probability = long_windows.Expectation(windows, counts, np.ones(5), False, True, masses.size)(masses)
    assert convolved == [[2]]
    np.testing.assert_allclose(probability, plain_probabilities(masses, windows, counts, False), rtol=1e-10)
    assert probability[-1] < 1e-100


def test_a_mass_whose_update_is_lost_in_rounding_is_convolved():
    # Three gaps near 300 leave no room for a short one, whose expected number is therefore minute.
    masses = np.exp(-0.5 * ((np.arange(1, 501) - 300) / 8) ** 2) + 1e-15
    masses /= masses.sum()
    cells = (np.array([1050]), np.array([3]), np.ones(1), False, True)
    expected = np.empty(masses.size)
    long_windows.Expectation(*cells, masses.size)(masses, expected)
    direct = gap_em.iterate(masses, *cells, 0.0, 0.0, False, np.empty(2), False)[1]
    assert direct[0] < 1e-10 * masses[0]
    np.testing.assert_allclose(expected, direct, rtol=1e-9)


def test_the_longest_window_has_the_geometric_starts_binomial_counts():
    counts = np.array([60, 95, 100, 105, 140])
    fit = rn.fit_counts_nonparametric(counts, 20_000, iterations=0, support=20_000)
    assert fit.loglik == pytest.approx(stats.binom.logpmf(counts, 20_000, 1 / 200).sum(), abs=1e-8)


def test_an_impossible_count_is_still_refused():
    for options in ({"support": 50}, {"start": np.append(np.zeros(3000), 1)}):
        with pytest.raises(rn.InputError, match="impossible"):
            rn.fit_counts_nonparametric([5, 60, 70], 2000, **options)


def test_a_resumed_run_is_the_same_and_the_fit_pickles():
    fit = rn.fit_counts_nonparametric(VISITS, 730, iterations=40, snapshots=[7, 25])
    shorter = rn.fit_counts_nonparametric(VISITS, 730, iterations=25)
    np.testing.assert_array_equal(fit.snapshots[25].masses, shorter.distribution.masses)
    assert pickle.loads(pickle.dumps(fit)).loglik == fit.loglik


def test_only_long_windows_take_transforms():
    counts = np.arange(9)
    assert not long_windows.transforms_pay(np.full(9, 100), counts, 300)
    assert long_windows.transforms_pay(np.full(9, 1000), counts, 3000)
