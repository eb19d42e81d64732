"""What a count likelihood keeps from one evaluation to the next."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from renewal.arrays import Floats
from renewal.inference.layout import Predictors
from renewal.process.laws import Laws

LAWS_KEPT = 32
#: A trial step is refused if it makes a row this much less likely, in logarithms, than any was at the best point.
_PLUNGE = 25.0


def remembering(laws: Callable[[Floats], Laws]) -> Callable[[Floats], Laws]:
    """Keep the latest laws. A user's family is costly to set up, and differences revisit the shapes."""
    kept = lru_cache(LAWS_KEPT)(laws)
    return lambda shapes: kept(tuple(shapes))


class _Best(NamedTuple):
    """The highest log-likelihood of a search so far, that of its least likely row, and what it gained on the last."""

    loglik: float
    worst_row: float
    gain: float


_NO_BEST = _Best(-np.inf, -np.inf, np.inf)


@dataclass
class Solved:
    """The solves at the latest predictors, kept because the optimiser asks for the derivatives next."""

    linear: Predictors = ()
    tables: dict[Hashable, Any] = field(default_factory=dict)
    error: float = 0.0
    best: _Best = _NO_BEST
    earlier: Mapping[Hashable, Any] = field(default_factory=dict)

    @property
    def floor(self) -> float:
        """One row below this log probability is enough to refuse a trial step."""
        return self.best.worst_row * 2 - _PLUNGE

    def record(self, loglik: float, worst_row: float) -> None:
        """Note a point of a search."""
        if loglik > self.best.loglik:
            self.best = _Best(loglik, worst_row, loglik - self.best.loglik)

    def is_at(self, linear: Predictors) -> bool:
        """Say whether these are the predictors of the solves."""
        return len(self.linear) == len(linear) and all(map(np.array_equal, self.linear, linear))
