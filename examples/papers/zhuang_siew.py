"""Figure 1 of Zhuang and Siew's paper on modulated renewal processes, and a study of its estimator.

The paper draws one history with Z = 2 + 30 sin²(0.2 t + 1.5) and a gamma baseline. The table, which it does
not have, repeats that for each of the three estimators.
"""

import warnings

import numpy as np
import pandas as pd
from _study import options, show
from matplotlib import pyplot

import renewal as rn

TRUTH = {"depth": 15, "frequency": 0.2, "phase": 1.5}
GAP, END = rn.distribution("gamma", shape=2), 500
ESTIMATORS = {"martingale": {}, "partial": {"method": "partial"}, "gamma": {"baseline": "gamma", "amplitude": True}}


def simulate(rng):
    return rn.ModulatedProcess(GAP, "periodic", amplitude=2, **TRUTH).simulate(end=END, method="thinning", rng=rng)


def trial(rng, estimator):
    # At these short gaps the gamma's scale and the amplitude nearly coincide, and now and then run off together.
    with warnings.catch_warnings(action="ignore", category=rn.ConvergenceWarning):
        fit = rn.fit_modulated(simulate(rng), "periodic", **ESTIMATORS[estimator])
    table = fit.conf_int().assign(estimate=fit.params).loc[list(TRUTH)]
    return {f"{name} {column}": value for (name, column), value in table.stack().items()}


if __name__ == "__main__":
    chosen, histories = options(__doc__, quick=3, full=500), simulate(0)
    figure, ((a, b), (c, d)) = pyplot.subplots(2, 2, figsize=(10, 7), layout="constrained")
    a.hist(histories.times, np.arange(0, END, 3), color="0.5")
    a.set(title="(a) Events in three-day periods", xlabel="time")
    ages = np.linspace(0.05, np.quantile(np.diff(histories.times), 0.995), 300)
    true = -2 * GAP.logsf(ages)
    b.plot(ages, true, "k--", label="true")
    for method, label in (("martingale", "Zhuang and Siew"), ("partial", "Nelson–Aalen")):
        known = rn.fit_modulated(histories, "periodic", method=method, fixed=TRUTH).cumulative_baseline(ages)
        b.plot(ages, known, label=label)
        c.plot(ages, known / true)
    b.set(title="(b) Cumulative baseline, with Z known", xlabel="time since the last event")
    c.set(title="(c) Ratio to the truth", xlabel="time since the last event", ylim=(0, 2))
    b.legend()
    rn.fit_modulated(histories, "periodic").plot("iterations", d)
    d.set(title="(d) " + d.get_title())
    figure.savefig(chosen.out / "zhuang_siew.png", dpi=100)

    runs = rn.experiment(trial, {"estimator": list(ESTIMATORS)}, **chosen.run)
    tables = {
        name: rn.summarize(runs, f"{name} estimate", value, (f"{name} lower", f"{name} upper"))
        for name, value in TRUTH.items()
    }
    show(
        f"Histories of length {END}",
        pd.concat(tables)[["n", "mean", "sd", "coverage", "coverage_mcse"]],
        chosen.out / "zhuang_siew.csv",
        5,
    )
