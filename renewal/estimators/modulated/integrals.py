"""The integral of the intensity h(age) Z(time) over stretches of time, on nodes that are refined as needed."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from renewal.arrays import Floats, Values, pick, sum_by
from renewal.distributions.distribution import Distribution, parts_of
from renewal.estimators.modulated.pieces import Pieces, Stretches
from renewal.numerics.logspace import exp
from renewal.numerics.rules import gauss

#: The linked values of the baseline, or of the modulation. As a tuple they can key a cache.
Linked: TypeAlias = tuple[float, ...]
LogModulation: TypeAlias = Callable[[Floats], Floats]

_NODES, _WEIGHTS = gauss(10)
_TOLERANCE = 1e-9
#: So many halvings bring a jump in Z to within floating-point error.
_MOST_HALVINGS = 45
_JUST_OVER = 1 + 1e-15
#: Differences move the baseline and the modulation in turn, so each is needed again soon.
KEPT = 4


def log_hazard(gap: Distribution, ages: Floats) -> Floats:
    """Return the logarithm of a distribution's hazard."""
    law, shift = parts_of(gap)
    x = np.log(np.maximum(ages, 1e-200))
    with np.errstate(invalid="ignore"):
        return law.log_density(x - shift) - law.log_sf(x - shift) - x


def dead_time_of(gap: Distribution) -> float:
    """Return the shortest gap."""
    law, log_scale = parts_of(gap)
    return float(law.dead_time * exp(log_scale)) if law.dead_time else 0.0


class _Nodes(NamedTuple):
    """The ages at which each piece begins and ends; and its nodes' ages, weights and times: (pieces, nodes)."""

    youngest: Floats
    oldest: Floats
    ages: Floats
    weights: Floats
    times: Floats


class _Rule:
    """The integral over each piece on fixed nodes, keeping the baseline's part and the modulation's apart.

    Over a piece, ∫ h Z = Z(its start) ΔH + ∫ h (Z − Z(its start)). The first term is exact, and the
    subtraction tames a hazard that is unbounded at 0. A piece starts only when the baseline's dead time is over.
    """

    def __init__(self, owner: "Integrals", pieces: Pieces) -> None:
        self.pieces, self.age, self.begin = pieces, pick(owner.age, pieces.spell), owner.stretches.begin[pieces.spell]
        gap, log_z = owner.gap, owner.log_z
        self.nodes = lru_cache(KEPT)(self._nodes)
        self.baseline = lru_cache(KEPT)(lambda linked: self._baseline(gap and gap(linked)))
        self.modulation = lru_cache(KEPT)(lambda linked, dead_time: self._modulation(log_z(linked), dead_time))

    def _nodes(self, dead_time: float) -> _Nodes:
        low, high = self.pieces.low, self.pieces.high
        # Nodes crowd towards the first age at which an event can occur, where the hazard may be unbounded.
        power = np.where(self.age + low <= dead_time, 3, 1)[:, None]
        low = np.clip(dead_time - self.age, low, high)
        width, youngest = (high - low)[:, None], self.age + low
        along, weights = width * _NODES**power, width * power * _NODES ** (power - 1) * _WEIGHTS
        times = self.begin[:, None] + (low[:, None] + along)
        return _Nodes(youngest, self.age + high, youngest[:, None] + along, weights, times)

    def _baseline(self, gap: Distribution | None) -> tuple[float, Floats, Floats]:
        if gap is None:
            return 0.0, self.pieces.high - self.pieces.low, self.nodes(0.0).weights
        dead_time = dead_time_of(gap)
        nodes = self.nodes(dead_time)
        with np.errstate(invalid="ignore"):
            # Rounding error must not move a start past the dead time, where H may be very steep.
            rise = np.where(nodes.youngest <= dead_time * _JUST_OVER, 0, gap.logsf(nodes.youngest))
            return dead_time, rise - gap.logsf(nodes.oldest), nodes.weights * exp(log_hazard(gap, nodes.ages))

    def _modulation(self, log_z: LogModulation, dead_time: float) -> tuple[Floats, Floats]:
        z = exp(log_z(self.nodes(dead_time).times))
        with np.errstate(invalid="ignore"):
            return z[:, 0], z - z[:, :1]

    def __call__(self, baseline: Linked, modulation: Linked) -> Floats:
        dead_time, rise, hazard = self.baseline(baseline)
        level, change = self.modulation(modulation, dead_time)
        with np.errstate(invalid="ignore", over="ignore"):
            return level * rise + np.einsum("pn,pn->p", hazard, change)


class Integrals:
    """The integrated intensity of stretches that begin at some `age`. With no `gap`, the hazard is 1."""

    def __init__(
        self,
        stretches: Stretches,
        breaks: Floats,
        gap: Callable[[Linked], Distribution] | None,
        log_z: Callable[[Linked], LogModulation],
        age: Values = 0.0,
    ) -> None:
        self.stretches, self.gap, self.log_z, self.age = stretches, gap, log_z, age
        self._rule = _Rule(self, Pieces.of(stretches, breaks))

    def __call__(self, baseline: Linked, modulation: Linked) -> Floats:
        """Return the integral over each stretch."""
        return sum_by(self._rule.pieces.spell, self._rule(baseline, modulation))

    def refine(self, baseline: Linked, modulation: Linked) -> bool:
        """Halve pieces until halving changes no integral; return whether any needed it."""
        for rounds in range(_MOST_HALVINGS):
            pieces = self._rule.pieces
            whole = self._rule(baseline, modulation)
            halves = _Rule(self, pieces.halved(np.ones(whole.size, bool)))(baseline, modulation)
            # With no hazard the integral is no count, and has no natural unit.
            scale = np.abs(whole) + (self.gap is not None)
            with np.errstate(invalid="ignore"):
                rough = np.abs(whole - halves[::2] - halves[1::2]) > _TOLERANCE * scale
            if not rough.any() or rough.size > 200 * self.stretches.begin.size + 10_000:
                return rounds > 0
            self._rule = _Rule(self, pieces.halved(rough))
        return True
