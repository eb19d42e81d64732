"""From a formula and a table to a design matrix, with errors that name the column and the row.

formulaic splits a formula into terms, and decides how their values are coded. In between we evaluate each term
ourselves, since what is missing, which levels are new and what has a slope can only be judged on those values.
"""

from renewal.data.formula.design import Design, build, complete_rows, makes_factor, response, with_offsets
from renewal.data.formula.syntax import Side, has_dot, mentions, parse, parse_covariates

__all__ = [
    "Design",
    "Side",
    "build",
    "complete_rows",
    "has_dot",
    "makes_factor",
    "mentions",
    "parse",
    "parse_covariates",
    "response",
    "with_offsets",
]
