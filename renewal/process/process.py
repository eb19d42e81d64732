"""A renewal process: a gap distribution, and how the first gap begins."""

from typing import Any, Generic, TypeAlias, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Seed
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.records import Records
from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import Distribution, DistributionLike, as_distribution, wrap
from renewal.distributions.masses import discrete, is_discrete_scipy_law
from renewal.errors import InputError
from renewal.process.arrivals import ContinuousArrivals, DiscreteArrivals
from renewal.process.counts.distribution import Counts
from renewal.process.counts.engine import ContinuousEngine, Engine
from renewal.process.counts.lattice import LatticeEngine
from renewal.process.counts.method import CountMethod, as_method, solver_of
from renewal.process.simulation_size import distinct_windows

#: A continuous or a discrete distribution, ours or SciPy's.
GapLike: TypeAlias = DistributionLike | DiscreteDistribution
_Gap = TypeVar("_Gap", Distribution, DiscreteDistribution)


def _as_gap(gap: GapLike, name: str) -> Distribution | DiscreteDistribution:
    if isinstance(gap, DiscreteDistribution):
        return gap
    return discrete(gap) if is_discrete_scipy_law(gap) else as_distribution(gap, name)


def _arrivals(gap: GapLike, first: GapLike | str) -> ContinuousArrivals | DiscreteArrivals:
    later = _as_gap(gap, "gap")
    if isinstance(first, str):
        validation.choice(first, "first gap (or pass its distribution)", ("ordinary", "equilibrium"))
    opening = first if isinstance(first, str) else _as_gap(first, "first")
    if isinstance(later, Distribution) and not isinstance(opening, DiscreteDistribution):
        return ContinuousArrivals(later, opening)
    if isinstance(later, DiscreteDistribution) and not isinstance(opening, Distribution):
        return DiscreteArrivals(later, opening)
    raise InputError("The first gap and the others must be both continuous or both discrete.")


class Process(Generic[_Gap]):
    """A renewal process: events separated by independent gaps from one distribution.

    Parameters
    ----------
    gap : distribution
        From `renewal.distribution` or `renewal.discrete`, a nonparametric estimate, or one of SciPy's.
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

    @overload
    def __init__(self: "Process[Distribution]", gap: DistributionLike, first: DistributionLike | str = ...) -> None: ...
    @overload
    def __init__(
        self: "Process[DiscreteDistribution]", gap: DiscreteDistribution, first: GapLike | str = ...
    ) -> None: ...
    def __init__(self, gap: GapLike, first: GapLike | str = "ordinary") -> None:
        self._arrivals = arrivals = _arrivals(gap, first)
        if arrivals.is_stationary:  # Refuse now a law that has no equilibrium.
            _ = arrivals.gap.length_biased() if isinstance(arrivals, DiscreteArrivals) else arrivals.laws

    @property
    def gap(self) -> _Gap:
        """The distribution of the gaps."""
        return cast(_Gap, self._arrivals.gap)

    @property
    def first(self) -> _Gap | str:
        """The kind of first gap, or its distribution."""
        return cast("_Gap | str", self._arrivals.first)

    def __repr__(self) -> str:
        return f"Process({self.gap!r}" + (")" if self.first == "ordinary" else f", first={self.first!r})")

    def __reduce__(self) -> tuple[object, ...]:
        return Process, (self.gap, self.first)

    def after(self, quiet: float) -> "Process[_Gap]":
        """Return the process from time `quiet` on, given that it has had no event so far.

        For an ordinary process, `quiet` is the time since the last event. For one in equilibrium the last event's date
        is unknown, and `quiet` is how far back the record shows none.

        Examples
        --------
        >>> import renewal as rn
        >>> fault = rn.Process(rn.distribution("lognormal", sigma=0.3, scale=150), "equilibrium")
        >>> print(fault.after(139).counts(30).sf(0).round(4))
        0.5011
        """
        lasted, arrivals = validation.one_non_negative(quiet, "quiet"), self._arrivals
        if not lasted:
            return self
        first: Distribution | DiscreteDistribution | None
        if isinstance(arrivals, DiscreteArrivals):
            first = arrivals.gap.forward_recurrence() if arrivals.is_stationary else arrivals.first_gap
        elif arrivals.is_stationary:
            first = wrap("equilibrium wait", arrivals.laws.first, arrivals.laws.log_scale)
        else:
            first = arrivals.gap if isinstance(arrivals.first, str) else arrivals.first
        assert first is not None
        validation.refuse(first.logsf(lasted) == -np.inf, lasted, "quiet", "must be shorter than the longest gap")
        if isinstance(first, DiscreteDistribution) and first.step and not first.remaining(lasted).step:
            raise InputError(f"quiet must be a whole number of this law's steps of {first.step:g}, not {lasted:g}.")
        return cast("Process[_Gap]", Process(cast(Any, self.gap), cast(Any, first.remaining(lasted))))

    def counts(
        self, time: ArrayLike, method: str | CountMethod = "auto", *, rtol: float = 1e-8, **options: object
    ) -> "Counts[Process[_Gap]]":
        """Return the distribution of the number of events in (0, time].

        Parameters
        ----------
        time : float or array
        method : str
            ``"auto"`` takes the family's ``"closed_form"`` if it has one, and otherwise the cheaper of the Laplace
            ``"transform"`` and the convolution ``"kernel"``. Baker and Kharrat's methods are ``"direct"``,
            ``"chain"``, ``"depril"`` and ``"series"``.
        rtol : float
            The relative error allowed in each probability.
        **options
            For the method. The three convolutions take ``steps`` and ``extrapolation`` (``"none"``,
            ``"richardson"``, ``"richardson3"`` or ``"aitken"``); the series takes ``terms``.
        """
        times, resolved = validation.non_negative(time, "time"), as_method(method)
        solver_of(resolved, options)  # Refuse a wrong option now.
        arrivals = self._arrivals
        engine: Engine
        if isinstance(arrivals, DiscreteArrivals):
            validation.choice(method, "method for a discrete process", ("auto",))
            arrivals.require_known(times)
            gap, first = arrivals.gap, arrivals.first_gap
            if gap.step is None or first is None or first.step != gap.step:
                raise InputError("Counts of a discrete process need its gaps on one set of equal steps; see `step`.")
            engine = LatticeEngine(gap, first, gap.step)
        else:
            engine = ContinuousEngine(arrivals.laws, resolved, options)
        return Counts(self, times, engine, validation.scalar(rtol, "rtol", 0, 1), arrivals)

    def renewal_function(self, t: ArrayLike, method: str | CountMethod = "auto", **options: Any) -> Elementwise:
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
            The windows: one value, or one for each unit. Two Series are matched by label, in the order of `end`.
        rng : int or Generator, optional
        """
        starts, ends, copies = distinct_windows(start, end, units)
        self._arrivals.refuse_large(ends - starts, copies)
        starts, ends = starts.repeat(copies), ends.repeat(copies)
        batches = self._arrivals.batches(ends - starts, validation.generator(rng))
        owners, times = map(np.concatenate, zip(*batches, strict=True))
        order = np.argsort(owners, kind="stable")
        times = np.clip(starts[owners] + times, np.nextafter(starts, np.inf)[owners], ends[owners])
        return histories_from(Records.unlabelled(times[order], np.bincount(owners, minlength=ends.size), starts, ends))
