"""The E-step of some cells by one damped Fourier transform, with a bound on each cell's error.

The masses are multiplied by exp(−damping × steps). That suppresses what wraps around the transform, and magnifies
the rounding errors when it is undone. Both errors are absolute, so an improbable cell may be left unresolved.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from renewal.arrays import Floats, Ints, as_ints
from renewal.kernels import gap_spectrum
from renewal.kernels.lanes import LANES

#: The transform's length in longest windows, and the least damping over one such window. Together they keep what
#: wraps around below exp(−40), and magnify rounding by exp(8) at most.
PADDING, LEAST_DAMPING = 5, 8.0
#: A cell is resolved if the bound on its probability's relative error is below this. True errors are far smaller.
_TOLERANCE = 1e-9
#: Logarithms of scales are kept within this, clear of overflow and of denormal numbers.
_LOG_RANGE = 400.0
#: With less damped mass than this, the floor that `_LOG_RANGE` puts under the damping would show.
_LEAST_PEAK = 1e-100


@dataclass(frozen=True)
class _Circle:
    """The points z at which generating functions are evaluated: `points` holds z and 1 / (1 − z)."""

    size: int
    decay: Floats
    roots: Floats
    points: NDArray[np.complex128]


@functools.lru_cache(maxsize=8)
def _circle(longest: int, damping: float) -> _Circle:
    size = 2 * fft.next_fast_len(math.ceil(PADDING * longest / 2), real=True)
    angles = 2 * np.pi * fft.fftfreq(size)
    logs = -damping - 2j * np.pi * fft.rfftfreq(size)
    decay = np.exp(-np.minimum(damping * np.arange(1, longest + 1), _LOG_RANGE))
    roots = np.column_stack([np.cos(angles), np.sin(angles)])
    return _Circle(size, decay, roots, np.array([np.exp(logs), -1 / np.expm1(logs)]))


class Transform:
    """The work arrays for cells in order of window and then of complete gaps. Call `evaluate`, then `add_slopes`."""

    def __init__(self, windows: Ints, gaps: Ints, damping: float) -> None:
        self.windows, self.gaps, self.damping = windows, gaps, damping
        self._circle = circle = _circle(int(windows[-1]), damping)
        distinct, starts = np.unique(windows, return_index=True)
        turns = circle.roots[np.outer(distinct, np.arange(LANES)) % circle.size].transpose(0, 2, 1).copy()
        blocks = circle.size // 2 // LANES + 1
        self._factors, self._slopes = np.zeros((gap_spectrum.ROWS, blocks * LANES)), np.empty((blocks * LANES, 2))
        cells = (as_ints(distinct), as_ints(np.append(starts, windows.size)), gaps)
        self._arguments = (self._factors, circle.roots, turns, *cells, np.empty(blocks, np.int64))
        self._damped, self._sums = np.zeros(circle.size), np.empty((2, windows.size))
        self._log_scales = damping * windows + math.log(2 / circle.size)
        self._wrapped = math.exp(-min(damping * circle.size, _LOG_RANGE))
        self._peak, self._scales = 1.0, np.zeros(windows.size)

    def evaluate(self, masses: Floats, total: float, rate: float) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return each cell's probability, the bound on its error, and whether that is small enough.

        `total` is the masses' sum. `rate` is one over their mean, or 0 if windows start at an event.
        """
        circle = self._circle
        reach = min(masses.size, circle.decay.size)
        np.multiply(masses[:reach], circle.decay[:reach], out=self._damped[1 : reach + 1])
        spectrum = np.fft.rfft(self._damped)
        self._peak = float(spectrum[0].real)
        if not self._peak > _LEAST_PEAK:
            return np.zeros(self.gaps.size), np.full(self.gaps.size, np.inf), np.zeros(self.gaps.size, bool)
        gap_spectrum.fill_factors(spectrum, circle.points, total, rate, self._factors)
        gap_spectrum.coefficients(*self._arguments, self._sums)
        self._scales = np.exp(np.minimum(self._log_scales + math.log(self._peak) * self.gaps, _LOG_RANGE))
        probability, rounding = self._sums * self._scales
        error = rounding + self._wrapped
        return probability, error, error < _TOLERANCE * probability

    def add_slopes(self, shares: Floats, ends: int, error: float, slopes: Floats, errors: Floats) -> None:
        """Add the derivative of Σ share × probability in each mass to `slopes`, and the bound on its error to `errors`.

        `ends` is the number of censored gaps that count in a window. `error` bounds that in the expected number of gaps.
        """
        circle = self._circle
        reach = min(slopes.size, circle.decay.size)
        shares = shares * self._scales * (circle.size / 2)
        slopes += gap_spectrum.slopes(*self._arguments, shares, self._peak, float(ends), self._slopes)
        varying = np.fft.irfft(self._slopes.view(np.complex128)[: circle.size // 2 + 1, 0], circle.size)
        slopes[:reach] += varying[1 : reach + 1] * circle.decay[:reach]
        errors += error
        errors[:reach] += error / self._peak * circle.decay[:reach]
