"""How a smaller model sits in a larger, which settles the law of their likelihood ratio.

The chi-squared law needs the smaller to be an inner point of the larger, and to fix all its parameters there. To
see whether it does, fit the larger model's curves to the smaller's, and look at what the match leaves free.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.inference.differences import derivatives
from renewal.inference.layout import Layout
from renewal.inference.optimiser import NOWHERE, Point, maximise_widening

#: Curves that differ by less than this, in the root mean square, are the same.
SAME = 1e-4
#: A parameter that moves them by less than this, for each unit on its link scale, has no effect.
NO_EFFECT = 3e-4
#: Brings the squared distance to a scale on which the optimiser, which expects log-likelihoods, goes far below that.
WEIGHT = 100 / SAME**2
_STEP = 1e-4
#: A parameter takes part in a direction if it has this share of it.
_INVOLVED = 0.3


class FrailtyTerm(NamedTuple):
    """A frailty's parameter, its value if it is fixed, and a number for each way of grouping the data."""

    name: str
    fixed: float | None
    grouping: int = 0


@dataclass(frozen=True)
class Portrait:
    """A fitted model without its data or covariates.

    Attributes
    ----------
    layout, linked
        Its parameters, each one number, and their estimates.
    ages : array
        Log ages that span its gaps.
    curves : callable
        From linked values, such ages and some calendar times to numbers of order 1 that tell models apart.
    has_dead_time : bool
        Whether it has one that the shortest gap bounds.
    times : array
        Calendar times that span its events, if it depends on them.
    frailty : FrailtyTerm or None
        The rest is the model of a unit whose effect is zero.
    """

    layout: Layout
    linked: Floats
    ages: Floats
    curves: Callable[[Floats, Floats, Floats], Floats]
    has_dead_time: bool
    times: Floats = field(default_factory=lambda: np.zeros(1))
    frailty: FrailtyTerm | None = None


class Kind(Enum):
    """How the smaller model lies in the larger."""

    INSIDE = auto()
    ON_BOUNDARY = auto()
    LEAVES_UNDEFINED = auto()
    MOVES_EDGE = auto()
    OUTSIDE = auto()


class Nesting(NamedTuple):
    """A kind of nesting, and the parameters that make it so."""

    kind: Kind
    names: Sequence[str] = ()


class _Match(NamedTuple):
    """The best match: its linked values, its distance, and the curves' slopes in theta there."""

    linked: Floats
    distance: float
    slopes: Floats


def _match(layout: Layout, curves: Callable[[Floats], Floats], target: Floats, start: Floats) -> _Match:
    """Fit by least squares, with Gauss and Newton's curvature."""

    def misses(theta: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return (curves(layout.linked(theta)) - target) / np.sqrt(target.size)
        except InputError:
            return np.full(target.size, np.nan)

    def slopes(theta: Floats, miss: Floats) -> Floats:
        return np.reshape([derivatives(misses, theta, miss, [i], _STEP)[0] for i in range(theta.size)], (-1, miss.size))

    def objective(theta: Floats, full: bool) -> Point:
        miss = misses(theta)
        value = -WEIGHT * float(miss @ miss) / 2
        if not full:
            return NOWHERE._replace(value=value)
        jacobian = slopes(theta, miss)
        return Point(value, -WEIGHT * jacobian @ miss, -WEIGHT * jacobian @ jacobian.T)

    theta = layout.nearest(list(start))
    if theta.size:
        theta = maximise_widening(objective, theta, layout.box, layout.box, 1.0, 1e-3).theta
    miss = misses(theta)
    return _Match(layout.linked(theta), float(np.nan_to_num(np.linalg.norm(miss), nan=np.inf)), slopes(theta, miss))


def _starts(null: Portrait, full: Portrait) -> Iterator[Floats]:
    """Yield the larger model's estimate, first with the smaller's values for the names that they share."""
    values = dict(zip(null.layout.names, null.layout.natural(null.linked), strict=True))
    shared = full.linked.copy()
    for index, parameter in enumerate(full.layout.parameters):
        if parameter.lower < values.get(parameter.name, np.nan) < parameter.upper:
            shared[index] = parameter.link(values[parameter.name])
    yield shared
    yield full.linked
    yield np.append(full.layout.linked(full.layout.default())[:-1], shared[-1])


def nesting(null: Portrait, full: Portrait) -> Nesting:
    """Find how the fitted `null` lies in the model of `full`."""
    small, large = (None if term is None or term.fixed == 0 else term for term in (null.frailty, full.frailty))
    if small == large or (small and large and small._replace(fixed=None) == large):
        return _of_one_unit(null, full)
    if small or not large or large.fixed is not None:
        return Nesting(Kind.OUTSIDE)
    kind, names = _of_one_unit(null, full)
    if kind is Kind.INSIDE:
        return Nesting(Kind.ON_BOUNDARY, [large.name])
    return Nesting(Kind.LEAVES_UNDEFINED if kind is Kind.ON_BOUNDARY else kind, [*names, large.name])


def names_along(layout: Layout, axes: Floats) -> list[str]:
    """Name the parameters that take part in some directions of theta, (entries, directions)."""
    shares = np.abs(layout.transform) @ np.abs(axes).sum(axis=1)
    return [name for name, share in zip(layout.names, shares, strict=True) if share > _INVOLVED * shares.max()]


def _of_one_unit(null: Portrait, full: Portrait) -> Nesting:
    if null.has_dead_time != full.has_dead_time:
        return Nesting(Kind.MOVES_EDGE)
    ages, times, layout = null.ages, max(null.times, full.times, key=len), full.layout
    target = null.curves(null.linked, ages, times).ravel()

    def curves(linked: Floats) -> Floats:
        return full.curves(linked, ages, times).ravel()

    matches = (_match(layout, curves, target, start) for start in _starts(null, full))
    match = next((match for match in matches if match.distance < SAME), None)
    if match is None or not np.isfinite(match.slopes).all():
        return Nesting(Kind.OUTSIDE)
    axes, effects, _ = np.linalg.svd(match.slopes)
    idle = axes[:, effects < NO_EFFECT]
    if not idle.size:
        return Nesting(Kind.INSIDE)
    names = names_along(layout, idle)
    if idle.shape[1] == 1:
        # At a bound a parameter has no effect either, but brought back from there it spoils the match.
        entry = layout.names.index(names[0])
        parameter = layout.parameters[entry]
        here, usual = match.linked[entry], parameter.link(parameter.start)
        other = usual if abs(usual - here) > 1 else usual + 1
        held = layout.fixing({parameter.name: float(parameter.unlink(other))})
        if _match(held, curves, target, match.linked).distance > SAME:
            return Nesting(Kind.ON_BOUNDARY, names[:1])
    return Nesting(Kind.LEAVES_UNDEFINED, names)
