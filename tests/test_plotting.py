import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import renewal as rn

LABELS = ["US$ 5_$ 10", "$x^2$", r"a\$b", "_hidden", "_$a$ and $"]


def drawn(figure):
    """Return the texts in a figure's SVG. Mathematics is written there a glyph at a time, and so is not found."""
    picture = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    return re.findall(r">([^<>]+)</text>", picture.getvalue())


def named(name):
    return rn.family(lambda t, _k=1.0: -(t**_k), name=name, given="logsf", register=False)


@pytest.mark.parametrize("parse_math", [True, False])
def test_units_are_plain_text(parse_math):
    with plt.rc_context({"text.parse_math": parse_math}):
        assert set(LABELS) <= set(drawn(rn.Histories([[1]] * len(LABELS), end=2, units=LABELS).plot()))


@pytest.mark.parametrize("name", ["_$a_$", "_child0"])
def test_a_familys_name_is_plain_text_in_a_legend(name):
    histories = rn.Process(rn.distribution("weibull", shape=2)).simulate(10, end=5, rng=0)
    assert name in drawn(rn.fit_windows(histories, named(name), first="ordinary").plot("cdf").figure)


def test_information_curves_keep_the_mathematics_of_their_log_axis():
    ax = rn.plot_information_curves(rn.distribution(named("$a_$"), _k=2), np.geomspace(0.1, 10, 4))
    assert {"$a_$(_k=2, scale=1)", "_k"} <= set(drawn(ax.figure))
    assert not any("mathdefault" in text for text in drawn(ax.figure))
    assert isinstance(ax, plt.Axes)


def test_the_users_own_texts_stay_mathematics():
    _, ax = plt.subplots()
    ax.plot([0, 1], label=r"$\alpha$")
    ax.plot([1, 0], label="_mine")
    ax.text(0.5, 0.5, r"$\beta$")
    fit = rn.fit_counts("y ~ 1", {"y": [0, 1, 2, 2]}, "exponential")
    assert fit.plot("rootogram", ax) is ax
    ax.set_title(r"$\gamma$")
    assert not any("\\" in text or "_" in text for text in drawn(ax.figure))
    assert ax.get_legend().get_texts()[0].get_text() == r"$\alpha$"
    assert not ax.use_sticky_edges


def limits(ax, times):
    """Return the lower and upper edge of the band at some times."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    grid = np.unique(x)
    return [np.interp(times, grid, [edge(y[x == at]) for at in grid]) for edge in (np.min, np.max)]


def test_a_constant_hazards_band_is_the_interval_of_a_poisson_rate():
    histories = rn.Process(rn.distribution("exponential", scale=2)).simulate(10, end=8, rng=0)
    events = histories.counts.sum()
    fits = [rn.fit_windows(histories, "exponential"), rn.fit_modulated(histories, "constant", "exponential")]
    for fit in [*fits, rn.fit_counts("y ~ 1", {"y": histories.counts}, "exponential", time=8)]:
        expected = events / 80 * np.exp(np.array([-1.96, 1.96]) / np.sqrt(events))
        np.testing.assert_allclose(limits(fit.plot("hazard"), 1.0), expected, rtol=1e-5)


def test_a_hazards_band_is_the_delta_methods_but_closes_where_it_vanishes():
    record = rn.Histories([[42.4, 68.7, 104.0, 143.7, 185.3]], end=208)
    fit, times = rn.fit_windows(record, "lognormal", "ordinary", resolution=0), np.array([34.0, 40, 50])
    sigma, scale = fit.params
    z = np.log(times / scale) / sigma
    mills = stats.norm.pdf(z) / stats.norm.sf(z)
    slopes = np.array([-(1 + z * (mills - z)) / sigma, -(mills - z) / (sigma * scale)])
    reach = np.exp(1.96 * np.sqrt(np.sum(slopes * (fit.cov.to_numpy() @ slopes), axis=0)))
    ax = fit.plot("hazard")
    np.testing.assert_allclose(limits(ax, times), mills / (sigma * times) * [1 / reach, reach], rtol=1e-3)
    assert limits(ax, 5.0)[1] < ax.get_ylim()[1] / 1000


def test_the_band_of_few_minimal_repairs_reaches_as_high_as_the_profile_likelihood(data):
    histories = rn.Histories.from_table(data("amc_ambassador"))
    fit, times, end = rn.fit_repairs(histories, "weibull", "minimal", resolution=0), histories.times, histories.end[0]
    shape, hazard = np.linspace(0.5, 4, 500)[:, None], np.geomspace(0.003, 0.04, 500)  # The hazard at age 625.
    loglik = times.size * np.log(hazard) + (shape - 1) * np.log(times / 625).sum()
    loglik -= hazard * 625 / shape * (end / 625) ** shape
    profile = hazard[loglik.max(axis=0) > loglik.max() - 1.92]
    np.testing.assert_allclose(limits(fit.plot("hazard"), 625.0), profile[[0, -1]], rtol=0.07)


def test_a_fit_with_nothing_free_has_no_band():
    histories = rn.Histories([[1.1, 2.5]], end=3)
    assert "band" not in rn.fit_windows(histories, fixed={"shape": 2, "scale": 1}).plot("hazard").get_title()


def test_the_fitted_mean_cumulative_function_is_the_renewal_function():
    histories = rn.Process(rn.distribution("weibull", shape=3)).simulate(20, end=3, rng=0)
    fit = rn.fit_windows(histories, "weibull", "ordinary")
    times, mean = next(line for line in fit.plot("mean_cumulative").lines if line.get_label() == "fitted").get_data()
    np.testing.assert_allclose(mean, fit.process().counts(times).mean(), atol=0.03)


@pytest.mark.parametrize(
    ("times", "options", "unit"),
    [
        ({"time": [1.1, 2.7, 4.2]}, {"end": 5}, ""),
        ({"time": [1.1, 2.7, 4.2]}, {"end": 5, "time_unit": "cycles"}, " (cycles)"),
        ({"run_hours": [1.1, 2.7, 4.2]}, {"end": 5}, " (hours)"),
        ({"day": ["2020-02-01", "2020-05-09", "2020-11-03"]}, {"start": "2020-01-01", "end": "2021-01-01"}, " (days)"),
    ],
)
def test_axes_have_the_datas_unit_of_time(times, options, unit):
    histories = rn.Histories.from_table(times, unit=None, time=next(iter(times)), **options)
    assert rn.fit_windows(histories, "exponential").plot("hazard").get_xlabel() == f"time since the last event{unit}"


@pytest.mark.parametrize(("backend", "stays_open"), [("agg", True), ("module://matplotlib_inline.backend", False)])
def test_a_notebook_that_shows_a_figure_as_a_value_has_none_left_to_show_again(backend, stays_open, monkeypatch):
    figure = rn.Histories([[1]], end=2).plot()
    monkeypatch.setattr(plt, "get_backend", lambda: backend)
    assert figure._repr_mimebundle_(include=None, exclude=None) is None
    assert plt.fignum_exists(figure.number) == stays_open


@pytest.mark.parametrize("units", [50, 12_000])
def test_the_fitted_mean_of_single_lives_is_their_cumulative_hazard(units):
    lives = np.random.default_rng(0).weibull(3, units)
    histories = rn.Histories(lives[:, None], end=lives)
    for fit in rn.fit_windows(histories, "weibull", "ordinary"), rn.fit_repairs(histories, repair="minimal"):
        times, mean = fit.plot("mean_cumulative").lines[1].get_data()
        assert mean == pytest.approx((times / fit.params["scale"]) ** fit.params["shape"], rel=0.02, abs=0.01)


@pytest.mark.parametrize("frailty", [None, "gamma", "normal"])
def test_the_fitted_mean_follows_the_data_where_watching_ends_at_an_event(frailty):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.weibull(2, (600, 4)), axis=1) * rng.lognormal(0, 0.3 * bool(frailty), (600, 1))
    fit = rn.fit_windows(rn.Histories(times, end=times[:, -1]), "weibull", "ordinary", frailty=frailty)
    observed, fitted = (np.interp([1, 2, 3], *line.get_data()) for line in fit.plot("mean_cumulative").lines)
    assert fitted == pytest.approx(observed, rel=0.06)


def test_a_baseline_far_from_the_origin_of_time_is_drawn_amid_the_data():
    times = 1900 + rn.ModulatedProcess(rn.distribution("exponential"), "trend", slope=0.02).simulate(end=60, rng=0)[0]
    fit = rn.fit_modulated(rn.Histories([times], start=1900, end=1960), "trend", "exponential")
    ax = fit.plot("hazard")
    low, high = limits(ax, 0.5)
    assert ax.get_title() == f"Hazard at time {np.median(times):.6g}, 95% band"
    assert low < np.exp(0.02 * (np.median(times) - 1900)) < high < 1.6 * low


def test_the_fitted_mean_follows_a_rate_that_changes_within_a_gap():
    clock = np.random.default_rng(0).weibull(2, 300)
    lives = np.where(clock < 0.5, clock, 0.5 + (clock - 0.5) / 3)
    early = pd.DataFrame(
        {"id": range(300), "start": 0.0, "stop": np.minimum(lives, 0.5), "event": lives < 0.5, "late": 0}
    )
    late = early.assign(start=0.5, stop=lives, event=True, late=1)[lives > 0.5]
    fit = rn.fit_windows(rn.Histories.from_table(pd.concat([early, late])), "weibull", "ordinary", formula="~ late")
    (times, mean), (intercept, change, shape) = fit.plot("mean_cumulative").lines[1].get_data(), fit.params
    elapsed = np.minimum(times, 0.5) + np.exp(change) * np.maximum(times - 0.5, 0)
    assert mean == pytest.approx((np.exp(intercept) * elapsed) ** shape, rel=0.01, abs=1e-3)


def test_the_legend_says_why_no_fitted_mean_is_drawn():
    times = np.ceil(3 * np.cumsum(np.random.default_rng(0).weibull(2, (100, 3)), axis=1))
    ax = rn.fit_windows(rn.Histories(times, end=times[:, -1]), first="ordinary", resolution=1).plot("mean_cumulative")
    assert len(ax.lines) == 1
    assert "no fitted curve" in ax.get_legend().get_texts()[0].get_text()


def test_plots_of_counts_and_designs_take_a_unit_of_time():
    counts = [2, 3, 3, 4, 4, 4, 5, 5, 6]
    axes = [
        rn.fit_counts("y ~ 1", {"y": counts}, time=14, time_unit="weeks").plot("hazard"),
        rn.fit_counts("y ~ 1", {"y": counts, "weeks": [14] * 9}, time="weeks").plot("hazard"),
        rn.fit_counts_nonparametric(counts, 14, iterations=5, time_unit="weeks").plot("pmf"),
        rn.design_windows(rn.distribution("gamma", shape=2), budget=90, unit_cost=1, time_unit="weeks").plot().axes[0],
    ]
    assert all(ax.get_xlabel().endswith("(weeks)") for ax in axes)


def test_a_label_that_contradicts_the_columns_name_warns():
    with pytest.warns(rn.AccuracyWarning, match="seems to be in hours, but was labelled as days"):
        histories = rn.Histories.from_table({"hours": [1.5, 4.25]}, unit=None, time="hours", end=5, time_unit="days")
    assert histories.to_table()["time"].max() == 5


def test_a_count_fits_label_is_checked_too():
    with pytest.warns(rn.AccuracyWarning, match="seems to be in months, but was labelled as days"):
        rn.fit_counts("y ~ 1", {"y": [1, 2, 4], "months": [2, 3, 4]}, "exponential", time="months", time_unit="d")


@pytest.mark.parametrize(
    ("name", "unit"), [("weeks_since_day_0", "weeks"), ("second_failure", "days"), ("hours", "km")]
)
def test_a_label_that_may_be_right_gets_no_warning(name, unit):
    histories = rn.Histories.from_table({name: [1.5, 4.25]}, unit=None, time=name, end=5, time_unit=unit)
    assert unit in rn.fit_windows(histories, "exponential").plot("hazard").get_xlabel()


def test_durations_are_converted_whatever_their_columns_name():
    table = {"hours": pd.to_timedelta([36, 60], "h")}
    histories = rn.Histories.from_table(table, unit=None, time="hours", end=pd.Timedelta(days=3), time_unit="days")
    assert histories.times.tolist() == [1.5, 2.5]


def test_a_band_stays_near_the_delta_methods_where_the_likelihood_has_a_curved_ridge(data):
    fit = rn.fit_counts("Days ~ 1", data("quine"), "gamma")
    ax = fit.plot("hazard")
    time = 0.3 * ax.lines[0].get_xdata().max()
    log_hazard = fit.derive(
        lambda params: np.log(
            rn.distribution("gamma", shape=params["shape"], scale=np.exp(-params["Intercept"])).hazard(time)
        )
    )
    np.testing.assert_allclose(np.diff(np.log(limits(ax, time))), 2 * 1.96 * log_hazard["se"], rtol=0.05)


def test_the_fitted_mean_is_as_smooth_where_one_unit_is_left():
    histories = rn.Process(rn.distribution("exponential")).simulate(end=np.append(np.linspace(1, 2, 399), 4), rng=0)
    fit = rn.fit_windows(histories, "exponential")
    times, mean = fit.plot("mean_cumulative").lines[-1].get_data()
    np.testing.assert_allclose(mean, times / fit.params["scale"], atol=0.08)


def test_a_millisecond_before_another_word_is_no_ordinal():
    fit = rn.fit_counts(
        "y ~ 1", {"y": [1, 2, 4], "millisecond_span": [2, 3, 4]}, "exponential", time="millisecond_span"
    )
    assert fit.plot("hazard").get_xlabel().endswith("(milliseconds)")


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Time (h)", "hours"),
        ("age [min]", "minutes"),
        ("hrs", "hours"),
        ("time_ms", "milliseconds"),
        ("odometer_km", "km"),
        ("t_min", None),
        ("s", None),
        ("Failure time(s)", None),
    ],
)
def test_a_short_unit_in_a_columns_name_labels_the_plots(name, unit):
    histories = rn.Histories.from_table({name: [1.5, 4.25]}, unit=None, time=name, end=5)
    assert histories.plot("events").get_xlabel() == (f"time ({unit})" if unit else "time")


@pytest.mark.parametrize(
    ("word", "one"), [("hours", "hour"), ("thousands of hours", "thousand of hours"), ("ms", "ms")]
)
def test_an_intensity_is_for_one_unit_of_time(word, one):
    table = {"time": [1.1, 2.7, 3.4, 4.2]}
    fit = rn.fit_repairs(rn.Histories.from_table(table, unit=None, end=5, time_unit=word), repair="minimal")
    assert fit.plot("intensity").get_ylabel() == f"failures per {one}"


def test_the_fitted_mean_of_many_quiet_units_errs_by_less_than_the_observed_one():
    histories = rn.Process(rn.distribution("exponential", scale=5)).simulate(5000, end=1, rng=0)
    for fit in rn.fit_windows(histories, "exponential"), rn.fit_repairs(histories, "exponential", "minimal"):
        times, mean = fit.plot("mean_cumulative").lines[-1].get_data()
        np.testing.assert_allclose(mean, times / fit.params["scale"], atol=np.sqrt(0.2 / 5000) / 3)


@pytest.mark.parametrize("ends_at_event", [False, True])
def test_units_that_start_at_different_dates_are_set_side_by_side(ends_at_event):
    histories = rn.Process(rn.distribution("weibull", shape=2, scale=30)).simulate(30, end=100, rng=0)
    if ends_at_event:
        histories = rn.Histories(
            [histories[unit][:1] for unit in range(30)], [histories[unit][0] for unit in range(30)]
        )
    table = histories.to_table()
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(40 * table["id"], "D")
    dated = rn.Histories.from_table(
        table.assign(start=start, time=start + pd.to_timedelta(table["time"], "D")), start="start"
    )
    axes = [rn.fit_windows(each, first="ordinary", resolution=0).plot("mean_cumulative") for each in (histories, dated)]
    assert axes[1].get_xlabel() == "time since each unit's start (days)"
    for plain, staggered in zip(*(ax.lines for ax in axes), strict=True):
        np.testing.assert_allclose(*(np.interp([20, 35], *line.get_data()) for line in (plain, staggered)), atol=0.02)
