"""The limit on a simulation, and how to see beforehand that it would be passed.

The mean gap cannot tell: it may be infinite, or say nothing of a short window. So a small pilot draws the first
events of some units, and Wald's identity bounds the number of their later ones from below.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints
from renewal.data.events.checks import checked_limits
from renewal.errors import InputError

#: The most events that one simulation may hold.
MAX_EVENTS = validation.MAX_SIZE
#: A simulation that is guessed to have fewer events than this needs no pilot.
SURELY_WITHIN = MAX_EVENTS / 4
#: Log cumulative hazards at which a law is cut into pieces, out to a tail that no simulation reaches.
LEVELS = np.concatenate([np.linspace(-12, -3, 300, endpoint=False), np.linspace(-3, 4.5, 1500)])
#: The mass up to each level from the one before, and then that beyond the last.
MASSES = -np.diff(np.exp(-np.exp(LEVELS)), prepend=1, append=0)

#: The pilot grows, as most simulations that pass the limit do so by far.
_PILOT_UNITS = (30, 300, 4000)
#: So many standard errors come off the pilot's estimate, so that its luck refuses nothing.
_MARGIN = 3
_REMEDY = "Use fewer units or less time, and check that the times are in the same unit as the gaps."

#: From some units and a generator to about how many events each has. It may stop before the last unit.
Pilot = Callable[[Ints, np.random.Generator], Floats]


@dataclass(frozen=True)
class Pace:
    """A law on rising points, which are no shorter than the gaps that they stand for."""

    gaps: Floats
    masses: Floats

    def mean_up_to(self, longest: Floats) -> Floats:
        """Return the mean of the gaps when they are cut off at each length."""
        cut = np.searchsorted(self.gaps, longest)
        finite = np.where(self.gaps < np.inf, self.gaps, 0)
        below = np.append(0, np.cumsum(finite * self.masses))
        beyond = np.append(np.cumsum(self.masses[::-1])[::-1], 0)
        return np.maximum(below[cut] + longest * beyond[cut], np.finfo(float).tiny)

    def fewest_events(self, time: Floats) -> Floats:
        """Bound from below the expected count in each time after an event. It is below twice this, plus 1."""
        with np.errstate(over="ignore"):
            return np.clip(time / self.mean_up_to(time) - 1, 0, 1e100)


def distinct_windows(start: ArrayLike, end: ArrayLike, units: int | None) -> tuple[Floats, Floats, int]:
    """Check a simulation's windows. Return them, and how many units share each, with no array made for those."""
    if units is None:
        return *checked_limits(start, end, None), 1
    count = validation.size(units, "units")
    is_shared = not (validation.numbers(start, "start").ndim or validation.numbers(end, "end").ndim)
    return (*checked_limits(start, end, 1), count) if is_shared else (*checked_limits(start, end, count), 1)


def refuse_expected(guesses: Floats, copies: int, pilot: Pilot) -> None:
    """Refuse a simulation that is expected to pass the limit, given rough counts for its distinct units."""
    weights = guesses + 1
    total = copies * weights.sum()
    if total < SURELY_WITHIN:
        return
    # A generator of its own leaves the user's draws as they would be with no pilot.
    rng = np.random.default_rng(0)
    for size in _PILOT_UNITS:
        # Picking units by their guesses finds the few long windows among many short ones.
        units = rng.choice(weights.size, size, p=weights / weights.sum())
        counts = pilot(units, rng)
        estimates = total * counts / weights[units[: counts.size]]
        expected = estimates.mean()
        # The second term allows for a kind of unit that the pilot has not met.
        doubt = estimates.std() / np.sqrt(counts.size) + expected / counts.size
        if expected - _MARGIN * doubt > MAX_EVENTS:
            raise InputError(
                f"This simulation would have some {expected:.2g} events or more, but the limit is {MAX_EVENTS:,}. "
                f"{_REMEDY}"
            )


def refuse_too_many(events: int) -> None:
    """Stop a simulation that has passed the limit, though it was not expected to."""
    if events > MAX_EVENTS:
        raise InputError(f"This simulation has over {MAX_EVENTS:,} events. {_REMEDY}")
