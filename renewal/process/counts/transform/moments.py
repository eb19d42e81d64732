"""The mean and variance of a count, from their own transforms.

E N has the transform φ₁ / (s² S̃), and E N(N − 1) has 2 φ₁ φ / (s³ S̃²). With many events these are nearly those of
c t and (c t)², and the variance is a small difference. So that part is taken out exactly before inverting.
"""

import math

import numpy as np
from scipy import special

from renewal.arrays import Bools, Complexes, Floats
from renewal.distributions.equilibrium import Equilibrium
from renewal.kernels import contour_sum
from renewal.process.counts.transform.contour import TWO_SIZES_UP, WIDTH, Contour, enough_terms, tapers
from renewal.process.counts.transform.inversion import EPSILON, SAFETY, SMALLEST, Bins, Gaps, smooth_samples
from renewal.process.counts.transform.ringing import terms_to_hear
from renewal.process.counts.transform.spectrum import Samples, Spectrum, UnsuitableError, sampling_tolerance

#: The relative error of a mean gap that was found by quadrature.
_MEAN_GAP_ERROR = 1e-14
_MOST_ROUNDS = 3
#: With a lower log survival where the moments end, the zeroth moment is the whole mean gap.
_ALL_ENDED = -60.0


def _first_gap(
    gaps: Gaps, later: Spectrum, has_mean: Bools, bins: Bins, contour: Contour, tolerance: float
) -> tuple[Complexes, Complexes]:
    """Return the transform of the first gap's density with its doubt, and that transform less 1."""
    if isinstance(gaps.first, Equilibrium):
        density = later.survival * np.exp(WIDTH * bins.ends - gaps.first.log_mean)[:, None]
        # The variance magnifies any mismatch between the mean gap and the transform, so take the transform's own.
        matched = later.survival / later.early[:, None]
        matched[1] -= matched[1, :, :1]
        less_one = np.where(has_mean[:, None], later.late / later.early[:, None], density[0] - 1)
        return np.where(has_mean[:, None], matched, density), less_one
    own = later
    if gaps.first is not gaps.later:
        own = gaps.spectrum(smooth_samples(gaps.first, bins, contour, tolerance), contour, 0)
    return own.density, -contour.points * own.survival[0]


def _mean_gap_error(samples: Samples) -> float:
    """Return the relative error of the mean gap, which for a tabulated law comes from its far tail."""
    x = samples.x.ravel()
    shares = special.softmax(samples.log_sf.ravel() + x + np.log(np.gradient(x)))
    return _MEAN_GAP_ERROR + SAFETY * float(shares @ np.fmin(samples.law.survival_error(x), 1))


def _on_contour(gaps: Gaps, x: Floats, contour: Contour, tolerance: float) -> tuple[Floats, Floats, float]:
    """Return the means and variances, their relative errors, and the number of terms that would do better."""
    bins, s, (weights, excess) = Bins.of(x), contour.points, tapers(contour.terms)
    samples = smooth_samples(gaps.later, bins, contour, tolerance)
    later = gaps.spectrum(samples, contour, 1)
    has_mean = samples.log_sf[bins.ends - contour.panels - 1 - samples.first, -1] < _ALL_ENDED
    (first, first_doubt), first_less_one = _first_gap(gaps, later, has_mean, bins, contour, tolerance)
    (survival, survival_doubt), (density, density_doubt) = later.survival, later.density

    is_busy = (np.abs(later.late[:, :1]) < later.early[:, None] / 2) & (first[:, :1].real > 0.5)
    rate, rest = np.where(is_busy, 1 / later.early[:, None], 0), later.late / later.early[:, None]
    both_less_one = first_less_one - s * survival * first
    once, twice = 1 / (s * s * survival), 2 / (s**3 * survival**2)
    linear = np.where(is_busy, first_less_one - rest, first) * once
    square = np.where(is_busy, both_less_one - rest * (2 + rest), first * density) * twice
    blur = survival_doubt / survival
    doubts = (
        (first_doubt - first * blur) * once,
        (first_doubt * density + first * (density_doubt - 2 * density * blur)) * twice,
    )
    variants = np.array([weights, excess, weights * (1 - 2 * (np.arange(contour.terms) % 2))])[:, None]
    columns = np.concatenate([linear * variants, [doubts[0] * weights], square * variants, [doubts[1] * weights]])
    # The parts of a numerator are rounded before they cancel.
    sizes = np.where(is_busy, np.abs(first_less_one) + np.abs(rest), np.abs(first))
    rounding = (2 * EPSILON + 2 * later.noise[:, None] / np.abs(survival)) * sizes * weights
    noises = np.square([rounding * np.abs(once), rounding * np.abs(twice) * np.where(is_busy, 2, np.abs(density))])

    logs = np.zeros((2, bins.ends.size, 2 * contour.terms))
    raw = contour_sum.sums(0 * x, bins.time, bins.own, logs, columns.view(float), noises.repeat(2, axis=2))
    raw[-2:] = np.sqrt(raw[-2:])
    raw *= np.exp(contour.tilt * bins.time)
    (left, *left_errors), (pairs, *pair_errors), trend = raw[:4], raw[4:8], rate[bins.own, 0] * bins.time
    mean = trend + left
    variance = pairs + mean - left * (2 * trend + left)

    # A moment grows no faster than a square, so the next period's share is a small multiple of the antipode's.
    shares = np.array([1, 4 * math.exp(-contour.tilt), 1])[:, None]
    of_mean = np.abs(left_errors * shares).sum(axis=0) + raw[-2]
    of_variance = (
        np.abs((pair_errors + (1 - 2 * mean) * left_errors) * shares).sum(axis=0) + raw[-1] + (1 + 2 * mean) * raw[-2]
    )
    if isinstance(gaps.first, Equilibrium):
        of_variance += np.where(has_mean[bins.own], 0, _mean_gap_error(samples) / SAFETY * mean**2)
    values, needed = np.array([mean, variance]), terms_to_hear(samples, x)
    errors = np.where(values > SMALLEST, SAFETY * np.array([of_mean, of_variance]) / values + 10 * EPSILON, np.inf)
    errors += gaps.law_error(np.ones(x.size), x, True)
    errors[:, needed > contour.terms] = np.inf
    is_cut = (needed > contour.terms) | (np.abs(left_errors[0]) > of_mean / 2)
    return values, errors, max(needed.max(), TWO_SIZES_UP * contour.terms) if is_cut.any() else 0.0


def moments(gaps: Gaps, x: Floats, rtol: float) -> tuple[Floats, Floats]:
    """Return the means and variances at rising log times, (2, times), and their relative errors, which may be inf."""
    values, errors = np.zeros((2, x.size)), np.full((2, x.size), np.inf)
    if gaps.has_dead_time:
        return values, errors
    rows, contour = np.arange(x.size), Contour()
    for _ in range(_MOST_ROUNDS):
        try:
            with np.errstate(all="ignore"):
                values[:, rows], errors[:, rows], needed = _on_contour(gaps, x[rows], contour, sampling_tolerance(rtol))
        except UnsuitableError:
            break
        rows = rows[~np.all(errors[:, rows] <= rtol, axis=0)]
        if not (rows.size and needed):
            break
        contour = Contour(terms=int(enough_terms(needed)))
    return values, errors
