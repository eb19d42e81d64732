"""A digest of a value that is the same in every process, and differs for any other value.

A repr rounds, cuts long arrays and names a function without saying what it does. A pickle varies with what has been
cached, with the order of sets and with the lines on which code stands. So this walks the value itself.

Checkpoints hold these digests: a change to an `outline` is a change of their format.
"""

import copyreg
import dis
import enum
import functools
import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Iterable, Mapping
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from renewal.distributions.custom.scipy_stats import unfreeze
from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import Distribution
from renewal.distributions.family import Family, definition_of
from renewal.experiments import origins
from renewal.numerics.callback import Callback, python_function
from renewal.portable import Portable
from renewal.process.process import Process

#: Code may use these, but they hold no value.
_VALUELESS = (type(threading.Lock()), type(threading.RLock()), GetSetDescriptorType, MemberDescriptorType)
_WIDEST_FLOAT = 8  # bytes; a long double has padding, which holds anything
_PICKLE_PROTOCOL = 4
#: The flag of a class that a ``class`` statement made.
_MADE_IN_PYTHON = 1 << 9


class Fingerprint(NamedTuple):
    """Two digests of a value.

    Attributes
    ----------
    outline : str
        Of the numbers, texts and names in it. An upgrade of Python or of a library leaves this as it is.
    whole : str
        Of those, and of its compiled code and the private state of libraries' objects.
    """

    outline: str
    whole: str


class OpaqueError(Exception):
    """A part of the value cannot be looked into, such as an open file."""


def fingerprint(value: object) -> Fingerprint:
    """Digest a value, or raise `OpaqueError`."""
    try:
        return _Walk().digest(value)
    except RecursionError:
        raise OpaqueError("it is nested too deeply") from None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _leaf(text: str) -> Fingerprint:
    digest = _hash(text.encode(errors="surrogatepass"))
    return Fingerprint(digest, digest)


def _joined(parts: Iterable[Fingerprint]) -> Fingerprint:
    outlines, wholes = zip(*parts, strict=True)
    return Fingerprint(_hash(",".join(outlines).encode()), _hash(",".join(wholes).encode()))


def _is_cache(owner: type, name: object) -> bool:
    """Whether an attribute holds what the object worked out for itself, and so changes as it is used."""
    if not isinstance(name, str):
        return False
    if name == "_hash":  # That of a text differs from one process to the next.
        return True
    if origins.package_of(owner) == "scipy" and name.endswith("_cache"):
        return True
    return isinstance(getattr(owner, name, None), functools.cached_property)


class _Walk:
    """One walk through a value. Each kind of thing is reduced to a list of parts, whose digests are joined."""

    def __init__(self) -> None:
        # Each object is kept beside its digest, so that its id is not given to another.
        self._seen: dict[int, tuple[object, Fingerprint]] = {}

    def digest(self, value: Any) -> Fingerprint:
        if type(value) is Fingerprint:
            return value
        value = origins.as_pythons(value)
        if type(value) in origins.SCALARS or origins.has_exact_repr(value):
            return _leaf(repr(value))
        if id(value) not in self._seen:
            # What stands for it if it holds itself, as a recursive function does.
            self._seen[id(value)] = (value, _leaf(f"<again {getattr(value, '__name__', type(value).__name__)}>"))
            parts = self._data(value) or self._law(value) or self._program(value) or self._instance(value)
            self._seen[id(value)] = (value, _joined([self.digest(part) for part in parts]))
        return self._seen[id(value)][1]

    def _detail(self, *parts: object) -> Fingerprint:
        """Digest what an upgrade may change, leaving it out of the outline."""
        return Fingerprint("", self.digest(parts).whole)

    def _data(self, value: Any) -> list[object] | None:
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (set, frozenset):
            return [kind.__name__, *sorted(map(self.digest, value))]
        if kind in (dict, MappingProxyType):
            keys = sorted(value, key=self.digest)
            return ["dict", *((key, value[key]) for key in keys)]
        if kind in (np.ndarray, np.memmap):
            return ["array", str(value.dtype), value.shape, self._elements(value)]
        if kind is np.ma.MaskedArray:  # Its own state changes when it is first printed.
            return ["masked", np.asarray(value), np.ma.getmaskarray(value), value.fill_value]
        if isinstance(value, np.generic):
            return ["scalar", np.asarray(value)]
        if kind is pd.DataFrame:
            return ["frame", value.index, value.columns, value.attrs, *(part.array for _, part in value.items())]
        if kind is pd.Series:
            return ["series", value.index, value.name, value.attrs, value.array]
        if isinstance(value, pd.Index):
            return ["index", list(value.names), *(value.get_level_values(i).array for i in range(value.nlevels))]
        if isinstance(value, pd.Categorical):
            return ["categorical", value.categories, value.ordered, value.codes]
        if isinstance(value, pd.api.extensions.ExtensionArray):
            is_numeric = isinstance(value, pd.arrays.NumpyExtensionArray) and value.dtype.kind != "O"
            return ["column", self._detail(str(value.dtype)), np.asarray(value) if is_numeric else list(value)]
        if isinstance(value, enum.Enum):
            return ["enum", kind.__name__, value.name, value.value]
        return None

    def _elements(self, array: np.ndarray) -> object:
        if array.dtype.kind == "c":
            return [array.real, array.imag]
        if array.dtype.kind == "f" and array.dtype.itemsize > _WIDEST_FLOAT:
            return [np.format_float_scientific(number) for number in array.flat]
        if array.dtype.kind == "f":  # NaN has many patterns of bits.
            return _hash(np.where(np.isnan(array), np.nan, array).tobytes())
        if array.dtype.kind in "biumMSU":
            return _hash(array.tobytes())
        return array.tolist()

    def _law(self, value: Any) -> list[object] | None:
        if origins.is_built_in(value):
            return [value.kind, value.name]
        if isinstance(value, Family):
            return ["family", value.name, value.shapes, self._detail(*definition_of(value))]
        if isinstance(value, Distribution):
            return ["distribution", value.family, {name: float(number) for name, number in value.params.items()}]
        if isinstance(value, DiscreteDistribution):
            return ["discrete", value.times, value.masses, value.step, value.known_until]
        if isinstance(value, Process):
            return ["process", value.gap, value.first]
        if origins.is_scipys_own(value):
            return ["scipy", value.name]
        if origins.is_frozen(value):
            params = {"loc": 0, "scale": 1} | unfreeze(value)
            return ["frozen", value.dist, {name: np.asarray(number, float) for name, number in params.items()}]
        if isinstance(value, Portable):
            fields = [getattr(value, name) for name in value.__match_args__]  # type: ignore[attr-defined]
            return [type(value), getattr(value, "name", None), self._detail(*fields)]
        if isinstance(value, Callback):  # The rest of it is read off the function, or learnt in use.
            return ["callback", value.function]
        return None

    def _program(self, value: Any) -> list[object] | None:
        if isinstance(value, ModuleType):
            return ["module", value.__name__]
        if origins.is_importable(value):
            package = origins.package_of(value)
            # Our own modules are private, and a name may move between them.
            place = [] if package == "renewal" else [self._detail(value.__module__)]
            return ["installed", package, value.__qualname__, *place]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, MethodType):
            return ["method", value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return ["partial", value.func, value.args, value.keywords]
        if isinstance(value, property):
            return ["property", value.fget]
        if isinstance(value, functools.cached_property):
            return ["property", value.func]
        if isinstance(value, staticmethod | classmethod) or (hasattr(value, "cache_info") and callable(value)):
            return ["wrapped", value.__wrapped__]
        if isinstance(value, np.vectorize):
            return ["vectorized", value.pyfunc, value.otypes, value.excluded, value.signature]
        if origins.package_of(type(value)) == "numba" and python_function(value) is not value:
            return ["compiled", python_function(value)]
        return None

    def _function(self, function: FunctionType) -> list[object]:
        code = function.__code__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        enclosed = {name: origins.content_of(cell) for name, cell in cells}
        held = [function.__defaults__, function.__kwdefaults__, enclosed, vars(function)]
        # All that varies in a library's closure is what it holds.
        if origins.is_installed(function.__globals__.get("__name__", "__main__")):
            return ["function", function.__name__, self._detail(code.co_qualname, held)]
        steps = [step for each in origins.codes_in(code) for step in dis.get_instructions(each)]
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        variables = {name: function.__globals__[name] for name in read & function.__globals__.keys()}
        names = {name for each in origins.codes_in(code) for name in each.co_names}
        reached = [*variables.values(), *(item for content in enclosed.values() for item in content)]
        return ["function", function.__name__, held, variables, _from_modules(reached, names), self._detail(code)]

    def _code(self, code: CodeType) -> list[object]:
        # Constants by value and not by number, which leaves out the docstring.
        steps = [
            (step.opname, code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.arg)
            for step in dis.get_instructions(code)
        ]
        signature = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_varnames)
        return ["code", signature, code.co_names, code.co_freevars, code.co_exceptiontable, steps]

    def _class(self, kind: type) -> list[object]:
        if kind.__module__ == "builtins" and not kind.__flags__ & _MADE_IN_PYTHON:  # Such as that of None.
            return ["type", kind.__name__]
        # Python keeps its books under the special names, and adds to them when an instance is pickled.
        members = {
            name: member
            for name, member in vars(kind).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return ["class", kind.__name__, self._detail(kind.__bases__, members)]

    def _instance(self, value: Any) -> list[object]:
        """Take any other object apart as pickle would."""
        kind = type(value)
        if isinstance(value, _VALUELESS) or _is_ambient(value):
            return ["valueless"]
        reduce = copyreg.dispatch_table.get(kind)
        try:
            recipe = reduce(value) if reduce else value.__reduce_ex__(_PICKLE_PROTOCOL)
            if isinstance(recipe, str):
                pickle.dumps(value)  # It goes by a name, and this checks that the name leads to it.
        except Exception:  # An object may refuse in any way that it likes.
            raise OpaqueError(f"an object of type {kind.__name__} cannot be looked into") from None
        if isinstance(recipe, str):
            return ["named", recipe, kind]
        make, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
        if isinstance(value, set | frozenset):
            arguments = (set(value),)
        if isinstance(state, Mapping):
            state = {name: part for name, part in state.items() if not _is_cache(kind, name)}
        content = [arguments, state, list(items or ()), list(pairs or ())]
        if origins.is_installed(kind.__module__):
            return ["object", kind.__name__, self._detail(kind, make, content)]
        return ["object", kind, self._detail(make), content]


def _is_ambient(value: object) -> bool:
    """Whether it belongs to the process: a standard stream, or NumPy's global generator, which SciPy's laws hold."""
    if isinstance(value, io.IOBase):
        return value in (sys.stdout, sys.stderr)
    return value is np.random.mtrand._rand  # noqa: SLF001


def _from_modules(reached: Iterable[object], names: set[str]) -> dict[str, object]:
    """Return what code that uses these names may read from the user's own modules, as in ``settings.RATE``."""
    found: dict[str, object] = {}
    waiting = list(reached)
    while waiting:
        module = waiting.pop()
        if not isinstance(module, ModuleType) or origins.is_installed(module.__name__):
            continue
        for name in names & vars(module).keys():
            if (path := f"{module.__name__}.{name}") not in found:
                found[path] = vars(module)[name]
                waiting.append(found[path])
    return found
