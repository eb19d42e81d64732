"""Parametric fits to event histories."""

from collections.abc import Mapping
from typing import Any

from renewal.errors import InputError
from renewal.estimators import ties as tie_rules
from renewal.estimators.gap_model import GapModel
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.result import WindowFit
from renewal.inference import formula as formulas
from renewal.inference.layout import Layout
from renewal.process.histories import Histories, as_histories


def fit_windows(
    histories: Histories,
    family: Any = "weibull",
    first: Any = "equilibrium",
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
    gaps, data, design = GapModel.of(family, first), as_histories(histories), None
    if formula is not None:
        response, side = formulas.parse(formula, data.covariates)
        if response is not None:
            raise InputError(f"The formula must have nothing on its left, as in '~ age', not {formula!r}.")
        known = data.covariates[list(side.columns)].notna().all(axis=1).to_numpy(bool)
        if not known.any():
            raise InputError(f"Every unit has a missing value in a covariate of {formula!r}.")
        data = data.select(known)
        design = formulas.design(side, formulas.plain(data.covariates, side.columns))
    data, tied = tie_rules.resolve(data, ties, resolution, gaps.first != "equilibrium")
    rate, *shapes = gaps.predictors(design, {})
    layout = Layout([*shapes, rate] if design is None else [rate, *shapes], fixed)
    model = WindowModel(gaps, data, tied.resolution if tied.count else None, layout)
    return WindowFit(model, model.maximise(), formula, tied, len(histories) - len(data))
