"""Count regression."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from renewal import validation
from renewal.errors import AccuracyWarning, InputError
from renewal.estimators.counts import table
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.result import CountFit
from renewal.estimators.gap_model import GapModel
from renewal.inference.layout import Layout
from renewal.process.counts.method import CountMethod, as_method


def fit_counts(
    formula: str,
    data: Any,
    family: Any = "weibull",
    *,
    first: Any = "ordinary",
    time: Any = 1.0,
    weights: Any = None,
    censored: Any = None,
    formulas: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    method: str | CountMethod = "auto",
    rtol: float = 1e-8,
    **options: Any,
) -> CountFit:
    """Fit a renewal count regression by maximum likelihood.

    Row i counts the events in its time from a process whose gaps have ``scale = exp(−xᵢ·β)``. So a positive
    coefficient means more events, and the exponential family is Poisson regression with offset log(time).

    Parameters
    ----------
    formula : str
        Such as ``"children ~ german + rural"``, in formulaic's syntax. A formula is code: it is evaluated.
    data : DataFrame
        Rows with a missing value in a column that is used are dropped, and counted in ``n_dropped``.
    family : str, Family or scipy.stats family
    first : {"ordinary", "equilibrium", "delayed"} or family
        ``"delayed"`` fits ``first_scale``, the first gap's scale as a multiple of the others'. A family
        does the same, with shapes of its own such as ``first_shape``.
    time, weights, censored : value, array or column name
        The length of each period; frequency weights; and true where a count means "that many or more".
    formulas : dict, optional
        Covariates for other parameters, on their link scales, such as ``{"shape": "~ rural"}``.
    fixed : dict, optional
        Values at which to hold parameters or coefficients.
    method, rtol, **options
        How to compute the probabilities, as in `Process.counts`.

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
    gaps, resolved, rtol = GapModel.of(family, first), as_method(method), validation.scalar(rtol, "rtol", 0, 1)
    resolved._solver(options)
    if not isinstance(formulas, Mapping | None):
        raise InputError(f"formulas must be a dict such as {{'shape': '~ age'}}, not {formulas!r}.")
    names = [parameter.name for parameter in gaps.shapes]
    texts = {"first_scale" if name == "first" else name: text for name, text in (formulas or {}).items()}
    for name in texts.keys() - set(names):
        raise validation.unknown(f"parameter of the {gaps.label} model in formulas", name, names)
    observations, designs, source = table.read(formula, data, texts, time, weights, censored)
    gaps = replace(gaps, with_formula=frozenset(texts))
    layout = Layout(gaps.predictors(designs["scale"], designs), fixed)
    model = CountModel(gaps, resolved, options, rtol, observations, layout)
    estimate = model.maximise()
    error = model.error
    fit = CountFit(model, estimate, source)
    if not error <= rtol:
        message = f"The count probabilities of this fit have estimated relative errors up to {error:.1e}"
        fit._warn(f"{message}, above rtol = {rtol:g}. {resolved.advice}".strip(), AccuracyWarning)
    return fit
