"""A renewal process: a gap distribution, and how the first gap begins."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints, Seed
from renewal.distributions.discrete import DiscreteDistribution, discrete
from renewal.distributions.distribution import as_distribution
from renewal.errors import InputError
from renewal.numerics.logspace import exp
from renewal.process.counts.distribution import Counts
from renewal.process.counts.engine import ContinuousEngine, Engine
from renewal.process.counts.lattice import LatticeEngine, whole_steps
from renewal.process.counts.method import CountMethod, as_method
from renewal.process.counts.problem import Gaps
from renewal.process.histories import Histories, windows
from renewal.process.simulation import arrivals


def _as_gap(gap: Any, name: str) -> Any:
    if isinstance(gap, DiscreteDistribution):
        return gap
    return discrete(gap) if hasattr(gap, "pmf") and hasattr(gap, "dist") else as_distribution(gap, name)


class Process:
    """A renewal process: events separated by independent gaps from one distribution.

    Parameters
    ----------
    gap : distribution
        From `renewal.distribution` or `renewal.discrete`, a nonparametric estimate, or a frozen one of SciPy's.
    first : {"ordinary", "equilibrium"} or distribution
        The first gap: like the others, as when watching starts at an event; the wait from a random
        moment in a long-running process; or from a distribution of its own, for a delayed process.

    Examples
    --------
    >>> import renewal as rn
    >>> process = rn.Process(rn.distribution("weibull", shape=2))
    >>> process.counts(3.0).pmf([2, 3]).round(6)
    array([0.27733 , 0.388874])
    """

    def __init__(self, gap: Any, first: Any = "ordinary") -> None:
        self._gap = _as_gap(gap, "gap")
        if isinstance(first, str):
            validation.choice(first, "first gap (or pass its distribution)", ("ordinary", "equilibrium"))
            self._first: Any = first
        else:
            self._first = _as_gap(first, "first")
            if type(self._first) is not type(self._gap):
                raise InputError("The first gap and the others must be both continuous or both discrete.")
        if first == "equilibrium":  # Refuse now a law that has no equilibrium.
            _ = self.gap.length_biased() if self._is_discrete else self._gaps

    @property
    def _is_discrete(self) -> bool:
        return isinstance(self.gap, DiscreteDistribution)

    @property
    def gap(self) -> Any:
        """The distribution of the gaps."""
        return self._gap

    @property
    def first(self) -> Any:
        """The kind of first gap, or its distribution."""
        return self._first

    def __repr__(self) -> str:
        return f"Process({self.gap!r}" + (")" if self.first == "ordinary" else f", first={self.first!r})")

    def __reduce__(self) -> tuple[Any, ...]:
        return Process, (self.gap, self.first)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps.of(self.gap, self.first)

    def counts(
        self, time: ArrayLike, method: str | CountMethod = "auto", *, rtol: float = 1e-8, **options: Any
    ) -> Counts:
        """Return the distribution of the number of events in (0, time].

        Parameters
        ----------
        time : float or array
        method : str
            ``"auto"`` takes the family's ``"closed_form"`` if it has one, and the generic ``"kernel"`` if
            not. Baker and Kharrat's methods are ``"direct"``, ``"chain"``, ``"depril"`` and ``"series"``.
        rtol : float
            The relative error allowed in each probability.
        **options
            For the method. The three convolutions take ``steps`` and ``extrapolation`` (``"none"``,
            ``"richardson"``, ``"richardson3"`` or ``"aitken"``); the series takes ``terms``.
        """
        times, resolved = validation.non_negative(time, "time"), as_method(method)
        resolved._solver(options)
        engine: Engine
        if self._is_discrete:
            validation.choice(method, "method for a discrete process", ("auto",))
            self._require_known(times)
            first = self._discrete_first
            if self.gap.step is None or first is None or first.step != self.gap.step:
                raise InputError("Counts of a discrete process need its gaps on one set of equal steps; see `step`.")
            engine = LatticeEngine(self.gap, first, self.gap.step)
        else:
            engine = ContinuousEngine(self._gaps, resolved, options)
        return Counts(self, times, engine, validation.scalar(rtol, "rtol", 0, 1))

    def renewal_function(self, t: ArrayLike, method: str | CountMethod = "auto", **options: Any) -> Any:
        """Return the expected number of events in (0, t]. The options are those of `counts`."""
        return self.counts(t, method, **options).mean()

    def simulate(
        self, units: int | None = None, *, end: ArrayLike, start: ArrayLike = 0.0, rng: Seed = None
    ) -> Histories:
        """Draw the events of independent units, each beginning its first gap at its start.

        Parameters
        ----------
        units : int, optional
            By default one for each window.
        end, start : float or array
            The windows: one value, or one for each unit.
        rng : int or Generator, optional
        """
        starts, ends = windows(start, end, units)
        owners, times = map(np.concatenate, zip(*self._arrivals(ends - starts, validation.generator(rng)), strict=True))
        order = np.argsort(owners, kind="stable")
        times = np.clip(starts[owners] + times, np.nextafter(starts, np.inf)[owners], ends[owners])
        return Histories._of(times[order], np.bincount(owners, minlength=ends.size), starts, ends)

    @cached_property
    def _discrete_first(self) -> DiscreteDistribution | None:
        """The law of the first gap of a discrete process; None where that is not discrete itself."""
        if self.first == "equilibrium":
            return self.gap.forward_recurrence() if self.gap.step else None
        return self.gap if self.first == "ordinary" else self.first

    def _require_known(self, times: Floats) -> None:
        for law in (self.gap, self.first):
            if np.any(times > getattr(law, "known_until", np.inf)):
                raise InputError(f"This gap distribution is unknown beyond time {law.known_until:g}.")

    def _stationary_mean(self, time: Floats) -> Floats:
        step = getattr(self.gap, "step", None)
        return (step * whole_steps(time, step) if step else time) / self.gap.mean()

    def _arrivals(self, horizon: Floats, rng: np.random.Generator) -> Iterator[tuple[Ints, Floats]]:
        self._require_known(horizon)
        if not self._is_discrete:
            first = exp(self._gaps.first.sample(rng, horizon.shape) + self.gap._log_scale)
        elif self._discrete_first is None:
            first = self.gap.length_biased().rvs(horizon.shape, rng) * rng.random(horizon.shape)
        else:
            first = self._discrete_first.rvs(horizon.shape, rng)
        # No time, no events, even where a gap has underflowed to zero. A sum of steps may round past the end.
        first, reach = np.where(horizon > 0, first, np.inf), horizon * (1 + 1e-12 * self._is_discrete)
        return arrivals(first, lambda shape: self.gap.rvs(shape, rng), reach)

    def _count_events(self, horizon: Floats, rng: np.random.Generator) -> Ints:
        counts = np.zeros(horizon.size, int)
        for units, _ in self._arrivals(horizon, rng):
            counts += np.bincount(units, minlength=horizon.size)
        return counts
