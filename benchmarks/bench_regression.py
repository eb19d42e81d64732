"""Count regression against statsmodels' Poisson GLM."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from harness import FULL, fertility, ms, race, show
from scipy import stats

import renewal as rn


def glm(formula, frame):
    return smf.glm(formula, frame, family=sm.families.Poisson()).fit().bse


def fertility_fits():
    """The full fertility regression, warm, with formula and standard errors."""
    frame = fertility()
    for family, target in [("weibull", "<= 1"), ("gamma", "<= 1"), ("gengamma", "<= 4")]:
        ours, theirs = race(lambda f=family: rn.fit_counts(FULL, frame, f).se, lambda: glm(FULL, frame))
        change = abs(rn.fit_counts(FULL, frame, family).loglik - rn.fit_counts(FULL, frame, family, rtol=1e-10).loglik)
        show(f"{family} / Poisson GLM", ours / theirs, target, f"{ms(ours, theirs)}; log-likelihood to {change:.0e}")

    mine = rn.family(lambda t, shape=1.0: np.exp(-(t**shape)), name="mine")
    ours, plain = race(lambda: rn.fit_counts(FULL, frame, mine), lambda: rn.fit_counts(FULL, frame))
    change = abs(rn.fit_counts(FULL, frame, mine).loglik - rn.fit_counts(FULL, frame).loglik)
    show(
        "a user's Weibull, from S alone / the built-in",
        ours / plain,
        "<= 2",
        f"{ms(ours, plain)}; equal to {change:.0e}",
    )

    frame["z"] = np.random.default_rng(0).normal(size=len(frame))
    ours, plain = race(
        lambda: rn.fit_counts(FULL, frame, formulas={"shape": "~ z"}), lambda: rn.fit_counts(FULL, frame)
    )
    show("1,243 distinct shapes / one", ours / plain, "<= 30", ms(ours, plain))


@rn.family
def dead_time(t, dead=0.02):
    return np.exp(-np.maximum(t - dead, 0))


@rn.family(given="cumhazard")
def two_hazards(t, ratio=1.0):
    return np.minimum(t, 1) + ratio * np.maximum(t - 1, 0)


def kinked_laws():
    """The full fertility regression, for laws that are not smooth."""
    frame = fertility()
    for label, family in [("a dead time", dead_time), ("a piecewise hazard", two_hazards), ("uniform", stats.uniform)]:
        ours, theirs = race(lambda f=family: rn.fit_counts(FULL, frame, f).se, lambda: glm(FULL, frame))
        loglik = rn.fit_counts(FULL, frame, family).loglik
        show(f"{label} / Poisson GLM", ours / theirs, "<= 10", f"{ms(ours, theirs)}; log-likelihood {loglik:.5f}")


def million_rows():
    """A million rows with eight continuous covariates."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1_000_000, 8)), columns=list("abcdefgh"))
    frame["k"] = (
        rn.Process(rn.distribution("weibull", shape=1.3)).counts(np.exp(1 + 0.1 * frame.sum(axis=1))).rvs(rng=rng)
    )
    formula = "k ~ " + " + ".join("abcdefgh")
    ours, theirs = race(lambda: rn.fit_counts(formula, frame), lambda: glm(formula, frame))
    show("weibull / Poisson GLM", ours / theirs, "<= 0.2", ms(ours, theirs))
    tracemalloc.start()
    rn.fit_counts(formula, frame)
    show("peak memory / design matrix", tracemalloc.get_traced_memory()[1] / (9 * 8 * len(frame)), "<= 4")
    tracemalloc.stop()
    with ThreadPoolExecutor(2) as pool:
        (both,) = race(lambda: list(pool.map(rn.fit_counts, [formula] * 2, [frame] * 2)))
    show("gain from two threads, one fit on each", 2 * ours / both, ">= 1.6")


def start_up():
    """Import and first fit, in a new process."""
    table = "import pandas as pd; table = pd.DataFrame({'k': [0, 1, 2, 2, 3, 5] * 20, 'x': range(120)}); "
    ours = table + "import renewal as rn; rn.fit_counts('k ~ x', table)"
    theirs = table + "import statsmodels.api as sm; sm.formula.glm('k ~ x', table, family=sm.families.Poisson()).fit()"
    with tempfile.TemporaryDirectory() as cache:

        def run(code):
            subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)

        start = time.perf_counter()
        run(ours)
        show("the first fit ever, compilation included, in seconds", time.perf_counter() - start, "<= 15")
        later, peer = race(lambda: run(ours), lambda: run(theirs), seconds=6)
    show("a later process / statsmodels", later / peer, "<= 1.5", ms(later, peer))


BENCHMARKS = [fertility_fits, kinked_laws, million_rows, start_up]
