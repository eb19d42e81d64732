"""A repair rule: what a repair does to a unit's virtual age, or to its clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from renewal import validation
from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.kernels.virtual_age import OLDEST
from renewal.numerics.callback import Callback, describe
from renewal.numerics.parameter import Parameter
from renewal.portable import Portable
from renewal.registry import registry

AS_NEW, AS_OLD = "as good as new", "as bad as old"
#: Repairs on which to try a rule, at three scales since the unit of time is not known.
_TRIAL_AGES = np.outer([1e-3, 1, 1e3], [0, 0.7, 5]).ravel()
_TRIAL_GAPS = np.outer([1e-3, 1, 1e3], [1, 2, 0.3]).ravel()


@dataclass(frozen=True, eq=False)
class Rule(Portable):
    """A rule as the library uses it.

    Attributes
    ----------
    callback : Callback
        From the age at which a gap began, and the gap, to the age after the repair.
    is_linear : bool
        Whether that is known to be linear in both.
    memory : int
        How many of the latest gaps it treats as it does the last.
    clock : {"geometric", "trend"} or None
        How its one parameter changes the clock, if it does.
    meaning : callable, optional
        From what is done, such as "repair", and the parameters' values to a sentence.
    """

    name: str
    parameters: tuple[Parameter, ...]
    callback: Callback
    is_linear: bool = False
    memory: int = 1
    clock: Literal["geometric", "trend"] | None = None
    meaning: Callable[..., str] | None = None

    def _named(self, values: Sequence[float]) -> dict[str, float]:
        return {parameter.name: value for parameter, value in zip(self.parameters, values, strict=True)}

    def factors(self, values: Sequence[float]) -> Floats:
        """Return what the rule multiplies the age and the gap by, supposing that it is linear."""
        if self.is_linear:
            function = self.callback.bind(self._named(values))
            return np.array([function(1.0, 0.0), function(0.0, 1.0)], float)
        return self.callback(self._named(values), np.array([1.0, 0.0]), np.array([0.0, 1.0]))[0]

    def after(self, values: Sequence[float], age: Floats, gap: Floats, unit_of: Callable[[int], object]) -> Floats:
        """Return the ages after some repairs, or refuse one that is no age. `unit_of` names a repair's unit."""
        found, raised = self.callback(self._named(values), age, gap)
        if found.size and found.min() >= 0:
            return np.minimum(found, OLDEST)
        found[[place for place, error in raised.items() if isinstance(error, OverflowError)]] = OLDEST
        for place in np.flatnonzero(~(found >= 0))[:1].tolist():
            arguments = {"age": age[place], "gap": gap[place], **self._named(values)}
            given = validation.assignments(arguments)
            result = describe(raised[place]) if place in raised else f"returned {found[place]:.6g}"
            raise InputError(
                f"The repair rule {self.name!r} {result} for unit {unit_of(place)}, with {given}. It must return an "
                "age of 0 or more; correct it, or keep its parameters where it does with `bounds`."
            )
        return np.minimum(found, OLDEST)

    @cached_property
    def special_values(self) -> dict[str, float]:
        """The values of a lone parameter, if any, at which a repair is "as good as new" and "as bad as old"."""
        if self.clock or len(self.parameters) != 1:
            return {AS_NEW: 1.0} if self.clock else {}
        (parameter,) = self.parameters
        found = {}
        for value in (0.0, 1.0):
            if parameter.lower <= value <= parameter.upper:
                after = self.callback(self._named([value]), _TRIAL_AGES, _TRIAL_GAPS)[0]
                if not after[_TRIAL_AGES == 0].any():
                    found[AS_NEW] = value
                if np.allclose(after, _TRIAL_AGES + _TRIAL_GAPS, atol=0):
                    found[AS_OLD] = value
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Repair(Portable):
    """A repair rule. Make one with `renewal.repair` or `renewal.repair_with_memory`.

    Calling it calls the function that it was made from.

    Attributes
    ----------
    name : str
    parameters : tuple of str
    """

    kind: ClassVar[str] = "repair"
    name: str
    _rule: Rule

    @property
    def parameters(self) -> tuple[str, ...]:  # noqa: D102
        return tuple(parameter.name for parameter in self._rule.parameters)

    def __call__(self, *args: object, **kwargs: object) -> Any:  # noqa: D102
        if self._rule.memory > 1 or self._rule.clock:
            raise TypeError(f"The rule {self.name!r} is no function of the age and the last gap alone.")
        return self._rule.callback.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<repair {self.name}({', '.join(self.parameters)})>"


#: A rule, or its registered name.
RepairLike: TypeAlias = str | Repair


def rule_of(repair: RepairLike) -> Rule:
    """Resolve a rule or its name."""
    if not isinstance(repair, str | Repair):
        raise InputError(f"A repair rule is a name, or a function decorated with @renewal.repair, not {repair!r}.")
    return (registry.lookup("repair", repair) if isinstance(repair, str) else repair)._rule  # noqa: SLF001


def repair_names() -> list[str]:
    """Return the names of the registered repair rules: built in, from plugins, and your own."""
    return list(registry.entries("repair"))
