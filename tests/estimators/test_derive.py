import math

import numpy as np
import pytest
from scipy import special

import renewal as rn

HISTORIES = rn.simulate_population(rn.distribution("weibull", shape=2), 80, 1.5, rng=0)
COUNTS = {"k": [0, 1, 3, 2, 5, 4, 2, 7, 3, 6], "year": range(2001, 2011)}
FITS = {
    "counts": lambda: rn.fit_counts("k ~ year", COUNTS, "gamma"),
    "windows": lambda: rn.fit_windows(HISTORIES, "weibull", "ordinary"),
    "robust": lambda: rn.fit_windows(HISTORIES, "gamma", "ordinary").sandwich(),
    "fixed": lambda: rn.fit_windows(HISTORIES, "weibull", "ordinary", fixed={"shape": 2}),
    "repairs": lambda: rn.fit_repairs(HISTORIES, repair="minimal"),
    "modulated": lambda: rn.fit_modulated(HISTORIES, "trend", "weibull"),
    "population": lambda: rn.fit_population(HISTORIES, "weibull"),
}


@pytest.mark.parametrize("name", FITS)
def test_the_parameters_themselves_get_their_own_errors_and_intervals(name):
    fit = FITS[name]()
    table, own = fit.derive(lambda params: params, 0.9), fit.params.index != "size"
    assert table["estimate"].equals(fit.params)
    assert table["se"].tolist() == pytest.approx(fit.se.tolist(), rel=1e-5)
    assert table[["lower", "upper"]][own].to_numpy() == pytest.approx(fit.conf_int(0.9)[own].to_numpy(), rel=1e-5)
    assert fit.derive(lambda params: params.sum())["se"] == pytest.approx(np.sqrt(fit.cov.to_numpy().sum()), rel=1e-5)


def test_the_mean_gap_by_hand_and_by_the_bootstrap():
    fit = FITS["windows"]()
    shape, scale = fit.params
    mean = scale * special.gamma(1 + 1 / shape)
    gradient = mean * np.array([-special.digamma(1 + 1 / shape) / shape**2, 1 / scale])
    found = fit.derive(lambda params: rn.distribution("weibull", **params).mean())
    assert (found.estimate, found.se) == pytest.approx((mean, np.sqrt(gradient @ fit.cov @ gradient)), rel=1e-6)
    draws = fit.bootstrap(30, rng=1)
    means = draws["scale"] * special.gamma(1 + 1 / draws["shape"])
    again = fit.derive(
        lambda p: [p["scale"] * special.gamma(1 + 1 / p["shape"])], 0.8, "bootstrap", replications=30, rng=1
    )
    assert again.iloc[0].tolist() == pytest.approx([mean, means.std(), *means.quantile([0.1, 0.9])])


def test_an_interval_keeps_its_bounds_and_may_end_at_never():
    fit = rn.fit_windows(rn.Process(rn.distribution("weibull", shape=1.4)).simulate(1, end=12, rng=3), first="ordinary")

    def decisions(params):
        life = rn.distribution("weibull", **params)
        return {"early": life.cdf(0.01), "age": rn.age_replacement(life, 1, 20).age}

    table = fit.derive(decisions, 0.999)
    assert 0 < table.loc["early", "lower"] < table.loc["early", "estimate"] < 3 * table.loc["early", "se"]
    assert table.loc["age", "estimate"] < table.loc["age", "upper"] == np.inf


def test_a_function_that_moves_in_steps_and_one_whose_estimate_is_never():
    fit = FITS["windows"]()
    found = fit.derive(lambda params: np.ceil(100 * params["scale"]))
    assert found[["lower", "upper"]].tolist() == pytest.approx(
        np.ceil(100 * fit.conf_int().loc["scale"]).tolist(), abs=1
    )
    assert found["se"] == pytest.approx(100 * fit.se["scale"], rel=0.1)
    found = fit.derive(lambda params: np.inf if params["shape"] < 1.01 * fit.params["shape"] else 1 / params["shape"])
    assert found[["lower", "upper"]].tolist() == pytest.approx([1 / fit.conf_int().loc["shape", "upper"], np.inf])


def test_a_population_has_a_bootstrap():
    fit = FITS["population"]()
    drawn = fit.derive(lambda params: params, method="bootstrap", replications=40)
    assert drawn["se"].tolist() == pytest.approx(fit.se.tolist(), rel=0.35)


def test_a_parameter_that_is_far_from_normal_is_named():
    fleet = rn.Process(rn.distribution("weibull", shape=2)).simulate(6, end=5, rng=3)
    with pytest.warns(rn.AccuracyWarning, match="rests on q, which has a likelihood far from normal"):
        rn.fit_repairs(fleet, repair="kijima1").derive(lambda params: 1 - params["q"])


def test_what_has_no_interval_says_so():
    fit = rn.fit_windows(HISTORIES, "weibull", "ordinary", frailty="gamma")
    assert fit.derive(lambda params: params["shape"])["se"] == pytest.approx(fit.se["shape"], rel=1e-5)
    with pytest.warns(rn.AccuracyWarning, match="rests on frailty_variance"):
        assert np.isnan(fit.derive(lambda params: 1 + params["frailty_variance"])["se"])
    with pytest.warns(rn.AccuracyWarning, match="not defined at some"):
        assert np.isnan(fit.derive(lambda params: math.log(params["shape"] - 0.99 * fit.params["shape"]))["lower"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.derive("shape"), "takes a function"),
        (lambda fit: fit.derive(lambda params: params["shap"]), "Did you mean 'shape'"),
        (lambda fit: fit.derive(lambda params: params.shape), "pandas' own"),
        (lambda fit: fit.derive(sum, method="bootstrap", reps=9), "Unknown option"),
        (lambda fit: fit.derive(lambda params: None), "must return a number"),
        (lambda fit: fit.derive(sum, method="profile"), "Unknown method"),
        (lambda fit: fit.derive(sum, replications=9), "only method='bootstrap'"),
        (lambda _: rn.fit_windows_nonparametric(HISTORIES).derive(sum), "needs a parametric fit"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rn.InputError, match=message):
        call(FITS["windows"]())


def test_a_function_with_many_small_jumps_has_the_error_of_its_trend():
    fit = rn.fit_counts("y ~ 1", {"y": [1, 3, 4, 2, 6, 2]}, "exponential")
    rough = fit.derive(lambda params: np.round(params["Intercept"] / 3e-4) * 3e-4)
    assert rough["se"] == pytest.approx(18**-0.5, rel=2e-3)


@pytest.mark.parametrize("function", [lambda params: params["q"], lambda params: np.ceil(4 * params["q"])])
def test_an_interval_that_is_off_by_a_third_is_named_even_if_the_function_moves_in_steps(data, function):
    fit = rn.fit_repairs(rn.Histories.from_table(data("harvesters")), repair="kijima2")
    with pytest.warns(rn.AccuracyWarning, match="rests on q, which has a likelihood far from normal"):
        fit.derive(function)
    fit.derive(lambda params: params["shape"])


def test_a_q_that_is_well_determined_gets_no_warning(data):
    fit = rn.fit_repairs(rn.Histories.from_table(data("trucks")), repair="kijima2", fixed={"shape": 1.8})
    found = fit.derive(lambda params: params["q"], level=0.9)
    lower, upper = fit.conf_int(0.9).loc["q"]
    assert found[["lower", "upper"]].tolist() == pytest.approx([lower, upper], abs=(upper - lower) / 4)
