"""How many of some rows are expected to have each count.

The transform is linear, so the rows of a bin are added up before it is inverted, once for each count.
"""

import numpy as np
from scipy import sparse

from renewal.arrays import Complexes, Floats
from renewal.distributions.equilibrium import Equilibrium
from renewal.kernels import contour_sum
from renewal.process.counts.transform.contour import FEWEST_TERMS, TWO_SIZES_UP, WIDTH, Contour, enough_terms, tapers
from renewal.process.counts.transform.inversion import (
    EPSILON,
    SAFETY,
    Bins,
    Gaps,
    factor_of,
    logarithms,
    smooth_samples,
)
from renewal.process.counts.transform.ringing import terms_to_hear
from renewal.process.counts.transform.spectrum import UnsuitableError, sampling_tolerance

#: An expected frequency need be no more exact than this, for each row.
_ABSOLUTE = 1e-11
#: The relative error of a term, most of it from taking powers.
_ROUNDING = 1e-15
_CHUNK = 1024
_MOST_ROUNDS = 4
_MOST_CELLS = 5_000_000


def _waves(bins: Bins, weights: Floats, contour: Contour) -> Complexes:
    """Return the weighted sum of exp(s t) over each bin's rows: (bins, terms)."""
    total = np.zeros((bins.ends.size, contour.terms), complex)
    for start in range(0, weights.size, _CHUNK):
        own, time, share = (values[start : start + _CHUNK] for values in (bins.own, bins.time, weights))
        powers = np.repeat(np.exp(1j * np.pi * time)[:, None], contour.terms, axis=1)
        powers[:, 0] = 1
        members = sparse.csr_array(
            (share * np.exp(contour.tilt * time), (own, np.arange(own.size))), (len(total), own.size)
        )
        total += members @ np.cumprod(powers, axis=1, out=powers)
    return total


def _on_contour(
    gaps: Gaps, x: Floats, weights: Floats, top: int, contour: Contour, tolerance: float
) -> tuple[Floats, Floats, float]:
    """Return the sums, their absolute errors, and the number of terms that any ringing calls for."""
    bins, (taper, excess) = Bins.of(x), tapers(contour.terms)
    samples = smooth_samples(gaps.later, bins, contour, tolerance)
    later, waves = gaps.spectrum(samples, contour, 1), _waves(bins, weights, contour)
    if isinstance(gaps.first, Equilibrium):
        waves *= np.exp(WIDTH * bins.ends - gaps.first.log_mean)[:, None]
    log_first, logs = logarithms(later, contour.points)
    parts = []
    for counts, tail in ((np.arange(1.0, top), False), (np.array([float(top)]), True)):
        factor = factor_of(gaps, later, bins, contour, tail, tolerance)
        plain, doubt = factor.values * waves
        shared = plain * later.density[1] / later.density[0]
        columns = np.array([plain * taper, plain * excess, doubt * taper, shared * taper]).view(float)
        own, powers = np.arange(bins.ends.size).repeat(counts.size), np.tile(counts - factor.gaps, bins.ends.size)
        noises = np.square([np.abs(plain) * taper * _ROUNDING, np.abs(plain) * taper * EPSILON]).repeat(2, axis=2)
        value, cut, own_doubt, shared_doubt, noise, shared_noise = contour_sum.sums(
            powers, 0 * powers, own, logs, columns, noises
        )
        error = (
            np.abs(cut) * contour.terms / FEWEST_TERMS
            + np.abs(own_doubt + powers * shared_doubt)
            + np.sqrt(noise)
            + powers * np.sqrt(shared_noise)
        )
        by_bin = np.array([value, SAFETY * error]) * np.exp(powers * log_first[own])
        parts.append(by_bin.reshape(2, bins.ends.size, -1).sum(axis=1))
    sums, errors = np.hstack(parts)
    return sums, errors, float(terms_to_hear(samples, x).max())


def frequencies(gaps: Gaps, x: Floats, weights: Floats, top: int, rtol: float) -> Floats | None:
    """Return the weighted sums of P(N = n) for 0 < n < `top`, then of P(N ≥ top); None if they miss the tolerance."""
    bins, contour = Bins.of(x), Contour()
    if gaps.has_dead_time or bins.ends.size * top > _MOST_CELLS:
        return None
    for _ in range(_MOST_ROUNDS):
        try:
            with np.errstate(all="ignore"):
                sums, errors, needed = _on_contour(gaps, x, weights, top, contour, sampling_tolerance(rtol))
        except UnsuitableError:
            break
        if needed <= contour.terms and np.all(errors <= np.maximum(rtol * sums, _ABSOLUTE * weights.sum())):
            return np.maximum(sums, errors / 10)
        contour = Contour(terms=int(enough_terms(max(needed, TWO_SIZES_UP * contour.terms))))
    return None
