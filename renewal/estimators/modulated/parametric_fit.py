"""A modulated fit with a family as its baseline."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.groups import Groups
from renewal.distributions.distribution import Distribution, parts_of
from renewal.distributions.family import Family
from renewal.errors import AccuracyWarning, InputError, warn, warn_if_ignored
from renewal.estimators.doubt import Doubt, weighed_chances
from renewal.estimators.hazard_plot import band_of, log_errors
from renewal.estimators.history_model import fit_as_recorded, sampling_of
from renewal.estimators.modulated.alignment import aligned, held_outside_windows
from renewal.estimators.modulated.count_limits import EFFECTIVE, count_limits
from renewal.estimators.modulated.integrals import Integrals
from renewal.estimators.modulated.likelihood import ModulatedModel
from renewal.estimators.modulated.pieces import Stretches
from renewal.estimators.modulated.result import ModulatedFit
from renewal.estimators.modulated.rivals import other_peaks
from renewal.estimators.modulated.start import Prepared
from renewal.estimators.specification import Specification
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout, Predictor
from renewal.inference.parametric import ParametricFit
from renewal.inference.prior import PriorLike
from renewal.inference.result import Comparable
from renewal.inference.sandwich import Sampling
from renewal.modulations.modulation import Influence

#: An average over the likelihood takes nodes that suit the parameters this many standard errors from the estimate.
_LIKELY = 2.5


class FullLikelihoodFit(ModulatedFit, ParametricFit):  # noqa: D101
    __doc__ = ModulatedFit.__doc__
    _model: ModulatedModel

    def __init__(self, model: ModulatedModel, estimate: Estimate, recording: Recording, prepared: Prepared) -> None:
        self._records, self._prepared, self._modulation = model.records, prepared, prepared.influence
        self.gap = model.gap(model.split(model.reported(estimate.linked))[0])
        if model.rounding is None:  # Its nodes are at hand now. Spreading rounded times can wait until it is needed.
            self._exposure = model.exposure(estimate.linked)
        super().__init__(model.with_layout(model.layout), estimate, model.size)  # A copy, without the nodes.
        self._report_recording(recording, model.rounding, True, not parts_of(self.gap).law.is_memoryless)
        self._log_level = model.level(estimate.linked)
        self._warn_of_range()
        if prepared.sets_level and "scale" not in model.layout.fixed:
            self._warn(
                f"Here {prepared.sets_level} mostly sets the level of Z, and the scale of the {self.gap.family.name} "
                "family cannot make up for that, so the fit depends on where time 0 lies. Add amplitude=True, or "
                "count time from near the data.",
                AccuracyWarning,
            )

    @cached_property
    def _exact(self) -> Records:  # type: ignore[override]
        return self._model.with_layout(self._model.layout).spread(self._linked)

    @cached_property
    def _on_exact_times(self) -> Floats:
        """The estimate that residuals use."""
        if not self._recording.is_coarse:
            return self._linked
        # The composite likelihood does not balance events against exposure as residuals assume, so refit.
        return replace(self._model, records=self._exact, rounding=None).maximise(list(self._linked), 1e-12).linked

    @cached_property
    def _exposure(self) -> Floats:  # type: ignore[override]
        spells = self._exact.spells
        return self._exposure_of(Stretches(spells.begin, spells.finish, spells.length))

    def _exposure_of(self, stretches: Stretches) -> Floats:
        return self._model.exposure_of(stretches, self._on_exact_times)

    def _sampling(self, groups: Groups | None) -> Sampling:
        return sampling_of(self._records, groups, self._model)

    def _comparable(self) -> Comparable:
        return super()._comparable()._replace(step=self._recording.step_of(self._rounding), at_step=self._at_step)

    def _at_step(self, length: float) -> "FullLikelihoodFit":
        return fit_family(self._model, self._recording.rounded_to(length), self._prepared)

    def _log_z(self, t: Floats) -> Floats:
        return replace(self._model, modulation=self._modulation).log_z(self._model.split(self._linked)[1])(t)

    def _cumulative(self, x: Floats, smooth: bool) -> Floats:
        return -self.gap.logsf(x)

    def _gap_at(self, linked: Floats) -> Distribution:
        return self._model.gap(self._model.split(self._model.reported(linked))[0])

    def _log_se(self, x: Floats) -> Floats:
        return log_errors(lambda linked: 1e-300 - self._gap_at(linked).logsf(x), self._linked, self._root)

    def _hazard_band(self, x: Floats) -> Floats:
        return band_of(lambda linked: self._gap_at(linked).hazard(x), self._linked, self._root)

    def _band_at(self, time: float, of: Callable[[Distribution], Floats]) -> Floats:
        def at(linked: Floats) -> Floats:
            shapes, own = self._model.split(linked)
            return of(self._model.gap(shapes)) * np.exp(self._model.log_z(own)(np.array([time])))

        return band_of(at, self._linked, self._root)

    def _hazard(self, x: Floats, span: float | None) -> Floats:
        if span is not None:
            warn_if_ignored("span", "a nonparametric baseline")
        return self.gap.hazard(x)

    def _to_simulate(self) -> Distribution:
        return self._model.gap(self._model.split(self._linked)[0])

    def _future(self, ahead: Floats) -> Integrals:
        """Return each unit's integrated intensity in the time ahead, if it has no event in that time."""
        model, end = replace(self._model, modulation=self._modulation), self._records.end
        age = end - self._next_gaps_began()
        return Integrals(Stretches(end, end + ahead, ahead), self._modulation.breaks, model.gap, model.log_z, age)

    @np.errstate(all="ignore")
    def _chances(self, ahead: Floats) -> Floats:
        future, parts = self._future(ahead), self._model.split(self._linked)
        future.refine(*parts)
        return -np.expm1(-np.maximum(future(*parts), 0))

    def _doubt(
        self, ahead: Floats, level: float, prior: PriorLike, counts: Ints, rng: np.random.Generator
    ) -> dict[str, Floats]:
        self._warn_if_robust()
        model, future = self._model.with_layout(self._model.layout), self._future(ahead)
        with np.errstate(all="ignore"):
            axes = _LIKELY * np.nan_to_num(self._estimate.root).T
            for linked in (self._linked, *(self._linked + axes), *(self._linked - axes)):
                with suppress(InputError):
                    model.refine(linked)
                    future.refine(*model.split(linked))

        def chances(linked: Floats) -> Floats:
            if not model.is_resolved(linked):
                return np.full(ahead.size, np.nan)
            return -np.expm1(-np.maximum(future(*model.split(linked)), 0))

        found = weighed_chances(model, self._estimate, chances, prior, rng, effective=EFFECTIVE)
        if words := other_peaks(
            self._modulation, self._records, self.params, model.layout.fixed, model.has_memory, prior
        ):
            warn(
                f"{words} This forecast leaves them out, so its intervals may be too short. If you know which peak is "
                "right, fix that parameter or give it a pair of limits in `prior`.",
                AccuracyWarning,
            )
        times = self._future_times(ahead)
        limits = count_limits(replace(model, modulation=self._modulation), found, times, level, counts, rng)
        names = ("predictive", "probability_lower", "probability_upper", "count_lower", "count_upper")
        return dict(zip(names, (*Doubt.of(found, level), *limits), strict=True))

    def _label(self) -> str:
        return f"{self._modulation.name}, {self.gap.family.name}"

    def _title(self) -> str:
        return f"Modulated process: {self._modulation.name} modulation, {self.gap.family.name} baseline"

    def _notes(self) -> Sequence[str]:
        peaks = self._peak_notes(self._model.layout.fixed, self._model.has_memory)
        return [f"Standard errors are from {self._errors}.", *peaks]

    def _details(self) -> dict[str, object]:
        return super()._details() | {"modulation": self._modulation.name, "baseline": self.gap.family.name}


def exact_model(
    recording: Recording,
    modulation: Influence,
    family: Family,
    predictors: list[Predictor],
    fixed: Mapping[str, float] | None,
) -> ModulatedModel:
    """Return the model of exact times with this baseline, after the modulation's `predictors`."""
    spec, records = Specification(family, "ordinary"), recording.records
    layout = Layout([*predictors, *spec.predictors_of_histories({})], fixed)
    return ModulatedModel(spec, records, layout, tie_length=recording.tie_length, modulation=modulation)


def fit_family(model: ModulatedModel, recording: Recording, prepared: Prepared) -> FullLikelihoodFit:
    """Maximise the full likelihood."""
    model = replace(model, modulation=held_outside_windows(prepared.influence, recording))
    recording = aligned(model, recording)
    return FullLikelihoodFit(*fit_as_recorded(model, recording), recording, prepared)
