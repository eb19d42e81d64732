"""A rule for repairs and one for maintenance, and what they do to a row of spells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints, as_floats, as_ints
from renewal.errors import InputError
from renewal.kernels.virtual_age import OLDEST, linear_ages
from renewal.numerics.parameter import Parameter
from renewal.repairs.builtin import resolved
from renewal.repairs.compiled import compiled_ages
from renewal.repairs.rule import AS_NEW, RepairLike, Rule

#: How a spell ends.
END, FAILURE, MAINTENANCE = range(3)
#: Histories of more spells than this are too long to follow event by event in Python.
_LONG = 50
#: A rule that is not written for arrays is compiled for more spells than this.
_MANY = 300
#: Ages that were found a faster way must be the rule's own to within this share.
_AGREES = 1e-12


class TooOldError(InputError):
    """A rule has multiplied an age beyond the range of floating-point numbers."""


class Course(NamedTuple):
    """How each spell ends, its unit and its place among that unit's; and each unit's label and first age."""

    ending: Ints
    unit: Ints
    place: Ints
    labels: Sequence[object]
    initial: Floats


@dataclass(frozen=True)
class Upkeep:
    """The rules for a repair and for any maintenance. Their parameters' values come as one list, the repair's first."""

    repair: Rule
    maintenance: Rule | None = None

    @classmethod
    def of(cls, repair: RepairLike, maintenance: RepairLike | None) -> "Upkeep":
        """Resolve a user's arguments."""
        made = cls(resolved(repair), None if maintenance is None else resolved(maintenance))
        if made.maintenance and made.maintenance.clock == "trend":
            raise InputError("A trend runs on whatever is done to a unit, so it is no rule for `maintenance`.")
        if made.memory > 1 and not made.is_linear:
            raise InputError("A rule with a memory acts on single gaps, so it cannot go with a rule of your own.")
        return made

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The one or two rules."""
        return (self.repair,) if self.maintenance is None else (self.repair, self.maintenance)

    @property
    def memory(self) -> int:
        """The longest memory."""
        return max(rule.memory for rule in self.rules)

    @property
    def is_linear(self) -> bool:
        """Whether both rules are known to be linear."""
        return all(rule.is_linear for rule in self.rules)

    @property
    def is_minimal(self) -> bool:
        """Whether nothing that is done to a unit changes its age."""
        return all(not rule.parameters and rule.is_linear and np.all(rule.factors([]) == 1) for rule in self.rules)

    @property
    def label(self) -> str:
        """A short name."""
        return self.repair.name + (f", {self.maintenance.name} maintenance" if self.maintenance else "")

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The parameters of both rules."""
        own = self.maintenance.parameters if self.maintenance else ()
        return [*self.repair.parameters, *(replace(p, name=f"maintenance_{p.name}") for p in own)]

    def split(self, values: Sequence[float]) -> list[tuple[int, Rule, Sequence[float]]]:
        """Return for each rule the ending that it follows, itself and its values."""
        count = len(self.repair.parameters)
        return list(zip((FAILURE, MAINTENANCE), self.rules, (values[:count], values[count:]), strict=False))

    def power(self, values: Sequence[float]) -> float:
        """Return the power of time by which the clock runs."""
        return values[0] if self.repair.clock == "trend" else 1.0

    def slowing(self, values: Sequence[float]) -> Floats:
        """Return what each kind of ending takes from the log rate."""
        out = np.zeros(3)
        for ending, rule, own in self.split(values):
            out[ending] = np.log(own[0]) if rule.clock == "geometric" else 0
        return out

    def qualified(self, words: str, values: Sequence[float], ending: int) -> str:
        """Correct words that call an ending as good as new, if it keeps the age that the other kind of ending left."""
        factors = {kind: rule.factors(own) for kind, rule, own in self.split(values)}
        if not (factors.pop(ending)[0] and any(recent for _, recent in factors.values())):
            return words
        other = "maintenance" if ending == FAILURE else "repairs"
        return words.replace(AS_NEW, f"{AS_NEW} but for the age that {other} left")

    def meanings(self, values: Sequence[float]) -> dict[int, str]:
        """Say in words what each kind of ending does, where its rule can."""
        done = {FAILURE: "repair", MAINTENANCE: "maintenance"}
        return {
            ending: self.qualified(rule.meaning(done[ending], *own), values, ending)
            for ending, rule, own in self.split(values)
            if rule.meaning
        }

    def ages(self, values: Sequence[float], lengths: Floats, course: Course) -> Floats:
        """Return the virtual age at which each spell begins."""
        ages = self._ages(values, lengths, course)
        if ages.max() >= OLDEST:
            given = ", ".join(f"{p.name} = {value:.6g}" for p, value in zip(self.parameters, values, strict=True))
            unit = course.labels[course.unit[np.argmax(ages)]]
            raise TooOldError(
                f"With {given}, the virtual age of unit {unit} passes {OLDEST:g}, which is too much to compute with."
            )
        return ages

    def _ages(self, values: Sequence[float], lengths: Floats, course: Course) -> Floats:
        """Most rules are linear, so any is first taken to be, and then checked against the ages that this gives."""
        rules, factors, memories = self.split(values), np.zeros((3, 2)), np.ones(3, np.int64)
        for ending, rule, own in rules:
            factors[ending], memories[ending] = rule.factors(own), rule.memory
        is_known = self.is_linear
        is_slow = lengths.size > _MANY and any(rule.callback.scalar_only for rule in self.rules)
        if is_known or (np.all(factors >= 0) and not is_slow):
            ages = linear_ages(as_floats(lengths), as_ints(course.ending), as_floats(course.initial), factors, memories)
            if is_known or self._bears_out(values, ages, lengths, course):
                return ages
        if is_slow or course.place.max() > _LONG:
            found = compiled_ages(self.rules, [own for _, _, own in rules], lengths, course.ending, course.initial)
            # Compiling freezes a rule's global variables, so some of its ages are checked.
            if found is not None and np.all(found >= 0) and self._bears_out(values, found, lengths, course, _LONG):
                return found
        return self._one_by_one(values, lengths, course)

    def _bears_out(
        self, values: Sequence[float], ages: Floats, lengths: Floats, course: Course, most: int | None = None
    ) -> bool:
        for ending, rule, own in self.split(values):
            rows = np.flatnonzero(course.ending == ending)
            rows = rows if most is None else rows[:: rows.size // most + 1]
            try:
                after = rule.after(own, ages[rows], lengths[rows], str)
            except InputError:  # It may never meet these ages.
                return False
            if not np.all(np.abs(after - ages[rows + 1]) <= _AGREES * (after + lengths[rows])):
                return False
        return True

    def _one_by_one(self, values: Sequence[float], lengths: Floats, course: Course) -> Floats:
        """Follow all the units at once, from each event to the next."""
        ages, rows = np.zeros(lengths.size), np.flatnonzero(course.place == 0)
        ages[rows] = course.initial
        while (rows := rows[course.ending[rows] != END]).size:

            def unit_of(place: int, rows: Ints = rows) -> object:
                return course.labels[course.unit[rows[place]]]

            ages[rows + 1] = self._after(values, ages[rows], lengths[rows], course.ending[rows], unit_of)
            rows = rows + 1
        return ages

    def _after(
        self, values: Sequence[float], age: Floats, gap: Floats, ending: Ints, unit_of: Callable[[int], object]
    ) -> Floats:
        if self.maintenance is None:
            return self.repair.after(values, age, gap, unit_of)
        out = np.empty(age.size)
        for kind, rule, own in self.split(values):
            if (some := np.flatnonzero(ending == kind)).size:
                out[some] = rule.after(own, age[some], gap[some], lambda place, some=some: unit_of(some[place]))  # type: ignore[misc]
        return out

    def step(
        self, values: Sequence[float], parts: Floats, gap: Floats, ending: Ints, unit_of: Callable[[int], object]
    ) -> Floats:
        """Apply one ending to each of some units.

        `parts` are what is left of each unit's latest gaps, the last first, and then the rest of its age:
        (units, memory + 1). Their sum is the virtual age.
        """
        out = np.zeros(parts.shape)
        if not self.is_linear:
            out[:, -1] = self._after(values, parts.sum(axis=1), gap, ending, unit_of)
            return out
        out[:, 0], out[:, 1:] = gap, parts[:, :-1]
        out[:, -1] += parts[:, -1]
        for kind, rule, own in self.split(values):
            (older, recent), some = rule.factors(own), ending == kind
            out[some] *= np.where(np.arange(parts.shape[1]) < rule.memory, recent, older)
        return out
