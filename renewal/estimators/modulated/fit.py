"""Fitting a modulated renewal process."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import Recording, settle
from renewal.data.events.rounding import Rounding
from renewal.distributions.distribution import Distribution, FamilyLike, as_family, parts_of
from renewal.distributions.family import Family
from renewal.errors import AccuracyWarning, InputError
from renewal.estimators.history_model import fit_as_recorded
from renewal.estimators.modulated.alignment import aligned, spread_by_working_model
from renewal.estimators.modulated.likelihood import ModulatedModel
from renewal.estimators.modulated.result import ModulatedFit
from renewal.estimators.modulated.semiparametric import Outcome, Problem
from renewal.estimators.modulated.start import fitted_parameters
from renewal.estimators.specification import Specification
from renewal.estimators.windows.working import WORKING_FAMILY
from renewal.inference.diagnosis import Estimate
from renewal.inference.layout import Layout, Predictor
from renewal.inference.parametric import LinkedFit, ParametricFit
from renewal.inference.result import Comparable
from renewal.modulations.modulation import Influence, ModulationLike, influence_of
from renewal.numerics.logspace import log
from renewal.numerics.parameter import Parameter
from renewal.plotting import Axes, Drawers
from renewal.process.modulated import HazardTables


class _SemiparametricFit(ModulatedFit, LinkedFit):
    __doc__ = ModulatedFit.__doc__

    def __init__(
        self,
        recording: Recording,
        rounding: Rounding | None,
        modulation: Influence,
        layout: Layout,
        outcome: Outcome,
        method: str,
    ) -> None:
        self._records, self._modulation, self._method = recording.records, modulation, method
        self._baseline, self._exposure = outcome.baseline, outcome.exposure
        self._steps = [baseline for _, baseline in outcome.trace]
        index = pd.RangeIndex(1, len(outcome.trace) + 1, name="iteration")
        self.trace = pd.DataFrame([layout.natural(linked) for linked, _ in outcome.trace], index, layout.names)
        self._loglik_label = "Partial log-likelihood" if method == "partial" else "Step log-likelihood"
        super().__init__(layout, outcome.estimate, outcome.exposure.size, np.nan)
        self._report_recording(recording, rounding, False)
        if not 1e-250 < outcome.baseline.jumps.sum() < 1e250:
            self._warn(
                "The modulation is so far from 1 that the baseline, which offsets it, is out of floating-point "
                "range. The parameters are sound; for the baseline, count time from nearer the data.",
                AccuracyWarning,
            )

    def _log_z(self, t: Floats) -> Floats:
        return self._modulation.log(t, list(self.params))

    def _cumulative(self, x: Floats, smooth: bool) -> Floats:
        return self._baseline.smoothed(x) if smooth else self._baseline.step(np.cumsum(self._baseline.jumps), x)

    def _log_se(self, x: Floats) -> Floats:
        return self._baseline.step(self._baseline.se, x) / np.maximum(self._cumulative(x, False), 1e-300)

    def _hazard(self, x: Floats, span: float | None) -> Floats:
        return self._baseline.hazard(x, span)

    def _to_simulate(self) -> HazardTables:
        return self._baseline.tables()

    def _title(self) -> str:
        method = "Cox's partial likelihood" if self._method == "partial" else "Zhuang and Siew's estimator"
        return f"Modulated process: {self._modulation.name} modulation, nonparametric baseline, {method}"

    def _notes(self) -> Sequence[str]:
        return ["Standard errors allow for the estimated baseline."]

    def _details(self) -> dict[str, object]:
        steps = {"ages": self._baseline.ages, "cumulative": np.cumsum(self._baseline.jumps)}
        return super()._details() | {"modulation": self._modulation.name, "method": self._method, "baseline": steps}

    def _plots(self) -> Drawers:
        def iterations(ax: Axes) -> None:
            for shade, (ages, values) in zip(np.linspace(0.8, 0, len(self._steps)), self._steps, strict=True):
                ax.step(ages, values / values[-1], where="post", color=str(shade), linewidth=1)
            ax.set(xlabel="time since the last event", title="Rescaled baseline by iteration, light to dark")

        return {**super()._plots(), **({"iterations": iterations} if self._steps else {})}


class _FullLikelihoodFit(ModulatedFit, ParametricFit):
    __doc__ = ModulatedFit.__doc__
    _model: ModulatedModel

    def __init__(self, model: ModulatedModel, estimate: Estimate, recording: Recording, modulation: Influence) -> None:
        self._records, self._modulation = model.records, modulation
        self.gap = model.gap(model.split(estimate.linked)[0])
        if model.rounding is None:  # Its nodes are at hand now. Spreading rounded times can wait until it is needed.
            self._exposure = model.exposure(estimate.linked)
        super().__init__(model.with_layout(model.layout), estimate, model.size)  # A copy, without the nodes.
        self._report_recording(recording, model.rounding, True, not parts_of(self.gap).law.is_memoryless)

    @cached_property
    def _exposure(self) -> Floats:  # type: ignore[override]
        return self._model.exposure(self._linked)

    def _comparable(self) -> Comparable:
        return super()._comparable()._replace(step=self._recording.step_of(self._rounding), at_step=self._at_step)

    def _at_step(self, length: float) -> "_FullLikelihoodFit":
        return _fit_family(self._model, self._recording.rounded_to(length), self._modulation)

    def _log_z(self, t: Floats) -> Floats:
        return replace(self._model, modulation=self._modulation).log_z(self._model.split(self._linked)[1])(t)

    def _cumulative(self, x: Floats, smooth: bool) -> Floats:
        return -self.gap.logsf(x)

    def _log_se(self, x: Floats) -> Floats:
        def at(linked: Floats) -> Floats:
            return log(1e-300 - self._model.gap(self._model.split(linked)[0]).logsf(x))

        moves = 1e-4 * np.eye(self._linked.size)
        return self._delta(np.transpose([at(self._linked + move) - at(self._linked - move) for move in moves]) / 2e-4)

    def _hazard(self, x: Floats, span: float | None) -> Floats:
        return self.gap.hazard(x)

    def _to_simulate(self) -> Distribution:
        return self.gap

    def _label(self) -> str:
        return f"{self._modulation.name}, {self.gap.family.name}"

    def _title(self) -> str:
        return f"Modulated process: {self._modulation.name} modulation, {self.gap.family.name} baseline"

    def _notes(self) -> Sequence[str]:
        return [f"Standard errors are from {self._errors}."]

    def _details(self) -> dict[str, object]:
        return super()._details() | {"modulation": self._modulation.name, "baseline": self.gap.family.name}


def _model(
    recording: Recording,
    modulation: Influence,
    family: Family,
    predictors: list[Predictor],
    fixed: Mapping[str, float] | None,
) -> ModulatedModel:
    """Return the model of exact times with this baseline, after the modulation's `predictors`."""
    spec, records = Specification(family, "ordinary"), recording.records
    rate, *shapes = spec.predictors(None, {})
    layout = Layout([*predictors, *shapes, rate], fixed)
    return ModulatedModel(spec, records, layout, tie_length=recording.tie_length, modulation=modulation)


def _held(modulation: Influence, recording: Recording) -> Influence:
    records = recording.records
    return modulation.held_outside(records.start.min(), records.end.max()) if recording.rounding else modulation


def _fit_family(model: ModulatedModel, recording: Recording, modulation: Influence) -> _FullLikelihoodFit:
    model = replace(model, modulation=_held(modulation, recording))
    recording = aligned(model, recording)
    return _FullLikelihoodFit(*fit_as_recorded(model, recording), recording, modulation)


def _fit_freely(recording: Recording, modulation: Influence, layout: Layout, method: str) -> _SemiparametricFit:
    """Estimate the modulation beside a nonparametric baseline."""
    if not recording.is_coarse:
        outcome = Problem(recording.records.spells, modulation, layout).solve(method)
        return _SemiparametricFit(recording, None, modulation, layout, outcome, method)
    held = _held(modulation, recording)
    working = _model(
        recording,
        held,
        WORKING_FAMILY,
        [_renamed(p) for p in layout.predictors],
        {f"{k} of Z": v for k, v in layout.fixed.items()},
    )
    recording = aligned(working, recording)
    exact, start, lost = spread_by_working_model(replace(working, rounding=recording.rounding))
    outcome = Problem(exact.spells, held, layout).solve(method, start)
    outcome = replace(outcome, estimate=replace(outcome.estimate, cov=outcome.estimate.cov + lost))
    return _SemiparametricFit(recording, recording.rounding, modulation, layout, outcome, method)


def _renamed(predictor: Predictor) -> Predictor:
    """Keep a modulation's "shape" or "scale" apart from the working family's."""
    return Predictor(replace(predictor.parameter, name=f"{predictor.parameter.name} of Z"))


def fit_modulated(
    histories: Histories,
    modulation: ModulationLike = "omori",
    baseline: FamilyLike = "nonparametric",
    method: str = "martingale",
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    amplitude: bool = False,
    ties: str = "resolution",
    resolution: float | None = None,
) -> ModulatedFit:
    """Fit the intensity ``h(time since the last event) · Z(t)`` to one long history or many.

    Each unit's first gap counts from the start of its window.

    Parameters
    ----------
    histories : Histories
    modulation : str or Modulation
        See `modulation_names` for the names, and `covariate_series`.
    baseline : "nonparametric" or family
        A family is fitted by the full likelihood. The exponential gives the inhomogeneous Poisson process.
    method : {"martingale", "partial"}
        For a nonparametric baseline: Zhuang and Siew's iteration, or Cox's partial likelihood with
        Breslow's baseline.
    fixed, start : dict, optional
        Values at which to hold parameters, and starting values for the modulation's.
    amplitude : bool
        Multiply the intensity by a free ``amplitude``. Only for a family whose scale cannot do that, which
        rules out the exponential and the Weibull.
    ties, resolution
        As in `fit_windows`. For a nonparametric baseline, events whose rounding is coarse enough to matter are
        spread within their steps.

    Returns
    -------
    ModulatedFit

    References
    ----------
    Zhuang and Siew, "A simultaneous estimation of the baseline intensity and parameters for modulated
    renewal processes".
    """
    validation.choice(method, "method", ("martingale", "partial"))
    recording = settle(records_of(histories), ties, resolution, fresh=True)
    data = recording.records
    resolved, parametric = influence_of(modulation), not (isinstance(baseline, str) and baseline == "nonparametric")
    if (parametric and method == "partial") or (amplitude and not parametric):
        raise InputError("method='partial' is for the nonparametric baseline, and amplitude for a parametric one.")
    for name in (start or {}).keys() - set(resolved.names):
        raise validation.unknown("parameter in start", name, resolved.names)
    parameters = fitted_parameters(resolved, data, {**(start or {}), **(fixed or {})}, centred=not parametric)
    predictors = [Predictor(parameter) for parameter in parameters]
    predictors += [Predictor(Parameter("amplitude", search=(1e-100, 1e100)))] * amplitude
    model = _model(recording, resolved, as_family(baseline), predictors, fixed) if parametric else None
    layout = model.layout if model else Layout(predictors, fixed)
    least = len(layout.active) + (1 if parametric else 2)
    if data.times.size < least:
        raise InputError(f"Too few events: this model needs at least {least}, but there are {data.times.size}.")
    return _fit_family(model, recording, resolved) if model else _fit_freely(recording, resolved, layout, method)
