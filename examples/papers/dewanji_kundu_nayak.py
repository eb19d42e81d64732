"""Tables 1 to 3 of Dewanji, Kundu and Nayak's paper on the number of components of a superposition.

The paper's nonparametric column is our "adjusted". The other methods and the coverage are additions.
"""

import warnings

import numpy as np
from _study import options, show

import renewal as rn

# The paper does not state its shapes; these reproduce its mean numbers of events.
LAWS = {
    "exponential": ("exponential", {}),
    "weibull 2": ("weibull", {"shape": 2}),
    "weibull 0.5": ("weibull", {"shape": 0.5}),
    "gamma 2": ("gamma", {"shape": 2}),
    "gamma 0.5": ("gamma", {"shape": 0.5}),
    "lognormal": ("lognormal", {"sigma": 0.668}),
}
GRID = {"chance": [0.9, 0.8, 0.6], "law": list(LAWS), "size": [50, 100, 500]}
GAPS = {name: rn.distribution(family, **shapes) for name, (family, shapes) in LAWS.items()}
WINDOWS = {(name, chance): gap.ppf(chance) for name, gap in GAPS.items() for chance in GRID["chance"]}


def trial(rng, chance, law, size):
    histories = rn.simulate_population(GAPS[law], size, WINDOWS[law, chance], rng)
    with warnings.catch_warnings(action="ignore"):  # The wrong family and unlucky samples are part of the study.
        fits = {
            method: rn.fit_population(histories, method=method) for method in ("adjusted", "profile", "fixed_point")
        }
        fits["exponential"] = rn.fit_population(histories, "exponential")
    row = {"events": histories.times.size, "se of adjusted": fits["adjusted"].se.iloc[0]}
    row |= {name: fit.params.iloc[0] for name, fit in fits.items()}
    for method in ("profile", "log", "wald"):
        lower, upper = fits["fixed_point"].conf_int(method=method).to_numpy()[0]
        row[f"{method} covers"] = lower <= size <= upper
    return row


if __name__ == "__main__":
    chosen = options(__doc__, quick=10, full=10_000)
    runs = rn.experiment(trial, GRID, **chosen.run).drop(columns="replication")
    cells = runs.replace(np.inf, np.nan).groupby(list(GRID), sort=False)  # As in the paper, without infinite estimates.
    title = f"{chosen.run['replications']} samples in each cell; chance is F(τ)"
    show(f"Means of {title}", cells.mean(), chosen.out / "dewanji_means.csv")
    for name in ("median", "std"):
        show(f"{name} of {title}", cells.agg(name).iloc[:, :6], chosen.out / f"dewanji_{name}.csv", 2)
