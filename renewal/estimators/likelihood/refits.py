"""Fitting a user's likelihood again: to a bootstrap sample, or with one entry held for a profile.

On its link scale a likelihood is level near a bound, so a climb that starts there never leaves, whatever the data. If
the fit found no proper maximum, its refits therefore repeat the whole search, from where that began.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from renewal.arrays import Floats
from renewal.errors import InputError
from renewal.estimators.likelihood.checks import NOT_SMOOTH, checked
from renewal.estimators.likelihood.model import UserModel
from renewal.estimators.likelihood.search import search
from renewal.inference.diagnosis import NOT_DETERMINED
from renewal.inference.estimate import Estimate
from renewal.inference.likelihood import Repeat, refit
from renewal.numerics.parameter import Parameter


@dataclass(frozen=True)
class FittedModel(UserModel):
    """A user's model in the units that its search ended in, and what its refits need to know of that search."""

    #: As the user gave them, before the search changed their units and ranges.
    first_parameters: tuple[Parameter, ...]
    had_maximum: bool

    @classmethod
    def of(cls, before: UserModel, after: UserModel, estimate: Estimate) -> Self:
        """Join a model as it was before its search and after it."""
        own = {field.name: getattr(after, field.name) for field in fields(after)}
        own["start"] = estimate.linked
        parameters = tuple(each.parameter for each in before.layout.predictors)
        return cls(**own, first_parameters=parameters, had_maximum=not estimate.problem)

    def holding(self, index: int, value: float, near: Floats, se: float) -> Estimate | None:
        """Refit with one entry held at a linked value; None if that fails."""
        held = self.held_at(index, value)
        found = [_climbed(held, near), None if self.had_maximum else _afresh(held)]
        return max(filter(None, found), key=lambda estimate: estimate.loglik, default=None)

    def estimate_again(self, near: Floats | None) -> Repeat | None:
        """Repeat the estimation on this model's sample; None if that fails, or leaves a coefficient unknown."""
        if not self._tells_coefficients_apart():
            return None
        estimate = _climbed(self, self.start if near is None else near) if self.had_maximum else _afresh(self)
        if estimate is None or (self.had_maximum and estimate.problem.startswith(NOT_DETERMINED)):
            return None
        has_maximum = not estimate.problem or estimate.problem.startswith(NOT_SMOOTH)
        return Repeat(self.layout.natural(estimate.linked), estimate.loglik, None if has_maximum else estimate.doubtful)

    def _tells_coefficients_apart(self) -> bool:
        """A resample keeps the rows that it has lost, at no weight, so the designs still have a lost level."""
        if self.weights.all():
            return True
        try:
            _ = self.layout.take(self.weights > 0).transform
        except InputError:
            return False
        return True


@np.errstate(all="ignore")
def _climbed(model: FittedModel, near: Floats) -> Estimate | None:
    estimate = refit(model, near)
    return estimate and checked(model, estimate, near)


def _afresh(model: FittedModel) -> Estimate | None:
    """Search as the fit did. Of the estimate, the linked values are in the model's own units, but not the `root`."""
    layout = model.layout.with_parameters(model.first_parameters[:-1])
    first = replace(model, layout=layout)
    try:
        last, estimate = search(replace(first, start=layout.linked(layout.nearest(layout.linear_from(first.began())))))
    except InputError:
        return None
    factors = [new.unit / own.unit for new, own in zip(last.layout.parameters, model.layout.parameters, strict=True)]
    return replace(estimate, linked=estimate.linked * factors) if estimate.settled else None
