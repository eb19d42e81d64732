"""The result of a parametric fit to histories."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Bools, Floats, Seed
from renewal.data.dates import Times
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.horizon import horizons
from renewal.data.events.plots import cumulative
from renewal.data.events.recording import Recording
from renewal.data.events.records import Records
from renewal.data.frames import Row, one_row
from renewal.data.groups import Groups
from renewal.distributions.distribution import Distribution, wrap
from renewal.distributions.transforms import Residual
from renewal.errors import InputError
from renewal.estimators.counts.plots import hazard
from renewal.estimators.history_fit import HistoryFit
from renewal.estimators.history_model import fit_as_recorded, sampling_of
from renewal.estimators.windows.forecast import forecast
from renewal.estimators.windows.likelihood import WindowModel
from renewal.estimators.windows.nonparametric import gap_distribution
from renewal.estimators.windows.trend import trend_test
from renewal.inference.comparison import HypothesisTest
from renewal.inference.estimate import Estimate
from renewal.inference.parametric import ParametricFit
from renewal.inference.result import Comparable
from renewal.inference.sandwich import Sampling
from renewal.numerics.logspace import exp
from renewal.plotting import Axes, Drawers
from renewal.process.process import Process


class WindowFit(HistoryFit, ParametricFit):
    """A parametric fit to histories. Its kinds of plot are "cdf", "hazard" and "mean_cumulative".

    Attributes
    ----------
    resolution : float or None
        The step of rounding that the likelihood allowed for; None if it took the times as exact.
    n_dropped : int
        The number of units dropped for missing covariates.
    """

    _model: WindowModel

    def __init__(
        self, model: WindowModel, estimate: Estimate, formula: str | None, recording: Recording, given: Records
    ) -> None:
        self._formula, self._given, self.n_dropped = formula, given, len(given) - len(model.records)
        super().__init__(model, estimate, model.size)
        spec, shapes = model.spec, self._predictors()[1]
        has_memory = spec.first == "delayed" or not spec.law(shapes).is_memoryless
        self._report_recording(recording, model.rounding, True, has_memory, fresh=spec.first == "ordinary")

    def _comparable(self) -> Comparable:
        return super()._comparable()._replace(step=self._recording.step_of(self._rounding), at_step=self._at_step)

    def _at_step(self, length: float) -> "WindowFit":
        recording = self._recording.rounded_to(length)
        return WindowFit(*fit_as_recorded(self._model, recording), self._formula, recording, self._given)

    def _sampling(self, groups: Groups | None) -> Sampling:
        return sampling_of(self._given, groups, self._model)

    @cached_property
    def _exact(self) -> Records:
        """The histories, with any rounded times spread within their steps."""
        return self._model.spread(self._linked)

    def _label(self) -> str:
        return self._model.spec.label

    def _title(self) -> str:
        return f"Event histories: {self._model.spec.description}"

    def _facts(self) -> dict[str, str]:
        facts = ({"Formula": self._formula} if self._formula else {}) | self._model.records.facts()
        if self.n_dropped:
            facts["Units"] += f"; {self.n_dropped:,} dropped for missing values"
        return facts | self._recording_facts()

    def _notes(self) -> Sequence[str]:
        return [
            "Coefficients act on the log rate of events. " * bool(self._formula)
            + f"Standard errors are from {self._errors}."
        ]

    def _details(self) -> dict[str, object]:
        spec = self._model.spec
        return {
            "family": spec.family.name,
            "first": spec.first,
            "formula": self._formula,
            "resolution": self.resolution,
            "n_dropped": self.n_dropped,
        }

    def _predictors(self) -> tuple[Floats, list[float]]:
        log_rate, shapes = self._model.split(self._model.layout.linear_from(self._linked))
        return np.full(len(self._model.records), log_rate), shapes

    def process(self, row: Row | None = None) -> Process[Distribution]:
        """Return the fitted process for one row of covariates, given as a dict; by default the average unit."""
        log_rates, shapes = self._predictors()
        design = self._model.layout.predictors[0].design
        if row is not None and design is not None:
            log_rates = design.on(one_row(row)) @ self._linked[self._model.layout.entries[0]]
        return self._model.spec.process(shapes, float(log_rates.mean()))

    def simulate(self, rng: Seed = None) -> Histories:
        """Draw new histories for the same units and windows, rounded if the fit allowed for rounding."""
        return histories_from(self._model.simulate(self._linked, validation.generator(rng))[1].with_openings())

    def _elapsed(self) -> Floats:
        spells = self._model.records.spells
        return spells.length[~spells.complete]

    def _ages(self) -> Floats:
        """Return how long each unit's current gap has lasted; for rounded times, from the middle of its first cell."""
        return self._rounding.final_ages(self._model.records) if self._rounding else self._elapsed()

    def _in_first_gap(self) -> Bools:
        return self._model.has_first_law[~self._model.records.spells.complete]

    def forecast(self, horizon: Times) -> pd.DataFrame:
        """Forecast each unit's events in the `horizon` after its window, at the estimated parameters.

        Returns
        -------
        DataFrame
            ``elapsed``, the time since the unit's last event or, if it had none, since its start;
            ``probability``, the chance of an event; and ``expected``, the mean number of events.
        """
        data, elapsed, (log_rate, shapes) = self._model.records, self._elapsed(), self._predictors()
        ahead, waiting = horizons(data, horizon), self._in_first_gap()
        laws, rate, out = self._model.spec.laws(shapes), exp(log_rate), np.zeros((2, len(data)))
        for rows, law in ((waiting, laws.first), (~waiting, laws.later)):
            if rows.any():
                out[:, rows] = forecast(Process(laws.gap), law, (self._ages() * rate)[rows], (ahead * rate)[rows])
        return pd.DataFrame({"elapsed": elapsed, "probability": out[0], "expected": out[1]}, data.units)

    def future(self, unit: Hashable) -> Process[Distribution]:
        """Return a unit's process from the end of its window on, given how long its current gap has lasted."""
        data, (log_rate, shapes) = self._model.records, self._predictors()
        if unit not in data.units:
            raise InputError(f"There is no unit {unit!r} in this fit.")
        index = data.units.get_loc(unit)
        laws, elapsed = self._model.spec.laws(shapes, log_rate[index]), self._ages()[index]
        law = laws.first if self._in_first_gap()[index] else laws.later
        remaining = Residual(law, np.log(elapsed) + log_rate[index]) if elapsed else law
        return Process(laws.gap, wrap("remaining gap", remaining, -log_rate[index]))

    def trend_test(self) -> HypothesisTest:
        """Test whether gaps shorten or lengthen within units, which a renewal process rules out.

        It correlates the ranks of each unit's complete gaps with their order, so it holds for any family.
        """
        return trend_test(self._exact, ~self._model.has_first_law)

    def compare_nonparametric(self) -> pd.DataFrame:
        """Return the fitted distribution function beside the nonparametric estimate, at the latter's points.

        With covariates, each unit's time is first rescaled to that of the average unit.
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
        estimate = gap_distribution(rescaled, self._model.spec.first == "equilibrium", self._recording.zero_gap)
        at = estimate.times[estimate.times <= ends.max()]
        return pd.DataFrame(
            {"fitted": self.process().gap.cdf(at), "nonparametric": estimate.cdf(at)}, pd.Index(at, name="time")
        )

    def _plots(self) -> Drawers:
        data, (log_rates, shapes) = self._model.records, self._predictors()
        gap = self._model.spec.gap(shapes, float(log_rates.mean()))
        end, average = (
            min(float(gap.ppf(0.99)), float(np.max(data.end - data.start))),
            ", average unit" * bool(self._formula),
        )

        def cdf(ax: Axes) -> None:
            table = self.compare_nonparametric()
            ax.step(
                np.append(0, table.index),
                np.append(0, table["nonparametric"]),
                where="post",
                color="0.4",
                label="nonparametric",
            )
            times = np.linspace(0, table.index[-1], 300)
            ax.plot(times, gap.cdf(times), label=gap.family.name)
            ax.set(xlabel="gap", ylabel="distribution function", title=f"Gap distribution{average}", ylim=(0, 1.02))
            ax.legend(frameon=False, loc="lower right")

        return {
            "cdf": cdf,
            "hazard": lambda ax: hazard({"gap": gap}, end, f"Fitted hazard{average}", ax),
            "mean_cumulative": lambda ax: cumulative(data, ax),
        }
