"""A regression for two counts that depend on each other."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

import renewal as rn
from renewal_paired import frank
from renewal_paired.model import Pair, Side, read_counts, shape_names, shares_shapes


class PairedFit(rn.LikelihoodFit):
    """A fit of paired counts."""

    pair: Pair

    def probabilities(self, row: Any = None, most: int | None = None) -> pd.DataFrame:
        """Return the probability of each pair of counts, for one row of covariates, such as a dict.

        The grid goes up to `most`, or by default until less than 1e-10 is left out.
        """
        values = self.predict(pd.DataFrame(index=[0]) if row is None else row)
        if len(values) != 1:
            raise rn.InputError(f"Expected one row of covariates, not {len(values)}.")
        return self.pair.grid(values.iloc[0].to_dict(), most)

    def extra_notes(self) -> Sequence[str]:
        """Say what θ means."""
        if "theta" not in self.params:
            return ["A positive theta is positive dependence."]
        tau = frank.kendall_tau(self.params["theta"])
        return [f"A positive theta is positive dependence. Kendall's tau of the copula is {tau:.3f}."]


def _split(formula: str) -> tuple[str, str]:
    left, tilde, right = str(formula).partition("~")
    if not (tilde and left.strip()):
        raise rn.InputError(f"The formula {formula!r} needs a column of counts on its left, as in 'visits ~ age'.")
    return left.strip().strip("`"), f"~{right}"


def fit_pairs(
    formula: str,
    other: str,
    frame: Any,
    family: Any = "weibull",
    *,
    first: str = "ordinary",
    same_shapes: bool = False,
    formulas: Mapping[str, str] | None = None,
    weights: Any = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
) -> PairedFit:
    """Fit two renewal count regressions, joined by Frank's copula.

    Parameters
    ----------
    formula, other : str
        Such as ``"visits ~ age"``, with a column on the left. Its coefficients act on the log rate, and are named as
        in ``"visits:age"``. For periods that differ, add ``offset(np.log(time))``.
    frame : DataFrame
        Rows with a missing count or covariate are dropped.
    family, first
        As in `renewal.RowCounts`.
    same_shapes : bool
        By default each count has its own, named as in ``"visits_shape"``.
    formulas, weights, fixed, start
        As in `renewal.fit_likelihood`. ``fixed={"theta": 0}`` makes the counts independent.
    """
    (one, one_side), (two, other_side), gap = _split(formula), _split(other), rn.distribution(family)
    table, same_shapes = read_counts(frame, (one, two)), shares_shapes(same_shapes)
    left, right = (Side(name, name, shape_names(gap.family, name, same_shapes)) for name in (one, two))
    pair = Pair(gap.family, first, (left, right))
    if len({one, two, "theta", *pair.shapes}) < 3 + len(pair.shapes):
        raise rn.InputError(f"The counts cannot be named as a parameter is, but they are {one!r} and {two!r}.")
    fit = rn.fit_likelihood(
        pair,
        table,
        pair.parameters,
        formulas={one: one_side, two: other_side, **(formulas or {})},
        start={**pair.start(gap, table), **(start or {})},
        weights=weights,
        fixed=fixed,
        columns=[one, two],
        simulate=pair.simulate,
        name=f"paired counts, {gap.family.name} gaps",
        result=PairedFit,
    )
    fit.pair = pair
    return fit
