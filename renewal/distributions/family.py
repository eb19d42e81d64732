"""A family of gap distributions: a name, its shape parameters, and a law for each of their values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from renewal.distributions.law import Law
from renewal.numerics.callback import UserFunction
from renewal.numerics.parameter import Parameter
from renewal.portable import Portable

#: What many families become at the ends of a shape's range, for a fit to say when it runs there.
ALL_OR_NOTHING = "gaps that are either instant or endless, whose counts are geometric"
CLOCKWORK = "gaps of one fixed length"


@dataclass(frozen=True, eq=False, repr=False)
class Family(Portable):
    """A family of gap distributions at scale 1. Make one with `renewal.family`.

    Calling it calls the function that it was made from.

    Attributes
    ----------
    name : str
    shapes : tuple of str
        The names of its parameters, other than ``scale``.
    bounds : dict
        The open range of each.
    """

    kind: ClassVar[str] = "family"
    name: str
    _parameters: tuple[Parameter, ...]
    _law: Callable[..., Law]
    _function: UserFunction | None = None
    #: SciPy's ``loc`` at scale 1, which `_law` already includes. None for a family that takes no ``loc``.
    _loc: float | None = None

    @property
    def shapes(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self._parameters)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {parameter.name: (parameter.lower, parameter.upper) for parameter in self._parameters}

    def __call__(self, *args: object, **kwargs: object) -> Any:
        if self._function is None:
            raise TypeError(f"Use renewal.distribution({self.name!r}, ...) to evaluate this family.")
        return self._function(*args, **kwargs)

    def __repr__(self) -> str:
        moved = f" with loc = {self._loc:.6g} * scale" if self._loc else ""
        return f"<family {self.name}({', '.join(self.shapes)}){moved}>"


class Definition(NamedTuple):
    """A family as the library uses it: its shapes, and the law at scale 1 for any values of them."""

    parameters: tuple[Parameter, ...]
    law: Callable[..., Law]


def definition_of(family: Family) -> Definition:
    """Return what a family keeps from its users."""
    return Definition(family._parameters, family._law)  # noqa: SLF001


def loc_of(family: Family) -> float | None:
    """Return how far a family of SciPy's has been moved right, at scale 1; None for any other family."""
    return family._loc  # noqa: SLF001
