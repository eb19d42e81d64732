"""From a formula and a table to a design matrix, with errors that name the column and the row."""

import ast
import builtins
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from types import ModuleType

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from renewal import validation
from renewal.arrays import Floats, Selection
from renewal.data.frames import column, snapshot
from renewal.errors import AccuracyWarning, InputError, caller, warn
from renewal.portable import Portable


@dataclass(frozen=True)
class Side(Portable):
    """One side of a formula, with the columns and the user's own functions that it names."""

    terms: formulaic.SimpleFormula
    columns: tuple[str, ...]
    context: Mapping[str, object]


@lru_cache(64)
def _parsed(text: str, columns: tuple[Hashable, ...]) -> formulaic.Formula:
    """Parse once, since studies fit one formula many times and parsing is a tenth of a small fit."""
    try:
        return formulaic.Formula.from_spec(text, context={"__formulaic_variables_available__": list(columns)})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise InputError(f"The formula {text!r} cannot be read: {str(error).splitlines()[0]}") from None


def parse(text: str, frame: pd.DataFrame) -> tuple[Side | None, Side]:
    """Split a formula into its response, if it has one, and its covariates."""
    if not isinstance(text, str):
        raise InputError(f"A formula is a string such as 'count ~ age + sex', not {text!r}.")
    parsed = _parsed(text, tuple(frame.columns))
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in (left, right)):
        raise InputError(f"The formula {text!r} has several parts; give a shape's own in `formulas`.")
    return None if left is None else _side(left, frame), _side(right, frame)


def _names(factor: Factor, columns: Iterable[str]) -> list[tuple[str, bool]]:
    """Return each name that a factor uses, and whether it could only be a column."""
    if factor.eval_method.value != "python":
        return [(factor.expr, True)] if factor.eval_method.value == "lookup" else []
    names = [(name, True) for name in re.findall("`([^`]*)`", factor.expr)]
    nodes = list(ast.walk(ast.parse(re.sub("`[^`]*`", "None", factor.expr), mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for node in nodes:
        if isinstance(node, ast.Name) and not (node in called and node.id in columns):
            names.append((node.id, False))
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            names.append((getattr(node.args[0], "value", ""), True))
    return names


def _side(terms: formulaic.SimpleFormula, frame: pd.DataFrame) -> Side:
    scope = caller()[0]
    columns, context = {}, {}
    for factor in (factor for term in terms for factor in term.factors):
        for name, is_column in _names(factor, frame.columns):
            if not is_column and name not in frame.columns:
                found = scope.f_locals.get(name, scope.f_globals.get(name))
                # Never a stray array: it would stand in for a missing column, in silence.
                if callable(found) or isinstance(found, ModuleType | int | float | str | tuple):
                    context[name] = found
                if name in context or name in TRANSFORMS or hasattr(builtins, name):
                    continue
            columns[name] = column(frame, name)
    return Side(terms, tuple(columns), context)


def plain(frame: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """Copy out columns with no missing values, in the types that formulaic treats as users expect."""
    out = {}
    for name in dict.fromkeys(columns):
        values = column(frame, name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        elif values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            values = values.infer_objects()
        elif hasattr(values.dtype, "numpy_dtype") and values.dtype.kind in "biuf":
            values = values.astype(values.dtype.numpy_dtype)
        elif pd.api.types.is_string_dtype(values.dtype):
            values = values.astype(object)
        if values.dtype.kind in "iuf":  # Powers of narrow types overflow or round.
            values = values.astype(float if values.dtype.kind == "f" else np.int64)
        out[name] = snapshot(values)
    return pd.DataFrame(out, index=frame.index, copy=False)


@dataclass(frozen=True)
class Design:
    """A design matrix, and how to build the same columns for other data."""

    side: Side
    spec: formulaic.ModelSpec | None
    names: tuple[str, ...]
    matrix: Floats
    levels: Mapping[str, list[Hashable]]

    def take(self, rows: Selection) -> "Design":
        """Keep some rows."""
        return replace(self, matrix=self.matrix[rows])

    def on(self, frame: pd.DataFrame) -> Floats:
        """Build the matrix for new rows."""
        for name in self.side.columns:
            values = column(frame, name)
            validation.refuse(values.isna().to_numpy(), values, f"Column {name!r}", "must not be missing", frame.index)
            if name in self.levels:
                rule = f"must hold a level seen in the fit ({', '.join(map(str, self.levels[name]))})"
                unseen = ~values.isin(self.levels[name]).to_numpy()
                validation.refuse(unseen, values, f"Column {name!r}", rule, frame.index)
        return _materialise(self.side, self.spec, plain(frame, self.side.columns))[0]


def _materialise(
    side: Side, spec: formulaic.ModelSpec | formulaic.SimpleFormula | None, frame: pd.DataFrame
) -> tuple[Floats, formulaic.ModelSpec | None]:
    if not side.columns:
        return np.ones((len(frame), len(side.terms))), None
    numbered = frame.copy(deep=False)
    numbered.index = pd.RangeIndex(len(frame))
    try:
        with np.errstate(all="ignore"):
            built = formulaic.model_matrix(spec, numbered, context=side.context, output="numpy", na_action="ignore")
    except Exception as error:
        raise InputError(f"The formula '{side.terms}' cannot be evaluated: {error}") from None
    if np.asarray(built).dtype.kind not in "biuf":
        raise InputError(f"The formula '{side.terms}' gives values that are not numbers, such as dates.")
    matrix = np.asarray(built, float)
    if not np.isfinite(matrix.sum()):
        for name, values in zip(built.model_spec.column_names, matrix.T, strict=True):
            validation.refuse(~np.isfinite(values), values, f"Column {name!r}", "must be finite", frame.index)
    return matrix, built.model_spec


def design(side: Side, frame: pd.DataFrame) -> Design:
    """Build the design matrix, on a table that has been through `plain`."""
    for name in side.columns:
        if frame[name].dtype.kind in "mM" and any(str(term) == name for term in side.terms):
            raise InputError(f"Column {name!r} holds dates or durations; convert it to numbers, such as days.")
    matrix, spec = _materialise(side, side.terms, frame)
    if spec is None:
        return Design(side, None, ("Intercept",) * matrix.shape[1], matrix, {})
    levels = {}
    for expression, (kind, state) in spec.encoder_state.items():
        wrapped = re.fullmatch(r"C\(`?([^`,()]+)`?(,.*)?\)", expression)
        name = wrapped[1] if wrapped else expression
        if kind.value == "categorical" and name in side.columns:
            levels[name] = list(state["categories"])
            if not wrapped and frame[name].dtype == object:
                _warn_of_stray_words(name, levels[name])
        for level in state.get("categories", ()):
            if str(level).startswith("__"):  # formulaic takes such a name for its own, and drops the column.
                raise InputError(f"{expression} has the level {level!r}; rename it not to start with two underscores.")
    return Design(side, spec, tuple(spec.column_names), matrix, levels)


def _warn_of_stray_words(name: str, levels: list[Hashable]) -> None:
    words = [level for level in levels if not re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*", str(level))]
    if words and len(levels) > 5 * len(words):
        warn(
            f"Column {name!r} is taken as a factor with {len(levels)} levels, because it has {words[0]!r} among its "
            f"numbers. Correct that, or write C({name}) if a factor is meant.",
            AccuracyWarning,
        )


def response(side: Side, frame: pd.DataFrame) -> tuple[Floats, str]:
    """Return the left side's values, NaN where missing, and a name for messages."""
    label = str(side.terms)
    if len(side.terms) != 1:
        raise InputError(f"The formula's left side must be one column, not {label!r}; for a sum write I(a + b).")
    if len(side.columns) == 1 and label.strip("`") == side.columns[0]:
        return validation.numbers(frame[side.columns[0]], f"Column {label!r}", frame.index), f"Column {label!r}"
    known = frame[list(side.columns)].notna().all(axis=1).to_numpy()
    matrix = _materialise(side, side.terms, plain(frame[known], side.columns))[0]
    if matrix.shape[1] != 1:
        raise InputError(f"The response {label!r} must be numeric.")
    values = np.full(len(frame), np.nan)
    values[known] = matrix[:, 0]
    return values, f"The response {label!r}"
