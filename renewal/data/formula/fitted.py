"""A term as the fit saw it, and whether that can be repeated for other rows.

``center(x)`` remembers the mean, and ``x - x.mean()`` does not. No list of names could tell all such terms apart, so
we try: a term must give some rows of the fit the same values again, alone and in other company.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Ints, Selection
from renewal.data.formula.columns import as_levels, plain, seen_rule, without_unused
from renewal.data.formula.expression import State
from renewal.data.formula.terms import Evaluated, Term, has_rows, with_declared_levels
from renewal.data.frames import column
from renewal.data.labels import by_label, covers
from renewal.errors import InputError

#: Two values of a term are the same if they differ by this share of its range, or by a few roundings.
_SAME = 1e-10
_ROUNDINGS = 16 * np.finfo(float).eps
#: A function of the user's is tried again on about this many of the fit's rows, to see if it has changed.
_ROWS_RECHECKED = 20_000


@dataclass(frozen=True)
class FittedTerm:
    """A term, the rows of the fit, its values there, and what its transforms learnt.

    `is_outside` says that it took a value for each row from somewhere other than the table. `is_repeated` says that its
    rows stand for fewer of the user's, which come back in other combinations when the fit is simulated.
    """

    term: Term
    rows: pd.DataFrame
    evaluated: Evaluated
    state: State
    is_outside: bool = False
    is_repeated: bool = False

    @classmethod
    def learn(cls, term: Term, rows: pd.DataFrame) -> "FittedTerm":
        """Evaluate a term afresh."""
        state: State = {}
        evaluated = term.evaluate(rows, state)
        # Asking for declared levels takes a twentieth of a small fit, and a plain C(g) can have none.
        return cls(term, rows, with_declared_levels(evaluated) if term.has_arguments else evaluated, state)

    def keeping(self, kept: Selection, rows: pd.DataFrame) -> "FittedTerm":
        """Keep the rows at some positions, which are then `rows`."""
        evaluated = self.evaluated.take(kept)
        if evaluated.is_factor:
            evaluated = replace(evaluated, values=without_unused(evaluated.values))
        return replace(self, rows=rows, evaluated=evaluated)

    @property
    def own_rows(self) -> pd.DataFrame:
        """The fit's rows, with only the columns that the term uses."""
        return self.rows[list(self.term.columns)]

    @cached_property
    def is_its_column(self) -> bool:
        """Whether it is a factor whose levels are just the values of a column, as with ``g`` and ``C(g)``."""
        if not self.evaluated.is_factor or len(self.term.columns) != 1 or self.is_outside:
            return False
        if not self.term.is_code:
            return True
        own, values = self.rows[self.term.columns[0]], self.evaluated.values
        if values.categories.dtype == bool and own.dtype.kind in "iuf":  # True equals 1, but x > 0 is not x.
            return False
        return bool(np.all(np.asarray(values, object) == np.asarray(own, object)))

    def at(self, rows: pd.DataFrame) -> Evaluated:
        """Evaluate on other rows, with the levels of the fit. An unseen level is missing."""
        return self._like_the_fit(self.term.evaluate(rows, self.state))

    def _like_the_fit(self, new: Evaluated) -> Evaluated:
        known, values = self.evaluated, new.values
        if new.fields != known.fields:
            raise InputError(f"{self.term.label} gives other columns for these rows than it gave in the fit.")
        if known.is_factor:
            values = as_levels(values if new.is_factor else pd.Series(values[:, 0]), known.values.dtype)
        elif new.is_factor:
            values = validation.numbers(np.asarray(values, object), self.term.label)[:, None]
        return replace(known, values=values, undefined=new.undefined)

    def _gives(self, rows: pd.DataFrame, *expected: Evaluated) -> bool:
        """Say whether the rows get the expected values, which may come in several parts."""
        try:
            found = self.at(rows.reset_index(drop=True)).values
        except InputError:
            return False
        if self.evaluated.is_factor:
            return np.array_equal(found.codes, np.concatenate([part.values.codes for part in expected]))
        wanted = np.concatenate([part.values for part in expected])
        return np.allclose(found, wanted, _ROUNDINGS, self._tolerance, equal_nan=True)

    @cached_property
    def _tolerance(self) -> float:
        values = self.evaluated.values
        finite = values[np.isfinite(values)]
        return _SAME * float(np.ptp(finite)) if finite.size else 0.0

    @cached_property
    def _witnesses(self) -> Ints:
        return _telling_rows(self.own_rows, self.evaluated)

    @cached_property
    def is_row_wise(self) -> bool:
        """Whether a row's value depends on that row alone."""
        if self.is_outside or not self.term.columns:
            return False
        if not self.term.is_code:
            return True
        # Alone means twice over, since a sound function may still stumble on an array of one.
        companies = [self._witnesses[::-1], *(np.array([row, row]) for row in self._witnesses)]
        rows = self.own_rows
        return all(self._gives(rows.iloc[company], self.evaluated.take(company)) for company in companies)

    def require_unchanged(self) -> None:
        """Refuse a term that no longer gives the fit's values, as when a function reads a global that has moved."""
        if not (self.term.functions or self.term.variables) or not self.is_row_wise:
            return
        stride = max(1, len(self.rows) // _ROWS_RECHECKED)
        sample = np.union1d(np.arange(0, len(self.rows), stride), self._witnesses)
        if not self._gives(self.own_rows.iloc[sample], self.evaluated.take(sample)):
            raise InputError(
                f"{self.term.label} no longer gives the values that it gave in the fit: a function that it calls, or a "
                "variable which that reads, has changed. Restore it, or fit again."
            )

    def _require_values(self, rows: pd.DataFrame, labels: pd.Index) -> None:
        """Refuse a missing value in a column, unless the term sees to it."""
        absent = _absent(rows, self.term)
        if not any(where.any() for where in absent.values()):
            return
        incomplete = self.term.incomplete(rows, self.state) if self.term.is_code else True
        for name, where in absent.items():
            validation.refuse(where & incomplete, rows[name], f"Column {name!r}", "must not be missing", labels)

    def on(self, rows: pd.DataFrame, labels: pd.Index) -> Evaluated:
        """Evaluate on new rows, or say why that cannot be done."""
        if not self.is_row_wise:
            return self._recalled(rows)
        self.require_unchanged()
        self._require_values(rows, labels)
        found = self.term.evaluate(rows, self.state)
        new = self._like_the_fit(found)
        if self.term.is_code:  # These very rows may sway the term, and a function of the user's may have changed.
            theirs = rows[list(self.term.columns)]
            some = _telling_rows(theirs, new)
            both = _stacked(self.own_rows.iloc[self._witnesses], theirs.iloc[some])
            if not self._gives(both, self.evaluated.take(self._witnesses), new.take(some)):
                raise self._refusal()
        if new.is_factor and new.missing.any():
            name = f"Column {self.term.columns[0]!r}" if self.is_its_column else self.term.label
            shown = np.asarray(found.values, object)
            validation.refuse(new.missing, shown, name, seen_rule(new.values.categories), labels)
        refuse_unless_finite(self.term, new, labels)
        return new

    def _recalled(self, rows: pd.DataFrame) -> Evaluated:
        """Give each row the value that the fit gave to all rows like it."""
        if self.is_repeated and not self.is_outside:
            columns, size = list(self.term.columns), len(self.rows)
            both = _stacked(self.own_rows, rows[columns])
            kind = both.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()
            first = np.unique(kind, return_index=True)[1][kind]
            values = self.evaluated.numbers
            if first.max() < size and np.array_equal(values[first[:size]], values):
                return self.evaluated.take(first[size:])
        raise self._refusal()

    def _refusal(self) -> InputError:
        start = f"{self.term.label} cannot be evaluated for new rows:"
        if self.is_outside or not self.term.columns:
            return InputError(
                f"{start} it takes a value for each row of the fit from outside the table. "
                "Put those values in the table as a column, and fit again."
            )
        changed = " (or a function that it calls has changed since the fit)" * bool(self.term.functions)
        return InputError(
            f"{start} its value in one row depends on the other rows{changed}. Fit again with a transform that "
            "remembers the fit's data: center(x) for x - x.mean(), scale(x) to standardise, a number in place of a "
            "statistic such as x.max(), and pd.cut(x, [0, 18, 65]) with explicit breaks. Or make it a column of the "
            "table, as ranks, lags and running sums need."
        )


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Put one table under another. pandas 2 warns if it has to find a common type for a column with no values."""
    unlike = {name: object for name in first if first[name].dtype != second[name].dtype}
    both = pd.concat([first.astype(unlike), second.astype(unlike)] if unlike else [first, second], ignore_index=True)
    return both.assign(**plain(both, unlike)) if unlike else both


def _telling_rows(rows: pd.DataFrame, evaluated: Evaluated) -> Ints:
    """Pick the rows in which a statistic of the others would show: the ends, the extremes, and missing values."""
    keys = [evaluated.values.codes if evaluated.is_factor else evaluated.values[:, 0]]
    keys += [_key(values) for _, values in rows.items()]
    picks = {0, len(rows) // 2, len(rows) - 1}
    for key in keys:
        picks.add(int(np.argmax(key)))  # This finds a NaN first.
        if not np.isnan(key).all():
            picks.update((int(np.nanargmin(key)), int(np.nanargmax(key))))
    return np.array(sorted(picks))


def _key(values: pd.Series) -> np.ndarray:
    return values.to_numpy() if values.dtype.kind in "if" else values.isna().to_numpy()


def refuse_unless_finite(term: Term, evaluated: Evaluated, labels: pd.Index) -> None:
    """Name the first row in which a term is infinite or NaN."""
    if evaluated.is_factor:
        validation.refuse(evaluated.missing, evaluated.values, term.label, "must be defined", labels)
        return
    for values in evaluated.values.T:
        validation.refuse(~np.isfinite(values), values, term.label, "must be finite", labels)


def _absent(table: pd.DataFrame, term: Term) -> dict[str, Bools]:
    return {name: np.asarray(column(table, name).array.isna()) for name in term.columns}


def incomplete_rows(term: Term, table: pd.DataFrame) -> Bools:
    """Say in which rows of the user's table a missing value in a column leaves the term without one."""
    absent = np.zeros(len(table), bool)
    for where in _absent(table, term).values():
        absent |= where
    if not (term.is_code and absent.any()):
        return absent
    with suppress(InputError):  # A Series that does not match the rows may be one to look values up in.
        term = _with_aligned_variables(term, table.index)
    return absent & term.incomplete(plain(table, term.columns), {})


def _with_aligned_variables(term: Term, index: pd.Index) -> Term:
    return replace(term, variables={name: _aligned(value, index, name) for name, value in term.variables.items()})


def fit_term(term: Term, table: pd.DataFrame, used: Ints, rows: pd.DataFrame) -> FittedTerm:
    """Evaluate a term for `rows`, which are those at the positions `used` in the user's `table`.

    Transforms learn from these rows alone. But an array of the caller's has a value for every row of the table, and a
    lag must not jump over a dropped row, so such terms are evaluated on the whole table.
    """
    if any(_is_like_a_column(value, table.index) for value in term.variables.values()):
        with suppress(InputError):  # It may be a table to look values up in, whose size is a coincidence.
            if (fitted := FittedTerm.learn(term, rows)).is_row_wise:
                return fitted
        aligned = _with_aligned_variables(term, table.index)
        return replace(_on_whole_table(aligned, table, used, rows), is_outside=True)
    if used.size == len(table):
        return FittedTerm.learn(term, rows)
    try:
        fitted = FittedTerm.learn(term, rows)
    except InputError:
        if term.variables or term.functions:  # An array may be hidden in one.
            with suppress(InputError):
                return replace(_on_whole_table(term, table, used, rows), is_outside=True)
        raise
    if term.is_code and fitted.evaluated.missing.any() and not fitted.is_row_wise:
        return _on_whole_table(term, table, used, rows)
    return fitted


def fit_repeated(term: Term, table: pd.DataFrame, rows: pd.DataFrame, origins: Sequence[Ints]) -> FittedTerm:
    """Evaluate a term for all the rows of a table that repeats the user's, once for each of those.

    A median would otherwise count a unit as often as it has events. `origins` number, for each of the term's columns,
    the values that the user gave.
    """
    finest = max(origins, key=lambda origin: np.unique(origin).size)
    _, once, kind = np.unique(finest, return_index=True, return_inverse=True)
    fitted = fit_term(term, table.iloc[once], np.arange(once.size), rows.iloc[once].reset_index(drop=True))
    return replace(fitted.keeping(kind, rows), is_repeated=True)


def _on_whole_table(term: Term, table: pd.DataFrame, used: Ints, rows: pd.DataFrame) -> FittedTerm:
    return FittedTerm.learn(term, plain(table, term.columns)).keeping(used, rows)


def _is_like_a_column(value: object, index: pd.Index) -> bool:
    if isinstance(value, pd.Series | pd.DataFrame):
        return len(value) == len(index) or covers(value.index, index) or covers(index, value.index)
    return has_rows(value) and len(value) == len(index)


def _aligned(value: object, index: pd.Index, name: str) -> object:
    """Match a pandas object to the rows by label, and number it as they are."""
    if not isinstance(value, pd.Series | pd.DataFrame) or not _is_like_a_column(value, index):
        return value
    if len(value) < len(index) and value.index.is_unique:
        return value.reindex(index).reset_index(drop=True)
    return by_label(value, index, f"The variable {name!r}", "row").reset_index(drop=True)
