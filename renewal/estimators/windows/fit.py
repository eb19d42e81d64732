"""Parametric fits to event histories."""

from collections.abc import Mapping

from renewal.data.events import ties as tie_rules
from renewal.data.events.covariates import unit_design
from renewal.data.events.histories import Histories, records_of
from renewal.distributions.distribution import FamilyLike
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
    resolution: float | None = None,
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
        Take a gap of zero as one shorter than the resolution, or count tied events as one.
    resolution : float, optional
        By default inferred from the times.

    Returns
    -------
    WindowFit

    References
    ----------
    Zhao and Nagaraja, "Fisher information in window censored renewal process data and its applications".
    """
    spec, records, design = Specification.of(family, first), records_of(histories), None
    records.require_events()
    if formula is not None:
        records, design = unit_design(records, formula)
    records, tied = tie_rules.resolve(records, ties, resolution, spec.first != "equilibrium")
    rate, *shapes = spec.predictors(design, {})
    layout = Layout([*shapes, rate] if design is None else [rate, *shapes], fixed)
    model = WindowModel(spec, records, tied.resolution if tied.count else None, layout)
    return WindowFit(model, model.maximise(), formula, tied, len(histories) - len(records))
