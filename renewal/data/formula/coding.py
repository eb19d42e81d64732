"""From the values of terms to the columns of a design matrix.

formulaic decides which columns there are, and takes a millisecond for each factor to make them. So it codes a miniature
of the table, with a row for each level. We read its choices off that, check that they give its matrix again, and
apply them to the real rows with NumPy. What cannot be repeated in this way is left to formulaic.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer

from renewal.arrays import Floats, Ints
from renewal.data.formula.spellings import advice
from renewal.data.formula.terms import Evaluated
from renewal.errors import InputError

#: The table of a factor's contrasts grows with the square of its levels.
_MOST_LEVELS = 256
#: So many rows of a matrix stay in the processor's cache while its columns are written.
_ROWS_AT_ONCE = 8192
#: Products of the same numbers in another order differ by less than this share.
_ROUNDING = 1e-14


class Block(NamedTuple):
    """Some columns of a design matrix, and their positions in it."""

    columns: Ints
    values: Floats


class _Product(NamedTuple):
    """Adjacent columns that multiply the same terms. A factor has contrasts, with a row for each level."""

    columns: range
    scale: float
    contrasts: Mapping[str, Floats | None]

    def on(self, values: Mapping[str, np.ndarray], rows: slice) -> Floats | float:
        """Multiply each column of each term by each of the others; the first term's vary fastest."""
        result = None
        for name, contrasts in self.contrasts.items():
            own = values[name][rows] if contrasts is None else contrasts.take(values[name][rows], axis=0)
            result = own if result is None else (own[:, :, None] * result[:, None, :]).reshape(len(own), -1)
        if result is None:
            return self.scale
        return result if self.scale == 1 else self.scale * result


@dataclass(frozen=True)
class Coding:
    """formulaic's description of a matrix, and the same as `products` if we can repeat it."""

    spec: formulaic.ModelSpec
    products: Sequence[_Product] | None = None

    def matrix(self, evaluated: Mapping[str, Evaluated], size: int) -> Floats:
        """Return all the columns, for terms whose factors have the levels of the fit."""
        if self.products is None:
            return _by_formulaic(self.spec, evaluated, size)[0]
        return _multiplied(self.products, evaluated, size)

    def block(self, names: Collection[str], evaluated: Mapping[str, Evaluated], size: int) -> Block:
        """Return the columns in which the named terms take part."""
        if self.products is not None:
            products = [product for product in self.products if any(name in names for name in product.contrasts)]
            columns = [place for product in products for place in product.columns]
            return Block(np.array(columns, int), _multiplied(products, evaluated, size))
        parts = [part for part in self.spec.structure or () if any(term.expr in names for term in part.term.factors)]
        some = self.spec.update(formula=formulaic.SimpleFormula([part.term for part in parts]), structure=parts)
        columns = [place for part in parts for place in self.spec.term_indices[part.term]]
        return Block(np.array(columns, int), _by_formulaic(some, evaluated, size)[0])


def coded(
    products: formulaic.SimpleFormula, evaluated: Mapping[str, Evaluated], size: int, is_settled: bool
) -> tuple[Floats, Coding]:
    """Build the matrix of a fit. `is_settled` says that the terms' names and levels are all that decides the coding."""
    if all(map(_has_miniature, evaluated.values())):
        # Indexing by an array copies, so the remembered terms do not keep the table alive.
        terms = {name: term.take(np.array([], int)) for name, term in evaluated.items()}
        miniature = _Miniature(_key(products, evaluated), products, terms)
        coding = _remembered(miniature) if is_settled else _read_off(miniature)
        if coding is not None:
            return coding.matrix(evaluated, size), coding
    matrix, spec = _by_formulaic(_blank(products), evaluated, size)
    return matrix, Coding(spec)


def _multiplied(products: Sequence[_Product], evaluated: Mapping[str, Evaluated], size: int) -> Floats:
    values = {name: term.numbers for name, term in evaluated.items()}
    matrix = np.empty((size, sum(len(product.columns) for product in products)))
    with np.errstate(all="ignore"):
        for start in range(0, size, _ROWS_AT_ONCE):
            rows, place = slice(start, start + _ROWS_AT_ONCE), 0
            for product in products:
                matrix[rows, place : place + len(product.columns)] = product.on(values, rows)
                place += len(product.columns)
    return matrix


@dataclass(frozen=True)
class _Miniature:
    """A formula and its terms without their rows. Two with the same `key` are coded alike."""

    key: Hashable
    products: formulaic.SimpleFormula = field(compare=False)
    terms: Mapping[str, Evaluated] = field(compare=False)


def _has_miniature(term: Evaluated) -> bool:
    return 0 < len(term.values.categories) <= _MOST_LEVELS if term.is_factor else term.metadata.encoder is None


def _key(products: formulaic.SimpleFormula, evaluated: Mapping[str, Evaluated]) -> Hashable:
    # formulaic takes a:b and b:a for equal, and Python 1 and True, though their columns have other names.
    written = tuple(tuple(factor.expr for factor in product.factors) for product in products)
    return written, tuple(_key_of_term(term) for term in evaluated.values())


def _key_of_term(term: Evaluated) -> Hashable:
    levels = tuple(term.values.categories.tolist()) if term.is_factor else None
    metadata = {**vars(term.metadata), "encoder": term.metadata.encoder is None}
    return levels, repr((levels, term.fields, metadata))


def _read_off(miniature: _Miniature) -> Coding | None:
    """Return formulaic's coding as products; None if they do not give its matrix."""
    size = 1 + max(len(term.values.categories) if term.is_factor else 1 for term in miniature.terms.values())
    terms = {name: _filled(term, size, place) for place, (name, term) in enumerate(miniature.terms.items())}
    try:
        wanted, spec = _by_formulaic(_blank(miniature.products), terms, size)
        products = _products(spec, terms)
    except (InputError, KeyError, ValueError):  # Such as a factor with an encoder of its own, and so no contrasts.
        return None
    found = _multiplied(products, terms, size)
    is_same = found.shape == wanted.shape and np.allclose(found, wanted, rtol=_ROUNDING, atol=0)
    return Coding(spec, products) if is_same else None


#: Studies fit one formula to many tables with the same levels.
_remembered = lru_cache(32)(_read_off)


def _filled(term: Evaluated, size: int, place: int) -> Evaluated:
    """Make up values that show every level, and tell the columns apart."""
    rows = np.arange(size) + place
    if term.is_factor:
        codes = rows % len(term.values.categories)
        return replace(term, values=pd.Categorical.from_codes(codes, dtype=term.values.dtype))
    return replace(term, values=2.0 + rows[:, None] + np.arange(term.values.shape[1]))


def _products(spec: formulaic.ModelSpec, terms: Mapping[str, Evaluated]) -> list[_Product]:
    products, start = [], 0
    for scoped in (scoped for part in spec.structure or () for scoped in part.scoped_terms):
        contrasts: dict[str, Floats | None] = {}
        width = 1
        for factor in scoped.factors:
            name, term = factor.factor.expr, terms[factor.factor.expr]
            contrasts[name] = table = _contrasts(spec, name, term, factor.reduced) if term.is_factor else None
            width *= (term.values if table is None else table).shape[1]
        products.append(_Product(range(start, start + width), float(scoped.scale), contrasts))
        start += width
    return products


def _contrasts(spec: formulaic.ModelSpec, name: str, term: Evaluated, is_reduced: bool) -> Floats:
    state = spec.encoder_state[name][1]["contrasts"]
    rows = [list(state.levels).index(level) for level in term.values.categories]
    return np.asarray(state.get_coding_matrix(reduced_rank=is_reduced), float)[rows]


def _blank(products: formulaic.SimpleFormula) -> formulaic.ModelSpec:
    return formulaic.ModelSpec(products, output="numpy", na_action="ignore")


def _by_formulaic(
    spec: formulaic.ModelSpec, evaluated: Mapping[str, Evaluated], size: int
) -> tuple[Floats, formulaic.ModelSpec]:
    """Have formulaic code the factors and multiply the terms."""
    context = {name: values.for_formulaic() for name, values in evaluated.items()}
    try:
        with np.errstate(all="ignore"):
            built = PandasMaterializer(pd.DataFrame(index=pd.RangeIndex(size)), context).get_model_matrix(spec)
    except Exception as error:
        text = " + ".join(map(str, evaluated))
        raise InputError(f"The terms '{text}' cannot be coded: {error}{advice(text)}") from None
    return np.asarray(built, float), built.model_spec
