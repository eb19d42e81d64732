import pickle

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import renewal as rn

WEIBULL = rn.distribution("weibull", shape=3, scale=40)
LAWS = {
    "gamma": (rn.distribution("gamma", shape=0.5, scale=20), stats.gamma(0.5, scale=20)),
    "lognormal": (rn.distribution("lognormal", sigma=1, scale=20), stats.lognorm(1, scale=20)),
    "dead time": (None, stats.gamma(2, loc=15, scale=9)),
    "bounded": (None, stats.uniform(10, 50)),
    "power law": (None, stats.lomax(2.5, scale=10)),
}


def passage(aperiodicity, mean):
    return rn.distribution(stats.invgauss(aperiodicity**2, scale=mean / aperiodicity**2))


@pytest.mark.parametrize("age", [0, 5, 15, 45])
@pytest.mark.parametrize("name", LAWS)
def test_the_rest_of_a_gap_is_the_conditional_law(name, age):
    gap, twin = LAWS[name]
    gap, t = gap or rn.distribution(twin), np.array([0.5, 4, 12])
    rest = pickle.loads(pickle.dumps(gap.remaining(age)))
    assert rest.sf(t) == pytest.approx(twin.sf(age + t) / twin.sf(age), rel=1e-9)
    assert rest.pdf(t) == pytest.approx(twin.pdf(age + t) / twin.sf(age), rel=1e-8)
    assert rest.isf([0.9, 0.1]) == pytest.approx(twin.isf(twin.sf(age) * np.array([0.9, 0.1])) - age, rel=1e-8)
    mean = integrate.quad(lambda p: twin.isf(p * twin.sf(age)) - age, 0, 1, epsrel=1e-11, limit=200)[0]
    assert [rest.mean(), gap.mean_remaining(age)] == pytest.approx([mean, mean], rel=1e-8)


def test_nothing_cancels_at_a_great_age_or_over_a_short_time():
    with mpmath.workdps(60):
        hazard = mpmath.mpf(250) ** 3
        mean = 40 * mpmath.gammainc(mpmath.mpf(1) / 3, hazard) * mpmath.exp(hazard) / 3
    assert WEIBULL.mean_remaining([[1e4]]) == pytest.approx(float(mean), rel=1e-10)
    assert WEIBULL.remaining(30).cdf(1e-14) == pytest.approx(1e-14 * WEIBULL.hazard(30), rel=1e-12, abs=0)
    assert WEIBULL.remaining(30).ppf(1e-14) == pytest.approx(1e-14 / WEIBULL.hazard(30), rel=1e-11, abs=0)
    assert WEIBULL.isf([1, 1e-300, 0]) == pytest.approx([0, 40 * (300 * np.log(10)) ** (1 / 3), np.inf])
    assert WEIBULL.remaining(10).remaining(20).sf(7) == pytest.approx(WEIBULL.remaining(30).sf(7), rel=1e-13)


def test_the_last_moments_of_a_bounded_life():
    rest = rn.distribution(stats.uniform(0, 50)).remaining(50 - 5e-5)
    assert rest.sf([1e-5, 4e-5]) == pytest.approx([0.8, 0.2], rel=1e-6)


def test_published_chances_of_an_earthquake():
    assert passage(0.2, 90.1).remaining(54).cdf(30) == pytest.approx(0.396350, abs=5e-7)
    unknown_date = rn.Process(passage(0.5, 150), "equilibrium").after(139)
    assert unknown_date.counts(30).sf(0) == pytest.approx(0.35031309, abs=1e-8)


@pytest.mark.parametrize("first", ["ordinary", "equilibrium", rn.distribution("gamma", shape=2, scale=20)])
def test_a_process_after_a_quiet_time_is_that_of_the_units_which_were_quiet(first):
    process = rn.Process(WEIBULL, first)
    units = process.simulate(100_000, end=90, rng=0)
    owner = np.arange(len(units)).repeat(units.counts)
    quiet = np.bincount(owner[units.times <= 20], minlength=len(units)) == 0
    shares = np.bincount(units.counts[quiet], minlength=5)[:5] / quiet.sum()
    assert process.after(20).counts(70).pmf(range(5)) == pytest.approx(shares, abs=0.008)


def test_a_quiet_time_lowers_a_frailty():
    histories = rn.Process(rn.distribution("exponential")).simulate(20, end=3, rng=0)
    fixed = {"scale": 2, "frailty_variance": 0.5}
    process = rn.fit_windows(histories, "exponential", "ordinary", frailty="gamma", fixed=fixed).process()
    # The factor is gamma with shape 2, and rate 2 plus the hazard so far.
    expected = stats.nbinom(2, 5 / (5 + 2)).pmf(range(4))
    assert process.after(2).after(4).counts(4).pmf(range(4)) == pytest.approx(expected, rel=1e-7)


def test_a_discrete_law():
    gap = rn.discrete([0.1, 0.2, 0.3, 0.4], step=2)
    assert list(gap.isf([1, 0.9, 0.5, 0])) == [2, 2, 6, 8]
    assert gap.remaining(4).pmf([2, 4]) == pytest.approx([3 / 7, 4 / 7])
    assert gap.mean_remaining([0, 5]) == pytest.approx([6, 15 / 7])
    assert rn.Process(gap).after(4).counts(2).pmf(1) == pytest.approx(3 / 7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: WEIBULL.remaining(-1), "age must not be negative"),
        (lambda: WEIBULL.mean_remaining([1, np.nan]), "must not be missing"),
        (lambda: rn.distribution(stats.uniform()).remaining(1.5), "can outlast"),
        (lambda: rn.Process(WEIBULL).after(-2), "quiet must not be negative"),
        (lambda: rn.Process(stats.uniform()).after(2), "shorter than the longest gap"),
        (lambda: rn.Process(rn.discrete([0.5, 0.5])).after(0.5), "whole number of this law's steps"),
        (lambda: WEIBULL.isf(2), "must lie in"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rn.InputError, match=message):
        call()


def test_ages_beyond_a_family_s_table_are_right_or_named():
    assert rn.distribution("gompertz").logsf(10) == pytest.approx(-np.expm1(10), rel=1e-12)
    assert rn.distribution("gompertz").mean_remaining(20) == pytest.approx(np.exp(-20), rel=1e-7, abs=0)
    assert rn.distribution(stats.gamma(2)).mean_remaining(2000) == pytest.approx(2002 / 2001, rel=1e-8)
    with pytest.warns(rn.AccuracyWarning, match="its hazard was continued"):
        rn.distribution(rn.family(lambda t: (1 + t) * np.exp(-t), name="erlang", register=False)).remaining(2000)


def passage_survival(t, mu):
    root = mpmath.sqrt(t)
    return mpmath.ncdf((1 - t / mu) / root) - mpmath.exp(2 / mpmath.mpf(mu)) * mpmath.ncdf(-(1 + t / mu) / root)


@pytest.mark.parametrize(("mu", "age"), [(0.0225, 0.03), (0.09, 0.27), (0.25, 0.7), (1, 7)])
def test_a_formula_for_survival_that_cancels_far_out(mu, age):
    gap, twin, far = rn.distribution(stats.invgauss(mu)), stats.invgauss(mu), np.geomspace(1e3, 1e12, 40)
    exact = integrate.quad(twin.sf, age, age + 80 * mu**2, epsabs=0, epsrel=1e-11)[0] / twin.sf(age)
    assert [gap.mean_remaining(age), gap.remaining(age).mean()] == pytest.approx([exact] * 2, rel=1e-9)
    with mpmath.workdps(60):
        log_sf = [float(mpmath.log(passage_survival(mpmath.mpf(t), mu))) for t in far]
    assert gap.logsf(far) == pytest.approx(log_sf, rel=1e-9)
    # The hazard falls to this limit, so patching for ever is not free.
    assert rn.block_replacement(gap, 1, 1, repair="minimal").run_to_failure == pytest.approx(0.5 / mu**2, rel=1e-6)


def test_such_a_formula_with_no_density_is_followed_while_it_is_smooth():
    @rn.family(given="logsf", register=False)
    def cancelling(t):
        return stats.invgauss.logsf(t, 0.09)

    gap = rn.distribution(cancelling)
    assert gap.mean_remaining(0.27) == pytest.approx(27.24846913 * 0.09 / 150, rel=1e-8)
    assert np.all(np.diff(gap.logsf(np.geomspace(1, 1e12, 2000))) < 0)


def test_the_wait_from_a_random_step_needs_the_whole_law():
    histories = rn.Process(rn.shifted_negative_binomial(2, 0.1)).simulate(500, end=10, rng=1)
    cut_short = rn.fit_windows_nonparametric(histories, "ordinary", step=1).distribution
    with pytest.raises(rn.InputError, match="unknown beyond 10, so its equilibrium is too"):
        cut_short.forward_recurrence()
    # With no mass left over, the wait is k steps with probability P(T ≥ k) / E T.
    whole = rn.DiscreteDistribution([1, 2], [0.25, 0.75], step=1, known_until=2)
    np.testing.assert_allclose(whole.forward_recurrence().masses, [1 / 1.75, 0.75 / 1.75])
