"""The EM kernel, and experiments."""

import tracemalloc

import numba
import numpy as np
from harness import ms, race, show

import renewal as rn

PROCESS = rn.Process(rn.shifted_negative_binomial(5, 0.357), "equilibrium")
FREQUENCIES = np.array([0, 0, 1, 8, 24, 37, 21, 7, 2.0])


@numba.njit(error_model="numpy")
def plain_em(p, frequencies, window, iterations):
    """The paper's equilibrium algorithm as straightforward compiled loops, with no zero counts."""
    size, most, t = p.size, frequencies.size - 1, np.arange(1, p.size + 1)
    for _ in range(iterations):
        mean = (t * p).sum()
        ordinary, delayed = np.zeros((most + 2, window + 1)), np.zeros((most + 2, window + 1))
        ordinary[0], delayed[0] = 1.0, 1.0  # P(the nth event has come by each time)
        delayed[1, 1:] = np.cumsum(np.cumsum(p[::-1])[::-1][:window]) / mean
        for n in range(1, most + 2):
            for u in range(window + 1):
                for gap in range(1, u + 1):
                    ordinary[n, u] += p[gap - 1] * ordinary[n - 1, u - gap]
                    if n > 1:
                        delayed[n, u] += p[gap - 1] * delayed[n - 1, u - gap]
        expected = np.zeros(size)
        for n in range(1, most + 1):
            share, first = frequencies[n] / (delayed[n, window] - delayed[n + 1, window]), 0.0
            for gap in range(1, size + 1):
                last = delayed[n, window]
                if gap <= window:
                    first += (ordinary[n - 1, window - gap] - ordinary[n, window - gap]) / mean
                    last += (n - 1) * delayed[n - 1, window - gap] - n * delayed[n, window - gap]
                expected[gap - 1] += share * p[gap - 1] * (first + last)
        events, windows = (frequencies * np.arange(most + 1)).sum(), frequencies.sum()
        for _ in range(3):
            scale = events * mean + windows * t
            mean += ((expected * t / scale).sum() - 1) / (events * expected * t / scale**2).sum()
        p = np.maximum(expected / (events + windows * t / mean), 1e-100)
    return p


def em():
    """10,000 EM iterations at a window of 50 steps, with counts up to 8."""

    def ours(iterations=10_000):
        return rn.fit_counts_nonparametric(
            np.arange(9), 50, weights=FREQUENCIES, iterations=iterations
        ).distribution.masses

    start = ours(0).copy()
    fast, slow = race(ours, lambda: plain_em(start, FREQUENCIES, 50, 10_000))
    change = np.abs(ours() - plain_em(start, FREQUENCIES, 50, 10_000)).max()
    show("straightforward compiled loops / ours", slow / fast, ">= 5", f"{ms(slow, fast)}; equal to {change:.0e}")
    few, many = (np.arange(9).repeat((FREQUENCIES * copies).astype(int)) for copies in (1, 1000))
    times = race(*(lambda k=k: rn.fit_counts_nonparametric(k, 50, iterations=10_000) for k in (many, few)))
    show("100,000 windows / 100", times[0] / times[1], detail=ms(*times))


def experiments():
    """Experiments: two jobs against one, and the cost of a replication."""

    def trial(rng):
        return rn.fit_counts_nonparametric(PROCESS.counts(50).rvs(100, rng), 50, iterations=10_000).params

    one, two = race(
        *(lambda j=j: rn.experiment(trial, replications=100, jobs=j, progress=False) for j in (1, 2)), seconds=8
    )
    show("EM fits: one job / two", one / two, ">= 1.7", ms(one, two))

    def trivial():
        return rn.experiment(lambda rng: {"x": 1.0}, replications=200_000, progress=False)

    show("microseconds for each trivial replication", race(trivial, seconds=0.1)[0] / 0.2, "<= 100")
    tracemalloc.start()
    size = trivial().memory_usage().sum()
    show("peak memory / the table's", tracemalloc.get_traced_memory()[1] / size)
    tracemalloc.stop()


BENCHMARKS = [em, experiments]
