"""An estimate of the number of sources."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Floats, Seed
from renewal.data import defaults
from renewal.data.dates import Times
from renewal.data.events.horizon import lengths_of_time
from renewal.data.events.records import Records
from renewal.distributions.discrete import DiscreteDistribution
from renewal.distributions.distribution import Distribution
from renewal.errors import ConvergenceWarning, InputError, warn_if_ignored
from renewal.estimators.frailty_fit import NO_FRAILTY
from renewal.estimators.history_fit import HistoryFit
from renewal.estimators.population import plots
from renewal.estimators.population.parametric import last_true
from renewal.inference.parametric import percentiles
from renewal.inference.result import normal_quantile, refuse_options
from renewal.plotting import Axes, Drawers

NO_REPEAT = "No source was seen twice, and only repeats show how many are missed"


class PopulationFit(HistoryFit):
    """An estimate of the number of sources, ``params["size"]``. Its kinds of plot are "profile" and "discovery".

    Attributes
    ----------
    seen : int
    unseen : float
        The estimated number of sources not yet seen; inf if the data set no bound on it.
    distribution : Distribution or DiscreteDistribution
        The gaps' distribution. A nonparametric one is known only up to the window's length. Under a frailty it is
        that of the first gap of a source drawn at random.
    resolution : float or None
        The step of rounding that the fit allowed for; None if it took the times as exact.
    """

    _has_intervals = True
    _records: Records
    unseen: float
    distribution: Distribution | DiscreteDistribution

    @property
    def seen(self) -> int:
        """The number of sources seen."""
        return len(self._records)

    def _profile(self, unseen: float) -> float:
        """Return the profile log-likelihood on which intervals are based."""
        raise NotImplementedError

    def _peak(self) -> float:
        """Return the number unseen at which that is highest."""
        raise NotImplementedError

    def _warn_if_infinite(self) -> None:
        if self.unseen == math.inf:
            repeats = self._records.times.size > self.seen
            cause = "The likelihood keeps rising with the size" if repeats else NO_REPEAT
            bound = self._size_interval(0.95, "profile")[0]
            self._warn(
                f"{cause}, so the estimate of size is infinite. The 95% interval has the lower bound {bound:,.0f}.",
                ConvergenceWarning,
            )

    def profile(self, sizes: ArrayLike) -> pd.Series:
        """Return the profile log-likelihood, less its maximum, on which the default interval is based."""
        at = np.ravel(validation.whole_numbers(sizes, "sizes"))
        validation.refuse(at < self.seen, at, "sizes", f"must be at least the {self.seen} seen")
        return pd.Series(
            [self._profile(size - self.seen) for size in at.tolist()], pd.Index(at, name="size")
        ) - self._profile(self._peak())

    def _size_interval(self, level: float, method: str) -> tuple[float, float]:
        z, se = normal_quantile(level), self.se["size"]
        if method == "profile":
            peak = self._peak()
            cut = self._profile(peak) - z * z / 2
            low = 0.0 if self._profile(0) >= cut else 1 + last_true(lambda u: u < peak and self._profile(u) < cut)
            high = peak if peak == math.inf else last_true(lambda u: self._profile(u) >= cut, peak)
            low, high = min(low, self.unseen), max(high, self.unseen)
        elif method == "log":  # Chao's interval: the number unseen is taken to be lognormal.
            factor = np.exp(z * np.sqrt(np.log1p((se / self.unseen) ** 2))) if self.unseen else math.nan
            low, high = self.unseen / factor, self.unseen * factor
        else:
            low, high = np.maximum(self.unseen - z * se, 0), self.unseen + z * se
        return self.seen + low, self.seen + high

    def conf_int(
        self,
        level: float = 0.95,
        method: str = defaults.PROFILE,
        params: str | Sequence[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Return confidence intervals, in the columns ``lower`` and ``upper``. The size's is never below `seen`.

        Parameters
        ----------
        level : float
        method : {"profile", "log", "wald", "bootstrap"}
            For the size: invert the likelihood ratio, which covers best; or use the standard error, with
            the number unseen taken as lognormal or as normal. The nonparametric likelihood ratio is that of
            the adjusted profile. Other parameters get Wald intervals on their link scales. With a family, the
            bootstrap gives percentiles for all.
        params : str or list of str, optional
            By default all.
        **options
            For `bootstrap`.
        """
        validation.choice(method, "method of conf_int", ("profile", "log", "wald", "bootstrap"))
        if method == "bootstrap":
            table = percentiles(self.bootstrap(**options), level)
            table.loc["size"] = table.loc["size"].fillna(math.inf).clip(lower=self.seen)
            return table.loc[self._chosen(params)]
        refuse_options(options)
        if method != "wald" and not defaults.is_default(method) and "size" not in self._chosen(params):
            warn_if_ignored("method", "the size, and other parameters get Wald intervals")
        ends = [self._size_interval(level, method), *self._other_intervals(level)]
        return pd.DataFrame(ends, self.params.index, ["lower", "upper"]).loc[self._chosen(params)]

    def bootstrap(
        self,
        replications: int = 500,
        kind: str = "parametric",
        rng: Seed = 0,
        jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Simulate all the sources, and estimate again from those that are seen. This needs a parametric family.

        The arguments are those of any parametric fit's, but the only `kind` is "parametric".
        """
        raise InputError("The bootstrap of a population simulates from a family; give fit_population one.")

    def _other_intervals(self, level: float) -> Sequence[Floats]:
        return ()

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """Return the effect of each source seen, given its record, in the form of `WindowFit.frailties`."""
        raise InputError(NO_FRAILTY)

    def forecast(self, horizon: Times) -> pd.DataFrame:
        """Forecast discoveries in further periods of watching. This needs a parametric family.

        Returns
        -------
        DataFrame
            For each horizon, ``no_new_source``, the chance of none, and the ``expected`` number.
        """
        if not isinstance(self.distribution, Distribution) or self.unseen == math.inf:
            raise InputError(
                "A forecast needs a parametric family and a finite size: the data say nothing of longer gaps."
            )
        ahead = np.ravel(lengths_of_time(self._records, horizon, "horizon"))
        window = self._records.end[0] - self._records.start[0]
        log_missed = (
            self.distribution.logsf(window + ahead) - self.distribution.logsf(window) if self.unseen else 0 * ahead
        )
        columns = {"no_new_source": np.exp(self.unseen * log_missed), "expected": -self.unseen * np.expm1(log_missed)}
        return pd.DataFrame(columns, pd.Index(ahead, name="horizon"))

    def _facts(self) -> dict[str, str]:
        data = self._records
        seen = f"{self.seen:,} in a window of {data.end[0] - data.start[0]:g}{data.axis.description}"
        seen += f", {np.sum(data.counts > 1):,} of them more than once"
        return {
            "Sources seen": seen,
            "Events": f"{data.times.size:,}",
            "Still unseen": f"{self.unseen:,.0f}",
        } | self._recording_facts()

    def _table(self, level: float) -> pd.DataFrame:
        table = super()._table(level)
        for column, value in zip(
            table.columns[[0, -2, -1]], (self.params["size"], *self._size_interval(level, "profile")), strict=True
        ):
            table.loc["size", column] = f"{value:,.0f}"
        return table

    def _notes(self) -> Sequence[str]:
        return ["The interval for the size inverts the likelihood ratio."]

    def _details(self) -> dict[str, object]:
        return super()._details() | {
            "seen": self.seen,
            "unseen": self.unseen,
            "size_interval": self._size_interval(0.95, "profile"),
        }

    def _plots(self) -> Drawers:
        data, size = self._records, self.params["size"]

        def profile(ax: Axes) -> None:
            # With a frailty each refit is slow.
            points = 16 if any(name.startswith("frailty_") for name in self.params.index) else 60
            sizes = plots.likely_sizes(self._profile, self._peak(), self.seen, self.se["size"], points)
            plots.profile(self.profile(sizes), size, ax)

        return {"profile": profile, "discovery": lambda ax: plots.discovery(data, self.distribution, size, ax)}
