"""The one compilation policy."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

# No "nnan" or "ninf": log probabilities are −inf. No "reassoc": it would undo careful cancellation.
_OPTIONS: dict[str, object] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first call, and cache on disk where a folder is writable. Other kernels may call the result."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found nowhere to write
        return numba.njit(**_OPTIONS)(function)


def kernel(function: _Function) -> _Function:
    """Compile a function for Python to call."""
    dispatcher = compiled(function)

    @functools.wraps(dispatcher, updated=())
    def call(*args: object) -> object:
        try:
            return dispatcher(*args)
        except SystemError as error:
            # Ctrl-C is noticed while Numba hands back an array, and comes out disguised.
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    return cast(_Function, call)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call, and inline it into them.

    A cached kernel does not notice an edit to a helper in another file: run ``make clean`` after one.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)
