"""A probability of 0 is right, or comes with a warning."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import renewal as rn

POISSON = rn.Process(rn.distribution("weibull", shape=1))


@pytest.mark.parametrize("method", ["auto", "direct", "chain", "depril"])
def test_an_impossible_count_does_not_warn(method):
    too_many = rn.Process(stats.expon(loc=1)).counts(3.5, method)
    too_few = rn.Process(stats.uniform()).counts(3.5, method)
    assert np.all(np.concatenate([too_many.pmf([4, 9]), too_many.sf([3]), too_few.cdf([0, 2])]) == 0)
    assert too_many.logpmf(4) == too_few.logpmf(2) == -np.inf


@pytest.mark.parametrize("method", ["auto", "series", "direct"])
def test_an_underflow_does_not_warn(method):
    assert POISSON.counts(1000, method).pmf(1) == 0
    assert POISSON.counts(1, method).pmf(400) == 0


def test_a_closed_form_that_cancels_to_zero_warns():
    family = rn.family(
        lambda t: np.exp(-t),
        name="by_difference",
        count_logpmf=lambda k, t: np.log(special.gammainc(k, t) - special.gammainc(k + 1, t)),
        register=False,
    )
    process = rn.Process(rn.distribution(family))
    with pytest.warns(rn.AccuracyWarning, match="lost all"):
        assert process.counts(60).pmf(1) == 0
    assert process.counts(1).pmf(400) == 0


def test_a_survival_function_that_cancels_warns():
    family = rn.family(lambda t: 1 - special.gammainc(2, t), name="one_less", register=False)
    with pytest.warns(rn.AccuracyWarning):
        rn.Process(rn.distribution(family)).counts(60).pmf(0)


def test_too_few_steps_do_not_make_a_rare_count_certain():
    with pytest.warns(rn.AccuracyWarning, match="more steps"):
        POISSON.counts(1000, "direct", steps=32).cdf(400)


@pytest.mark.parametrize("shape", [1e-20, 1e-9, 9e-4])
def test_a_tiny_gamma_shape(shape):
    with mpmath.workdps(40):
        fewer = [mpmath.gammainc(n * mpmath.mpf(shape), 0.5, regularized=True) for n in (1, 2)]
        expected = [float(fewer[0]), float(fewer[1] - fewer[0])]
    counts = rn.Process(rn.distribution("gamma", shape=shape)).counts(0.5)
    np.testing.assert_allclose(counts.pmf([0, 1]), expected, rtol=1e-10)


@pytest.mark.parametrize("first", ["ordinary", "equilibrium"])
def test_rare_counts_of_a_discrete_law_with_no_longest_gap(first):
    process, k = rn.Process(stats.geom(0.5), first), np.array([0, 1, 20, 300, 301])
    np.testing.assert_allclose(process.counts(300).pmf(k), stats.binom.pmf(k, 300, 0.5), rtol=1e-10)
    assert process.counts(1500).pmf(0) == 0
    with pytest.warns(rn.AccuracyWarning, match="too small"):
        process.counts(1500).logpmf(0)


def test_zeros_of_a_discrete_law_with_a_longest_gap():
    counts = rn.Process(rn.discrete([0.5, 0.5])).counts(3000)
    assert np.all(counts.logpmf([0, 1499, 3001]) == -np.inf)
    with pytest.warns(rn.AccuracyWarning, match="too small"):
        counts.logpmf(3000)


@pytest.mark.parametrize(
    "law", [stats.uniform(0, 3), stats.uniform(1, 2), stats.beta(2, 2, 0, 3), stats.triang(0.5, 0, 3)]
)
def test_no_event_is_impossible_at_the_upper_end_of_the_gaps(law):
    process = rn.Process(law)
    assert process.counts(3.0).pmf([0, 1, 2])[0] == process.counts(3.0).cdf(0) == 0
    assert process.counts(2.9).pmf(0) == pytest.approx(law.sf(2.9))
