"""A family of gap distributions: a name, its shape parameters, and a law for each of their values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from renewal.distributions.law import Law
from renewal.numerics.parameter import Parameter
from renewal.portable import Portable


@dataclass(frozen=True, eq=False, repr=False)
class Family(Portable):
    """A family of gap distributions at scale 1. Make one with `renewal.family`.

    Calling it calls the function that it was made from.

    Attributes
    ----------
    name : str
    shapes : tuple of str
        The names of its parameters, other than ``scale``.
    """

    kind: ClassVar[str] = "family"
    name: str
    _parameters: tuple[Parameter, ...]
    _law: Callable[..., Law]
    _function: Callable[..., Any] | None = None

    @property
    def shapes(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self._parameters)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._function is None:
            raise TypeError(f"Use renewal.distribution({self.name!r}, ...) to evaluate this family.")
        return self._function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<family {self.name}({', '.join(self.shapes)})>"
