"""Fit simulated data across the estimators, families, shapes and sizes, and count what goes wrong.

    python benchmarks/sweep.py [FITS] [CHECKPOINT]

A fit is *wrong* if its log-likelihood is below that of the true parameters. One that reports a boundary and
is not wrong is taken to have no maximum.
"""

import sys
import time
import warnings

import numpy as np

import renewal as rn

ESTIMATORS = ["counts", "windows", "modulated", "population", "frailty", "rounded", "repairs"]
FAMILIES = ["exponential", "weibull", "gamma", "lognormal", "gengamma", "burr"]


def draw_gap(rng, family):
    shape = np.exp(rng.uniform(np.log(0.05), np.log(20)))
    shapes = {
        "exponential": {},
        "lognormal": {"sigma": 1 / shape},
        "gengamma": {"sigma": 1 / shape, "q": rng.uniform(-1, 2)},
        "burr": {"shape": shape, "tail": np.exp(rng.uniform(-0.5, 1.5))},
    }.get(family, {"shape": shape})
    return rn.distribution(family, **shapes, scale=np.exp(rng.uniform(-7, 7)))


def draw_problem(rng, estimator, family):
    """Return a function that fits the data with some parameters fixed, and the true parameters."""
    gap, size = draw_gap(rng, family), int(np.exp(rng.uniform(np.log(20), np.log(10_000))))
    truth, period = dict(gap.params), min(gap.mean(), gap.ppf(0.85)) * np.exp(rng.uniform(0, 1.6))
    first = "equilibrium" if rng.random() < 0.4 and gap.mean() < 10 * period else "ordinary"
    if estimator == "counts":
        x = rng.normal(size=size)
        table = {"k": rn.Process(gap, first).counts(period * np.exp(0.3 * x)).rvs(rng=rng), "x": x}
        truth |= {"Intercept": -np.log(truth.pop("scale")), "x": 0.3}
        return lambda fixed: rn.fit_counts("k ~ x", table, family, first=first, time=period, fixed=fixed), truth
    if estimator == "population":
        seen = rn.simulate_population(gap, size, period, rng)
        return lambda fixed: rn.fit_population(seen, family, fixed=fixed), truth
    if estimator == "windows":
        histories = rn.Process(gap, first).simulate(end=period * rng.uniform(0.5, 1.5, size), rng=rng)
        return lambda fixed: rn.fit_windows(histories, family, first, fixed=fixed), truth
    if estimator in ("frailty", "rounded", "repairs"):
        return draw_harder(rng, estimator, gap, first, period, min(size, 300))
    truth["slope"] = 0.2 / period
    histories = rn.ModulatedProcess(gap, "trend", slope=truth["slope"]).simulate(size // 10, end=4 * period, rng=rng)
    return lambda fixed: rn.fit_modulated(histories, "trend", family, fixed=fixed), truth


def draw_harder(rng, estimator, gap, first, period, size):
    """Do the same for units that differ, times that are rounded, or repairs that do not renew."""
    family, truth, ends = gap.family, dict(gap.params), period * rng.uniform(0.5, 1.5, size)
    if estimator == "repairs":
        rule, name, value = rng.choice(["kijima1", "kijima2"]), "q", rng.uniform(0.05, 0.95)
        if family.name == "exponential":  # Its age does not matter.
            rule, name, value = "geometric", "ratio", 1 + value / 5
        truth[f"repair_{name}" if name in truth else name] = value
        # An old unit with a steep hazard would fail without end.
        ends = np.minimum(ends, gap.isf(1e-6))
        fleet = rn.RepairProcess(gap, rule, **{name: value}).simulate(end=ends, rng=rng)
        return lambda fixed: rn.fit_repairs(fleet, family, rule, fixed=fixed, resolution=0), truth
    histories = rn.Process(gap, first).simulate(end=ends, rng=rng)
    if estimator == "rounded":
        step, table = period * np.exp(rng.uniform(-5, -1.5)), histories.to_table()
        rounded = rn.Histories.from_table(table.assign(time=step * np.ceil(table["time"] / step)))
        return lambda fixed: rn.fit_windows(rounded, family, first, fixed=fixed, resolution=step), truth
    kind, name = [("gamma", "frailty_variance"), ("normal", "frailty_sd")][rng.integers(2)]
    truth[name] = rng.uniform(0.1, 0.8)
    frail = rn.fit_windows(histories, family, first, frailty=kind, fixed=truth, resolution=0).simulate(rng)
    # A factor on a hazard that falls steeply can give one unit millions of events.
    frail = frail.select(frail.counts <= 500)
    return lambda fixed: rn.fit_windows(frail, family, first, frailty=kind, fixed=fixed, resolution=0), truth


def trial(rng, estimator, family):
    with warnings.catch_warnings(action="ignore"):
        fit_with, truth = draw_problem(rng, estimator, family)
        start = time.perf_counter()
        fit = fit_with(None)
        seconds, wrong = time.perf_counter() - start, fit.loglik < fit_with(truth).loglik - 1e-6
    boundary = any(
        "no maximum inside" in text or "infinite" in text or "not determine" in text for text in fit.warnings
    )
    return {
        "converged": fit.converged and not wrong,
        "no maximum": boundary and not wrong,
        "failed, with a warning": not fit.converged and (wrong or not boundary),
        "wrong in silence": wrong and fit.converged,
        "seconds": seconds,
    }


if __name__ == "__main__":
    fits, checkpoint = int(sys.argv[1]) if sys.argv[1:] else 2100, sys.argv[2] if sys.argv[2:] else None
    grid = {"estimator": ESTIMATORS, "family": FAMILIES}
    table = rn.experiment(trial, grid, -(-fits // (len(ESTIMATORS) * len(FAMILIES))), jobs=-1, checkpoint=checkpoint)
    outcomes = table.drop(columns=["family", "replication", "seconds", "exception"], errors="ignore")
    print(outcomes.groupby("estimator", sort=False).sum().astype(int).to_string())
    print(table.groupby("estimator", sort=False)["seconds"].describe(percentiles=[0.5, 0.99]).round(2).to_string())
    if "exception" in table:
        print(table["exception"].value_counts().to_string())
