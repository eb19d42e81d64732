"""How often the interval for the chance of the next event covers, with few gaps. The manual reports it."""

import warnings

import numpy as np
from _study import options, show

import renewal as rn

LAWS = {"weibull": {"shape": 2.5}, "lognormal": {"sigma": 0.3}, "gamma": {"shape": 0.8}}


def trial(rng, family, gaps):
    gap = rn.distribution(family, **LAWS[family])
    times, elapsed, horizon = np.cumsum(gap.rvs(gaps, rng)), float(gap.ppf(rng.uniform(0.1, 0.8))), 0.3 * gap.mean()
    record = rn.Histories.from_table({"time": times}, unit=None, start=0, end=times[-1] + elapsed)
    with warnings.catch_warnings(record=True, action="always") as said:
        row = rn.fit_windows(record, family, "ordinary", resolution=0).forecast(horizon, level=0.9).iloc[0]
    return {"covers": row["lower"] <= gap.remaining(elapsed).cdf(horizon) <= row["upper"], "warns": bool(said)}


if __name__ == "__main__":
    chosen = options(__doc__, quick=1, full=400)
    grid = {"family": list(LAWS), "gaps": [5, 8]}
    table = rn.experiment(trial, grid, **chosen.run).drop(columns="replication")
    show("Percent of the records", 100 * table.groupby(list(grid)).mean(), chosen.out / "forecasts.csv", 1)
