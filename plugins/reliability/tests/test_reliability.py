import numpy as np
import pytest
from scipy import stats

import renewal as rn

CASES = {
    "loglogistic": ({"shape": 2.5}, stats.fisk(2.5)),
    "gompertz": ({"shape": 0.3}, stats.gompertz(0.3)),
    "birnbaum_saunders": ({"shape": 0.7}, stats.fatiguelife(0.7)),
    "exponentiated_weibull": ({"shape": 1.8, "power": 0.4}, stats.exponweib(0.4, 1.8)),
}


@pytest.mark.parametrize("name", CASES)
def test_found_by_its_entry_point_and_sound(name):
    assert name in rn.families()
    rn.check_family(name)


@pytest.mark.parametrize("name", CASES)
def test_equals_scipy(name):
    shapes, twin = CASES[name]
    gap, t = rn.distribution(name, **shapes), twin.ppf([1e-9, 0.01, 0.5, 0.99, 0.99999])
    np.testing.assert_allclose([gap.cdf(t), gap.sf(t), gap.pdf(t)], [twin.cdf(t), twin.sf(t), twin.pdf(t)], rtol=1e-9)
    assert gap.mean() == pytest.approx(twin.mean(), rel=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_a_count_fit_beats_the_truth(name):
    shapes = CASES[name][0]
    counts = rn.Process(rn.distribution(name, **shapes)).counts(3.0)
    k = counts.rvs(3000, rng=1)
    assert 0 <= rn.fit_counts("k ~ 1", {"k": k}, name, time=3).loglik - counts.logpmf(k).sum() < 8
