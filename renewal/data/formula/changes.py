"""What it means to change each covariate, in terms of the values of the terms.

A number has a slope through the terms that are smooth in it. A factor or a truth value is set to each of its levels,
in every term. Any other term, such as ``I(age >= 18)``, changes as if it were a column of the table.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Ints
from renewal.data.formula.design import Design
from renewal.data.formula.fitted import FittedTerm
from renewal.data.formula.slopes import slope
from renewal.data.formula.terms import Evaluated
from renewal.errors import AccuracyWarning, warn

#: Other values for some terms, by name.
Setting = Mapping[str, Evaluated]


@dataclass(frozen=True)
class Slope:
    """A change by a little: the derivative of each term that moves."""

    name: str
    terms: Setting


@dataclass(frozen=True)
class Switch:
    """Changes from a reference level to each other level. A level is given by a row that has it."""

    reference: int
    others: Mapping[str, int]
    setting: Callable[[int], Setting]


@dataclass(frozen=True)
class Undefined:
    """A covariate that has no such change."""

    name: str
    reason: str


Change = Slope | Switch | Undefined


class _Levels(NamedTuple):
    """Each row's level as a code, the levels, and for each the first row that has it."""

    codes: Ints
    levels: list[Hashable]
    rows: Ints

    @classmethod
    def of(cls, values: pd.Series | pd.Categorical | Floats) -> "_Levels":
        factor = pd.Categorical(values)
        present, rows = np.unique(factor.codes, return_index=True)
        codes, is_level = np.searchsorted(present, factor.codes), present >= 0
        return cls(codes, list(factor.categories[present[is_level]]), rows[is_level])

    def decide(self, other: "_Levels") -> bool:
        """Say whether a row's level here settles its level in `other`."""
        return np.array_equal(other.codes[self.rows][self.codes], other.codes)

    def switch(self, name: str, reference: Hashable, setting: Callable[[int], Setting]) -> Switch:
        rows = dict(zip(self.levels, self.rows.tolist(), strict=True))
        base = rows.pop(reference if reference in rows else self.levels[0])
        return Switch(base, {f"{name}[T.{level}]": row for level, row in rows.items()}, setting)


def changes(designs: Sequence[Design]) -> Iterator[Change]:
    """Yield the changes of the covariates of some designs that were built together, in the formulas' order."""
    return _Covariates(designs).changes()


class _Covariates:
    def __init__(self, designs: Sequence[Design]) -> None:
        self.designs = designs
        self.terms = {name: term for design in designs for name, term in design.recipe.terms.items()}
        for term in self.terms.values():
            term.require_unchanged()
        #: The terms that use each column.
        self.users: dict[str, dict[str, FittedTerm]] = {}
        for name, term in self.terms.items():
            for column in term.term.columns:
                self.users.setdefault(column, {})[name] = term
        self.columns = {column: next(iter(users.values())).rows[column] for column, users in self.users.items()}
        self.switched = {column for column in self.users if self._is_switched(column)}
        self.slopes = {column: self._slopes(column) for column in self.users if column not in self.switched}
        smooth = {name for slopes in self.slopes.values() for name in slopes}
        #: The terms that change as if they were columns.
        self.steps = [name for name, term in self.terms.items() if name not in smooth and self._stands_alone(term)]
        self.levels = {name: found for name in self.steps if (found := _levels_of(self.terms[name])) is not None}

    def _is_switched(self, column: str) -> bool:
        users = [term for term in self.users[column].values() if term.is_row_wise]
        return any(term.is_its_column or self.columns[column].dtype == bool for term in users)

    def _stands_alone(self, term: FittedTerm) -> bool:
        follows_columns = self.switched.issuperset(term.term.columns) and term.is_row_wise
        return not (follows_columns or term.term.is_offset)

    def _slopes(self, column: str) -> dict[str, Evaluated]:
        if self.columns[column].dtype.kind not in "if":
            return {}
        found = {name: slope(term, column) for name, term in self.users[column].items()}
        return {name: replace(self.terms[name].evaluated, values=v) for name, v in found.items() if v is not None}

    def _reference(self, name: str) -> Hashable:
        return next(design for design in self.designs if name in design.recipe.terms).reference(name)

    def changes(self) -> Iterator[Change]:
        waiting = list(self.steps)
        for column, users in self.users.items():
            if not all(term.term.is_offset for term in users.values()):  # Like the time, that is no covariate.
                yield from self._of_column(column)
            for name in [name for name in waiting if name in users]:
                waiting.remove(name)
                yield from self._of_term(name)
        for name in waiting:
            yield from self._of_term(name)

    def _of_column(self, column: str) -> Iterator[Change]:
        values, users, slopes = self.columns[column], self.users[column], self.slopes.get(column, {})
        # These are smooth in another column, and jump with this one.
        hidden = [name for name, term in users.items() if term.is_row_wise and name not in (*slopes, *self.steps)]
        if column in self.switched or (hidden and values.dtype.kind in "Ob"):
            yield self._switch(column)
            self._warn_of_held(column, users)
        elif slopes:
            yield self._slope(column)
            self._warn_of_held(column, [name for name in users if name not in (*slopes, *self.levels)])
        elif hidden and values.dtype.kind in "if":
            reason = f"it has no slope in the term {hidden[0]!r}. Make its part a term, as in x:I(age >= 18)"
            yield Undefined(column, reason)

    def _warn_of_held(self, column: str, names: Iterable[str]) -> None:
        for name in names:
            if not self.terms[name].is_row_wise:
                warn(
                    f"The effect of {column!r} holds the term {name!r} still, since that depends on other rows or on "
                    "values outside the table. If that is meant, make the term a column of the table.",
                    AccuracyWarning,
                )

    def _slope(self, column: str) -> Change:
        for name, derivative in self.slopes[column].items():
            if derivative.missing.any():
                value = self.columns[column].to_numpy()[derivative.missing][0]
                return Undefined(column, f"the term {name!r} has no finite slope where it is {value:g}")
        return Slope(column, self.slopes[column])

    def _switch(self, column: str) -> Switch:
        users = {name: term for name, term in self.users[column].items() if term.is_row_wise}
        setting = partial(_with_column_as_in, column, users)
        for name, term in users.items():
            if term.is_its_column:
                return _Levels.of(term.evaluated.values).switch(column, self._reference(name), setting)
        levels = _Levels.of(self.columns[column])
        if self.columns[column].dtype.kind == "b" and len(levels.rows) == 2:
            return Switch(levels.rows[0], {column: levels.rows[1]}, setting)
        return levels.switch(column, None, setting)

    def _decides(self, name: str, other: str) -> bool:
        """Say whether one step settles another of the same columns, as age groups may settle being an adult."""
        own, others = (set(self.terms[key].term.columns) for key in (name, other))
        return bool(others) and others <= own and self.levels[name].decide(self.levels[other])

    def _of_term(self, name: str) -> Iterator[Change]:
        evaluated = self.terms[name].evaluated
        if name not in self.levels:
            for place, field in enumerate(evaluated.fields or [None]):
                unit = np.zeros_like(evaluated.values)
                unit[:, place] = 1
                yield Slope(name if field is None else f"{name}[{field}]", {name: replace(evaluated, values=unit)})
            return
        order = list(self.levels)
        for other in order:  # The effect of a finer step, or of an earlier one just like it, goes through this one.
            is_ahead = other != name and (order.index(other) < order.index(name) or not self._decides(name, other))
            if is_ahead and self._decides(other, name):
                return
        together = {other: self.terms[other] for other in order if other == name or self._decides(name, other)}
        levels, setting = self.levels[name], partial(_with_terms_as_in, together)
        if evaluated.is_factor:
            yield levels.switch(name, self._reference(name), setting)
        else:
            yield Switch(levels.rows[0], {name: levels.rows[1]}, setting)


def _levels_of(term: FittedTerm) -> _Levels | None:
    """Return the levels of a factor, or of a term with just two values."""
    evaluated = term.evaluated
    if evaluated.is_factor:
        return _Levels.of(evaluated.values)
    values = evaluated.values[:, 0]
    low, high = values.min(), values.max()
    has_two = evaluated.fields is None and low < high and np.all((values == low) | (values == high))
    return _Levels.of(values) if has_two else None


def _with_terms_as_in(terms: Mapping[str, FittedTerm], row: int) -> Setting:
    return {name: term.evaluated.take(np.full(len(term.rows), row)) for name, term in terms.items()}


def _with_column_as_in(column: str, terms: Mapping[str, FittedTerm], row: int) -> Setting:
    setting = dict(_with_terms_as_in({name: t for name, t in terms.items() if len(t.term.columns) == 1}, row))
    for name in terms.keys() - setting.keys():
        rows = terms[name].rows.copy(deep=False)
        rows[column] = rows[column].iloc[np.full(len(rows), row)].reset_index(drop=True)
        setting[name] = terms[name].at(rows)
    return setting
