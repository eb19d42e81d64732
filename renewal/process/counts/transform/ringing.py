"""Regular gaps make a process ring at their frequency, which a sum that ends sooner shows no sign of."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from renewal.arrays import Floats
from renewal.process.counts.transform.contour import TAPERED
from renewal.process.counts.transform.spectrum import Samples

#: A peak that spreads less than this in log time rings.
_RINGING_SPREAD = 0.25
#: After n gaps of spread c the ringing is down by exp(−2π² n c²). This n c² leaves none.
_RUNG_OUT = 3.0
#: A lower density of log time is rounding, and so is a dip in its logarithm by less than the second.
_FAINT, _SHALLOW = 1e-8, 0.05
#: A normal law's spread, times its greatest density.
_NORMAL = 0.4


def terms_to_hear(samples: Samples, x: Floats) -> Floats:
    """Return how many terms reach the ringing at each log time."""
    needed = np.zeros(x.size)
    for typical, spread, share in _peaks(samples, x):
        if spread <= _RINGING_SPREAD:
            cycles = np.maximum(np.exp(x - typical), 1)
            events = np.maximum(cycles * share, 1)
            terms = TAPERED + 6 * cycles / np.sqrt(events) / spread
            needed = np.maximum(needed, np.where(events * spread**2 < _RUNG_OUT, terms, 0))
    return needed


def _peaks(samples: Samples, at: Floats) -> Iterator[tuple[float, float, float | Floats]]:
    """Yield each peak's log time, its spread, and the share of the time up to each of `at` that its gaps take."""
    x, survival = samples.x.ravel(), np.exp(samples.log_sf).ravel()
    widths = x[1:] - x[:-1]
    density = np.maximum((survival[:-1] - survival[1:]) / widths, _FAINT)
    rises = density[1:] > density[:-1]
    if np.count_nonzero(rises[1:] & ~rises[:-1]) <= (density[0] == _FAINT):
        peak = int(np.argmax(density))
        yield float(x[peak]), _NORMAL / float(density[peak]), 1.0
        return
    from scipy.signal import find_peaks

    peaks = find_peaks(np.log(np.pad(density, 1, constant_values=_FAINT)), prominence=_SHALLOW)[0] - 1
    dips = [left + int(np.argmin(density[left:right])) for left, right in pairwise(peaks)]
    masses = -np.diff(survival[[0, *dips, -1]])
    mean_gap = np.interp(at, x[1:], np.cumsum(survival[:-1] * np.diff(np.exp(x - x[-1])))) + 1e-300
    for peak, mass in zip(peaks, masses, strict=False):
        share = np.minimum(mass * np.exp(x[peak] - x[-1]) / mean_gap, 1)
        # A peak that the period cuts short is as narrow as its height says, and no narrower.
        yield float(x[peak]), _NORMAL * (mass + survival[-1] * (peak == peaks[-1] == x.size - 2)) / density[peak], share
