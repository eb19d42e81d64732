"""The gap distribution estimated from counts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal.arrays import Floats
from renewal.data.time_axis import TimeAxis
from renewal.distributions.discrete import DiscreteDistribution, on_steps
from renewal.errors import ConvergenceWarning
from renewal.estimators.counts_nonparametric.algorithm import Algorithm
from renewal.inference.nonparametric import GapEstimate
from renewal.inference.parametric import resample_frequencies
from renewal.kernels import gap_em
from renewal.plotting import Axes, Drawers
from renewal.process.counts.distribution import Counts
from renewal.process.process import Process


class NonparametricCountFit(GapEstimate):
    """The gap distribution estimated from counts. Its kinds of plot are "cdf", "pmf" and "counts".

    Attributes
    ----------
    distribution : DiscreteDistribution
        It also gives the forward recurrence and length-biased laws.
    deviance : float
        Twice the log-likelihood's shortfall from an exact fit to the frequencies.
    roughness : float
        The paper's J: the sum of squared second differences of the masses, with zeros beyond both ends.
    trace : ndarray
        The log-likelihood at the start and after each iteration. For a run to the maximum, the penalised
        log-likelihood after each accelerated cycle.
    snapshots : dict
        The distribution after each number of iterations that was asked for.
    n_dropped : int
        The number of windows dropped for missing values.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        masses: Floats,
        trace: Floats,
        rule: str,
        settled: bool,
        snapshots: Mapping[int, Floats],
    ) -> None:
        sample = algorithm.sample
        self._algorithm, self._rule, self.trace, self.n_dropped = algorithm, rule, trace, sample.missing
        self.snapshots = {count: on_steps(values, sample.step) for count, values in snapshots.items()}
        loglik = algorithm.run(masses, 0)[1][0]
        self.deviance, self.roughness = 2 * (sample.saturated - float(loglik)), gap_em.roughness(masses)
        super().__init__(on_steps(masses, sample.step), loglik, sample.weights.sum(), settled, trace.size - 1)
        if not settled:
            self._warn("The run to the maximum had not settled: the masses were still moving.", ConvergenceWarning)
        self._warn_of_tail(sample.windows[-1] * sample.step)

    def process(self) -> Process[DiscreteDistribution]:
        """Return the fitted process."""
        return Process(self.distribution, "equilibrium" if self._algorithm.equilibrium else "ordinary")

    def counts(self, time: ArrayLike) -> Counts:
        """Return the counting distribution for any window, as in the paper's check of homogeneity."""
        return self.process().counts(time)

    def interval_types(self, time: float | None = None) -> pd.Series:
        """Return the shares of gaps that are censored and complete: in the data, or expected for a window."""
        sample = self._algorithm.sample
        if time is None:
            empty, mean = np.average([sample.counts == 0, sample.counts], axis=1, weights=sample.weights)
        else:
            empty, mean = self.counts(time).pmf(0), self.counts(time).mean()
        if self._algorithm.equilibrium:
            numbers = {
                "censored at both ends": empty,
                "censored at one end": 2 * (1 - empty),
                "complete": mean - 1 + empty,
            }
        else:
            numbers = {"censored": 1.0, "complete": mean}
        return pd.Series(numbers) / (mean + 1)

    def frequencies(self) -> pd.DataFrame:
        """Return observed and expected frequencies of each count, summed over the windows; the last is open."""
        sample = self._algorithm.sample
        top, totals = int(sample.counts.max()), np.bincount(sample.windows, sample.weights)
        counts = self.counts(np.flatnonzero(totals) * sample.step)
        expected = np.vstack([counts.pmf(np.arange(top)[:, None]), counts.sf(top - 1)]) @ totals[totals > 0]
        labels = pd.Index([*range(top), f"{top}+"], name="count")
        return pd.DataFrame({"observed": np.bincount(sample.counts, sample.weights), "expected": expected}, labels)

    def _resampled(self, rng: np.random.Generator) -> DiscreteDistribution | None:
        algorithm = self._algorithm.reweighted(resample_frequencies(self._algorithm.sample.weights, rng))
        if not algorithm.sample.weights @ algorithm.sample.counts:
            return None
        if self._rule == "maximum":
            return on_steps(algorithm.run_to_maximum()[0], algorithm.sample.step)
        iterations = self.iterations if self._rule == "as asked" else algorithm.cross_validated()
        return on_steps(algorithm.run(algorithm.start, iterations)[0], algorithm.sample.step)

    def _title(self) -> str:
        return f"Gap distribution from counts: {self.process().first} process"

    def _facts(self) -> dict[str, str]:
        algorithm, sample = self._algorithm, self._algorithm.sample
        lengths = " to ".join(f"{steps * sample.step:g}" for steps in np.unique(sample.windows[[0, -1]]))
        dropped = f"; {self.n_dropped:,} dropped for missing values" if self.n_dropped else ""
        return {
            "Windows": f"{self.nobs:,.10g} of length {lengths}, in steps of {sample.step:g}{dropped}",
            "Events": f"{sample.weights @ sample.counts:,.10g}",
            "Gaps": ", ".join(f"{share:.1%} {kind}" for kind, share in self.interval_types().items()),
            "Estimator": f"{'complete' if algorithm.complete else 'partial'} likelihood, penalty {algorithm.penalty:g}",
            "Deviance": f"{self.deviance:.4g}",
            "Roughness": f"{self.roughness:.4g}",
        }

    def _ending(self) -> tuple[str, str]:
        if self._rule == "maximum":
            return "Converged", f"{'yes' if self.converged else 'NO'}, after {self.iterations:,} accelerated cycles"
        return "Iterations", f"{self.iterations:,}, {self._rule}"

    def _details(self) -> dict[str, object]:
        extra = {"deviance": self.deviance, "roughness": self.roughness, "interval_types": self.interval_types()}
        return extra | super()._details() | {"first": self.process().first}

    def _plots(self) -> Drawers:
        label = TimeAxis(word=self._algorithm.sample.unit).label("gap")

        def masses(ax: Axes) -> None:
            gap = self.distribution
            ax.bar(gap.times, gap.masses, width=self._algorithm.sample.step, color="C0", alpha=0.7)
            ax.set(xlabel=label, ylabel="probability", title="Gap masses", xlim=(0, 1.05 * gap.ppf(0.995)))

        def counts(ax: Axes) -> None:
            table = self.frequencies()
            places = np.arange(len(table))
            ax.bar(places, table["observed"], color="0.8", label="observed")
            ax.plot(places, table["expected"], "o-", color="C3", markersize=4, label="fitted")
            ax.set_xticks(places[:: len(table) // 12 + 1], table.index[:: len(table) // 12 + 1])
            ax.set(xlabel="count", ylabel="windows", title="Observed and fitted counts")
            ax.legend(frameon=False)

        return {"cdf": lambda ax: self._plot_band(ax, label), "pmf": masses, "counts": counts}
