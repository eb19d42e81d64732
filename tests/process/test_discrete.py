import numpy as np
import pytest
from scipy import stats

import renewal as rn


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
@pytest.mark.parametrize(
    "gap", [rn.shifted_negative_binomial(1, 0.2, step=0.1), rn.discrete(lambda k: 0.2 * 0.8 ** (k - 1), 0.1)]
)
def test_geometric_gaps_give_binomial_counts(gap, first):
    counts, twin, k = (
        rn.Process(gap, first).counts([0.05, 0.3, 3.04]),
        stats.binom([0, 3, 30], 0.2),
        np.arange(33)[:, None],
    )
    for method in ("pmf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(counts, method)(k), getattr(twin, method)(k), rtol=1e-9)
    np.testing.assert_allclose([counts.mean(), counts.var(), counts.ppf(0.6)], [twin.mean(), twin.var(), twin.ppf(0.6)])
    np.testing.assert_allclose(counts.rvs((20_000, 3), rng=0).mean(axis=0), twin.mean(), rtol=0.03)


def test_simulation_follows_the_probabilities():
    process = rn.Process(stats.nbinom(5, 0.357, loc=1), "equilibrium")
    histories = process.simulate(20_000, end=20, rng=0)
    assert np.all(histories.times == np.round(histories.times))
    np.testing.assert_allclose(
        np.bincount(histories.counts)[:4] / 20_000, process.counts(20).pmf(np.arange(4)), atol=0.01
    )


def test_the_laws_functions():
    gap = rn.discrete([0.5, 0, 0.5], step=0.1)
    np.testing.assert_allclose(gap.pmf([0.1, 0.15, 0.3]), [0.5, 0, 0.5])
    np.testing.assert_allclose(
        [gap.cdf(0.3), gap.sf(0.1), gap.hazard(0.3), gap.ppf(0.51), gap.var()], [1, 0.5, 1, 0.3, 0.01]
    )
    np.testing.assert_allclose(
        [gap.length_biased().masses, gap.forward_recurrence().masses], [[0.25, 0, 0.75], [0.5, 0.25, 0.25]]
    )
    paper = rn.shifted_negative_binomial(0.5, 0.0526)
    assert (paper.mean(), paper.std(), paper.forward_recurrence().mean()) == pytest.approx(
        (10, 13.08, 14.05), abs=0.015
    )


@pytest.mark.parametrize(
    ("masses", "message"), [([0.5, 0.2], "sum"), ([1.5, -0.5], "negative"), (stats.poisson(3), "mass at 0")]
)
def test_bad_masses(masses, message):
    with pytest.raises(rn.InputError, match=message):
        rn.discrete(masses)
