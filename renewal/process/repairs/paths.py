"""Drawing the failures of units whose repairs do not renew them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.data.events.maintenance import Maintenance
from renewal.distributions.frailty import Frailty
from renewal.distributions.law import Law
from renewal.errors import ExplosionError
from renewal.numerics.logspace import exp, log
from renewal.process.frail.given_effect import given
from renewal.process.simulation_size import refuse_too_many
from renewal.repairs.upkeep import FAILURE, MAINTENANCE, Upkeep

#: Beyond this cumulative hazard a gap is so short beside its age that the hazard is constant over it.
_AGED = 1e7
#: A path has exploded if so many gaps in a row are below this share of its time.
_IN_A_ROW, _INSTANT = 50, 1e-7


class States(NamedTuple):
    """Where some paths stand, in each one's time since it was new.

    Attributes
    ----------
    unit : array of int
        Whose maintenance it gets.
    parts : array
        The parts of its virtual age, as in `Upkeep.step`.
    since : array
        How long its current spell has lasted. Like the parts, that is on the clock of any trend.
    log_rate, effect : array
        Its log rate with any geometric changes so far, and the effect of its frailty.
    """

    unit: Ints
    time: Floats
    end: Floats
    parts: Floats
    since: Floats
    log_rate: Floats
    effect: Floats

    def take(self, paths: Ints) -> "States":
        """Copy some paths."""
        return States._make(part[paths] for part in self)


@dataclass(frozen=True)
class Repaired:
    """A law at scale 1, rules with their parameters' values, and any frailty."""

    law: Law
    upkeep: Upkeep
    values: Sequence[float]
    frailty: Frailty | None = None

    def new(self, unit: Ints, end: Floats, log_rate: Floats, effect: Floats) -> States:
        """Return paths that start new."""
        none = np.zeros(unit.size)
        return States(unit, none, end, np.zeros((unit.size, self.upkeep.memory + 1)), none, log_rate, effect)

    def given(self, effect: Floats) -> tuple[Law, Floats]:
        """Return the law at some effects, and what they add to the logarithm of the clock's speed."""
        law, shift = given(self.frailty, self.law, effect)
        is_on_rate = self.frailty is not None and not self.frailty.on_hazard
        return law, np.broadcast_to(shift * (self.upkeep.power(self.values) if is_on_rate else 1), effect.shape)

    def _wait(self, at: States, rng: np.random.Generator) -> Floats:
        """Draw the time to each path's next failure, on the clock of any trend."""
        (law, shift), age = self.given(at.effect), at.parts.sum(axis=1) + at.since
        speed, draws = at.log_rate + shift, rng.standard_exponential(age.size)
        x = log(np.maximum(age, 1e-300)) + speed
        spent = np.where(age > 0, -law.log_sf(x), 0)
        wait = exp(law.invert(log(np.minimum(spent, _AGED) + draws)) - speed) - age
        if (spent > _AGED).any():
            wait = np.where(spent > _AGED, draws * age * exp(-law.log_hazard(x)), wait)
        return np.fmax(wait, 0)

    def failures(
        self, states: States, maintenance: Maintenance | None, rng: np.random.Generator, exploded: Bools | None = None
    ) -> Iterator[tuple[Ints, Floats]]:
        """Yield the failures up to each path's end, in batches of paths and times; a path's come in order.

        A path that explodes stops, and is marked in `exploded`; without that it is an error.
        """
        power, slowing, total = self.upkeep.power(self.values), self.upkeep.slowing(self.values), 0
        paths = np.flatnonzero(states.end > states.time)
        at, instants = states.take(paths), np.zeros(paths.size, int)
        plan = maintenance or Maintenance(np.empty(0, int), np.empty(0))
        planned, owners = np.append(plan.times, np.inf), np.append(plan.unit, -1)
        due = np.searchsorted(plan.unit + 1j * plan.times, at.unit + 1j * at.time)
        while paths.size:
            with np.errstate(all="ignore"):
                reading, wait = at.time**power, self._wait(at, rng)
                failure, visit = (reading + wait) ** (1 / power), np.where(owners[due] == at.unit, planned[due], np.inf)
                fails, time = failure <= visit, np.maximum(np.minimum(failure, visit), at.time)
                gap = at.since + np.where(fails, wait, visit**power - reading)
            instants = np.where(fails & (wait <= _INSTANT * reading), instants + 1, 0)
            going = time <= at.end
            refuse_too_many(total := total + int(going.sum()))
            yield paths[going & fails], time[going & fails]
            if (burst := going & (instants >= _IN_A_ROW)).any():
                if exploded is None:
                    raise ExplosionError(
                        f"With these parameters the gaps shrink so fast that a unit has endless failures by the age of "
                        f"{time[burst][0]:.6g}. Simulate a shorter time."
                    )
                exploded[paths[burst]] = True
            kept = np.flatnonzero(going & ~burst)
            at, paths, ending = at.take(kept), paths[kept], np.where(fails[kept], FAILURE, MAINTENANCE)
            parts = self.upkeep.step(self.values, at.parts, gap[kept], ending, lambda place, at=at: at.unit[place])  # type: ignore[misc]
            at = at._replace(
                time=time[kept], parts=parts, since=np.zeros(kept.size), log_rate=at.log_rate - slowing[ending]
            )
            instants, due = instants[kept], due[kept] + ~fails[kept]

    def histories(
        self, states: States, maintenance: Maintenance | None, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Return the path and the time of every failure, path by path."""
        batches = [(np.empty(0, int), np.empty(0)), *self.failures(states, maintenance, rng)]
        owner, times = map(np.concatenate, zip(*batches, strict=True))
        order = np.argsort(owner, kind="stable")
        return owner[order], times[order]
