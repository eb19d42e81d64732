"""The E-step of some cells by one damped Fourier transform, with a bound on each cell's error.

The masses are multiplied by exp(−damping × steps). That suppresses what wraps around the transform, and magnifies
the rounding errors when it is undone. Both errors are absolute, so an improbable cell may be left unresolved.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from renewal.arrays import Floats, Ints, as_ints
from renewal.data.count_sample import MAX_WINDOW
from renewal.kernels import gap_spectrum, lane_fft
from renewal.kernels.lane_fft import PAIR
from renewal.kernels.lanes import LANES

#: The least damping over the transform's whole length: what wraps around is below exp(−40).
_LEAST_DAMPING = 40.0
#: The transform is at least this many windows long, so that the least damping magnifies rounding by exp(10) at most.
_PADDING = 4
#: A cell is resolved if the bound on its probability's relative error is below this. True errors are far smaller.
_TOLERANCE = 1e-9
#: Logarithms of scales are kept within this, clear of overflow and of denormal numbers.
_LOG_RANGE = 400.0
#: With less damped mass than this, the floor that `_LOG_RANGE` puts under the damping would show.
_LEAST_PEAK = 1e-100
_CACHE_LINE = 64


def points(longest: int) -> int:
    """Return the length of the transform for windows of up to `longest` steps."""
    return max(PAIR, 1 << (_PADDING * longest - 1).bit_length())


def _aligned(size: int) -> Floats:
    """Return zeros that start on a cache line, since lanes that straddle two are slow to store."""
    spare = np.zeros(size + _CACHE_LINE // 8)
    return spare[-spare.ctypes.data % _CACHE_LINE // 8 :][:size]


def _pairs(values: NDArray[np.complex128]) -> Floats:
    pairs = _aligned(2 * values.size)
    np.stack([values.real, values.imag], axis=1, out=pairs.reshape(-1, 2, LANES))
    return pairs


@dataclass(frozen=True)
class _Circle:
    """The tables of `lane_fft`, and in `chords` 1 − z at each of its points."""

    roots: Floats
    turns: Floats
    order: Ints
    chords: Floats


@functools.cache  # Sizes are powers of two, so there are few.
def _circle(size: int) -> _Circle:
    blocks, offsets = size // PAIR, np.arange(LANES) + 0.5
    # Angles are taken from −π to π, where small ones keep their digits.
    angles = -2j * np.pi * np.fft.fftfreq(blocks)
    roots = np.exp(angles)
    turns = np.exp(-2j * np.pi * (np.outer(np.arange(min(size // _PADDING, MAX_WINDOW) + 1), offsets) / size % 1))
    chords = -np.expm1(angles[:, None] - 2j * np.pi * offsets / size)
    order = np.arange(blocks).reshape([2] * (blocks.bit_length() - 1)).T.ravel()
    return _Circle(np.column_stack([roots.real, roots.imag]), _pairs(turns), as_ints(order), _pairs(chords))


class Transform:
    """The work arrays for cells in order of window and then of complete gaps. Call `evaluate`, then `add_slopes`.

    `size` is a power of two, no less than `points` gives. The damping is the next above `weaker`. The range of dampings
    that suits a cell widens as their square root, so the roots are evenly spaced.
    """

    def __init__(self, windows: Ints, gaps: Ints, size: int, weaker: float) -> None:
        longest, most = int(windows[-1]), int(gaps.max())
        self.damping = (math.sqrt(weaker) + math.sqrt(_LEAST_DAMPING / size)) ** 2
        self._gaps, self._circle = gaps, _circle(size)
        self._decay = np.exp(-np.minimum(self.damping * np.arange(1, longest + 1), _LOG_RANGE))
        self._log_scales = self.damping * windows + math.log(2 / size)
        self._wrapped = math.exp(-min(self.damping * size, _LOG_RANGE))

        distinct, starts = np.unique(windows, return_index=True)
        cells = (as_ints(distinct), as_ints(np.append(starts, windows.size)), gaps)
        self._spectrum, self._factors = _aligned(size), _aligned(gap_spectrum.FACTORS * size)
        lives, powers = np.empty(size // PAIR, np.int64), _aligned((most + 1) * PAIR)
        self._arguments = (self._factors, self._circle.roots, self._circle.turns, *cells, lives, powers)
        self._sums, self._sizes, self._out = _aligned(gaps.size * LANES), np.empty(most + 1), np.empty((2, gaps.size))
        self._peak, self._scales = 1.0, np.zeros(gaps.size)

    def evaluate(self, masses: Floats, total: float, rate: float) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return each cell's probability, the bound on its error, and whether that is small enough.

        `total` is the masses' sum. `rate` is one over their mean, or 0 if windows start at an event.
        """
        circle, cells = self._circle, self._gaps.size
        self._peak = peak = lane_fft.fold(masses, self._decay, circle.turns, circle.order, self._spectrum)
        if not peak > _LEAST_PEAK:
            return np.zeros(cells), np.full(cells, np.inf), np.zeros(cells, bool)
        lane_fft.butterflies(self._spectrum, circle.roots)
        gap_spectrum.fill_factors(self._spectrum, circle.chords, self.damping, peak, total, rate, self._factors)
        self._sums.fill(0)
        self._sizes.fill(0)
        gap_spectrum.coefficients(*self._arguments, self._sums, self._sizes, self._out)
        self._scales = np.exp(np.minimum(self._log_scales + math.log(peak) * self._gaps, _LOG_RANGE))
        probability = self._out[0] * self._scales
        error = self._out[1] * self._scales + self._wrapped
        return probability, error, error < _TOLERANCE * probability

    def add_slopes(self, shares: Floats, ends: float, error: float, slopes: Floats, errors: Floats) -> None:
        """Add the derivative of Σ share × probability in each mass to `slopes`, and a bound on its error to `errors`.

        `ends` is the number of censored gaps that count in a window. `error` bounds that of the expected number of
        gaps of all lengths.
        """
        circle, spectrum = self._circle, self._spectrum
        slopes += gap_spectrum.slopes(*self._arguments, shares * self._scales, self._peak, ends, circle.order, spectrum)
        lane_fft.butterflies(spectrum, circle.roots)
        lane_fft.unfold(spectrum, self._decay, circle.turns, circle.order.size, slopes)
        errors += error
        errors[: self._decay.size] += error / self._peak * self._decay[: errors.size]
