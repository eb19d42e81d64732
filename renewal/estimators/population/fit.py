"""Estimating the number of sources."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats, Seed
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import Recording, settle
from renewal.data.events.records import Records
from renewal.data.events.rounding import Rounding
from renewal.data.events.spells import FLOAT_NOISE
from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import FamilyLike, as_family, parts_of
from renewal.errors import AccuracyWarning, ConvergenceWarning, InputError
from renewal.estimators.history_model import fit_as_recorded
from renewal.estimators.population.nonparametric import Sightings
from renewal.estimators.population.parametric import PopulationModel, memoryless_test
from renewal.estimators.population.result import NO_REPEAT, PopulationFit
from renewal.estimators.specification import Specification
from renewal.estimators.windows.working import spread_by_working_model, working_model
from renewal.inference.layout import Layout
from renewal.inference.parametric import wald_intervals
from renewal.inference.result import Comparable
from renewal.process.process import GapLike, Process

_SIZE = pd.Index(["size"])


class _NonparametricFit(PopulationFit):
    __doc__ = PopulationFit.__doc__

    def __init__(self, recording: Recording, method: str) -> None:
        records = self._records = recording.records
        self._method = method
        rounding = recording.rounding if recording.is_coarse else None
        exact = spread_by_working_model(_working_model(records, rounding)) if rounding else records
        self._sightings = sightings = Sightings.of(exact, recording.zero_gap)
        self.unseen, adjusted = sightings.unseen(method), method == "adjusted"
        variance = sightings.variance(self.unseen, adjusted)
        params, loglik = pd.Series([self.seen + self.unseen], _SIZE), sightings.profile(self.unseen, adjusted)
        super().__init__(
            params, np.array([[variance]]), loglik, records.times.size + self.seen, converged=self.unseen < math.inf
        )
        self._report_recording(recording, rounding, False)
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

    def __init__(self, model: PopulationModel, conditional: bool, recording: Recording) -> None:
        self._model, self._records, self._conditional = model, model.records, conditional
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
        is_memoryless = parts_of(self.distribution).law.is_memoryless
        self._report_recording(recording, model.rounding, True, not is_memoryless)
        self._warn_if_infinite()
        if finite and estimate.problem:
            self._warn(estimate.problem, ConvergenceWarning)
        elif finite and model.records.times.size == self.seen and layout.active:
            self._warn(f"{NO_REPEAT}. This estimate of size rests wholly on the family's form.", ConvergenceWarning)
        if is_memoryless:
            exact = replace(model, rounding=recording.rounding if recording.is_coarse else model.rounding).spread(
                estimate.linked
            )
            test = memoryless_test(exact, recording.zero_gap)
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
        data, step = (*self._model.data, np.array(self._conditional)), self._recording.step_of(self._rounding)
        return Comparable(self._model.spec.label, data, step=step, at_step=self._at_step)

    def _at_step(self, length: float) -> "_ParametricFit":
        recording = _with_one_start(self._recording.rounded_to(length))
        return _ParametricFit(replace(self._model, rounding=recording.rounding), self._conditional, recording)

    def _title(self) -> str:
        likelihood = "conditional" if self._conditional else "full"
        return f"Number of sources: {self._model.spec.label} gaps, {likelihood} likelihood"


def _working_model(records: Records, rounding: Rounding) -> PopulationModel:
    """Return the working model, given that each source was seen."""
    plain = working_model(records, rounding, "ordinary")
    return PopulationModel(plain.spec, records, plain.layout, rounding)


def _with_one_start(recording: Recording) -> Recording:
    """The sources share one start, so it has no rounding error of its own for each."""
    rounding = recording.rounding and replace(recording.rounding, blurs_start=False, blurs_end=False)
    return replace(recording, rounding=rounding, records=replace(recording.records, opened=None))


def _sources(records: Records, ties: str, resolution: float | None) -> Recording:
    """Check that histories are those of the sources seen in one window."""
    records.require_events()
    noise = FLOAT_NOISE * max(abs(records.start[0]), abs(records.end[0]))
    differs = (np.abs(records.start - records.start[0]) > noise) | (np.abs(records.end - records.end[0]) > noise)
    for unit in np.flatnonzero(differs)[:1]:
        first, other = (f"unit {records.units[i]} from {records.start[i]:g} to {records.end[i]:g}" for i in (0, unit))
        raise InputError(
            f"All sources must share one window, but {first} differs from {other}. If they share a start, cut them "
            "to the earliest end with histories.window(end=...). Sources that began at different times need their "
            "times counted from their own starts."
        )
    for unit in np.flatnonzero(records.counts == 0)[:1]:
        raise InputError(
            f"Unit {records.units[unit]} has no events, but a source is known only through its events. "
            "Leave such units out with histories.select(histories.counts > 0)."
        )
    recording = settle(records, ties, resolution, fresh=True)
    seen = (
        recording.records.take(np.flatnonzero(recording.records.counts))
        if recording.records.opened is not None
        else recording.records
    )
    notes = dict(recording.notes)
    if len(seen) < len(records):
        notes["Opening events"] += f"; {len(records) - len(seen):,} of those sources had no other, and count as unseen"
    return _with_one_start(replace(recording, records=seen, notes=notes))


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
    recording = _sources(records_of(histories), ties, resolution)
    if family is None:
        if fixed or likelihood != "full":
            raise InputError("fixed and likelihood are for a parametric fit; pass a family.")
        return _NonparametricFit(recording, method)
    spec = Specification(as_family(family), "ordinary")
    rate, *shapes = spec.predictors(None, {})
    model = PopulationModel(spec, recording.records, Layout([*shapes, rate], fixed), tie_length=recording.tie_length)
    if recording.is_binding:
        model = replace(model, rounding=recording.rounding)
    elif recording.rounding and model.records.times.size > len(model.records):
        model = fit_as_recorded(model, recording)[0]
    return _ParametricFit(model, likelihood == "conditional", recording)


def simulate_population(gap: GapLike, size: int, end: float, rng: Seed = None) -> Histories:
    """Draw a study of `size` sources watched from 0 to `end`, and return the histories of those seen."""
    histories = Process(gap).simulate(validation.integer(size, "size"), end=validation.scalar(end, "end", 0), rng=rng)
    if not histories.counts.any():
        raise InputError("No source had an event in this draw; use a larger size or a longer time.")
    return histories.select(histories.counts > 0)
