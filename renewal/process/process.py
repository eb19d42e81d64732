"""A renewal process: a gap distribution, and how the first gap begins."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints
from renewal.distributions.distribution import as_distribution
from renewal.numerics.logspace import exp
from renewal.process.counts.distribution import Counts
from renewal.process.counts.engine import ContinuousEngine
from renewal.process.counts.method import CountMethod, as_method
from renewal.process.counts.problem import Gaps
from renewal.process.simulation import arrivals


class Process:
    """A renewal process: events separated by independent gaps from one distribution.

    Parameters
    ----------
    gap : distribution
        From `renewal.distribution`, or a frozen one of `scipy.stats`.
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
        self._gap = as_distribution(gap)
        if isinstance(first, str):
            validation.choice(first, "first gap (or pass its distribution)", ("ordinary", "equilibrium"))
            self._first: Any = first
        else:
            self._first = as_distribution(first, "first")
        if first == "equilibrium":
            self._gaps  # noqa: B018 (refuses an infinite mean now)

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
        resolved = as_method(method)
        resolved._solver(options)
        engine = ContinuousEngine(self._gaps, resolved, options)
        return Counts(self, validation.non_negative(time, "time"), engine, validation.scalar(rtol, "rtol", 0, 1))

    def renewal_function(self, t: ArrayLike, method: str | CountMethod = "auto", **options: Any) -> Any:
        """Return the expected number of events in (0, t]. The options are those of `counts`."""
        return self.counts(t, method, **options).mean()

    def _arrivals(self, horizon: Floats, rng: np.random.Generator) -> Any:
        first = exp(self._gaps.first.sample(rng, horizon.shape) + self.gap._log_scale)
        # No time, no events, even where a gap has underflowed to zero.
        return arrivals(np.where(horizon > 0, first, np.inf), lambda shape: self.gap.rvs(shape, rng), horizon)

    def _count_events(self, horizon: Floats, rng: np.random.Generator) -> Ints:
        counts = np.zeros(horizon.size, int)
        for units, _ in self._arrivals(horizon, rng):
            counts += np.bincount(units, minlength=horizon.size)
        return counts
