"""A modulated fit with a nonparametric baseline."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from renewal.arrays import Floats
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.estimators.hazard_plot import band_around
from renewal.estimators.modulated.alignment import aligned, held_outside_windows, spread_with_lost_information
from renewal.estimators.modulated.parametric_fit import exact_model
from renewal.estimators.modulated.pieces import Stretches
from renewal.estimators.modulated.result import ModulatedFit
from renewal.estimators.modulated.semiparametric import Outcome, Problem
from renewal.estimators.modulated.start import own_linked
from renewal.estimators.windows.working import WORKING_FAMILY
from renewal.inference.estimate import square_root
from renewal.inference.layout import Layout, Predictor
from renewal.inference.parametric import LinkedFit
from renewal.modulations.modulation import Influence
from renewal.plotting import Axes, Drawers
from renewal.process.modulated_tables import HazardTables


class SemiparametricFit(ModulatedFit, LinkedFit):  # noqa: D101
    __doc__ = ModulatedFit.__doc__

    def __init__(
        self,
        recording: Recording,
        spread: Records | None,
        modulation: Influence,
        layout: Layout,
        outcome: Outcome,
        method: str,
    ) -> None:
        self._records, self._modulation, self._method = recording.records, modulation, method
        self._exact, rounding = (self._records, None) if spread is None else (spread, recording.rounding)
        self._baseline, self._exposure = outcome.baseline, outcome.exposure
        self._steps = [baseline for _, baseline in outcome.trace]
        index = pd.RangeIndex(1, len(outcome.trace) + 1, name="iteration")
        reported = partial(own_linked, modulation, layout.parameters)
        self.trace = pd.DataFrame([layout.natural(reported(at)) for at, _ in outcome.trace], index, layout.names)
        self._relative_jumps, self._log_level = outcome.relative_jumps, outcome.log_level
        self._loglik_label = "Partial log-likelihood" if method == "partial" else "Step log-likelihood"
        super().__init__(layout, outcome.estimate, outcome.exposure.size, np.nan, reported)
        self._report_recording(recording, rounding, False)
        self._warn_of_range()

    def _log_z(self, t: Floats) -> Floats:
        return self._modulation.log(t, self._layout.natural(self._linked)) - self._log_level

    def _exposure_of(self, stretches: Stretches) -> Floats:
        problem = Problem(self._exact.spells, held_outside_windows(self._modulation, self._recording), self._layout)
        return problem.exposure_of(stretches, self._linked, self._relative_jumps)

    def _cumulative(self, x: Floats, smooth: bool) -> Floats:
        return self._baseline.smoothed(x) if smooth else self._baseline.step(np.cumsum(self._baseline.jumps), x)

    def _log_se(self, x: Floats) -> Floats:
        return self._baseline.step(self._baseline.se, x) / np.maximum(self._cumulative(x, False), 1e-300)

    def _hazard(self, x: Floats, span: float | None) -> Floats:
        return self._baseline.hazard(x, span)

    def _hazard_band(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):  # Far from the origin of time, the level may overflow.
            return band_around(self._hazard(x, None), self._baseline.hazard_log_se(x))

    def _to_simulate(self) -> HazardTables:
        return replace(self._baseline, jumps=self._relative_jumps).tables()

    def _title(self) -> str:
        method = "Cox's partial likelihood" if self._method == "partial" else "Zhuang and Siew's estimator"
        return f"Modulated process: {self._modulation.name} modulation, nonparametric baseline, {method}"

    def _notes(self) -> Sequence[str]:
        return ["Standard errors allow for the estimated baseline.", *self._peak_notes(self._layout.fixed)]

    def _details(self) -> dict[str, object]:
        steps = {"ages": self._baseline.ages, "cumulative": np.cumsum(self._baseline.jumps)}
        return super()._details() | {"modulation": self._modulation.name, "method": self._method, "baseline": steps}

    def _plots(self) -> Drawers:
        def iterations(ax: Axes) -> None:
            for shade, (ages, values) in zip(np.linspace(0.8, 0, len(self._steps)), self._steps, strict=True):
                ax.step(ages, values / values[-1], where="post", color=str(shade), linewidth=1)
            ax.set(
                xlabel=self._records.axis.label("time since the last event"),
                title="Rescaled baseline by iteration, light to dark",
            )

        return {**super()._plots(), **({"iterations": iterations} if self._steps else {})}


def fit_freely(recording: Recording, centred: Influence, layout: Layout, method: str) -> SemiparametricFit:
    """Estimate the modulation beside a nonparametric baseline."""
    # These estimators take the level out of Z for themselves. Only a working model needs that done for it.
    modulation = replace(centred, centring=centred.centring and centred.centring._replace(anchors=np.empty(0)))
    if not recording.is_coarse:
        outcome = Problem(recording.records.spells, modulation, layout).solve(method)
        return SemiparametricFit(recording, None, modulation, layout, outcome, method)
    working = exact_model(
        recording,
        held_outside_windows(centred, recording),
        WORKING_FAMILY,
        [_renamed(p) for p in layout.predictors],
        {f"{k} of Z": v for k, v in layout.fixed.items()},
    )
    recording = aligned(working, recording)
    exact, start, lost = spread_with_lost_information(replace(working, rounding=recording.rounding))
    outcome = Problem(exact.spells, held_outside_windows(modulation, recording), layout).solve(method, start)
    outcome = replace(outcome, estimate=replace(outcome.estimate, root=square_root(outcome.estimate.cov + lost)))
    return SemiparametricFit(recording, exact, modulation, layout, outcome, method)


def _renamed(predictor: Predictor) -> Predictor:
    """Keep a modulation's "shape" or "scale" apart from the working family's."""
    return Predictor(replace(predictor.parameter, name=f"{predictor.parameter.name} of Z"))
