"""From where the optimiser stopped to an estimate: its covariance, and in words what is wrong with it, if anything."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from renewal.arrays import Bools, Floats, Ints
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout
from renewal.inference.optimiser import Optimum

#: A curvature below this, for each observation, is within the error of the differences that gave it.
_FLAT = 1e-7
#: At a true maximum the Newton step that remains is tiny. One that moves a predictor this far leads to infinity.
_DRIFTING, _SLOWING = 0.01, 0.2
#: A parameter takes part in a direction if it has this share of it.
INVOLVED = 0.1
#: A search of more iterations than this was going somewhere, so its last step is no accident of a flat direction.
_LONG_SEARCH = 6
#: A shape that has come this far on its link scale, a factor of 50, to a flat place is on an asymptote.
FAR = 4.0
#: So is a bounded one whose standard error there is this large: such a curvature is the differences' own error.
_LOST = 5.0
#: Keeps the inverse of a curvature of zero finite. The parameters that it affects get NaN in any case.
_LEAST_CURVATURE = 1e-200
_ON_THE_END = 1e-6
NO_MAXIMUM = "The likelihood has no maximum"
NOT_DETERMINED = "The data do not determine"
BEYOND_REACH = "the range that can be computed"
_TOO_FLAT = ", or one too flat to tell from the limit"


def diagnose(layout: Layout, optimum: Optimum, size: float, began: Floats | None = None) -> Estimate:
    """Invert the information of a sum of about `size` terms. A parameter in doubt gets no covariance.

    If the `optimum` is of a search's last leg, the whole of it `began` at these linked values.
    """
    linked, loglik = layout.linked(optimum.theta), optimum.point.value
    if not layout.active:
        return Estimate(linked, np.zeros((linked.size,) * 2), loglik, 0)
    if not optimum.point.is_finite:
        problem = f"The fit did not converge: the likelihood has no derivatives in {', '.join(layout.names)}."
        return Estimate(linked, np.full((linked.size,) * 2, np.nan), loglik, 0, problem, False)
    surface = _Surface(layout, optimum, size, began)
    root, doubtful, problem = surface.root(), None, ""
    if not surface.is_peak:
        doubtful, problem = surface.fault()
        root[:, surface.ridges(doubtful)] = 0
        doubtful = doubtful | (layout.free & ~root.any(axis=1))
    return Estimate(linked, root, loglik, optimum.iterations, problem, optimum.settled, doubtful=doubtful)


def still_rising(layout: Layout, estimate: Estimate, index: int) -> Estimate:
    """Mark a seeming maximum beyond which the likelihood was found to rise in one entry."""
    name, value = layout.names[index], layout.natural(estimate.linked)[index]
    problem = f"{NO_MAXIMUM} inside the bounds{_TOO_FLAT}: it still rises beyond {name} = {value:.4g}."
    return replace(estimate, problem=problem, doubtful=np.arange(estimate.linked.size) == index)


def undetermined(layout: Layout, entries: Bools) -> str:
    """Say that the likelihood is flat in some entries."""
    return (
        f"{NOT_DETERMINED} {', '.join(np.array(layout.names)[entries])}: the likelihood is flat in a "
        "direction of these. Fix one of them, or use a simpler model."
    )


class _Surface:
    """The log-likelihood around the point where the search ended, along the principal axes of its curvature."""

    def __init__(self, layout: Layout, optimum: Optimum, size: float, began: Floats | None) -> None:
        self.layout, self.optimum, self.began = layout, optimum, began
        #: Which entries of theta are shapes or scales, as against coefficients, whose search has no limits.
        self.has_limits = np.isfinite(layout.box[0])
        free = ~optimum.pinned
        # A shape far from zero acts as a scale, so its curvature is judged for a relative change.
        units = np.where(self.has_limits, np.maximum(1, np.abs(optimum.theta)), 1)[free]
        information = -optimum.point.hessian[np.ix_(free, free)] * np.outer(units, units)
        self.curvature, axes = np.linalg.eigh(information)
        self.axes = units[:, None] * axes
        self.linked_axes = layout.transform[:, free] @ self.axes
        self.is_weak = self.curvature < _FLAT * size
        #: The Newton step that remains, in the linked values.
        self.step = layout.transform @ optimum.step

    def root(self) -> Floats:
        """Return a square root of the covariance. One column of zeros gives room for NaN if every entry is pinned."""
        columns = self.linked_axes / np.sqrt(np.maximum(np.abs(self.curvature), _LEAST_CURVATURE))
        return columns if columns.size else np.zeros((len(columns), 1))

    @cached_property
    def is_drifting(self) -> bool:
        rate, *others = (np.abs(change).max() for change in self.layout.linear_from(self.step))
        return max(rate / self.optimum.unit, *others, 0) > _DRIFTING

    @cached_property
    def came_far(self) -> Bools:
        return np.abs(self.layout.transform @ (self.optimum.travel * self.has_limits)) > FAR

    @cached_property
    def is_lost(self) -> Bools:
        has_bound = np.array([not parameter.is_real for parameter in self.layout.parameters])
        return has_bound & self.came_far & (np.linalg.norm(self.root(), axis=1) > _LOST)

    @property
    def is_peak(self) -> bool:
        faults = self.optimum.pinned.any(), self.is_drifting, self.is_weak.any(), self.is_lost.any()
        return self.optimum.settled and not any(faults)

    def fault(self) -> tuple[Bools, str]:
        """Return which linked values are in doubt, and why; perhaps none is."""
        optimum = self.optimum
        at_limit = np.abs(self.layout.transform[:, optimum.pinned]).sum(axis=1) > 0
        moving = self._involved(self.step)
        if not optimum.settled:
            return at_limit | moving, (
                f"The fit did not converge in {optimum.iterations} iterations: {self._names(at_limit | moving)} kept "
                "moving. The likelihood may have no maximum; try a simpler family, or fix a parameter."
            )

        flat, drifting = self._flat_axes(), moving & self.is_drifting
        drift_is_real = optimum.iterations > _LONG_SEARCH or not flat.any()
        if at_limit.any() or (drifting.any() and drift_is_real):
            # On an asymptote a shape's next step is as long as the last.
            is_slowing = not at_limit.any() and 0 < np.abs(optimum.step * self.has_limits).max() < _SLOWING
            proviso = _TOO_FLAT if is_slowing and np.any(drifting & self.came_far) else ""
            return at_limit | drifting, self._at_boundary(at_limit | drifting, proviso)
        if not flat.any():
            return self.is_lost, self._at_boundary(self.is_lost, _TOO_FLAT) if self.is_lost.any() else ""

        loose = self._involved(np.abs(self.linked_axes[:, flat]).sum(axis=1))
        return loose, self._at_boundary(loose) if np.any(self.came_far & loose) else undetermined(self.layout, loose)

    def ridges(self, doubtful: Bools) -> Ints:
        """Find the axes along which values in doubt run off. The errors of the others are conditional on those."""
        loose = np.flatnonzero(self.curvature < _LOST**-2)
        return loose[[np.any(self._involved(self.linked_axes[:, axis]) & doubtful) for axis in loose]]

    def _flat_axes(self) -> Bools:
        """A rare level of a factor has little curvature too, but is no fault: only shapes can be redundant."""
        of_shapes = np.abs(self.axes[self.has_limits[~self.optimum.pinned]]).sum(axis=0) > INVOLVED
        return self.is_weak & ((self.curvature <= 0) | of_shapes)

    def _involved(self, change: Floats) -> Bools:
        """Find the linked values that make up a change, judged by how far each moves its predictor."""
        ranges = np.concatenate(
            [np.ones(1) if p.design is None else np.ptp(p.design.matrix, axis=0) for p in self.layout.predictors]
        )
        movement = np.abs(change) * np.where(ranges > 0, ranges, 1)
        movement[self.layout.entries[0]] /= self.optimum.unit
        return movement > INVOLVED * movement.max(initial=0)

    def _names(self, chosen: Bools) -> str:
        return ", ".join(np.array(self.layout.names)[chosen])

    @property
    def _is_shape(self) -> Bools:
        """Which entries of theta are not log rates, whose usual value depends on the unit of time."""
        return np.array([parameter.unit > 0 for parameter in self.layout.parameters])[self.layout.free]

    def _at_boundary(self, running: Bools, proviso: str = "") -> str:
        layout, optimum = self.layout, self.optimum
        # A last leg far along an asymptote sees only noise, which may point back.
        way = optimum.travel if self.began is None else optimum.theta - layout.theta_of(self.began)
        travel = np.where(np.abs(way) > _DRIFTING, way, optimum.step + optimum.point.gradient)
        low, high = layout.box
        on_end = (optimum.theta >= high - _ON_THE_END).astype(int) - (optimum.theta <= low + _ON_THE_END)
        travel = np.where(optimum.pinned & (on_end != 0), on_end, travel)
        # A refit may have begun beyond where it ended, but a shape's usual value is always well inside.
        away = optimum.theta - layout.default()
        heading = layout.transform @ np.where(self.has_limits & (np.abs(away) > FAR) & self._is_shape, away, travel)
        natural = layout.natural(layout.linked(optimum.theta))
        parts: list[str] = []
        is_dragged = np.array([p.design is not None and not p.prefix for p in layout.predictors for _ in p.names])
        dragged = running & is_dragged & (running & ~is_dragged).any()
        distance = np.abs(layout.transform @ (away * self.has_limits * self._is_shape))
        for index in sorted(np.flatnonzero(running & ~dragged), key=lambda index: (-distance[index], -index)):
            parameter = layout.parameters[index]
            side = "upper" if heading[index] * parameter.unit > 0 else "lower"
            limit = f", where the limit is {parameter.limits[side]}" if side in parameter.limits else ""
            limit = "" if any("the limit is" in part for part in parts) else limit  # The others follow the furthest.
            bound = f"{side} bound, {getattr(parameter, side):g}"
            parts.append(f"{parameter.name} runs to its {bound} (stopped at {natural[index]:.4g}){limit}")
        parts += [f"this drags along {self._names(dragged)}"] * bool(dragged.any())
        # A likelihood that is still steep at the end of a range is on no asymptote, and might yet turn.
        where = BEYOND_REACH if optimum.rising.any() else "the bounds"
        return f"{NO_MAXIMUM} inside {where}{proviso}: {'; '.join(parts)}."
