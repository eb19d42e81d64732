"""What every fit of a modulated process offers, whatever its baseline."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Bools, Elementwise, Floats, Ints, Seed
from renewal.data import defaults
from renewal.data.dates import Times
from renewal.data.events.histories import Histories, histories_from
from renewal.data.events.horizon import horizons
from renewal.data.events.records import Records
from renewal.distributions.distribution import Distribution
from renewal.errors import AccuracyWarning, InputError
from renewal.estimators.hazard_plot import with_band
from renewal.estimators.history_fit import HistoryFit
from renewal.estimators.history_model import simulate_like
from renewal.estimators.modulated import plots
from renewal.estimators.modulated.pieces import Stretches
from renewal.estimators.modulated.residuals import pooled_times, time_on_test, total_exposure
from renewal.estimators.modulated.rivals import other_peaks
from renewal.inference.hypothesis import HypothesisTest
from renewal.inference.prior import PriorLike
from renewal.inference.result import normal_quantile
from renewal.inference.spares import Spares
from renewal.modulations.modulation import Influence
from renewal.numerics.logspace import exp
from renewal.plotting import Axes, Drawers
from renewal.process.fleet.laws import CountLaws
from renewal.process.modulated_draws import draw
from renewal.process.modulated_tables import HazardTables

#: A baseline that offsets a log Z of more than this has a variance that overflows.
_WIDEST_LEVEL = 300
#: With a larger standard error of its logarithm, the baseline is not worth drawing as it stands.
_LOST_LEVEL = 1.0


class ModulatedFit(HistoryFit):
    """A fitted modulated renewal process, with the intensity ``baseline_hazard(age) · modulation(t)``.

    Its kinds of plot are "events", "baseline", "hazard" and "residuals"; Zhuang and Siew's estimator also
    has "iterations". With a parametric baseline it has the tests and intervals of every parametric fit.

    Attributes
    ----------
    trace : DataFrame
        For Zhuang and Siew's estimator, the parameters after each iteration.
    gap : Distribution
        For a parametric baseline, the distribution whose hazard it is.
    resolution : float or None
        The step of rounding that the fit allowed for; None if it took the times as exact.
    """

    _records: Records
    #: The same, with any rounded times spread within their steps.
    _exact: Records
    _modulation: Influence
    #: Each spell's integrated intensity.
    _exposure: Floats
    #: The logarithm of a factor that is moved from Z to the baseline, to keep both in floating-point range.
    _log_level: float

    def _warn_of_range(self) -> None:
        if abs(self._log_level) > _WIDEST_LEVEL:
            self._warn(
                "The modulation is so far from 1 that the baseline, which offsets it, is at the end of floating-point "
                "range. All else is sound; for the baseline or its scale, count time from nearer the data.",
                AccuracyWarning,
            )

    def _log_z(self, t: Floats) -> Floats:
        """Return log Z less `_log_level`, as it goes with the baseline of `_to_simulate`."""
        raise NotImplementedError

    def _exposure_of(self, stretches: Stretches) -> Floats:
        """Return the integrated intensity of other stretches that begin at age 0."""
        raise NotImplementedError

    def _cumulative(self, x: Floats, smooth: bool) -> Floats:
        raise NotImplementedError

    def _log_se(self, x: Floats) -> Floats:
        """Return the standard error of the logarithm of the cumulative baseline."""
        raise NotImplementedError

    def _hazard(self, x: Floats, span: float | None) -> Floats:
        raise NotImplementedError

    def _hazard_band(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _to_simulate(self) -> Distribution | HazardTables:
        raise NotImplementedError

    def modulation(self, t: ArrayLike) -> Elementwise:
        """Return the fitted Z at calendar times."""
        times = validation.numbers(t, "t")
        self._modulation.require_cover(times.min(), times.max())
        return exp(self._log_z(times) + self._log_level)[()]

    def cumulative_baseline(self, age: ArrayLike, smooth: bool = False) -> Elementwise:
        """Return the cumulative baseline hazard at times since the last event.

        A nonparametric one is a right-continuous step function, NaN beyond the longest gap; or if `smooth`,
        Zhuang and Siew's (16).
        """
        return np.asarray(self._cumulative(validation.non_negative(age, "age"), smooth))[()]

    def baseline_hazard(self, age: ArrayLike, span: float | None = None) -> Elementwise:
        """Return the baseline hazard. A nonparametric one is smoothed over about the share `span` of the gaps."""
        share = None if span is None else validation.scalar(span, "span", 0)
        return np.asarray(self._hazard(validation.non_negative(age, "age"), share))[()]

    def baseline_band(self, age: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return the cumulative baseline with a pointwise band, which allows for the estimated modulation."""
        ages = (
            np.unique(self._exact.spells.tied_length) if age is None else np.ravel(validation.non_negative(age, "age"))
        )
        estimate, reach = self._cumulative(ages, False), exp(normal_quantile(level) * self._log_se(ages))
        return pd.DataFrame(
            {"estimate": estimate, "lower": estimate / reach, "upper": estimate * reach}, pd.Index(ages, name="age")
        )

    @cached_property
    def _pooled_times(self) -> Floats:
        return pooled_times(self._exact.spells, self._exposure, self._exposure_of)

    def residuals(self) -> pd.DataFrame:
        """Return each event's time on clocks by which, under the model, events are a Poisson process of rate 1.

        Rounded times are first spread within their steps, as the fitted model has them.

        Returns
        -------
        DataFrame
            For ``transformed_time``, and ``transformed_gap`` since the event before, the units are laid end to
            end. For ``pooled_time`` they run side by side in calendar time, which shows a wrong Z far better.
        """
        data = self._records
        transformed = np.cumsum(self._exposure)[data.spells.complete]
        columns = {"unit": data.units[data.owner], "time": data.times, "transformed_time": transformed}
        others = {"transformed_gap": np.diff(transformed, prepend=0), "pooled_time": self._pooled_times}
        return pd.DataFrame(columns | others)

    def ks_test(self, of: str = "times") -> HypothesisTest:
        """Test the residuals by Kolmogorov and Smirnov.

        Parameters
        ----------
        of : {"times", "gaps"}
            Whether the pooled times are uniform, which checks the modulation; or whether the transformed gaps
            are exponential, which checks a parametric baseline. Each of several units ends in a gap that is cut
            off, so for those the test is of the gaps' total time on test. Estimating parameters makes either
            test conservative.
        """
        from scipy import stats

        validation.choice(of, "kind of residual", ("times", "gaps"))
        complete = self._records.spells.complete
        if of == "times":
            shares = self._pooled_times / self._exposure.sum()
        elif len(self._records) == 1:
            shares = -np.expm1(-self._exposure[complete])
        else:
            shares = time_on_test(self._exposure, complete)
        test = stats.kstest(shares, "uniform")
        return HypothesisTest(
            f"Kolmogorov–Smirnov test of the transformed {of}", float(test.statistic), float(test.pvalue)
        )

    def simulate(self, rng: Seed = None, method: str = "inversion") -> Histories:
        """Draw new histories in the same windows, rounded if the fit allowed for rounding.

        `method` is as in `ModulatedProcess.simulate`.
        """
        data, generator = self._records, validation.generator(rng)
        span = data.start.min(), data.end.max()

        def events(start: Floats, end: Floats) -> tuple[Floats, Ints]:
            held = self._modulation.held_outside(*span) if self._rounding else self._modulation

            def log_z(t: Floats) -> Floats:
                return self._log_z(np.clip(t, *span))

            return draw(self._to_simulate(), held, log_z, start, start, end, method, generator)

        return histories_from(simulate_like(data, self._rounding, events, generator).with_openings())

    def _next_gaps_began(self) -> Floats:
        data, spells = self._records, self._records.spells
        return data.end - self._rounding.final_ages(data) if self._rounding else spells.begin[~spells.complete]

    def _future_times(self, ahead: Floats) -> tuple[Floats, Floats, Floats]:
        """Return when each unit's next gap began, and the start and end of its forecast."""
        return self._next_gaps_began(), self._records.end, self._records.end + ahead

    def _future_counts(self, ahead: Floats, replications: int, rng: np.random.Generator) -> Ints:
        """Simulate each unit's events: (units, replications)."""
        size, times = validation.size(replications, "replications", 2, each=ahead.size), self._future_times(ahead)
        _, counts = draw(self._to_simulate(), self._modulation, self._log_z, *times, "inversion", rng, size)
        return counts.reshape(-1, size)

    def _chances(self, ahead: Floats) -> Floats:
        """Return each unit's exact chance of an event; NaN where only a simulation can give it."""
        return np.full(ahead.size, np.nan)

    def _chances_beside(self, counts: Ints, ahead: Floats) -> tuple[Floats, Bools]:
        """Return each unit's chance of an event, and whether that is exact or its share of some simulated paths."""
        exact = self._chances(ahead)
        return np.where(np.isnan(exact), np.mean(counts > 0, axis=1), exact), ~np.isnan(exact)

    def _doubt(
        self, ahead: Floats, level: float, prior: PriorLike, counts: Ints, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Return the columns that allow for doubt, given the `counts` simulated at the estimates."""
        if prior is not None:
            raise InputError("A prior needs a likelihood to average over; give fit_modulated a family as its baseline.")
        return {}

    def forecast(
        self,
        horizon: Times,
        level: float | None = defaults.LEVEL,
        replications: int = 2000,
        rng: Seed = 0,
        *,
        prior: PriorLike = None,
    ) -> pd.DataFrame:
        """Forecast each unit's events in the `horizon` after its window, by simulation at the estimates.

        With a parametric baseline the ``probability`` is exact, and giving a `level` or a `prior` also allows for doubt
        about the parameters, as in `WindowFit.forecast`.

        Returns
        -------
        DataFrame
            ``elapsed`` since the unit's last event; the ``probability`` of an event; the ``expected`` count,
            with its Monte Carlo error ``mc_error``; and the ``lower`` and ``upper`` quantiles of the count. All those
            are at the estimates. Doubt adds ``predictive``, the averaged chance of an event; its interval,
            ``probability_lower`` and ``probability_upper``; and ``count_lower`` and ``count_upper``, the quantiles of
            the count that allow for both chance and doubt.
        """
        data, spells, generator = self._records, self._records.spells, validation.generator(rng)
        level = defaults.LEVEL if level is None else level
        ahead, tail = horizons(data, horizon), (1 - validation.scalar(level, "level", 0, 1)) / 2
        counts = self._future_counts(ahead, replications, generator)
        lower, upper = np.quantile(counts, [tail, 1 - tail], axis=1, method="inverted_cdf")
        chance, is_exact = self._chances_beside(counts, ahead)
        # Beside an exact chance of the first event, only the later ones need be simulated.
        simulated = counts - is_exact[:, None] * (counts > 0)
        columns = {
            "elapsed": data.end - spells.begin[~spells.complete],
            "probability": chance,
            "expected": is_exact * chance + simulated.mean(axis=1),
            "mc_error": simulated.std(axis=1, ddof=1) / np.sqrt(counts.shape[1]),
            "lower": lower,
            "upper": upper,
        }
        if prior is not None or not defaults.is_default(level):
            columns |= self._doubt(ahead, level, prior, counts, generator)
        return pd.DataFrame(columns, data.units)

    def spares(self, horizon: Times, rng: Seed = 0, *, replications: int = 2000) -> Spares:
        """Return the distribution of all the units' events in the `horizon`, simulated as in `forecast`."""
        ahead = horizons(self._records, horizon)
        counts = self._future_counts(ahead, replications, validation.generator(rng))
        laws = CountLaws.of_draws(counts, self._chances_beside(counts, ahead)[0])
        return Spares(laws, self._records.units, ahead, counts.shape[1])

    def _peak_notes(self, fixed: Mapping[str, float], has_memory: bool = True) -> list[str]:
        words = other_peaks(self._modulation, self._records, self.params, fixed, has_memory)
        return [f"{words} The intervals describe one peak alone."] if words else []

    def _facts(self) -> dict[str, str]:
        return self._records.facts() | self._recording_facts()

    def _band_at(self, time: float, of: Callable[[Distribution], Floats]) -> Floats | None:
        """Return a band for a function of the baseline times Z at some time, if this kind of fit has one."""
        return None

    def _plots(self) -> Drawers:
        data, spells = self._exact, self._exact.spells
        ages = np.quantile(spells.length[spells.length > 0], np.linspace(0.005, 0.995, 300))
        scale = "log" if ages[-1] > 300 * ages[15] else "linear"
        frame = {"xlabel": self._records.axis.label("time since the last event"), "xscale": scale}

        def reference() -> float | None:
            """Where Z is 1 far from the data, the baseline's level is barely known. It is then drawn amid them."""
            is_lost = self._log_se(np.median(ages, keepdims=True))[0] > _LOST_LEVEL
            return float(np.median(data.times)) if is_lost else None

        def events(ax: Axes) -> None:
            plots.events(data, partial(total_exposure, spells, self._exposure, self._exposure_of), ax)

        def baseline(ax: Axes) -> None:
            if (time := reference()) is None:
                curve, *limits = self.baseline_band(ages).to_numpy().T
                plots.cumulative(ages, curve, np.array(limits), "baseline", ax)
            else:
                curve = self.cumulative_baseline(ages) * self.modulation(time)
                band = self._band_at(time, lambda gap: -gap.logsf(ages))
                plots.cumulative(ages, curve, band, f"hazard at time {time:.6g}", ax)
            ax.set(yscale=scale, **frame)

        def hazard(ax: Axes) -> None:
            if (time := reference()) is None:
                title = "Baseline hazard" + with_band(ax, ages, self.baseline_hazard(ages), self._hazard_band(ages))
            else:
                curve = self.baseline_hazard(ages) * self.modulation(time)
                band = self._band_at(time, lambda gap: gap.hazard(ages))
                title = f"Hazard at time {time:.6g}" + with_band(ax, ages, curve, band)
            ax.set(title=title, **frame)

        def residuals(ax: Axes) -> None:
            plots.residuals(np.sort(self._pooled_times), self._exposure.sum(), ax)

        return {"events": events, "baseline": baseline, "hazard": hazard, "residuals": residuals}
