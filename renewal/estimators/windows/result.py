"""The result of a parametric fit to histories."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats, Seed
from renewal.data.dates import Times
from renewal.data.events.horizon import horizons
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.frames import Row, one_row
from renewal.distributions.distribution import Distribution, wrap
from renewal.distributions.remaining import remaining
from renewal.errors import InputError
from renewal.estimators.doubt import Doubt, level_of, weighed_chances
from renewal.estimators.frailty_fit import NO_FRAILTY
from renewal.estimators.hazard_plot import fitted_hazards
from renewal.estimators.regression_fit import HistoryRegressionFit
from renewal.estimators.windows import plots
from renewal.estimators.windows.chances import Chances
from renewal.estimators.windows.forecast import forecast, warn_if_rough
from renewal.estimators.windows.frailty_test import frailty_test
from renewal.estimators.windows.free_gaps import gap_distribution
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.outlook import PATHS, Outlook
from renewal.estimators.windows.residuals import residuals_of
from renewal.estimators.windows.trend import trend_test
from renewal.estimators.windows.varied import VariedModel
from renewal.inference.estimate import Estimate
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.posterior import Posterior
from renewal.inference.prior import PriorLike
from renewal.inference.spares import Spares
from renewal.numerics.logspace import exp
from renewal.plotting import Axes, Drawers
from renewal.process.process import Process

#: The summary speaks of a frailty if its score test has a smaller p-value than this.
_CLEARLY = 0.005


class WindowFit(HistoryRegressionFit):
    """A parametric fit to histories. Its kinds of plot are "cdf", "hazard", "mean_cumulative" and any "frailties".

    Attributes
    ----------
    resolution : float or None
        The step of rounding that the likelihood allowed for; None if it took the times as exact.
    n_dropped : int
        The number of units dropped for missing covariates.
    """

    _model: WindowModel

    def __init__(
        self, model: WindowModel, estimate: Estimate, formulas: Mapping[str, str], recording: Recording, given: Records
    ) -> None:
        super().__init__(model, estimate, formulas, recording, given)
        spec, shapes = model.spec, self._predictors()[1]
        has_memory = spec.first == "delayed" or not spec.law(shapes).is_memoryless
        self._report_recording(recording, model.rounding, True, has_memory, fresh=spec.first == "ordinary")

    @cached_property
    def _exact(self) -> Records:
        """The histories, with any rounded times spread within their steps."""
        return self._model.spread(self._linked)

    def _label(self) -> str:
        return self._model.spec.label

    def _title(self) -> str:
        return f"Event histories: {self._model.spec.description}"

    def _notes(self) -> Sequence[str]:
        notes = [self._errors_note]
        if self._frailty is None and self.converged:
            with suppress(InputError):
                if (pvalue := self.frailty_test().pvalue) < _CLEARLY:
                    shown = "< 0.0001" if pvalue < 1e-4 else f"= {pvalue:.2g}"
                    notes.append(
                        f"Units clearly differ by more than this model allows (score test, p {shown}). Its standard "
                        "errors are too small, and a shape can take such differences for clustering. Try a frailty, "
                        "gamma or normal; or another family, if this one fits badly."
                    )
        return notes + self._frailty_notes()

    def _details(self) -> dict[str, object]:
        return super()._details() | {"first": self._model.spec.first}

    def _predictors(self, *, linked: Floats | None = None) -> tuple[Floats, list[float]]:
        log_rate, shapes = self._model.split(self._layout.linear_from(self._linked if linked is None else linked))
        return np.full(len(self._model.records), log_rate), shapes

    def process(self, row: Row | None = None) -> Process[Distribution]:
        """Return the fitted process for one row of covariates, given as a dict; by default the average unit.

        Under a frailty its counts and simulations average over the effect, and its ``gap`` is that at no effect.
        It is a renewal process, so a covariate that changes is held at one value.
        """
        log_rates, shapes = self._predictors()
        design = self._model.layout.predictors[0].design
        if row is not None and design is not None:
            log_rates = design.on(one_row(row)) @ self._linked[self._model.layout.entries[0]]
        return self._model.spec.process(shapes, float(log_rates.mean()))

    def _elapsed(self) -> Floats:
        spells = self._model.records.spells
        return spells.length[~spells.complete]

    def _ages(self) -> Floats:
        """Return how long each unit's current gap has lasted; for rounded times, from the middle of its first cell."""
        return self._rounding.final_ages(self._model.records) if self._rounding else self._elapsed()

    def _in_first_gap(self) -> Bools:
        return self._model.has_first_law[~self._model.records.spells.complete]

    def forecast(
        self, horizon: Times, level: float | None = None, *, prior: PriorLike = None, rng: Seed = 0
    ) -> pd.DataFrame:
        """Forecast each unit's events in the `horizon` after its window.

        Covariates stay at their last values, and any frailty is weighed by the unit's own record.

        Parameters
        ----------
        horizon : float, duration or array
        level : float, optional
            Allow for doubt about the parameters too, by averaging over the likelihood. With a `prior` it is 0.95 by
            default.
        prior : dict or callable, optional
            By default it is flat on the link scales, within wide limits; a warning says if those matter. A dict gives
            some parameters a pair of limits, or a distribution such as ``scipy.stats.lognorm(0.5)``. A function takes
            ``params`` and returns the logarithm of a factor on the flat prior.
        rng : int or Generator
            Scrambles the points at which that average is taken, and drives any simulation.

        Returns
        -------
        DataFrame
            ``elapsed``, the time since the unit's last event or, if it had none, since its start; and at the
            estimates, ``probability``, the chance of an event, and ``expected``, the mean number of events. If the
            formula has ``earlier_events``, that is simulated, with the count held at the largest in the data once it
            gets there; ``mc_error`` gives its error. A `level` adds ``predictive``, the averaged chance, and
            ``lower`` and ``upper``, an interval for the chance that has equal tails.
        """
        level = level_of(level, prior)
        table = self._at_estimates(horizon, rng)
        if level is None:
            return table
        self._warn_if_robust()
        found = self._weighed_chances(horizons(self._model.records, horizon), prior, rng)
        return table.assign(**Doubt.of(found, level)._asdict())

    def _weighed_chances(self, ahead: Floats, prior: PriorLike, rng: Seed) -> Posterior:
        chances = Chances(self._model, self._ages(), self._in_first_gap(), ahead)
        return weighed_chances(self._model, self._estimate, chances, prior, rng, chances.with_logliks)

    def spares(self, horizon: Times, rng: Seed = 0) -> Spares:
        """Return the distribution of all the units' events in the `horizon` after their windows, at the estimates.

        Each unit has its own age, covariates and frailty, as in `forecast`. With ``earlier_events`` the result is
        simulated, from `rng`.
        """
        data, outlook = self._model.records, Outlook(VariedModel.of(self._model), self._linked, self._ages())
        ahead = horizons(data, horizon)
        laws = outlook.count_laws(ahead, validation.generator(rng))
        return Spares(laws, data.units, ahead, PATHS if outlook.counts_events else None)

    def _at_estimates(self, horizon: Times, rng: Seed) -> pd.DataFrame:
        data, elapsed, (log_rate, shapes) = self._model.records, self._elapsed(), self._predictors()
        ahead, waiting = horizons(data, horizon), self._in_first_gap()
        laws, rate, out = self._model.spec.laws(shapes), exp(log_rate), np.zeros((3, len(data)))
        for rows, law in ((waiting, laws.first), (~waiting, laws.later)):
            if rows.any():
                out[:, rows] = forecast(Process(laws.gap), law, (self._ages() * rate)[rows], (ahead * rate)[rows])
        warn_if_rough(out[2])
        return pd.DataFrame({"elapsed": elapsed, "probability": out[0], "expected": out[1]}, data.units)

    def _place_of(self, unit: Hashable) -> int:
        if unit not in self._model.records.units:
            raise InputError(f"There is no unit {unit!r} in this fit.")
        return int(self._model.records.units.get_loc(unit))

    def future(self, unit: Hashable) -> Process[Distribution]:
        """Return a unit's process from the end of its window on, given how long its current gap has lasted."""
        log_rate, shapes = self._predictors()
        index = self._place_of(unit)
        laws, elapsed = self._model.spec.laws(shapes, log_rate[index]), self._ages()[index]
        law = laws.first if self._in_first_gap()[index] else laws.later
        rest = remaining(law, elapsed * exp(log_rate[index]))
        return Process(laws.gap, wrap("remaining gap", rest, -log_rate[index]))

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """Return each unit's effect given its record, at the estimated parameters.

        Returns
        -------
        DataFrame
            The mean, ``estimate``; the standard deviation, ``se``; and an interval with equal tails, ``lower`` and
            ``upper``. They are of the factor on the hazard for a gamma frailty, and of the intercept for a normal one.
        """
        raise InputError(NO_FRAILTY)

    def frailty_test(self) -> HypothesisTest:
        """Test, from a fit with no frailty, whether units differ by more than their covariates explain.

        It is a score test of whether a unit's gaps resemble each other. In short windows, a family that fits badly
        can make it significant too.
        """
        if self._frailty:
            raise InputError("This fit has a frailty already; test it with lr_test against the fit without one.")
        return self._frailty_test

    @cached_property
    def _frailty_test(self) -> HypothesisTest:
        return frailty_test(self._model, self._linked)

    def residuals(self, rng: Seed = 0) -> pd.DataFrame:
        """Return Cox and Snell's residual of each gap, complete or not: its cumulative hazard.

        Under the model they are a sample of standard exponentials, censored where ``event`` is 0. Any frailty is
        drawn for each unit from its law given the record, by `rng`. Rounded times are spread within their steps.

        Returns
        -------
        DataFrame
            The ``unit``, the ``time`` at which the gap ends, ``event`` and ``residual``.
        """
        drawn = residuals_of(VariedModel.of(self._model), self._linked, validation.generator(rng))
        return self._residual_table(drawn.hazard)

    def trend_test(self) -> HypothesisTest:
        """Test whether gaps shorten or lengthen within units, which a renewal process rules out.

        It correlates the ranks of each unit's complete gaps with their order, so it holds for any family.
        """
        return trend_test(self._exact, ~self._model.has_first_law)

    def compare_nonparametric(self) -> pd.DataFrame:
        """Return the fitted distribution function beside the nonparametric estimate, at the latter's points.

        With covariates, each unit's time is first rescaled to that of the average unit. Under a frailty, or
        with covariates that change or act on a shape, each gap becomes the average unit's of the same residual.
        """
        data, log_rate = self._exact, self._predictors()[0]
        stretch, owner = exp(log_rate - log_rate.mean()), data.owner
        times, ends = (data.times - data.start[owner]) * stretch[owner], (data.end - data.start) * stretch
        if self._model.spec.first == "delayed":  # The first gap has another law, so start at the first event.
            seen = data.counts > 0
            later = np.append(False, np.diff(owner) == 0)
            rescaled = Records.unlabelled(times[later], data.counts[seen] - 1, times[~later], ends[seen])
        else:
            rescaled = replace(data, times=times, start=np.zeros(len(data)), end=ends)
        return self._beside_fitted(rescaled, self._model.spec.first == "equilibrium")

    @property
    def _average_gap(self) -> Distribution:
        log_rates, shapes = self._predictors()
        return self._model.spec.gap(shapes, float(log_rates.mean()))

    def _beside_fitted(self, rescaled: Records, is_stationary: bool) -> pd.DataFrame:
        estimate = gap_distribution(rescaled, is_stationary, self._recording.zero_gap)
        at = estimate.times[estimate.times <= rescaled.end.max()]
        return pd.DataFrame(
            {"fitted": self._average_gap.cdf(at), "nonparametric": estimate.cdf(at)}, pd.Index(at, name="time")
        )

    def _plots(self) -> Drawers:
        model, gap, axis = self._model, self._average_gap, self._model.records.axis
        average = ", average unit" * bool(self._formulas or self._frailty)

        def cdf(ax: Axes) -> None:
            plots.distribution(self.compare_nonparametric(), gap, ax)
            ax.set(
                xlabel=axis.label("gap" + ", rescaled by each unit's rate" * bool(average)),
                title=f"Gap distribution{average}",
            )

        def gaps(linked: Floats) -> dict[str, Distribution]:
            log_rates, shapes = self._predictors(linked=linked)
            return model.spec.named_gaps(shapes, float(log_rates.mean()))

        def hazard(ax: Axes) -> None:
            end = min(float(gap.ppf(0.99)), float(np.max(model.records.end - model.records.start)))
            band = fitted_hazards(ax, gaps, self._linked, self._root, end)
            ax.set(xlabel=axis.label("time since the last event"), title=f"Hazard{average}{band}")

        return {
            "cdf": cdf,
            "hazard": hazard,
            "mean_cumulative": partial(plots.observed_and_fitted, model, self._linked),
        }
