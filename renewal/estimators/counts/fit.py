"""Count regression."""

from collections.abc import Mapping
from dataclasses import replace

from renewal import validation
from renewal.data import count_table, defaults
from renewal.data.formula import with_offsets
from renewal.data.frames import PerRow, Table
from renewal.distributions.distribution import FamilyLike
from renewal.errors import InputError
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.result import CountFit
from renewal.estimators.specification import Specification
from renewal.inference.layout import Layout
from renewal.process.counts.method import CountMethod, as_method, solver_of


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
        A Series is matched to the rows by label. Lengths are numbers, not durations.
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
    spec, resolved, rtol = Specification.of(family, first), as_method(method), validation.scalar(rtol, "rtol", 0, 1)
    solver_of(resolved, options)  # Refuse a wrong option now.
    if not isinstance(formulas, Mapping | None):
        raise InputError(f"formulas must be a dict such as {{'shape': '~ age'}}, not {formulas!r}.")
    names = [parameter.name for parameter in spec.shapes]
    texts = {"first_scale" if name == "first" else name: text for name, text in (formulas or {}).items()}
    for name in texts.keys() - set(names):
        raise validation.unknown(f"parameter of the {spec.label} model in formulas", name, names)
    observations, designs, source = count_table.read(formula, data, texts, time, weights, censored)
    spec = replace(spec, with_formula=frozenset(texts), of_counts=True)
    predictors = spec.predictors(designs["scale"], designs)
    layout = Layout(predictors, with_offsets(fixed, {p.prefix: p.design for p in predictors}))
    model = CountModel(spec, resolved, options, rtol, observations, layout)
    return CountFit(model, model.maximise(), source)
