"""Zhuang and Siew's periodic modulation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from renewal.arrays import Floats
from renewal.modulations.decorator import modulation
from renewal.modulations.modulation import EventTimes, Modulation, Scan, Scanner, influence_of

#: The periodogram has so many frequencies for each whole cycle in the span, to place a peak between them.
_PADDING = 8


def _scan(histories: EventTimes, expected_by: Callable[[Floats], Floats] | None = None) -> Scan:
    """Take the periodogram of the events' excess for the gain in log-likelihood, as it is for a shallow cycle."""
    first, span, size = histories.start.min(), histories.end.max() - histories.start.min(), histories.times.size
    bins = int(np.clip(8 * size, 256, 2**19))
    edges = first + span * np.linspace(0, 1, bins + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    if expected_by is None:
        watched = np.searchsorted(np.sort(histories.start), middles) - np.searchsorted(np.sort(histories.end), middles)
        expected = watched * size / max(watched.sum(), 1)
    else:
        expected = np.diff(expected_by(edges))
    spectrum = np.fft.rfft(np.histogram(histories.times, edges)[0] - expected, _PADDING * bins)
    # Times recorded to a coarse step repeat every peak above half their sampling rate.
    highest = max(int(_PADDING * span / (2 * histories.resolution)), _PADDING)
    places = np.arange(spectrum.size)[_PADDING // 2 : highest]
    frequencies, spectrum = np.pi * places / (_PADDING * span), spectrum[places]
    peak = np.argmax(np.abs(spectrum))
    # Z is proportional to 1 − swing·cos(2 frequency t + 2 phase).
    swing = float(np.clip(2 * np.abs(spectrum[peak]) / size, 0.05, 0.85))
    phase = (np.angle(-spectrum[peak]) / 2 - frequencies[peak] * middles[0]) % np.pi
    best = {"depth": 2 * swing / (1 - swing), "frequency": frequencies[peak], "phase": phase}
    return Scan(frequencies, np.abs(spectrum) ** 2 / size, best)


def _start(histories: EventTimes) -> dict[str, float]:
    """Read all three off the highest peak of the events' periodogram."""
    return _scan(histories).best


@modulation(name="periodic", bounds={"phase": "real"}, periods={"phase": np.pi}, start=_start, register=False)
def _periodic(t: Floats, depth: float = 1.0, frequency: float = 1.0, phase: float = 0.0) -> Floats:
    """Z = 1 + depth·sin²(frequency·t + phase), whose period is π / frequency."""
    return 1 + depth * np.sin(frequency * t + phase) ** 2


periodic = Modulation("periodic", replace(influence_of(_periodic), scanner=Scanner("frequency", _scan)))
