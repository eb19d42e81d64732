import numpy as np
import pandas as pd
import pytest

import renewal as rn

EXACT = rn.Process(rn.distribution("exponential", scale=3), "equilibrium").simulate(40, end=90, rng=0)
DAYS = [np.ceil(times) for times in EXACT]
YEAR = 365.25


def shape(histories, **options):
    return rn.fit_windows(histories, **options).params["shape"]


@pytest.mark.parametrize(
    ("histories", "step"),
    [
        (rn.Histories(DAYS, [90.01] + [90] * 39), 1),
        (rn.Histories([np.round(1990 + t / YEAR, 5) for t in DAYS], round(1990 + 90 / YEAR, 5), 1990), 1 / YEAR),
        (rn.Histories([np.round(t / YEAR, 4) for t in DAYS], round(90 / YEAR, 4)), 1 / YEAR),
        (rn.Histories([np.round(t / YEAR, 3) for t in DAYS], round(90 / YEAR, 3)), 1 / YEAR),
        (rn.Histories([np.float32(t / 10) for t in DAYS], 9), 0.1),
        (rn.Histories([(t / 10 + 1851) - 1851 for t in DAYS], 9.0), 0.1),
        (rn.Histories([86_400 * t + 1.7e9 for t in DAYS], 86_400 * 90 + 1.7e9, 1.7e9), 86_400),
        (rn.Histories([7 * t + i for i, t in enumerate(DAYS)], 630 + np.arange(40), np.arange(40)), 7),
        (rn.Histories([np.append(DAYS[0][:-1], DAYS[0][-1] - 0.37), *DAYS[1:]], 90), 1),
    ],
)
def test_the_step_and_the_estimate_survive_how_days_are_written(histories, step):
    assert histories.resolution == pytest.approx(step, rel=2e-3)
    assert shape(histories) == pytest.approx(shape(rn.Histories(DAYS, 90)), abs=2e-3)


def test_first_days_of_months():
    months = pd.date_range("2000-01-01", periods=91, freq="MS")
    table = pd.DataFrame([(i, months[int(t)]) for i, times in enumerate(DAYS) for t in times], columns=["id", "time"])
    histories = rn.Histories.from_table(table, start=months[0], end=months[-1])
    assert histories.resolution == pytest.approx(YEAR / 12, rel=2e-3)
    assert shape(histories) == pytest.approx(shape(rn.Histories(DAYS, 90)), abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_regular_events_are_not_taken_for_steps(seed):
    beats = np.cumsum(np.random.default_rng(seed).normal(0.8, 0.004, 300))
    for times, step in ((beats, None), (beats.round(3), 0.001)):
        missed = rn.Histories([np.delete(times, [50, 170])], times[-1])
        assert rn.fit_windows(missed, "lognormal", "ordinary").resolution is None
        assert step is None or missed.resolution == pytest.approx(step)


@pytest.mark.parametrize("decimals", [6, 15])
def test_a_duplicated_row_is_named_and_counted_once(decimals):
    table = rn.Process(rn.distribution("gamma", shape=3)).simulate(30, end=40, rng=1).to_table().round(decimals)
    doubled = rn.Histories.from_table(pd.concat([table, table.iloc[[3]]]))
    with pytest.warns(rn.AccuracyWarning, match=f"unit 0 has two events at {table.time[3]:.4f}"[:-1] + ".*duplicated"):
        fit = rn.fit_windows(doubled, "lognormal", "ordinary")
    assert fit.loglik == rn.fit_windows(rn.Histories.from_table(table), "lognormal", "ordinary").loglik
    assert rn.fit_windows(doubled, "lognormal", "ordinary", resolution=0.1).nobs == fit.nobs + 1


def test_floating_point_explains_ties_only_among_tightly_clustered_events():
    clustered = rn.Process(rn.distribution("gamma", shape=0.1)).simulate(60, end=1, rng=0)
    assert "gaps of zero, taken as shorter" in rn.fit_windows(clustered, "gamma", "ordinary").summary()
    times = rn.Process(rn.distribution("exponential")).simulate(end=100_000, rng=0)[0]
    with pytest.warns(rn.AccuracyWarning, match="duplicated"):
        rn.fit_windows(rn.Histories([np.append(times, times[9])], 100_000))


def test_ties_in_times_that_are_taken_as_exact():
    with pytest.warns(rn.AccuracyWarning, match="Exact times cannot tie"):
        assert rn.fit_windows(rn.Histories(DAYS, 90), resolution=0).resolution is None
    poisson = rn.fit_windows(rn.Histories(DAYS, 90), "exponential", resolution=0)
    assert poisson.params["scale"] == pytest.approx(3600 / EXACT.times.size, rel=0.03)
    with pytest.raises(rn.InputError, match="resolution must not be negative"):
        rn.fit_windows(EXACT, resolution=-1)


def test_a_step_is_used_only_where_it_matters():
    regular = rn.Process(rn.distribution("weibull", shape=6, scale=8), "equilibrium").simulate(100, end=200, rng=0)
    coarse, fine = (rn.Histories([np.ceil(k * t) for t in regular], 200 * k) for k in (1, 20))
    exact, chosen = rn.fit_windows(coarse, resolution=0), rn.fit_windows(coarse)
    assert (chosen.resolution, chosen.to_dict()["resolution"]) == (1, 1)
    assert chosen.params["shape"] - exact.params["shape"] > exact.se["shape"] / 4
    assert rn.fit_windows(fine).loglik == rn.fit_windows(fine, resolution=0).loglik
    assert "Times" not in rn.fit_windows(fine).summary()


def test_units_recorded_to_different_steps():
    weekly = [7 * np.ceil(times / 7) if unit < 9 else times for unit, times in enumerate(DAYS)]
    with pytest.warns(rn.AccuracyWarning, match="of the units, such as 0, seem rounded to 7"):
        rn.fit_windows(rn.Histories(weekly, 91))
    partly_exact = rn.Histories([EXACT[unit] if unit < 8 else times for unit, times in enumerate(DAYS)], 90)
    assert shape(partly_exact) == pytest.approx(shape(EXACT), abs=0.03)


def test_a_resolution_may_be_a_duration():
    table = pd.DataFrame({"time": pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS[0], "D")})
    histories = rn.Histories.from_table(table, None, start="2020-01-01", end="2020-04-01", time_unit="weeks")
    assert rn.fit_windows(histories, resolution=pd.Timedelta(days=1)).resolution == pytest.approx(1 / 7)
