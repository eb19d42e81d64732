import datetime

import numpy as np
import pandas as pd
import pytest

import renewal as rn

EVENTS = {"b": [1.0, 4.0], "c": [2.0], "a": [7.0, 8.5, 9.0]}
END = pd.Series({"a": 10.0, "b": 20.0, "c": 30.0})
START = pd.Series({"c": 1.0, "a": 3.0, "b": 0.5})
DOSE = pd.Series({"c": 0, "b": 1, "a": 1}, name="dose")
HISTORIES = rn.Histories(EVENTS, [20, 30, 10], covariates={"dose": [1, 0, 1]})
COUNTS = pd.DataFrame({"k": [1, 9, 4, 2], "t": [1.0, 6, 3, 2], "w": [3, 1, 2, 1], "c": [0, 1, 0, 0]}, list("wxyz"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: rn.Histories(EVENTS, END, START, covariates=DOSE.to_frame()),
        lambda: rn.Histories(list(EVENTS.values()), END, START, units=list(EVENTS), covariates=DOSE.to_frame()),
        lambda: rn.Histories(pd.Series(EVENTS).sort_index(), END, START, units=list(EVENTS), covariates={"dose": DOSE}),
        lambda: rn.Histories(
            EVENTS, pd.Series([20, 30, 10]), [0.5, 1, 3], covariates=pd.DataFrame({"dose": [1, 0, 1]})
        ),
    ],
)
def test_the_arguments_of_histories(make):
    made = make()
    assert dict(zip(made.units, map(list, made), strict=True)) == EVENTS
    assert (list(made.start), list(made.end), list(made.covariates.dose)) == ([0.5, 1, 3], [20, 30, 10], [1, 0, 1])


def test_a_series_of_lists_is_matched_by_label_but_numbers_its_units():
    made = rn.Histories(pd.Series(EVENTS), END, START, covariates={"dose": DOSE})
    assert (list(made.units), list(made.end), list(made.covariates.dose)) == ([0, 1, 2], [20, 30, 10], [1, 0, 1])


def test_columns_of_one_table_stay_together():
    table = pd.DataFrame({"id": [2, 0, 1], "times": [[1], [2], [3]], "end": [5, 6, 7]})
    for rows in (table, table.iloc[::-1]):
        made = rn.Histories(rows.times, table.end, units=rows.id)
        assert dict(zip(made.units, made.end, strict=True)) == {2: 5, 0: 6, 1: 7}
    with pytest.warns(rn.AccuracyWarning, match="taken in order"):
        assert list(rn.Histories(list(table.times), table.end, units=[2, 0, 1]).end) == [5, 6, 7]


def test_unlabelled_units_take_series_in_one_order():
    assert list(rn.Histories([[5], [5], [5]], END, START).start) == [3, 0.5, 1]
    drawn = rn.Process(rn.distribution("exponential")).simulate(start=START, end=END, rng=0)
    assert (list(drawn.start), list(drawn.end)) == ([3, 0.5, 1], [10, 20, 30])


def test_labels_that_do_not_match():
    numbered = rn.Histories.from_table({"id": [0, 1], "time": [3, 4], "event": [0, 0]})
    with pytest.raises(rn.InputError, match="none for unit 0"):
        numbered.window(pd.Series({1: 1.0, 2: 2.0}))
    with pytest.raises(rn.InputError, match="none for unit c"):
        rn.Histories(EVENTS, END.rename({"c": "d"}))
    with pytest.raises(rn.InputError, match="several values for a"):
        rn.Histories(EVENTS, pd.concat([END, END]))
    with pytest.warns(rn.AccuracyWarning, match="taken in order"):
        assert list(rn.Histories(EVENTS, END.set_axis(list("xyz"))).end) == [10, 20, 30]


@pytest.mark.parametrize("mask", [DOSE == 1, DOSE, DOSE.astype(float), DOSE.astype("boolean"), [1, 0, 1]])
def test_masks(mask):
    assert list(HISTORIES.select(mask).units) == ["b", "a"]


def test_ones_and_zeros_as_labels_and_as_a_mask():
    pair = rn.Histories([[1], [2]], 3, covariates={"treated": [0, 1]})
    assert list(pair.select([1, 0]).units) == [1, 0]
    assert list(pair.select(pair.covariates.treated).units) == [1]
    with pytest.raises(rn.InputError, match="unit c"):
        HISTORIES.select(DOSE.astype("boolean").mask(DOSE == 0))
    with pytest.raises(rn.InputError, match="2 values"):
        HISTORIES.select([True, False])


def test_limits_and_horizons():
    cut = HISTORIES.window(START, END - 1)
    assert (list(cut.start), list(cut.end)) == ([0.5, 1, 3], [19, 29, 9])
    fit = rn.fit_windows(HISTORIES, "exponential")
    np.testing.assert_allclose(fit.forecast(START).expected, np.array([0.5, 1, 3]) * 6 / 60, rtol=1e-5)
    with pytest.raises(rn.InputError, match=r"missing.*unit b"):
        HISTORIES.window(START.mask(START < 1))


@pytest.mark.parametrize("end", [END, END.to_dict(), pd.Series([10, 20, 20, 30])[::-1]], ids=["unit", "dict", "row"])
def test_the_limits_of_a_table(end):
    table = pd.DataFrame({"id": list("abbc"), "time": [1, 2, 3, 4]})
    assert list(rn.Histories.from_table(table, end=end).end) == [10, 20, 30]


def test_counts():
    turned, options = COUNTS[::-1], {"time": "t", "weights": "w", "censored": "c"}
    fit = rn.fit_counts("k ~ 1", COUNTS, "exponential", **{name: turned[c] for name, c in options.items()})
    assert fit.loglik == rn.fit_counts("k ~ 1", COUNTS, "exponential", **options).loglik
    np.testing.assert_allclose(fit.predict(time=turned.t), COUNTS.t * np.exp(fit.params.iloc[0]))
    with pytest.raises(rn.InputError, match="none for row z"):
        rn.fit_counts("k ~ 1", COUNTS, time=COUNTS.t.rename({"z": "v"}))
    gaps = [
        rn.fit_counts_nonparametric(COUNTS.k, 10 * time, weights=weights, iterations=3)
        for time, weights in ((turned.t, turned.w), (COUNTS.t.to_numpy(), COUNTS.w.to_numpy()))
    ]
    assert gaps[0].loglik == gaps[1].loglik


@pytest.mark.parametrize(
    "value",
    [
        pd.Timedelta(days=2),
        datetime.timedelta(2),
        np.timedelta64(2, "D"),
        [1.0, pd.Timedelta(days=2)],
        pd.Timestamp("2024-01-01", tz="UTC"),
        datetime.date(2024, 1, 1),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "call",
    [
        lambda value: rn.fit_counts("k ~ 1", {"k": [1, 2]}, time=value),
        lambda value: rn.fit_counts_nonparametric([1, 2], value),
        lambda value: rn.Histories([[1], [1]], end=value),
        lambda value: rn.distribution("exponential").cdf(value),
        lambda value: rn.Process(rn.distribution("exponential")).simulate(end=value),
        lambda value: rn.fit_windows(HISTORIES, "exponential").forecast(value),
        lambda value: HISTORIES.window(end=value),
    ],
)
def test_durations_and_dates_with_no_unit_are_refused(call, value):
    with pytest.raises(rn.InputError, match=r"date|duration"):
        call(value)


def test_a_duration_is_converted_with_the_unit_of_the_histories():
    table = pd.DataFrame({"time": ["2024-01-02", "2024-01-05"]})
    histories = rn.Histories.from_table(table, None, start="2024-01-01", end="2024-01-11", time_unit="hours")
    fit = rn.fit_windows(histories, "exponential", resolution=0)
    assert fit.forecast(pd.Timedelta(days=10)).expected.iloc[0] == pytest.approx(2, rel=1e-4)
    with pytest.raises(rn.InputError, match="not a date"):
        fit.forecast(pd.Timestamp("2024-02-01"))


def test_the_row_numbers_that_a_filter_leaves_are_no_labels():
    table = pd.DataFrame({"name": list("abcd"), "id": [1, 2, 3, 4], "end": [5, 6, 7, 8]}).query("end > 5")
    events = [[1], [2], [3]]
    assert list(rn.Histories(events, table.end, units=list(table.name)).end) == [6, 7, 8]
    with pytest.warns(rn.AccuracyWarning, match="none for unit 4.*taken in order"):
        assert list(rn.Histories(events, table.end, units=list(table.id)).end) == [6, 7, 8]
