"""Parametric fits to event histories."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from renewal.data.events.covariates import designs_of
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import settle
from renewal.data.formula import with_offsets
from renewal.distributions.distribution import FamilyLike
from renewal.errors import InputError
from renewal.estimators.frailty_fit import require_groups
from renewal.estimators.history_model import fit_as_recorded
from renewal.estimators.specification import Specification
from renewal.estimators.support import has_ends
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.result import WindowFit
from renewal.estimators.windows.varied import VariedModel
from renewal.estimators.windows.varied_result import VariedFit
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
    frailty: str | None = None,
    formulas: Mapping[str, str] | None = None,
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
        Covariates on the log rate, such as ``"~ sex + age"``. Their coefficients then replace ``scale``. One that
        changes within a unit sets the speed of its clock, and ``earlier_events`` counts the unit's events so far.
        Units with a missing value are dropped.
    fixed : dict, optional
        Values at which to hold parameters or coefficients.
    ties : {"resolution", "merge"}
        Put tied events of a unit down to rounding, or count them as one.
    resolution : float, optional
        The step to which the times were rounded; 0 takes them as exact. By default it is inferred from the
        events, and allowed for if there are ties, or if that moves an estimate by over a quarter of its
        standard error. The summary then says so.
    frailty : {"gamma", "normal"}, optional
        Give each unit an effect of its own: a gamma factor of mean 1 on its hazard, with ``frailty_variance``, or a
        normal intercept on its log rate, with ``frailty_sd``.
    formulas : dict, optional
        Covariates for other parameters, as in `fit_counts`. They must not change within a gap.

    Returns
    -------
    WindowFit

    References
    ----------
    Zhao and Nagaraja, "Fisher information in window censored renewal process data and its applications".
    """
    if isinstance(family, str) and family == "nonparametric":
        raise InputError("For gaps of no assumed form, call fit_windows_nonparametric.")
    (spec, texts), given = Specification.of(family, first, frailty).with_formulas(formulas), records_of(histories)
    given.require_events()
    texts = ({} if formula is None else {"scale": formula}) | texts
    records, designs, changing = designs_of(given.at_risk(), texts)
    recording = settle(records, ties, resolution, fresh=spec.first != "equilibrium")
    if changing and recording.records.times.size < records.times.size:  # Some events were merged, or opened windows.
        _, designs, changing = designs_of(recording.records, texts)
    predictors = spec.predictors_of_histories(designs)
    layout = Layout(predictors, with_offsets(fixed, {p.prefix: p.design for p in predictors if p.design}))
    exact = WindowModel(spec, recording.records, layout, tie_length=recording.tie_length)
    if not (spec.frailty or spec.with_formula or changing):
        return WindowFit(*fit_as_recorded(exact, recording), texts, recording, given)
    varied = VariedModel.of(exact, changing)
    _check(varied)
    return VariedFit(*fit_as_recorded(varied, recording), texts, recording, given)


def _check(model: VariedModel) -> None:
    """Refuse a frailty that the units cannot show, and a shape's formula that has no meaning."""
    spell, layout = model.pieces.spell, model.layout
    unit = model.records.spells.unit[spell]
    if model.spec.frailty:
        require_groups(layout, unit, "unit")
    for predictor in layout.predictors:
        if predictor.prefix and predictor.design is not None:
            name, matrix = predictor.parameter.name, predictor.design.matrix
            if has_ends(model.spec.law(model.split(layout.usual())[1])):
                raise InputError(f"{name} can have no formula, since this family has a dead time or a longest gap.")
            for piece in np.flatnonzero((np.diff(spell) == 0) & np.diff(matrix, axis=0).any(axis=1))[:1]:
                raise InputError(
                    f"A covariate of {name} changes within a gap of unit {model.records.units[unit[piece]]}, but a gap "
                    "has one law. Only the rate may change between events."
                )
