"""Fitting a modulated renewal process."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from renewal import validation
from renewal.data import defaults
from renewal.data.events.histories import Histories, records_of
from renewal.data.events.recording import settle
from renewal.data.events.records import Records
from renewal.distributions.distribution import FamilyLike, as_family
from renewal.errors import InputError
from renewal.estimators.modulated.parametric_fit import exact_model, fit_family
from renewal.estimators.modulated.result import ModulatedFit
from renewal.estimators.modulated.semiparametric_fit import fit_freely
from renewal.estimators.modulated.start import prepare
from renewal.inference.layout import Layout, Predictor, as_fixed, warn_if_all_fixed
from renewal.modulations.modulation import ModulationLike, influence_of
from renewal.numerics.parameter import Parameter


def fit_modulated(
    histories: Histories,
    modulation: ModulationLike = "omori",
    baseline: FamilyLike = defaults.BASELINE,
    method: str = "martingale",
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    amplitude: bool = False,
    ties: str = "resolution",
    resolution: float | timedelta | None = None,
    family: FamilyLike | None = None,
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
    family : optional
        Another name for `baseline`, as the other estimators have it.

    Returns
    -------
    ModulatedFit

    References
    ----------
    Zhuang and Siew, "A simultaneous estimation of the baseline intensity and parameters for modulated
    renewal processes".
    """
    validation.choice(method, "method", ("martingale", "partial"))
    if family is not None and not defaults.is_default(baseline):
        raise InputError("family is another name for baseline; give only one of them.")
    baseline = baseline if family is None else family
    records_of(histories).refuse_holes("a modulation runs on in calendar time")
    recording = settle(records_of(histories), ties, resolution, fresh=True)
    data = recording.records
    resolved, parametric = influence_of(modulation), not (isinstance(baseline, str) and baseline == "nonparametric")
    if parametric and method == "partial":
        raise InputError("method='partial' is for the nonparametric baseline; a family is fitted by its likelihood.")
    if amplitude and not parametric:
        raise InputError("amplitude is for a parametric baseline; the nonparametric one has a free level already.")
    start, fixed = as_fixed(start, "start"), as_fixed(fixed)
    for name in start.keys() - set(resolved.names):
        raise validation.unknown("parameter in start", name, resolved.names)
    warn_if_all_fixed(start, fixed)
    if not parametric:
        prepared = prepare(resolved, data, start, fixed, None)
        layout = Layout([Predictor(parameter) for parameter in prepared.parameters], fixed)
        _require_events(data, len(layout.active) + 2)
        return fit_freely(recording, prepared.influence, layout, method)
    predictors = [Predictor(parameter) for parameter in resolved.parameters]
    predictors += [Predictor(Parameter("amplitude", search=(1e-100, 1e100)))] * amplitude
    model, prepared = exact_model(recording, resolved, as_family(baseline), predictors, fixed).prepared(start, fixed)
    _require_events(data, len(model.layout.active) + 1)
    return fit_family(replace(model, start=start), recording, prepared)


def _require_events(records: Records, least: int) -> None:
    if records.times.size < least:
        raise InputError(f"Too few events: this model needs at least {least}, but there are {records.times.size}.")
