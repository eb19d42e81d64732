"""A law's Laplace transform on the contour of each bin, with its derivatives and its error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre

from renewal.arrays import Bools, Complexes, Floats, Ints
from renewal.distributions.law import Law
from renewal.kernels import contour_sum
from renewal.process.counts.transform.contour import (
    MOMENTS,
    NODES,
    ROUGHEST,
    TO_LEGENDRE,
    WIDTH,
    Contour,
    matrix,
    nodes,
)

#: Takes a function of a law. Returns its value, then its first derivatives in some parameters, then its second
#: ones in the order of `pairs`, stacked on a new first axis.
Differentiate: TypeAlias = Callable[[Callable[[Law], Floats]], Floats]

_PROBES = np.append(0, 0.5 * 1.15 ** np.arange(60))
#: What lies before the first panel may change a transform by this share, in logarithms.
_CUT_OFF = -38.0
#: In logarithms: a survival function below the first adds nothing, and a negative tilt may raise it by the second.
_VANISHED, _MOST_RAISED = -69.0, 300.0
#: With fewer gaps than this share ended, one less the survival function would lose digits.
_FEW_ENDED = 0.25
_MOST_PARTS, _MOST_NODES = 32, 100_000
_DECAY = np.exp(-WIDTH * np.arange(1, MOMENTS + 1))
#: The Legendre coefficients that show how fast the series falls.
_HIGH = TO_LEGENDRE[:, [NODES - 6, NODES - 5, NODES - 2, NODES - 1]]
#: From a panel's values to the first and second derivatives at its start, then at its end.
_AT_ENDS = (
    TO_LEGENDRE
    @ np.array([legendre.legval(end, legendre.legder(np.eye(NODES), order)) for end in (-1, 1) for order in (1, 2)]).T
)
#: These derivatives magnify the error of the polynomials some 200 and 10,000 times.
_LEAST_KINK = np.array([1e-7, 1e-5])


class UnsuitableError(Exception):
    """The transform cannot be had for this law at these times, at a reasonable cost."""


def sampling_tolerance(rtol: float) -> float:
    """Return how closely polynomials must hold the survival function."""
    return min(max(1e-3 * rtol, 1e-13), 1e-10)


def _first_panel(law: Law, x: float) -> int:
    """Return the panel before which the law may be taken to have no mass, for transforms that look as early as x."""
    probes = x - _PROBES
    log_cdf = law.rough_log_cdf(probes)
    # The transform of S is about the greatest t S(t), and that of F at least t F(t).
    scale = min(np.max(probes + np.log1p(-np.exp(np.minimum(log_cdf, 0)))), x + max(log_cdf[0], -700))
    beyond = probes + log_cdf < scale + _CUT_OFF
    return math.floor(probes[np.argmax(beyond) if beyond.any() else -1] / WIDTH) - 1


def _grid(panels: Ints, parts: int) -> Floats:
    """Return the log times of the nodes, (panels, nodes). Panel p ends at (p + 1) WIDTH."""
    return (panels[:, None] + 1) * WIDTH + nodes(parts)[0]


def _parts_needed(law: Law, panels: Ints, survival: Floats, parts: int, tolerance: float) -> int:
    """Divide the panels until each holds S as a polynomial. That of a kink never does."""
    while True:
        tails = np.abs(survival.reshape(-1, NODES) @ _HIGH[:, 2:]).sum(axis=1)
        rough = ~(tails.reshape(panels.size, -1).max(axis=1) <= tolerance)
        if not rough.any():
            return parts
        if parts >= _MOST_PARTS:
            raise UnsuitableError
        panels, parts = panels[rough], 2 * parts
        survival = np.exp(law.log_sf(_grid(panels, parts)))


def _doubt(values: Floats) -> Floats:
    """Return a function about as large as the error of the polynomials through these values, and of their rules."""
    high = np.abs(values.reshape(-1, NODES) @ _HIGH)
    tail = high[:, 2] + high[:, 3]
    decay = np.minimum(tail / (high[:, 0] + high[:, 1] + 1e-300), 1)
    # Gauss's rule does not see the highest polynomial. It errs by the coefficient of twice the degree.
    return (tail[:, None] * (np.sqrt(decay)[:, None] * ROUGHEST + decay[:, None] ** 3)).reshape(values.shape)


@dataclass(frozen=True)
class Samples:
    """A law's survival function at the nodes, for the bins whose periods end where the panels `ends` begin.

    Attributes
    ----------
    log_sf : array
        (panels, nodes), from the panel `first` on.
    """

    law: Law
    ends: Ints
    first: int
    parts: int
    log_sf: Floats

    @classmethod
    def of(cls, law: Law, ends: Ints, contour: Contour, tolerance: float) -> "Samples":
        """Sample at least as finely as the contour asks, and so that S is right to the tolerance."""
        first = _first_panel(law, (ends[0] - contour.panels) * WIDTH)
        panels, parts = np.arange(first, ends[-1]), contour.parts
        if panels.size * parts * NODES > _MOST_NODES:
            raise UnsuitableError
        log_sf = law.log_sf(_grid(panels, parts))
        needed = _parts_needed(law, panels, np.exp(log_sf), parts, tolerance)
        if needed > parts:
            return cls.of(law, ends, contour._replace(parts=needed), math.inf)
        return cls(law, ends, first, parts, log_sf)

    @cached_property
    def x(self) -> Floats:
        """The log times of the nodes."""
        return _grid(np.arange(self.first, self.ends[-1]), self.parts)

    @cached_property
    def has_kink(self) -> bool:
        """Whether S has a kink where two panels meet, as at time 1. One within a panel is refused in sampling."""
        ends = np.exp(self.log_sf).reshape(-1, NODES) @ _AT_ENDS
        return bool(np.any(np.abs(ends[1:, :2] - ends[:-1, 2:]) > _LEAST_KINK))

    def ended_by(self, panels: Ints) -> Floats:
        """Return about the share of gaps that have ended before some panels."""
        return -np.expm1(self.log_sf[np.maximum(panels - 1 - self.first, 0), -1])


class Spectrum(NamedTuple):
    """Transforms of a survival function and of its density: (functions, bins, terms).

    The functions are the law's own, its derivatives as `Differentiate` has them, and last its doubt.

    Attributes
    ----------
    near_one : array of bool
        For each bin, whether the density's transform is best taken as 1 − s S̃.
    noise : array
        For each bin, the rounding error in the transform of S.
    early, late : array
        S̃ of the law itself in two parts: the integral of S where exp(−st) is near 1, (bins,); and the rest.
    """

    survival: Complexes
    density: Complexes
    near_one: Bools
    noise: Floats
    early: Floats
    late: Complexes


def _transform(
    values: Floats, before: float, samples: Samples, ends: Ints, contour: Contour
) -> tuple[Floats, Complexes]:
    """Transform functions, (functions, panels, nodes); the first is `before` earlier than the panels, the rest 0.

    Returns the zeroth moment's part and the rest apart, since their sum would lose the rest when events are many.
    """
    values = np.concatenate([values, _doubt(values[0])[None]])
    moments = values @ nodes(samples.parts)[1]
    moments[0, 0] += before * _DECAY / np.arange(1, MOMENTS + 1)
    starts, live = ends - contour.panels - samples.first, contour.panels
    if before:
        raised = max(-contour.tilt, 0) * np.exp(np.minimum(samples.x[:, -1] - ends[0] * WIDTH, 0))
        alive = np.flatnonzero(samples.log_sf[:, 0] + raised > _VANISHED).max(initial=0) + 1
        if raised[alive - 1] > _MOST_RAISED:
            raise UnsuitableError
        # In steps of two, so that few matrices are built.
        live -= min(max(live - (alive - starts[0]), 0) // 2 * 2, live)
    if not contour.is_affordable(live):
        raise UnsuitableError
    weights = matrix(contour, live)
    late = contour_sum.transforms(values, moments, _DECAY, starts, weights)
    return moments[:, starts - 1, 0] * weights[0, 0], late.view(complex)


def spectrum(samples: Samples, contour: Contour, differentiate: Differentiate) -> Spectrum:
    """Transform the survival function; or in bins where few gaps end, the distribution function."""
    s, ends, contour = contour.points, samples.ends, contour._replace(parts=samples.parts)
    reach = round(math.log(max(contour.tilt, 1)) / WIDTH)
    near_one = (samples.ended_by(ends - reach) > _FEW_ENDED) | (not contour.holds)
    near_one[np.argmax(near_one) :] |= near_one.any()
    split = ends.size - int(np.count_nonzero(near_one))

    def both(law: Law) -> Floats:
        log_sf = samples.log_sf if law is samples.law else law.log_sf(samples.x)
        return np.array([np.exp(log_sf), -np.expm1(log_sf)]) if split else np.exp(log_sf)[None]

    values = differentiate(both)
    survival = np.empty((len(values) + 1, ends.size, contour.terms), complex)
    density, noise = np.empty_like(survival), np.empty(ends.size)
    early, late = np.zeros(ends.size), np.empty(survival.shape[1:], complex)
    if split:
        moment, rest = _transform(values[:, 1], 0.0, samples, ends[:split], contour)
        rest += moment[:, :, None]
        survival[:, :split], density[:, :split], noise[:split] = -rest, s * rest, rest[0, :, 0].real
        survival[0, :split] += 1 / s
        late[:split] = survival[0, :split]
    if split < ends.size:
        moment, rest = _transform(values[:, 0], 1.0, samples, ends[split:], contour)
        early[split:], late[split:] = moment[0], rest[0]
        rest += moment[:, :, None]
        survival[:, split:], density[:, split:], noise[split:] = rest, -s * rest, rest[0, :, 0].real
        density[0, split:] += 1
    return Spectrum(survival, density, near_one, np.finfo(float).eps * np.abs(noise), early, late)
