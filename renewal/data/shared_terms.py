"""Coefficients that feed several parameters, as a team's attack feeds its rate at home and away."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Floats
from renewal.data.formula.columns import as_levels, seen_rule, warn_of_twins
from renewal.data.frames import column
from renewal.errors import InputError

#: A number; a column, perhaps as "-column" or "C(column)"; or several of those, which add up.
Feed: TypeAlias = float | str | Sequence[float | str]


class _Term(NamedTuple):
    factor: float
    column: Hashable | None = None
    is_coded: bool = False


def _term(given: object, frame: pd.DataFrame, name: str) -> _Term:
    if isinstance(given, Real):
        return _Term(validation.scalar(given, f"A term of {name!r}"))
    if not isinstance(given, str):
        raise InputError(f"A term of the shared {name!r} must be a number or a column's name, not {given!r}.")
    sign, text = (-1.0, given[1:].strip()) if given.startswith("-") and given not in frame else (1.0, given)
    coded = None if text in frame else re.fullmatch(r"C\((.+)\)", text)
    values = column(frame, coded[1] if coded else text)
    return _Term(sign, values.name, bool(coded) or not pd.api.types.is_numeric_dtype(values))


def _levels(labels: pd.Series) -> pd.Index:
    """List the distinct labels. One blank turns a column's 3 into 3.0, and one word turns it into "3"."""
    found = pd.Categorical(labels).categories
    plain = [int(each) if isinstance(each, float | np.floating) and each.is_integer() else each for each in found]
    written = {str(each) for each in plain if not isinstance(each, str)}
    return pd.Index([each for each in plain if each not in written], dtype=object, tupleize_cols=False)


@dataclass(frozen=True)
class SharedSet:
    """One coefficient, or one for each of some `levels`, with the terms by which it enters each parameter."""

    name: str
    terms: Mapping[str, Sequence[_Term]]
    levels: pd.Index | None = None

    @classmethod
    def of(cls, name: str, feeds: Mapping[str, Feed], frame: pd.DataFrame, parameters: Collection[str]) -> Self:
        """Read one entry of a user's argument `shared`."""
        if not (isinstance(feeds, Mapping) and feeds):
            raise InputError(f"shared[{name!r}] must be a dict from parameters to columns, not {feeds!r}.")
        terms = {}
        for parameter, feed in feeds.items():
            validation.choice(parameter, f"parameter in shared[{name!r}]", parameters)
            terms[parameter] = [
                _term(each, frame, name) for each in (feed if isinstance(feed, list | tuple) else [feed])
            ]
        if len({term.is_coded for own in terms.values() for term in own}) > 1:
            raise InputError(f"The shared {name!r} mixes labels and numbers. Write a column of codes as 'C(column)'.")
        return cls(name, terms)

    @property
    def columns(self) -> list[Hashable]:
        """The columns that it uses."""
        return list(dict.fromkeys(t.column for own in self.terms.values() for t in own if t.column is not None))

    def with_levels_of(self, frame: pd.DataFrame) -> Self:
        """Take the levels that occur in any of its columns."""
        if not any(term.is_coded for own in self.terms.values() for term in own):
            return self
        levels = _levels(pd.concat([frame[name].astype(object) for name in self.columns]))
        warn_of_twins(f"The shared {self.name!r}", levels.tolist(), in_any_case=True)
        return replace(self, levels=levels)

    @property
    def names(self) -> list[str]:
        """The names of its coefficients."""
        return [self.name] if self.levels is None else [f"{self.name}[{level}]" for level in self.levels]

    def matrix(self, parameter: str, frame: pd.DataFrame) -> Floats:
        """Return what each coefficient adds to a parameter's predictor: (rows, coefficients)."""
        out = np.zeros((len(frame), len(self.names)))
        for factor, name, _ in self.terms.get(parameter, ()):
            label = f"Column {name!r}"
            if self.levels is not None:
                codes = as_levels(column(frame, name), pd.CategoricalDtype(self.levels)).codes
                validation.refuse(codes < 0, frame[name].to_numpy(), label, seen_rule(self.levels), frame.index)
                out[np.arange(len(frame)), codes] += factor
                continue
            values = (
                np.ones(len(frame)) if name is None else validation.numbers(column(frame, name), label, frame.index)
            )
            validation.refuse(~np.isfinite(values), values, label, "must be finite", frame.index)
            out[:, 0] += factor * values
        return out
