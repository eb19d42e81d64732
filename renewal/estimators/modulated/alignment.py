"""Rounded times against calendar time: where the cells lie, and exact times for the semiparametric estimators."""

from dataclasses import replace

import numpy as np

from renewal.arrays import Floats
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.errors import InputError
from renewal.estimators.modulated.likelihood import ModulatedModel
from renewal.inference.estimate import Estimate
from renewal.modulations.modulation import Influence

#: A time stands for the step that it begins, as a date does, unless another reading gains this much likelihood.
_DECISIVE = 2.0
#: These fits only guide a choice or a draw, so they may stop early.
_ROUGH = 1e-11


def held_outside_windows(modulation: Influence, recording: Recording) -> Influence:
    """Give Z a value in the half step by which a rounded time may lie outside the windows."""
    records = recording.records
    return modulation.held_outside(records.start.min(), records.end.max()) if recording.rounding else modulation


def aligned(model: ModulatedModel, recording: Recording) -> Recording:
    """Settle which way times were rounded, where the windows' edges do not show it and a series of steps might.

    With daily events and a daily covariate, half a step decides which day's value each event met.
    """
    rounding = recording.rounding
    if rounding is None or rounding.start_shift or rounding.end_shift or not model.modulation.is_step:
        return recording

    def loglik(lag: float) -> float:
        try:
            trial = replace(model, rounding=replace(rounding, lag=lag))
            return trial.maximise(tolerance=_ROUGH).loglik + _DECISIVE * (lag < 0)
        except InputError:
            return -np.inf

    lag = max((-0.5, 0.0, 0.5), key=loglik) if recording.is_coarse else -0.5
    return replace(recording, rounding=replace(rounding, lag=lag))


def spread_with_lost_information(model: ModulatedModel) -> tuple[Records, Floats, Floats]:
    """Spread the events as a working model has them.

    Returns the exact histories, the modulation's linked values, and the covariance that the rounding adds to theirs.
    Spread times look as informative as true ones, so an estimator that takes them would otherwise be too sure.
    """
    estimate = model.maximise(tolerance=_ROUGH)
    if not np.isfinite(estimate.cov[-2, -2]):  # The shape has no maximum.
        model = model.with_layout(model.layout.fixing({"shape": 1.0}))
        estimate = model.maximise(tolerance=_ROUGH)
    records, count = model.spread(estimate.linked), len(model.modulation.parameters)
    complete = replace(model, records=records, rounding=None).maximise(list(estimate.linked), tolerance=_ROUGH)
    return records, estimate.linked[:count], _lost_information(estimate, complete, count)


def _lost_information(rounded: Estimate, complete: Estimate, count: int) -> Floats:
    """Return the positive part of the difference between two covariances, in the first `count` parameters."""
    values, axes = np.linalg.eigh(np.nan_to_num(rounded.cov - complete.cov)[:count, :count])
    return (axes * np.maximum(values, 0)) @ axes.T
