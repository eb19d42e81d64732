import json
import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize, special, stats

import renewal as rn

quiet = pytest.mark.filterwarnings("ignore::renewal.ConvergenceWarning", "ignore::renewal.AccuracyWarning")


def law(family, chance, **shapes):
    """The paper's laws: τ = 50, scaled so that F(τ) is the given chance."""
    return rn.distribution(family, **shapes, scale=50 / rn.distribution(family, **shapes).ppf(chance))


def tally(histories):
    gaps = np.concatenate([np.diff(times, prepend=0) for times in histories])
    x, f = np.unique(gaps, return_counts=True)
    censored = np.array([histories.end[0] - times[-1] for times in histories])
    return f, np.sum(gaps > x[:, None], axis=1) + np.sum(censored >= x[:, None], axis=1)


def scan(histories, extra):
    (f, outlast), r = tally(histories), len(histories)
    sizes = np.arange(r, 60 * r)
    c = outlast + extra + (sizes - r)[:, None]
    values = (
        special.gammaln(sizes + 1)
        - special.gammaln(sizes - r + 1)
        + np.sum(f * np.log(f / (f + c)) + special.xlogy(c, c / (f + c)), axis=1)
    )
    return sizes[np.argmax(values)], values.max()


def test_valve_seats(data):
    histories = rn.Histories.from_table(data("valve_seats_detected"), end=550)
    fit = rn.fit_population(histories, method="profile")
    assert (fit.seen, fit.params["size"], round(fit.se["size"], 2)) == (20, 31, 7.92)
    assert rn.fit_population(histories, "exponential").params["size"] == 30


@quiet
@pytest.mark.parametrize("shape", [0.5, 1, 2, 4])
def test_each_method_equals_its_plain_twin(shape):
    for seed in range(40):
        histories = rn.simulate_population(law("weibull", 0.85, shape=shape), 40, 50, seed)
        if seed % 2:  # ties within and between sources
            histories = rn.Histories([np.ceil(times) for times in histories], 50).merge_ties()
        if histories.times.size < len(histories) + 2:
            continue
        for method, extra in (("profile", 0), ("adjusted", 1)):
            fit = rn.fit_population(histories, method=method, resolution=0)
            assert (fit.params["size"], fit.loglik) == pytest.approx(scan(histories, extra), abs=1e-8)
        (f, outlast), r = tally(histories), len(histories)
        sizes = np.arange(r + 1, 60 * r)
        following = r / (1 - np.prod(1 - f / (f + outlast + (sizes - r)[:, None]), axis=1))
        assert rn.fit_population(histories, resolution=0).params["size"] == max(
            sizes[following >= sizes - 1e-10], default=r
        )


def test_16_is_the_inverse_of_the_full_information():
    histories = rn.simulate_population(law("gamma", 0.8, shape=1.5), 80, 50, 0)
    fit, (f, outlast) = rn.fit_population(histories), tally(histories)
    c, size = outlast + fit.unseen, fit.params["size"]
    hazard = f / (f + c)
    missed = np.prod(1 - hazard)
    information = np.diag([*((f / hazard**2 + c / (1 - hazard) ** 2) / size), (1 - missed) / missed])
    information[-1, :-1] = information[:-1, -1] = 1 / (1 - hazard)
    assert fit.se["size"] == pytest.approx(np.sqrt(size * np.linalg.inv(information)[-1, -1]))
    assert fit.distribution.sf(50) == pytest.approx(missed)


@quiet
@pytest.mark.parametrize(
    ("gap", "size", "exponential", "adjusted"),
    [
        (law("exponential", 0.9), 50, (49.51, 2.80), (50.56, 3.87)),
        (law("weibull", 0.8, shape=2), 100, (179.64, 25.85), (106.16, 15.76)),
        (law("lognormal", 0.8, sigma=0.668), 100, (144.32, 15.31), (103.94, 13.28)),
        (law("gamma", 0.6, shape=0.5), 100, (80.72, 8.78), (101.92, 13.84)),
    ],
)
def test_cells_of_the_papers_tables_and_coverage(gap, size, exponential, adjusted):
    studies = [rn.simulate_population(gap, size, 50, seed) for seed in range(600)]
    for options, (mean, sd) in (({"family": "exponential"}, exponential), ({"method": "adjusted"}, adjusted)):
        sizes = [rn.fit_population(study, **options).params["size"] for study in studies]
        assert abs(np.mean(sizes) - mean) < 3.5 * sd / np.sqrt(600)
        assert np.std(sizes) == pytest.approx(sd, rel=0.12)
    intervals = np.array([rn.fit_population(study).conf_int().iloc[0] for study in studies])
    assert np.mean((intervals[:, 0] <= size) & (size <= intervals[:, 1])) >= 0.92
    assert np.all(intervals[:, 0] >= [len(study) for study in studies])


def test_the_exponentials_closed_form_and_forecast():
    histories = rn.simulate_population(law("exponential", 0.6), 200, 50, 0)
    fit, m = rn.fit_population(histories, "exponential"), histories.times.size
    numerical = rn.fit_population(histories, "weibull", fixed={"shape": 1})
    np.testing.assert_allclose(
        [fit.params, fit.se], [numerical.params.drop("shape"), numerical.se.drop("shape")], rtol=1e-6
    )
    np.testing.assert_allclose(fit.conf_int(), numerical.conf_int().drop("shape"), rtol=1e-6)
    size, rate = fit.params["size"], 1 / fit.params["scale"]
    assert fit.se["size"] ** 2 == pytest.approx(
        size * m / (np.expm1(50 * rate) * m - size * (50 * rate) ** 2), rel=1e-6
    )
    assert list(fit.forecast(2).iloc[0]) == pytest.approx(
        [np.exp(-2 * rate * fit.unseen), fit.unseen * -np.expm1(-2 * rate)]
    )


def test_parametric_fits_against_a_generic_optimiser():
    histories = rn.simulate_population(law("weibull", 0.8, shape=1.5), 120, 50, 0)
    gaps, r = np.concatenate([np.diff(times, prepend=0) for times in histories]), len(histories)

    def best(extra):
        def loss(at):
            twin = stats.weibull_min(np.exp(at[0]), scale=np.exp(at[1]))
            return -twin.logpdf(gaps).sum() - twin.logsf([50 - times[-1] for times in histories]).sum() - extra(twin)

        return optimize.minimize(loss, [0.4, 3.5], method="Nelder-Mead", tol=1e-7)

    full, conditional = (rn.fit_population(histories, "weibull", likelihood=kind) for kind in ("full", "conditional"))
    around = [
        -best(lambda twin, u=u: special.gammaln(r + u + 1) - special.gammaln(u + 1) + u * twin.logsf(50)).fun
        for u in full.unseen + np.arange(-1, 2)
    ]
    assert (np.argmax(around), full.loglik) == pytest.approx((1, around[1]), abs=1e-8)
    np.testing.assert_allclose(
        conditional.params.iloc[1:], np.exp(best(lambda twin: -r * twin.logcdf(50)).x), rtol=1e-5
    )
    assert conditional.params["size"] == np.floor(r / conditional.distribution.cdf(50))
    assert full.se["size"] == pytest.approx((-np.diff(around, 2)[0]) ** -0.5, rel=0.05)
    assert list(rn.compare(full, rn.fit_population(histories, "lognormal")).index) == ["weibull", "lognormal"]


@pytest.mark.parametrize(("shape", "rate"), [(1, (0, 0.03)), (2, (0.9, 1)), (0.5, (0.9, 1))])
def test_the_exponential_assumption_is_checked(shape, rate):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(200):
            rn.fit_population(rn.simulate_population(law("weibull", 0.8, shape=shape), 100, 50, seed), "exponential")
    assert rate[0] <= sum("than exponential" in str(w.message) for w in caught) / 200 <= rate[1]


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "profile"}, {"family": "exponential"}, {"family": "exponential", "likelihood": "conditional"}],
)
def test_no_repeats(options):
    with pytest.warns(rn.ConvergenceWarning, match="No source was seen twice.*infinite.*lower bound"):
        fit = rn.fit_population(rn.Histories(np.linspace(0.2, 9.8, 30)[:, None], end=10), **options)
    lower, upper = fit.conf_int().loc["size"]
    assert 30 < lower < upper == fit.params["size"] == np.inf
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["size_interval"] == [lower, None]
    assert "inf" in fit.summary()
    assert fit.plot().axes


def test_no_cap_on_the_size():
    times = [[t] for t in np.random.default_rng(0).uniform(0, 1, 20_000)] + [[0.3, 0.6]]
    assert rn.fit_population(rn.Histories(times, 1), "exponential").params["size"] == pytest.approx(
        20_001**2 / 2, rel=1e-3
    )
    assert rn.fit_population(rn.Histories(times, 1)).params["size"] > 1e6


def test_an_undefined_standard_error_is_stated():
    with pytest.warns(rn.ConvergenceWarning, match="standard error is undefined"):
        fit = rn.fit_population(rn.Histories([[1, 2, 3, 9], [2, 4, 5, 7, 9.5], [1, 1, 3, 6, 8]], 10))
    assert (fit.unseen, np.isnan(fit.se["size"]), fit.conf_int().lower["size"]) == (0, True, 3)


@pytest.mark.parametrize("family", [None, "gamma"])
def test_reports_and_plots(family):
    fit = pickle.loads(
        pickle.dumps(rn.fit_population(rn.simulate_population(law("gamma", 0.8, shape=2), 100, 50, 1), family))
    )
    assert "Still unseen" in fit.summary()
    assert len(fit.plot().axes) == 2
    lower, upper = fit.conf_int().loc["size"]
    assert list(fit.profile([lower - 1, lower, upper, upper + 1]) > -1.9207) == [False, True, True, False]


@pytest.mark.parametrize(
    ("histories", "message"),
    [
        (rn.Histories([[1, 2], [3]], [5, 6]), "share one window"),
        (rn.Histories([[1, 2], []], 5), "Unit 1 has no events"),
    ],
)
def test_bad_input(histories, message):
    with pytest.raises(rn.InputError, match=message):
        rn.fit_population(histories)
