"""A term, such as ``x``, ``C(g)`` or ``bs(x, df=4)``: what its names stand for, and its values on some rows.

formulaic calls this a factor. Here, as in statistics, a factor is a term with levels.
"""

import builtins
import copy
from collections.abc import Hashable, Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, TypeGuard

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.materializers.types.factor_values import FactorValuesMetadata
from formulaic.parser.types import Factor
from formulaic.utils.cast import as_columns

from renewal import validation
from renewal.arrays import Bools, Selection
from renewal.data.formula.columns import plain_column
from renewal.data.formula.expression import State, Watch, compiled
from renewal.data.formula.missing import Trace
from renewal.data.formula.scope import scope_of
from renewal.data.formula.spellings import PROVIDED, advice
from renewal.data.frames import column, snapshot
from renewal.errors import InputError, caller

_NUMBERS = FactorValuesMetadata(kind=Factor.Kind.NUMERICAL)
_LEVELS = FactorValuesMetadata(kind=Factor.Kind.CATEGORICAL, spans_intercept=True)


@dataclass(frozen=True)
class Evaluated:
    """A term's values, with what formulaic needs to code them.

    Attributes
    ----------
    values : Categorical, or array of shape (rows, columns)
    fields : tuple or None
        The names of the columns; None for a term that is one plain column.
    undefined : bool
        Whether a NaN among the values may be the fault of arithmetic, and so no missing value.
    """

    values: Any
    metadata: FactorValuesMetadata
    fields: tuple[Hashable, ...] | None = None
    is_logical: bool = False
    undefined: bool = False

    @property
    def is_factor(self) -> bool:
        """Whether the values are levels."""
        return isinstance(self.values, pd.Categorical)

    @property
    def numbers(self) -> np.ndarray:
        """The values, or for a factor the codes of its levels."""
        return self.values.codes if self.is_factor else self.values

    @property
    def missing(self) -> Bools:
        """Which rows have no value."""
        return self.values.codes < 0 if self.is_factor else np.isnan(self.values).any(axis=1)

    def take(self, rows: Selection) -> "Evaluated":
        """Keep some rows."""
        return replace(self, values=self.values[rows])

    def for_formulaic(self) -> FactorValues:
        """Return the values as formulaic would have evaluated them."""
        if self.is_factor:
            return FactorValues(pd.Series(self.values), metadata=self.metadata)
        columns = self.values[:, 0] if self.fields is None else dict(zip(self.fields, self.values.T, strict=True))
        return FactorValues(columns, metadata=self.metadata)


@dataclass(frozen=True)
class Term:
    """A name or a piece of code, with the columns that it uses and the caller's variables and functions."""

    name: str
    is_code: bool
    columns: tuple[str, ...]
    variables: Mapping[str, object] = field(default_factory=dict)
    functions: Mapping[str, object] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Its name in a message."""
        return f"The term {self.name!r}" if self.is_code or self.variables else f"Column {self.name!r}"

    @property
    def calls_offset(self) -> bool:
        """Whether it calls our `offset`, and not a function of the user's by that name."""
        return self.is_code and "offset" in compiled(self.name).functions.values() and "offset" not in self.functions

    @property
    def is_offset(self) -> bool:
        """Whether that call is the whole term."""
        return self.calls_offset and compiled(self.name).outermost == "offset"

    @property
    def has_arguments(self) -> bool:
        """Whether it may choose levels or contrasts, which a plain ``C(g)`` cannot."""
        return bool("," in self.name or self.functions or self.variables)

    def watch(self, rows: pd.DataFrame, state: State) -> Watch:
        """Prepare to run the code on some rows."""
        expression, namespace = compiled(self.name), {}
        for alias, name in expression.values.items():
            namespace[alias] = snapshot(rows[name]) if name in self.columns else _found(name, self.variables)
        for alias, name in expression.functions.items():
            namespace[alias] = _found(name, self.functions)
        return Watch(state, namespace)

    def evaluate(self, rows: pd.DataFrame, state: State) -> Evaluated:
        """Evaluate on rows that are numbered from 0. An empty `state` learns from them, and a full one is applied."""
        try:
            if not self.is_code:
                return _evaluated(rows[self.name] if self.columns else self.variables[self.name], len(rows))
            watch = self.watch(rows, state)
            evaluated = _evaluated(watch.run(compiled(self.name)), len(rows))
        except Exception as error:
            raise self._failure(error) from None
        if (unknown := self._missing(watch, len(rows))).any():
            evaluated = replace(evaluated, values=evaluated.values.copy())
            evaluated.values[unknown] = np.nan
        return replace(evaluated, undefined=watch.undefined)

    def incomplete(self, rows: pd.DataFrame, state: State) -> Bools:
        """Say in which rows the code is left without a value by one that is missing in a column."""
        watch = self.watch(rows, state)
        with suppress(Exception):  # It may fail on just those rows, and what ran until then shows which they are.
            watch.run(compiled(self.name))
        return self._missing(watch, len(rows), from_columns=True)

    def _missing(self, watch: Watch, size: int, from_columns: bool = False) -> Bools:
        expression = compiled(self.name)
        return Trace(watch.values(expression), size, from_columns).missing(expression.pieces[0])

    def _failure(self, error: Exception) -> InputError:
        if isinstance(error, _UnusableError):
            message = f"{self.label} {error}."
        else:
            message = f"{self.label} cannot be evaluated: {type(error).__name__}: {str(error).rstrip('.')}."
        names = compiled(self.name).values.values() if self.is_code else [self.name]
        for name in names:
            if name in self.variables and not isinstance(self.variables[name], ModuleType):
                message += f" The table has no column {name!r}, so that is your variable."
            elif not self.columns and hasattr(builtins, name):
                message += f" The table has no column {name!r}."
        return InputError(message + advice(self.name))


class _UnusableError(Exception):
    """A term has a value, but not one that can enter a design."""


def _found(name: str, own: Mapping[str, object]) -> object:
    return own[name] if name in own else PROVIDED[name] if name in PROVIDED else getattr(builtins, name)


def _evaluated(result: Any, size: int) -> Evaluated:
    """Bring whatever a term returned into one form."""
    metadata = getattr(result, "__formulaic_metadata__", None)
    columns = result if isinstance(result, pd.Series) else as_columns(result)
    columns = columns.__wrapped__ if isinstance(columns, FactorValues) else columns
    if isinstance(columns, dict):
        fields = tuple(key for key in columns if not str(key).startswith("__"))
        values = np.column_stack([_numbers(_series(columns[key], size)) for key in fields])
        return Evaluated(values, _of_kind(metadata, _NUMBERS), fields)
    series = _series(columns, size)
    is_declared = metadata is not None and metadata.kind is Factor.Kind.CATEGORICAL
    if is_declared or series.dtype == object or isinstance(series.dtype, pd.CategoricalDtype | pd.IntervalDtype):
        return Evaluated(pd.Categorical(series), _of_kind(metadata, _LEVELS))
    return Evaluated(_numbers(series)[:, None], _of_kind(metadata, _NUMBERS), is_logical=series.dtype.kind == "b")


def _of_kind(own: FactorValuesMetadata | None, usual: FactorValuesMetadata) -> FactorValuesMetadata:
    if own is not None and own.kind is Factor.Kind.UNKNOWN:
        return own.replace(kind=usual.kind, spans_intercept=usual.spans_intercept)
    return own or usual


def has_rows(value: object) -> TypeGuard[Sized]:
    """Say whether something is a list, an array or the like."""
    return isinstance(value, Sized) and not isinstance(value, str | Mapping | type) and getattr(value, "ndim", 1) > 0


def _series(values: Any, size: int) -> pd.Series:
    if not has_rows(values):
        raise _UnusableError("gives a single value, and not one for each row")
    if len(values) != size:
        raise _UnusableError(f"gives {len(values)} values for {size} rows")
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    # A factor's unused levels may yet be needed, as the reference or by new rows.
    return series if isinstance(series.dtype, pd.CategoricalDtype) else plain_column(series)


def _numbers(series: pd.Series) -> Any:
    if series.dtype.kind in "mM":
        raise _UnusableError("holds dates or durations; convert it to numbers, such as days")
    if series.dtype.kind not in "biuf":
        raise _UnusableError(f"gives values that are not numbers, but of type {series.dtype}")
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy(float)
    return series.to_numpy(float, na_value=np.nan)


def with_declared_levels(evaluated: Evaluated) -> Evaluated:
    """Make missing the values that ``C(g, levels=...)`` leaves out, which formulaic would code as the reference."""
    if not evaluated.is_factor or evaluated.metadata.encoder is None:
        return evaluated
    # Given no values, the encoder knows only the levels that were declared.
    state: dict[str, Any] = {}
    options = {"reduced_rank": False, "drop_rows": [], "model_spec": formulaic.ModelSpec([], output="numpy")}
    try:
        evaluated.metadata.encoder(pd.Series([], dtype=object), encoder_state=state, **options)
    except Exception:  # Coding the real values will say what is wrong.
        return evaluated
    if not state.get("categories"):
        return evaluated
    return replace(evaluated, values=evaluated.values.set_categories(state["categories"]))


def resolve(name: str, is_code: bool, table: pd.DataFrame) -> Term:
    """Find what each name stands for: a column, or else a variable of the caller's, or else one that we provide."""
    if not is_code and name in table.columns:
        column(table, name)
        return Term(name, False, (name,))
    scope = scope_of(caller()[0])
    if not is_code:
        found = scope.variables[name] if scope.has(name) else None
        if not has_rows(found):
            raise validation.unknown("column", name, table.columns)
        return Term(name, False, (), {name: _captured(found)})

    expression, columns, variables, functions = compiled(name), [], {}, {}
    for dotted in expression.dotted.intersection(table.columns):
        raise InputError(f"In the term {name!r}, put the column's name in backticks, as it has a dot: `{dotted}`.")
    for called in expression.functions.values():
        if callable(scope.variables.get(called)) and scope.has(called):
            functions[called] = scope.variables[called]
        elif not _is_provided(called):
            scope.has(called)  # This says so if it is merely out of reach.
            hint = f" Write np.{called}." if callable(vars(np).get(called)) else ""
            raise InputError(f"Unknown function {called!r} in the term {name!r}.{hint}")
    for used in dict.fromkeys(expression.values.values()):
        if used in table.columns or used in expression.quoted or not (scope.has(used) or _is_provided(used)):
            column(table, used)
            columns.append(used)
        elif scope.has(used):
            variables[used] = _captured(scope.variables[used])
    return Term(name, True, tuple(columns), variables, functions)


def _is_provided(name: str) -> bool:
    return name in PROVIDED or hasattr(builtins, name)


def _captured(value: object) -> object:
    """Return a copy that the user's later changes do not reach."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return snapshot(value)
    try:
        return value if isinstance(value, ModuleType) else copy.deepcopy(value)
    except Exception:  # If what cannot be copied changes, `FittedTerm.on` sees it.
        return value
