"""The result of a count regression with a frailty."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from renewal.arrays import Ints, pick
from renewal.data.count_table import Provenance
from renewal.data.frames import Row, Table, as_rows
from renewal.data.groups import Grouping, Groups, grouping_of
from renewal.distributions.distribution import Distribution
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.estimators.counts.frail import FrailCountModel
from renewal.estimators.counts.result import CountFit
from renewal.estimators.frailty_fit import effects_table, plot_effects
from renewal.inference.estimate import Estimate
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.sandwich import Sampling
from renewal.numerics.parameter import is_zero
from renewal.plotting import Drawers
from renewal.process.frail.mixture import Mixture
from renewal.process.frail.process import MixedProcess
from renewal.process.process import Process


class FrailCountFit(CountFit):  # noqa: D101
    __doc__ = CountFit.__doc__
    _model: FrailCountModel

    def __init__(
        self, model: FrailCountModel, estimate: Estimate, table: Provenance, grouping: Grouping | None
    ) -> None:
        self._grouping, self._group_name = grouping, "row" if grouping is None else "group"
        super().__init__(model, estimate, table)
        self._warn_if_confounded()

    def _facts(self) -> dict[str, str]:
        if self._grouping is None:
            return super()._facts()
        codes, labels, column = self._grouping
        sizes = np.bincount(codes, self._model.weights)
        span = " to ".join(dict.fromkeys(f"{size:,.10g}" for size in (sizes.min(), sizes.max())))
        return super()._facts() | {"Groups": f"{len(labels):,}{f' by {column}' * bool(column)}, of {span} observations"}

    def _sampling(self, groups: Groups | None) -> Sampling:
        if self._grouping is None:
            return super()._sampling(groups)
        codes = self._grouping.codes
        sampling = Sampling(self._model, codes, "group") if groups is None else super()._sampling(groups)
        parts = pd.Series(sampling.parts).groupby(codes).nunique().to_numpy()
        for group in np.flatnonzero(parts > 1)[:1]:
            raise InputError(
                f"The rows of group {self._grouping.labels[group]} share a frailty, but lie in several of these "
                "clusters. Each cluster must hold whole groups."
            )
        return sampling

    def _groups_of(self, data: Table | None) -> Ints | None:
        if self._grouping is None:
            return None
        if data is None:
            return self._grouping.codes
        frame, column = as_rows(data), self._grouping.column
        return grouping_of(column, frame, slice(None), "row").codes if column is not None and column in frame else None

    def frailties(self, level: float = 0.95) -> pd.DataFrame:  # noqa: D102
        tables = [effects_table(each, pd.RangeIndex(each.size), level) for each in self._model.effects(self._linked)]
        return pd.concat(tables).set_axis(self._labels)

    def future(self, group: Hashable, row: Row | None = None) -> Process[Distribution]:  # noqa: D102
        labels, model = self._labels, self._model
        if group not in labels or not isinstance(place := labels.get_loc(group), int):
            raise InputError(f"There is no {self._group_name} {group!r} in this fit, or it names several.")
        if row is None:
            last = place if self._grouping is None else np.flatnonzero(self._grouping.codes == place)[-1]
            linear = model.layout.linear_from(self._linked)
            log_rate, *shapes = (float(np.mean(pick(values, np.array([last])))) for values in linear)
        else:
            shapes, log_rate = self._of_row(row)
        if is_zero(self._linked[-1]):
            return model.spec.process(shapes, log_rate)
        effects = model.effects_of(self._linked, place, place + 1)
        return MixedProcess(Mixture(model.spec.laws(shapes, log_rate), effects))

    @property
    def _labels(self) -> pd.Index:
        return self._source.covariates.index if self._grouping is None else self._grouping.labels

    def _label(self) -> str:
        return super()._label() + (f" by {self._grouping.column or 'group'}" if self._grouping else "")

    def _details(self) -> dict[str, object]:
        return super()._details() | {"groups": self._grouping and self._grouping.column, "n_groups": len(self._labels)}

    def chi2_test(self, top: int | None = None) -> HypothesisTest:  # noqa: D102
        if self._grouping is not None and len(self._grouping.labels) < self.nobs and not self._is_alike:
            warn(
                "The chi-squared test takes the rows as independent, but those of a group are not, so its "
                "p-value is too small.",
                AccuracyWarning,
            )
        return super().chi2_test(top)

    def _plots(self) -> Drawers:
        frailty = self._frailty
        assert frailty is not None
        return {
            **super()._plots(),
            "frailties": lambda ax: plot_effects(self.frailties(), frailty, self._group_name, ax),
        }
