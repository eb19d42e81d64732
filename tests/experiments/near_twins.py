"""Groups of grid values that differ, though a name or a repr may not show it."""

import enum
import functools
import threading
from collections import namedtuple
from dataclasses import dataclass, field

import numba
import numpy as np
import pandas as pd
import polars as pl
from scipy import stats

import renewal as rn

Pair = namedtuple("Pair", "a b")
Level = enum.IntEnum("Level", "LOW HIGH")


@dataclass
class Hidden:
    number: float = field(repr=False)
    more: list = field(default_factory=list)

    @functools.cached_property
    def double(self):
        return 2 * self.number

    def sf(self, t):
        return np.exp(-t * self.double)


class Slotted:
    __slots__ = ("number",)

    def __init__(self, number):
        self.number = number


def defined(source, **variables):
    namespace = {"np": np, "__name__": "script", **variables}
    exec(source, namespace)
    return namespace["f"]


def closure(rate):
    def sf(t):
        return np.exp(-rate * t)

    return sf


def subclass(rate):
    class Mine(stats.rv_continuous):
        def _cdf(self, t):
            return -np.expm1(-rate * t)

        def _sf(self, t):
            return np.exp(-rate * t)

        def _pdf(self, t):
            return rate * np.exp(-rate * t)

    return Mine(a=0, name="expon")


def spiked(height):
    values = np.zeros(2000)
    values[1000] = height
    return values


def groups():
    def both(make):
        return [make(1), make(2)]

    def family(function, **options):
        return rn.family(function, name="mine", register=False, **options)

    made = {
        "scalars": [1, True, "1", 1.0, np.float32(1), Level.LOW, None],
        "containers": [[1, 2], (1, 2), np.array([1, 2]), Pair(1, 2), {1, 2}],
        "keys": [{1: 0}, {"1": 0}, {True: 0}, {(1, 2): 0, "a": 1}],
        "sets": [{"a", "b", "c"}, {"a", "b", "d"}],
        "arrays": [*both(spiked), spiked(1).reshape(2, -1), spiked(1).astype(np.longdouble)],
        "masks": both(lambda k: np.ma.masked_equal([1, 2], k)),
        "dates": [np.timedelta64(1, "D"), np.timedelta64(1, "h"), pd.Timestamp("2020", tz="UTC"), pd.Timestamp("2020")],
        "frames": both(lambda k: pd.DataFrame({"x": spiked(k), "g": "a", "day": pd.Timestamp("2020")})),
        "polars": both(lambda k: pl.DataFrame({"x": spiked(k), "g": "a"})),
        "levels": [pd.Series(pd.Categorical(["a"], levels)) for levels in (["a", "b"], ["b", "a"])],
        "digits": both(lambda k: rn.distribution("gamma", shape=2 + k * 1e-9)),
        "loc": both(lambda k: rn.distribution(stats.expon, loc=k)),
        "shifted family": both(lambda k: rn.distribution(stats.expon, loc=k).family),
        "frozen": [*both(lambda k: stats.expon(loc=k)), *both(lambda k: subclass(k)())],
        "histograms": both(lambda k: stats.rv_histogram(([1, k], [0, 1, 2]))()),
        "tabled": both(lambda k: stats.rv_discrete(values=([1, 2 + k], [0.5, 0.5]))),
        "wrapped": both(lambda k: rn.distribution(subclass(k))),
        "multivariate": both(lambda k: stats.multivariate_normal([k, 0])),
        "processes": both(lambda k: rn.Process(rn.distribution("gamma", shape=2 + k * 1e-9), "equilibrium")),
        "counts": both(lambda k: rn.Process(rn.distribution("gamma", shape=2)).counts(1 + spiked(k))),
        "histories": both(lambda k: rn.Histories([[k, 3]], end=4)),
        "fits": both(lambda k: rn.fit_counts("y ~ x", {"y": [0, 1, 2, k], "x": list("abab")}, "exponential")),
        "families": [family(lambda t: np.exp(-t)), family(lambda t: 1 / (1 + t)), family(closure(1))],
        "options": [family(closure(1), mean=1.0), family(closure(1), mean=2.0), family(closure(1), given="logsf")],
        "laws": both(lambda k: rn.distribution(family(closure(k)))),
        "scalar only": both(lambda k: rn.distribution(family(lambda t: float(np.exp(-k * t))))),
        "modulations": both(lambda k: rn.modulation(closure(k), name="mine", register=False)),
        "closures": both(closure),
        "code": [defined("def f(t): return t + 2"), defined("def f(t): return t * 2"), defined("def f(t): return t*3")],
        "defaults": both(lambda k: defined("def f(t, a=k): return a", k=k)),
        "globals": both(lambda k: defined("def f(t): return [k for _ in 'a' if t in {'a', 'b'}]", k=k)),
        "helpers": both(lambda k: defined("def f(t): return lock and g(t)", g=closure(k), lock=threading.Lock())),
        "recursive": both(lambda k: defined("def f(t): return f(t - 1) if t > 0 else k", k=k)),
        "cached": both(lambda k: functools.cache(closure(k))),
        "vectorized": both(lambda k: np.vectorize(closure(k))),
        "compiled": both(lambda k: numba.njit(closure(k))),
        "partials": both(lambda k: functools.partial(np.power, k)),
        "installed": [np.mean, np.ma.mean, np.exp, np.log, abs],
        "objects": [*both(Hidden), *both(Slotted)],
        "methods": both(lambda k: Hidden(k).sf),
        "classes": both(lambda k: defined("class f:\n    rate = k", k=k)),
        "generators": both(np.random.default_rng),
    }
    if hasattr(stats, "make_distribution"):
        made["new"] = [stats.make_distribution(law)(c=c) for law in (stats.fisk, stats.lomax) for c in (3, 4)]
    return made


def use(value):
    """Fill the caches of a value."""
    if hasattr(value, "cdf"):
        value.cdf(np.full((2, 1, 1), 1.5) if hasattr(value, "process") else np.full(2, 1.5))
    if hasattr(value, "cdf") and callable(getattr(value, "mean", None)):
        value.mean()
    if isinstance(value, rn.Process):
        value.counts(1.0).pmf(1)
    if hasattr(value, "summary"):
        value.summary()
    if getattr(value, "__name__", None) == "sf":
        value(1.0)
