"""The result of a count regression."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from renewal import validation
from renewal.arrays import Floats, Ints, Seed, Selection, Values
from renewal.data.count_table import Provenance
from renewal.data.frames import PerRow, Row, Table, as_rows, one_row, per_row
from renewal.data.groups import Groups, grouping_of
from renewal.data.likelihood_table import column_hashes
from renewal.data.time_axis import unit_in
from renewal.distributions.distribution import Distribution
from renewal.distributions.family import ALL_OR_NOTHING, CLOCKWORK
from renewal.errors import AccuracyWarning, InputError, warn_if_ignored
from renewal.estimators.counts import effects, plots, predictions
from renewal.estimators.counts.likelihood import CountModel
from renewal.estimators.counts.predictions import Rows
from renewal.estimators.counts.samples import draw
from renewal.estimators.counts.start import poisson_dispersion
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

#: A randomised residual needs no more, and a rare row's lower tail is far cheaper at this.
_RESIDUAL_RTOL = 1e-6
#: Counts with this many times a Poisson regression's variance may be beyond what any gaps of a family can give.
_OVERDISPERSED = 2.0


def _with_advice(model: CountModel, estimate: Estimate) -> Estimate:
    """Point to a frailty if a shape ran off because the counts are too dispersed."""
    problem, doubtful = estimate.problem, estimate.doubtful
    if model.spec.frailty and CLOCKWORK in problem:
        advice = (
            "The frailty then explains all the dispersion, and the data cannot tell what the gaps add. Fix the shape."
        )
        return replace(estimate, problem=f"{problem} {advice}")
    if model.spec.frailty or not problem or CLOCKWORK in problem or doubtful is None:
        return estimate
    if not doubtful[model.layout.entries[0].stop :].any() or not (
        ALL_OR_NOTHING in problem or poisson_dispersion(model.layout, model.observations) > _OVERDISPERSED
    ):
        return estimate
    advice = "Counts as dispersed as these usually come from units that differ: try `frailty`, gamma or normal."
    return replace(estimate, problem=f"{problem} {advice}")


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
        super().__init__(model, _with_advice(model, estimate), model.size)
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
        if time is None and data is None:
            return Rows(
                self._model, self._linked, matrices, self._model.observations.times, frame.index, self._model.rtol
            )
        time = self._source.time if time is None else time
        if time is None:
            raise InputError("The fit's times came as an array, so pass `time` for the new rows.")
        times, name = per_row(time, "time", frame)
        return Rows(
            self._model,
            self._linked,
            matrices,
            validation.non_negative(times, name, frame.index),
            frame.index,
            self._model.rtol,
        )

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
            tables = self._quantiles(rows, points, se)
        else:

            def probability(counts: Counts, _: Selection) -> Floats:
                return getattr(counts, kind)(points)

            tables = [rows.smooth(probability), *([self._delta(rows.jacobian(probability))] if se else [])]
        frames = [pd.DataFrame(table.T, rows.index, labels) for table in tables]
        return pd.concat(frames, axis=1, keys=["estimate", "se"]) if se else frames[0]

    def _quantiles(self, rows: Rows, levels: Floats, se: bool) -> list[Floats]:
        k = rows.exact(lambda counts, _: counts.ppf(levels))
        if not se:
            return [k]
        below, upto = rows.smooth(lambda counts, some: counts.cdf(np.array([k - 1, k])[..., some]))
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.clip(np.nan_to_num((levels - below) / (upto - below)), 0, 1)

            def level(counts: Counts, some: Selection) -> Values:
                return counts.cdf(k[:, some] - 1) + share[:, some] * counts.pmf(k[:, some])

            return [k, self._delta(rows.jacobian(level)) / (upto - below)]

    def process(self, row: Row | None = None) -> Process[Distribution]:
        """Return the fitted process for one row of covariates, given as a dict; by default the average row.

        Under a frailty its counts and simulations average over the effect, and its ``gap`` is that at no effect.
        """
        return self._model.spec.process(*self._of_row(row))

    def _of_row(self, row: Row | None) -> tuple[list[float], float]:
        """Return the shapes and the log rate of one row, by default the average."""
        frame = None if row is None else one_row(row)
        weights = self._model.weights if frame is None else None
        log_rate, *shapes = (
            float(np.average(v, weights=weights) if np.ndim(v) else v) for v in self._rows(frame, 1.0).linear
        )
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
        """Return a residual for each row used.

        Parameters
        ----------
        kind : {"response", "pearson", "quantile"}
            The count less its mean; that over its standard deviation; or Dunn and Smyth's randomised
            quantile residual, standard normal under the model. The first two are NaN for a censored row.
        rng : int or Generator
            For the randomisation.
        """
        validation.choice(kind, "kind of residual", ("response", "pearson", "quantile"))
        rows, data = self._rows(), self._model.observations
        if kind == "quantile":
            values = self._quantile_residuals(np.arange(data.counts.size), rng)
        else:
            mean, variance = rows.smooth(lambda counts, _: np.array([counts.mean(), counts.var()]))
            values = np.where(data.censored, np.nan, data.counts - mean) / (
                np.sqrt(variance) if kind == "pearson" else 1
            )
        return pd.Series(values, rows.index, name=f"{kind} residual")

    def _quantile_residuals(self, which: Ints, rng: Seed) -> Floats:
        data = self._model.observations

        def split(counts: Counts, rows: Selection) -> Floats:
            k = data.counts[rows]
            return np.array([counts.cdf(k - 1), counts.pmf(k), counts.sf(k)])

        below, at, above = replace(self._rows(), rtol=max(self._model.rtol, _RESIDUAL_RTOL)).smooth(split)
        at, above = np.where(data.censored, at + above, at)[which], np.where(data.censored, 0, above)[which]
        share = validation.generator(rng).random(at.size)
        lower, upper = below[which] + share * at, above + (1 - share) * at
        return np.where(lower < upper, 1, -1) * special.ndtri_exp(log(np.minimum(lower, upper)))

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
            starts, running = [0], 0.0
            for cell, value in enumerate(expected):
                running += value
                if running >= 5 and expected[cell + 1 :].sum() >= 5:
                    starts, running = [*starts, cell + 1], 0.0
            observed, expected = np.add.reduceat([observed, expected], starts, axis=1)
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
            weights = self._model.weights
            log_rate, *shapes = (
                float(np.average(v, weights=weights if np.ndim(v) else None)) for v in self._layout.linear_from(linked)
            )
            return self._model.spec.named_gaps(shapes, log_rate)

        def hazard(ax: Axes) -> None:
            times, source = self._model.observations.times, self._source
            end = min(float(np.median(times)), float(gaps(self._linked)["later gaps"].ppf(0.99)))
            band = fitted_hazards(ax, gaps, self._linked, self._root, end)
            unit = unit_in(source.time) or "periods" * bool(np.all(times == 1))
            ax.set_xlabel("time since the last event" + f" ({unit})" * bool(unit))
            ax.set_title("Hazard" + ", average row" * (not source.covariates.empty) + band)

        def qq(ax: Axes) -> None:
            # A row of weight w stands for w residuals; thin them evenly if there are very many.
            reach, count = np.cumsum(self._model.weights), int(np.clip(self.nobs, self._model.weights.size, 20_000))
            which = np.searchsorted(reach, (np.arange(count) + 0.5) * reach[-1] / count)
            plots.normal_qq(self._quantile_residuals(which, 0), ax)

        return {"rootogram": lambda ax: plots.rootogram(self.frequencies(), ax), "hazard": hazard, "qq": qq}
