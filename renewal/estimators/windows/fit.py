"""Parametric fits to event histories."""

from collections.abc import Mapping
from datetime import timedelta

from renewal.data.events.covariates import unit_design
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import settle
from renewal.data.formula import with_offsets
from renewal.distributions.distribution import FamilyLike
from renewal.estimators.history_model import fit_as_recorded
from renewal.estimators.specification import Specification
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.result import WindowFit
from renewal.inference.layout import Layout


def fit_windows(
    histories: Histories,
    family: FamilyLike = "weibull",
    first: FamilyLike = "equilibrium",
    *,
    formula: str | None = None,
    fixed: Mapping[str, float] | None = None,
    ties: str = "resolution",
    resolution: float | timedelta | None = None,
) -> WindowFit:
    """Fit a gap distribution to event histories by maximum likelihood.

    Parameters
    ----------
    histories : Histories
    family : str, Family or scipy.stats family
    first : {"equilibrium", "ordinary", "delayed"} or family
        Whether windows start at a random moment, so that the first gap is seen only in part, or at an
        event. The others are as in `fit_counts`.
    formula : str, optional
        Unit covariates on the log rate, such as ``"~ sex + age"``. Their coefficients then replace
        ``scale``. Units with a missing value are dropped.
    fixed : dict, optional
        Values at which to hold parameters or coefficients.
    ties : {"resolution", "merge"}
        Put tied events of a unit down to rounding, or count them as one.
    resolution : float, optional
        The step to which the times were rounded; 0 takes them as exact. By default it is inferred from the
        events, and allowed for if there are ties, or if that moves an estimate by over a quarter of its
        standard error. The summary then says so.

    Returns
    -------
    WindowFit

    References
    ----------
    Zhao and Nagaraja, "Fisher information in window censored renewal process data and its applications".
    """
    spec, given = Specification.of(family, first), records_of(histories)
    given.require_events()
    records, design = (given, None) if formula is None else unit_design(given, formula)
    fixed = with_offsets(fixed, {"": design})
    recording = settle(records, ties, resolution, fresh=spec.first != "equilibrium")
    rate, *shapes = spec.predictors(design, {})
    layout = Layout([*shapes, rate] if design is None else [rate, *shapes], fixed)
    exact = WindowModel(spec, recording.records, layout, tie_length=recording.tie_length)
    return WindowFit(*fit_as_recorded(exact, recording), formula, recording, given)
