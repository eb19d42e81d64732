"""The Kaplan–Meier estimate."""

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.discrete import DiscreteDistribution


def risk_sets(complete: Floats, censored: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the distinct complete gaps, the frequency of each, and the number of gaps known to outlast it."""
    times, events = np.unique(complete, return_counts=True)
    outlast = complete.size - np.cumsum(events) + censored.size - np.searchsorted(np.sort(censored), times)
    return times, events.astype(float), outlast.astype(float)


def product_limit(times: Floats, events: Floats, outlast: Floats, known_until: float) -> DiscreteDistribution:
    """Return the Kaplan–Meier estimate."""
    hazard = events / (events + outlast)
    return DiscreteDistribution(times, hazard * np.cumprod(np.append(1, 1 - hazard[:-1])), None, known_until)


def product_limit_loglik(events: Floats, outlast: Floats) -> float:
    """Return the log-likelihood of that estimate."""
    return float(-events @ np.log1p(outlast / events) - outlast @ np.log1p(events / np.maximum(outlast, 1e-300)))
