import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import renewal as rn

GRID = {"n": [1, 3], "name": ["a", "b"]}


def trial(rng, n, name):
    return {"mean": rng.random(n).mean(), "big": rng.integers(2**62), "even": np.bool_(n % 2 == 0)}


def test_each_replication_has_its_own_stream_whatever_runs_it():
    table = rn.experiment(trial, GRID, 30, seed=7)
    assert list(table.columns) == ["n", "name", "replication", "mean", "big", "even"]
    assert [dtype.kind for dtype in table.dtypes.iloc[3:]] == list("fib")
    assert table.big.is_unique
    assert table.iloc[65]["mean"] == np.random.default_rng(np.random.SeedSequence(7, spawn_key=(2, 5))).random(3).mean()
    pd.testing.assert_frame_equal(
        rn.experiment(trial, GRID, 50, seed=7).query("replication < 30").reset_index(drop=True), table
    )
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend):
            # A lambda travels by value, where a worker could not import this module.
            pd.testing.assert_frame_equal(
                rn.experiment(type(trial)(trial.__code__, {"np": np}), GRID, 30, seed=7, jobs=2), table
            )


def test_a_trial_that_raises_is_recorded_and_can_be_retried(tmp_path, capsys):
    def fragile(rng):
        return {"value": 1 / int(rng.integers(4))}

    with pytest.warns(rn.TrialWarning, match=r"\d+ of 40 trials.*ZeroDivisionError"):
        table = rn.experiment(fragile, replications=40, checkpoint=tmp_path / "c")
    assert table.value.isna().equals(table.exception.notna())
    assert 0 < table.value.isna().sum() < 40
    mended = rn.experiment(lambda rng: {"value": 0}, replications=40, checkpoint=tmp_path / "c", retry=True)
    assert mended.value.equals(table.value.fillna(0))
    assert capsys.readouterr().err == ""


def test_a_checkpoint_resumes_and_extends_without_repeating(tmp_path):
    calls = []

    def counted(rng, **cell):
        calls.append(1)
        return trial(rng, **cell) | {"odd": [np.nan, np.inf][cell["n"] > 1]}

    for replications, total in ((10, 40), (10, 40), (25, 100), (5, 100)):
        resumed = rn.experiment(counted, GRID, replications, checkpoint=tmp_path / "c")
        assert len(calls) == total
        pd.testing.assert_frame_equal(
            resumed.drop(columns="odd"), rn.experiment(trial, GRID, replications), check_exact=True
        )


def test_a_killed_run_loses_and_doubles_nothing(tmp_path):
    path = tmp_path / "c"
    call = f"experiment(lambda rng: dict(x=rng.random(2000).sum()), None, 10**7, checkpoint={str(path)!r})"
    script = f"from renewal import experiment; {call}"
    stored = 0
    for delay in (0.0, 0.013, 0.3):
        size = path.stat().st_size if path.exists() else 0
        with subprocess.Popen([sys.executable, "-c", script]) as process:
            # Wait for more than the empty tables: a kill while they are made rolls them back.
            while process.poll() is None and (not path.exists() or path.stat().st_size <= size + 40_000):
                time.sleep(0.002)
            time.sleep(delay)
            process.kill()
        with closing(sqlite3.connect(path)) as connection:
            before, stored = stored, connection.execute("SELECT count(*) FROM results").fetchone()[0]
        assert stored >= before
    resumed = rn.experiment(lambda rng: {"x": -1.0}, None, stored, checkpoint=path)
    assert resumed.equals(rn.experiment(lambda rng: {"x": rng.random(2000).sum()}, None, stored))


def sql(statement):
    def apply(path):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(statement)

    return apply


@pytest.mark.parametrize(
    ("harm", "options", "reason"),
    [
        (None, {"seed": 1}, "seed 0, not 1"),
        (None, {"grid": {"n": [1, 4], "name": ["a", "b"]}}, "another grid"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), {}, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b'"mean": 0.5', b'"mean": 0.6')), {}, "damaged"),
        (lambda path: path.write_text("my thesis"), {}, "checkpoint"),
        (lambda path: path.write_text("x"), {}, "checkpoint"),
        (sql("PRAGMA user_version = 99"), {}, "version 99"),
        (sql("PRAGMA application_id = 0"), {}, "not an experiment"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_untouched(tmp_path, harm, options, reason):
    path = tmp_path / "c"
    rn.experiment(trial, GRID, 50, checkpoint=path)
    if harm:
        harm(path)
    before = path.read_bytes()
    with pytest.raises(rn.InputError, match=reason):
        rn.experiment(trial, **{"grid": GRID, "replications": 60, "checkpoint": path} | options)
    assert path.read_bytes() == before


def test_a_version_1_checkpoint_opens(tmp_path):
    path = shutil.copy(Path(__file__).with_name("checkpoint_v1.sqlite"), tmp_path)
    grid = {"gap": [rn.distribution("gamma", shape=2)], "n": [1, 2]}
    with pytest.warns(rn.TrialWarning, match="2 of 4 trials"):
        table = rn.experiment(pytest.fail, grid, 2, seed=3, checkpoint=path)
    assert list(table.x[:2]) == [
        np.random.default_rng(np.random.SeedSequence(3, spawn_key=(0, i))).random() for i in (0, 1)
    ]
    assert list(table.exception[2:]) == ["ValueError: n is 2"] * 2


def test_a_dask_cluster_with_a_scripts_family_and_a_dying_worker(python, tmp_path):
    script = """
import os, joblib, numpy as np, renewal as rn
from dask.distributed import Client, LocalCluster

if __name__ == "__main__":
    parent, marker = os.getpid(), os.path.abspath("died")
    rn.family(lambda t, shape=1.0: np.exp(-t**shape), name="mine")
    rn.modulation(lambda t, rise=1.0: 1 + rise * t, name="ramp")

    def trial(rng, shape):
        if shape == 2 and os.getpid() != parent and not os.path.exists(marker):
            open(marker, "w").close()
            os._exit(1)
        gap = rn.distribution("mine", shape=shape)
        return {"x": gap.rvs(rng=rng), "known": "ramp" in rn.modulation_names(), "remote": os.getpid() != parent}

    fit = rn.fit_counts("k ~ 1", {"k": [0, 1, 2, 2, 3, 5] * 9}, "mine")
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1")
    options.update(dashboard_address=None, worker_dashboard_address="127.0.0.1:0")
    with LocalCluster(**options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}) as cluster:
        with Client(cluster), joblib.parallel_config("dask"):
            table, draws = rn.experiment(trial, {"shape": [1, 2, 3]}, 30, checkpoint="c"), fit.bootstrap(6)
    here = rn.experiment(trial, {"shape": [1, 2, 3]}, 30)
    print(table.x.equals(here.x), table.known.all(), table.remote.all(), draws.equals(fit.bootstrap(6)))
"""
    assert python(script).split() == ["True"] * 4
    assert (tmp_path / "died").exists()


def test_the_summary_against_known_errors():
    def mean_of(rng, n):
        estimate = 1 + rng.normal(size=n).mean()
        return {"estimate": estimate, "lower": estimate - 1.96 / np.sqrt(n), "upper": estimate + 1.96 / np.sqrt(n)}

    row = rn.summarize(rn.experiment(mean_of, {"n": [4, 25]}, 5000), "estimate", 1, ("lower", "upper")).loc[25]
    errors = {"bias": (0, 0.2), "sd": (0.2, 0.2 / 2**0.5), "rmse": (0.2, 0.2 / 2**0.5), "coverage": (0.95, 0.218)}
    for name, (truth, spread) in errors.items():
        assert abs(row[name] - truth) < 3 * row[f"{name}_mcse"]
        assert row[f"{name}_mcse"] == pytest.approx(spread / 5000**0.5, rel=0.1)


@pytest.mark.parametrize(
    "values",
    [
        [[1, 2], [3, 4], [1]],
        [np.zeros(2), np.ones(2), np.eye(2)],
        [{"a": 1}, {"a": [2]}, {1, 2}],
        [1, True, "1"],
        [([1], 2), (1, 2), None],
        [pd.DataFrame({"x": np.arange(200) == k}) for k in (99, 100, 101)],
        [pd.Series([1, 2]), pd.Series([1, 3]), pd.Series([1, 4])],
        [rn.distribution("gamma", shape=k) for k in (1, 2, 3)],
    ],
)
@pytest.mark.parametrize("others", [{}, {"n": [2, 1]}])
def test_the_summary_of_cells_that_cannot_be_hashed_or_sorted(values, others):
    table = rn.experiment(lambda rng, **cell: {"x": rng.random()}, {"value": values, **others}, 4)
    summary = rn.summarize(table, "x", 0)
    assert summary["mean"].to_numpy() == pytest.approx(table.x.to_numpy().reshape(-1, 4).mean(axis=1))
    assert summary.index.names == ["value", *others]
    assert repr(summary)


def test_equal_lists_are_one_cell_of_the_summary_found_by_a_tuple():
    table = pd.DataFrame({"w": [[1, 2], [3], [1, 2]], "x": [1.0, 5.0, 2.0]}, index=[7, 7, 3])
    assert rn.summarize(table, "x", 0, by="w")["mean"].to_dict() == {(1, 2): 1.5, (3,): 5}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda rng: 3.0,), "dict of numbers"),
        ((lambda rng: {"x": "text"},), "'x' is 'text'"),
        ((lambda rng, n: {"n": 1}, {"n": [1]}), "already a column"),
        ((trial, {"n": []}), "empty"),
        ((trial, GRID, 0), "replications"),
        ((trial, GRID, 5, None), "seed"),
        ((trial, GRID, 5, 0, 0), "jobs"),
        ((trial, {"n": [lambda: 1]}, 5, 0, 1, "never-made"), "name for it"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(rn.InputError, match=message):
        rn.experiment(*arguments)
