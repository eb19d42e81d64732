"""Pickling objects that hold functions from a script or a notebook."""

import cloudpickle


class Portable:
    """A dataclass whose fields travel by value, which plain pickle cannot do for such functions."""

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (type(self), cloudpickle.dumps([getattr(self, name) for name in self.__match_args__]))  # type: ignore[attr-defined]


def _rebuild(kind: type, payload: bytes) -> object:
    return kind(*cloudpickle.loads(payload))
