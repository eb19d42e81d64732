import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import renewal as rn

COUNTS = [0, 1, 2, 2, 3, 5, 1, 2, 4, 2, 1, 3]
SIZES = [100, 120, 90, 80, 70, 110, 100, 120, 90, 80, 70, 110]


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


FORMS = {
    "read-only": read_only,
    "strided": lambda values: np.repeat(values, 2).astype(float)[::2],
    "int8": lambda values: np.array(values, np.int8),
    "uint64": lambda values: np.array(values, np.uint64),
    "float32": lambda values: np.array(values, np.float32),
    "big-endian": lambda values: np.array(values, ">f8"),
    "object": lambda values: np.array(values, object),
    "tuple": tuple,
    "Int64": lambda values: pd.Series(values, dtype="Int64"),
    "Float32": lambda values: pd.Series(values, dtype="Float32"),
}


def everything(form):
    counts, sizes = form(COUNTS), form(SIZES)
    histories = rn.Histories([form([9, 2, 30]), form([5, 50]), form([7])], form([60, 60, 60]))
    results = [
        rn.distribution("gamma", shape=2).sf(counts),
        rn.Process(rn.distribution("weibull", shape=0.8, scale=50)).counts(sizes).pmf(counts),
        rn.fit_counts("k ~ I(x**2)", {"k": counts, "x": sizes}, time=sizes, weights=sizes).params,
        rn.fit_counts_nonparametric(counts, sizes, iterations=5).params,
        rn.fit_windows(histories).params,
        rn.fit_modulated(histories, "trend", method="partial").params,
        rn.fit_population(histories, "exponential").params,
    ]
    assert (list(counts), list(sizes)) == (COUNTS, SIZES)
    return np.concatenate(results)


@pytest.mark.parametrize("form", FORMS)
def test_any_kind_of_array_gives_the_same_and_is_unchanged(form):
    np.testing.assert_allclose(everything(FORMS[form]), everything(list), rtol=1e-9)


@pytest.mark.parametrize("dtype", ["category", "string", object])
def test_kinds_of_factor_and_a_table_that_changes_later(dtype):
    table = pd.DataFrame({"k": COUNTS, "g": list("abc") * 4, "x": np.array(SIZES, float)}, index=[0] * 12)
    changed = table.astype({"g": dtype})
    if dtype == "category":
        changed["g"] = changed.g.cat.add_categories("unused")
    fit, plain = rn.fit_counts("k ~ g + x", changed), rn.fit_counts("k ~ g + x", table)
    changed.iloc[:, 2] = 0.0
    pd.testing.assert_frame_equal(fit.marginal_effects(), plain.marginal_effects())


def test_from_a_thread_pool():
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(everything, [list] * 8):
            np.testing.assert_array_equal(result, everything(list))


@pytest.mark.skipif(sys.platform != "linux", reason="fork is the default only on Linux")
def test_after_fork(python):
    script = """
import multiprocessing, renewal as rn
def fit(_):
    return rn.fit_counts("k ~ 1", {"k": [0, 1, 2, 2, 3, 5]}).loglik
before = fit(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(fit, range(4)) == [before] * 4)
"""
    assert python(script).strip() == "True"


def test_with_nowhere_to_cache(python, tmp_path):
    # Files in place of the folders stop even a user whom permissions do not.
    package = shutil.copytree(
        Path(rn.__file__).parent, tmp_path / "renewal", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "kernels" / "__pycache__").touch()
    nowhere = str(tmp_path / "script.py" / "home")
    script = "import renewal as rn; print(rn.__file__, rn.fit_counts('k ~ 1', {'k': [0, 1, 2, 2, 3, 5]}).converged)"
    printed = python(script, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere)
    assert printed.split() == [str(package / "__init__.py"), "True"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "rn.fit_counts_nonparametric([3, 5, 8], 1000, iterations=size)",
        "[rn.Process(rn.distribution('weibull', shape=9)).counts(900).pmf(970) for _ in range(size)]",
    ],
)
def test_ctrl_c_ends_a_long_computation(call):
    script = f"import renewal as rn\nfor size in (1, 10**7):\n    print(flush=True)\n    {call}"
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **default
    ) as process:
        try:
            process.stdout.readline()
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1].splitlines()[-1] == b"KeyboardInterrupt"
        finally:
            process.kill()
