"""Sums over the cycles of a renewal process, from the Laplace transforms of their laws.

The contour is that of the count probabilities. But a transform is found here by quadrature and the FFT, which
allows any number of terms, so laws with kinks, dead times or a fixed length are all served. The part of a function
that belongs to the first cycle is known, and is left out; what remains is smoother by a convolution.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from renewal.arrays import Complexes, Floats, sum_by
from renewal.distributions.distribution import Distribution, parts_of
from renewal.distributions.law import Law
from renewal.distributions.panels import no_wider, smooth_panels
from renewal.numerics.logspace import exp
from renewal.numerics.quadrature import gauss_rule
from renewal.process.counts.transform.contour import LATEST, WIDTH, Contour, tapers

_FEWEST_TERMS, _USUAL_TERMS, MOST_TERMS = 320, 2560, 81_920
#: With four cells of the FFT for each term, so many powers of a node's distance from its cell leave 1e-16.
_ORDERS = 17
#: A panel spans at most this many radians of the fastest wave.
_RADIANS = 4.0
#: So far before the period's end, in log time, every wave is flat.
_FLAT = 32.0
#: Regular cycles make a function ring. The terms reach this harmonic, unless it has died to this logarithm.
_HARMONICS, _SILENT = 4, 30.0
_QUARTILES = np.log(-np.log([0.75, 0.5, 0.25]))
_WAVES_AT_ONCE = 2_000_000


class Spectrum(NamedTuple):
    """The transforms of a span's survival function, and of its density with and without the dead time."""

    survival: Complexes
    density: Complexes
    live: Complexes


@dataclass(frozen=True, eq=False)
class Span:
    """A dead time, and then a draw from a law. With no law, the span has a fixed length."""

    dead_time: float
    law: Law | None = None
    log_scale: float = 0.0

    @classmethod
    def of(cls, gap: Distribution) -> "Span":
        """Take a distribution apart."""
        law, log_scale = parts_of(gap)
        return cls(law.dead_time * math.exp(log_scale), law.excess, log_scale)

    @cached_property
    def _edges(self) -> Floats:
        return np.empty(0) if self.law is None else smooth_panels(self.law) + self.log_scale

    @cached_property
    def quartiles(self) -> Floats:
        """The span's quartiles."""
        return self.dead_time + (np.zeros(3) if self.law is None else exp(self.law.invert(_QUARTILES) + self.log_scale))

    def _live_survival(self, log_period: float, contour: Contour) -> Complexes:
        if self.law is None:
            return np.zeros(contour.terms, complex)
        own, panels = self._edges - log_period, math.ceil(math.pi * contour.terms / _RADIANS)
        even = np.log(np.arange(1, panels + 1) / panels)
        edges = no_wider(np.unique(np.concatenate([own[own < 0], even, [-_FLAT]])), 1.0)
        x, weights = (part.ravel() for part in gauss_rule(edges[:-1], edges[1:]))
        log_sf, head = self.law.log_sf(x + (log_period - self.log_scale)), math.exp(edges[0])
        times = np.append(np.exp(x), head / 2)
        masses = np.append(weights * np.exp(x + log_sf), head) * np.exp(-contour.tilt * times)
        return _fourier_sums(times, masses, contour.terms)

    def spectrum(self, log_period: float, contour: Contour) -> Spectrum:
        """Return the transforms, with time in units of the period."""
        s, survival = contour.points, self._live_survival(log_period, contour)
        dead_time = min(self.dead_time * math.exp(-log_period), _FLAT)
        delay, live = np.exp(-s * dead_time), 1 - s * survival
        return Spectrum(delay * survival - np.expm1(-s * dead_time) / s, delay * live, live)


def _fourier_sums(times: Floats, masses: Floats, terms: int) -> Complexes:
    """Return Σ mass · exp(−iπk · time) for each k, by a Taylor series about the nearest of some equal steps."""
    cells = 4 * terms
    cell = np.rint(times * (cells / 2)).astype(int)
    offset, rate = times * (cells / 2) - cell, -2j * np.pi / cells * np.arange(terms)
    total, factor = np.zeros(terms, complex), np.ones(terms, complex)
    for order in range(1, _ORDERS + 1):
        total += factor * fft.rfft(sum_by(cell, masses, cells))[:terms]
        masses, factor = masses * offset, factor * rate / order
    return total


class Inverse:
    """The measure whose transform is a `formula` of some spans' spectra, delayed by a time.

    The formula takes the points of the contour and the spectra, and must not depend on the unit of time but for a
    factor that is the unit to the power `dimension`.
    """

    def __init__(
        self,
        spans: Sequence[Span],
        formula: Callable[[Complexes, Sequence[Spectrum]], Complexes],
        delay: float,
        dimension: int = 0,
        most_terms: int = MOST_TERMS,
    ) -> None:
        self._spans, self._formula, self._delay = spans, formula, delay
        self._dimension, self._most_terms = dimension, most_terms
        self._known: dict[tuple[int, int], Complexes] = {}

    def _terms_to_hear(self, log_period: float) -> float:
        """Return the terms below which a sum could seem settled, though deaf to the beat of the cycles."""
        early, middle, late = np.transpose([span.quartiles for span in self._spans])
        cycles = float(exp(log_period - np.log(max(middle.sum(), 1e-300))))
        spread = np.linalg.norm(late - early) / (2 * max(middle.sum(), 1e-300))
        wanted = _FEWEST_TERMS / 2 + 2 * _HARMONICS * cycles
        return wanted if 2 * np.pi**2 * spread**2 * cycles * LATEST / 2 < _SILENT else min(wanted, _USUAL_TERMS)

    def _transform(self, place: int, terms: int) -> Complexes:
        if (place, terms) not in self._known:
            contour = Contour(terms=terms)
            spectra = {span: span.spectrum(place * WIDTH, contour) for span in self._spans}
            self._known[place, terms] = self._formula(contour.points, [spectra[span] for span in self._spans])
        return self._known[place, terms]

    def _sums(self, place: int, terms: int, shares: Floats, integrals: int) -> tuple[Floats, Floats]:
        """Sum the series at some shares of the period. Its change from half as many terms stands for the error."""
        contour, whole = Contour(terms=terms), tapers(terms)[0]
        weights = np.column_stack([whole, whole - np.append(tapers(terms // 2)[0], np.zeros(terms // 2))])
        weights = weights * (self._transform(place, terms) / contour.points**integrals)[:, None]
        parts = np.array_split(shares, shares.size * terms // _WAVES_AT_ONCE + 1)
        sums = np.vstack([(np.exp(1j * np.pi * np.outer(part, np.arange(terms))) @ weights).real for part in parts])
        value, change = sums.T * np.exp(contour.tilt * shares)
        return value, np.abs(change)

    def __call__(self, times: Floats, integrals: int, atol: float) -> tuple[Floats, Floats]:
        """Return the density at some times, or its integral, and the error. `atol` is with the period as the unit."""
        out, live = np.zeros((2, times.size)), np.flatnonzero(times > self._delay)
        x = np.log(times[live] - self._delay)
        places = np.ceil((x - math.log(LATEST)) / WIDTH).astype(int)
        for place in np.unique(places).tolist():
            rows, shares = live[places == place], np.exp(x[places == place] - place * WIDTH)
            needed, unit = self._terms_to_hear(place * WIDTH), exp(place * WIDTH * (self._dimension + integrals - 1))
            terms = min(_FEWEST_TERMS * 2 ** max(math.ceil(math.log2(needed / _FEWEST_TERMS)), 0), self._most_terms)
            while rows.size:
                value, error = self._sums(place, terms, shares, integrals)
                out[:, rows] = unit * value, unit * (error if terms >= needed else np.abs(value))
                is_rough = (error > atol * np.maximum(np.abs(value), 1)) & (terms < self._most_terms)
                rows, shares, terms = rows[is_rough], shares[is_rough], min(4 * terms, self._most_terms)
        return out[0], out[1]


def _later_renewals(s: Complexes, spectra: Sequence[Spectrum]) -> Complexes:
    return spectra[0].live ** 2 / (s * spectra[0].survival)


def later_renewals(gap: Span, most_terms: int) -> Inverse:
    """Return the events after the first of an ordinary process, whose transform is φ² / (1 − φ)."""
    return Inverse([gap], _later_renewals, 2 * gap.dead_time, 0, most_terms)


def _up_again(s: Complexes, spectra: Sequence[Spectrum]) -> Complexes:
    up, down = spectra
    return up.survival * up.live * down.live / (s * (up.survival + up.density * down.survival))


def up_again(up: Span, down: Span) -> Inverse:
    """Return the chance of being up after at least one repair, whose transform is S̃ φ / (1 − φ) for the cycle's φ."""
    return Inverse([up, down], _up_again, up.dead_time + down.dead_time, 1)
