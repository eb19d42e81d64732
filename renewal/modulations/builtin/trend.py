"""A log-linear trend."""

from renewal.arrays import Floats
from renewal.modulations.decorator import modulation


@modulation(given="log", bounds={"slope": "real"}, register=False)
def trend(t: Floats, slope: float = 0.0) -> Floats:
    """Z = exp(slope·t)."""
    return slope * t
