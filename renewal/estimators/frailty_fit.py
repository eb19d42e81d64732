"""What every fit with a frailty says of it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from renewal import validation
from renewal.arrays import Ints, evenly_chosen
from renewal.distributions.effects import Effects
from renewal.distributions.frailty import Frailty
from renewal.errors import ConvergenceWarning, InputError
from renewal.inference.estimate import Estimate
from renewal.inference.layout import Layout
from renewal.inference.parametric import ParametricFit
from renewal.inference.result import normal_quantile
from renewal.inference.zero_spread import interval_near_zero
from renewal.numerics.parameter import is_zero
from renewal.plotting import Axes

NO_FRAILTY = "This fit has no frailty; pass frailty='gamma' or frailty='normal' to give units effects of their own."
#: With a larger standard error of the variance's logarithm, a Wald interval runs far too high.
_LOOSE = 0.6
#: Estimates that are correlated beyond this stand in for each other.
_CONFOUNDED = 0.99
_MOST_SHOWN = 200


def require_groups(layout: Layout, group: Ints, name: str) -> None:
    """Refuse a free frailty that has one group, or whose groups the formula tells apart. `group` numbers the rows."""
    size, design = int(group.max()) + 1, None if layout.predictors[0].prefix else layout.predictors[0].design
    if not layout.free[-1]:
        return
    if size == 1:
        raise InputError(
            f"A frailty needs several {name}s, but there is one, whose effect is its rate. Leave out `frailty`."
        )
    matrix = None if design is None else design.matrix[:, layout.free[layout.entries[0]]]
    if matrix is not None and matrix.shape[1] >= size:
        marks = np.eye(size)[group]
        if np.allclose(matrix @ np.linalg.lstsq(matrix, marks, rcond=None)[0], marks, atol=1e-6):
            raise InputError(
                f"The formula gives each of the {size} {name}s a rate of its own, so the data cannot tell a frailty "
                "from none. Leave out `frailty`, or those terms."
            )


def effects_table(effects: Effects, labels: pd.Index, level: float) -> pd.DataFrame:
    """Tabulate the mean, the standard deviation and an interval of each effect."""
    tail = (1 - validation.scalar(level, "level", 0, 1)) / 2
    with np.errstate(all="ignore"):
        own, shown = effects.own, effects.frailty.shown
        mean = own.mean(shown(own.at))
        lower, upper = shown(effects.quantiles(np.outer([tail, 1 - tail], np.ones(effects.size))))
    se = np.sqrt(own.mean((shown(own.at) - mean[own.owner]) ** 2))
    return pd.DataFrame({"estimate": mean, "se": se, "lower": lower, "upper": upper}, labels)


def plot_effects(table: pd.DataFrame, frailty: Frailty, name: str, ax: Axes) -> None:
    """Draw the effects in rising order, with their intervals."""
    ranks = evenly_chosen(len(table), _MOST_SHOWN)
    shown = table.sort_values("estimate").iloc[ranks]
    ax.vlines(ranks + 1, shown["lower"], shown["upper"], color="0.75", linewidth=0.8)
    ax.plot(ranks + 1, shown["estimate"], ".", markersize=3)
    ax.locator_params("x", integer=True)
    ax.axhline(float(frailty.on_hazard), color="C3", linewidth=1)
    effect = "factor on the hazard" if frailty.on_hazard else "effect on the log rate"
    ax.set(xlabel=f"{name}s, in order", ylabel=effect, title="Frailties, 95% intervals")


class FrailtyFit(ParametricFit):
    """The part of a fit that concerns its frailty, if it has one. That is the last parameter."""

    _frailty: Frailty | None
    #: What shares an effect.
    _group_name = "unit"

    @property
    def _is_alike(self) -> bool:
        is_estimated = self._frailty is not None and self._layout.names[-1] not in self._layout.fixed
        return is_estimated and is_zero(self._linked[-1])

    @property
    def _needs_profile(self) -> bool:
        if self._frailty is None or not self._layout.free[-1] or self._estimate.problem:
            return False
        return self._is_alike or bool(self._frailty.order * np.sqrt(self._estimate.cov[-1, -1]) > _LOOSE)

    def _set_errors(self, estimate: Estimate, shown: Estimate) -> None:
        super()._set_errors(estimate, shown)
        if self._is_alike:  # It has no standard error, and adds none to a prediction.
            self._root = np.vstack([self._root[:-1], np.zeros(self._root.shape[1])])

    @cached_property
    def _profiled(self) -> dict[float, list[float]]:
        return {}

    def conf_int(  # noqa: D102
        self, level: float = 0.95, method: str = "wald", params: str | Sequence[str] | None = None, **options: Any
    ) -> pd.DataFrame:
        names, name = self._chosen(params), self._layout.names[-1]
        if method == "bootstrap" or name not in names or not (self._needs_profile or self._is_alike):
            return super().conf_int(level, method, params, **options)
        table = super().conf_int(level, method, [other for other in names if other != name], **options).reindex(names)
        if level not in self._profiled:
            ends = [-np.inf, np.nan]
            if self._frailty and not self._estimate.problem:
                ends = interval_near_zero(self._model, self._estimate, normal_quantile(level), self._frailty.order)
            self._profiled[level] = np.exp(ends).tolist()
        table.loc[name] = self._profiled[level]
        return table

    conf_int.__doc__ = ParametricFit.conf_int.__doc__

    def _frailty_notes(self) -> list[str]:
        if self._frailty is None:
            return []
        name, group = self._layout.names[-1], self._group_name
        note = f"Each {group} has its own effect, {self._frailty.meaning}; the other parameters are given that effect."
        if self._is_alike and self.converged:
            note += (
                f" The {group}s differ no more than chance would have them, so {name} is 0, "
                "which the other errors take as known."
            )
        if self._needs_profile:
            note += f" The interval for {name} inverts the likelihood ratio."
        return [note]

    def _warn_if_confounded(self) -> None:
        """Warn if a shape can stand in for the frailty."""
        if self._frailty is None or not self._layout.free[-1] or self.warnings or self._is_alike:
            return
        cov, layout = self._estimate.cov, self._layout
        for index, parameter in enumerate(layout.parameters[:-1]):
            is_shape = layout.free[index] and parameter.unit > 0 and not parameter.is_real
            correlation = cov[index, -1] / np.sqrt(cov[index, index] * cov[-1, -1]) if is_shape else 0
            if abs(correlation) > _CONFOUNDED and max(cov[index, index], cov[-1, -1]) > _LOOSE**2:
                self._warn(
                    f"The data can hardly tell {layout.names[-1]} from {parameter.name}: their estimates have the "
                    f"correlation {correlation:.3f}. Fix one of them, or leave out `frailty`.",
                    ConvergenceWarning,
                )
                return
