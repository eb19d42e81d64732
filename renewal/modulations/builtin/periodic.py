"""Zhuang and Siew's periodic modulation."""

import numpy as np

from renewal.arrays import Floats
from renewal.modulations.decorator import modulation
from renewal.modulations.modulation import EventTimes

#: The periodogram has so many frequencies for each whole cycle in the span, to place a peak between them.
_PADDING = 8


def _start(histories: EventTimes) -> dict[str, float]:
    """Read all three off the highest peak of the events' periodogram."""
    first, span = histories.start.min(), histories.end.max() - histories.start.min()
    bins = int(np.clip(8 * histories.times.size, 256, 2**19))
    edges = first + span * np.linspace(0, 1, bins + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    watched = np.searchsorted(np.sort(histories.start), middles) - np.searchsorted(np.sort(histories.end), middles)
    excess = np.histogram(histories.times, edges)[0] - watched * histories.times.size / max(watched.sum(), 1)
    spectrum = np.fft.rfft(excess, _PADDING * bins)
    # Times recorded to a coarse step repeat every peak above half their sampling rate.
    highest = max(int(_PADDING * span / (2 * histories.resolution)), _PADDING)
    peak = _PADDING // 2 + int(np.argmax(np.abs(spectrum[_PADDING // 2 : highest])))
    frequency = np.pi * peak / (_PADDING * span)
    # Z is proportional to 1 − swing·cos(2 frequency t + 2 phase).
    swing = float(np.clip(2 * np.abs(spectrum[peak]) / histories.times.size, 0.05, 0.85))
    phase = (np.angle(-spectrum[peak]) / 2 - frequency * middles[0]) % np.pi
    return {"depth": 2 * swing / (1 - swing), "frequency": frequency, "phase": phase}


@modulation(bounds={"phase": "real"}, periods={"phase": np.pi}, start=_start, register=False)
def periodic(t: Floats, depth: float = 1.0, frequency: float = 1.0, phase: float = 0.0) -> Floats:
    """Z = 1 + depth·sin²(frequency·t + phase), whose period is π / frequency."""
    return 1 + depth * np.sin(frequency * t + phase) ** 2
