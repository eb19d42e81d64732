import numpy as np
import pandas as pd
import pytest
from scipy import stats

import renewal as rn

EVENTS = [[1.0, 3.5], [], [2.0]]
LONG = pd.DataFrame(
    {"id": list("aaabcc"), "time": [1, 3.5, 5, 4, 2, 6], "event": [1, 1, 0, 0, 1, 0], "sex": list("fffmff")}
)
LONG = LONG.assign(since=[0, 1, 3.5, 0, 0, 2], last=[5, 5, 5, 4, 6, 6])


def dated(frame):
    return frame.assign(
        **{c: pd.Timestamp("2020-03-01") + pd.to_timedelta(frame[c], "h") for c in ("time", "since", "last")}
    )


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (LONG, {}),
        (LONG, {"start": "since", "stop": "time"}),
        (LONG, {"start": "since"}),
        (LONG.assign(time=LONG.time.where(LONG.event == 1)), {"end": "last"}),
        (dated(LONG), {"start": "2020-03-01", "time_unit": "hours"}),
        (dated(LONG).astype({"time": str, "since": str}), {"start": "since", "stop": "time", "time_unit": "h"}),
        (LONG.assign(time=pd.to_timedelta(LONG.time, "D"), event=LONG.event == 1), {}),
    ],
)
def test_every_form_of_table_in_any_order(frame, options):
    histories = rn.Histories.from_table(frame.sample(frac=1, random_state=0), **options)
    for same in (histories, rn.Histories.from_table(histories.to_table())):
        assert [list(times) for times in same] == EVENTS
        assert (list(same.units), list(same.end), list(same.covariates.sex)) == (list("abc"), [5, 4, 6], list("fmf"))


def test_windows_counts_and_selection():
    histories = rn.Histories([[3.5, 1.0], [], [2.0, 2.0]], end=[5, 1, 6], covariates={"x": [7, 8, 9]})
    cut = histories.window(1, 5.5)
    assert cut.to_counts().to_dict("index") == {
        0: {"count": 1, "time": 4, "x": 7},
        2: {"count": 2, "time": 4.5, "x": 9},
    }
    assert list(rn.Histories.from_table(cut.to_table()).start) == [1, 1]
    assert list(histories.merge_ties().counts) == [2, 0, 1]
    assert list(histories.select(histories.covariates.x > 7).units) == list(histories.select([1, 2]).units) == [1, 2]
    assert rn.Histories.from_table(dated(LONG), start="2020-03-01").window("2020-03-01 01:30").times.size == 2
    assert len(histories.plot().axes) == 2


@pytest.mark.parametrize("step", [1, 0.1, 7, 1 / 24, 1e-5])
def test_the_resolution(step):
    assert rn.Histories(
        [step * np.array([1006, 1016, 1031, 8000])], step * 9000, step * 1000
    ).resolution == pytest.approx(step)


def test_the_mean_cumulative_function_against_its_definition():
    rng = np.random.default_rng(0)
    histories = rn.Process(stats.expon()).simulate(start=rng.uniform(0, 1, 15), end=rng.uniform(2, 5, 15), rng=rng)
    table = histories.mean_cumulative()
    times = table.index.to_numpy()
    watched = (times > histories.start[:, None]) & (times <= histories.end[:, None])
    events = np.array([np.isin(times, own) for own in histories])
    rate = events.sum(axis=0) / watched.sum(axis=0)
    residuals = np.cumsum(watched * (events - rate) / watched.sum(axis=0), axis=1)
    np.testing.assert_allclose(table[["mean", "se"]].T, [rate.cumsum(), np.sqrt((residuals**2).sum(axis=0))], atol=1e-7)


@pytest.mark.parametrize(
    "gap",
    [
        rn.distribution("weibull", shape=0.3),
        rn.distribution("weibull", shape=50),
        rn.distribution("burr", shape=1, tail=1.3),
        stats.uniform(1, 2),
        stats.invgauss(0.5),
    ],
)
def test_an_equilibrium_simulation_is_stationary(gap):
    histories = rn.Process(gap, "equilibrium").simulate(20_000, start=5, end=5 + 2 * gap.mean(), rng=0)
    for part in (histories.window(end=5 + 0.3 * gap.mean()), histories.window(5 + 1.7 * gap.mean())):
        assert abs(part.counts.mean() - 0.3) < 4 * stats.sem(part.counts)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rn.Histories([[1], [7]], end=5), "Unit 1 has an event at 7, outside"),
        (lambda: rn.Histories([[1], []], end=[5, 1], start=[0, 2], units=["a", "b"]), "unit b ends at 1, before"),
        (lambda: rn.Histories([[1, np.nan]], end=5), "Unit 0 .* missing"),
        (lambda: rn.Histories([1, 2], end=5), "single unit"),
        (lambda: rn.Histories([[1], [2]], end=[5, None]), "unit 1"),
        (lambda: rn.Histories.from_table(LONG.drop(index=5)), "Unit c has no end"),
        (lambda: rn.Histories.from_table(LONG.assign(event=0)), "Unit a has several rows"),
        (lambda: rn.Histories.from_table(LONG.assign(event=2)), "neither 1"),
        (lambda: rn.Histories.from_table(LONG.assign(time=LONG.time.where(LONG.time != 2))), "Unit c .* missing time"),
        (lambda: rn.Histories.from_table(LONG.drop(index=1), start="since", stop="time"), "Unit a .* hole"),
        (lambda: rn.Histories.from_table(LONG, covariates=["since"]), "Unit a has several values"),
        (lambda: rn.Histories.from_table(dated(LONG)), "dates"),
        (lambda: rn.Histories.from_table(LONG, unit="who"), "Unknown column"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rn.InputError, match=message):
        call()


def test_covariates_that_a_user_sets_follow_the_units():
    histories = rn.Histories({"a": [1, 2], "b": [3]}, end=5)
    histories.covariates = pd.DataFrame({"z": [7, 8]})
    assert histories.window(0, 4).covariates.z.to_dict() == {"a": 7, "b": 8}
