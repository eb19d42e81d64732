"""A user's survival function called as it stands, for a search that tries many shapes and needs nothing else.

Checking and tabulating a law takes as long as a whole step of such a search. Its result is then checked in full.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from renewal.arrays import Floats
from renewal.distributions.custom.derived import Recipe
from renewal.distributions.family import Family, definition_of
from renewal.distributions.law import FURTHEST, Law
from renewal.numerics.logspace import log


@dataclass(frozen=True)
class _Unchecked(Law):
    recipe: Recipe
    shapes: tuple[float, ...]

    def log_sf(self, x: Floats) -> Floats:
        named = dict(zip(self.recipe.shapes, self.shapes, strict=True))
        times = np.exp(np.clip(x, -FURTHEST, FURTHEST)).ravel()
        value = self.recipe.survival(named, times)[0].reshape(np.shape(x))
        given = self.recipe.given
        return log(value) if given == "sf" else -value if given == "cumhazard" else value


def _law(recipe: Recipe, *shapes: float) -> Law:
    return _Unchecked(recipe, shapes)


def unchecked(family: Family) -> Family:
    """Return the family with laws that have only `log_sf`, which may be NaN; or itself, if it needs no setting up."""
    recipe = definition_of(family).law
    if not isinstance(recipe, Recipe) or recipe.trusted or "support" in recipe.extras:
        return family
    return replace(family, _law=partial(_law, recipe))
