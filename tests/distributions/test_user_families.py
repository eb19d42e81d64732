import math

import numba
import numpy as np
import pytest
from scipy import special, stats

import renewal as rn


def weibull(t, shape=1.0):
    return np.exp(-(t**shape))


def scalar_weibull(t, shape=1.0):
    return math.exp(-(t**shape)) if t > 0 else 1.0


def define(function, **options):
    return rn.family(function, name="law", **options)


WEIBULLS = {
    "numpy": lambda: define(weibull),
    "scalar": lambda: define(scalar_weibull),
    "njit": lambda: define(numba.njit(weibull)),
    "njit scalar": lambda: define(numba.njit(scalar_weibull)),
    "vectorize": lambda: define(numba.vectorize(lambda t, shape: math.exp(-(t**shape)))),
    "logsf": lambda: define(lambda t, shape=1.0: -(t**shape), given="logsf"),
    "cumhazard": lambda: define(lambda t, *, shape=1.0: t**shape, given="cumhazard"),
    "special": lambda: define(lambda t, shape=1.0: special.gammaincc(1, t**shape)),
    "logpdf": lambda: define(weibull, logpdf=lambda t, shape: np.log(shape) + (shape - 1) * np.log(t) - t**shape),
}


@pytest.mark.parametrize("style", WEIBULLS)
def test_any_way_of_writing_a_weibull_gives_the_built_in(style):
    family, k = WEIBULLS[style](), np.arange(12)
    for shape in (0.1, 0.6, 1.236, 3.0):
        mine, theirs = (rn.distribution(f, shape=shape, scale=2) for f in (family, "weibull"))
        t = theirs.ppf([1e-4, 0.2, 0.9, 1 - 1e-12])
        for method in ("sf", "cdf", "pdf", "hazard"):
            np.testing.assert_allclose(getattr(mine, method)(t), getattr(theirs, method)(t), rtol=1e-9)
        assert (mine.mean(), mine.var(), mine.ppf(0.3)) == pytest.approx(
            (theirs.mean(), theirs.var(), theirs.ppf(0.3)), rel=1e-9
        )
        np.testing.assert_allclose(*(rn.Process(gap).counts(5).pmf(k) for gap in (mine, theirs)), rtol=1e-8)
    table = {"k": k, "n": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}
    assert rn.fit_counts("k ~ 1", table, "law", weights="n").loglik == pytest.approx(-2180.35729, abs=1e-5)


def test_where_the_survival_rounds_to_one():
    assert rn.distribution(define(weibull), shape=2).cdf(1e-12) == pytest.approx(1e-24, rel=0.01)
    with_density = rn.distribution(WEIBULLS["logpdf"](), shape=2)
    assert with_density.cdf(1e-12) == pytest.approx(1e-24, rel=1e-10)
    with pytest.warns(rn.AccuracyWarning, match="logpdf"):
        rn.Process(rn.distribution(define(weibull), shape=2)).counts(1e-5).pmf(3)


@pytest.mark.parametrize(("tail", "mean"), [(0.5, np.inf), (1.0, np.inf), (1.02, 50), (3.0, 0.5)])
def test_the_mean_of_a_power_tail(tail, mean):
    assert rn.distribution(define(lambda t, a=1.0: (1 + t) ** -a), a=tail).mean() == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize(
    "twin",
    [stats.invgauss(0.5, scale=2), stats.burr12(10, 4), stats.mielke(10.4, 4.6), stats.pareto(2.6), stats.fisk(3),
     stats.geninvgauss(2.3, 1.5), stats.triang(0.3), stats.gamma(0.4, loc=1, scale=2), stats.genpareto(-0.3)],
    ids=lambda twin: twin.dist.name,
)  # fmt: skip
def test_scipy_families(twin):
    gap, t = rn.distribution(twin), twin.ppf([0.01, 0.5, 0.99])
    np.testing.assert_allclose([gap.sf(t), gap.pdf(t)], [twin.sf(t), twin.pdf(t)], rtol=1e-8)
    assert gap.mean() == pytest.approx(twin.mean(), rel=1e-8)
    counts = rn.Process(twin).counts(2.3 * t[1])
    assert counts.pmf(np.arange(4)).sum() + counts.sf(3) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(("source", "message"), [(stats.norm, "support"), (stats.poisson, "discrete")])
def test_scipy_families_that_cannot_be_gaps(source, message):
    with pytest.raises(rn.InputError, match=message):
        rn.distribution(source).sf(1)


def raises_late(t, shape=1.0):
    return math.exp(-t) if t < 2 else 1 / 0


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda t, shape=1.0: np.where(t < 2, np.exp(-t), np.nan), "returns NaN"),
        (lambda t, shape=1.0: 1.5 * np.exp(-t), r"leaves \[0, 1\]"),
        (lambda t, shape=1.0: 1 - t, r"leaves \[0, 1\]"),
        (lambda t, shape=1.0: np.exp(-t) * (1 + np.sin(4 * t) ** 2 * t / (1 + t)), "rises|leaves"),
        (lambda t, shape=1.0: -np.expm1(-t), "rises"),
        (lambda t, shape=1.0: 0.7 * np.exp(-t), "must start at 1"),
        (lambda t, shape=1.0: np.exp(-t) * np.where(t < 1, 1, 0.5), "jumps"),
        (lambda t, shape=1.0: np.exp(-t) * (t < 1), "jumps"),
        (raises_late, "ZeroDivisionError"),
        (numba.njit(lambda t, shape=1.0: special.erfc(t)), "could not be compiled"),
    ],
)
def test_a_faulty_function_is_named_with_its_time_and_parameters(function, problem):
    with pytest.raises(rn.InputError, match=rf"'law' with shape=1.5 .*({problem}).* at time t = "):
        rn.Process(rn.distribution(define(function), shape=1.5)).counts(3).pmf(2)
    with pytest.raises(rn.InputError, match=problem):
        rn.fit_counts("k ~ 1", {"k": [1, 2, 5]}, "law")


def test_bounds_and_starts():
    family = define(
        lambda t, mix=0.5, log_rate=1.0: mix * np.exp(-t) + (1 - mix) * np.exp(-t * np.exp(log_rate)),
        bounds={"mix": (0, 1), "log_rate": "real"},
        start={"log_rate": 1.5},
    )
    k = rn.Process(rn.distribution(family, mix=0.3, log_rate=2)).counts(1.5).rvs(20_000, rng=0)
    fit = rn.fit_counts("k ~ 1", {"k": k}, family, time=1.5)
    assert np.all(np.abs(fit.params - [0, 0.3, 2]) < 3.5 * fit.se)
    with pytest.raises(rn.InputError, match="between 0 and 1"):
        rn.distribution(family, mix=1.2)
    with pytest.raises(rn.InputError, match="scale 1"):
        define(lambda t, scale=1.0: np.exp(-t / scale))


def test_a_fit_with_a_scripts_family_reaches_a_worker(python):
    script = """
import multiprocessing, operator, numpy as np, renewal as rn
from concurrent.futures import ProcessPoolExecutor
if __name__ == "__main__":
    @rn.family
    def mine(t, shape=1.0):
        return np.exp(-t**shape)
    fit = rn.fit_counts("k ~ 1", {"k": [0, 1, 2, 2, 3, 5]}, "mine")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(operator.methodcaller("predict"), fit).result().equals(fit.predict()))
"""
    assert python(script).strip() == "True"


@pytest.mark.parametrize("name", ["exponential", "weibull", "gamma", "lognormal", "gengamma", "burr"])
def test_built_ins_conform(name):
    assert rn.check_family(name) is None


@pytest.mark.parametrize(
    ("function", "options", "fault"),
    [
        (weibull, {"logpdf": lambda t, shape: -t}, "density"),
        (weibull, {"mean": 1.0}, "mean is given as 1"),
        (weibull, {"ppf": lambda p, shape: p}, "quantile"),
        (weibull, {"rvs": lambda rng, size, shape: rng.exponential(size=size)}, "sampler"),
        (weibull, {"count_logpmf": lambda k, t, shape: stats.poisson.logpmf(k, t)}, "closed form"),
        (lambda t, rate=1.0: np.exp(-rate * t), {}, "rate only repeats what scale"),
        (lambda t, a=1.0, b=2.0: np.exp(-(t ** (a * b))), {}, "b only repeats what a"),
        (lambda t, idle=1.0: np.exp(-t), {}, "no effect"),
        (lambda t: 0.3 + 0.7 * np.exp(-t), {}, "fall to 0"),
        (lambda t, a=1.0: np.exp(-t * np.sqrt(3 - a) - t * t), {}, "NaN"),
    ],
)
def test_check_family_says_what_is_wrong(function, options, fault):
    with pytest.raises(rn.InputError, match=fault):
        rn.check_family(define(function, **options))
