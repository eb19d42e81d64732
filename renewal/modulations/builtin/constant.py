"""No outside influence."""

from renewal.arrays import Floats
from renewal.modulations.decorator import modulation


@modulation(given="log", register=False)
def constant(t: Floats) -> Floats:
    """Z = 1: an ordinary renewal process."""
    return 0 * t
