"""The estimators for event times."""

import tracemalloc
from functools import partial

import numpy as np
from harness import ms, race, show
from lifelines import WeibullFitter
from relife.lifetime_models import Weibull
from scipy import special

import renewal as rn

GAP = rn.distribution("weibull", shape=1.5)


def growth(label, make, fit, small, target):
    """Show how time and memory grow with ten times the data."""
    data, peaks = [make(small), make(10 * small)], []
    times = race(*(lambda d=d: fit(d) for d in data), seconds=0.1)
    for histories in data:
        tracemalloc.start()
        fit(histories)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    detail = f"{ms(*times[::-1])}; memory {peaks[1] / peaks[0]:.1f} times"
    show(f"{label}: {data[1].times.size:,} events / a tenth", times[1] / times[0], target, detail)


def windows():
    """Window fits and information."""
    histories = rn.Process(GAP).simulate(1000, end=5, rng=0)
    table = histories.to_table()
    gaps, complete = (table.time - table.groupby("id").time.shift(fill_value=0)).to_numpy(), table.event.to_numpy(bool)
    fits = (
        lambda: rn.fit_windows(histories, first="ordinary"),
        lambda: Weibull().fit(gaps, complete),
        lambda: WeibullFitter().fit(gaps, complete),
    )
    times, change = race(*fits), abs(fits[0]().params["shape"] - fits[2]().rho_)
    show(
        "ordinary Weibull fit / the faster of relife and lifelines",
        times[0] / times[1:].min(),
        "<= 1",
        f"{ms(*times)}; equal to {change:.0e}",
    )
    growth(
        "equilibrium fit",
        lambda n: rn.Process(GAP, "equilibrium").simulate(n, end=4.52, rng=0),
        rn.fit_windows,
        20_000,
        "<= 15",
    )

    information, se = rn.fisher_information(GAP, 3, "simulation", replications=100_000, se=True)
    needed = int(100_000 * (np.diag(se / information).max() / 0.01) ** 2)
    exact, simulated = race(
        lambda: rn.fisher_information(GAP, 3), lambda: rn.fisher_information(GAP, 3, "simulation", replications=needed)
    )
    show(
        "information simulated to 1% on its diagonal / exact",
        simulated / exact,
        ">= 100",
        f"{ms(simulated, exact)}; {needed:,} windows",
    )


def modulated():
    """Zhuang and Siew's estimator and Cox's, on one long history."""

    def make(events):
        return rn.ModulatedProcess(rn.distribution("gamma", shape=2), "trend", slope=0.5 / events).simulate(
            end=1.6 * events, rng=0
        )

    for method in ("martingale", "partial"):
        growth(method, make, lambda h, m=method: rn.fit_modulated(h, "trend", method=m), 10_000, "<= 15")


def population():
    """The number of sources, against a NumPy scan of the profile up to ten times the number seen."""
    histories = rn.simulate_population(GAP, 500, GAP.ppf(0.8), rng=0)

    def scan():
        gaps = np.sort(np.concatenate([np.diff(times, prepend=0) for times in histories]))
        censored = np.sort([histories.end[0] - times[-1] for times in histories])
        unseen = np.arange(1, 9 * len(histories) + 1)
        c = np.arange(gaps.size)[::-1] + censored.size - np.searchsorted(censored, gaps) + unseen[:, None]
        profile = special.gammaln(unseen + len(histories) + 1) - special.gammaln(unseen + 1)
        return len(histories) + 1 + np.argmax(profile + np.sum(c * np.log(c / (c + 1)) - np.log(c + 1), axis=1))

    assert scan() == rn.fit_population(histories, method="profile").params["size"]
    for method in ("fixed_point", "profile", "adjusted"):
        slow, ours = race(scan, lambda m=method: rn.fit_population(histories, method=m), seconds=0.7)
        show(f"500 sources: the scan / {method}", slow / ours, ">= 20", ms(slow, ours))
    growth(
        "fixed point", lambda n: rn.simulate_population(GAP, n, GAP.ppf(0.8), rng=0), rn.fit_population, 80_000, "<= 15"
    )


def rounded():
    """Fits of about 100,000 events rounded to whole steps, against the same events with exact times."""

    def compare(label, histories, fit, target=None):
        steps = rn.Histories([np.ceil(times) for times in histories], histories.end, covariates=histories.covariates)
        times = race(lambda: fit(steps), lambda: fit(histories))
        show(f"{label}: rounded / exact", times[0] / times[1], target, ms(*times))

    def gap(mean):
        return rn.distribution("weibull", shape=1.5, scale=mean / GAP.mean())

    for first, units, mean in [("ordinary", 1, 1), ("ordinary", 10_000, 3), ("equilibrium", 1000, 10)]:
        histories = rn.Process(gap(mean), first).simulate(units, end=100_000 * mean / units, rng=0)
        for family in ("weibull", "gamma"):
            label = f"{family}, {units:,} {first}, mean gap {mean}"
            compare(label, histories, partial(rn.fit_windows, family=family, first=first), "<= 1")
    histories.covariates = histories.covariates.assign(factor=np.arange(1000) % 2, number=np.cos(np.arange(1000)))
    for name in ("factor", "number"):
        compare(f"weibull, with a {name}", histories, partial(rn.fit_windows, formula=f"~ {name}"), "<= 1")
    seen = rn.simulate_population(gap(10), 50_000, 20, rng=0)
    compare("population, weibull", seen, partial(rn.fit_population, family="weibull"), "<= 1")
    compare("population, nonparametric", seen, rn.fit_population)
    trending = rn.ModulatedProcess(gap(3), "trend", slope=1e-6).simulate(end=270_000, rng=0)
    compare("modulated, weibull", trending, partial(rn.fit_modulated, modulation="trend", baseline="weibull"), "<= 1")
    compare("modulated, nonparametric", trending, partial(rn.fit_modulated, modulation="trend"))


BENCHMARKS = [windows, rounded, modulated, population]
