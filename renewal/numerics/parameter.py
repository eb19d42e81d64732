"""A named parameter, and the link that maps its range onto the whole line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from renewal.arrays import Floats, Values
from renewal.validation import scalar

#: A first search goes this far from the start on the link scale: a factor of a million.
_GUESSED_REACH = 14
#: A real parameter is first searched up to this many times its start.
_GUESSED_FACTOR = 1e6
#: The least distance from a bound that floating point can tell from none: from zero, and relative to any other.
_TINY, _RELATIVE = 1e-300, 1e-15
#: A linked value whose exponential underflows to zero.
AT_ZERO = -800.0


def is_zero(linked: Values) -> bool:
    """Say whether a linked value stands for zero, even after a difference has moved it."""
    return bool(linked < AT_ZERO / 2)


@dataclass(frozen=True)
class Parameter:
    """A parameter in the open interval (lower, upper).

    Attributes
    ----------
    search : tuple of float, optional
        The range in which every method can compute with it. By default that is unknown, and a fit begins with a
        guess, which it widens if the likelihood is still rising at the end.
    widest : tuple of float, optional
        How far a fit that needs only the density and the survival function may widen `search`.
    limits : dict
        What the model becomes at the ``"lower"`` or ``"upper"`` bound, for that report.
    unit : float
        The change that counts as 1 on the link scale. −1 turns it around, from log scale to log rate.
    hyperbolic : bool
        Link a real parameter by asinh, where it acts as a scale once it is large.
    may_be_zero : bool
        Whether its lower bound of 0 is a model too. The linked value is then `AT_ZERO`.
    period : float, optional
        The change in a real parameter, such as a phase, after which the model repeats itself.
    """

    name: str
    start: float = 1.0
    lower: float = 0.0
    upper: float = np.inf
    search: tuple[float, float] | None = None
    limits: Mapping[str, str] = field(default_factory=dict, compare=False)
    unit: float = 1.0
    hyperbolic: bool = False
    widest: tuple[float, float] | None = None
    may_be_zero: bool = False
    period: float | None = None

    def check(self, value: object, owner: str = "") -> float:
        """Return `value` as a float, if it is within the bounds."""
        return scalar(value, f"{owner}{self.name}", self.lower, self.upper)

    def link(self, value: Values) -> Floats:
        """Map onto the line: by the identity, a logarithm or a logit."""
        linked = np.asarray(value, float) if self.is_real else np.zeros(np.shape(value))
        if math.isfinite(self.lower):
            linked = linked + np.log(value - self.lower)
        if math.isfinite(self.upper):
            linked = linked - np.log(self.upper - value)
        return (np.arcsinh(linked) if self.hyperbolic else linked) / self.unit

    def unlink(self, linked: Values) -> Floats:
        """Invert `link`."""
        linked = np.asarray(linked * self.unit, float)
        if self.is_real:
            return np.sinh(linked) if self.hyperbolic else linked
        if math.isfinite(self.upper - self.lower):
            return self.lower + (self.upper - self.lower) * special.expit(linked)
        with np.errstate(over="ignore"):
            return self.lower + np.exp(linked) if math.isfinite(self.lower) else self.upper - np.exp(-linked)

    def slope(self, linked: float) -> float:
        """Return the derivative of `unlink`."""
        if self.is_real:
            return self.unit * (float(np.cosh(linked * self.unit)) if self.hyperbolic else 1.0)
        value = self.unlink(linked)
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.unit * float(1 / (1 / (value - self.lower) + 1 / (self.upper - value)))

    @property
    def is_real(self) -> bool:
        """Whether the parameter has no bounds."""
        return self.lower == -np.inf and self.upper == np.inf

    @property
    def search_range(self) -> tuple[float, float]:
        """The ends of the search, on the link scale."""
        if self.search is not None:
            return self._on_link_scale(self.search)
        centre = float(self.link(self.start))
        reach = _GUESSED_FACTOR * max(1, abs(centre)) if self.is_real else _GUESSED_REACH / abs(self.unit)
        return centre - reach, centre + reach

    @property
    def widest_range(self) -> tuple[float, float]:
        """The ends of the search once it has been widened as far as it may be, on the link scale."""
        if known := self.widest or self.search:
            return self._on_link_scale(known)
        if self.is_real:
            return -np.inf, np.inf
        low = self.lower + max(_TINY, _RELATIVE * abs(self.lower)) if math.isfinite(self.lower) else -1 / _TINY
        high = self.upper - max(_TINY, _RELATIVE * abs(self.upper)) if math.isfinite(self.upper) else 1 / _TINY
        return self._on_link_scale((low, high))

    def _on_link_scale(self, ends: tuple[float, float]) -> tuple[float, float]:
        low, high = sorted(self.link(np.array(ends)))
        return float(low), float(high)
