"""Cox and Snell's residuals: each spell's cumulative hazard, a standard exponential if it ends in an event.

What is not known is drawn from its law given the data: each unit's effect, and the exact times of rounded events. If
the model is right, the residuals are then distributed as they would be if all were known. Plugging in the mean effect
would pull them together.
"""

from typing import NamedTuple

import numpy as np

from renewal.arrays import Floats, Ints
from renewal.data.events.records import Records
from renewal.estimators.spell_likelihood import in_event, without_event
from renewal.estimators.spreading import spread_events
from renewal.estimators.windows.conditional import Endings
from renewal.estimators.windows.varied import VariedModel
from renewal.numerics.logspace import log


class Residuals(NamedTuple):
    """The histories at exact times, and the cumulative hazard of each of their spells."""

    records: Records
    hazard: Floats


def residuals_of(model: VariedModel, linked: Floats, rng: np.random.Generator) -> Residuals:
    """Draw the residuals."""
    at, spells = model.at_spells(model.layout.linear_from(linked)), model.records.spells
    with np.errstate(all="ignore"):
        effect = model.effects(at).quantiles(rng.random((1, len(model.records))))[0, spells.unit]
    kinds = [(first, ending) for ending in (without_event, in_event) for first in (False, True)]

    def terms(rows: Ints, length: Floats, kind: Ints) -> Floats:
        log_length = np.zeros(kind.size)
        log_length[rows] = log(np.maximum(length, 1e-200))
        given = model.conditional(rows, effect[rows], Endings(kinds, kind, log_length))
        return given.logliks(at.clock.speed, at.shapes)

    exact, law = model.records, model.has_first_law.astype(int)
    if model.rounding is not None:
        as_recorded = law + 2 * spells.complete  # Each spell's place among the kinds.
        exact = spread_events(exact, model.rounding, lambda rows, _, length: terms(rows, length, as_recorded))
    length = exact.spells.length
    return Residuals(exact, np.where(length > 0, -terms(np.arange(law.size), length, law), 0))
