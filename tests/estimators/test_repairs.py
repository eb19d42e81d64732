"""Imperfect repair, against reference fits and a likelihood written out as a loop."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import renewal as rn

LIFE = rn.distribution("weibull", shape=2.2)
TRUTH = rn.RepairProcess(LIFE, "kijima2", q=0.5, maintenance="kijima1", maintenance_q=0.2)
FLEET = TRUTH.simulate(12, end=6, maintenance=[2, 4], rng=0)
FAILURES = rn.RepairProcess(LIFE, "kijima1", q=0.3).simulate(12, end=4, rng=0)


@pytest.mark.parametrize(
    ("name", "family", "repair", "expected", "estimates"),
    [
        ("amc_ambassador", "weibull", "minimal", -95.147117, [1.625138, 244.376]),
        ("amc_ambassador", "weibull", "kijima1", -91.995911, [3.10186, 165.793, 0.1018781]),
        ("amc_ambassador", "weibull", rn.repair_with_memory(2), -90.519904, [3.939443, 184.899, 0.3177468]),
        ("amc_ambassador", "weibull", "geometric", -92.076477, [1.860593, 137.9024, 0.9472529]),
        ("trucks", "weibull", "kijima2", -300.316455, [1.806385, 7.594134, 0.5983678]),
        ("trucks", "gamma", "kijima2", -300.067102, [3.351669, 1.886630, 0.4969999]),
        ("trucks", "lognormal", "kijima1", -307.102705, [0.7495707, 3.685614, 0.02095547]),
        ("proschan_7914", "weibull", "kijima1", -123.634664, [1.197632, 84.2697, 0.1344078]),
        ("proschan_7914", "weibull", "kijima2", -123.596377, [0.8275535, 50.62527, 0.2757711]),
        ("halfbeak", "weibull", "kijima2", 30.636703, [2.119459, 4.172326, 1.016644]),
        ("halfbeak", "weibull", "trend", 33.403494, [0.7618154, 5.278931, 2.807469]),
        (
            "offroad_engines",
            "weibull",
            ("kijima1", "kijima1"),
            -2110.964927,
            [2.662716, 16040.82, 0.4563079, 0.1064450],
        ),
        ("offroad_engines", "weibull", ("kijima1", "perfect"), -2114.515667, [2.536601, 15514.96, 0.4444309]),
    ],
)
def test_reference_fits(data, name, family, repair, expected, estimates):
    repair, maintenance = repair if isinstance(repair, tuple) else (repair, None)
    histories = rn.Histories.from_table(data(name), maintenance=maintenance and 2)
    fit = rn.fit_repairs(histories, family, repair, maintenance=maintenance, resolution=0)
    assert fit.loglik == pytest.approx(expected, abs=1e-5)
    assert fit.params.tolist() == pytest.approx(estimates, rel=2e-5)


def test_the_traps_of_real_data(data):
    def read(name):
        return rn.Histories.from_table(data(name))

    assert rn.fit_repairs(read("amc_ambassador"), resolution=0).se.tolist() == pytest.approx(
        [0.81445, 32.459, 0.044005], rel=1e-4
    )
    several = rn.fit_repairs(read("proschan_7914"), repair="kijima2", resolution=0)
    assert np.isclose(several.maxima()["loglik"], -123.745182, rtol=0, atol=1e-5).any()
    assert "other maxima that come close" in several.summary()
    tiny = rn.fit_repairs(read("readmission"), formula="~ C(chemo) + C(sex)", resolution=0)
    assert (tiny.loglik, tiny.params["q"]) == pytest.approx((-3345.147738, 0.00046), abs=1e-5)
    with pytest.warns(rn.ConvergenceWarning, match="q runs to its upper bound, inf"):
        rn.fit_repairs(read("grampus"), ties="merge", resolution=0)


def test_a_tie_does_not_make_the_likelihood_unbounded():
    tied = rn.Histories([[0.8, 0.8, 1.9, 2.4, 3.3, 3.9]], end=4.0)
    with pytest.warns(rn.AccuracyWarning, match="Exact times cannot tie"):
        logliks = [rn.fit_repairs(tied, fixed={"q": q, "shape": 0.7}, resolution=0).loglik for q in (1e-12, 1e-100, 0)]
    assert logliks == pytest.approx([logliks[-1]] * 3, abs=1e-6)


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_a_great_age_keeps_its_digits(family):
    # Both are exponential at a shape of 1, whatever the age, which here passes 1e40.
    one = rn.Histories([np.arange(1, 60) * 0.9], end=54.0)
    fit = rn.fit_repairs(one, family, "kijima2", fixed={"q": 5.0, "shape": 1.0, "scale": 1.1}, resolution=0)
    assert fit.loglik == pytest.approx(-59 * np.log(1.1) - 54 / 1.1, abs=1e-6)


def spells_of(table):
    for _, rows in table.groupby("id"):
        yield list(zip(np.diff([0, *rows["time"]]), rows["event"], strict=True))


def unit_loglik(spells, law, rules, factor=1.0):
    age, total = 0.0, 0.0
    for gap, event in spells:
        total += factor * (law.logsf(age + gap) - law.logsf(age))
        total += np.log(factor) + law.logpdf(age + gap) - law.logsf(age + gap) if event == 1 else 0
        age = rules[event](age, gap) if event else 0
    return total


def test_two_rules_and_a_frailty_against_the_loop():
    params = {"sigma": 0.6, "scale": 0.9, "q": 0.4, "maintenance_q": 0.3}
    rules = {1: lambda v, x: 0.4 * (v + x), 2: lambda v, x: v + 0.3 * x}
    units, options = list(spells_of(FLEET.to_table()))[:3], {"maintenance": "kijima1", "resolution": 0}
    few, law = FLEET.select([0, 1, 2]), stats.lognorm(0.6, scale=0.9)

    def fit(frailty=None, **spread):
        return rn.fit_repairs(few, "lognormal", "kijima2", fixed=params | spread, frailty=frailty, **options).loglik

    assert fit() == pytest.approx(sum(unit_loglik(unit, law, rules) for unit in units), abs=1e-9)
    u = np.arange(-5, 3, 0.04)
    gamma = [
        np.exp(unit_loglik(unit, law, rules, np.exp(u)) + u) @ stats.gamma.pdf(np.exp(u), 5, scale=0.2)
        for unit in units
    ]
    assert fit("gamma", frailty_variance=0.2) == pytest.approx(np.log(np.array(gamma) * 0.04).sum(), abs=1e-8)
    faster = stats.lognorm(0.6, scale=0.9 * np.exp(-u))
    normal = [np.exp(unit_loglik(unit, faster, rules)) @ stats.norm.pdf(u, scale=0.3) for unit in units]
    assert fit("normal", frailty_sd=0.3) == pytest.approx(np.log(np.array(normal) * 0.04).sum(), abs=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"formula": "~ load"}, {"frailty": "normal"}, {"formula": "~ load", "resolution": 0.25}]
)
def test_perfect_repair_is_the_window_fit(options):
    rates = np.random.default_rng(0).lognormal(0, 0.5, 25)
    drawn = rn.Process(LIFE).simulate(end=4 * rates, rng=0)
    events = [np.minimum(times / rate, 4) for times, rate in zip(drawn, rates, strict=True)]
    events = [np.ceil(4 * times) / 4 for times in events] if "resolution" in options else events
    rows = rn.Histories(events, 4.0, 0).to_intervals()
    middle = (rows["start"] + rows["stop"]) / 2
    rows = pd.concat([rows.assign(stop=middle, event=0, load=0.0), rows.assign(start=middle, load=np.cos(rows["id"]))])
    histories = rn.Histories.from_table(rows[(rows["stop"] > rows["start"]) | (rows["event"] == 1)])
    repairs, windows = (
        rn.fit_repairs(histories, repair="perfect", **options),
        rn.fit_windows(histories, first="ordinary", **options),
    )
    assert repairs.loglik == pytest.approx(windows.loglik, abs=1e-6)
    assert repairs.se.to_numpy() == pytest.approx(windows.se.to_numpy(), rel=1e-3)
    assert repairs.forecast(0.5)["probability"].to_numpy() == pytest.approx(
        windows.forecast(0.5)["probability"], rel=1e-3
    )


def test_special_cases_of_the_rules_agree():
    def loglik(repair, family="weibull", **fixed):
        return rn.fit_repairs(FAILURES, family, repair, fixed=fixed).loglik

    assert loglik(rn.repair_with_memory(1)) == pytest.approx(loglik("kijima1"))
    assert loglik(rn.repair_with_memory(99)) == pytest.approx(loglik("kijima2"))
    assert [loglik("kijima2", q=1), loglik("trend", "exponential")] == pytest.approx([loglik("minimal")] * 2)
    assert [loglik("kijima1", q=0), loglik("geometric", ratio=1)] == pytest.approx([loglik("perfect")] * 2)
    fit, perfect = rn.fit_repairs(FAILURES), rn.fit_windows(FAILURES, first="ordinary")
    tests = fit.repair_tests()
    assert rn.lr_test(perfect, fit).pvalue == pytest.approx(tests["as good as new"].pvalue)
    assert tests["as good as new"].pvalue == pytest.approx(stats.chi2.sf(2 * (fit.loglik - perfect.loglik), 1) / 2)
    assert rn.lr_test(rn.fit_repairs(FAILURES, repair="minimal"), fit).pvalue == pytest.approx(
        tests["as bad as old"].pvalue
    )
    for end in fit.conf_int(method="profile").loc["q"]:
        assert 2 * (fit.loglik - loglik("kijima1", q=end)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-5)


def test_a_maximum_at_zero_is_said_in_words():
    fit = rn.fit_repairs(rn.Process(LIFE).simulate(20, end=5, rng=0))
    assert (fit.params["q"], fit.converged, fit.conf_int().loc["q", "lower"]) == (0, True, 0)
    assert "leaves a unit as good as new" in fit.summary()
    assert fit.se.drop("q").notna().all()
    assert (
        rn.lr_test(rn.fit_repairs(fit.simulate(rng=0), repair="perfect"), rn.fit_repairs(fit.simulate(rng=0))).df == 1
    )


@pytest.mark.parametrize("units", [12, 1])
def test_a_users_rules_give_the_ages_of_a_loop(units):
    @rn.repair
    def linear(age, gap, q=0.5):
        return q * (age + gap)

    @rn.repair
    def capped(age, gap, limit=1.0):
        return min(age + math.sqrt(gap), limit)

    histories = rn.RepairProcess(LIFE, "kijima2", q=0.5).simulate(units, end=60 / units, rng=0)
    assert rn.fit_repairs(histories, repair="linear").params.tolist() == pytest.approx(
        rn.fit_repairs(histories, repair="kijima2").params.tolist()
    )
    fit = rn.fit_repairs(histories, repair=capped, fixed={"limit": 0.9})
    law = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    loop = sum(unit_loglik(unit, law, {1: lambda v, x: capped(v, x, 0.9)}) for unit in spells_of(histories.to_table()))
    assert fit.loglik == pytest.approx(loop, abs=1e-8)
    assert (
        pickle.loads(pickle.dumps(fit)).process().simulate(2, end=3, rng=0).times.tolist()
        == fit.process().simulate(2, end=3, rng=0).times.tolist()
    )


@pytest.mark.parametrize(
    ("bad", "said"),
    [(lambda age, gap, q=0.5: age - q * gap, "returned -"), (lambda age, gap: gap * np.nan, "returned nan")],
)
def test_a_rule_that_gives_no_age_is_named_with_the_unit_and_the_values(bad, said):
    with pytest.raises(rn.InputError, match=f"'faulty' {said}.* for unit 0, with age=0, gap="):
        rn.fit_repairs(FAILURES, repair=rn.repair(bad, name="faulty"))


def test_maintenance_is_never_a_failure():
    table = FLEET.to_table()
    with pytest.raises(rn.InputError, match="give that code as `maintenance`"):
        rn.Histories.from_table(table)
    worded = rn.Histories.from_table(
        table.assign(event=table["event"].map({0: "no", 1: "yes", 2: "pm"})), maintenance="pm"
    )
    assert worded.maintenance.equals(FLEET.maintenance)
    assert worded.times.tolist() == FLEET.times.tolist() == table.query("event == 1")["time"].tolist()
    assert rn.Histories.from_table(FLEET.to_intervals(), maintenance=2).to_table().equals(table)
    assert FLEET.select([3]).window(end=3).maintenance.values.tolist() == [[3, 2]]
    for estimator in (rn.fit_windows, rn.fit_windows_nonparametric, rn.fit_modulated, rn.fit_population):
        with pytest.raises(rn.InputError, match="without_maintenance"):
            estimator(FLEET)
    ignored = rn.fit_repairs(FLEET, repair="perfect", maintenance="minimal")
    assert ignored.params.size == 2
    assert rn.fit_repairs(FLEET, repair="minimal").loglik == pytest.approx(
        rn.fit_repairs(FLEET.without_maintenance(), repair="minimal").loglik
    )


def test_a_unit_first_watched_late():
    late = FAILURES.window(1.5, 4)
    with pytest.raises(rn.InputError, match=r"first watched at 1.5.*only minimal"):
        rn.fit_repairs(late)
    fit = rn.fit_repairs(late, repair="minimal")
    shape, scale = fit.params
    exact = (
        np.log(shape / scale * (late.times / scale) ** (shape - 1)).sum() - 12 * (4**shape - 1.5**shape) / scale**shape
    )
    assert fit.loglik == pytest.approx(exact)
    assert fit.forecast(1)["virtual_age"].to_numpy() == pytest.approx(4)
    years = rn.Histories([times + 1990 for times in FAILURES], 1994, 1990)
    assert rn.fit_repairs(years, new_at="start").loglik == pytest.approx(rn.fit_repairs(FAILURES).loglik)


def test_what_the_data_cannot_show_is_refused():
    with pytest.raises(rn.InputError, match="q means nothing"):
        rn.fit_repairs(FAILURES, "exponential")
    with pytest.raises(rn.InputError, match="No unit is watched after a repair"):
        rn.fit_repairs(rn.Histories([[1.0], [2.1], [1.7]], end=[1.0, 2.1, 1.7]))
    with pytest.raises(rn.InputError, match="no maintenance"):
        rn.fit_repairs(FAILURES, maintenance="perfect")


@pytest.mark.parametrize(
    ("repair", "values"),
    [
        ("kijima2", {"q": 0.6}),
        (rn.repair_with_memory(3), {"q": 0.4}),
        ("geometric", {"ratio": 1.05}),
        ("trend", {"power": 1.4}),
    ],
)
def test_a_fit_recovers_what_is_simulated_and_forecasts_what_follows(repair, values):
    values = values | {"maintenance_q": 0.3}
    whole = rn.RepairProcess(LIFE, repair, maintenance="kijima2", **values).simulate(
        400, end=5, maintenance=[1.5, 2.8], rng=0
    )
    fit = rn.fit_repairs(whole.window(end=3.5), repair=repair, maintenance="kijima2")
    assert np.abs((fit.params - pd.Series({"shape": 2.2, "scale": 1, **values})) / fit.se).max() < 3.5
    forecast, later = fit.forecast(0.4), whole.window(3.5, 3.9).counts
    assert abs(np.sum((later > 0) - forecast["probability"])) < 3.5 * np.sqrt(100)
    assert stats.linregress(forecast["probability"], later > 0).slope == pytest.approx(1, abs=0.6)
    misses = fit.forecast(1.5)["expected"].to_numpy() - whole.window(3.5, 5).counts
    assert abs(misses.mean()) < 4 * stats.sem(misses)
    assert fit.residuals()["residual"].sum() == pytest.approx(fit.residuals()["event"].sum())


@pytest.mark.parametrize("to_step", [np.ceil, np.floor])
def test_rounded_failures_give_nearly_the_exact_estimates(to_step):
    exact = TRUTH.simulate(200, end=6, maintenance=[2, 4], rng=1)
    table, options = exact.to_table(), {"repair": "kijima2", "maintenance": "kijima1", "fixed": {"maintenance_q": 0.2}}
    rounded = rn.Histories.from_table(table.assign(time=to_step(8 * table["time"]) / 8), maintenance=2)
    fit, twin = (rn.fit_repairs(each, **options) for each in (rounded, exact))
    assert fit.resolution == 0.125
    assert np.abs((fit.params - twin.params) / twin.se).max() < 0.5


def test_the_fit_plots_and_resamples():
    fit = rn.fit_repairs(FLEET, repair="kijima2", maintenance="perfect")
    assert [ax.get_title().split(",")[0] for ax in fit.plot().axes] == [
        "Profile likelihood",
        "Mean cumulative function",
        "Hazard of a new unit",
        "Intensity",
        "Residuals",
    ]
    assert fit.profile(at=[fit.params["q"]]).item() == pytest.approx(0, abs=1e-8)
    for kind in ("parametric", "cases"):
        assert fit.bootstrap(40, kind)["shape"].std() == pytest.approx(fit.se["shape"], rel=0.5)
    assert fit.simulate(rng=0).maintenance.equals(FLEET.maintenance)
    assert fit.sandwich().se["shape"] == pytest.approx(fit.se["shape"], rel=0.5)


def test_expected_failures():
    life = rn.distribution("weibull", shape=2)
    assert rn.RepairProcess(life, q=0.5).expected([1, 3, 10]) == pytest.approx(
        [0.8731606, 5.7115985, 52.368245], rel=1e-7
    )
    simulated = rn.RepairProcess(life, "kijima2", q=0.5).expected([1, 3, 10], error=True)
    assert np.all(np.abs(simulated["expected"] - [0.8634, 4.4237, 17.390]) < 4 * simulated["error"])
    for gap in (rn.distribution("gamma", shape=0.5), rn.distribution("lognormal", sigma=0.4)):
        ends = [rn.RepairProcess(gap, q=q).expected(4.0) for q in (1e-30, 1 - 1e-12)]
        assert ends == pytest.approx([rn.Process(gap).renewal_function(4.0), -gap.logsf(4.0)], rel=1e-7)
    renewed = rn.RepairProcess(life, "minimal", maintenance="perfect").expected(3, maintenance=[1, 2], error=True)
    assert abs(renewed["expected"].item() - 3) < 4 * renewed["error"].item()
    assert rn.RepairProcess(life, "trend", power=2).expected(2) == pytest.approx(rn.Process(life).renewal_function(4))
    assert integrate.quad(life.hazard, 0, 2)[0] == pytest.approx(rn.RepairProcess(life, "minimal").expected(2))


def test_gaps_that_shrink_without_end_are_not_simulated_for_ever():
    process = rn.RepairProcess(LIFE, "geometric", ratio=0.5)
    with pytest.raises(rn.InputError, match="endless failures"):
        process.simulate(3, end=10, rng=0)
    with pytest.warns(rn.AccuracyWarning, match="endless failures"):
        assert process.expected(10, paths=100) == np.inf


def test_an_age_that_overflows_gives_no_false_maximum():
    times = np.cumsum(np.random.default_rng(0).exponential(size=1000))
    poisson = rn.Histories([times], end=times[-1])
    with pytest.raises(rn.InputError, match=r"With q = 1.91, the virtual age of unit 0 passes"):
        rn.fit_repairs(poisson, repair="kijima2", fixed={"q": 1.91})
    with pytest.warns(rn.ConvergenceWarning, match="q runs to its upper bound"):
        fit = rn.fit_repairs(poisson, repair="kijima2")
    assert fit.profile().max() < 1e-6
    assert "too small" in fit.repair_tests()["as good as new"].name


@pytest.mark.parametrize(("family", "twin"), [(stats.gamma, "gamma"), (stats.lognorm, "lognormal")])
def test_a_tabulated_family_keeps_a_true_hazard_at_any_age(data, family, twin):
    trucks = rn.Histories.from_table(data("trucks"))
    fits = [rn.fit_repairs(trucks, each, "kijima2", resolution=0).loglik for each in (family, twin)]
    assert fits[0] == pytest.approx(fits[1], abs=1e-5)


def test_a_rules_parameter_in_time_is_found_in_any_unit():
    @rn.repair
    def capped(age, gap, limit=1.0):
        return limit * np.tanh((age + gap) / limit)

    scaled = rn.Histories([times * 1e7 for times in FAILURES], 4e7, 0)
    fits = [rn.fit_repairs(each, repair=capped).params["limit"] for each in (FAILURES, scaled)]
    assert fits[1] == pytest.approx(1e7 * fits[0], rel=1e-3)


def test_a_rules_parameter_gives_way_to_the_familys_of_the_same_name():
    fleet = rn.RepairProcess(rn.distribution("weibull", shape=2.5), "kijima1", q=0.4).simulate(15, end=3, rng=0)
    weibull, wider = rn.fit_repairs(fleet, "weibull"), rn.fit_repairs(fleet, "gengamma", fixed={"q": 1})
    assert wider.loglik == pytest.approx(weibull.loglik, abs=1e-7)
    assert wider.process().params["q"] == pytest.approx(weibull.params["q"], rel=1e-4)
    np.testing.assert_allclose(wider.conf_int().loc["repair_q"], weibull.conf_int().loc["q"], rtol=1e-3)
    assert rn.lr_test(weibull, rn.fit_repairs(fleet, "gengamma")).df == 1


def test_a_trend_with_geometric_maintenance_forecasts_from_the_present_age():
    fit = rn.fit_repairs(FLEET, "weibull", "trend", maintenance="geometric")
    shape, scale, power, ratio = fit.params
    last = FLEET.to_table().query("event > 0").groupby("id")["time"].max().to_numpy()
    now, later = (((time**power - last**power) / (scale**power * ratio**2)) ** shape for time in (6, 6.3))
    assert fit.forecast(0.3)["probability"].to_numpy() == pytest.approx(-np.expm1(now - later))


def test_a_repair_that_keeps_what_maintenance_left_is_not_perfect():
    life = rn.distribution("weibull", shape=3, scale=100)
    process = rn.RepairProcess(life, "kijima1", q=0, maintenance_q=0.8)
    fleet = process.simulate(40, end=450, maintenance=[90, 180, 270, 360], rng=1)
    fit = rn.fit_repairs(fleet)
    assert "as good as new but for the age that maintenance left" in fit.repair_tests()
    assert "leaves a unit as good as new but for" in fit.summary()
    assert "as good as new" in rn.fit_repairs(FLEET, maintenance="perfect").repair_tests()
    with pytest.warns(rn.AccuracyWarning, match="no values of the larger model's parameters"):
        rn.lr_test(rn.fit_repairs(fleet, repair="perfect", maintenance="kijima1"), fit)


def test_the_fitted_mean_where_watching_ends_at_a_failure():
    # Under minimal repair it is the cumulative hazard, whichever units are still watched.
    stopped = rn.Histories([times[:4] for times in FAILURES], end=[times[:4][-1] for times in FAILURES])
    fit = rn.fit_repairs(stopped, repair="minimal")
    times, mean = fit.plot("mean_cumulative").lines[-1].get_data()
    assert mean == pytest.approx((times / fit.params["scale"]) ** fit.params["shape"], abs=0.05)


def test_the_hazard_of_a_new_unit_under_a_trend():
    fit = rn.fit_repairs(FAILURES, repair="trend")
    ax, (shape, scale, power) = fit.plot("hazard"), fit.params
    times, hazard = ax.lines[0].get_data()
    assert hazard == pytest.approx(shape * power / times * (times / scale) ** (shape * power))
    assert "95% band" in ax.get_title()
