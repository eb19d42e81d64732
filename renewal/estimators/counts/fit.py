"""Count regression."""

import difflib
import inspect
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from renewal import validation
from renewal.data import count_table, defaults
from renewal.data.formula import with_offsets
from renewal.data.frames import PerRow, Table
from renewal.data.groups import Groups, grouping_of
from renewal.distributions.distribution import FamilyLike
from renewal.errors import InputError
from renewal.estimators.counts.frail import FrailCountModel
from renewal.estimators.counts.frail_result import FrailCountFit
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.result import CountFit
from renewal.estimators.counts.rivals import short_of_clockwork
from renewal.estimators.counts.start import usual_shapes
from renewal.estimators.frailty_fit import require_groups
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout
from renewal.process.counts.method import CountMethod, as_method, solver_of
from renewal.process.frail.given_effect import endless_below

#: An unknown argument that is this like a known one is taken for a slip.
_MISSPELT = 0.75


def fit_counts(
    formula: str,
    data: Table,
    family: FamilyLike = "weibull",
    *,
    first: FamilyLike = "ordinary",
    time: PerRow = defaults.PERIOD,
    weights: PerRow | None = None,
    censored: PerRow | None = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    method: str | CountMethod = "auto",
    rtol: float = 1e-8,
    frailty: str | None = None,
    groups: Groups | None = None,
    time_unit: str | None = None,
    **options: object,
) -> CountFit:
    """Fit a renewal count regression by maximum likelihood.

    Row i counts the events in its time from a process whose gaps have ``scale = exp(−xᵢ·β)``. So a positive
    coefficient means more events, and the exponential family is Poisson regression with offset log(time).

    Parameters
    ----------
    formula : str
        Such as ``"children ~ german + rural"``, in formulaic's syntax. A formula is code: it is evaluated.
    data : DataFrame
        Rows with a missing value in a column or a term that is used are dropped, and counted in ``n_dropped``.
    family : str, Family or scipy.stats family
    first : {"ordinary", "equilibrium", "delayed"} or family
        ``"delayed"`` fits ``first_scale``, the first gap's scale as a multiple of the others'. A family
        does the same, with shapes of its own such as ``first_shape``.
    time, weights, censored : value, array or column name
        The length of each period; frequency weights; and true where a count means "that many or more".
        A Series is matched to the rows by label. Lengths may be durations, given a `time_unit`.
    formulas : dict, optional
        Covariates for other parameters, on their link scales, such as ``{"shape": "~ rural"}``.
    fixed : dict, optional
        Values at which to hold parameters or coefficients.
    method, rtol, **options
        How to compute the probabilities, as in `Process.counts`.
    frailty : {"gamma", "normal"}, optional
        Give each group an effect of its own: a gamma factor of mean 1 on its hazard, with ``frailty_variance``, or a
        normal intercept on its log rate, with ``frailty_sd``.
    groups : str or array, optional
        The rows that share an effect: a column's name, or a label for each row. By default each row is a group.
        A row of some weight stands for that many rows: of its own group, or by default for that many groups.
    time_unit : str, optional
        What durations are measured in, such as "days", here and in `predict`. It also labels the plots, for which
        by default a unit is read off the name of the column of times.

    Returns
    -------
    CountFit

    References
    ----------
    Baker and Kharrat, "Event count distributions from renewal processes: fast computation of probabilities".

    Examples
    --------
    >>> import renewal as rn
    >>> table = {"k": range(12), "n": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}
    >>> rn.fit_counts("k ~ 1", table, "weibull", weights="n").params.round(5).to_dict()
    {'Intercept': 0.86813, 'shape': 1.11608}
    """
    spec, texts = Specification.of(family, first, frailty).with_formulas(formulas)
    resolved, rtol = as_method(method), validation.scalar(rtol, "rtol", 0, 1)
    _check_options(resolved, options)
    if groups is not None and frailty is None:
        raise InputError("`groups` says which rows share a frailty, so pass `frailty` too.")
    observations, designs, source = count_table.read(formula, data, texts, time, weights, censored, groups, time_unit)
    spec = replace(spec, of_counts=True)
    predictors = spec.predictors(designs["scale"], designs)
    layout = Layout(predictors, with_offsets(fixed, {p.prefix: p.design for p in predictors}))
    if spec.frailty is None:
        model = CountModel(spec, resolved, options, rtol, observations, layout)
        return CountFit(model, model.maximise(), source)
    grouping = None if groups is None else grouping_of(groups, source.table, source.used, "row")
    if grouping is None:
        layout = short_of_clockwork(spec, layout, observations)
    codes = None if grouping is None else grouping.codes
    frail = FrailCountModel(spec, resolved, options, rtol, observations, layout, groups=codes)
    _check(frail)
    return FrailCountFit(frail, frail.maximise(), source, grouping)


def _check_options(method: CountMethod, options: Mapping[str, object]) -> None:
    """Refuse a wrong option of the method now. It is more often a misspelt argument."""
    try:
        solver_of(method, options)
    except InputError:
        own = [name for name in inspect.signature(fit_counts).parameters if name != "options"]
        for name in (name for name in options if difflib.get_close_matches(name, own, cutoff=_MISSPELT)):
            raise validation.unknown("argument", name, own) from None
        raise


def _check(model: FrailCountModel) -> None:
    """Refuse a frailty that the groups cannot show, or that the gaps cannot have."""
    spec, layout = model.spec, model.layout
    if model.groups is not None:
        require_groups(layout, model.groups, "group")
    elif np.all(model.weights <= 1):
        require_groups(layout, np.arange(model.weights.size), "row")
    usual = spec.laws(usual_shapes(layout))
    if spec.frailty and endless_below(spec.frailty, usual.first).size:
        raise InputError(
            f"{spec.family.name} gaps have a power-law tail, so under a gamma frailty some rows have an infinite mean "
            "gap and no equilibrium. Use frailty='normal', or first='ordinary'."
        )
