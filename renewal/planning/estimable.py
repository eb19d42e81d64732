"""The parameters of a known law that a fit would estimate, and so those that its information is about."""

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.custom.derived import Recipe
from renewal.distributions.distribution import Distribution, parts_of, shapes_of
from renewal.distributions.family import Family, definition_of
from renewal.distributions.law import Law
from renewal.estimators.specification import SCALE

#: Scores are differences over one and two such steps each way, on the link scale.
STEP = 1e-3


def _can_move(gap: Distribution, index: int) -> bool:
    """Tell whether a shape may move both ways, within its range and with no gap turning negative."""
    (parameters, law), values = definition_of(gap.family), shapes_of(gap)
    parameter = parameters[index]
    if not parameter.lower < values[index] < parameter.upper:
        return False
    nearby = parameter.unlink(parameter.link(values[index]) + np.array([-1, 1]) * 2 * STEP).tolist()
    return not isinstance(law, Recipe) or all(
        law.shortest_gap(*values[:index], value, *values[index + 1 :]) >= 0 for value in nearby
    )


def estimable(gap: Distribution) -> Distribution:
    """Return the same law with only the parameters that a fit estimates.

    A fit holds ``loc`` at its share of the scale, and cannot reach a shape on the end of its range.
    """
    (parameters, law), values = definition_of(gap.family), np.array(shapes_of(gap))
    free = [index for index in range(values.size) if _can_move(gap, index)]
    if len(free) + 1 == len(gap.params):
        return gap

    def held(*shapes: float) -> Law:
        moved = values.copy()
        moved[free] = shapes
        return law(*moved.tolist())

    family = Family(gap.family.name, tuple(parameters[i] for i in free), held)
    return Distribution(family, tuple(values[free].tolist()), parts_of(gap).log_scale)


def estimated(gap: Distribution) -> list[str]:
    """Return the names of the parameters that the information is about."""
    return list(estimable(gap).params)


def on_link_scales(gap: Distribution) -> tuple[Floats, Floats]:
    """Return the estimable shapes and the log rate on their link scales, and the slopes back to natural values."""
    gap = estimable(gap)
    parameters = [*definition_of(gap.family).parameters, SCALE]
    linked = np.array([p.link(value) for p, value in zip(parameters, gap.params.values(), strict=True)])
    return linked, np.array([p.slope(value) for p, value in zip(parameters, linked, strict=True)])
