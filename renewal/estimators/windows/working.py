"""Exact times for the estimators that assume no family, and so have no model of their own to spread events by."""

from renewal.data.events.records import Records
from renewal.data.events.rounding import Rounding
from renewal.distributions.builtin import weibull
from renewal.estimators.specification import Specification
from renewal.estimators.windows.likelihood import WindowModel
from renewal.inference.layout import Layout

#: Its one shape runs from clustered events to regular ones, which is all that the place within a cell depends on.
WORKING_FAMILY = weibull.FAMILY


def working_model(records: Records, rounding: Rounding, first: str) -> WindowModel:
    """Return a model that says only how regular the events are. It moves no event out of its cell."""
    spec = Specification(WORKING_FAMILY, first)
    return WindowModel(spec, records, Layout(spec.predictors_of_histories({})), rounding)


def spread_by_working_model(model: WindowModel) -> Records:
    """Fit a working model, and spread the events as it has them; if it has no maximum, as a Poisson process would."""
    estimate = model.maximise(tolerance=1e-12)
    if estimate.problem:
        model = model.with_layout(model.layout.fixing({"shape": 1.0}))
        estimate = model.maximise(tolerance=1e-12)
    return model.spread(estimate.linked)
