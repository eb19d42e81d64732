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

from renewal.arrays import Complexes, Floats, Ints, as_floats, as_ints
from renewal.distributions.equilibrium import Equilibrium
from renewal.distributions.law import Law
from renewal.kernels import contour_sum, contour_terms
from renewal.process.counts.terms import RowTerms, pairs, unpack_derivatives
from renewal.process.counts.transform.contour import FEWEST_TERMS, LATEST, TAPERED, WIDTH, Contour, tapers
from renewal.process.counts.transform.ringing import terms_to_hear
from renewal.process.counts.transform.spectrum import Samples, Spectrum, UnsuitableError, spectrum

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
_ROUGHLY = 0.01
#: A sum of gaps whose mean is less than this share of the period has mostly come by the middle of the next.
_PAST_THE_PEAK = 0.6
#: How far the spectrum must fall, in logarithms.
_FALL = 34.0
#: The square of a smaller transform would underflow.
SMALLEST = 1e-140
#: Each gap smooths a kink by one order. With fewer than this, the sum along the contour converges too slowly.
SMOOTHING_GAPS = 8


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
    #: Whether one pass must do, even for rows that miss the tolerance on it.
    in_one_pass: bool = False

    @property
    def has_dead_time(self) -> bool:
        """Whether either law has one."""
        return bool(self.first.dead_time or self.later.dead_time)

    def derivatives(self, function: Callable[[Pair], Floats]) -> Floats:
        """Return a function of the laws, stacked with any derivatives."""
        return function((self.first, self.later))[None] if self.differentiate is None else self.differentiate(function)

    def law_error(self, counts: Floats | Ints, x: Floats, tail: bool) -> Floats:
        """Return the relative error that comes from a survival function which has lost digits in either tail."""
        total, typical = np.zeros(x.size), x - np.log(counts + (not tail))
        for law, gaps in [(self.later, np.sqrt(counts))] + [(self.first, 1)] * (self.first is not self.later):
            if (error := law.survival_error(typical)).any():
                log_sf = law.log_sf(typical)
                # Where gaps are rare, so is an error in S, but not beside their chance.
                total += gaps * np.fmin(error * (np.exp(log_sf) if tail else 1) / -np.expm1(log_sf), 1)
        return total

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
        return cls(ends, as_ints(index), np.exp(x - panel * WIDTH))


@dataclass(frozen=True)
class Pass:
    """What one contour gave for some rows.

    Attributes
    ----------
    terms : RowTerms
    errors : array
        The relative errors from too few terms, the samples of the law, rounding and aliasing: (4, rows).
    terms_needed : array
    best_tilt, ceiling : callable
        Return a guess at each row's saddle point, and Chernoff's bound on its log probability.
    parts : int
        Into how many the panels were divided.
    has_kink : bool
        Whether the later gaps' law has one.
    """

    terms: RowTerms
    errors: Floats
    terms_needed: Floats
    best_tilt: Callable[[], Floats]
    ceiling: Callable[[], Floats]
    parts: int
    has_kink: bool


def product(one: Complexes, other: Complexes, parameters: int) -> Complexes:
    """Multiply two spectra's functions, by the product rule."""
    out = one * other[0]
    out[1:] += one[0] * other[1:]
    for place, (i, j) in enumerate(pairs(parameters), 1 + parameters):
        out[place] += one[1 + i] * other[1 + j] + one[1 + j] * other[1 + i]
    return out


def logarithms(found: Spectrum, s: Complexes) -> tuple[Floats, Floats]:
    """Return log φ₀ for each bin; and log |φ / φ₀| and arg φ / π as `contour_sum.sums` takes them.

    They are exact enough near φ = 1 to be multiplied by a large count.
    """
    density, less_one = found.density[0], -s * found.survival[0]
    square = density.real**2 + density.imag**2
    size = np.log(square)
    is_near = (square > 0.25) & found.near_one[:, None]
    np.log1p(less_one.real * (2 + less_one.real) + less_one.imag**2, out=size, where=is_near)
    logs = np.empty((2, *size.shape, 2))
    logs[0, ..., 0] = logs[0, ..., 1] = np.maximum(size - size[:, :1], -1400) / 2
    logs[1, ..., 0] = logs[1, ..., 1] = np.arctan2(density.imag, density.real) / np.pi
    return size[:, 0] / 2, logs.reshape(2, len(size), -1)


def smooth_samples(law: Law, bins: Bins, contour: Contour, tolerance: float) -> Samples:
    """Sample a law for a sum in which nothing smooths a kink."""
    samples = Samples.of(law, bins.ends, contour, tolerance)
    if samples.has_kink:
        raise UnsuitableError
    return samples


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
    first = gaps.spectrum(smooth_samples(gaps.first, bins, contour, tolerance), contour, 0)
    noise = noise + first.noise[:, None] * np.abs(s / first.density[0])
    return Factor(product(last, first.density, gaps.parameters), noise, 1)


def log_mean(pair: Pair) -> Floats:
    """Return the logarithm of an equilibrium process's mean gap."""
    assert isinstance(pair[0], Equilibrium)
    return np.array([pair[0].log_mean])


def _noises(factor: Factor, later: Spectrum, contour: Contour) -> Floats:
    """Return the squared rounding error of each term's factor, and of each power of φ in it."""
    weighted, gap = np.abs(factor.values[0]) * tapers(contour.terms)[0], np.abs(later.density[0])
    blur = later.noise[:, None] * np.abs(contour.points) / gap + EPSILON * np.abs(later.density[0] - 1) / np.sqrt(gap)
    noises = np.empty((2, *gap.shape, 2))
    noises[0, ..., 0] = noises[0, ..., 1] = np.square(weighted * factor.noise)
    noises[1, ..., 0] = noises[1, ..., 1] = np.square(weighted * blur)
    return noises.reshape(2, len(gap), -1)


def invert(gaps: Gaps, counts: Ints, x: Floats, tail: bool, contour: Contour, tolerance: float) -> Pass:
    """Invert at positive counts and log times. `tolerance` is for the polynomials that hold the survival function."""
    bins, s = Bins.of(x), contour.points
    own, samples = bins.own, Samples.of(gaps.later, bins.ends, contour, tolerance)
    later = gaps.spectrum(samples, contour, 1)
    factor = factor_of(gaps, later, bins, contour, tail, tolerance)
    powers, (log_first, logs) = as_floats(counts - factor.gaps), logarithms(later, s)
    factors = contour_terms.factors(factor.values, later.density, s, *tapers(contour.terms), gaps.parameters)
    sums = contour_sum.sums(powers, bins.time, own, logs, factors.view(float), _noises(factor, later, contour))
    log_scale = powers * log_first[own] + contour.tilt * bins.time
    array, errors = contour_terms.read_sums(sums, powers, bins.time, log_scale, gaps.parameters)
    if isinstance(gaps.first, Equilibrium):
        array -= unpack_derivatives(gaps.derivatives(log_mean), gaps.parameters).array
        array[0] += WIDTH * bins.ends[own]

    errors[2] += EPSILON / SAFETY * np.abs(x * array[1])  # The log time is itself rounded.
    errors[2, (np.minimum(np.abs(factor.values[0, :, 0]), np.abs(later.density[0, :, 0])) < SMALLEST)[own]] = np.inf
    # The first step along the contour gives the mean and the variance of the gaps' sum, under this tilt.
    gaps_in_all = counts + (not tail)
    mean, log_lasting = -logs[1, own, 2] * gaps_in_all, samples.log_sf[bins.ends - 1 - samples.first, -1]
    # Once past its peak, the damped probability a period on is less than that at the antipode, half a period on.
    if contour.holds:  # In any case it is at most that of as many gaps ever ending.
        bound = np.exp(powers * np.log(-np.expm1(log_lasting) + 1e-300)[own] - 2 * contour.tilt - array[0])
        errors[3] = np.where(mean < _PAST_THE_PEAK, np.fmin(bound, errors[3] * math.exp(-contour.tilt / 2)), bound)
    fall = np.maximum(-powers * logs[0, own, 2 * _EARLY_TERM], 1e-9)
    needed = (TAPERED + _EARLY_TERM * np.sqrt(_FALL / fall)) * (powers > _GAUSSIAN)
    # The two tapers differ in a few terms, which stand for all that are left out.
    errors[0] *= (np.maximum(needed, contour.terms) - FEWEST_TERMS) / _SHOWN + 1
    if (unheard := terms_to_hear(samples, x)).any():
        errors[0, unheard > contour.terms], needed = np.inf, np.maximum(needed, unheard)

    def best_tilt() -> Floats:
        """Return the saddle point for a gamma sum, but no negative tilt that would outgrow a long tail."""
        variance = -2 / np.pi**2 * logs[0, own, 2] * gaps_in_all
        return np.maximum(contour.tilt + mean / variance * (mean / bins.time - 1), log_lasting[own] + np.log(counts))

    def ceiling() -> Floats:
        first = later.density[0, :, 0].real
        doubt = SAFETY * (np.abs(later.density[-1, :, 0]) + later.noise * abs(contour.tilt)) / first
        holds = (first > SMALLEST) & (doubt < _ROUGHLY) & (contour.tilt > 0 or gaps.first is gaps.later)
        return np.where(holds[own], log_scale + (powers + 1) * doubt[own] + np.maximum(log_first, 0)[own], np.inf)

    return Pass(RowTerms(array), SAFETY * errors, needed, best_tilt, ceiling, samples.parts, samples.has_kink)
