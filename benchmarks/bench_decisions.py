"""Replacement ages and spares."""

from functools import partial

import numpy as np
from harness import ms, race, show
from relife.lifetime_models import Gamma, Weibull
from relife.policies import AgeReplacementPolicy
from relife.stochastic_processes import RenewalProcess

import renewal as rn

LIVES = {
    "Weibull": (rn.distribution("weibull", shape=3, scale=40), Weibull(3, 1 / 40)),
    "gamma": (rn.distribution("gamma", shape=4, scale=9), Gamma(4, 1 / 9)),
}
ASSETS = 1000


def best_age():
    """The best age against relife's, and for many assets."""
    for name, (life, twin) in LIVES.items():
        for discount in (0.04, 0.0):
            one = partial(rn.age_replacement, life, 1, 10, discount)
            peer = partial(AgeReplacementPolicy(twin).compute_optimal_ar, discounting_rate=discount, cf=10.0, cp=1.0)
            many = partial(rn.age_replacement, life, 1, np.linspace(3, 50, ASSETS), discount)
            theirs, ours, all_ = race(peer, one, many, seconds=1)
            label, change = f"{name}, discount {discount}", abs(peer() / one().age - 1)
            show(f"{label}: relife / ours", theirs / ours, ">= 10", f"{ms(theirs, ours)}; equal to {change:.0e}")
            show(f"{label}: {ASSETS:,} assets / one", all_ / ours, "<= 20", ms(all_, ours))
        each = partial(rn.age_replacement, life, 1, np.linspace(3, 50, ASSETS), np.linspace(0.01, 0.1, ASSETS))
        all_, ours = race(each, partial(rn.age_replacement, life, 1, 10, 0.04), seconds=1)
        show(f"{name}: {ASSETS:,} assets, each with its own discount / one", all_ / ours, "<= 20", ms(all_, ours))


def spares():
    """The whole law of 10,000 parts' failures, against relife's means on a grid of 100 steps."""
    ages = np.random.default_rng(0).uniform(0, 60, 10_000)
    for name, (life, twin) in LIVES.items():
        for horizon in (10, 50):
            own = partial(rn.spares, life, ages, horizon)
            peer = partial(RenewalProcess(twin).renewal_function, horizon, 100, a0=ages)
            ours, theirs = race(own, peer, seconds=1)
            means = peer()[1]
            change = abs(np.take(means, -1, means.shape.index(100)).sum() / own().mean() - 1)
            show(
                f"{name}, over {horizon}: ours / relife",
                ours / theirs,
                "<= 1",
                f"{ms(ours, theirs)}; equal to {change:.0e}",
            )


BENCHMARKS = [best_age, spares]
