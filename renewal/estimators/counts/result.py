"""The result of a count regression."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from renewal import validation
from renewal.arrays import Floats, Ints, Seed, Selection
from renewal.data.count_table import Provenance
from renewal.data.frames import PerRow, Row, Table, as_rows, one_row, per_row
from renewal.data.groups import Groups, grouping_of
from renewal.data.likelihood_table import column_hashes
from renewal.distributions.distribution import Distribution
from renewal.errors import AccuracyWarning, InputError, warn_if_ignored
from renewal.estimators.counts import effects, goodness, plots, predictions
from renewal.estimators.counts.advice import with_advice
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.predictions import Rows
from renewal.estimators.counts.samples import draw
from renewal.estimators.frailty_fit import NO_FRAILTY, FrailtyFit
from renewal.estimators.hazard_plot import fitted_hazards
from renewal.inference.estimate import Estimate
from renewal.inference.hypothesis import HypothesisTest, chi_squared
from renewal.inference.report import formula_facts
from renewal.inference.result import Comparable, normal_quantile
from renewal.inference.sandwich import Sampling
from renewal.numerics.logspace import log
from renewal.plotting import Axes, Drawers
from renewal.process.counts.distribution import Counts
from renewal.process.process import Process


class CountFit(FrailtyFit):
    """A fitted count regression. Its kinds of plot are "rootogram", "hazard", "qq" and any "frailties".

    Attributes
    ----------
    n_dropped : int
        The number of rows dropped for missing values.
    """

    _model: CountModel

    def __init__(self, model: CountModel, estimate: Estimate, table: Provenance) -> None:
        self._source, self.n_dropped = table, table.missing
        self._frailty = model.spec.frailty
        super().__init__(model, with_advice(model, estimate), model.size)
        if not model.error <= model.rtol:
            message = f"The count probabilities of this fit have estimated relative errors up to {model.error:.1e}"
            self._warn(f"{message}, above rtol = {model.rtol:g}. {model.method.advice}".strip(), AccuracyWarning)

    def _label(self) -> str:
        return self._model.spec.label

    def _comparable(self) -> Comparable:
        source = self._source
        return super()._comparable()._replace(columns=lambda: column_hashes(source.table.iloc[source.used]))

    def _sampling(self, groups: Groups | None) -> Sampling:
        if groups is None:
            return Sampling(self._model, None, "row")
        return Sampling(self._model, grouping_of(groups, self._source.table, self._source.used, "row").codes, "group")

    def _title(self) -> str:
        return f"Count regression: {self._model.spec.description}"

    def _facts(self) -> dict[str, str]:
        data, source = self._model.observations, self._source
        remarks = [
            f"{self.nobs:,.10g}",
            f"weighted, in {data.counts.size:,} rows" if np.any(data.weights != 1) else "",
            f"{data.weights @ data.censored:,.10g} censored" if data.censored.any() else "",
            f"{source.missing:,} dropped for missing values" if source.missing else "",
            f"{source.idle:,} left out for zero time or weight" if source.idle else "",
        ]
        return formula_facts(source.formulas) | {"Observations": "; ".join(filter(None, remarks))}

    def _notes(self) -> Sequence[str]:
        return [
            f"Coefficients act on the log rate of events. Standard errors are from {self._errors}.",
            *self._frailty_notes(),
        ]

    def _details(self) -> dict[str, object]:
        spec = self._model.spec
        return {
            "family": spec.family.name,
            "first": spec.first,
            "formula": self._source.formulas["scale"],
            "frailty": self._frailty and self._frailty.name,
            "n_dropped": self.n_dropped,
        }

    def _rows(self, data: Table | None = None, time: PerRow | None = None) -> Rows:
        """Resolve rows to predict for; by default those of the fit."""
        designs = [predictor.design for predictor in self._model.layout.predictors]
        frame = self._source.covariates if data is None else as_rows(data)
        matrices = [None if d is None else d.matrix if data is None else d.on(frame) for d in designs]
        times = self._model.observations.times if time is None and data is None else self._times(time, frame)
        return Rows(self._model, self._linked, matrices, times, frame.index, self._model.rtol)

    def _times(self, time: PerRow | None, frame: pd.DataFrame) -> Floats:
        time = self._source.time if time is None else time
        if time is None:
            raise InputError("The fit's times came as an array, so pass `time` for the new rows.")
        return validation.non_negative(*per_row(time, "time", frame, self._source.time_unit), frame.index)

    def predict(
        self,
        data: Table | None = None,
        kind: str = "mean",
        *,
        at: ArrayLike | None = None,
        time: PerRow | None = None,
        se: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Predict the count for each row. Under a frailty it is that of a new group, averaged over its effect.

        For a group of the fit, see `future`.

        Parameters
        ----------
        data : DataFrame, optional
            New rows, or one as a dict or a Series; by default those of the fit.
        kind : {"mean", "var", "pmf", "cdf", "sf", "quantile"}
        at : array, optional
            The counts for probabilities, by default 0 to the largest seen; or the levels for quantiles,
            by default 0.05, 0.5 and 0.95.
        time : float, array or str, optional
            By default as in the fit.
        se : bool
            Add standard errors, by the delta method. A quantile's is that of its continuous version,
            which interpolates the distribution function.

        Returns
        -------
        Series or DataFrame
            A Series for a moment, and otherwise one column for each of `at`. With `se`, a DataFrame that
            has those under ``"estimate"`` and their standard errors under ``"se"``.
        """
        validation.choice(kind, "kind of prediction", ("mean", "var", "pmf", "cdf", "sf", "quantile"))
        rows = self._rows(data, time)
        if kind in ("mean", "var"):
            if at is not None:
                warn_if_ignored("at", "probabilities and quantiles")
            quantity = predictions.mean if kind == "mean" else predictions.variance
            estimate = pd.Series(rows.smooth(quantity), rows.index, name=kind)
            if not se:
                return estimate
            return pd.DataFrame(
                {"estimate": estimate.to_numpy(), "se": self._delta(rows.jacobian(quantity))}, rows.index
            )
        default = [0.05, 0.5, 0.95] if kind == "quantile" else np.arange(self._model.observations.counts.max() + 1)
        labels = np.ravel(default if at is None else at)
        points = validation.numbers(labels, "at")[:, None]
        if kind == "quantile":
            tables = [rows.exact(lambda counts, _: counts.ppf(points))]
            if se:
                slopes, mass = predictions.quantile_slopes(rows, points, tables[0])
                with np.errstate(invalid="ignore", divide="ignore"):
                    tables.append(self._delta(slopes) / mass)
        else:

            def probability(counts: Counts, _: Selection) -> Floats:
                return getattr(counts, kind)(points)

            tables = [rows.smooth(probability), *([self._delta(rows.jacobian(probability))] if se else [])]
        frames = [pd.DataFrame(table.T, rows.index, labels) for table in tables]
        return pd.concat(frames, axis=1, keys=["estimate", "se"]) if se else frames[0]

    def process(self, row: Row | None = None) -> Process[Distribution]:
        """Return the fitted process for one row of covariates, given as a dict; by default the average row.

        Under a frailty its counts and simulations average over the effect, and its ``gap`` is that at no effect.
        """
        return self._model.spec.process(*self._of_row(row))

    def _of_row(self, row: Row | None) -> tuple[list[float], float]:
        """Return the shapes and the log rate of one row, by default the average."""
        if row is None:
            return self._average_row(self._linked)
        log_rate, *shapes = (float(np.mean(values)) for values in self._rows(one_row(row), 1.0).linear)
        return shapes, log_rate

    def _average_row(self, linked: Floats) -> tuple[list[float], float]:
        weights, linear = self._model.weights, self._layout.linear_from(linked)
        log_rate, *shapes = (float(np.average(v, weights=weights) if np.ndim(v) else v) for v in linear)
        return shapes, log_rate

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """Return each group's effect given its counts, in the form of `WindowFit.frailties`."""
        raise InputError(NO_FRAILTY)

    def future(self, group: Hashable, row: Row | None = None) -> Process[Distribution]:
        """Return the process of a further row of one group, whose effect is weighed by its counts so far.

        `row` has the covariates, by default those of the group's last. With no `groups`, a group is a row's label.
        """
        raise InputError(NO_FRAILTY)

    def residuals(self, kind: str = "response", rng: Seed = 0) -> pd.Series:
        """Return a residual for each row used. It is not weighted: a row of weight 3 stands for three such residuals.

        Parameters
        ----------
        kind : {"response", "pearson", "quantile"}
            The count less its mean; that over its standard deviation; or Dunn and Smyth's randomised
            quantile residual, standard normal under the model. The first two are NaN for a censored row.
        rng : int or Generator
            For the randomisation.
        """
        validation.choice(kind, "kind of residual", ("response", "pearson", "quantile"))
        rows = self._rows()
        if kind == "quantile":
            values = goodness.quantile_residuals(rows, np.arange(len(rows.index)), validation.generator(rng))
        else:
            values = goodness.residuals(rows, is_scaled=kind == "pearson")
        return pd.Series(values, rows.index, name=f"{kind} residual")

    def frequencies(self, top: int | None = None) -> pd.DataFrame:
        """Return observed and expected frequencies of the counts below `top`, and of "`top` or more".

        By default `top` is the largest count, or the smallest censored one. An expected frequency below a
        thousandth of the observations is right to 1e-11 of them, and not to `rtol` of itself.
        """
        data = self._model.observations
        known = int(data.counts[data.censored].min() if data.censored.any() else data.counts.max())
        top = known if top is None else top
        if data.censored.any() and not 0 < top <= known:
            raise InputError(f"Counts are censored from {known} up, so the frequencies beyond are unknown.")
        top = validation.size(top, "top", each=data.counts.size)
        observed = np.bincount(np.minimum(data.counts, top), data.weights, top + 1)
        labels = pd.Index([*range(top), f"{top}+"], name="count")
        return pd.DataFrame({"observed": observed, "expected": self._rows().frequencies(top)}, labels)

    def chi2_test(self, top: int | None = None) -> HypothesisTest:
        """Test the fit of `frequencies` by Pearson's chi-squared.

        With `top` the cells are as given; by default neighbours are pooled until each expects 5. One degree
        of freedom goes for the rate and one for each free shape. With covariates the test is approximate.
        """
        observed, expected = self.frequencies(top).to_numpy().T
        if top is None:
            observed, expected = goodness.pooled(observed, expected)
        df = observed.size - 1 - len(self._model.layout.active)
        if df < 1:
            raise InputError(f"{observed.size} cells leave no degree of freedom for a test of this model.")
        return chi_squared("Chi-squared test of fit", np.sum((observed - expected) ** 2 / expected), df)

    def marginal_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Return each covariate's effect on the mean count, averaged over the rows.

        For a number it is the derivative, through every term and formula that is smooth in it. For a factor it is
        the change from the reference level. A step, such as ``I(age >= 18)`` or ``pd.cut(age, breaks)``, has a row of
        its own under the term's name, with the change across it. Standard errors are by the delta method.
        """
        found = effects.marginal_effects(self._rows())
        results = [[effect.estimate, self._delta(effect.gradient)] for effect in found.values()]
        table = pd.DataFrame(results, list(found), ["estimate", "se"], dtype=float)
        z, reach = table["estimate"] / table["se"], normal_quantile(level) * table["se"]
        return table.assign(
            z=z, p=2 * special.ndtr(-z.abs()), lower=table["estimate"] - reach, upper=table["estimate"] + reach
        )

    def simulate(
        self, data: Table | None = None, *, time: PerRow | None = None, size: int | None = None, rng: Seed = None
    ) -> pd.Series | pd.DataFrame:
        """Draw a count for each row, as a Series; or `size` of them, as the columns of a DataFrame.

        `data` and `time` are as in `predict`. Under a frailty, each group draws a new effect in each column. New rows
        are grouped by the fit's column of groups, if they have it.
        """
        rows = self._rows(data, time)
        repeats = 1 if size is None else validation.size(size, "size", each=len(rows.index))
        linear = [np.repeat(value, repeats) if np.ndim(value) else value for value in rows.linear]
        groups = self._groups_of(data)
        groups = None if groups is None else (groups[:, None] * repeats + np.arange(repeats)).ravel()
        draws = draw(self._model.spec, linear, log(rows.times).repeat(repeats), validation.generator(rng), groups)
        return pd.Series(draws, rows.index) if size is None else pd.DataFrame(draws.reshape(-1, repeats), rows.index)

    def _groups_of(self, data: Table | None) -> Ints | None:
        """Number the rows that share an effect, if any do."""
        return None

    def _plots(self) -> Drawers:
        def gaps(linked: Floats) -> dict[str, Distribution]:
            return self._model.spec.named_gaps(*self._average_row(linked))

        def hazard(ax: Axes) -> None:
            times, source = self._model.observations.times, self._source
            end = min(float(np.median(times)), float(gaps(self._linked)["later gaps"].ppf(0.99)))
            band = fitted_hazards(ax, gaps, self._linked, self._root, end)
            unit = source.time_label or "periods" * bool(np.all(times == 1))
            ax.set_xlabel("time since the last event" + f" ({unit})" * bool(unit))
            ax.set_title("Hazard" + ", average row" * (not source.covariates.empty) + band)

        def qq(ax: Axes) -> None:
            # A row of weight w stands for w residuals; thin them evenly if there are very many.
            reach, count = np.cumsum(self._model.weights), int(np.clip(self.nobs, self._model.weights.size, 20_000))
            which = np.searchsorted(reach, (np.arange(count) + 0.5) * reach[-1] / count)
            plots.normal_qq(goodness.quantile_residuals(self._rows(), which, np.random.default_rng(0)), ax)

        return {"rootogram": lambda ax: plots.rootogram(self.frequencies(), ax), "hazard": hazard, "qq": qq}
