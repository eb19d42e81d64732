"""A test of the exponential gaps on which the simplest estimate of a population rests."""

import numpy as np
from scipy import special

from renewal.data.events.records import Records
from renewal.inference.hypothesis import HypothesisTest, two_sided


def memoryless_test(records: Records, zero: float) -> HypothesisTest:
    """Test the sum of the log gaps. For Poisson sources, each one's events are uniform given their number."""
    spells, counts = records.spells, records.counts
    total = np.log(np.maximum(spells.length[spells.complete], zero) / (records.end[0] - records.start[0])).sum()
    mean = counts @ (special.digamma(1) - special.digamma(counts + 1))
    variance = counts @ (np.pi**2 / 6 - counts * special.zeta(2, counts + 1))
    z = float((total - mean) / np.sqrt(variance))
    return two_sided("Test of exponential gaps (positive: more regular)", z)
