"""How the events of a renewal process arrive: what simulation and count distributions need of a `Process`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.distributions.discrete import DiscreteDistribution, unplaced_mass, whole_steps
from renewal.distributions.distribution import Distribution
from renewal.errors import InputError
from renewal.numerics.logspace import exp
from renewal.process.laws import Laws
from renewal.process.simulation import batches_of_events
from renewal.process.simulation_size import LEVELS, MASSES, SURELY_WITHIN, Pace, refuse_expected

#: The bound on a unit's events may be one short, which after so many hardly matters.
_PILOT_GAPS = 12


class Arrivals:
    """The events of independent units, each beginning its first gap at time 0."""

    #: A sum of gaps may round past a horizon by this much, relatively, and still count as within it.
    slack = 0.0
    gap: Distribution | DiscreteDistribution
    first: Distribution | DiscreteDistribution | str

    @property
    def is_stationary(self) -> bool:
        """Whether watching begins at a random moment."""
        return isinstance(self.first, str) and self.first == "equilibrium"

    def stationary_mean(self, time: Floats) -> Floats:
        """Return the expected count of a stationary process."""
        return time / self.gap.mean()

    def first_events(self, horizon: Floats, rng: np.random.Generator) -> Floats:
        """Draw the time of each unit's first event."""
        raise NotImplementedError

    @property
    def pace(self) -> Pace:
        """The later gaps, for bounding the number of events."""
        raise NotImplementedError

    def refuse_large(self, horizon: Floats, copies: int) -> None:
        """Refuse to simulate `copies` units up to each horizon, if they are expected to have too many events."""
        # Most simulations are small, and one value of S shows it: gaps cut off at t have a mean above t S(t).
        share = 4 * copies * horizon.size / SURELY_WITHIN
        if share < 1 and not self.gap.sf(share * horizon.max(initial=0)) < 1 / 4:
            return
        pace = self.pace

        def pilot(units: Ints, rng: np.random.Generator) -> Floats:
            ends = horizon[units] * (1 + self.slack)
            gaps = [self.first_events(horizon[units], rng), *np.asarray(self.gap.rvs((_PILOT_GAPS, units.size), rng))]
            with np.errstate(over="ignore"):
                times = np.cumsum(gaps, axis=0)
            return np.sum((times <= ends) & (ends > 0), axis=0) + pace.fewest_events(np.maximum(ends - times[-1], 0))

        refuse_expected(pace.fewest_events(horizon), copies, pilot)

    def batches(self, horizon: Floats, rng: np.random.Generator) -> Iterator[tuple[Ints, Floats]]:
        """Yield the events up to each unit's horizon, in batches of units and times; a unit's come in order."""
        # No time, no events, even where a gap has underflowed to zero.
        first = np.where(horizon > 0, self.first_events(horizon, rng), np.inf)

        def draw(units: Ints, columns: int) -> Floats:
            return np.asarray(self.gap.rvs((units.size, columns), rng))

        return batches_of_events(first, draw, horizon * (1 + self.slack))

    def count(self, horizon: Floats, rng: np.random.Generator) -> Ints:
        """Draw the number of events up to each unit's horizon."""
        counts = np.zeros(horizon.size, int)
        for units, _ in self.batches(horizon, rng):
            counts += np.bincount(units, minlength=horizon.size)
        return counts


@dataclass
class ContinuousArrivals(Arrivals):
    """Gaps that have a density."""

    gap: Distribution
    first: Distribution | str

    @cached_property
    def laws(self) -> Laws:
        """The laws of the gaps."""
        return Laws.of(self.gap, self.first)

    @property
    def pace(self) -> Pace:
        """The later gaps, for bounding the number of events."""
        gaps = exp(self.laws.later.invert(LEVELS) + self.laws.log_scale)
        return Pace(np.append(np.maximum.accumulate(gaps), np.inf), MASSES)

    def first_events(self, horizon: Floats, rng: np.random.Generator) -> Floats:
        """Draw the time of each unit's first event."""
        return exp(self.laws.first.sample(rng, horizon.shape) + self.laws.log_scale)


@dataclass
class DiscreteArrivals(Arrivals):
    """Gaps on separate points."""

    slack = 1e-12
    gap: DiscreteDistribution
    first: DiscreteDistribution | str

    @cached_property
    def first_gap(self) -> DiscreteDistribution | None:
        """The law of the first gap; None where that is not discrete itself."""
        if self.is_stationary:
            return self.gap.forward_recurrence() if self.gap.step else None
        return self.gap if isinstance(self.first, str) else self.first

    @property
    def pace(self) -> Pace:
        """The later gaps, for bounding the number of events."""
        return Pace(np.append(self.gap.times, np.inf), np.append(self.gap.masses, unplaced_mass(self.gap)))

    def require_known(self, times: Floats) -> None:
        """Refuse times beyond those for which an estimated law is known."""
        for law in (self.gap, self.first):
            if not isinstance(law, str) and np.any(times > law.known_until):
                raise InputError(f"This gap distribution is unknown beyond time {law.known_until:g}.")

    def stationary_mean(self, time: Floats) -> Floats:
        """Return the expected count of a stationary process."""
        step = self.gap.step
        return super().stationary_mean(step * whole_steps(time, step) if step else time)

    def first_events(self, horizon: Floats, rng: np.random.Generator) -> Floats:
        """Draw the time of each unit's first event."""
        self.require_known(horizon)
        if self.first_gap is None:
            return self.gap.length_biased().rvs(horizon.shape, rng) * rng.random(horizon.shape)
        return np.asarray(self.first_gap.rvs(horizon.shape, rng))
