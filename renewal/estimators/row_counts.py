"""The distribution of each row's count, as the building block of a user's own likelihood."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats, Ints, Seed, Selection
from renewal.distributions.distribution import FamilyLike, as_family
from renewal.distributions.family import definition_of
from renewal.estimators.across_shapes import by_group, interpolated
from renewal.process.by_row import counts_at
from renewal.process.counts.distribution import Counts

#: Interpolation between shapes adds no more than this to a logarithm, so that differences keep their digits.
_RTOL, _BETWEEN_SHAPES = 1e-8, 1e-10


class RowCounts:
    """The law of a count in each row, like a frozen discrete law of `scipy.stats`.

    One solve serves all the rates, and is remembered for the next call with the same shapes. The results are smooth
    enough to be differenced twice, so they can go straight into `fit_likelihood`. All arguments broadcast, by position.

    Parameters
    ----------
    family : str, Family or scipy.stats family
    rate : float or array
        The inverse of the gaps' scale, as in `fit_counts`, times the length of each row's period.
    first : {"ordinary", "equilibrium"}
    **shapes : float or array
        The family's shapes. One that differs between rows costs a few more solves.

    Examples
    --------
    >>> import renewal as rn
    >>> rn.RowCounts("weibull", [3.0, 3.0], shape=2).pmf([2, 3]).round(6)
    array([0.27733 , 0.388874])
    """

    def __init__(self, family: FamilyLike, rate: ArrayLike, /, first: str = "ordinary", **shapes: ArrayLike) -> None:
        validation.choice(first, "first gap", ("ordinary", "equilibrium"))
        self._family, self._first, self._rate = as_family(family), first, validation.non_negative(rate, "rate")
        parameters = definition_of(self._family).parameters
        for name in shapes:
            validation.choice(name, f"shape of {self._family.name}", self._family.shapes)
        self._shapes = {p.name: validation.numbers(shapes.get(p.name, p.start), p.name) for p in parameters}
        for parameter, values in zip(parameters, self._shapes.values(), strict=True):
            for value in (values.min(), values.max()) if values.size > 1 else values.flat:
                parameter.check(value, f"{self._family.name}'s ")

    def __repr__(self) -> str:
        return f"<RowCounts of {self._family.name} gaps, for {self._rate.size:,} rates>"

    def _each(
        self, method: Callable[[Counts, Floats], Floats], argument: Floats, is_smooth: bool = False
    ) -> Elementwise:
        """Apply a method of `Counts` to the rows of each set of shapes."""
        varying = {name: values for name, values in self._shapes.items() if values.ndim}
        wanted, rate, *own = validation.broadcast(the_argument=argument, rate=self._rate, **varying)
        by_name = {**self._shapes, **{name: values.ravel() for name, values in zip(varying, own, strict=True)}}
        shapes, parameters = list(by_name.values()), definition_of(self._family).parameters

        def evaluate(at: Floats, rows: Selection) -> Floats:
            values = at.tolist()
            if varying:
                values = [float(p.unlink(value)) for p, value in zip(parameters, at, strict=True)]
            counts = counts_at(self._family, tuple(values), self._first, rate.ravel()[rows], _RTOL)
            return np.asarray(method(counts, wanted.ravel()[rows]))[None]

        if not wanted.size:
            return np.empty(wanted.shape)
        linked = [p.link(values) for p, values in zip(parameters, shapes, strict=True)] if varying else shapes
        found = interpolated(linked, evaluate, _BETWEEN_SHAPES) if is_smooth and varying else by_group(linked, evaluate)
        return found.reshape(wanted.shape)[()]

    def logpmf(self, k: ArrayLike) -> Elementwise:
        """Return log P(N = k)."""
        return self._each(Counts.logpmf, validation.numbers(k, "k"), True)

    def pmf(self, k: ArrayLike) -> Elementwise:
        """Return P(N = k)."""
        return np.exp(self.logpmf(k))

    def logsf(self, k: ArrayLike) -> Elementwise:
        """Return log P(N > k)."""
        return self._each(Counts.logsf, validation.numbers(k, "k"), True)

    def sf(self, k: ArrayLike) -> Elementwise:
        """Return P(N > k)."""
        return np.exp(self.logsf(k))

    def logcdf(self, k: ArrayLike) -> Elementwise:
        """Return log P(N ≤ k)."""
        return self._each(Counts.logcdf, validation.numbers(k, "k"), True)

    def cdf(self, k: ArrayLike) -> Elementwise:
        """Return P(N ≤ k)."""
        return np.exp(self.logcdf(k))

    def ppf(self, p: ArrayLike) -> Elementwise:
        """Return the least k with P(N ≤ k) ≥ p."""
        return self._each(Counts.ppf, validation.probabilities(p, "p"))

    def mean(self) -> Elementwise:
        """Return each row's expected count."""
        return self._each(lambda counts, _: counts.mean(), np.zeros(()))

    def var(self) -> Elementwise:
        """Return each row's variance."""
        return self._each(lambda counts, _: counts.var(), np.zeros(()))

    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Seed = None) -> Ints:
        """Draw a count for each row, or an array of some `size` that the rows broadcast to."""
        generator, like = validation.generator(rng), np.zeros(validation.shape(size))
        return self._each(lambda counts, _: np.asarray(counts.rvs(rng=generator), float), like).astype(int)
