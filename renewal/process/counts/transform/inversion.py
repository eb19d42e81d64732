"""One pass of the inversion: some rows on one contour.

With φ the transform of the gaps' density, S̃ that of their survival function, and φ₁ that of the first gap's density,
P(N = n) has the transform φ₁ φⁿ⁻¹ S̃, and P(N ≥ n) has φ₁ φⁿ⁻¹ / s. Each is a power of φ times a factor that does
not depend on n, so a row costs one short sum whatever its count.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from renewal.arrays import Floats, Ints, as_floats, as_ints
from renewal.distributions.law import Law
from renewal.distributions.transforms import Equilibrium
from renewal.kernels import contour_sum
from renewal.numerics.logspace import log1mexp
from renewal.process.counts.terms import RowTerms, pairs, unpack_derivatives
from renewal.process.counts.transform.contour import FEWEST_TERMS, LATEST, TAPERED, WIDTH, Complexes, Contour, tapers
from renewal.process.counts.transform.spectrum import Samples, Spectrum, spectrum

#: The laws of the first gap and of the later ones.
Pair: TypeAlias = tuple[Law, Law]
#: Takes a function of a pair of laws. Returns its value, its first derivatives in some parameters, and its second
#: ones in the order of `pairs`, stacked on a new first axis.
Differentiate: TypeAlias = Callable[[Callable[[Pair], Floats]], Floats]

EPSILON = float(np.finfo(float).eps)
#: Each part of an error is estimated and not bounded, so it is taken this many times.
SAFETY = 5.0
#: The term at which the spectrum's fall is read, to predict where it ends.
_EARLY_TERM = 24
#: A higher power of φ falls off as a Gaussian does.
_GAUSSIAN = 10
_SHOWN = 16
#: A sum of gaps whose mean is less than this share of the period has mostly come by the middle of the next.
_PAST_THE_PEAK = 0.6
#: How far the spectrum must fall, in logarithms.
_FALL = 34.0
#: A law whose logarithm spreads less than this makes the process ring, at the frequency of its gaps.
_RINGING_SPREAD = 0.25
#: After n gaps of spread c the ringing is down by exp(−2π² n c²). This n c² leaves none.
_RUNG_OUT = 3.0


@dataclass
class Hint:
    """The contour to try first, which a solve leaves for the next of a like problem."""

    contour: Contour = field(default_factory=Contour)


@dataclass(frozen=True)
class Gaps:
    """A process's laws, and how to differentiate in their parameters, if there are any."""

    first: Law
    later: Law
    differentiate: Differentiate | None = None
    parameters: int = 0
    hint: Hint = field(default_factory=Hint)

    def derivatives(self, function: Callable[[Pair], Floats]) -> Floats:
        """Return a function of the laws, stacked with any derivatives."""
        return function((self.first, self.later))[None] if self.differentiate is None else self.differentiate(function)

    def spectrum(self, samples: Samples, contour: Contour, which: int) -> Spectrum:
        """Transform the first law, 0, or the later one, 1."""
        return spectrum(samples, contour, lambda function: self.derivatives(lambda pair: function(pair[which])))


class Bins(NamedTuple):
    """The panels at which the periods end, in order; each row's bin; and its time as a share of the period."""

    ends: Ints
    own: Ints
    time: Floats

    @classmethod
    def of(cls, x: Floats) -> "Bins":
        """Put log times in bins."""
        panel = np.ceil((x - math.log(LATEST)) / WIDTH).astype(np.int64)
        lowest = panel.min()
        if panel.max() - lowest > 10 * x.size + 1000:
            ends, index = np.unique(panel, return_inverse=True)
        else:
            used = np.bincount(panel - lowest) > 0
            ends, index = np.flatnonzero(used) + lowest, (np.cumsum(used) - 1)[panel - lowest]
        return cls(ends, index, np.exp(x - panel * WIDTH))


class Pass(NamedTuple):
    """What one contour gave for some rows.

    Attributes
    ----------
    terms : RowTerms
    errors : array
        The relative errors from too few terms, the samples of the law, rounding and aliasing: (4, rows).
    ceiling : array
        A log probability that the true one does not exceed.
    terms_needed, best_tilt : array
        Guesses at a better contour.
    parts : int
        Into how many the panels were divided.
    """

    terms: RowTerms
    errors: Floats
    ceiling: Floats
    terms_needed: Floats
    best_tilt: Floats
    parts: int


def product(one: Complexes, other: Complexes, parameters: int) -> Complexes:
    """Multiply two spectra's functions, by the product rule."""
    out = one * other[0]
    out[1:] += one[0] * other[1:]
    for place, (i, j) in enumerate(pairs(parameters), 1 + parameters):
        out[place] += one[1 + i] * other[1 + j] + one[1 + j] * other[1 + i]
    return out


def log_density(found: Spectrum, s: Complexes) -> tuple[Floats, Floats]:
    """Return log |φ| and arg φ, exact enough near φ = 1 to be multiplied by a large count."""
    density, less_one = found.density[0], -s * found.survival[0]
    size = density.real**2 + density.imag**2
    near = np.log1p(less_one.real * (2 + less_one.real) + less_one.imag**2)
    return np.where((size > 0.25) & found.near_one[:, None], near, np.log(size)) / 2, np.angle(density)


def terms_to_hear(samples: Samples, x: Floats) -> Floats:
    """Return how many terms reach the ringing of regular gaps, of which the first terms show no sign."""
    typical, spread = samples.sharpest
    if spread > _RINGING_SPREAD:
        return np.zeros(x.size)
    events = np.maximum(np.exp(x - typical), 1)
    return np.where(events * spread**2 < _RUNG_OUT, TAPERED + 6 * np.sqrt(events) / spread, 0)


class Factor(NamedTuple):
    """What multiplies the power of φ: its functions, its relative rounding error, and the gaps that it holds."""

    values: Complexes
    noise: Floats
    gaps: int


def factor_of(gaps: Gaps, later: Spectrum, bins: Bins, contour: Contour, tail: bool, tolerance: float) -> Factor:
    """Return the factor for P(N = n), or for P(N ≥ n) if `tail`."""
    s = contour.points
    blur = later.noise[:, None] / np.abs(later.survival[0])
    if tail:
        last, noise = np.zeros_like(later.survival), np.full(blur.shape, EPSILON)
        last[0] = 1 / s
    else:
        last, noise = later.survival, blur + EPSILON
    if gaps.first is gaps.later:
        return Factor(last, noise, 0)
    if isinstance(gaps.first, Equilibrium):  # Its density is S over the mean, which the caller divides by.
        return Factor(product(last, later.survival, gaps.parameters), noise + blur, 1)
    first = gaps.spectrum(Samples.of(gaps.first, bins.ends, contour, tolerance), contour, 0)
    noise = noise + first.noise[:, None] * np.abs(s / first.density[0])
    return Factor(product(last, first.density, gaps.parameters), noise, 1)


def _columns(factor: Complexes, density: Complexes, contour: Contour, parameters: int) -> Complexes:
    """Return what the terms are multiplied by for each sum, in the order that `_Sums` reads."""
    s, (weights, excess) = contour.points, tapers(contour.terms)
    directions = [*range(1, 1 + parameters), -1]
    plain, factor, ratio = factor[0], factor * weights, density / density[0]
    own, shared = factor[directions], factor[0] * ratio[directions]
    antipode = weights * (1 - 2 * (np.arange(contour.terms) % 2))
    columns = [plain * np.array([weights, weights * s, weights * s * s, excess, antipode])[:, None]]
    columns += [own, shared, s * own, s * shared]
    for place, (i, j) in enumerate(pairs(parameters), 1 + parameters):
        crossed = own[i] * ratio[1 + j] + own[j] * ratio[1 + i] + factor[0] * ratio[place]
        columns.append(np.array([factor[place], crossed, shared[i] * ratio[1 + j]]))
    return np.concatenate(columns)


class _Sums:
    """The rows' sums, as multiples of the plain one. The last direction is that of the law's doubt."""

    def __init__(self, sums: Floats, powers: Floats, time: Floats, parameters: int) -> None:
        self.plain, self.parameters = sums[0], parameters
        sums, count = sums[1:-2] / sums[0], parameters + 1
        self.slope, self.bend = sums[0] * time, sums[0] * time + sums[1] * time**2
        self.cut, self.antipode = sums[2], sums[3]
        own, shared, own_slope, shared_slope = sums[4 : 4 + 4 * count].reshape(4, count, -1)
        self.first, self.mixed = own + powers * shared, (own_slope + powers * shared_slope) * time
        plain, crossed, squared = sums[4 + 4 * count :].reshape(-1, 3, powers.size).transpose(1, 0, 2)
        self.second = plain + powers * (crossed + (powers - 1) * squared)

    def terms(self, log_scale: Floats) -> RowTerms:
        """Return the logarithm, with its derivatives."""
        stacked = np.concatenate([(np.log(self.plain) + log_scale)[None], self.first[:-1], self.second])
        out = unpack_derivatives(stacked, self.parameters)
        out.gradient[0], out.hessian[0, 0] = self.slope, self.bend
        out.hessian[0, 1:] = out.hessian[1:, 0] = self.mixed[:-1]
        out.hessian[:] -= out.gradient[:, None] * out.gradient
        return out

    @property
    def doubt(self) -> Floats:
        """The effect of the law's doubt. It changes sign at some times, and its slope stands in for it there."""
        return np.abs(self.first[-1]) + np.abs(self.mixed[-1]) / (4 + np.abs(self.slope) + np.sqrt(np.abs(self.bend)))


def log_mean(pair: Pair) -> Floats:
    """Return the logarithm of an equilibrium process's mean gap."""
    assert isinstance(pair[0], Equilibrium)
    return np.array([pair[0].log_mean])


def _best_tilt(tilt: float, time: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the saddle point, for a sum of gaps that is gamma with these moments under the present tilt."""
    return tilt + mean / variance * (mean / time - 1)


def invert(gaps: Gaps, counts: Ints, x: Floats, tail: bool, contour: Contour, tolerance: float) -> Pass:
    """Invert at positive counts and log times. `tolerance` is for the polynomials that hold the survival function."""
    bins, s = Bins.of(x), contour.points
    samples = Samples.of(gaps.later, bins.ends, contour, tolerance)
    later = gaps.spectrum(samples, contour, 1)
    factor = factor_of(gaps, later, bins, contour, tail, tolerance)
    powers, (size, angle) = as_floats(counts - factor.gaps), log_density(later, s)
    fall = np.maximum(size - size[:, :1], -700)

    weighted = np.abs(factor.values[0]) * tapers(contour.terms)[0]
    blur = later.noise[:, None] * np.abs(s) * np.exp(-size) + EPSILON * np.hypot(size, angle)
    noises = np.square([weighted * factor.noise, weighted * blur]).repeat(2, axis=2)
    columns = _columns(factor.values, later.density, contour, gaps.parameters).view(float)
    logs, order = (
        np.array([fall, angle / np.pi]).repeat(2, axis=2),
        np.argsort(bins.own.astype(np.int16), kind="stable"),
    )
    raw = contour_sum.sums(powers, bins.time, as_ints(bins.own), order, logs, columns, noises)

    sums, log_scale = (
        _Sums(raw, powers, bins.time, gaps.parameters),
        powers * size[bins.own, 0] + contour.tilt * bins.time,
    )
    terms = sums.terms(log_scale + isinstance(gaps.first, Equilibrium) * WIDTH * bins.ends[bins.own])
    log_size = log_scale + np.log(np.abs(sums.plain))
    if isinstance(gaps.first, Equilibrium):
        terms.array[:] -= unpack_derivatives(gaps.derivatives(log_mean), gaps.parameters).array
        log_size += WIDTH * bins.ends[bins.own] - gaps.first.log_mean
    rounding = (np.sqrt(raw[-2]) + powers * np.sqrt(raw[-1])) / np.abs(sums.plain)
    rounding += EPSILON * (np.abs(log_scale) + np.abs(sums.slope * (1 + np.abs(x))))
    gaps_in_all = counts + (not tail)
    mean, variance = -gaps_in_all * angle[bins.own, 1] / np.pi, -gaps_in_all * 2 * fall[bins.own, 1] / np.pi**2
    # A negative tilt must not outgrow the survival function, which a long tail would let it.
    log_lasting = samples.log_sf[bins.ends - 1 - samples.first, -1]
    tilts = np.maximum(_best_tilt(contour.tilt, bins.time, mean, variance), log_lasting[bins.own] + np.log(counts))
    # Once past its peak, the damped probability a period on is smaller than that half a period on.
    aliased = np.abs(sums.antipode)
    if contour.holds:  # In any case it is at most that of as many gaps ever ending.
        bound = np.exp(powers * log1mexp(log_lasting - 1e-300)[bins.own] - 2 * contour.tilt - log_size)
        aliased = np.where(mean < _PAST_THE_PEAK, np.fmin(bound, aliased * math.exp(-contour.tilt / 2)), bound)
    errors = SAFETY * np.array([np.abs(sums.cut), sums.doubt, rounding, aliased])

    needed = TAPERED + _EARLY_TERM * np.sqrt(_FALL / np.maximum(-powers * fall[bins.own, _EARLY_TERM], 1e-9))
    needed, unheard = np.where(powers > _GAUSSIAN, needed, 0), terms_to_hear(samples, x)
    # The two tapers differ in a few terms, which stand for all that are left out.
    errors[0] *= np.maximum(needed, contour.terms) / _SHOWN - FEWEST_TERMS / _SHOWN + 1
    errors[0, unheard > contour.terms] = np.inf
    ceiling = log_size + np.log1p(errors.sum(axis=0))
    errors[2, ~(sums.plain > 0)] += 1
    return Pass(terms, errors, ceiling, np.maximum(needed, unheard), tilts, samples.parts)
