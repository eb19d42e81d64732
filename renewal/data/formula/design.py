"""Design matrices: for the rows of a fit, for new rows, and with some terms changed."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import TreatmentContrasts

from renewal import validation
from renewal.arrays import Bools, Floats, Ints, Selection
from renewal.data.formula.coding import Block, Coding, coded
from renewal.data.formula.columns import pinned, plain, warn_of_twins
from renewal.data.formula.fitted import FittedTerm, fit_repeated, fit_term, incomplete_rows, refuse_unless_finite
from renewal.data.formula.syntax import Side
from renewal.data.formula.terms import Evaluated, Term
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.portable import Portable

#: A factor with this many numbers among its levels for each word is probably a column of numbers.
_NUMBERS_PER_WORD = 5
_ALL = slice(None)


@dataclass(frozen=True)
class Recipe(Portable):
    """How a side became a matrix. Without terms there is no `coding`, and the matrix is a column of ones or empty."""

    side: Side
    terms: Mapping[str, FittedTerm]
    coding: Coding | None


@dataclass(frozen=True)
class Design:
    """A design matrix, and how to build the same columns for other data."""

    recipe: Recipe
    names: tuple[str, ...]
    matrix: Floats

    def take(self, rows: Selection) -> "Design":
        """Keep some rows."""
        return replace(self, matrix=self.matrix[rows])

    def on(self, frame: pd.DataFrame) -> Floats:
        """Build the matrix for new rows."""
        side, terms = self.recipe.side, self.recipe.terms
        if self.recipe.coding is None:
            return np.ones((len(frame), len(self.names)))
        known = next(iter(terms.values())).rows
        rows = pinned(frame, known, side.columns)
        # The fit's own rows have their values already, even from a term that could give no others.
        are_known = len(rows) == len(known) and all(rows[name].equals(known[name]) for name in side.columns)
        evaluated = {}
        for name, term in terms.items():
            is_known = are_known and term.term.columns and not term.is_outside
            evaluated[name] = term.evaluated if is_known else term.on(rows, frame.index)
        return _finite(self.recipe.coding.matrix(evaluated, len(rows)), self.names, frame.index)

    def changed(self, values: Mapping[str, Evaluated]) -> Block | None:
        """Return the columns in which some terms take part, for the fit's rows with other values of those terms."""
        coding, terms = self.recipe.coding, self.recipe.terms
        if coding is None or not values.keys() & terms.keys():
            return None
        evaluated = {name: values.get(name, term.evaluated) for name, term in terms.items()}
        return coding.block(values.keys(), evaluated, len(self.matrix))

    def reference(self, name: str) -> Hashable:
        """Return a factor's reference level: the one chosen for treatment contrasts, and otherwise the first."""
        levels = self.recipe.terms[name].evaluated.values.categories
        coding = self.recipe.coding.spec.encoder_state[name][1].get("contrasts") if self.recipe.coding else None
        if coding is None or not isinstance(coding.contrasts, TreatmentContrasts):
            return levels[0]
        named = set(coding.contrasts.get_coding_column_names(coding.levels, reduced_rank=True))
        return next(level for level in coding.levels if level not in named)


def _finite(matrix: Floats, names: tuple[str, ...], labels: pd.Index) -> Floats:
    with np.errstate(all="ignore"):
        total = matrix.sum()
    if not np.isfinite(total):
        for name, values in zip(names, matrix.T, strict=True):
            validation.refuse(~np.isfinite(values), values, f"Column {name!r}", "must be finite", labels)
    return matrix


class Built(NamedTuple):
    """The designs of some formulas, the positions in the table of their rows, and the columns that they use."""

    designs: dict[str, Design]
    used: Ints
    covariates: pd.DataFrame


def _terms_of(sides: Iterable[Side]) -> dict[str, Term]:
    """Return the terms of some sides by name, each once."""
    return {name: term for side in sides for name, term in side.terms.items()}


def complete_rows(table: pd.DataFrame, *sides: Side) -> Bools:
    """Say which rows have a value in every column that the terms need."""
    complete = np.ones(len(table), bool)
    for term in _terms_of(sides).values():
        complete &= ~incomplete_rows(term, table)
    return complete


def makes_factor(sides: Mapping[str, Side], table: pd.DataFrame, name: str) -> bool:
    """Say whether a term makes a factor of one column alone."""
    terms = (term for side in sides.values() for term in side.terms.values() if term.columns == (name,))
    return any(term.evaluate(plain(table, [name]), {}).is_factor for term in terms)


def build(
    sides: Mapping[str, Side],
    table: pd.DataFrame,
    used: Ints,
    is_ours: bool = False,
    origins: Mapping[Hashable, Ints] | None = None,
) -> Built:
    """Build each side's design on the same rows: those among the complete rows `used` in which no term is missing.

    A table that `is_ours` is out of the user's reach, and need not be copied. One that repeats the user's rows is used
    whole, and has `origins`: for each column, which of the user's values each row holds.
    """
    columns = list(dict.fromkeys(name for side in sides.values() for name in side.columns))
    part = table if used.size == len(table) else table[columns].iloc[used]
    rows, labels = plain(part, columns, copy=not is_ours), part.index
    fitted = {}
    for name, term in _terms_of(sides.values()).items():
        if origins and term.is_code and term.columns:
            fitted[name] = fit_repeated(term, table, rows, [origins[column] for column in term.columns])
        else:
            fitted[name] = fit_term(term, table, used, rows)

    # A column's missing values are gone already.
    computed = {name: term for name, term in fitted.items() if term.term.is_code or not term.term.columns}
    missing = _missing(computed, labels)
    if missing.any():
        kept = np.flatnonzero(~missing)
        rows, labels, used = rows.iloc[kept].reset_index(drop=True), labels[kept], used[kept]
        fitted = {name: _on_fewer_rows(term, kept, rows) for name, term in fitted.items()}
    else:
        factors = {name: term for name, term in fitted.items() if term.evaluated.is_factor}
        fitted |= {name: term.keeping(_ALL, rows) for name, term in factors.items()}
    designs = {name: _design(side, fitted, labels) for name, side in sides.items()}
    covariates = rows.copy(deep=False)
    covariates.index = labels
    return Built(designs, used, covariates)


def _missing(terms: Mapping[str, FittedTerm], labels: pd.Index) -> Bools:
    """Say in which rows a term is missing. A NaN that arithmetic made is a fault, unless its row goes anyway."""
    missing = np.zeros(len(labels), bool)
    for name, term in terms.items():
        if not term.evaluated.undefined:
            missing |= term.evaluated.missing
            if missing.all():
                raise InputError(f"No row is left once those are dropped in which the term {name!r} is missing.")
    for term in terms.values():
        if term.evaluated.undefined and (term.evaluated.missing & ~missing).any():
            try:
                refuse_unless_finite(term.term, term.evaluated.take(~missing), labels[~missing])
            except InputError as error:
                raise InputError(f"{error} To drop such rows, mask them, as in np.log(x.where(x > 0)).") from None
    return missing


def _on_fewer_rows(term: FittedTerm, kept: Ints, rows: pd.DataFrame) -> FittedTerm:
    """Drop rows. A centre or a spline's knots then come from the rest, as when a column has missing values."""
    if any(term.state.values()) and term.is_row_wise and not term.evaluated.missing.any():
        return FittedTerm.learn(term.term, rows).keeping(_ALL, rows)
    return term.keeping(kept, rows)


def _design(side: Side, fitted: Mapping[str, FittedTerm], labels: pd.Index) -> Design:
    terms = {name: fitted[name] for name in side.terms}
    if not terms:
        ones = np.ones((len(labels), len(side.products)))
        return Design(Recipe(side, terms, None), ("Intercept",) * ones.shape[1], ones)
    for term in terms.values():
        if term.term.calls_offset:
            _check_offset(term, side)
        if term.evaluated.is_factor:
            _check_levels(term)
    evaluated = {name: term.evaluated for name, term in terms.items()}
    is_settled = not any(term.evaluated.metadata.encoder and term.term.has_arguments for term in terms.values())
    matrix, coding = coded(side.products, evaluated, len(labels), is_settled)
    names = tuple(coding.spec.column_names)
    return Design(Recipe(side, terms, coding), names, _finite(matrix, names, labels))


def _check_offset(term: FittedTerm, side: Side) -> None:
    name = term.term.name
    is_alone = all(len(product.factors) == 1 for product in side.products if name in product.factors)
    if not (is_alone and term.term.is_offset):
        raise InputError(f"In {name!r}, offset() must be a term of its own, as in 'y ~ x + offset(2 * np.log(t))'.")
    if term.evaluated.is_factor or term.evaluated.fields is not None:
        raise InputError(f"{term.term.label} must hold one number for each row.")


def _check_levels(term: FittedTerm) -> None:
    name, levels = term.term.name, term.evaluated.values.categories.tolist()
    for level in levels:
        if str(level).startswith("__"):  # formulaic takes such a name for its own, and drops the column.
            raise InputError(f"{name} has the level {level!r}; rename it not to start with two underscores.")
    if term.term.columns != (name,) or term.rows[name].dtype != object:
        return
    warn_of_twins(f"Column {name!r}", levels)
    words = [level for level in levels if not re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*", str(level))]
    if words and len(levels) > _NUMBERS_PER_WORD * len(words):
        warn(
            f"Column {name!r} is taken as a factor with {len(levels)} levels, because it has {words[0]!r} among its "
            f"numbers. Correct that, or write C({name}) if a factor is meant.",
            AccuracyWarning,
        )


def with_offsets(fixed: Mapping[str, float] | None, designs: Mapping[str, Design | None]) -> Mapping[str, float] | None:
    """Add to the user's `fixed` a coefficient of 1 for each offset. `designs` are by their coefficients' prefix."""
    held = {
        prefix + name: 1.0
        for prefix, design in designs.items()
        for name, term in (design.recipe.side.terms if design else {}).items()
        if term.is_offset
    }
    return {**held, **(fixed or {})} if isinstance(fixed, Mapping | None) else fixed


def response(side: Side, table: pd.DataFrame) -> tuple[Floats, str]:
    """Return the left side's values, NaN where missing, and a name for messages."""
    label = str(side.products)
    if len(side.products) != 1:
        raise InputError(f"The formula's left side must be one column, not {label!r}; for a sum write I(a + b).")
    terms: list[Term] = list(side.terms.values())
    if len(side.products[0].factors) == 1 and terms and terms[0].columns == (terms[0].name,):
        return validation.numbers(table[terms[0].name], terms[0].label, table.index), terms[0].label
    values, complete = np.full(len(table), np.nan), np.flatnonzero(complete_rows(table, side))
    if complete.size:
        designs, used, _ = build({"response": side}, table, complete)
        if designs["response"].matrix.shape[1] != 1:
            raise InputError(f"The response {label!r} must be numeric.")
        values[used] = designs["response"].matrix[:, 0]
    return values, f"The response {label!r}"
