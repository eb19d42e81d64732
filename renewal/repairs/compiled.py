"""A user's rule compiled into the loop over a history, since a long one cannot be vectorised."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache

import numba
import numpy as np

from renewal.arrays import Floats, Ints, as_floats, as_ints
from renewal.kernels.virtual_age import OLDEST
from renewal.numerics.callback import python_function
from renewal.repairs.rule import Rule


@lru_cache(32)
def _loop(rules: tuple[Rule, ...]) -> Callable[..., Floats] | None:
    """Compile the loop, or return None if Numba cannot."""
    try:
        jit = numba.njit(error_model="numpy")
        repair, maintenance = (jit(python_function(rule.callback.function)) for rule in (rules[0], rules[-1]))

        @jit
        def loop(lengths: Floats, ending: Ints, initial: Floats, first: tuple, second: tuple) -> Floats:
            ages, unit, age = np.empty(lengths.size), 0, initial[0]
            for i in range(lengths.size):
                ages[i] = age
                if ending[i] == 0:
                    unit = min(unit + 1, initial.size - 1)
                    age = initial[unit]
                else:
                    age = repair(age, lengths[i], *first) if ending[i] == 1 else maintenance(age, lengths[i], *second)
                    age = OLDEST if age > OLDEST else age
            return ages

        starts = [tuple(float(p.start) for p in rule.parameters) for rule in (rules[0], rules[-1])]
        with warnings.catch_warnings(action="ignore"):
            loop(np.ones(1), np.zeros(1, np.int64), np.zeros(1), *starts)
    except Exception:  # The rule is then followed in Python.
        return None
    return loop


def compiled_ages(
    rules: tuple[Rule, ...], values: Sequence[Sequence[float]], lengths: Floats, ending: Ints, initial: Floats
) -> Floats | None:
    """Return the age at which each spell begins, or None if the rules do not compile or raise an error."""
    loop, (first, second) = _loop(rules), (tuple(map(float, own)) for own in (values[0], values[-1]))
    try:
        return None if loop is None else loop(as_floats(lengths), as_ints(ending), as_floats(initial), first, second)
    except Exception:
        return None
