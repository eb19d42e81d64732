"""Maxima at and near an end of the support, and beyond the first search range."""

import numpy as np
import pytest
from scipy import optimize, stats

import renewal as rn


@rn.family(given="cumhazard", register=False)
def paused(t, dead=0.1):
    return np.maximum(t - dead, 0)


@rn.family(given="cumhazard", register=False)
def paused_weibull(t, shape=1.5, dead=0.1):
    return np.maximum(t - dead, 0) ** shape


def history(gaps):
    times = np.cumsum(gaps)
    return rn.Histories([times], end=times[-1])


def at_edge(function, *args, **options):
    with pytest.warns(rn.ConvergenceWarning, match="at the edge of the support"):
        fit = function(*args, **options)
    assert fit.converged
    return fit


@pytest.mark.parametrize(("dead", "size"), [(3, 900), (0, 200), (300, 40)])
def test_a_dead_time_has_its_closed_form(dead, size):
    gaps = dead + np.random.default_rng(size).exponential(7, size)
    fit, scale = at_edge(rn.fit_windows, history(gaps), paused, "ordinary"), gaps.mean() - gaps.min()
    np.testing.assert_allclose(fit.params, [gaps.min() / scale, scale], rtol=1e-6)
    assert fit.loglik == pytest.approx(-size * (1 + np.log(scale)), abs=1e-5)
    assert fit.se["scale"] == pytest.approx(scale / np.sqrt(size), rel=0.05)
    assert fit.sandwich().se["scale"] == pytest.approx(gaps.std() / np.sqrt(size), rel=0.1)


def test_the_interval_of_a_longest_gap_is_the_exact_one():
    gaps = np.random.default_rng(0).uniform(0, 5, 200)
    fit = at_edge(rn.fit_windows, history(gaps), stats.uniform, "ordinary")
    exact = gaps.max() * np.array([1, 0.05 ** (-1 / 200)])
    np.testing.assert_allclose(fit.conf_int(method="profile").loc["scale"], exact, rtol=1e-5)
    np.testing.assert_allclose(fit.conf_int().loc["scale"], exact, rtol=3e-4)
    lower, upper = fit.conf_int(method="bootstrap", replications=30).loc["scale"]
    assert gaps.max() < lower < 5 < upper < 1.05 * gaps.max()
    with pytest.warns(rn.AccuracyWarning, match="parametric"), pytest.raises(rn.InputError, match="One unit"):
        fit.bootstrap(5, "cases")


def test_covariates_press_several_gaps_against_the_edge():
    rng = np.random.default_rng(1)
    x = rng.normal(size=40)
    gaps = (0.5 + rng.exponential(size=(40, 6))) * np.exp(-0.3 * x[:, None])
    times = np.cumsum(gaps, axis=1)
    histories = rn.Histories(times, end=times[:, -1], covariates={"x": x})
    fit = at_edge(rn.fit_windows, histories, paused, "ordinary", formula="~ x")

    def loss(slope):
        clocked = gaps * np.exp(slope * x[:, None])
        return gaps.size * (1 + np.log(clocked.mean() - clocked.min()) - slope * x.mean())

    best = optimize.minimize_scalar(loss, bracket=(0.25, 0.35), method="golden", tol=1e-12)
    assert (fit.params["x"], fit.loglik) == pytest.approx((best.x, -best.fun), abs=1e-4)
    assert fit.conf_int().lower["x"] < 0.3 < fit.conf_int().upper["x"]


def test_modulated_and_population_fits_find_the_edge_too():
    gaps = 3 + np.random.default_rng(2).exponential(7, 150)
    fit, times = at_edge(rn.fit_modulated, history(gaps), "trend", paused), np.cumsum(gaps)
    live = times - gaps + gaps.min()

    def loss(slope):
        exposure = np.sum(np.exp(slope * times) - np.exp(slope * live)) / slope
        return gaps.size * (1 + np.log(exposure / gaps.size)) - slope * times.sum()

    assert fit.loglik == pytest.approx(-optimize.minimize_scalar(loss, bracket=(-1e-3, 2e-3), tol=1e-10).fun, abs=1e-5)
    seen = rn.simulate_population(rn.distribution(paused, dead=0.4), 60, 2.0, 0)
    sources = at_edge(rn.fit_population, seen, paused)
    shortest = min(np.diff(unit, prepend=0).min() for unit in seen)
    assert sources.params["dead"] * sources.params["scale"] == pytest.approx(shortest)
    assert np.isfinite(sources.se).all()


@pytest.mark.filterwarnings("ignore:The maximum is at the edge")
@pytest.mark.parametrize("decimals", [1, 5])
def test_rounding_of_any_fineness_blurs_the_edge(decimals):
    gaps = 3 + np.random.default_rng(0).exponential(7, 300)
    histories = rn.Histories([np.round(np.cumsum(gaps), decimals)], end=np.ceil(gaps.sum()))
    plain, modulated = rn.fit_windows(histories, paused, "ordinary"), rn.fit_modulated(histories, "constant", paused)
    assert plain.params.prod() == pytest.approx(gaps.min(), abs=2 * 10.0**-decimals)
    np.testing.assert_allclose([*modulated.params, *modulated.se], [*plain.params, *plain.se], rtol=1e-3)


@pytest.mark.parametrize("shape", [1.3, 3.0])
def test_a_maximum_short_of_the_edge_is_scipys(shape):
    gaps = 0.003 + 0.02 * np.random.default_rng(3).weibull(shape, 400)
    fit = rn.fit_windows(history(gaps), paused_weibull, "ordinary")
    theirs = stats.weibull_min.fit(gaps, shape, loc=0.0029, scale=0.02)
    assert 0 <= fit.loglik - stats.weibull_min.logpdf(gaps, *theirs).sum() + 1e-7 < 1e-3


def test_an_infinite_density_at_the_edge_is_reported_with_usable_estimates():
    gaps = 0.2 + np.random.default_rng(4).weibull(0.6, 400)
    with pytest.warns(rn.ConvergenceWarning, match="density is infinite at the edge"):
        fit = rn.fit_windows(history(gaps), paused_weibull, "ordinary")
    assert not fit.converged
    assert np.all(np.abs(fit.params - [0.6, 0.2, 1]) < 2.5 * fit.se)


@pytest.mark.parametrize("c", [1e-8, 1e-25])
def test_a_guessed_range_widens(c):
    lives = stats.gompertz.rvs(c, scale=5, size=300, random_state=0)
    fit = rn.fit_windows(rn.Histories(lives[:, None], end=lives, start=0), stats.gompertz, "ordinary")

    def loss(scale):
        return -stats.gompertz.logpdf(lives, 1 / np.mean(np.expm1(lives / scale)), scale=scale).sum()

    assert fit.loglik == pytest.approx(-optimize.minimize_scalar(loss, bracket=(4, 6), tol=1e-10).fun, abs=1e-6)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_gaps_as_regular_as_a_clock_have_a_maximum(family):
    gaps = 60 * np.exp(5e-5 * np.random.default_rng(0).normal(size=300))
    fit = rn.fit_windows(history(gaps), family, "ordinary", resolution=0)
    assert fit.converged
    assert fit.process().gap.std() == pytest.approx(gaps.std(), rel=0.3 if family == "weibull" else 1e-3)


@pytest.mark.parametrize("resolution", [None, 0])
def test_spikes_to_the_millisecond_tie_at_the_edge(resolution):
    times = np.round(np.cumsum(3 + 20 * np.random.default_rng(0).weibull(0.7, 300)))
    histories = rn.Histories([times], end=times[-1] + 1)
    if resolution is None:
        fit = rn.fit_windows(histories, paused_weibull, "ordinary")
        assert fit.resolution == 1
        assert (fit.params["dead"] * fit.params["scale"], fit.params["shape"]) == pytest.approx((3, 0.7), rel=0.05)
    else:
        with pytest.warns(rn.ConvergenceWarning, match="density is infinite at the edge"):
            rn.fit_windows(histories, paused_weibull, "ordinary", resolution=0)


def test_a_logarithm_that_is_a_difference_is_followed_far_from_its_start():
    @rn.family(given="logsf", bounds={"centre": "real"})
    def cut_normal(t, centre=0.0):
        return stats.norm.logsf(t - centre) - stats.norm.logsf(-centre)

    gaps = np.random.default_rng(0).normal(40, 1, 200)
    fit = rn.fit_windows(history(gaps), cut_normal, "ordinary")
    np.testing.assert_allclose(fit.params, [gaps.mean() / gaps.std(), gaps.std()], rtol=1e-5)
