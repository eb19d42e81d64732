"""Tables 1, 2 and 7 to 14 of Guédon and Cocozza-Thivent's paper on nonparametric estimation from count data."""

import warnings

import pandas as pd
from _study import options, show

import renewal as rn

LAWS = {"NB(0.5, 0.0526)": (0.5, 0.0526, [1, 4, 12]), "NB(5, 0.357)": (5, 0.357, [6, 9, 12])}
ITERATIONS = [5, 20, 100, 500, 2000, 10_000]


def estimate(counts, time, first, **options):
    with warnings.catch_warnings(action="ignore", category=rn.AccuracyWarning):  # Short windows are the point.
        return rn.fit_counts_nonparametric(counts, time, first, **options)


def bias_of_the_partial_estimator(rng, law, time):
    gap = rn.shifted_negative_binomial(*LAWS[law][:2])
    counts, row = rn.Process(gap, "equilibrium").counts(time).rvs(10_000, rng), {}
    for likelihood in ("partial", "complete"):
        fit = estimate(counts, time, "equilibrium", iterations=5000, likelihood=likelihood)
        row |= {f"{likelihood} mean": fit.params["mean"], f"{likelihood} deviance": fit.deviance}
    return row


def sampling_variability(rng, law, time, first):
    size, prob, points = LAWS[law]
    counts = rn.Process(rn.shifted_negative_binomial(size, prob), first).counts(time).rvs(100, rng)
    row, start, done = {}, None, 0
    for k in ITERATIONS:  # Each fit goes on from the last.
        fit = estimate(counts, time, first, iterations=k - done, start=start)
        start, done = fit.distribution.masses, k
        values = dict(zip(["F(first)", "F(second)", "F(third)"], fit.distribution.cdf(points), strict=True))
        values |= {**fit.params, "J": fit.roughness, "deviance": fit.deviance}
        row |= {f"{name}@{k}": value for name, value in values.items()}
    return row


if __name__ == "__main__":
    chosen = options(__doc__, quick=10, full=1000)
    table = rn.experiment(bias_of_the_partial_estimator, {"law": list(LAWS), "time": [10, 20, 50]}, replications=1)
    show(
        "Tables 1 and 2", table.drop(columns="replication").set_index(["law", "time"]), chosen.out / "guedon_1_2.csv", 2
    )

    grid = {"law": list(LAWS), "time": [20, 50], "first": ["ordinary", "equilibrium"]}
    runs = rn.experiment(sampling_variability, grid, **chosen.run).groupby(list(grid), sort=False)
    for number, (cell, rows) in enumerate(runs, 7):
        moments = {
            k: rows.filter(regex=f"@{k}$")
            .rename(columns=lambda name: name.split("@")[0])
            .agg(["mean", "std"])
            .unstack()
            for k in ITERATIONS
        }
        title = f"Table {number}: {cell[0]}, window {cell[1]}, {cell[2]}, F at {LAWS[cell[0]][2]}, {len(rows)} samples"
        show(title, pd.DataFrame(moments), chosen.out / f"guedon_{number}.csv", 4)
