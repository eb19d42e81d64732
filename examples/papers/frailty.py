"""The bias and coverage of fits with a frailty. No paper has this study; the manual reports it."""

import warnings

import numpy as np
import pandas as pd
from _study import options, show

import renewal as rn

UNITS, END, SHAPE = 200, 4.0, 1.5
SPREADS = {"gamma": ("frailty_variance", 0.5), "normal": ("frailty_sd", 0.5)}


def rates_of(frailty, rng, units):
    """Draw effects as changes of the rate, which for Weibull gaps a factor on the hazard is too."""
    value = SPREADS[frailty][1]
    return rng.gamma(1 / value, value, units) ** (1 / SHAPE) if frailty == "gamma" else rng.lognormal(0, value, units)


def histories_of(rates, end, first, rng):
    drawn = rn.Process(rn.distribution("weibull", shape=SHAPE), first).simulate(end=end * rates, rng=rng)
    return [np.minimum(times / rate, end) for times, rate in zip(drawn, rates, strict=True)]


def regression(rng, data, frailty):
    x = rng.standard_normal(UNITS)
    rates = rates_of(frailty, rng, UNITS) * np.exp(0.5 * x)
    if data == "counts":
        counts = rn.Process(rn.distribution("weibull", shape=SHAPE)).counts(END * rates.repeat(3)).rvs(rng=rng)
        table = {"y": counts, "x": x.repeat(3), "unit": np.arange(UNITS).repeat(3)}
        fit = rn.fit_counts("y ~ x", table, time=END, frailty=frailty, groups="unit")
    else:
        first = "equilibrium" if data == "equilibrium" else "ordinary"
        events = histories_of(rates, END, first, rng)
        events = [np.ceil(4 * times) / 4 for times in events] if data == "rounded" else events
        fit = rn.fit_windows(
            rn.Histories(events, END, 0, covariates={"x": x}), first=first, formula="~ x", frailty=frailty
        )
    truth = pd.Series({"x": 0.5, "shape": SHAPE, "frailty": SPREADS[frailty][1]})
    estimates, interval = fit.params.iloc[1:].set_axis(truth.index), fit.conf_int().iloc[1:].set_axis(truth.index)
    covered = (interval["lower"] < truth) & (truth < interval["upper"])
    return {**(estimates / truth - 1).add_suffix(" bias"), **covered.add_suffix(" coverage")}


def population(rng, end, truth):
    seen = rn.Histories(
        [times for times in histories_of(rates_of(truth, rng, UNITS), end, "ordinary", rng) if times.size], end, 0
    )
    found = {"seen": len(seen)}
    with warnings.catch_warnings(action="ignore", category=rn.ConvergenceWarning):  # A size may be infinite.
        for frailty in (None, "gamma", "normal"):
            fit = rn.fit_population(seen, "weibull", frailty=frailty)
            # The profile interval holds the truth if the likelihood ratio there is small.
            covers = fit.profile([UNITS]).item() > -1.92
            found |= {f"{frailty} size": fit.params["size"], f"{frailty} covers": covers}
    return found


if __name__ == "__main__":
    chosen = options(__doc__, quick=1, full=1000)
    grid = {"data": ["ordinary", "equilibrium", "rounded", "counts"], "frailty": list(SPREADS)}
    table = rn.experiment(regression, grid, **chosen.run).drop(columns="replication")
    show("Percent", 100 * table.groupby(list(grid)).mean(), chosen.out / "frailty.csv", 1)

    grid = {"end": [1.5, 3.0], "truth": list(SPREADS)}
    run = chosen.run | {"replications": max(chosen.run["replications"] // 10, 1), "checkpoint": None}
    cells = rn.experiment(population, grid, **run).drop(columns="replication").groupby(list(grid))
    sizes, covers = ([name for name in cells.obj if name.endswith(word)] for word in ("size", "covers"))
    quantiles = cells[["seen", *sizes]].quantile([0.1, 0.5, 0.9], "nearest")
    show(f"Quantiles of the estimates of {UNITS} sources", quantiles, chosen.out / "frail_sizes.csv", 0)
    show("Percent of 95% intervals that cover", 100 * cells[covers].mean(), chosen.out / "frail_coverage.csv", 0)
