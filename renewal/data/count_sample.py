"""Checking counts, and reducing them to the distinct pairs of window and count."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Ints, as_floats, as_ints
from renewal.data.labels import labels_of, together
from renewal.errors import AccuracyWarning, InputError, warn

#: The longest window in steps. At worst an iteration costs its square times the largest count.
MAX_WINDOW = 20_000
#: The most that the longest window, in steps, times the largest count may be: an iteration holds such a table.
MAX_TABLE = 50_000_000


@dataclass(frozen=True)
class Sample:
    """Distinct pairs of a window, in steps, and a count, with their frequencies."""

    windows: Ints
    counts: Ints
    weights: Floats
    step: float
    missing: int = 0
    #: What the user calls the unit of time, for labels.
    unit: str | None = None

    @property
    def mean_gap(self) -> float:
        """The total time over the number of events, in steps: the paper's (28)."""
        return float((self.weights @ self.windows) / (self.weights @ self.counts))

    @property
    def saturated(self) -> float:
        """The log-likelihood of a model that fits the frequencies exactly."""
        return float(self.weights @ np.log(self.weights / np.bincount(self.windows, self.weights)[self.windows]))


def read(counts: ArrayLike, time: ArrayLike, weights: ArrayLike | None, step: float | None) -> Sample:
    """Check the user's counts, windows and weights."""
    counts, time, frequencies = together("row", counts=counts, time=time, weights=1 if weights is None else weights)
    events = validation.numbers(counts, "counts", labels_of(counts))
    if events.ndim != 1 or events.size == 0:
        raise InputError(f"counts must be a list with one count for each window, but it has shape {events.shape}.")
    others = {
        "time": validation.numbers(time, "time"),
        "weights": validation.numbers(frequencies, "weights"),
    }
    for name, values in others.items():
        if values.ndim and values.shape != events.shape:
            raise InputError(f"{name} has shape {values.shape}, but there are {events.size} counts.")
    times, frequency = (np.broadcast_to(values, events.shape) for values in others.values())
    labels = counts.index if isinstance(counts, pd.Series) else pd.RangeIndex(events.size)
    known = ~(np.isnan(events) | np.isnan(times) | np.isnan(frequency))
    if not known.all():
        events, times, frequency, labels = events[known], times[known], frequency[known], labels[known]
    validation.whole_numbers(events, "counts", labels)
    validation.non_negative(times, "time", labels)
    validation.non_negative(frequency, "weights", labels)

    length = 1.0 if step is None else validation.scalar(step, "step", 0)
    steps = np.round(times / length)
    slack = np.abs(steps * length - times)
    if step is None:
        rule = "must be a whole number unless you pass a time `step`, such as step=0.1"
        validation.refuse(slack > 1e-9 * times, times, "time", rule, labels)
    rule = "must not exceed the number of time steps, as a step holds one event at most; pass a finer `step`"
    validation.refuse((events > steps) & (frequency > 0), events, "counts", rule, labels)
    rule = f"must be at most {MAX_WINDOW:,} steps of {length:g}; pass a longer `step`"
    validation.refuse(steps > MAX_WINDOW, times, "time", rule, labels)
    if not frequency @ events > 0:
        raise InputError("counts has no events at all, so it says nothing of the gaps between them.")
    if np.any(slack > 0.005 * times):
        change = np.max(slack / np.maximum(times, 1e-300))
        warn(f"Rounding to steps of {length:g} changes a window by {change:.1%}; use a finer step.", AccuracyWarning)

    used = (frequency > 0) & (steps > 0)
    longest, largest = steps[used].max(), events[used].max()
    if longest * largest > MAX_TABLE:
        raise InputError(
            f"Windows of up to {longest:,.0f} steps with up to {largest:,.0f} events are too large: the limit on the "
            f"product is {MAX_TABLE:,}. Pass a longer `step`, or use fit_counts."
        )
    codes, keys = pd.factorize((steps * (MAX_WINDOW + 1) + events)[used].astype(np.int64), sort=True)
    windows, distinct = np.divmod(keys, MAX_WINDOW + 1)
    return Sample(
        as_ints(windows), as_ints(distinct), as_floats(np.bincount(codes, frequency[used])), length, int((~known).sum())
    )
