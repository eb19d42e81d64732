import threading
import warnings
from contextlib import contextmanager
from types import ModuleType

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse  # noqa: F401  Its first import adds a filter, which must not seem to be left by a task.

import renewal as rn
from renewal.errors import warn
from renewal.inference import parallel

# From Python 3.12 the multiprocessing backend warns that it forks a process with threads.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@contextmanager
def dask_in_process():
    from dask.distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "host": "127.0.0.1"}
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    client = Client(**options, **addresses, protocol="tcp://", scheduler_kwargs={"dashboard": False})
    with client, joblib.parallel_config("dask"):
        yield


@pytest.fixture(scope="module", params=["loky", "threading", "multiprocessing", "sequential", "dask"])
def backend(request):
    with dask_in_process() if request.param == "dask" else joblib.parallel_config(request.param):
        yield


def observed(call, action, *categories):
    """Return a call's result and the warnings that it showed, with a filter set for some categories."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for category in categories:
            warnings.simplefilter(action, category)
        before = list(warnings.filters)
        result = call()
        assert warnings.filters == before
    return result, sorted((str(w.message), w.category.__name__, w.filename, w.lineno) for w in caught)


@pytest.mark.parametrize("action", ["error", "always", "default", "ignore"])
def test_a_table_and_its_warnings_are_those_of_one_job(backend, action):
    class OwnWarning(UserWarning):
        def __init__(self, low, high):
            super().__init__(f"from {low} to {high}")

    def trial(rng, kind):
        if kind == "own":
            warnings.warn(OwnWarning(0, rng.integers(2)), stacklevel=1)
        return {"x": np.log(rng.random() - (kind == "numpy"))}

    def study(jobs):
        grid = {"kind": ["own", "numpy", "quiet"]}
        return observed(lambda: rn.experiment(trial, grid, 8, jobs=jobs), action, OwnWarning, RuntimeWarning)

    (table, shown), (expected, expected_shown) = study(2), study(1)
    pd.testing.assert_frame_equal(table, expected)
    assert shown == expected_shown
    assert len(shown) == {"always": 16, "default": 3}.get(action, 0)
    assert ("exception" in table) == (action == "error")


def test_a_scripts_own_warning_comes_back_as_its_own_class(backend):
    class OwnWarning(UserWarning):
        pass

    with pytest.warns(OwnWarning, match="mine"):
        rn.experiment(lambda rng: warnings.warn("mine", OwnWarning, stacklevel=1) or {}, None, 2, jobs=2)


def test_numpys_error_state_reaches_the_workers(backend):
    with np.errstate(divide="raise"), pytest.warns(rn.TrialWarning, match="4 of 4.*FloatingPointError"):
        rn.experiment(lambda rng: {"x": np.log(0.0)}, None, 4, jobs=2)


def test_a_filter_that_a_trial_sets_ends_with_it(backend):
    def trial(rng):
        if rng.random() < 0.3:
            warnings.simplefilter("ignore")
        return {"x": np.log(0.0)}

    one, two = (observed(lambda j=j: rn.experiment(trial, None, 30, jobs=j), "error", RuntimeWarning) for j in (1, 2))
    pd.testing.assert_frame_equal(one[0], two[0])


def test_a_bootstraps_warnings_point_at_the_users_line(backend):
    # Compiled as if it were the library's own code.
    code = compile("lambda rng: warn('rough', kind) or rng.random()", parallel.__file__, "eval")
    once = eval(code, {"__name__": parallel.__name__, "warn": warn, "kind": rn.AccuracyWarning})

    def draws(jobs, action):
        return observed(lambda: parallel.replicate(once, 20, 0, jobs, False), action, rn.AccuracyWarning)

    assert draws(2, "always") == draws(1, "always")
    assert [filename for _, _, filename, _ in draws(2, "default")[1]] == [__file__]
    with pytest.raises(rn.AccuracyWarning, match="rough"):
        draws(2, "error")


def test_a_bootstrap_with_a_users_family(backend):
    family = rn.family(lambda t: -t, name="mine", given="logsf")
    fit = rn.fit_counts("y ~ 1", {"y": [0, 1, 2, 2, 3] * 4}, "mine")
    pd.testing.assert_frame_equal(fit.bootstrap(4, jobs=2), fit.bootstrap(4, jobs=1))
    assert rn.distribution("mine").family is family


def test_threads_do_not_see_each_others_filters():
    barrier = threading.Barrier(2, timeout=60)

    def trial(rng, action):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter(action)
            barrier.wait()
            warnings.warn("now", stacklevel=1)
            barrier.wait()
        return {"caught": len(caught)}

    before = dict(vars(warnings))
    with joblib.parallel_config("threading"):
        table = rn.experiment(trial, {"action": ["ignore", "always"]}, 1, jobs=2)
    assert list(table.caught) == [0, 1]
    assert type(warnings) is ModuleType
    assert all(vars(warnings)[name] is value for name, value in before.items())


SCRIPT = """
import threading
import renewal as rn

cut, x, FORMULA = 0.5, threading.Lock(), "y ~ I(x > cut)"

def square(values):
    return values**2

def loglik(formula, table):
    return rn.fit_counts(formula, table, "exponential").loglik

def trial(rng, term):
    table = {"x": rng.random(30), "y": rng.poisson(3, 30)}
    return {"own": loglik(FORMULA, table), "from_grid": loglik(f"y ~ {term}", table)}
"""


def test_globals_named_only_in_a_formula_reach_the_workers(backend):
    script = {"__name__": "__main__"}
    exec(SCRIPT, script)
    one, two = (rn.experiment(script["trial"], {"term": ["square(x)"]}, 2, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.parametrize("place", [1, 3], ids=["message", "module"])
def test_another_librarys_filter_that_cannot_be_pickled_stays_behind(backend, place):
    class Switch(threading.local):
        def match(self, text):
            return False

    entry = ["ignore", None, Warning, None, 0]
    entry[place] = Switch()
    with warnings.catch_warnings():
        warnings.filters.insert(0, tuple(entry))
        assert list(parallel.run([lambda: 1, lambda: 2], 2)) == [1, 2]
