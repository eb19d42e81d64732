"""A continuous process as the numerical methods see it."""

from dataclasses import dataclass

from renewal.arrays import Ints, Values
from renewal.distributions.distribution import Distribution, parts_of
from renewal.distributions.equilibrium import Equilibrium
from renewal.distributions.law import Law
from renewal.distributions.transforms import scaled


@dataclass(frozen=True)
class Laws:
    """The laws of a process's first gap and of its later ones, with time in units of the later gaps' scale."""

    gap: Distribution
    first: Law
    later: Law
    log_scale: float
    #: As given to `of`, from which all the rest is made again after pickling.
    given_first: Distribution | str

    @classmethod
    def of(cls, gap: Distribution, first: "Distribution | str") -> "Laws":
        """Pair a gap distribution with a first gap: a distribution, "ordinary" or "equilibrium"."""
        later, log_scale = parts_of(gap)
        if isinstance(first, Distribution):
            own = parts_of(first)
            return cls(gap, scaled(own.law, own.log_scale - log_scale), later, log_scale, first)
        return cls(gap, Equilibrium(later) if first == "equilibrium" else later, later, log_scale, first)

    def __reduce__(self) -> tuple[object, ...]:
        return Laws.of, (self.gap, self.given_first)

    @property
    def is_ordinary(self) -> bool:
        """Whether the first gap is like the others."""
        return self.first is self.later

    def dead_time_of(self, events: Ints | int) -> Values:
        """Return the sum of the dead times before one or more events."""
        return self.first.dead_time + self.later.dead_time * (events - 1)
