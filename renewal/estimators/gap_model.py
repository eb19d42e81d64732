"""The parameters of a renewal regression: a rate, the family's shapes, and those of the first gap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from renewal import validation
from renewal.arrays import Floats
from renewal.distributions.distribution import Distribution, as_family
from renewal.distributions.family import Family
from renewal.distributions.law import Law
from renewal.errors import InputError
from renewal.inference.formula import Design
from renewal.inference.layout import Predictor
from renewal.numerics.parameter import Parameter
from renewal.process.process import Process
from renewal.registry import registry

#: Its link is the log rate.
SCALE = Parameter("scale", search=(1e-300, 1e300), unit=-1.0)
_FIRST_SCALE = Parameter("first_scale", search=(1e-100, 1e100))
_KINDS = ("ordinary", "equilibrium", "delayed")


@dataclass(frozen=True)
class GapModel:
    """A family, and a kind of first gap: "ordinary", "equilibrium" or "delayed".

    A delayed first gap has its scale as a multiple of the others', and shapes of its own if `first_family`.
    """

    family: Family
    first: str
    first_family: Family | None = None
    with_formula: frozenset[str] = frozenset()

    @classmethod
    def of(cls, family: Any, first: Any) -> "GapModel":
        """Resolve a user's arguments; `first` is a kind, or the first gap's family."""
        if isinstance(first, str) and first in _KINDS:
            return cls(as_family(family), first)
        if isinstance(first, str) and first not in registry.entries("family"):
            raise validation.unknown("first gap", first, [*_KINDS, *registry.entries("family")])
        if isinstance(first, Distribution):
            raise InputError("In a fit, first is a kind or a family; hold its parameters with `fixed`.")
        return cls(as_family(family), "delayed", as_family(first))

    @cached_property
    def shapes(self) -> list[Parameter]:
        """Every parameter but the rate."""
        own = self.first_family._parameters if self.first_family else ()
        first = [*(replace(p, name=f"first_{p.name}") for p in own), _FIRST_SCALE]
        shapes = [*self.family._parameters, *(first if self.first == "delayed" else [])]
        # Coefficients of a real parameter should mean what they say.
        return [replace(p, hyperbolic=False) if p.name in self.with_formula else p for p in shapes]

    @property
    def label(self) -> str:
        """A short name for tables."""
        first = f"{self.first_family.name} first gap" if self.first_family else self.first
        return self.family.name + ("" if first == "ordinary" else f", {first}")

    @property
    def description(self) -> str:
        """A name for titles."""
        first = f" ({self.first_family.name} first gap)" if self.first_family else ""
        return f"{self.family.name} gaps, {self.first} process{first}"

    def predictors(self, rate: Design | None, designs: Mapping[str, Design]) -> list[Predictor]:
        """Return the rate's predictor, then each shape's."""
        return [Predictor(SCALE, rate), *(Predictor(p, designs.get(p.name), f"{p.name}:") for p in self.shapes)]

    def law(self, shapes: Sequence[float] | Floats) -> Law:
        """Return the later gaps' law at scale 1, for shapes on their link scales."""
        count = len(self.family.shapes)
        return self.family._law(
            *(float(p.unlink(value)) for p, value in zip(self.shapes[:count], shapes, strict=False))
        )

    def process(self, shapes: Sequence[float] | Floats, log_rate: float = 0.0) -> Process:
        """Return the process with these shapes, given on their link scales."""
        values = tuple(float(p.unlink(value)) for p, value in zip(self.shapes, shapes, strict=True))
        count = len(self.family.shapes)
        gap = Distribution(self.family, values[:count], -log_rate)
        if self.first != "delayed":
            return Process(gap, self.first)
        own = values[count:-1] if self.first_family else values[:count]
        first = Distribution(self.first_family or self.family, own, shapes[-1] - log_rate)
        if self.first_family is None:
            first._law = gap._law
        return Process(gap, first)

    def nearby_starts(self, shapes: Sequence[Any]) -> list[list[Any]]:
        """Return the shapes as they are, then with each moved, for when they make the data impossible."""
        moves = [step * row for step in (1, -1, 2.5, -2.5) for row in np.eye(len(shapes))]
        return [[s + m for s, m in zip(shapes, move, strict=True)] for move in [np.zeros(len(shapes)), *moves]]
