"""The parameters of a renewal regression: a rate, the family's shapes, and those of the first gap."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from renewal import validation
from renewal.arrays import Floats, Values
from renewal.data.formula import Design
from renewal.distributions.custom.unchecked import unchecked
from renewal.distributions.distribution import Distribution, FamilyLike, as_family, rescaled
from renewal.distributions.family import Family, definition_of
from renewal.distributions.frailty import Frailty, as_frailty
from renewal.distributions.law import Law
from renewal.errors import InputError
from renewal.inference.layout import Predictor, Predictors
from renewal.numerics.parameter import Parameter, is_zero
from renewal.process.frail.mixture import Mixture
from renewal.process.frail.process import MixedProcess
from renewal.process.laws import Laws
from renewal.process.process import Process
from renewal.registry import registry

#: Its link is the log rate.
SCALE = Parameter("scale", search=(1e-300, 1e300), unit=-1.0)
_FIRST_SCALE = Parameter("first_scale", search=(1e-100, 1e100))
_KINDS = ("ordinary", "equilibrium", "delayed")


@dataclass(frozen=True)
class Specification:
    """A family, and a kind of first gap: "ordinary", "equilibrium" or "delayed".

    A delayed first gap has its scale as a multiple of the others', and shapes of its own if `first_family`.
    A model `of_counts` keeps each shape within the range in which the count methods can compute with it. The
    parameter of a `frailty` counts as the last shape, and the laws and distributions are those at an effect of zero.
    """

    family: Family
    first: str
    first_family: Family | None = None
    with_formula: frozenset[str] = frozenset()
    of_counts: bool = False
    frailty: Frailty | None = None

    def __getstate__(self) -> dict[str, object]:
        # What is cached holds a script's own functions, which only their family knows how to send.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def of(cls, family: FamilyLike, first: FamilyLike, frailty: str | None = None) -> "Specification":
        """Resolve a user's arguments; `first` is a kind, or the first gap's family."""
        if isinstance(first, str) and first in _KINDS:
            return cls(as_family(family), first, frailty=as_frailty(frailty))
        if isinstance(first, str) and first not in registry.entries("family"):
            raise validation.unknown("first gap", first, [*_KINDS, *registry.entries("family")])
        if isinstance(first, Distribution):
            raise InputError("In a fit, first is a kind or a family; hold its parameters with `fixed`.")
        return cls(as_family(family), "delayed", as_family(first), frailty=as_frailty(frailty))

    def with_formulas(self, formulas: Mapping[str, str] | None) -> tuple["Specification", dict[str, str]]:
        """Check a user's argument `formulas`, and return it under the shapes' own names."""
        if not isinstance(formulas, Mapping | None):
            raise InputError(f"formulas must be a dict such as {{'shape': '~ age'}}, not {formulas!r}.")
        names = [parameter.name for parameter in self.plain.shapes]
        texts = {"first_scale" if name == "first" else name: text for name, text in (formulas or {}).items()}
        if "scale" in texts:
            raise InputError("The covariates of the scale are those of the rate, and go in the main formula.")
        for name in texts.keys() - set(names):
            raise validation.unknown(f"parameter of the {self.plain.label} model in formulas", name, names)
        return replace(self, with_formula=frozenset(texts)), texts

    @cached_property
    def plain(self) -> "Specification":
        """The same with no frailty."""
        return self if self.frailty is None else replace(self, frailty=None)

    @cached_property
    def shapes(self) -> list[Parameter]:
        """Every parameter but the rate."""
        own = definition_of(self.first_family).parameters if self.first_family else ()
        first = [*(replace(p, name=f"first_{p.name}") for p in own), _FIRST_SCALE]
        shapes = [*definition_of(self.family).parameters, *(first if self.first == "delayed" else [])]
        if self.of_counts:
            shapes = [replace(p, widest=None) for p in shapes]
        if self.frailty:
            shapes.append(self.frailty.parameter)
        # Coefficients of a real parameter should mean what they say.
        return [replace(p, hyperbolic=False) if p.name in self.with_formula else p for p in shapes]

    @property
    def label(self) -> str:
        """A short name for tables."""
        first = f"{self.first_family.name} first gap" if self.first_family else self.first
        return self.family.name + ("" if first == "ordinary" else f", {first}") + self._with_frailty

    @property
    def description(self) -> str:
        """A name for titles."""
        first = f" ({self.first_family.name} first gap)" if self.first_family else ""
        return f"{self.family.name} gaps, {self.first} process{first}{self._with_frailty}"

    @property
    def _with_frailty(self) -> str:
        return f", {self.frailty.name} frailty" if self.frailty else ""

    def predictors(self, rate: Design | None, designs: Mapping[str, Design]) -> list[Predictor]:
        """Return the rate's predictor, then each shape's."""
        return [Predictor(SCALE, rate), *(Predictor(p, designs.get(p.name), f"{p.name}:") for p in self.shapes)]

    def predictors_of_histories(self, designs: Mapping[str, Design]) -> list[Predictor]:
        """Do the same from designs by name. With no formula for it, the scale follows the family's shapes."""
        (rate, *shapes), own = self.predictors(designs.get("scale"), designs), len(self.plain.shapes)
        return [rate, *shapes] if "scale" in designs else [*shapes[:own], rate, *shapes[own:]]

    def law(self, shapes: Predictors | Floats) -> Law:
        """Return the later gaps' law at scale 1, for shapes on their link scales."""
        count = len(self.family.shapes)
        return definition_of(self.family).law(
            *(float(p.unlink(value)) for p, value in zip(self.shapes[:count], shapes, strict=False))
        )

    def named_gaps(self, shapes: Predictors | Floats, log_rate: float) -> dict[str, Distribution]:
        """Return the law of the gaps, and that of the first if it has its own, under their labels in a plot."""
        gap, first = self.distributions(shapes, log_rate)
        return {"later gaps": gap} | ({} if isinstance(first, str) else {"first gap": first})

    def distributions(
        self, shapes: Predictors | Floats, log_rate: float = 0.0
    ) -> tuple[Distribution, Distribution | str]:
        """Return the gap distribution and the first gap, for shapes on their link scales."""
        if self.frailty:
            return self.plain.distributions(shapes[:-1], log_rate)
        values = tuple(float(p.unlink(value)) for p, value in zip(self.shapes, shapes, strict=True))
        count = len(self.family.shapes)
        gap = Distribution(self.family, values[:count], -log_rate)
        if self.first != "delayed":
            return gap, self.first
        log_scale = float(shapes[-1]) - log_rate
        if self.first_family is None:
            return gap, rescaled(gap, log_scale)
        return gap, Distribution(self.first_family, values[count:-1], log_scale)

    def gap(self, shapes: Predictors | Floats, log_rate: float = 0.0) -> Distribution:
        """Return the distribution of the later gaps."""
        return self.distributions(shapes, log_rate)[0]

    def laws(self, shapes: Predictors | Floats, log_rate: float = 0.0) -> Laws:
        """Return the laws of the gaps, for the numerical methods."""
        return Laws.of(*self.distributions(shapes, log_rate))

    def process(self, shapes: Predictors | Floats, log_rate: float = 0.0) -> Process[Distribution]:
        """Return the process, for users and for simulation."""
        if self.frailty and not is_zero(shapes[-1]):
            return MixedProcess(Mixture.of(self.laws(shapes, log_rate), self.frailty, float(shapes[-1])))
        return Process(*self.distributions(shapes, log_rate))

    @cached_property
    def unchecked(self) -> "Specification":
        """The same with laws that have only a survival function, taken on trust, where that saves setting them up."""
        law = self._usual_law
        if self.first == "equilibrium" or self.first_family or law.dead_time or not law.is_unbounded:
            return self
        family = unchecked(self.family)
        return self if family is self.family else replace(self, family=family)

    @cached_property
    def is_power_law(self) -> bool:
        """Whether the family has one shape, the power of time that its cumulative hazard is."""
        if len(self.family.shapes) != 1 or self._usual_law.hazard_power is None:
            return False
        return all(np.isclose(self.law([np.log(power)]).hazard_power or 0, power) for power in (0.7, 3.0))

    def has_closed_counts(self, tail: bool) -> bool:
        """Say whether P(N = n), or P(N ≥ n) if `tail`, has a closed form."""
        return self.first == "ordinary" and self._closed_counts[tail]

    @cached_property
    def _closed_counts(self) -> list[bool]:
        return [self._usual_law.closed_counts(np.ones(1), np.zeros(1), tail) is not None for tail in (False, True)]

    @cached_property
    def _usual_law(self) -> Law:
        return self.law([float(p.link(p.start)) for p in self.shapes])

    def nearby_starts(self, shapes: Predictors) -> list[list[Values]]:
        """Return the shapes as they are, then with each moved, for when they make the data impossible."""
        moves = [step * row for step in (1, -1, 2.5, -2.5) for row in np.eye(len(shapes))]
        return [[s + m for s, m in zip(shapes, move, strict=True)] for move in [np.zeros(len(shapes)), *moves]]
