"""What a count fit says about rows, old or new, with the gradients that standard errors need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewal.arrays import Floats, Selection, Values
from renewal.estimators.across_shapes import Evaluate, by_group, interpolated
from renewal.estimators.counts.likelihood import CountModel
from renewal.inference.layout import Predictors
from renewal.numerics.logspace import exp, log
from renewal.process.counts import automatic
from renewal.process.counts.distribution import Counts
from renewal.process.counts.transform.frequencies import frequencies
from renewal.process.counts.transform.inversion import Gaps

#: From the count distribution of some rows, and which rows they are, to an array of shape (..., rows).
Quantity = Callable[[Counts, Selection], Values]

#: For differences in a predictor.
STEP = 1e-3


@dataclass(frozen=True)
class Rows:
    """Rows to predict for, under a model at its estimate."""

    model: CountModel
    linked: Floats
    matrices: Sequence[Floats | None]
    times: Floats
    index: pd.Index
    rtol: float

    @property
    def linear(self) -> list[Values]:
        """The predictors."""
        return self.model.layout.linear_from(self.linked, self.matrices)

    def _evaluator(self, quantity: Quantity, log_rate: Values) -> Evaluate:
        model, times = self.model, exp(log(self.times) + log_rate)

        def evaluate(shapes: Floats, rows: Selection) -> Floats:
            counts = model.spec.process(shapes).counts(times[rows], model.method, rtol=self.rtol, **model.options)
            return np.asarray(quantity(counts, rows))

        return evaluate

    def exact(self, quantity: Quantity) -> Floats:
        """Evaluate a quantity that need not be smooth in the shapes."""
        log_rate, *shapes = self.linear
        return by_group(shapes, self._evaluator(quantity, log_rate))

    def smooth(self, quantity: Quantity, linear: Predictors | None = None) -> Floats:
        """Evaluate a quantity that is smooth in the shapes, and not negative."""
        log_rate, *shapes = linear or self.linear
        evaluate = self._evaluator(quantity, log_rate)
        value = np.exp(interpolated(shapes, lambda *at: log(evaluate(*at) + 1e-300), 3 * self.rtol, ...))
        return np.where(value > 2e-300, value, 0)

    def frequencies(self, top: int) -> Floats:
        """Return the expected frequencies of the counts below `top`, and of `top` or more, among the fit's rows."""
        model, (log_rate, *shapes) = self.model, self.linear
        if automatic.may_invert(model.method) and not (model.spec.frailty or any(map(np.ndim, shapes))):
            laws, x = model.spec.laws(shapes), log(self.times) + log_rate
            some = frequencies(Gaps(laws.first, laws.later), x, model.weights, top, self.rtol)
            if some is not None:
                return np.append(model.weights @ exp(laws.first.log_sf(x)), some)
        cells = np.arange(top)[:, None]
        return self.smooth(lambda counts, _: np.vstack([counts.pmf(cells), counts.sf(top - 1)])) @ model.weights

    def jacobian(self, quantity: Quantity) -> Floats:
        """Return the gradient of a smooth quantity in the linked values, of shape (..., rows, entries)."""
        layout, linear, columns = self.model.layout, self.linear, []
        for index, matrix in enumerate(self.matrices):
            up, down = ([v + step * (i == index) for i, v in enumerate(linear)] for step in (STEP, -STEP))
            slope = (self.smooth(quantity, up) - self.smooth(quantity, down)) / (2 * STEP)
            columns.append(slope[..., None] * (1 if matrix is None else matrix))
        return np.concatenate(columns, axis=-1) * layout.free


def mean(counts: Counts, rows: Selection) -> Values:
    """Return the expected count."""
    return counts.mean()


def variance(counts: Counts, rows: Selection) -> Values:
    """Return the variance of the count."""
    return counts.var()


@np.errstate(invalid="ignore", divide="ignore")
def quantile_slopes(rows: Rows, levels: Floats, k: Floats) -> tuple[Floats, Floats]:
    """Interpolate the distribution function at the quantiles `k`; return its gradient there, and its slope in k."""
    below, upto = rows.smooth(lambda counts, some: counts.cdf(np.array([k - 1, k])[..., some]))
    share = np.clip(np.nan_to_num((levels - below) / (upto - below)), 0, 1)

    def level(counts: Counts, some: Selection) -> Values:
        return counts.cdf(k[:, some] - 1) + share[:, some] * counts.pmf(k[:, some])

    return rows.jacobian(level), upto - below
