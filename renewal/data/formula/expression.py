"""The Python code inside a term: the names that it uses, and running it while watching its arithmetic."""

import ast
import copy
import operator
import re
import symtable
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import poly

#: What each stateful transform, such as `center`, learnt from the rows of the fit, by the place of its call.
State = dict[int, dict[str, object]]

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_QUOTED = re.compile(rf"{_STRING}|`([^`]*)`")
_CARET = re.compile(rf"{_STRING}|`[^`]*`|(\^)")
_WATCH = "_formula_watch"
#: The operators that can overflow an integer or make a NaN, which pandas lets pass without a sign.
_WATCHED = {ast.Pow: "pow", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv", ast.Mod: "mod"}
#: The operators that count truth values in R. NumPy and pandas take them for "or" and "not", or refuse them.
_COUNTING = {ast.Add: "add", ast.Sub: "sub", ast.USub: "neg", ast.UAdd: "pos"}
COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_LARGEST_INTEGER = 2.0**62


class NotLogicalError(TypeError):
    """``^`` met numbers other than 0 and 1. `mixed` says that it had met truth values too."""

    def __init__(self, mixed: bool) -> None:
        super().__init__("^ joined truth values in the fit, and here it meets other numbers")
        self.mixed = mixed


@dataclass(frozen=True)
class Expression:
    """Compiled code. A name that is called has an alias of its own, so ``scale(scale)`` can mean two things.

    Attributes
    ----------
    values, functions : dict
        From the code's identifiers to the names as written.
    quoted : set of str
        The names that can only be columns.
    pieces : tuple of nodes
        The code as written, and then every piece of it. A `Watch` notes their values.
    dotted : set of str
        The attributes that are read and not called, such as ``a.b``, which in R is one name.
    outermost : str or None
        The name of the function whose call is the whole code.
    """

    code: CodeType
    values: Mapping[str, str]
    functions: Mapping[str, str]
    quoted: frozenset[str]
    pieces: tuple[ast.AST, ...]
    dotted: frozenset[str]
    outermost: str | None


def with_powers(text: str) -> str:
    """Spell each ``^`` as ``**``, which binds as R's ``^`` does."""
    return _CARET.sub(lambda match: "**" if match[1] else match[0], text)


def _watched(method: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(ast.Name(_WATCH, ast.Load()), method, ast.Load()), list(arguments), [])


def _names_in(node: ast.AST) -> Iterator[str]:
    return (child.id for child in ast.walk(node) if isinstance(child, ast.Name))


def _free_names(table: symtable.SymbolTable) -> set[str]:
    """Return the names that no lambda or comprehension binds."""
    own = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_global() and symbol.is_referenced()}
    return own.union(*map(_free_names, table.get_children()))


class _Rewriter(ast.NodeTransformer):
    """Routes calls and arithmetic through a `Watch`, and notes the names on the way."""

    def __init__(self, text: str) -> None:
        self.quoted: dict[str, str] = {}
        self.functions: dict[str, str] = {}
        self.places: dict[ast.AST, int] = {}
        self.calls = 0
        self.source = _QUOTED.sub(self._unquote, text).strip().replace("\n", " ")
        self.free = _free_names(symtable.symtable(self.source, "<formula>", "eval"))

    def _unquote(self, match: re.Match[str]) -> str:
        return match[0] if match[1] is None else f" {self.alias(match[1])} "

    def alias(self, column: str) -> str:
        """Return an identifier for a column of any name."""
        alias = f"_formula_column_{len(self.quoted)}"
        self.quoted[alias] = column
        return alias

    def visit(self, node: ast.AST) -> Any:
        place = self.places.get(node)
        rewritten = super().visit(node)
        return rewritten if place is None else _watched("noted", ast.Constant(place), rewritten)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name in self.free:
            node.func.id = f"_formula_function_{name}"  # type: ignore[attr-defined]
            self.functions[f"_formula_function_{name}"] = name
        self.generic_visit(node)
        self.calls += 1
        node.func = _watched("function", ast.Constant(self.calls), node.func)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitXor):
            return _watched("xor", node.left, node.right)
        if type(node.op) in _WATCHED:
            return _watched("arithmetic", ast.Constant(_WATCHED[type(node.op)]), node.left, node.right)
        if type(node.op) in _COUNTING:
            return _watched("counting", ast.Constant(_COUNTING[type(node.op)]), node.left, node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if type(node.op) in _COUNTING:
            return _watched("counting", ast.Constant(_COUNTING[type(node.op)]), node.operand)
        return node


class _Unquoter(ast.NodeTransformer):
    """Turns ``Q('leaf area')`` into a name."""

    def __init__(self, alias: Callable[[str], str]) -> None:
        self.alias = alias

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "id", None) == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return ast.Name(self.alias(str(node.args[0].value)), ast.Load())
        return self.generic_visit(node)


def _run_once(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the pieces of code that have one value, unlike those in the body of a lambda or a comprehension."""
    if isinstance(node, ast.expr) and not isinstance(node, ast.Starred | ast.Slice | ast.Tuple):
        yield node
    if isinstance(node, COMPREHENSIONS):
        yield from _run_once(node.generators[0].iter)
    elif not isinstance(node, ast.Lambda | ast.JoinedStr | ast.NamedExpr):
        for child in ast.iter_child_nodes(node):
            yield from _run_once(child)


@lru_cache(256)
def compiled(text: str) -> Expression:
    """Compile a term.

    The names come from Python's own reading of it. formulaic's list leaves out those in ``np.log(x).clip(z)`` and any
    column named like a transform, and differs between its versions.
    """
    rewriter = _Rewriter(text)
    tree = _Unquoter(rewriter.alias).visit(ast.parse(rewriter.source, mode="eval"))
    written, pieces = list(_names_in(tree)), tuple(ast.walk(copy.deepcopy(tree.body)))
    outermost = getattr(tree.body.func, "id", None) if isinstance(tree.body, ast.Call) else None
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    dotted = frozenset(ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Attribute) and n not in called)
    noted = set(_run_once(tree.body))
    rewriter.places = {node: place for place, node in enumerate(ast.walk(tree.body)) if node in noted}
    tree = rewriter.visit(tree)
    code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    free = _free_names(symtable.symtable(ast.unparse(tree), "<formula>", "eval"))
    values = rewriter.quoted | {name: name for name in written if name in free and name not in rewriter.quoted}
    return Expression(code, values, rewriter.functions, frozenset(rewriter.quoted.values()), pieces, dotted, outermost)


def _kind(value: object) -> str:
    """Return NumPy's letter for the type of a number or an array."""
    dtype = np.dtype(type(value)) if isinstance(value, int | float) else getattr(value, "dtype", None)
    return getattr(dtype, "kind", "O")


def _without_overflow(operation: Callable[..., Any], *operands: Any) -> Any:
    """Multiply or raise integers as floats where integers cannot hold the result."""
    if not all(_kind(operand) in "iu" for operand in operands):
        return operation(*operands)
    real = operation(*(operand * 1.0 for operand in operands))
    fits = np.all(np.abs(real) < _LARGEST_INTEGER) and np.all(real == np.floor(real))
    is_inverse = operation in (operator.pow, np.power) and np.any(operands[1] < 0)
    return operation(*operands) if fits and not is_inverse else real


@dataclass
class Watch:
    """Runs an expression, and sees what its result does not show.

    Attributes
    ----------
    undefined : bool
        Whether arithmetic made a NaN out of numbers, as the logarithm of a negative does. That is a fault, where a NaN
        from `pd.cut` or `map` is a missing value.
    """

    state: State
    namespace: dict[str, object]
    undefined: bool = False
    _values: dict[int, object] = field(default_factory=dict)
    _met_truth_values: bool = False

    def run(self, expression: Expression) -> Any:
        """Return the expression's value."""
        with np.errstate(all="ignore", invalid="call", call=self._note_undefined):
            return eval(expression.code, {**self.namespace, _WATCH: self})

    def _note_undefined(self, *_: object) -> None:
        self.undefined = True

    def _checked(self, operation: Callable[..., Any], *operands: Any, **options: Any) -> Any:
        if operation in (operator.pow, operator.mul, np.power, np.multiply, np.square) and not options:
            result = _without_overflow(operation, *operands)
        else:
            result = operation(*operands, **options)
        if _kind(result) == "f" and (made := np.asarray(pd.isna(result))).any():
            for operand in operands:
                made = made & ~np.asarray(pd.isna(operand))
            self.undefined |= bool(made.any())
        return result

    def function(self, place: int, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a function that is about to be called, with its state if it keeps one."""
        if isinstance(function, np.ufunc):
            return partial(self._checked, function)
        if not getattr(function, "__is_stateful_transform__", False):
            return function
        transform = partial(function, _state=self.state.setdefault(place, {}), _context=self.namespace)
        if function is poly:  # Its raw powers of integers would overflow.
            return lambda values, *arguments, **options: transform(values * 1.0, *arguments, **options)
        return transform

    def arithmetic(self, name: str, left: Any, right: Any) -> Any:
        """Apply an operator."""
        return self._checked(getattr(operator, name), left, right)

    def xor(self, left: Any, right: Any) -> Any:
        """Apply Python's ``^``, to truth values only."""
        if not all(np.isin(operand, (0, 1)).all() for operand in (left, right)):
            raise NotLogicalError(self._met_truth_values)
        self._met_truth_values = True
        return left != right if "f" in (_kind(left), _kind(right)) else left ^ right

    def counting(self, name: str, *operands: Any) -> Any:
        """Add or subtract, with truth values as 0 and 1."""
        return getattr(operator, name)(*(operand * 1 if _kind(operand) == "b" else operand for operand in operands))

    def noted(self, place: int, value: Any) -> Any:
        """Keep the value of a piece of the code."""
        self._values[place] = value
        return value

    def values(self, expression: Expression) -> dict[ast.AST, object]:
        """Return the value of each piece of the code that has run, and of each name."""
        names = [piece for piece in expression.pieces if isinstance(piece, ast.Name) and piece.id in self.namespace]
        values: dict[ast.AST, object] = {name: self.namespace[name.id] for name in names}
        return values | {expression.pieces[place]: value for place, value in self._values.items()}
