"""Reading a formula's text, with formulaic."""

import re
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import formulaic
import pandas as pd
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Token
from formulaic.parser.types import Term as Product

from renewal.data.formula.columns import plain
from renewal.data.formula.expression import NotLogicalError, compiled, with_powers
from renewal.data.formula.spellings import advice
from renewal.data.formula.terms import Term, resolve
from renewal.errors import InputError

_UNREADABLE = (formulaic.errors.FormulaicError, SyntaxError)
#: formulaic tells terms apart by their text alone.
_INTERCEPT = "1"


@dataclass(frozen=True)
class Side:
    """One side of a formula: its terms by name, and their products, in which formulaic looks each term up."""

    products: formulaic.SimpleFormula
    terms: Mapping[str, Term]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the terms use."""
        return tuple(dict.fromkeys(name for term in self.terms.values() for name in term.columns))


@dataclass(frozen=True)
class _Unresolved:
    """A side before its names have meanings."""

    products: formulaic.SimpleFormula
    is_code: Mapping[str, bool]

    @classmethod
    def of(cls, side: formulaic.SimpleFormula) -> "_Unresolved":
        is_code, products = {}, []
        for product in side:
            factors = list(product.factors)
            for place, factor in enumerate(factors):
                if factor.eval_method is not Factor.EvalMethod.LITERAL:
                    is_code[factor.expr] = factor.eval_method is Factor.EvalMethod.PYTHON
                    factors[place] = Factor(factor.expr, eval_method="lookup")
            products.append(Product(factors))
        return cls(formulaic.SimpleFormula(products), is_code)

    def resolved(self, table: pd.DataFrame) -> Side:
        return Side(self.products, {name: resolve(name, is_code, table) for name, is_code in self.is_code.items()})


@lru_cache(64)
def _tokens(text: str) -> tuple[Token, ...]:
    """Return no tokens for a text that has none; parsing it will say why."""
    try:
        return tuple(tokenize(text))
    except _UNREADABLE:
        return ()


def has_dot(text: object) -> bool:
    """Say whether a formula has ``.``, for all other columns."""
    return isinstance(text, str) and any(token.token == "." for token in _tokens(text))


def mentions(text: str) -> list[str]:
    """List the names in a formula that may be columns, when there is no table yet."""
    names = []
    for token in _tokens(text):
        if token.kind is Token.Kind.NAME:
            names.append(token.token)
        elif token.kind is Token.Kind.PYTHON:
            with suppress(SyntaxError):
                names.extend(compiled(token.token).values.values())
    return names


@lru_cache(64)
def _parsed(text: str, for_dot: tuple[Hashable, ...]) -> tuple[_Unresolved | None, _Unresolved]:
    """Parse once, since studies fit one formula many times and parsing is a tenth of a small fit."""
    parsed = formulaic.Formula.from_spec(text, context={"__formulaic_variables_available__": list(for_dot)})
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in (left, right)):
        raise InputError(f"The formula {text!r} has several parts; give a shape's own in `formulas`.")
    return None if left is None else _Unresolved.of(left), _Unresolved.of(right)


def _is_logical(code: str, table: pd.DataFrame) -> bool:
    """Say whether the carets in a term join truth values, and so are Python's exclusive or."""
    try:
        term = resolve(code, True, table)
        rows = plain(table[list(term.columns)].dropna(), term.columns)
        term.watch(rows, {}).run(compiled(code))
    except NotLogicalError as error:
        if error.mixed:
            raise InputError(f"In {code!r}, ^ is both a power and an exclusive or. Write ** for the power.") from None
        return False
    except Exception:  # The real evaluation will say what is wrong.
        return False
    return True


def _with_powers(text: str, table: pd.DataFrame) -> str:
    """Read ``^`` inside a term as R does.

    This must come before parsing, which tidies ``(x + 1)^2`` into ``x + 1 ^ 2``.
    """
    for token in reversed(_tokens(text)):
        code = token.token
        if token.kind is Token.Kind.PYTHON and with_powers(code) != code and not _is_logical(code, table):
            start = token.source_start or 0
            text = text[:start] + text[start:].replace(code, with_powers(code), 1)
    return text


def parse(text: str, table: pd.DataFrame, reserved: Collection[Hashable] = ()) -> tuple[Side | None, Side]:
    """Split a formula into its response, if it has one, and its covariates.

    ``.`` stands for the columns that are neither `reserved` nor in the response.
    """
    if not isinstance(text, str):
        raise InputError(f"A formula is a string such as 'count ~ age + sex', not {text!r}.")
    try:
        return _sides(_with_powers(text, table) if "^" in text else text, table, reserved)
    except _UNREADABLE as error:
        problem = f"The formula {text!r} cannot be read: {str(error).splitlines()[0].rstrip('.')}."
        if re.search(r"[)\]]\.\w", text):
            problem += " A chain of calls goes inside I(), as in I(np.log(x).clip(0))."
    except InputError as error:
        problem = str(error)
    raise InputError(problem + advice(text))


def parse_covariates(text: str, table: pd.DataFrame, owner: str, reserved: Collection[Hashable] = ()) -> Side:
    """Read the formula of a parameter, its `owner`, which has no response."""
    response, side = parse(text, table, reserved)
    if response is not None:
        raise InputError(f"The formula for {owner} must have nothing on its left, as in '~ age', not {text!r}.")
    return side


def _sides(text: str, table: pd.DataFrame, reserved: Collection[Hashable]) -> tuple[Side | None, Side]:
    for_dot = tuple(name for name in table.columns if name not in reserved) if has_dot(text) else ()
    for name in for_dot:
        if not isinstance(name, str):
            raise InputError(
                f"The '.' in a formula needs columns that are named by text, and one is named {name!r}. "
                "Rename them, as with data.add_prefix('x')."
            )
    left, right = _parsed(text, for_dot)
    response = None if left is None else left.resolved(table)
    if response is not None:
        for_dot = tuple(name for name in for_dot if name not in response.columns)
        right = _parsed(text, for_dot)[1]
    if _INTERCEPT in (*for_dot, *_names_on_right(text)):
        raise InputError(
            f"A column named {_INTERCEPT!r} would be taken for the intercept. Rename it, or list the terms and write "
            f"Q({_INTERCEPT!r}) for it."
        )
    return response, right.resolved(table)


def _names_on_right(text: str) -> list[str]:
    names: list[str] = []
    for token in _tokens(text):
        if token.kind is Token.Kind.OPERATOR and "~" in token.token:
            names.clear()
        elif token.kind is Token.Kind.NAME:
            names.append(token.token)
    return names
