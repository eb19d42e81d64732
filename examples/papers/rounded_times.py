"""The bias and coverage of Weibull fits to rounded times. No paper has this study; docs/rounding.md reports it."""

import numpy as np
import pandas as pd
from _study import options, show

import renewal as rn

UNITS, GAPS_EACH = 40, 25


def trial(rng, first, rounding, mean, shape):
    scale = mean / rn.distribution("weibull", shape=shape).mean()
    process, end = rn.Process(rn.distribution("weibull", shape=shape, scale=scale), first), mean * GAPS_EACH
    events = [getattr(np, rounding)(times) for times in process.simulate(UNITS, end=end, rng=rng)]
    fit, truth = rn.fit_windows(rn.Histories(events, end, 0), first=first), pd.Series({"shape": shape, "scale": scale})
    interval = fit.conf_int()
    covered = (interval["lower"] < truth) & (truth < interval["upper"])
    return {**(fit.params / truth - 1).add_suffix(" bias"), **covered.add_suffix(" coverage")}


if __name__ == "__main__":
    chosen = options(__doc__, quick=1, full=400)
    grid = {"first": ["ordinary", "equilibrium"], "rounding": ["ceil", "floor", "round"]}
    grid |= {"mean": [1, 3, 10], "shape": [0.6, 1, 3]}
    table = rn.experiment(trial, grid, **chosen.run).drop(columns="replication")
    percent = 100 * table.groupby(list(grid)).mean()
    show("Percent, in each cell", percent, chosen.out / "rounded_cells.csv", 1)
    pooled = percent.groupby(["mean", "shape"]).mean()
    show("Percent, over both starts and the three ways of rounding", pooled, chosen.out / "rounded.csv", 1)
