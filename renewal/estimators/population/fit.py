"""Estimating the number of sources."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Seed
from renewal.data.events import ties as tie_rules
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.records import Records
from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import FamilyLike, as_family, parts_of
from renewal.errors import AccuracyWarning, ConvergenceWarning, InputError
from renewal.estimators.population.nonparametric import Sightings
from renewal.estimators.population.parametric import PopulationModel, memoryless_test
from renewal.estimators.population.result import NO_REPEAT, PopulationFit
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout
from renewal.inference.parametric import wald_intervals
from renewal.inference.result import Comparable
from renewal.process.process import GapLike, Process

_SIZE = pd.Index(["size"])


class _NonparametricFit(PopulationFit):
    __doc__ = PopulationFit.__doc__

    def __init__(self, records: Records, method: str, ties: tie_rules.Ties) -> None:
        self._records, self._method, self._ties = records, method, ties
        self._sightings = sightings = Sightings.of(records, (ties.resolution or 0) / 2)
        self.unseen, adjusted = sightings.unseen(method), method == "adjusted"
        variance = sightings.variance(self.unseen, adjusted)
        params, loglik = pd.Series([self.seen + self.unseen], _SIZE), sightings.profile(self.unseen, adjusted)
        super().__init__(
            params, np.array([[variance]]), loglik, records.times.size + self.seen, converged=self.unseen < math.inf
        )
        self._warn_if_infinite()
        if math.isnan(variance) and self.unseen < math.inf:
            cause = (
                "size ends on its lower bound, the number seen"
                if self.unseen == 0
                else "the information is not positive"
            )
            self._warn(
                f"The standard error is undefined, as {cause}. The interval from conf_int() still holds.",
                ConvergenceWarning,
            )

    @cached_property
    def distribution(self) -> DiscreteDistribution:  # type: ignore[override]
        return self._sightings.distribution(self.unseen, self._method == "adjusted")

    def _profile(self, unseen: float) -> float:
        return self._sightings.profile(unseen, adjusted=True)

    def _peak(self) -> float:
        return self._sightings.unseen("adjusted")

    def _title(self) -> str:
        return f"Number of sources: nonparametric gaps, method {self._method}"


class _ParametricFit(PopulationFit):
    __doc__ = PopulationFit.__doc__

    def __init__(self, model: PopulationModel, conditional: bool, ties: tie_rules.Ties) -> None:
        self._model, self._records, self._conditional, self._ties = model, model.records, conditional, ties
        self.unseen, estimate = model.estimate(conditional)
        layout, self._linked, finite = model.layout, estimate.linked, self.unseen < math.inf
        self.distribution = model.spec.gap(estimate.linked[:-1], estimate.linked[-1])
        sound = finite and not estimate.problem
        cov = model.covariance(self.unseen, estimate.linked) if sound else np.full((len(layout.names) + 1,) * 2, np.nan)
        self._linked_se = np.sqrt(np.diag(cov))[1:]
        slopes = [1.0, *(p.slope(value) for p, value in zip(layout.parameters, estimate.linked, strict=True))]
        params = pd.Series([self.seen + self.unseen, *layout.natural(estimate.linked)], ["size", *layout.names])
        if not finite and "scale" not in layout.fixed:
            params["scale"] = math.inf
        free = len(layout.active) + (not conditional)
        super().__init__(
            params, cov * np.outer(slopes, slopes), estimate.loglik, model.size, free, sound, estimate.iterations
        )
        self._warn_if_infinite()
        if finite and estimate.problem:
            self._warn(estimate.problem, ConvergenceWarning)
        elif finite and model.records.times.size == self.seen and layout.active:
            self._warn(f"{NO_REPEAT}. This estimate of size rests wholly on the family's form.", ConvergenceWarning)
        if parts_of(self.distribution).law.is_memoryless:
            test = memoryless_test(model.records, (ties.resolution or 0) / 2)
            if test.pvalue < 0.01:
                kind, bias = ("more", "high") if test.statistic > 0 else ("less", "low")
                self._warn(
                    f"The gaps are {kind} regular than exponential ones (p = {test.pvalue:.1g}), so this estimate is "
                    f"probably far too {bias}. Use family=None, or another family.",
                    AccuracyWarning,
                )

    def _profile(self, unseen: float) -> float:
        if unseen == math.inf and not self._model.has_closed_form:
            return self._full[1]
        try:
            return self._model.at(min(unseen, 1e100), self._linked).loglik
        except InputError:  # The family cannot leave so many unseen.
            return -math.inf

    @cached_property
    def _full(self) -> tuple[float, float]:
        """The number unseen and the log-likelihood, at the maximum of the full likelihood."""
        if not self._conditional:
            return self.unseen, self.loglik
        unseen, estimate = self._model.estimate(conditional=False)
        return unseen, estimate.loglik

    def _peak(self) -> float:
        return self._full[0]

    def _other_intervals(self, level: float) -> Sequence[Floats]:
        return wald_intervals(self._model.layout, self._linked, self._linked_se, level)

    def _comparable(self) -> Comparable:
        return Comparable(self._model.spec.label, (*self._model.data, np.array(self._conditional)))

    def _title(self) -> str:
        likelihood = "conditional" if self._conditional else "full"
        return f"Number of sources: {self._model.spec.label} gaps, {likelihood} likelihood"


def fit_population(
    histories: Histories,
    family: FamilyLike | None = None,
    method: str = "fixed_point",
    *,
    likelihood: str = "full",
    fixed: Mapping[str, float] | None = None,
    ties: str = "resolution",
    resolution: float | None = None,
) -> PopulationFit:
    """Estimate how many sources there are, from the events of those seen so far.

    The sources are independent ordinary renewal processes with one gap distribution, all watched through
    the same window.

    Parameters
    ----------
    histories : Histories
        One unit for each source seen.
    family : str, Family or scipy.stats family, optional
        By default no form is assumed for the gaps.
    method : {"fixed_point", "profile", "adjusted"}
        For the nonparametric estimate: the largest fixed point of the paper's iteration, which is the least
        biased; the exact maximiser of its profile likelihood, which is biased low; or the maximiser of the
        variant that reproduces its tables.
    likelihood : {"full", "conditional"}
        For a family: maximise over the size too, or condition on the number seen.
    fixed : dict, optional
        Values at which to hold a family's parameters.
    ties, resolution
        As in `fit_windows`.

    Returns
    -------
    PopulationFit

    References
    ----------
    Dewanji, Kundu and Nayak, "Nonparametric estimation of the number of components of a superposition of
    renewal processes".
    """
    validation.choice(method, "method", ("fixed_point", "profile", "adjusted"))
    validation.choice(likelihood, "likelihood", ("full", "conditional"))
    data, tied = tie_rules.resolve(records_of(histories), ties, resolution, True)
    for unit in np.flatnonzero((data.start != data.start[0]) | (data.end != data.end[0]))[:1]:
        first, other = (f"unit {data.units[i]} from {data.start[i]:g} to {data.end[i]:g}" for i in (0, unit))
        raise InputError(
            f"All sources must share one window, but {first} differs from {other}. "
            "Cut them to a common one with histories.window."
        )
    for unit in np.flatnonzero(data.counts == 0)[:1]:
        raise InputError(
            f"Unit {data.units[unit]} has no events, but a source is known only through its events. "
            "Leave such units out with histories.select(histories.counts > 0)."
        )
    if family is None:
        if fixed or likelihood != "full":
            raise InputError("fixed and likelihood are for a parametric fit; pass a family.")
        return _NonparametricFit(data, method, tied)
    spec = Specification(as_family(family), "ordinary")
    rate, *shapes = spec.predictors(None, {})
    model = PopulationModel(spec, data, tied.resolution if tied.count else None, Layout([*shapes, rate], fixed))
    return _ParametricFit(model, likelihood == "conditional", tied)


def simulate_population(gap: GapLike, size: int, end: float, rng: Seed = None) -> Histories:
    """Draw a study of `size` sources watched from 0 to `end`, and return the histories of those seen."""
    histories = Process(gap).simulate(validation.integer(size, "size"), end=validation.scalar(end, "end", 0), rng=rng)
    if not histories.counts.any():
        raise InputError("No source had an event in this draw; use a larger size or a longer time.")
    return histories.select(histories.counts > 0)
