"""Conditions on the rows of a file, such as ``magnitude >= 2.5 and day < '01/02/2024'``.

The syntax is that of `DataFrame.query`, which does the arithmetic. Its comparisons with constants are replaced,
because it finds a date or the code 01 unequal to the text that the file has for it.
"""

import ast
import operator
import re
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from renewal.arrays import Bools
from renewal.data.files.comparisons import Comparisons, Constant
from renewal.data.files.reading import Reading
from renewal.errors import AccuracyWarning, InputError, warn

_ORDERINGS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_MIRRORED = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
_TOKENS = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|[&|]""")


@dataclass(frozen=True)
class Verdict:
    """Where a condition holds, and where a missing value leaves that open."""

    holds: Bools
    open: Bools

    def __and__(self, other: "Verdict") -> "Verdict":
        may_hold = (self.holds | self.open) & (other.holds | other.open)
        return Verdict(self.holds & other.holds, (self.open | other.open) & may_hold)

    def __or__(self, other: "Verdict") -> "Verdict":
        return ~(~self & ~other)

    def __invert__(self) -> "Verdict":
        return Verdict(~self.holds, self.open)


@dataclass(frozen=True)
class Clause:
    """One of the parts of a condition that "and" joins."""

    columns: frozenset[str]
    verdict: Verdict


def clauses(reading: Reading, condition: str) -> list[Clause]:
    """Evaluate each part of a condition."""
    names: dict[str, str] = {}

    def as_python(token: re.Match[str]) -> str:
        if token[0].startswith("`"):
            names[alias := f"quoted_column_{len(names)}"] = token[0].strip("`")
            return f" {alias} "
        return {"&": " and ", "|": " or "}.get(token[0], token[0])

    try:
        tree = ast.parse(_TOKENS.sub(as_python, condition).strip(), mode="eval").body
    except SyntaxError:
        raise InputError(
            f"The condition {condition!r} cannot be read. Compare with ==, and quote dates and codes, as in "
            "\"day >= '2024-01-31' and code == '01'\"."
        ) from None
    _find_in_any_case(tree, names, reading.table.columns)
    judge, parts = _Judge(reading, condition, names), _conjuncts(tree)
    return [Clause(judge.columns(part), judge.verdict(part, alone=len(parts) == 1)) for part in parts]


def _find_in_any_case(tree: ast.expr, aliases: dict[str, str], columns: pd.Index) -> None:
    """Add aliases for columns that the condition spells in another case than the options do."""
    functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node not in functions:
            name = aliases.get(node.id, node.id)
            matches = [column for column in columns if column.casefold() == name.casefold()]
            if len(matches) == 1:
                aliases[node.id] = matches[0]


def joint(parts: list[Clause]) -> Verdict:
    """Return where all of some clauses hold."""
    return reduce(operator.and_, (clause.verdict for clause in parts))


def kept_rows(verdict: Verdict, lines: pd.Index, matters: Bools | bool = True) -> Bools:
    """Return where a condition holds, with a warning of rows that fail only for a missing value."""
    lost = lines[verdict.open & ~verdict.holds & matters]
    if lost.size:
        others = f" and {lost.size - 1} more" * (lost.size > 1)
        warn(
            f"The condition leaves out line {lost[0]}{others}, for a missing value. Fill that in, or say what is "
            "meant by adding 'and x.notna()' or 'or x.isna()' for its column x.",
            AccuracyWarning,
        )
    return verdict.holds


def filtered(reading: Reading, condition: str | None) -> pd.DataFrame:
    """Return the rows that meet a condition."""
    if not condition or reading.table.empty:
        return reading.table
    verdict = joint(clauses(reading, condition))
    if not verdict.holds.any():
        raise InputError(f"No row meets the condition {condition!r}.")
    return reading.table[kept_rows(verdict, reading.table.index)]


def _conjuncts(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        return [part for value in node.values for part in _conjuncts(value)]
    return [node]


def _constants(node: ast.expr) -> list[Constant] | None:
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return None
    listed = list(value) if isinstance(value, list | tuple | set) else [value]
    return listed if all(isinstance(item, Constant) for item in listed) else None


@dataclass(frozen=True)
class _Judge(Comparisons):
    """Walks a condition's syntax. `quoted` has the column for which each alias stands."""

    quoted: dict[str, str]

    def columns(self, node: ast.expr) -> frozenset[str]:
        return frozenset(filter(None, map(self._column, ast.walk(node))))

    def verdict(self, node: ast.expr, alone: bool = False) -> Verdict:
        if isinstance(node, ast.BoolOp):
            return reduce(
                operator.and_ if isinstance(node.op, ast.And) else operator.or_, map(self.verdict, node.values)
            )
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            return ~self.verdict(node.operand)
        if isinstance(node, ast.Compare):
            return reduce(
                operator.and_, map(self._comparison, [node.left, *node.comparators], node.ops, node.comparators)
            )
        if (call := self._as_comparison(node)) is not None:
            return self.verdict(call)
        return self._by_pandas(node, alone)

    def _column(self, node: ast.AST) -> str | None:
        name = self.quoted.get(node.id, node.id) if isinstance(node, ast.Name) else None
        return name if name in self.reading.table.columns else None

    def _as_comparison(self, node: ast.expr) -> ast.Compare | None:
        """Spell x.isin(...) and x.between(...) as the comparisons that they are."""
        match node:
            case ast.Call(ast.Attribute(ast.Name() as name, "isin"), [values], []):
                return ast.Compare(name, [ast.In()], [values])
            case ast.Call(ast.Attribute(ast.Name() as name, "between"), [low, high], []):
                return ast.Compare(low, [ast.LtE(), ast.LtE()], [name, high])
        return None

    def _by_pandas(self, node: ast.expr, alone: bool = False) -> Verdict:
        table = self.reading.table
        aliases = {alias: table[name] for alias, name in self.quoted.items() if name in table.columns}
        for part in ast.walk(node):
            match part:  # Codes such as 01 are numbers in the table, but text to whoever asks for .str.
                case ast.Attribute(ast.Name(alias) as owner, "str") if name := self._column(owner):
                    if table[name].dtype.kind != "O":
                        aliases[alias] = self.reading.written(name).fillna("")
        try:
            result = table.eval(ast.unparse(node), resolvers=[aliases], engine="python", local_dict={}, global_dict={})
        except Exception as error:
            reason = re.sub(r"quoted_column_\d+", lambda alias: self.quoted[alias[0]], str(error))
            known = ", ".join(table.columns)
            raise self.refusal(f"cannot be evaluated: {reason}. The columns are {known}; quote any text.") from None
        values = pd.Series(result) if np.shape(result) == (len(table),) else None
        if values is not None:
            is_truth = pd.api.types.infer_dtype(values) == "boolean"
            # Beside "and", "or" or "not", ones and zeros can mean nothing else.
            if is_truth or (not alone and values.dtype.kind in "iuf" and values.dropna().isin([0, 1]).all()):
                return Verdict(values.astype("boolean").to_numpy(bool, na_value=False), values.isna().to_numpy())
        raise self.refusal("must be true or false for each row. Compare with something, as in 'x > 0'.")

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Verdict:
        kind = type(op)
        match left:
            case ast.Attribute(ast.Attribute(dates, "dt"), "date") if kind not in _ORDERINGS and _constants(right):
                left = dates  # Equality is by whole days already.
        if self._column(right) and _constants(left) is not None:
            name, constants, kind = self._column(right), _constants(left), _MIRRORED.get(kind, kind)
        else:
            name, constants = self._column(left), _constants(right)
        whole = ast.Compare(left, [op], [right])
        if name is None or constants is None or kind in (ast.Is, ast.IsNot):
            verdict = self._by_pandas(whole)
        elif kind in _ORDERINGS and len(constants) == 1:
            verdict = self._certain(self.ordered(name, _ORDERINGS[kind], constants[0]))
        elif kind in _ORDERINGS:
            verdict = self._by_pandas(whole)
        else:
            equal = np.zeros(len(self.reading.table), bool)
            for constant in constants:
                equal |= self.equal(name, constant).to_numpy(bool, na_value=False)
            verdict = self._certain(pd.Series(~equal if kind in (ast.NotEq, ast.NotIn) else equal))
        if kind not in _ORDERINGS:  # A blank is plainly not the level that was asked for.
            return verdict
        return Verdict(verdict.holds, self.reading.table[list(self.columns(whole))].isna().any(axis=1).to_numpy(bool))

    @staticmethod
    def _certain(holds: pd.Series) -> Verdict:
        return Verdict(holds.to_numpy(bool, na_value=False), np.zeros(len(holds), bool))
