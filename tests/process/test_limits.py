import tracemalloc

import numpy as np
import pytest

import renewal as rn
from renewal.process import arrivals, simulation_size

EXPONENTIAL, WEIBULL = rn.distribution("exponential"), rn.distribution("weibull", shape=2)
POISSON, REGULAR, STEPS = rn.Process(EXPONENTIAL), rn.Process(WEIBULL), rn.Process(rn.discrete([0.5, 0.5]))
MODULATED = rn.ModulatedProcess(WEIBULL, "constant")
HEAVY = rn.distribution("burr", shape=1, tail=0.3)

TOO_LARGE = {
    "events": lambda: POISSON.simulate(end=1e10),
    "just too many events": lambda: POISSON.simulate(end=2.1e8),
    "many short windows": lambda: POISSON.simulate(10**8, end=2.5),
    "one long window among many": lambda: POISSON.simulate(end=np.append(np.ones(10_000), 1e10)),
    "an infinite mean": lambda: rn.Process(HEAVY).simulate(end=1e40),
    "discrete events": lambda: STEPS.simulate(end=1e10),
    "units": lambda: POISSON.simulate(10**9, end=1e-9),
    "units beyond floating point": lambda: POISSON.simulate(10**400, end=1),
    "modulated events": lambda: MODULATED.simulate(end=1e10),
    "modulated short windows": lambda: MODULATED.simulate(10**8, end=3),
    "modulated units": lambda: MODULATED.simulate(10**9, end=1),
    "periods": lambda: rn.ModulatedProcess(EXPONENTIAL, "periodic", amplitude=1e-3).simulate(end=1e7),
    "population": lambda: rn.simulate_population(EXPONENTIAL, 10**9, 1),
    "gaps": lambda: WEIBULL.rvs((10**5, 10**5)),
    "counts": lambda: POISSON.counts(1).rvs(10**9),
    "a closed-form count": lambda: POISSON.counts(1e30).pmf(1e30),
    "steps": lambda: REGULAR.counts(1, "direct", steps=10**9).pmf(1),
    "terms": lambda: REGULAR.counts(1, "series", terms=10**5).pmf(1),
    "discrete support": lambda: rn.shifted_negative_binomial(2, 1e-9),
    "iterations": lambda: rn.fit_counts_nonparametric([1, 2], 10, iterations=10**9),
    "steps times count": lambda: rn.fit_counts_nonparametric([1, 19_000], 20_000),
    "the start's support": lambda: rn.fit_counts_nonparametric([1, 2], 10, start=rn.discrete([1], step=1e9)),
    "replications": lambda: rn.fisher_information(WEIBULL, 1, "simulation", replications=10**9),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_refusal_comes_before_the_memory_is_taken(case):
    MODULATED.simulate(end=1)  # Compiling is slow when traced.
    tracemalloc.start()
    try:
        with pytest.raises(rn.InputError, match=r"limit|too large"):
            TOO_LARGE[case]()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("process", "units", "end"),
    [
        (POISSON, 50_000, 2),
        (STEPS, 100, 1000),
        (rn.Process(HEAVY), 3000, 1e6),
        (rn.Process(rn.distribution("lognormal", sigma=3), "equilibrium"), 20_000, 300),
        (rn.Process(EXPONENTIAL, rn.distribution("exponential", scale=1e4)), 20_000, 300),
        (rn.ModulatedProcess(HEAVY, "constant", amplitude=2), 500, 1e3),
        (rn.ModulatedProcess(WEIBULL, "omori", amplitude=1e4), 20, 100),
        (rn.ModulatedProcess(WEIBULL, "trend", amplitude=1e6, slope=-1), 5, 300),
    ],
)
def test_the_pilot_finds_the_limit_and_leaves_the_draws_alone(monkeypatch, process, units, end):
    free = process.simulate(units, end=end, rng=0).times
    for module in (arrivals, simulation_size):
        monkeypatch.setattr(module, "SURELY_WITHIN", free.size / 10)
    monkeypatch.setattr(simulation_size, "MAX_EVENTS", int(1.15 * free.size))
    np.testing.assert_array_equal(process.simulate(units, end=end, rng=0).times, free)
    monkeypatch.setattr(simulation_size, "MAX_EVENTS", free.size // 2)
    with pytest.raises(rn.InputError, match="would have"):
        process.simulate(units, end=end, rng=0)


def test_a_simulation_that_slips_past_the_pilot_is_stopped(monkeypatch):
    monkeypatch.setattr(simulation_size, "MAX_EVENTS", 1000)
    with pytest.raises(rn.InputError, match="has over"):
        POISSON.simulate(end=5000, rng=0)


def test_a_modulation_is_followed_through_many_periods():
    events = rn.ModulatedProcess(EXPONENTIAL, "periodic").simulate(end=4e4, rng=0).times.size
    assert events == pytest.approx(6e4, abs=4 * 6e4**0.5)


def test_closed_forms_need_no_memory_for_large_counts():
    counts = POISSON.counts(1e11)
    assert (counts.mean(), counts.var()) == pytest.approx((1e11, 1e11), rel=1e-8)
    assert counts.logcdf(0) == pytest.approx(-1e11)
    assert POISSON.counts(1e15).mean() == pytest.approx(1e15, rel=1e-8)
