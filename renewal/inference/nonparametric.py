"""A nonparametric estimate of the gap distribution, with bootstrap bands."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Seed
from renewal.distributions.discrete import DiscreteDistribution, cut_moments, unplaced_mass
from renewal.errors import AccuracyWarning
from renewal.inference.parallel import replicate
from renewal.inference.parametric import percentiles, successes
from renewal.inference.result import Fit
from renewal.plotting import Axes


def _summary_of(distribution: DiscreteDistribution) -> dict[str, float]:
    mean, variance = cut_moments(distribution)
    return {"mean": mean, "sd": math.sqrt(variance)}


class GapEstimate(Fit):
    """A nonparametric estimate of the gap distribution. Its `params` are ``mean`` and ``sd``.

    It has no standard errors in closed form: use `conf_int` and `band`, which resample the units.

    Attributes
    ----------
    distribution : DiscreteDistribution
    """

    def __init__(
        self, distribution: DiscreteDistribution, loglik: float, nobs: float, converged: bool, iterations: int
    ) -> None:
        self.distribution = distribution
        self._draws: dict[tuple[int, int], list[DiscreteDistribution]] = {}
        super().__init__(pd.Series(_summary_of(distribution)), None, loglik, nobs, math.nan, converged, iterations)

    def _warn_of_tail(self, longest: float) -> None:
        """Apply Guédon and Cocozza-Thivent's rule of thumb: the window should reach the 0.9 quantile."""
        beyond = self.distribution.sf(min(longest, self.distribution.known_until))
        if beyond > 0.1:
            self._warn(
                f"{beyond:.0%} of the estimated mass lies beyond the longest window ({longest:g}), where the data "
                "say little. The shape there is not to be trusted, nor the moments that depend on it.",
                AccuracyWarning,
            )

    def _resampled(self, rng: np.random.Generator) -> DiscreteDistribution | None:
        """Estimate again from units drawn with replacement, repeating any choice of smoothing."""
        raise NotImplementedError

    def _bootstrap(
        self,
        replications: int = 200,
        rng: Seed = 0,
        jobs: int | None = None,
        progress: bool | None = None,
        kind: str = "cases",
    ) -> list[DiscreteDistribution]:
        validation.choice(kind, "kind of bootstrap for a nonparametric fit", ["cases"])
        if not isinstance(rng, int):
            return successes(replicate(self._resampled, replications, rng, jobs, progress))
        if (replications, rng) not in self._draws:  # The bands, the intervals and the plot share their samples.
            draws = self._bootstrap(replications, np.random.default_rng(rng), jobs, progress)
            self._draws = {(replications, rng): draws}
        return self._draws[replications, rng]

    def bootstrap(
        self,
        replications: int = 200,
        rng: Seed = 0,
        jobs: int | None = None,
        progress: bool | None = None,
        *,
        kind: str = "cases",
    ) -> pd.DataFrame:
        """Return the mean and standard deviation from each bootstrap sample.

        The same `rng` gives the same result for any number of `jobs`. The only `kind` is "cases".
        """
        return pd.DataFrame(map(_summary_of, self._bootstrap(replications, rng, jobs, progress, kind)))

    def conf_int(
        self, level: float = 0.95, method: str = "bootstrap", params: str | Sequence[str] | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return percentile intervals for the mean and standard deviation, or for some of these `params`.

        The only `method` is "bootstrap", and the options are those of `bootstrap`.
        """
        validation.choice(method, "method of conf_int for a nonparametric fit", ["bootstrap"])
        return percentiles(self.bootstrap(**options), level).loc[self._chosen(params)]

    def band(self, times: ArrayLike | None = None, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Return the distribution function with a pointwise bootstrap band; options as in `bootstrap`."""
        at = self.distribution.times if times is None else np.ravel(validation.numbers(times, "times"))
        draws = pd.DataFrame([draw.cdf(np.minimum(at, draw.known_until)) for draw in self._bootstrap(**options)])
        table = percentiles(draws, level).set_index(pd.Index(at, name="time"))
        table.insert(0, "estimate", self.distribution.cdf(at))
        return table.where(table["estimate"].notna(), axis=0)

    def _details(self) -> dict[str, object]:
        gap = self.distribution
        table = {"times": gap.times, "masses": gap.masses, "known_until": gap.known_until}
        return {"distribution": table, "unplaced_mass": unplaced_mass(gap)}

    def _plot_band(self, ax: Axes, xlabel: str) -> None:
        end = float(np.nan_to_num(self.distribution.ppf(0.995), nan=self.distribution.known_until))
        band = self.band(np.linspace(0, min(1.05 * end, self.distribution.known_until), 400))
        ax.fill_between(
            band.index, band["lower"], band["upper"], step="post", alpha=0.25, linewidth=0, label="95% band"
        )
        ax.step(band.index, band["estimate"], where="post", label="estimate")
        ax.set(xlabel=xlabel, ylabel="distribution function", title="Gap distribution", ylim=(0, 1.02), xlim=(0, None))
        ax.legend(frameon=False, loc="lower right")
