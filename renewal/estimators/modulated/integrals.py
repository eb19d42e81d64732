"""The integral of the intensity h(age) Z(time) over stretches of time, on nodes that are refined as needed."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from renewal.arrays import Floats, Values, pick, sum_by
from renewal.distributions.distribution import Distribution, parts_of
from renewal.estimators.modulated.pieces import Pieces, Stretches
from renewal.numerics.logspace import exp

#: The linked values of the baseline, or of the modulation. As a tuple they can key a cache.
Linked: TypeAlias = tuple[float, ...]
LogModulation: TypeAlias = Callable[[Floats], Floats]

_ROOTS, _GAUSS = np.polynomial.legendre.leggauss(10)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _GAUSS / 2
_TOLERANCE = 1e-9
#: So many halvings bring a jump in Z to within floating-point error.
_MOST_HALVINGS = 45
#: Differences move the baseline and the modulation in turn, so each is needed again soon.
KEPT = 4


def log_hazard(gap: Distribution, ages: Floats) -> Floats:
    """Return the logarithm of a distribution's hazard."""
    law, shift = parts_of(gap)
    x = np.log(np.maximum(ages, 1e-200))
    with np.errstate(invalid="ignore"):
        return law.log_density(x - shift) - law.log_sf(x - shift) - x


class _Rule:
    """The integral over each piece on fixed nodes, keeping the baseline's part and the modulation's apart.

    Over a piece, ∫ h Z = Z(its start) ΔH + ∫ h (Z − Z(its start)). The first term is exact, and the
    subtraction tames a hazard that is unbounded at 0.
    """

    def __init__(self, owner: "Integrals", pieces: Pieces) -> None:
        self.pieces, width = pieces, (pieces.high - pieces.low)[:, None]
        age = pick(owner.age, pieces.spell)
        self.youngest, self.oldest = age + pieces.low, age + pieces.high
        # Nodes crowd towards age 0, where the hazard may be unbounded.
        power = np.where(self.youngest == 0, 3, 1)[:, None]
        along = width * _NODES**power
        self.ages, self.weights = self.youngest[:, None] + along, width * power * _NODES ** (power - 1) * _WEIGHTS
        self.times = owner.stretches.begin[pieces.spell, None] + (pieces.low[:, None] + along)
        gap, log_z = owner.gap, owner.log_z
        self.baseline = lru_cache(KEPT)(lambda linked: self._baseline(gap and gap(linked)))
        self.modulation = lru_cache(KEPT)(lambda linked: self._modulation(log_z(linked)))

    def _baseline(self, gap: Distribution | None) -> tuple[Floats, Floats]:
        if gap is None:
            return self.pieces.high - self.pieces.low, self.weights
        with np.errstate(invalid="ignore"):
            rise = gap.logsf(self.youngest) - gap.logsf(self.oldest)
            return rise, self.weights * exp(log_hazard(gap, self.ages))

    def _modulation(self, log_z: LogModulation) -> tuple[Floats, Floats]:
        z = exp(log_z(self.times))
        with np.errstate(invalid="ignore"):
            return z[:, 0], z - z[:, :1]

    def __call__(self, baseline: Linked, modulation: Linked) -> Floats:
        (rise, hazard), (level, change) = self.baseline(baseline), self.modulation(modulation)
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
