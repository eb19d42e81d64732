"""The functions that any formula may call, and our spelling of what R writes otherwise."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, C
from numpy.typing import ArrayLike


def factor(values: ArrayLike, levels: Iterable[str] | None = None) -> object:
    """Take values as a factor. As in R, and unlike in `C`, the second argument is the levels."""
    return C(values, levels=levels)


def offset(values: ArrayLike) -> ArrayLike:
    """Mark a term whose coefficient is held at 1."""
    return values


def exp10(values: ArrayLike) -> ArrayLike:
    """Return 10 to a power. formulaic's own returns the tenth power."""
    return np.power(10.0, values)


PROVIDED: dict[str, object] = {**TRANSFORMS, "pd": pd, "factor": factor, "offset": offset, "exp10": exp10}

# Only a formula that has failed is searched for these, so they take no name away from anyone.
_HINTS = {
    r"\bas\.factor\(": "For as.factor(x) write C(x).",
    r"\bas\.(numeric|integer|double)\(": "For as.numeric(x) write x.astype(float).",
    r"\bas\.character\(": "For as.character(x) write x.astype(str).",
    r"\bis\.na\(": "For is.na(x) write x.isna().",
    r"\brelevel\(": "For relevel(g, ref='b') write C(g, contr.treatment('b')).",
    r"\bordered(\(|\s*=)": "For an ordered factor's polynomial contrasts write C(g, contr.poly).",
    r"\bfactor\(.*\blabels\s*=": "For a factor's labels write C(g.map({1: 'low', 2: 'high'})).",
    r"\binteraction\(": "For interaction(a, b) write C(a):C(b).",
    r"\b(ns|rcs)\(": "For a natural spline such as ns(x, 3) write cr(x, df=3, constraints='center').",
    r"(?<![\w.])s\(": "There are no penalised smooths; for s(x) write bs(x, df=5).",
    r"(?<![\w.])cut\(": "For cut(x, breaks) write pd.cut(x, [0, 18, 65]).",
    r"\bifelse\(": "For ifelse(test, a, b) write np.where(test, a, b).",
    r"\bp(min|max)\(": "For pmin and pmax write np.minimum and np.maximum.",
    r"(?<![\w.])(mean|sd)\(": "To centre or standardise x write center(x) or scale(x).",
    r"(?<![\w.])log\([^()]*,": "For a logarithm to another base write log2(x), log10(x) or I(log(x) / log(base)).",
    r"%in%": "For g %in% c('a', 'b') write g.isin(['a', 'b']).",
    r"%%|%/%": "For %% and %/% write % and //.",
    r"(?<![\w.])c\(": "For c(1, 2) write [1, 2].",
    r"\b(TRUE|FALSE)\b|=\s*[TF]\b": "For TRUE and FALSE write True and False.",
    r"\b(NA|NULL|Inf)\b": "For NA, NULL and Inf write np.nan, None and np.inf.",
    r"\bBoundary\.knots\b": "For Boundary.knots write lower_bound and upper_bound.",
    r"!(?!=)": "For !a write ~a, inside I().",
    r"&&|\|\|": "For && and || write & and |, with each comparison in brackets.",
    r"\w\$\w": "For data$x write the column's name alone.",
}


def advice(text: str) -> str:
    """Return how to write what a failed formula seems to mean, with a space before each sentence."""
    bare = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*\"""", "''", text)
    return "".join(f" {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, bare))
