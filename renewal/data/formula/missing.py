"""Following missing values through a term's code.

Python gives an answer where R gives none: ``NaN > 1`` is false, and `np.digitize` puts NaN in its last bin. So a value
made from a missing one is itself missing, however sound it looks. The exceptions are code that asks what is missing,
that fills it in, or that takes its value from elsewhere.
"""

import ast
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from renewal.arrays import Bools
from renewal.data.formula.expression import COMPREHENSIONS

#: Made for missing values. Trying them would not show that: `notna` answers just as a wide enough comparison does.
_FOR_MISSING = frozenset(
    {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna", "nan_to_num", "fmin", "fmax"}
)
#: A function that fills in missing values leaves these alone, where a threshold would change one of them.
_TRIAL_NUMBERS = (-1e100, 1e-100, 1e100)
_TRIAL_TEXTS = ("\x01", "\uffff")
_ARRAYS = (pd.Series, pd.DataFrame, np.ndarray, pd.api.extensions.ExtensionArray)


class _Holes(NamedTuple):
    """The rows in which a piece of code has no value, and those in which it has one that was made from none."""

    absent: Bools
    hidden: Bools

    @property
    def either(self) -> Bools:
        return self.absent | self.hidden


@dataclass(frozen=True)
class Trace:
    """The values of the pieces of a term's code on `size` rows. A piece that did not run has none.

    With `from_columns`, only what was missing in the table counts, and not what the code made so.
    """

    values: Mapping[ast.AST, Any]
    size: int
    from_columns: bool = False

    def missing(self, code: ast.AST) -> Bools:
        """Say in which rows the code has no value to be trusted."""
        if not any(self._has_rows(value) and _absent(value).any() for value in self.values.values()):
            return self._nowhere
        with np.errstate(all="ignore"):
            return self._holes(code).either

    @property
    def _nowhere(self) -> Bools:
        return np.zeros(self.size, bool)

    def _has_rows(self, value: object) -> bool:
        return isinstance(value, _ARRAYS) and value.ndim > 0 and len(value) == self.size

    def _is_logical(self, node: ast.AST) -> bool:
        """Say whether a piece of code gave one truth value for each row."""
        value: Any = self.values.get(node)
        return self._has_rows(value) and value.ndim == 1 and value.dtype.kind == "b"

    def _in_any(self, masks: Iterable[Bools]) -> Bools:
        return np.logical_or.reduce([self._nowhere, *masks])

    def _parts(self, node: ast.AST) -> list[ast.AST]:
        """List what a piece of code works on. For a method, its object comes first."""
        if not isinstance(node, ast.Call):
            return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr | ast.comprehension)]
        arguments: list[ast.AST] = [*node.args, *(option.value for option in node.keywords)]
        owner = node.func.value if isinstance(node.func, ast.Attribute) else node.func
        is_function = isinstance(node.func, ast.Name) or isinstance(self.values.get(owner), ModuleType)
        return arguments if is_function else [owner, *arguments]

    def _holes(self, node: ast.AST) -> _Holes:
        value = self.values.get(node)
        if np.isscalar(value):  # A statistic, such as a mean, belongs to no row.
            return _Holes(self._nowhere, self._nowhere)
        parts = {part: self._holes(part) for part in self._parts(node)}
        inherited = self._in_any(holes.absent for holes in parts.values())
        hidden = self._in_any(holes.hidden for holes in parts.values())
        is_for_missing = _called(node) in _FOR_MISSING
        if isinstance(node, COMPREHENSIONS):
            return _Holes(self._nowhere, inherited | hidden)
        if not self._has_rows(value):  # Such as the accessor in g.str.upper(), which hands its rows on.
            return _Holes(self._nowhere if is_for_missing else inherited, hidden)

        absent = _absent(value)
        if self.from_columns and parts:
            absent = absent & (inherited | hidden)
        suspect = hidden | (inherited & ~absent)
        if not suspect.any():
            return _Holes(absent, suspect)
        if isinstance(node, ast.BinOp):
            return _Holes(absent, suspect & ~self._settled(node, parts))
        if (chosen := self._in_choice(node, parts)) is not None:
            return _Holes(absent, chosen)
        if isinstance(node, ast.Call) and parts and (is_for_missing or self._fills_in(node)):
            return _Holes(absent, self._after_filling(parts))
        return _Holes(absent, suspect)

    def _settled(self, node: ast.BinOp, parts: Mapping[ast.AST, _Holes]) -> Bools:
        """Say where one truth value decides, whatever the other is: false for "and", and true for "or"."""
        if not (all(map(self._is_logical, parts)) and isinstance(node.op, ast.BitAnd | ast.Mult | ast.BitOr)):
            return self._nowhere
        deciding = isinstance(node.op, ast.BitOr)
        return self._in_any((_is_true(self.values[part]) == deciding) & ~parts[part].either for part in parts)

    def _in_choice(self, node: ast.AST, parts: Mapping[ast.AST, _Holes]) -> Bools | None:
        """For `where`, `mask` and `select`, say what is hidden: only the test and the chosen value matter."""
        if isinstance(node, ast.Call) and self.values.get(node.func) is np.select:
            return self._in_selection(node, parts)
        if not isinstance(node, ast.Call) or _called(node) not in ("where", "mask"):
            return None
        if self.values.get(node.func) is np.where:
            test, *choices = parts
        elif len(parts) > 1 and node.args and isinstance(self.values.get(next(iter(parts))), pd.Series):
            own, test, *choices = parts
            choices = [own, *choices]
        else:
            return None
        if not self._has_rows(self.values.get(test)) or self.values[test].ndim > 1:
            return None
        takes_first = _is_true(self.values[test]) != (_called(node) == "mask")
        taken = zip(choices, (takes_first, ~takes_first), strict=False)
        in_choices = self._in_any(self._made_up(parts[choice], node) & rows for choice, rows in taken)
        return parts[test].either | in_choices

    def _in_selection(self, node: ast.Call, parts: Mapping[ast.AST, _Holes]) -> Bools | None:
        """For `np.select`, in which the first test that holds decides."""
        tests, choices, *default = parts
        if not (isinstance(tests, ast.List) and isinstance(choices, ast.List)):
            return None
        if not all(map(self._is_logical, tests.elts)):
            return None
        hidden, undecided = self._nowhere, ~self._nowhere
        for test, choice in zip(tests.elts, choices.elts, strict=False):
            holds = _is_true(self.values[test])
            hidden |= undecided & (self._holes(test).either | (holds & self._made_up(self._holes(choice), node)))
            undecided &= ~holds
        return hidden | (undecided & self._in_any(self._made_up(parts[part], node) for part in default))

    def _made_up(self, part: _Holes, whole: ast.AST) -> Bools:
        """Say where a part that is handed on is missing, and the whole does not show it as NaN."""
        return part.hidden | (part.absent & ~_absent(self.values[whole]))

    def _after_filling(self, parts: Mapping[ast.AST, _Holes]) -> Bools:
        """Say what stays hidden. A filling drawn from the column itself, such as its groups' means, is meant."""
        filled, *fillings = parts
        others = (parts[part].hidden for part in fillings if not self._columns(part) & self._columns(filled))
        return parts[filled].hidden | (parts[filled].absent & self._in_any(others))

    def _columns(self, node: ast.AST) -> set[str]:
        names = (child for child in ast.walk(node) if isinstance(child, ast.Name))
        return {name.id for name in names if self._has_rows(self.values.get(name))}

    def _fills_in(self, call: ast.Call) -> bool:
        """Say whether a call hands back any value of its first operand, and so changes only the missing ones."""
        filled, *rest = self._parts(call)
        others = [part for part in rest if self._has_rows(self.values.get(part))]
        try:
            trials = [_trials(self.values[part]) for part in (filled, *others)]
            for operands in product(*trials):
                result = self._again(call, dict(zip((filled, *others), operands, strict=True)))
                if not np.array_equal(np.asarray(result), np.asarray(operands[0])):
                    return False
        except Exception:  # It is the user's code, on values that it may never have been meant for.
            return False
        return True

    def _again(self, call: ast.Call, operands: Mapping[ast.AST, object]) -> object:
        """Repeat a call with other values for some of its operands."""
        values = {**self.values, **operands}
        function: Callable[..., object] = values[call.func]
        if isinstance(call.func, ast.Attribute):
            function = getattr(values[call.func.value], call.func.attr)
        options = {str(option.arg): values[option.value] for option in call.keywords}
        return function(*(values[argument] for argument in call.args), **options)


def _called(node: ast.AST) -> str | None:
    return getattr(node.func, "attr", getattr(node.func, "id", None)) if isinstance(node, ast.Call) else None


def _absent(values: Any) -> Bools:
    absent = np.asarray(pd.isna(values.array if isinstance(values, pd.Series) else values))
    return absent if absent.ndim == 1 else np.asarray(absent.any(axis=tuple(range(1, absent.ndim))))


def _is_true(values: Any) -> Bools:
    return np.asarray(pd.Series(values).to_numpy(bool, na_value=False))


def _trials(values: Any) -> list[Any]:
    """Return columns like this one, each with a single value throughout."""
    index = pd.RangeIndex(len(values))
    if isinstance(values.dtype, pd.CategoricalDtype):
        trials = [pd.Series(level, index, values.dtype) for level in values.dtype.categories[[0, -1]]]
    elif values.dtype.kind == "O":
        trials = [pd.Series(text, index, object) for text in _TRIAL_TEXTS]
    else:
        trials = [pd.Series(number, index) for number in _TRIAL_NUMBERS]
    return trials if isinstance(values, pd.Series) else [trial.to_numpy() for trial in trials]
