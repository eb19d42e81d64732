"""A named parameter, and the link that maps its range onto the whole line."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from renewal.arrays import Floats, Values
from renewal.validation import scalar


@dataclass(frozen=True)
class Parameter:
    """A parameter in the open interval (lower, upper).

    Attributes
    ----------
    search : tuple of float, optional
        Where a fit gives up and reports a boundary. By default, far from the start on the link scale.
    limits : dict
        What the model becomes at the ``"lower"`` or ``"upper"`` bound, for that report.
    unit : float
        The change that counts as 1 on the link scale. −1 turns it around, from log scale to log rate.
    hyperbolic : bool
        Link a real parameter by asinh, where it acts as a scale once it is large.
    """

    name: str
    start: float = 1.0
    lower: float = 0.0
    upper: float = np.inf
    search: tuple[float, float] | None = None
    limits: Mapping[str, str] = field(default_factory=dict, compare=False)
    unit: float = 1.0
    hyperbolic: bool = False

    def check(self, value: object, owner: str = "") -> float:
        """Return `value` as a float, if it is within the bounds."""
        return scalar(value, f"{owner}{self.name}", self.lower, self.upper)

    def link(self, value: Values) -> Floats:
        """Map onto the line: by the identity, a logarithm or a logit."""
        linked = np.asarray(value, float) if self.is_real else np.zeros(np.shape(value))
        if np.isfinite(self.lower):
            linked = linked + np.log(value - self.lower)
        if np.isfinite(self.upper):
            linked = linked - np.log(self.upper - value)
        return (np.arcsinh(linked) if self.hyperbolic else linked) / self.unit

    def unlink(self, linked: Values) -> Floats:
        """Invert `link`."""
        linked = np.asarray(linked * self.unit, float)
        if self.is_real:
            return np.sinh(linked) if self.hyperbolic else linked
        if np.isfinite(self.upper - self.lower):
            return self.lower + (self.upper - self.lower) * special.expit(linked)
        with np.errstate(over="ignore"):
            return self.lower + np.exp(linked) if np.isfinite(self.lower) else self.upper - np.exp(-linked)

    def slope(self, linked: float) -> float:
        """Return the derivative of `unlink`."""
        if self.is_real:
            return self.unit * (float(np.cosh(linked * self.unit)) if self.hyperbolic else 1.0)
        value = self.unlink(linked)
        with np.errstate(divide="ignore"):
            return self.unit * float(1 / (1 / (value - self.lower) + 1 / (self.upper - value)))

    @property
    def is_real(self) -> bool:
        """Whether the parameter has no bounds."""
        return self.lower == -np.inf and self.upper == np.inf

    @property
    def search_range(self) -> tuple[float, float]:
        """The ends of the search, on the link scale."""
        if self.search is not None:
            low, high = sorted(self.link(np.array(self.search)))
            return float(low), float(high)
        centre = float(self.link(self.start))
        reach = 1e6 * max(1, abs(centre)) if self.is_real else 14 / abs(self.unit)
        return centre - reach, centre + reach
