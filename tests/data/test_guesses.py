import numpy as np
import pandas as pd
import pytest

import renewal as rn

from_table = rn.Histories.from_table
TIMES = np.cumsum(np.random.default_rng(1).exponential(size=40))


def test_identifiers_of_events():
    table = pd.DataFrame({"id": range(40), "time": TIMES})
    with pytest.warns(rn.AccuracyWarning, match="40 units of one event.*unit=None"):
        from_table(table, end=60)
    assert [len(from_table(table, unit, end=60)) for unit in ("id", None)] == [40, 1]
    assert len(from_table(table.assign(end=TIMES + 1))) == 40


@pytest.mark.parametrize("units", [1, 10])
def test_a_start_far_before_the_data(units):
    table = pd.DataFrame({"id": np.arange(40) % units, "time": 1950 + TIMES})
    with pytest.warns(rn.AccuracyWarning, match="start at 0.*`start`"):
        from_table(table, end=2010)
    assert from_table(table, start=0, end=2010).start[0] == from_table(table, origin=1950, end=2010).start[0] == 0


def test_a_start_far_before_a_list():
    with pytest.warns(rn.AccuracyWarning, match="start at 0"):
        rn.Histories([1950 + TIMES], 2010)
    assert rn.Histories([1950 + TIMES], 2010, 0).start[0] == 0


@pytest.mark.parametrize(("shape", "units", "end"), [(0.5, 1, 60), (1, 1, 10), (8, 200, 1.2), (3, 5, 4)])
def test_ordinary_first_waits_draw_no_warning(shape, units, end):
    process = rn.Process(rn.distribution("weibull", shape=shape))
    for seed in range(50):
        drawn = process.simulate(units, end=end, rng=seed)
        assert rn.Histories(list(drawn), end).times.size == drawn.times.size


@pytest.mark.parametrize("name", ["status", "Failed", "x"])
def test_an_unused_column_of_ones_and_zeros(name):
    table = pd.DataFrame({"id": [1, 1, 1, 2, 2], "time": [2, 5, 9, 4, 9], name: [1, 1, 0, 1, 0]})
    with pytest.warns(rn.AccuracyWarning, match=f"{name}.*event=True"):
        from_table(table, end=9)
    assert [from_table(table, event=event, end=9).times.size for event in (name, True)] == [3, 5]
    with pytest.raises(rn.InputError, match=f"Name the column '{name}'"):
        from_table(table)


def test_covariates_and_marks_are_no_status():
    table = pd.DataFrame({"id": np.arange(40) % 4, "time": TIMES})
    table = table.assign(treated=table.id % 2, status=table.id // 2, at_night=np.arange(40) % 3 == 0)
    assert list(from_table(table, end=60).covariates) == ["treated", "status"]


def test_the_time_of_to_counts():
    counts = rn.Histories([[1, 2], [3], []], [4, 6, 10]).to_counts()
    with pytest.warns(rn.AccuracyWarning, match="'time' is not used"):
        rn.fit_counts("count ~ 1", counts, "exponential")
    rates = [np.exp(rn.fit_counts("count ~ 1", counts, "exponential", time=t).params.iloc[0]) for t in ("time", 1.0)]
    assert rates == pytest.approx([3 / 20, 1])


@pytest.mark.parametrize(
    ("event", "end", "expected"),
    [([1, 0, 0], 50, [6, 4]), ([1, 1, 0], 50, [6, 4]), ([1, 0, 0], 5, [5, 4]), ([1, 1, 1], 50, [50, 50])],
)
def test_start_and_stop_rows_beside_an_end(event, end, expected):
    table = pd.DataFrame({"id": list("aab"), "start": [0, 2, 0], "stop": [2, 6, 4], "event": event})
    assert list(from_table(table, end=end).end) == expected


def test_a_column_named_end_beside_events():
    table = pd.DataFrame({"id": list("aab"), "time": [2, 6, 0], "event": [1, 1, 0], "end": [8, 8, 9]})
    assert list(from_table(table).end) == [8, 9]
    closed = table.assign(event=[1, 0, 0])
    with pytest.warns(rn.AccuracyWarning, match="Unit a.*at 6.*until 8"):
        assert list(from_table(closed).end) == list(from_table(closed, end="end").end) == [8, 9]
    # The ends of repairs, not of windows
    assert list(from_table(closed.assign(end=[3, 6, 0])).end) == [6, 0]
    with pytest.warns(rn.AccuracyWarning, match="Leave out `end`"):
        from_table(closed, end=20)


@pytest.mark.parametrize("levels", [["failed", "censored"], [2, 1]])
def test_a_status_in_another_code(levels):
    with pytest.warns(rn.AccuracyWarning, match="'status' seems to say"):
        rn.Histories.from_table({"id": [1, 1, 2, 2], "time": [1, 5, 2, 5], "status": levels * 2}, end=5)
    rn.Histories.from_table({"time": [1, 2, 4], "status": ["reviewed", "reviewed", "automatic"]}, None, end=5)


def test_dates_written_as_numbers():
    days = [20200104, 20200130, 20200202, 20200404, 20200505]
    with pytest.warns(rn.AccuracyWarning, match="seems to hold dates, such as 20200104"):
        rn.Histories.from_table({"time": days}, None, start=20200101, end=20201231)
    rn.Histories.from_table({"time": [*days, 20200550]}, None, start=20200101, end=20201231)


def test_a_calendar_year_is_not_taken_in_silence_for_the_time_since_the_origin():
    table = {"time": ["1881-02-02", "1901-03-03", "1966-06-28"]}
    options = {"unit": None, "origin": "1857-01-09", "time_unit": "years"}
    with pytest.warns(rn.AccuracyWarning, match="2026 years since the origin.*2026-01-01"):
        rn.Histories.from_table(table, end=2026, **options)
    assert rn.Histories.from_table(table, end=300, **options).end[0] == 300
    days = {"time": ["2016-02-02", "2020-03-03"]}
    assert rn.Histories.from_table(days, unit=None, origin="2015-01-01", end=2026).end[0] == 2026
    with pytest.warns(rn.AccuracyWarning, match="2021 days since the origin"):
        rn.Histories.from_table(days, unit=None, origin="2015-01-01", end=2021)
    assert rn.Histories.from_table({"time": ["2015-02-02"]}, None, origin="2015-01-01", end=6 * 365).end[0] == 2190


@pytest.mark.parametrize("words", [("failure", "censored"), ("Failed", "Suspended"), ("event", "END"), ("yes", "no")])
def test_events_may_be_marked_in_words(words):
    table = {"id": [1, 1, 1, 2], "time": [3, 5, 10, 8], "event": [words[0], "pm", words[1], words[1]]}
    histories = rn.Histories.from_table(table, maintenance="pm")
    assert (histories.times.tolist(), histories.end.tolist()) == ([3], [10, 8])
    with pytest.raises(rn.InputError, match=r"'pm'.*Recode it.*row 1"):
        rn.Histories.from_table(table)


def test_a_stated_unit_of_plain_numbers_measures_durations():
    table = {"days": [3.1, 5.7]}
    stated, named = (rn.Histories.from_table(table, None, "days", end=8, **o) for o in ({"time_unit": "days"}, {}))
    assert rn.fit_windows(stated, "exponential").forecast(pd.Timedelta(weeks=2)).expected.item() == pytest.approx(3.5)
    with pytest.raises(rn.InputError, match="read them with a `time_unit`"):
        rn.fit_windows(named, "exponential").forecast(pd.Timedelta(weeks=2))


def test_the_code_of_maintenance_may_be_a_word_that_has_another_meaning():
    table = {"id": 1, "time": [3, 5, 10], "event": ["failure", "suspension", "end"]}
    histories = rn.Histories.from_table(table, maintenance="suspension")
    assert (histories.times.tolist(), len(histories.maintenance), histories.end.tolist()) == ([3], 1, [10])


def test_a_unit_of_time_does_not_measure_durations_beside_periods():
    months = pd.period_range("2020-01", periods=9, freq="M")
    histories = rn.Histories.from_table(
        {"time": months[[2, 5]]}, None, start=months[0], end=months[8], time_unit="days"
    )
    with pytest.raises(rn.InputError, match="durations"):
        histories.window(end=pd.Timedelta(days=5))
