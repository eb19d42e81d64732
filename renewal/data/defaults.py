"""Defaults that can be told from the same value passed on purpose. A default is a guess, and may need a warning."""


class _Name(str):
    __slots__ = ()


class _Number(float):
    __slots__ = ()


UNIT_COLUMN: str = _Name("id")
TIME_UNIT: str = _Name("days")
BASELINE: str = _Name("nonparametric")
PROFILE: str = _Name("profile")
START: float = _Number(0.0)
PERIOD: float = _Number(1.0)
LEVEL: float = _Number(0.95)


def is_default(value: object) -> bool:
    """Say whether the user left an argument out."""
    return isinstance(value, _Name | _Number)
