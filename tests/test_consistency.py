"""The same idea has the same name, position and behaviour in every estimator."""

import inspect

import numpy as np
import pandas as pd
import pytest

import renewal as rn

COUNTS = [0, 1, 1, 2, 2, 2, 3, 3, 4]


@pytest.fixture(scope="module")
def histories():
    return rn.Process(rn.distribution("weibull", shape=1.5)).simulate(30, end=3, rng=0)


@pytest.fixture(scope="module")
def sources():
    every = rn.Process(rn.distribution("exponential")).simulate(80, end=1.5, rng=0)
    return every.select(every.counts > 0)


def test_every_parametric_estimator_takes_a_family(histories):
    for function in (rn.fit_counts, rn.fit_windows, rn.fit_repairs, rn.fit_modulated, rn.fit_population):
        assert {"family", "fixed"} <= set(inspect.signature(function).parameters)
    plain = rn.fit_windows(histories, family="gamma", first="ordinary")
    assert rn.fit_modulated(histories, "constant", family="gamma").loglik == pytest.approx(plain.loglik)
    with pytest.raises(rn.InputError, match="only one"):
        rn.fit_modulated(histories, "constant", "weibull", family="gamma")


def test_nonparametric_is_a_family_of_populations(sources):
    assert rn.fit_population(sources, "nonparametric").params.equals(rn.fit_population(sources).params)


def test_an_argument_that_would_be_ignored_warns(histories, sources):
    calls = {
        "method": lambda: rn.fit_population(sources, "exponential", method="profile"),
        "likelihood": lambda: rn.fit_counts_nonparametric(COUNTS, 10, first="ordinary", likelihood="partial"),
        "mean": lambda: rn.fit_counts_nonparametric(COUNTS, 10, first="ordinary", mean="counts"),
        "at": lambda: rn.fit_counts("y ~ 1", {"y": COUNTS}, "exponential").predict(at=[3]),
        "replications": lambda: rn.fisher_information(rn.distribution("exponential"), 2, replications=50),
        "within": lambda: rn.design_windows(rn.distribution("gamma", shape=2), budget=900, unit_cost=1, within=0.3),
        "jobs": lambda: rn.lr_test(*(rn.fit_windows(histories, name) for name in ("exponential", "gamma")), jobs=2),
        "start": lambda: rn.fit_modulated(histories, "trend", "gamma", start={"slope": 1}, fixed={"slope": 0}),
        "span": lambda: rn.fit_modulated(histories, "trend", "gamma").baseline_hazard(1, span=0.2),
        "retry": lambda: rn.experiment(lambda rng, a: {"x": a}, {"a": [1]}, replications=1, retry=True, jobs=1),
        "support": lambda: rn.fit_windows_nonparametric(histories, "ordinary", support=10),
    }
    for name, call in calls.items():
        with pytest.warns(rn.AccuracyWarning) as heard:
            call()
        assert any(f"`{name}` is ignored" in str(warning.message) for warning in heard)


def test_a_population_has_the_usual_intervals_and_bootstrap(sources):
    fit = rn.fit_population(sources, "exponential")
    pd.testing.assert_frame_equal(fit.conf_int(params="size"), fit.conf_int().loc[["size"]])
    draws = fit.bootstrap(100, rng=1, jobs=1)
    np.testing.assert_allclose(draws.mean(), fit.params, rtol=0.05)
    np.testing.assert_allclose(draws.std(), fit.se, rtol=0.35)
    with pytest.raises(rn.InputError, match="family"):
        rn.fit_population(sources).bootstrap()


def test_a_robust_fit_says_that_its_profile_is_not(histories):
    with pytest.warns(rn.AccuracyWarning, match="not robust"):
        rn.fit_windows(histories, "exponential").sandwich().conf_int(method="profile")


def test_a_level_of_none_is_the_default_of_every_forecast(histories):
    for fit in rn.fit_windows(histories, "exponential"), rn.fit_modulated(histories, "constant", "exponential"):
        pd.testing.assert_frame_equal(fit.forecast(0.5, None), fit.forecast(0.5))


def test_every_interval_takes_a_method_and_params(histories, sources):
    gaps = rn.fit_windows_nonparametric(histories, "ordinary")
    whole = gaps.conf_int(replications=20)
    assert gaps.conf_int(0.95, "bootstrap", "mean", replications=20).equals(whole.loc[["mean"]])
    modulated = rn.fit_modulated(histories, "trend")
    assert modulated.conf_int(0.95, "wald", "slope").equals(modulated.conf_int().loc[["slope"]])
    fit = rn.fit_population(sources, "exponential")
    ends = fit.bootstrap(20)["scale"].quantile([0.025, 0.975]).tolist()
    assert fit.conf_int(method="bootstrap", replications=20).loc["scale"].tolist() == pytest.approx(ends)


def test_a_misspelt_argument_of_a_count_fit_is_named():
    with pytest.raises(rn.InputError, match=r"Unknown argument 'weight'\. Did you mean 'weights'"):
        rn.fit_counts("y ~ 1", {"y": COUNTS}, weight=COUNTS)


def test_a_method_for_the_size_is_not_taken_in_silence_for_other_parameters(sources):
    fit = rn.fit_population(sources, "exponential")
    with pytest.warns(rn.AccuracyWarning, match="`method` is ignored"):
        assert fit.conf_int(method="profile", params="scale").equals(fit.conf_int(params="scale"))


def test_every_stored_fit_names_its_model(histories, sources):
    for first in "ordinary", "equilibrium":
        assert rn.fit_counts_nonparametric([3, 4, 4, 5, 6], 20, first, iterations=5).to_dict()["first"] == first
        assert rn.fit_windows_nonparametric(histories, first).to_dict()["first"] == first
    assert rn.fit_population(sources, "exponential").to_dict()["family"] == "exponential"
    assert rn.fit_population(sources).to_dict()["family"] is None


def test_every_bootstrap_takes_a_kind(histories):
    fit = rn.fit_windows_nonparametric(histories, "ordinary")
    assert fit.bootstrap(5, kind="cases").equals(fit.bootstrap(5))
    with pytest.raises(rn.InputError, match="nonparametric"):
        fit.bootstrap(5, kind="parametric")


def test_a_rule_with_a_memory_has_a_name_like_any_other(histories):
    named, made = (rn.fit_repairs(histories, repair=r, fixed={"q": 0.5}) for r in ("memory2", rn.repair_with_memory(2)))
    assert named.params.equals(made.params)
    with pytest.raises(rn.InputError, match="write 'memory2'"):
        rn.fit_repairs(histories, repair="memory")


def test_a_fit_in_place_of_a_distribution_points_to_its_gaps(histories):
    with pytest.raises(rn.InputError, match=r"fit\.process\(\)\.gap"):
        rn.Process(rn.fit_windows(histories, "exponential"))


def test_a_start_is_warned_of_only_if_none_of_it_can_be_used():
    def normal(data, mu, sigma):
        return -np.log(sigma) - ((data["y"] - mu) / sigma) ** 2 / 2

    def fit(start):
        ranges = {"mu": "real", "sigma": "positive"}
        return rn.fit_likelihood(normal, {"y": COUNTS}, ranges, start=start, fixed={"sigma": 2})

    with pytest.warns(rn.AccuracyWarning, match="`start` is ignored"):
        fit({"sigma": 1})
    assert fit({"mu": 3, "sigma": 1}).params["mu"] == pytest.approx(np.mean(COUNTS))


@pytest.mark.parametrize("form", ["column", "series", "array", "objects"])
def test_a_time_unit_converts_the_durations_of_counts_as_it_does_those_of_histories(form):
    weeks = np.array([1, 1, 2, 2, np.nan, 3, 3, 4, 4])
    table = pd.DataFrame({"y": COUNTS, "days": pd.to_timedelta(7 * weeks, "D")}, index=list("abcdefghi"))
    given = {"column": "days", "series": table.days[::-1], "array": table.days.to_numpy(), "objects": list(table.days)}
    fit = rn.fit_counts("y ~ 1", table, "exponential", time=given[form], time_unit="weeks")
    rate = 16 / 20
    assert (np.exp(fit.params["Intercept"]), fit.n_dropped) == (pytest.approx(rate), 1)
    assert fit.predict(table.head(1), time=pd.Timedelta(days=21)).item() == pytest.approx(3 * rate)
    assert fit.plot("hazard").get_xlabel().endswith("(weeks)")
    if form == "column":
        assert fit.predict(table.tail(1)).item() == pytest.approx(4 * rate)


def test_gaps_from_counts_take_durations():
    hour, options = pd.Timedelta(hours=1), {"iterations": 5, "time_unit": "days"}
    plain = rn.fit_counts_nonparametric(COUNTS[1:], 2, step=0.25, support=1.5, **options)
    timed = rn.fit_counts_nonparametric(COUNTS[1:], 48 * hour, step=6 * hour, support=36 * hour, **options)
    assert timed.params.equals(plain.params)


def test_durations_that_go_unused_or_stand_beside_a_dot():
    table = pd.DataFrame({"y": COUNTS, "time": pd.to_timedelta(np.arange(1, 10), "D")})
    with pytest.warns(rn.AccuracyWarning, match="'time' is not used"):
        rn.fit_counts("y ~ 1", table, "exponential", time_unit="days")
    for time in table.time.to_numpy(), list(table.time):
        fit = rn.fit_counts("y ~ .", table, "exponential", time=time, time_unit="days")
        assert fit.params.to_dict() == pytest.approx({"Intercept": np.log(18 / 45)})
    months = rn.fit_counts("y ~ 1", {"y": COUNTS}, "exponential", time=np.timedelta64(6, "M"), time_unit="years")
    assert np.exp(months.params["Intercept"]) == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("start", [[0.1], pd.Series({"slope": 0.1})])
def test_a_start_must_be_a_dict(histories, start):
    with pytest.raises(rn.InputError, match="start must be a dict"):
        rn.fit_modulated(histories, "trend", start=start)
