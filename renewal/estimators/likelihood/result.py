"""The result of a fit of a user's likelihood."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Seed
from renewal.data.frames import Row, Table, as_rows
from renewal.data.groups import Groups, grouping_of
from renewal.data.likelihood_table import Source, column_hashes
from renewal.errors import AccuracyWarning, InputError
from renewal.estimators.likelihood.checks import miscounted
from renewal.estimators.likelihood.model import UserModel
from renewal.inference.estimate import Estimate
from renewal.inference.parametric import ParametricFit, are_frequencies
from renewal.inference.report import plain_data
from renewal.inference.result import Comparable
from renewal.inference.sandwich import Sampling
from renewal.numerics.parameter import Parameter
from renewal.plotting import Axes, Drawers


def _link_in_words(parameter: Parameter) -> str:
    name, lower, upper = parameter.name, parameter.lower, parameter.upper
    if np.isfinite(upper - lower):
        return f"the logit of {name}" + f" between {lower:g} and {upper:g}" * ((lower, upper) != (0, 1))
    if np.isfinite(lower):
        return f"the logarithm of {name}" + f" {'-' if lower > 0 else '+'} {abs(lower):g}" * bool(lower)
    return "" if parameter.is_real else f"minus the logarithm of {upper:g} - {name}"


class LikelihoodFit(ParametricFit):
    """A fit of your own likelihood, from `fit_likelihood`. Its kind of plot is "rows".

    To give it methods, lines in its summary or plots, pass a subclass as `result`. That may define the four methods
    whose names begin with ``extra``, but no ``__init__``.

    Attributes
    ----------
    name : str
    n_dropped : int
        The number of rows dropped for missing values.
    """

    _model: UserModel

    def __init__(self, model: UserModel, estimate: Estimate, source: Source, name: str) -> None:
        self.name, self._source = name, source
        self.n_dropped = len(source.table) - source.used.size - source.idle
        super().__init__(model, estimate, model.size if are_frequencies(model.weights) else model.weights.size)
        for message in miscounted(model, estimate.linked):
            self._warn(message, AccuracyWarning)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows that the fit used."""
        return self._source.rows

    def predict(self, data: Table | Row | None = None) -> pd.DataFrame:
        """Return each parameter on its natural scale, for each row of a table; by default for those of the fit."""
        layout, shared = self._model.layout, self._source.shared
        if data is None:
            return pd.DataFrame(self._model.arguments(layout.linear_from(self._linked)), self._model.table.index)
        rows, linear = as_rows(data), []
        for predictor, entries in zip(layout.predictors[:-1], layout.entries, strict=False):
            if predictor.design is None:
                linear.append(self._linked[entries][0])
                continue
            matrices = [predictor.design.on(rows), *(each.matrix(predictor.parameter.name, rows) for each in shared)]
            coefficients = np.append(self._linked[entries], self._linked[layout.entries[-1]])
            linear.append(np.hstack(matrices) @ coefficients / predictor.parameter.unit)
        return pd.DataFrame(self._model.arguments(linear), rows.index)

    def logliks(self) -> pd.Series:
        """Return each row's log-likelihood at the estimates, before its weight."""
        model = self._model
        arguments = model.arguments(model.layout.linear_from(self._linked))
        return pd.Series(model.code(model.table, arguments), model.table.index)

    def simulate(self, rng: Seed = None) -> pd.DataFrame:
        """Return the table with its responses drawn anew by the simulator. A row of whole weight becomes that many."""
        drawn, weights = self._model.simulate(self._linked, validation.generator(rng)), self._source.weights_column
        return drawn.table.assign(**{weights: 1}) if weights and drawn.rows is not None else drawn.table

    def bootstrap(self, replications: int = 500, kind: str | None = None, *args: Any, **options: Any) -> pd.DataFrame:
        """Return the estimates from bootstrap samples, with the arguments of any parametric fit.

        By default the `kind` is "parametric" if the fit has a simulator, and otherwise "cases".
        """
        usual = "parametric" if self._model.code.simulate else "cases"
        return super().bootstrap(replications, usual if kind is None else kind, *args, **options)

    def extra_facts(self) -> Mapping[str, str]:
        """Return labelled lines for the head of the summary."""
        return {}

    def extra_notes(self) -> Sequence[str]:
        """Return paragraphs for the foot of the summary."""
        return ()

    def extra_details(self) -> Mapping[str, object]:
        """Return entries for `to_dict`."""
        return {}

    def extra_plots(self) -> Mapping[str, Callable[[Axes], object]]:
        """Return kinds of plot, each with a function that draws it on the axes that it is given."""
        return {}

    def _label(self) -> str:
        return self.name

    def _title(self) -> str:
        return f"Maximum likelihood: {self.name}"

    def _comparable(self) -> Comparable:
        return super()._comparable()._replace(columns=partial(column_hashes, self._model.table), is_users=True)

    def _sampling(self, groups: Groups | None) -> Sampling:
        source, weights = self._source, self._model.weights
        if groups is not None:
            return Sampling(self._model, grouping_of(groups, source.table, source.used, "row").codes, "group")
        return Sampling(self._model, None if are_frequencies(weights) else np.arange(weights.size), "row")

    def _facts(self) -> dict[str, str]:
        source, weights, constraints = self._source, self._model.weights, self._model.layout.constraints
        if are_frequencies(weights):
            weighted = f"weighted, in {weights.size:,} rows"
        else:
            weighted = f"of weight {weights.sum():,.6g}"
        remarks = [
            f"{self.nobs:,.10g}",
            weighted * bool(np.any(weights != 1)),
            f"{self.n_dropped:,} dropped for missing values" * bool(self.n_dropped),
            f"{source.idle:,} left out for zero weight" * bool(source.idle),
        ]
        facts = {f"Formula for {name}": text for name, text in source.formulas.items()}
        facts |= {"Observations": "; ".join(filter(None, remarks))}
        facts |= {str(label): str(value) for label, value in self.extra_facts().items()}
        return facts | ({"Constraints": str(len(constraints))} if constraints else {})

    def _notes(self) -> Sequence[str]:
        links = [_link_in_words(each.parameter) for each in self._layout.predictors if each.design is not None]
        links = list(filter(None, links))
        on_links = f"Coefficients act on {' and '.join(links)}. " if links else ""
        note = f"{on_links}Standard errors are from {self._errors}."
        if not are_frequencies(self._model.weights) and not self._is_robust:
            note += " They take the weights for numbers of rows; sandwich() does not."
        return [*self.extra_notes(), note]

    def _details(self) -> dict[str, object]:
        return {"formulas": self._source.formulas, "n_dropped": self.n_dropped}

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data, with the `extra_details`."""
        own, extra = super().to_dict(), self.extra_details()
        for name in own.keys() & extra.keys():
            raise InputError(f"extra_details has the entry {name!r}, which every fit has already. Rename it.")
        return own | plain_data(dict(extra))

    def _plots(self) -> Drawers:
        def rows(ax: Axes) -> None:
            ax.plot(self._source.used, self.logliks().to_numpy(), ".", markersize=3)
            ax.set(xlabel="row", ylabel="log-likelihood", title="Each row's log-likelihood")

        return {**self.extra_plots(), "rows": rows}
