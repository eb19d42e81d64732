import datetime

import numpy as np
import pandas as pd
import pytest

import renewal as rn

from_table = rn.Histories.from_table
NUMBERS = pd.DataFrame(
    {"id": list("baab"), "time": [21, 11, 14, 26], "zero": [20, 10, None, 20], "end": [30, 15, 15, 30]}
)
MARCH = pd.Timestamp("2020-03-01")
DATES = NUMBERS.assign(**{name: MARCH + pd.to_timedelta(NUMBERS[name], "D") for name in ("time", "zero", "end")})
DURATIONS = DATES.assign(**{name: DATES[name] - MARCH for name in ("time", "zero", "end")})
OMORI = rn.ModulatedProcess(rn.distribution("exponential", scale=0.05), "omori", c=0.05, p=1.1)


@pytest.mark.parametrize("table", [NUMBERS, DATES, DURATIONS], ids=["numbers", "dates", "durations"])
def test_each_unit_has_its_own_zero(table):
    for origin in ("zero", table.groupby("id").zero.max()[::-1]):
        histories = from_table(table, origin=origin)
        assert [list(times) for times in histories] == [[1, 4], [1, 6]]
        assert (list(histories.start), list(histories.end)) == ([0, 0], [5, 10])
        assert list(histories.select(["b"]).origin) == [table.zero[0]]
    assert list(from_table(table, origin=table.zero[1], start="zero").start) == [0, 10]


def test_limits_after_an_origin():
    histories = from_table(DATES, origin="zero", start=0.5, end=pd.Timedelta(days=7))
    assert (list(histories.start), list(histories.end)) == ([0.5, 0.5], [7, 7])
    assert "days since each unit's origin" in repr(histories)
    cut = histories.select(["b", "a"]).window("2020-03-13", "2020-03-24")
    assert (list(cut.start), list(cut.end), list(cut.times)) == ([0.5, 2], [3, 7], [1, 4])


@pytest.mark.parametrize(
    ("table", "origin", "message"),
    [
        (NUMBERS.assign(zero=[20, 10, 9, 20]), "zero", "Unit a .* disagree on its origin"),
        (NUMBERS.assign(zero=[20, None, None, 20]), "zero", "Unit a has no origin"),
        (NUMBERS, "2020-01-01", "holds numbers"),
        (DATES, 3, "holds dates"),
        (NUMBERS, 12, "Unit a has an event at -1"),
    ],
)
def test_bad_origins(table, origin, message):
    with pytest.raises(rn.InputError, match=message):
        from_table(table, origin=origin)


@pytest.mark.parametrize("apart", [1, 400])
def test_omoris_clock_runs_from_each_main_shock(apart):
    drawn = OMORI.simulate(3, end=20, rng=4)
    shock = MARCH + pd.to_timedelta(apart * np.arange(3).repeat(drawn.counts), "D")
    table = pd.DataFrame({"id": shock, "time": shock + pd.to_timedelta(drawn.times, "D"), "start": shock})
    table["end"] = shock + pd.Timedelta(days=20)
    fits = [rn.fit_modulated(h, "omori", "exponential") for h in (drawn, from_table(table, origin="start"))]
    np.testing.assert_allclose(fits[1].params, fits[0].params, rtol=1e-4)
    with pytest.warns(rn.AccuracyWarning, match="`origin`"):
        rn.fit_modulated(from_table(table), "omori", "exponential", fixed={"c": 0.05})


def test_one_main_shock_watched_from_different_moments():
    for seed in range(5):
        drawn = OMORI.simulate(start=[0, 0.1, 2, 5], end=40, rng=seed)
        assert rn.fit_modulated(drawn, "omori", "exponential").params["p"] == pytest.approx(1.1, abs=0.25)


def test_a_dated_series_goes_by_the_clock_of_the_histories():
    histories = from_table(DATES, origin=MARCH, time_unit="weeks")
    series = {"time": ["2020-03-01", "2020-03-15"], "rain": [1.0, 3.0]}
    rain = rn.covariate_series(series, end="2020-04-01", clock=histories)
    assert list(rain(np.array([1.9, 2.1]), rain=1.0)) == [1, 3]
    with pytest.raises(rn.InputError, match="`clock`"):
        rn.covariate_series(series)
    with pytest.raises(rn.InputError, match="own origin"):
        rn.covariate_series(series, clock=from_table(DATES, origin="zero"))


@pytest.mark.parametrize("as_given", [str, datetime.date.fromisoformat])
def test_centuries(as_given):
    first, *events, last = days = ["0869-07-09", "1611-12-02", "1896-06-15", "2011-03-11", "2400-01-01"]
    table = {"time": [as_given(day) for day in events]}
    histories = from_table(table, None, start=as_given(first), end=as_given(last))
    ordinals = np.array([datetime.date.fromisoformat(day).toordinal() for day in days])
    assert [*histories.times, *histories.end] == list(ordinals[1:] - ordinals[0])


def test_more_nanoseconds_than_fit():
    table = pd.DataFrame({"time": pd.to_datetime(["2000-01-01"]).as_unit("ns")})
    start = pd.Timestamp("1700-01-01").as_unit("ns")
    assert from_table(table, None, start=start, end="2001-01-01").times[0] == 300 * 365 + 72


def test_summer_time():
    texts = pd.Series(["2024-03-30T12:00+01:00", "2024-03-31T12:00+02:00"])
    berlin = pd.to_datetime(texts, utc=True).dt.tz_convert("Europe/Berlin")
    for times in (texts, texts.map(datetime.datetime.fromisoformat), berlin):
        histories = from_table({"time": times}, None, start="2024-03-30", end="2024-04-01", time_unit="h")
        assert [*histories.times, *histories.end] == [12, 35, 47]


@pytest.mark.parametrize(
    "clock",
    [
        ["06:00", "18:00:00"],
        ["6:00 am", "6:00 PM"],
        [datetime.time(6), datetime.time(18)],
        pd.to_timedelta([6, 18], "h"),
    ],
)
def test_a_time_of_day_in_its_own_column(clock):
    table = pd.DataFrame({"day": ["2024-01-01", "2024-01-03"], "at": clock})
    histories = from_table(table, None, "day", time_of_day="at", start="2024-01-01", end="2024-02-01")
    assert list(histories.times) == [0.25, 2.75]


def test_a_time_of_day_is_not_passed_over():
    table = pd.DataFrame({"date": ["2024-01-01", "2024-01-03"], "time": ["06:00", "18:00"]})
    window = {"unit": None, "start": "2024-01-01", "end": "2024-02-01"}
    assert list(from_table(table, **window).times) == [0.25, 2.75]
    with pytest.warns(rn.AccuracyWarning, match="time_of_day"):
        from_table(table, time="date", **window)
    assert list(from_table(table, time="date", time_of_day="00:00", **window).times) == [0, 2]
    with pytest.raises(rn.InputError, match=r"missing time.*row 1"):
        from_table(table.assign(time=["06:00", None]), **window)
    with pytest.raises(rn.InputError, match="row 1"):
        from_table(table.assign(time=["06:00", "25:00"]), **window)


def test_periods_count_their_own_steps():
    months = pd.PeriodIndex(["2020-01", "2020-04", "2020-09"], freq="M")
    first, last = pd.Period("2019-12"), pd.Period("2020-12")
    table = pd.DataFrame({"id": 1, "time": months})
    for made in (rn.Histories([months], last, first), rn.Histories.from_table(table, start=first, end=last)):
        assert (list(made.times), made.start[0], made.end[0]) == ([600, 603, 608], 599, 611)
        assert list(made.window(pd.Period("2020-02")).times) == [603, 608]
    assert list(rn.Histories.from_table(table, origin=first, end=last).times) == [1, 4, 9]
    with pytest.raises(rn.InputError, match="asfreq"):
        rn.Histories.from_table(table, start=first, end=pd.Period("2020-12-31"))
    with pytest.raises(rn.InputError, match="asfreq"):
        rn.Histories([[first, pd.Period("2020-12-31")]], 1e6)


@pytest.mark.parametrize(
    ("times", "end", "expected"),
    [(["13/02/2020", "01/03/2020"], "04/03/2020", [12, 29, 32]), (["03/02/2020"], "13/02/2020", [2, 12])],
)
def test_the_dates_of_a_table_share_their_order_of_day_and_month(times, end, expected):
    made = rn.Histories.from_table({"id": 1, "time": times, "start": "01/02/2020"}, end=end)
    assert [*made.times, *made.end] == expected


def test_an_unclear_date_in_a_table_has_a_remedy_that_exists():
    with pytest.raises(rn.InputError, match=r"either way round\. Spell it like 2024-01-31"):
        rn.Histories.from_table({"id": [1], "time": ["03/02/2020"]}, start="2020-01-01", end="2020-12-31")
