"""A full fit, from a function that gives each row's log-likelihood."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar, overload

import numpy as np

from renewal import validation
from renewal.arrays import Floats
from renewal.data import likelihood_table
from renewal.data.formula import with_offsets
from renewal.data.frames import PerRow, Table
from renewal.data.likelihood_table import EMPTY, Source
from renewal.data.shared_terms import Feed
from renewal.errors import InputError
from renewal.estimators.likelihood.dependence import require_own_parameters
from renewal.estimators.likelihood.model import UserModel
from renewal.estimators.likelihood.refits import FittedModel
from renewal.estimators.likelihood.result import LikelihoodFit
from renewal.estimators.likelihood.search import search
from renewal.estimators.likelihood.user_code import UserCode
from renewal.inference.joint_layout import Constraint, JointLayout
from renewal.inference.layout import Predictor, as_fixed, warn_if_all_fixed
from renewal.numerics.callback import Bounds, Callback, UserFunction, ends_of, inside
from renewal.numerics.parameter import Parameter

_Fit = TypeVar("_Fit", bound=LikelihoodFit)
#: A name or several, whose coefficients sum to zero; or weights by name, and the value of the weighted sum.
ConstraintLike: TypeAlias = str | Sequence[str] | tuple[Mapping[str, float], float]


@overload
def fit_likelihood(
    loglik: UserFunction, data: Table, parameters: Mapping[str, Bounds], *, result: type[_Fit], **options: Any
) -> _Fit: ...
@overload
def fit_likelihood(
    loglik: UserFunction, data: Table, parameters: Mapping[str, Bounds], **options: Any
) -> LikelihoodFit: ...
def fit_likelihood(  # type: ignore[misc]
    loglik: UserFunction,
    data: Table,
    parameters: Mapping[str, Bounds],
    *,
    formulas: Mapping[str, str] | None = None,
    start: Mapping[str, float] | None = None,
    weights: PerRow | None = None,
    fixed: Mapping[str, float] | None = None,
    columns: Sequence[str] = (),
    shared: Mapping[str, Mapping[str, Feed]] | None = None,
    constraints: Sequence[ConstraintLike] = (),
    simulate: UserFunction | None = None,
    name: str | None = None,
    result: type[LikelihoodFit] = LikelihoodFit,
) -> LikelihoodFit:
    """Fit your own model by maximum likelihood, with the intervals, tests and bootstrap of any other fit.

    Parameters
    ----------
    loglik : callable
        ``loglik(data, **parameters)`` returns one value for each row of `data`, a DataFrame of the rows used. A
        parameter is a number, or with a formula an array of one value for each row, on its natural scale. A row's
        value must be smooth in its parameters, and must not depend on other rows' values of one that has a formula.
    data : DataFrame
        Rows with a missing value in a column that a formula, `shared`, `weights` or `columns` names are dropped.
    parameters : dict
        Each parameter's range: ``"real"``, ``"positive"`` or ``(lower, upper)``. Its link is the identity, the
        logarithm or the logit.
    formulas : dict, optional
        Covariates on the link scales, such as ``{"mu": "~ x"}``. The coefficients are named as in ``"mu:x"``.
    start : dict, optional
        Values of parameters or coefficients. By default those in the signature of `loglik`, or else 0 for a real
        parameter, 1 for a positive one, and the middle of a range.
    weights : array or column name, optional
        Whole numbers are frequencies.
    fixed : dict, optional
        Values at which to hold parameters or coefficients.
    columns : list of str, optional
        Those that `loglik` needs a value in, such as the response.
    shared : dict, optional
        Coefficients that feed several parameters, as in ``{"attack": {"home_rate": "home", "away_rate": "away"}}``.
        Columns of labels give a coefficient for each label, such as ``"attack[Hull]"``; columns of numbers, or plain
        numbers, give one. ``"-away"`` subtracts, ``"C(away)"`` takes numbers for labels, and a list adds terms up.
        A parameter that they feed has no intercept unless it has a formula too.
    constraints : list, optional
        Each is a shared name such as ``"attack"``, a term with a coefficient for every level, or a list of
        coefficients, which then sum to zero; or a pair such as ``({"mu:x": 1, "mu:z": -1}, 0)``, a weighted sum and
        its value.
    simulate : callable, optional
        ``simulate(data, rng, **parameters)`` returns the table with new responses, or a dict of those columns. The
        bootstrap is then parametric by default, and otherwise resamples the rows.
    name : str, optional
        For the summary and `compare`; by default that of `loglik`.
    result : subclass of LikelihoodFit, optional

    Examples
    --------
    >>> import renewal as rn
    >>> from scipy import stats
    >>> table = {"x": [0, 1, 2, 3], "y": [1.0, 3.5, 4.5, 7.0]}
    >>> def normal(data, mu, sigma):
    ...     return stats.norm.logpdf(data["y"], mu, sigma)
    >>> fit = rn.fit_likelihood(normal, table, {"mu": "real", "sigma": "positive"}, formulas={"mu": "~ x"})
    >>> fit.params.round(4).to_dict()
    {'mu:Intercept': 1.15, 'mu:x': 1.9, 'sigma': 0.3354}
    """
    if not (isinstance(result, type) and issubclass(result, LikelihoodFit)):
        raise InputError(f"result must be a subclass of LikelihoodFit, not {result!r}.")
    start = as_fixed(start, "start")
    if not (simulate is None or callable(simulate)):
        raise InputError(f"simulate must be a function, not {simulate!r}.")
    own = _parameters(loglik, parameters, start)
    source = likelihood_table.read(data, list(parameters), formulas, shared, weights, columns)
    layout, rows = _layout(own, source, fixed, constraints), source.rows
    first = _start(layout, start)
    warn_if_all_fixed(start, layout.fixed)
    model = UserModel(UserCode(loglik, simulate), rows, source.weights, layout, first, layout.natural(first))
    searched, estimate = search(model)
    require_own_parameters(searched, estimate.linked)
    label = name or getattr(loglik, "__name__", "likelihood").replace("<lambda>", "likelihood")
    fit = result(FittedModel.of(model, searched, estimate), estimate, source, label)
    with np.errstate(all="ignore"):
        fit.logliks()  # The search was muted; what holds at the estimate should be heard.
    return fit


def _parameters(loglik: UserFunction, bounds: Mapping[str, Bounds], start: Mapping[str, float]) -> list[Parameter]:
    if not (isinstance(bounds, Mapping) and bounds and all(isinstance(name, str) and name for name in bounds)):
        raise InputError(f"parameters must be a dict such as {{'mu': 'real', 'sigma': 'positive'}}, not {bounds!r}.")
    defaults = {each.name: each.default for each in Callback(loglik).named if isinstance(each.default, int | float)}
    try:
        with suppress(ValueError):  # A compiled function has no signature.
            inspect.signature(loglik).bind(None, **bounds)
    except TypeError as error:
        raise InputError(
            f"The log-likelihood must take the table and then {', '.join(bounds)}, but: {error}."
        ) from None
    found = []
    for name, bound in bounds.items():
        lower, upper = ends_of(bound, f"{name!r}")
        usual = 0.0 if upper - lower == np.inf and lower == -upper else inside(lower, upper)
        usual = (lower + upper) / 2 if upper - lower < np.inf else usual
        usual = defaults[name] if lower < defaults.get(name, np.nan) < upper else usual
        value = validation.scalar(start.get(name, usual), f"The start of {name}", lower, upper)
        parameter = Parameter(name, value, lower, upper)
        found.append(replace(parameter, search=(lower, upper)) if parameter.is_real else parameter)
    return found


def _constraint(given: ConstraintLike, names: Sequence[str]) -> Constraint:
    if isinstance(given, str):
        members = [name for name in names if name == given or name.startswith(f"{given}[")]
        if not members:
            raise validation.unknown("term in constraints", given, dict.fromkeys(n.partition("[")[0] for n in names))
        if members[0].startswith(f"{given}[T."):
            parameter = given.partition(":")[0]
            raise InputError(
                f"The coefficients of {given} are differences from a first level, so a sum of zero would change the "
                "model. For an effect of every level, take the term out of the formula, and pass "
                f"shared={{'effect': {{{parameter!r}: 'C(its column)'}}}} and constraints=['effect']."
            )
        return Constraint(dict.fromkeys(members, 1.0), 0.0)
    if isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        return Constraint(dict.fromkeys(map(str, given), 1.0), 0.0)
    if not (isinstance(given, list | tuple) and len(given) == 2 and isinstance(given[0], Mapping)):
        raise InputError(f"A constraint is a name, a list of names or a pair of weights and a value, not {given!r}.")
    weights = {name: validation.scalar(weight, f"The weight of {name}") for name, weight in given[0].items()}
    return Constraint(weights, validation.scalar(given[1], "A constraint's value"))


def _layout(
    parameters: list[Parameter],
    source: Source,
    fixed: Mapping[str, float] | None,
    constraints: Sequence[ConstraintLike],
) -> JointLayout:
    if not isinstance(constraints, list | tuple):
        raise InputError(f"constraints must be a list such as ['attack'], not {constraints!r}.")
    rows, none, predictors, feeds = source.rows, source.designs[EMPTY], [], list[Floats | None]()
    for parameter in parameters:
        is_fed = any(parameter.name in each.terms for each in source.shared)
        design = source.designs.get(parameter.name, none if is_fed else None)
        predictors.append(Predictor(parameter, design, f"{parameter.name}:"))
        feeds.append(np.hstack([each.matrix(parameter.name, rows) for each in source.shared]) if is_fed else None)
    names = tuple(name for each in source.shared for name in each.names)
    reach = sum((np.abs(feed) for feed in feeds if feed is not None), np.zeros((len(rows), len(names))))
    predictors.append(Predictor(Parameter("shared", 0.0, -np.inf), replace(none, names=names, matrix=reach)))
    coefficients = [name for each in predictors if each.design is not None for name in each.names]
    held = with_offsets(fixed, {each.prefix: each.design for each in predictors})
    return JointLayout(predictors, held, feeds, [_constraint(each, coefficients) for each in constraints])


def _start(layout: JointLayout, start: Mapping[str, float]) -> Floats:
    """Return the linked values nearest to each parameter's start, with any coefficients as they are given."""
    parameters = [each.parameter.name for each in layout.predictors[:-1]]
    for name in start:
        validation.choice(name, "parameter in start", dict.fromkeys([*parameters, *layout.names]))
    free = np.array(layout.names)[layout.free]
    given = {name: value for name, value in start.items() if name in free and name not in parameters}
    held = layout.fixing(given) if given else layout
    return held.linked(held.default())
