"""The likelihood of a fit of repairs away from its maximum: the other maxima, and the profiles of the rules."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats
from renewal.estimators.doubt import Trail
from renewal.estimators.repairs import intervals, scan
from renewal.estimators.repairs.grid import has_kinks
from renewal.estimators.repairs.model import RepairModel
from renewal.estimators.repairs.scan import CLOSE, Profile
from renewal.inference.estimate import Estimate
from renewal.inference.result import normal_quantile
from renewal.numerics.parameter import AT_ZERO, Parameter

#: A maximum that is within this of the highest is no other.
_SAME = 1e-4
#: A profile is drawn at so many points near each maximum, out to so many standard errors.
_DRAWN, _REACH = 21, 4.0


class Landscape:
    """What is known around a model's highest maximum. A rule's parameter goes by its `index` among the predictors.

    Attributes
    ----------
    estimate : Estimate
        That maximum, with no standard error for a parameter that is `kinked`.
    rivals : list of Estimate
        The other maxima that come close; and if the highest is no proper one, the highest that is.
    kinked : list of int
        The parameters in which their rule bends sharply there.
    """

    def __init__(self, model: RepairModel, estimate: Estimate) -> None:
        self._model, self.rivals = model, _rivals(model.maxima, estimate)
        # The search has probed for kinks too, but at the top of a scan, where the other parameters may differ.
        linear = model.layout.linear_from(estimate.linked)
        self.kinked = [index for index in model.free_rules if has_kinks(model, linear, index)]
        for index in self.kinked:  # The curvature is then an accident of the nearest kink.
            estimate = estimate.doubting(model.entry(index))
        self.estimate = estimate
        self._scans = dict(model.profiles)
        self._hulls: dict[tuple[int, float], list[float]] = {}

    @property
    def maxima(self) -> list[Estimate]:
        """The highest maximum, and then its rivals."""
        return [self.estimate, *self.rivals]

    def _scan(self, index: int) -> Profile:
        if index not in self._scans:
            start = scan.restarted(self._model, self._model.layout.linear_from(self.estimate.linked))
            self._scans[index] = scan.scan(self._model, start, index)
        return self._scans[index]

    def trails(self) -> list[Trail]:
        """Return the profile of each free parameter of the rules, for an average over the likelihood."""
        scans = {index: self._scan(index) for index in self._model.free_rules}
        return [Trail(self._model.entry(index), seen.linked, seen.loglik) for index, seen in scans.items()]

    def hull(self, index: int, level: float) -> list[float]:
        """Return the least and the greatest linked value that the likelihood ratio does not reject."""
        if (index, level) not in self._hulls:
            seen = self._scan(index)
            self._hulls[index, level] = intervals.hull(self._model, self.maxima, seen, normal_quantile(level))
        return self._hulls[index, level]

    def profile(self, index: int, at: ArrayLike | None) -> pd.Series:
        """Return the profile log-likelihood less its maximum, at a user's natural values or else for a plot."""
        parameter, seen = self._model.parameter(index), self._scan(index)
        if at is None:
            grid = self._grid_to_draw(seen)
        else:
            values = np.ravel(validation.numbers(at, "at")).tolist()
            grid = np.array([_linked(parameter, value) for value in values])
        usable = np.flatnonzero(np.isfinite(seen.loglik))

        def height(value: float) -> float:
            nearest = usable[np.argmin(np.abs(seen.at[usable] - value))]
            best = intervals.refit(self._model, index, value, seen.linked[nearest])
            return np.nan if best is None else best.loglik - self.estimate.loglik

        return pd.Series([height(value) for value in grid], pd.Index(parameter.unlink(grid), name=parameter.name))

    def _grid_to_draw(self, seen: Profile) -> Floats:
        """Add to a scan's linked values some near each maximum."""
        entry, ends = self._model.entry(seen.predictor), self._model.parameter(seen.predictor).search_range
        grids = [seen.at]
        for maximum in self.maxima:
            if (se := np.sqrt(maximum.cov[entry, entry])) > 0:
                near = maximum.linked[entry] + min(se, 1) * np.linspace(-_REACH, _REACH, _DRAWN)
                grids.append(np.clip(near, *ends))
        return np.unique(np.concatenate(grids))


def _rivals(maxima: Sequence[Estimate], best: Estimate) -> list[Estimate]:
    others = [each for each in maxima if best.loglik - each.loglik > _SAME]
    proper = next((each for each in others if not each.problem), None) if best.problem else None
    return [each for each in others if best.loglik - each.loglik < CLOSE or each is proper]


def _linked(parameter: Parameter, value: float) -> float:
    """Check a user's value, and link it."""
    return AT_ZERO if value == 0 and parameter.may_be_zero else float(parameter.link(parameter.check(value)))
