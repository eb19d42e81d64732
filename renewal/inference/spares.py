"""The distribution of a fleet's failures, as users see it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats, Ints, Seed, Shape
from renewal.errors import AccuracyWarning, warn
from renewal.inference.report import Report, Reported, plain_data, report
from renewal.numerics.logspace import log
from renewal.plotting import Axes, Drawers, Plotted
from renewal.process.fleet.laws import CountLaws
from renewal.process.fleet.total import total_of

_WORTH_SAYING = 1e-7
_LEVELS = (0.5, 0.9, 0.95, 0.99)
#: It keeps ppf(cdf(k)) at k.
_FUZZ = 1e-12


class Spares(Plotted, Reported):
    """The law of a fleet's failures, like a frozen discrete law of `scipy.stats`; from `spares` or a fit's ``spares``.

    ``ppf(0.95)`` is the stock that suffices with probability 0.95. Its plot is "pmf".

    Attributes
    ----------
    parts : DataFrame
        For each part or unit, the ``probability`` of a failure and the ``expected`` number.
    """

    def __init__(self, laws: CountLaws, labels: pd.Index, horizon: Floats, paths: int | None = None) -> None:
        rows, counts = laws.probabilities, laws.lowest + np.arange(laws.probabilities.shape[1])
        totals = rows.sum(axis=1)
        if not (error := max(laws.error, np.abs(totals - 1).max())) <= _WORTH_SAYING:
            warn(f"The probabilities of a part's failures may be off by {error:.1e}.", AccuracyWarning)
        rows = rows / totals[:, None]
        self.parts = pd.DataFrame({"probability": rows @ (counts > 0), "expected": rows @ counts}, labels)
        self._lowest, self._pmf = total_of(laws._replace(probabilities=rows))
        self._counts, self._horizon, self._paths = self._lowest + np.arange(self._pmf.size), horizon, paths

    def _look_up(self, table: Floats, k: Floats, below: float, above: float) -> Elementwise:
        place = np.clip(np.nan_to_num(np.floor(k)), self._lowest - 1, self._counts[-1] + 1) - self._lowest + 1
        return np.where(np.isnan(k), np.nan, np.concatenate([[below], table, [above]])[place.astype(int)])[()]

    @property
    def _cdf(self) -> Floats:
        return np.minimum(np.cumsum(self._pmf), 1)

    @property
    def _sf(self) -> Floats:
        return np.minimum(np.append(np.cumsum(self._pmf[:0:-1])[::-1], 0), 1)

    def pmf(self, k: ArrayLike) -> Elementwise:
        """Return P(N = k)."""
        counts = validation.numbers(k, "k")
        return self._look_up(self._pmf, counts, 0, 0) * (counts == np.floor(counts))

    def logpmf(self, k: ArrayLike) -> Elementwise:
        """Return log P(N = k). It is −inf where that is below about 1e-20."""
        return log(self.pmf(k))

    def cdf(self, k: ArrayLike) -> Elementwise:
        """Return P(N ≤ k): the chance that k spares suffice."""
        return self._look_up(self._cdf, validation.numbers(k, "k"), 0, 1)

    def sf(self, k: ArrayLike) -> Elementwise:
        """Return P(N > k), computed with no subtraction."""
        return self._look_up(self._sf, validation.numbers(k, "k"), 1, 0)

    def ppf(self, p: ArrayLike) -> Elementwise:
        """Return the least k with P(N ≤ k) ≥ p. As in SciPy, it is −1 at p = 0 and inf at p = 1."""
        level = validation.probabilities(p, "p")
        lower = np.searchsorted(self._cdf, level * (1 - _FUZZ))
        upper = np.searchsorted(-self._sf, level - 1 - _FUZZ * (1 - level) - 1e-15)
        found, top = self._lowest + np.where(level < 0.5, lower, upper), np.inf if self._counts[-1] else 0
        return np.select([level == 0, level == 1, level > 0], [-1.0, top, found], np.nan)[()]

    def isf(self, p: ArrayLike) -> Elementwise:
        """Return the least k with P(N > k) ≤ p."""
        level = validation.probabilities(p, "p")
        found = self._lowest + np.searchsorted(-self._sf, -level * (1 + _FUZZ))
        return np.where((level > 0) & (level < 0.5), found, self.ppf(1 - level))[()]

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def interval(self, confidence: float) -> tuple[float, float]:
        """Return the ends of the range that has equal tails."""
        tail = (1 - validation.scalar(confidence, "confidence", 0, 1)) / 2
        return float(self.ppf(tail)), float(self.isf(tail))

    def mean(self) -> float:
        """Return the expected number of failures."""
        return float(self.parts["expected"].sum())

    def var(self) -> float:
        """Return their variance."""
        return float(self._pmf @ (self._counts - self.mean()) ** 2)

    def std(self) -> float:
        """Return their standard deviation."""
        return self.var() ** 0.5

    def rvs(self, size: Shape | None = None, rng: Seed = None) -> int | Ints:
        """Draw numbers of failures, given a seed or a `numpy.random.Generator`."""
        shares = self._pmf / self._pmf.sum()
        return np.asarray(validation.generator(rng).choice(self._counts, validation.shape(size), p=shares))[()]

    def summary(self) -> Report:
        """Return the stocks that suffice as a report to print, or to show in a notebook."""
        shortest, longest, stocks = self._horizon.min(), self._horizon.max(), self.ppf(_LEVELS)
        digits = 4 if self._paths else 6
        facts = {
            "Parts": f"{len(self.parts):,}",
            "Horizon": f"{shortest:.6g} to " * bool(shortest < longest) + f"{longest:.6g}",
            "Failures": f"{self.mean():,.{digits}g} expected, with standard deviation {self.std():,.4g}",
        }
        table = {"spares": [f"{k:,.0f}" for k in stocks], "suffice with": [f"{p:.2%}" for p in self.cdf(stocks)]}
        rows = [f"for {level:.0%}" for level in _LEVELS]
        notes = [f"Each unit's failures were simulated, on {self._paths:,} paths."] if self._paths else []
        return report("Spares", facts, pd.DataFrame(table, rows), notes)

    def to_dict(self) -> dict[str, Any]:
        """Return the moments and some stocks as plain data, fit for strict JSON."""
        stocks = dict(zip(_LEVELS, self.ppf(_LEVELS).astype(int), strict=True))
        return plain_data({"parts": len(self.parts), "mean": self.mean(), "var": self.var(), "spares": stocks})

    def _plots(self) -> Drawers:
        def draw(ax: Axes) -> None:
            low, stock, high = self.ppf([1e-4, 0.95, 1 - 1e-4])
            k = np.arange(low, high + 1)
            ax.stairs(self.pmf(k), np.append(k, high + 1) - 0.5, fill=True, color="0.75")
            ax.axvline(stock + 0.5, ymax=0.85, color="C3", linewidth=1, label=f"{stock:,.0f} suffice at 95%")
            ax.set(
                xlabel="failures", ylabel="probability", title="Failures of the fleet", ylim=(0, 1.2 * self._pmf.max())
            )
            ax.locator_params(axis="x", integer=True)
            ax.legend(frameon=False)

        return {"pmf": draw}
