"""Fits of repairs."""

from functools import partial

import numpy as np
from harness import ms, race, show
from surpyval.recurrent import GeneralizedRenewal

import renewal as rn

LIFE = rn.distribution("weibull", shape=2.0)


@rn.repair
def linear(age, gap, q=0.5):
    return age + q * gap


@rn.repair
def bent(age, gap, q=0.5):
    return age + q * gap / (1 + 0.01 * gap)


def fleet(events, units):
    """Return about so many failures under Kijima's first model with q = 0.3."""
    process = rn.RepairProcess(LIFE, "kijima1", q=0.3)
    ends = np.geomspace(1, 1000, 40)
    end = np.exp(np.interp(np.log(events / units), np.log(process.expected(ends)), np.log(ends)))
    return process.simulate(units, end=end, rng=0)


def repairs():
    """Kijima's first model with its whole profile, against surpyval's search; and users' rules."""
    for events in (1000, 100_000):
        for units in (events // 10, 1):
            histories = fleet(events, units)
            table, label = histories.to_table(), f"{histories.times.size:,} failures of {units:,}"
            peer = partial(
                GeneralizedRenewal.fit,
                table["time"].to_numpy(),
                table["id"].to_numpy() + 1,
                1 - table["event"].to_numpy(),
                kijima="i",
            )
            fits = [partial(rn.fit_repairs, histories, repair=rule) for rule in ("kijima1", linear, bent)]
            theirs, ours, *own = race(peer, *fits, seconds=1)
            change = abs(peer().q - fits[0]().params["q"])
            show(f"{label}: surpyval / ours", theirs / ours, ">= 10", f"{ms(theirs, ours)}; q differs by {change:.0e}")
            for kind, time in zip(("linear", "nonlinear"), own, strict=True):
                show(f"{label}: a user's {kind} rule / the built-in", time / ours, "<= 5", ms(time, ours))


BENCHMARKS = [repairs]
