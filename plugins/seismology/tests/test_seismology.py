import numpy as np
import pytest
from scipy import stats

import renewal as rn


@pytest.mark.parametrize("name", ["brownian_passage", "refractory_gamma"])
def test_found_by_its_entry_point_and_sound(name):
    assert name in rn.families()
    rn.check_family(name)


@pytest.mark.parametrize("aperiodicity", [0.1, 0.5, 3.0])
def test_passage_time_is_the_inverse_gaussian(aperiodicity):
    gap = rn.distribution("brownian_passage", aperiodicity=aperiodicity)
    twin = stats.invgauss(aperiodicity**2, scale=aperiodicity**-2)
    t = twin.ppf([1e-6, 0.2, 0.9, 1 - 1e-6])
    np.testing.assert_allclose([gap.cdf(t), gap.sf(t), gap.pdf(t)], [twin.cdf(t), twin.sf(t), twin.pdf(t)], rtol=1e-9)


def test_closed_form_counts_equal_the_kernel():
    process, k = rn.Process(rn.distribution("brownian_passage", aperiodicity=0.6)), np.arange(20)
    closed, kernel = process.counts(4.0, "closed_form"), process.counts(4.0, "kernel")
    np.testing.assert_allclose([closed.pmf(k), closed.sf(k)], [kernel.pmf(k), kernel.sf(k)], rtol=1e-8)


def test_dead_time_counts():
    k = np.arange(12)
    counts = rn.Process(rn.distribution("refractory_gamma", shape=0.6, dead_time=0.3)).counts(3.1)
    np.testing.assert_allclose(counts.sf(k), stats.gamma.cdf(3.1 - 0.3 * (k + 1), 0.6 * (k + 1)), rtol=1e-8)


def test_a_count_fit_recovers_the_aperiodicity():
    k = rn.Process(rn.distribution("brownian_passage", aperiodicity=0.4)).counts(5.0).rvs(2000, rng=0)
    fit = rn.fit_counts("k ~ 1", {"k": k}, "brownian_passage", time=5)
    assert abs(fit.params["aperiodicity"] - 0.4) < 3 * fit.se["aperiodicity"] < 0.05


def test_the_rate_state_modulation_is_found_and_recovered():
    assert "rate_state" in rn.modulation_names()
    process = rn.ModulatedProcess(rn.distribution("exponential", scale=0.2), "rate_state", duration=40, jump=6)
    fit = rn.fit_modulated(process.simulate(end=150, rng=0), "rate_state", "exponential")
    assert np.all(np.abs(fit.params - [40, 6, 0.2]) < 3 * fit.se)
