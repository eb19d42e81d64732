"""The Burr XII law, S = (1 + t^shape)^−tail: a Weibull whose rate varies from gap to gap."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from renewal.arrays import Floats
from renewal.distributions.family import ALL_OR_NOTHING, Family
from renewal.distributions.law import NEGLIGIBLE, Law
from renewal.numerics import gamma
from renewal.numerics.logspace import exp, log, log_cdf_from_hazard
from renewal.numerics.parameter import Parameter


@dataclass(frozen=True)
class Burr(Law):
    """A power-law tail of index shape·tail."""

    shape: float
    tail: float

    def log_sf(self, x: Floats) -> Floats:
        return self.tail * special.log_expit(-self.shape * x)

    def log_cdf(self, x: Floats) -> Floats:
        y = self.shape * x
        return log_cdf_from_hazard(math.log(self.tail) + np.where(y < NEGLIGIBLE, y, log(-special.log_expit(-y))))

    def log_density(self, x: Floats) -> Floats:
        y = self.shape * x
        bend = np.log1p(np.exp(-np.abs(y)))
        rise, fall = np.minimum(y, 0) - bend, np.maximum(y, 0) + bend
        return math.log(self.shape * self.tail) + rise - self.tail * fall

    def invert(self, log_cumhazard: Floats) -> Floats:
        y = log_cumhazard - math.log(self.tail)
        return (exp(y) + log_cdf_from_hazard(y)) / self.shape

    def log_moment(self, order: int) -> float:
        ratio = order / self.shape
        if ratio >= self.tail:
            return math.inf
        # SciPy's beta function loses six digits at a large tail, and differences would take that for curvature.
        return math.lgamma(1 + ratio) - ratio * math.log(self.tail) + gamma.log_moment(self.tail, -ratio / self.tail)

    @property
    def power(self) -> float:
        return self.shape


_SHAPE_LIMITS = {"lower": ALL_OR_NOTHING, "upper": "a Pareto law"}
_TAIL_LIMITS = {"lower": "a Pareto law", "upper": "the Weibull (family='weibull')"}
_SHAPE = Parameter("shape", search=(0.005, 2000), widest=(0.005, 1e8), limits=_SHAPE_LIMITS)
_TAIL = Parameter("tail", 2.0, search=(1e-3, 1e5), limits=_TAIL_LIMITS)
FAMILY = Family("burr", (_SHAPE, _TAIL), Burr)
