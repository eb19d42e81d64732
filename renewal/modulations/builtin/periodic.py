"""Zhuang and Siew's periodic modulation."""

from dataclasses import replace

import numpy as np

from renewal.arrays import Floats
from renewal.modulations.decorator import modulation
from renewal.modulations.modulation import EventTimes, Modulation, Scan, influence_of

#: The periodogram has so many frequencies for each whole cycle in the span, to place a peak between them.
_PADDING = 8
#: A rough hazard is constant in at most so many bands of age.
_MOST_BANDS = 16


def _time_beyond(points: Floats, edges: Floats) -> Floats:
    """Return, for each edge, the sum of its distances from the points below it."""
    points = np.sort(points)
    below = np.searchsorted(points, edges)
    return below * edges - np.append(0, np.cumsum(points))[below]


def _expected_by_age(histories: EventTimes, edges: Floats) -> Floats:
    """Return the events expected between the edges with no cycle, under a rough hazard of the time since an event."""
    times, last = histories.times, np.cumsum(histories.counts)
    begin, finish = np.insert(times, last - histories.counts, histories.start), np.insert(times, last, histories.end)
    lengths = finish - begin
    gaps = np.delete(lengths, last + np.arange(last.size))
    bands = int(np.clip(np.sqrt(gaps.size), 1, _MOST_BANDS))
    ages = np.unique([0, *np.quantile(gaps, np.arange(1, bands) / bands), lengths.max()])
    events = np.bincount(np.searchsorted(ages[1:-1], gaps), minlength=ages.size - 1)
    begin, edges, total = begin - edges[0], edges - edges[0], np.zeros(edges.size)
    for young, old, count in zip(ages, ages[1:], events, strict=False):
        enter, leave = begin + np.minimum(lengths, young), begin + np.minimum(lengths, old)
        total += count * (_time_beyond(enter, edges) - _time_beyond(leave, edges)) / max(np.sum(leave - enter), 1e-300)
    return np.diff(total)


def _scan(histories: EventTimes, has_memory: bool) -> Scan:
    """Take the periodogram of the events' excess for the gain in log-likelihood, as it is for a shallow cycle.

    Regular or clustered gaps have a spectrum of their own, which a baseline that `has_memory` will explain.
    """
    first, span, size = histories.start.min(), histories.end.max() - histories.start.min(), histories.times.size
    bins = int(np.clip(8 * size, 256, 2**19))
    edges = first + span * np.linspace(0, 1, bins + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    watched = np.searchsorted(np.sort(histories.start), middles) - np.searchsorted(np.sort(histories.end), middles)
    expected = _expected_by_age(histories, edges) if has_memory else watched * size / max(watched.sum(), 1)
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
    return Scan("frequency", frequencies, np.abs(spectrum) ** 2 / size, best)


def _start(histories: EventTimes) -> dict[str, float]:
    """Read all three off the highest peak of the events' periodogram."""
    return _scan(histories, False).best


@modulation(name="periodic", bounds={"phase": "real"}, periods={"phase": np.pi}, start=_start, register=False)
def _periodic(t: Floats, depth: float = 1.0, frequency: float = 1.0, phase: float = 0.0) -> Floats:
    """Z = 1 + depth·sin²(frequency·t + phase), whose period is π / frequency."""
    return 1 + depth * np.sin(frequency * t + phase) ** 2


periodic = Modulation("periodic", replace(influence_of(_periodic), scan=_scan))
