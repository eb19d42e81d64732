"""The process of a unit whose effect is not known: a mixture of renewal processes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints
from renewal.distributions.distribution import Distribution
from renewal.numerics.logspace import exp
from renewal.process.arrivals import Arrivals
from renewal.process.counts.distribution import Counts
from renewal.process.counts.method import CountMethod, as_method, solver_of
from renewal.process.frail.engine import MixedEngine
from renewal.process.frail.given_effect import draw_gaps
from renewal.process.frail.mixture import Mixture
from renewal.process.process import Process
from renewal.process.simulation import batches_of_events


@dataclass
class _MixedArrivals(Arrivals):
    """Each unit draws its effect, unless that is given, and then its gaps."""

    mixture: Mixture
    effect: Floats | None = None
    is_stationary = False

    def __post_init__(self) -> None:
        self.gap, self.first = self.mixture.laws.gap, self.mixture.laws.given_first

    def refuse_large(self, horizon: Floats, copies: int) -> None:
        """Leave that until the events are drawn, since a few units may have most of them."""

    def batches(self, horizon: Floats, rng: np.random.Generator) -> Iterator[tuple[Ints, Floats]]:
        """Yield the events up to each unit's horizon, in batches of units and times; a unit's come in order."""
        laws, frailty = self.mixture.laws, self.mixture.effects.frailty
        effect = self.mixture.effects.draw(rng, horizon.size) if self.effect is None else self.effect
        scale = exp(laws.log_scale)
        first = scale * draw_gaps(frailty, laws.first, effect, rng, np.full(horizon.size, self.mixture.age / scale))

        def draw(units: Ints, columns: int) -> Floats:
            return scale * draw_gaps(frailty, laws.later, effect[units].repeat(columns), rng).reshape(-1, columns)

        return batches_of_events(np.where(horizon > 0, first, np.inf), draw, horizon)


def counts_given(mixture: Mixture, effect: Floats, times: Floats, rng: np.random.Generator) -> Ints:
    """Draw a count for each time, at its own effect."""
    if mixture.shift is None:
        return _MixedArrivals(mixture, effect).count(times, rng)
    process = Process(mixture.laws.gap, mixture.laws.given_first)
    return np.asarray(process.counts(times * exp(mixture.shift * effect)).rvs(rng=rng))


class MixedProcess(Process[Distribution]):
    """A process with a frailty. Its counts and simulations average over the effect; `gap` is that at no effect."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self._arrivals = mixture, _MixedArrivals(mixture)  # type: ignore[assignment]

    def __repr__(self) -> str:
        effects = self._mixture.effects
        known = ", given a unit's record" * (effects.evidence is not None)
        return f"<{super().__repr__()} with {effects.frailty.parameter.name}={exp(effects.spread):.6g}{known}>"

    def __reduce__(self) -> tuple[object, ...]:
        return MixedProcess, (self._mixture,)

    def after(self, quiet: float) -> Process[Distribution]:
        """Return the process from time `quiet` on, given no event so far. That weighs the effect too."""
        lasted = validation.one_non_negative(quiet, "quiet")
        return MixedProcess(self._mixture.after(lasted)) if lasted else self

    def counts(
        self, time: ArrayLike, method: str | CountMethod = "auto", *, rtol: float = 1e-8, **options: object
    ) -> Counts[Process[Distribution]]:
        """Return the distribution of the number of events in (0, time]. The arguments are those of `Process`."""
        times, resolved = validation.non_negative(time, "time"), as_method(method)
        solver_of(resolved, options)  # Refuse a wrong option now.
        engine = MixedEngine(self._mixture, resolved, options)
        return Counts(self, times, engine, validation.scalar(rtol, "rtol", 0, 1), self._arrivals)
