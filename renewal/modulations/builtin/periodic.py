"""Zhuang and Siew's periodic modulation."""

from dataclasses import replace

import numpy as np

from renewal.arrays import Complexes, Floats
from renewal.modulations.decorator import modulation
from renewal.modulations.modulation import EventTimes, Modulation, Scan, influence_of

#: The periodogram has so many frequencies for each whole cycle in the span, to place a peak between them.
_PADDING = 8


def _periodogram(histories: EventTimes) -> tuple[Floats, Complexes]:
    """Return some frequencies, and the Fourier transform there of the events' excess over a steady rate."""
    first, span = histories.start.min(), histories.end.max() - histories.start.min()
    bins = int(np.clip(8 * histories.times.size, 256, 2**19))
    edges = first + span * np.linspace(0, 1, bins + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    watched = np.searchsorted(np.sort(histories.start), middles) - np.searchsorted(np.sort(histories.end), middles)
    excess = np.histogram(histories.times, edges)[0] - watched * histories.times.size / max(watched.sum(), 1)
    spectrum = np.fft.rfft(excess, _PADDING * bins)
    # Times recorded to a coarse step repeat every peak above half their sampling rate.
    highest = max(int(_PADDING * span / (2 * histories.resolution)), _PADDING)
    places = np.arange(spectrum.size)[_PADDING // 2 : highest]
    frequencies = np.pi * places / (_PADDING * span)
    return frequencies, spectrum[places] * np.exp(-2j * frequencies * middles[0])


def _start(histories: EventTimes) -> dict[str, float]:
    """Read all three off the highest peak of the events' periodogram."""
    frequencies, spectrum = _periodogram(histories)
    peak = np.argmax(np.abs(spectrum))
    # Z is proportional to 1 − swing·cos(2 frequency t + 2 phase).
    swing = float(np.clip(2 * np.abs(spectrum[peak]) / histories.times.size, 0.05, 0.85))
    phase = np.angle(-spectrum[peak]) / 2 % np.pi
    return {"depth": 2 * swing / (1 - swing), "frequency": frequencies[peak], "phase": phase}


def _scan(histories: EventTimes) -> Scan:
    """Take the periodogram for the gain in log-likelihood, as it is for a shallow cycle of Poisson events."""
    frequencies, spectrum = _periodogram(histories)
    return Scan("frequency", frequencies, np.abs(spectrum) ** 2 / histories.times.size)


@modulation(name="periodic", bounds={"phase": "real"}, periods={"phase": np.pi}, start=_start, register=False)
def _periodic(t: Floats, depth: float = 1.0, frequency: float = 1.0, phase: float = 0.0) -> Floats:
    """Z = 1 + depth·sin²(frequency·t + phase), whose period is π / frequency."""
    return 1 + depth * np.sin(frequency * t + phase) ** 2


periodic = Modulation("periodic", replace(influence_of(_periodic), scan=_scan))
