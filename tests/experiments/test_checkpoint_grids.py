import os
import runpy
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import renewal as rn
from renewal.experiments import stored_grid
from renewal.experiments.fingerprint import fingerprint

HERE = Path(__file__).parent


def draw(rng, **cell):
    return {"x": rng.random()}


def never(rng, **cell):
    pytest.fail("A stored trial ran again.")


def run(trial, value, path):
    return rn.experiment(trial, [{"value": value}], 2, checkpoint=path)


def defined(source, name="f"):
    namespace = {"np": np, "rn": rn, "__name__": "script"}
    exec(source, namespace)
    return namespace[name]


def near_twins():
    return runpy.run_path(str(HERE / "near_twins.py"))["groups"]()


def test_values_that_differ_are_told_apart(tmp_path):
    for name, group in near_twins().items():
        for place, value in enumerate(group):
            run(draw, value, tmp_path / f"{name}{place}")
        for stored, given in permutations(range(len(group)), 2):
            with pytest.raises(rn.InputError, match="another grid: in cell 0, 'value' was"):
                run(never, group[given], tmp_path / f"{name}{stored}")


def test_the_same_grid_resumes_in_a_new_process_and_after_use(python):
    script = f"""
import os, runpy, renewal as rn
made = runpy.run_path({str(HERE / "near_twins.py")!r})
grid = [{{name: value}} for name, group in made["groups"]().items() for value in group]
for trial in (lambda rng, **cell: {{"x": int(os.environ["PYTHONHASHSEED"])}}, lambda rng, **cell: {{"x": 0}}):
    print(set(rn.experiment(trial, grid, 1, checkpoint="c").x))
    for cell in grid:
        made["use"](*cell.values())
"""
    assert python(script, PYTHONHASHSEED="1").split() == ["{1}", "{1}"]
    assert python(script, PYTHONHASHSEED="2").split() == ["{1}", "{1}"]


@pytest.mark.parametrize(
    ("stored", "given"),
    [
        (1.5, np.float64(1.5)),
        ([1, np.nan], [np.int64(1), float("nan")]),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}),
        (np.eye(3)[::2], np.asfortranarray(np.eye(3)[::2])),
        (stats.gamma(2), stats.gamma(a=2.0, loc=0)),
        (defined("def f(t): return t + 1"), defined("\n\ndef f(t):\n    'Add.'\n    # one\n    return t + 1")),
    ],
)
def test_another_spelling_of_a_value_resumes(tmp_path, stored, given):
    assert run(draw, stored, tmp_path / "c").x.equals(run(never, given, tmp_path / "c").x)


def test_a_function_is_followed_into_the_users_modules(python, tmp_path):
    script = """
import settings, renewal as rn
def f():
    return settings.RATE
try:
    print(rn.experiment(lambda rng, g: {"x": g()}, {"g": [f]}, 1, checkpoint="c").x[0])
except rn.InputError:
    print("refused")
"""
    for text, expected in (("RATE = 1", "1"), ("RATE = 1; OTHER = 5", "1"), ("RATE = 22", "refused")):
        (tmp_path / "settings.py").write_text(text)
        assert python(script, PYTHONDONTWRITEBYTECODE="1").strip() == expected


@pytest.mark.parametrize("value", [lambda: 1, [lambda: 1], object(), (n for n in (1, 2)), np.frompyfunc(abs, 1, 1)])
def test_a_value_that_cannot_be_recognised_is_refused_before_a_file_is_made(tmp_path, value):
    with pytest.raises(rn.InputError, match=r"grid's 'value'.*name for it"):
        run(draw, value, tmp_path / "c")
    assert not os.listdir(tmp_path)


def test_after_an_upgrade_only_numbers_and_names_are_proven(tmp_path, monkeypatch):
    table = run(draw, [2, defined("def f(): return 1")], tmp_path / "c")
    monkeypatch.setattr(stored_grid, "software", lambda: "Python 4.0")
    run(never, [2, defined("def f(): return 1")], tmp_path / "c")
    with pytest.warns(rn.AccuracyWarning, match="cannot prove that the grid's 'value'"):
        assert run(never, [2, defined("def f(): return int(1)")], tmp_path / "c").x.equals(table.x)
    with pytest.raises(rn.InputError, match="another grid"):
        run(never, [3, defined("def f(): return 1")], tmp_path / "c")


def test_a_checkpoint_outlives_a_change_to_our_source_under_the_same_version(tmp_path, python):
    shutil.copytree(Path(rn.__file__).parent, tmp_path / "renewal", ignore=shutil.ignore_patterns("__pycache__"))
    records = tmp_path / "renewal" / "data" / "events" / "records.py"
    records.write_text(records.read_text().replace("    axis: TimeAxis =", "    extra: int = 0\n    axis: TimeAxis ="))
    python(
        "import renewal as rn\n"
        "grid = {'value': [rn.Histories([[1.0]], end=2)]}\n"
        "rn.experiment(lambda rng, value: {'x': 7.0}, grid, 3, checkpoint='c')"
    )
    with pytest.warns(rn.AccuracyWarning, match="cannot prove") as caught:
        table = rn.experiment(never, {"value": [rn.Histories([[1.0]], end=2)]}, 3, checkpoint=tmp_path / "c")
    assert table.x.tolist() == [7.0] * 3
    assert caught[0].filename == __file__


def test_the_digests_that_files_hold_stay_as_they_are():
    gap = rn.distribution("gamma", shape=2)
    values = [(1, "a", None), {"b": 2.5}, np.arange(3.0), gap, rn.Process(gap), stats.gamma(2), rn.discrete([0.5, 0.5])]
    assert fingerprint(values).whole[:16] == "6d939014bd703bd9"


@pytest.mark.parametrize("text", ["[{", "3", '[{"value": {"whole": "0"}}]'])
def test_a_damaged_grid_is_refused(tmp_path, text):
    run(draw, [1], tmp_path / "c")
    with closing(sqlite3.connect(tmp_path / "c")) as connection, connection:
        connection.execute("UPDATE study SET value = ? WHERE key = 'grid'", [text])
    with pytest.raises(rn.InputError, match="damaged"):
        run(never, [1], tmp_path / "c")


@pytest.mark.parametrize("values", [(1, 1), (1, 2)])
def test_two_runs_that_both_find_the_file_empty(tmp_path, monkeypatch, values):
    barrier, software = threading.Barrier(2), stored_grid.software()
    waited = threading.local()

    def together():
        if not vars(waited):
            waited.done = barrier.wait(timeout=60)
        return software

    monkeypatch.setattr(stored_grid, "software", together)
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(run, draw, value, tmp_path / "c") for value in values]
    refusals = [str(each.exception()) for each in runs if each.exception()]
    assert len(refusals) == len(set(values)) - 1
    assert all("another grid" in refusal for refusal in refusals)


def released(tmp_path, name):
    """Return a copy of a file that the first release wrote, and its grid."""
    grid = runpy.run_path(str(HERE / "version_1_grids.py"))["GRIDS"][name]
    return Path(shutil.copy(HERE / f"checkpoint_v1_{name}.sqlite", tmp_path)), grid


def test_version_1_resumes_in_silence_where_it_has_proof_and_stays_version_1(tmp_path):
    path, grid = released(tmp_path, "proven")
    before = path.read_bytes()
    assert rn.experiment(never, grid, 2, checkpoint=path).x.equals(rn.experiment(draw, grid, 2).x)
    assert path.read_bytes() == before
    assert rn.experiment(draw, grid, 3, checkpoint=path).x.equals(rn.experiment(draw, grid, 3).x)
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (1,)
    for other in (True, 1.0, "1", {(1, 2): 3}):
        with pytest.raises(rn.InputError, match="another grid"):
            rn.experiment(never, [{"number": other}, *grid[1:]], 2, checkpoint=path)


def test_version_1_resumes_with_a_warning_where_it_has_no_proof(tmp_path):
    path, grid = released(tmp_path, "unproven")
    with pytest.warns(rn.AccuracyWarning, match="format version 1") as caught:
        assert rn.experiment(never, grid, 2, checkpoint=path).x.equals(rn.experiment(draw, grid, 2).x)
    assert all(repr(name) in str(caught[0].message) for cell in grid for name in cell)
    setting = grid[-1]["setting"]
    with pytest.raises(rn.InputError, match="another grid"):
        rn.experiment(never, [*grid[:-1], {"setting": type(setting)(4, setting.gap)}], 2, checkpoint=path)


def test_a_masked_array_is_known_by_its_values_and_its_mask(tmp_path):
    def study(value):
        return rn.experiment(lambda rng, v: {"x": 1}, {"v": [value]}, 1, checkpoint=tmp_path / "study")

    masked = np.ma.array([1, 2], mask=[0, 1])
    for value in (masked, masked, np.ma.array([1, 2], mask=[0, 1])):
        study(value)
    with pytest.raises(rn.InputError, match="grid"):
        study(np.ma.array([1, 2], mask=[1, 0]))
