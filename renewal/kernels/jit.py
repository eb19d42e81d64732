"""The one compilation policy."""

from collections.abc import Callable
from typing import Any

import numba

# No "nnan" or "ninf": log probabilities are −inf. No "reassoc": it would undo careful cancellation.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and cache on disk where a folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found nowhere to write
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and inline it into them.

    A cached kernel does not notice an edit to a helper in another file: run ``make clean`` after one.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)
