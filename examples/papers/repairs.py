"""Whether fits of repairs find the highest maximum, and how their intervals cover. The manual reports it."""

import warnings

import numpy as np
from _study import options, show
from scipy import optimize

import renewal as rn

OVERFLOWS = 1e100
FINE = np.concatenate([[0], np.geomspace(1e-7, 0.05, 30), np.linspace(0.06, 1.5, 100), np.geomspace(1.6, 1000, 20)])


def best_of_fine_profile(fleet, rule):
    """Return the highest Weibull log-likelihood on a fine grid of q, in plain NumPy."""
    gaps = [np.diff([0, *times, end]) for times, end in zip(fleet, fleet.end, strict=True)]
    ages = []
    for own in gaps:
        age = np.zeros(FINE.size)
        for gap in own:
            ages.append(age)
            age = age + FINE * gap if rule == "kijima1" else np.minimum(FINE * (age + gap), OVERFLOWS)
    lengths, failed = np.concatenate(gaps), np.concatenate([np.arange(own.size) < own.size - 1 for own in gaps])

    def loss(log_shape, age):
        shape, final, count = np.exp(log_shape), np.log(age + lengths), failed.sum()
        with np.errstate(divide="ignore"):
            exposure = np.sum(np.exp(shape * (final - final.max())) * -np.expm1(-shape * np.log1p(lengths / age)))
        log_exposure = np.log(exposure) + shape * final.max()
        return -count * (np.log(shape * count) - log_exposure - 1) - (shape - 1) * final[failed].sum()

    usable = [age for age in np.transpose(ages) if age.max() < OVERFLOWS]
    return -min(optimize.minimize_scalar(loss, bounds=(-3, 3), args=(age,)).fun for age in usable)


def trial(rng, rule):
    shape, q, units = rng.choice([0.6, 1.5, 2.0, 3.0]), rng.uniform(0.05, 0.95), rng.choice([1, 5, 20])
    process = rn.RepairProcess(rn.distribution("weibull", shape=shape), rule, q=q)
    ends = np.geomspace(0.5, 5000, 60)
    end = np.interp(
        rng.choice([40, 100]) / units, process.expected(ends[ends**shape < 3000], paths=50), ends[ends**shape < 3000]
    )
    fleet = process.simulate(units, end=end, rng=rng)
    with warnings.catch_warnings(action="ignore", category=rn.ConvergenceWarning):  # A maximum may lie at infinity.
        fit = rn.fit_repairs(fleet, repair=rule, resolution=0)
    lower, upper = fit.conf_int(method="profile", params="q").iloc[0]
    below = fit.loglik < best_of_fine_profile(fleet, rule) - 1e-6
    return {"below the profile": below, "covers": lower <= q <= upper, "several maxima": len(fit.maxima()) > 1}


if __name__ == "__main__":
    chosen = options(__doc__, quick=1, full=250)
    table = rn.experiment(trial, {"rule": ["kijima1", "kijima2"]}, **chosen.run).drop(columns="replication")
    show("Percent of the fleets", 100 * table.groupby("rule").mean(), chosen.out / "repairs.csv", 1)
