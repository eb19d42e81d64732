"""Timing, and the one format of a result."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import renewal as rn

FULL = "children ~ german + years_school + voc_train + university + religion + rural + year_birth + age_marriage"


def race(*functions, seconds=1.5):
    """Return each function's best time, warm. They take turns, so that a busy spell hits all alike."""
    for function in functions:
        function()
    best, stop = np.full(len(functions), np.inf), time.perf_counter() + seconds
    while time.perf_counter() < stop or np.isinf(best[0]):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def show(label, ratio, target=None, detail=""):
    """Print a ratio, and whether it meets a target such as "<= 3"."""
    verdict = ""
    if target:
        sign, bound = target.split()
        verdict = (
            f"{target} {'met' if (ratio <= float(bound) if sign == '<=' else ratio >= float(bound)) else 'MISSED'}"
        )
    print(f"{label:<62}{ratio:>9.3g}  {verdict:<15}{detail}", flush=True)


def ms(*times):
    return " / ".join(f"{1e3 * seconds:,.3g} ms" if seconds < 1 else f"{seconds:.3g} s" for seconds in times)


def fertility():
    """Return the fertility survey if it lies beside the checkout, and otherwise a simulated table like it."""
    path = Path(__file__).parents[2] / "shared" / "data" / "fertility.csv"
    if path.exists():
        return pd.read_csv(path)
    print("(The fertility data are absent; using a simulated table of the same shape.)")
    rng, rows = np.random.default_rng(0), 1243
    frame = pd.DataFrame(
        {name: rng.choice(["no", "yes"], rows) for name in ("german", "voc_train", "university", "rural")}
    )
    frame["religion"] = rng.choice(list("abcd"), rows)
    frame[["years_school", "year_birth", "age_marriage"]] = rng.integers([8, 40, 17], [14, 84, 31], (rows, 3))
    times = np.exp(1.6 - 0.03 * frame["age_marriage"])
    return frame.assign(children=rn.Process(rn.distribution("weibull", shape=1.24)).counts(times).rvs(rng=rng))
