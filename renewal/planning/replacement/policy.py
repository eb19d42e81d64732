"""Replacement policies, as users see them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from renewal import validation
from renewal.arrays import Elementwise, Floats
from renewal.data.labels import by_label, labels_of, together
from renewal.distributions.distribution import Distribution, DistributionLike, as_distribution, beyond_reach, parts_of
from renewal.errors import AccuracyWarning, InputError, warn
from renewal.inference.report import Report, Reported, number, plain_data, report
from renewal.numerics.logspace import exp, log
from renewal.planning.replacement.costs import Costs
from renewal.planning.replacement.cycles import ByAge, InBlocks, WithMinimalRepair
from renewal.plotting import Axes, Drawers, Plotted

_MOST_LISTED, _MOST_DRAWN = 20, 8
_WORTH_SAYING = 1e-7
#: A smaller saving than this is said to be hardly worth having.
_SLIGHT = 1e-3


class ReplacementPolicy(Plotted, Reported):
    """The best policy for replacing a part, from `age_replacement` or `block_replacement`. Its plot is "cost".

    For several assets, each attribute but `gap` has the shape of the costs, and is a Series if one of them is.

    Attributes
    ----------
    gap : Distribution
    planned, failure, discount : float
    age : float
        The age, or the time between blocks, at which to replace; inf for never.
    cost_rate : float
        The long-run cost for each unit of time. Under discounting it is the steady rate of the same present value,
        which is ``cost_rate / discount``.
    run_to_failure : float
        The cost rate with no planned replacement. Under minimal repair it may be inf.
    saving : float
        The share of that which the policy saves.
    """

    def __init__(self, kind: type[ByAge], gap: DistributionLike, time_unit: str | None, **given: ArrayLike) -> None:
        self._time_unit = time_unit
        self.gap: Distribution = as_distribution(gap)
        aligned = dict(zip(given, together("asset", **given), strict=True))
        self._labels = next((v.index for v in aligned.values() if isinstance(v, pd.Series)), None)
        checked = {name: validation.non_negative(value, name, labels_of(value)) for name, value in aligned.items()}
        planned, failure, discount = validation.broadcast(**checked)
        if self._labels is not None and planned.shape != self._labels.shape:
            self._labels = None
        self._kind, self._shape, self._scale = kind, planned.shape, float(exp(parts_of(self.gap).log_scale))
        if kind is not WithMinimalRepair and not discount.all() and self.gap.mean() == np.inf:
            raise InputError(
                f"A long-run cost needs a finite mean life, but that of {self.gap!r} is infinite. Give a discount, or "
                "parameters that give a lighter tail."
            )
        self._given = planned.ravel(), failure.ravel(), discount.ravel() * self._scale
        self._never = self._costs.never()
        ages, rates = self._costs.best(self._never)
        self._warn_if_rough(ages[ages < np.inf])
        if isinstance(cycle := self._costs.cycle, WithMinimalRepair) and cycle.is_guessed(self._given[2].min()):
            warn(f"Some of the cost of patching for ever {beyond_reach(self.gap)}", AccuracyWarning)
        with np.errstate(invalid="ignore", divide="ignore"):
            saving = np.where(ages < np.inf, 1 - rates / self._never, 0)
        self.planned, self.failure, self.discount = map(self._shaped, (planned, failure, discount))
        self.age, self.saving = self._shaped(ages * self._scale), self._shaped(saving)
        self.cost_rate, self.run_to_failure = self._shaped(rates / self._scale), self._shaped(self._never / self._scale)

    @cached_property
    def _costs(self) -> Costs:
        law = parts_of(self.gap).law
        return Costs(self._kind(law.far if self._kind is WithMinimalRepair else law), *self._given)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_costs"}

    def _shaped(self, values: Floats) -> Elementwise:
        if self._labels is not None:
            return pd.Series(values, self._labels, copy=True)
        return values.reshape(self._shape).copy() if self._shape else values.item()

    def _warn_if_rough(self, ages: Floats) -> None:
        cycle = self._costs.cycle
        x = log(ages[ages > cycle.law.dead_time] - cycle.law.dead_time)
        if np.any(cycle.error(x) > _WORTH_SAYING * (1 + ages.max(initial=0))):
            warn(f"The renewal function in these costs may be off by {cycle.error(x).max():.1e}.", AccuracyWarning)

    def cost(self, ages: ArrayLike) -> Elementwise:
        """Return the cost rate of replacing at other ages, which broadcast against the assets. inf is never."""
        given = ages if self._labels is None else by_label(ages, self._labels, "ages", "asset")
        every = np.arange(self._never.size).reshape(self._shape)
        wanted, assets = validation.broadcast(ages=validation.times_or_never(given, "ages"), costs=every)
        out, is_planned = np.array(self._never[assets.astype(int)]), wanted < np.inf
        if is_planned.any():
            out[is_planned] = self._costs.at(assets[is_planned].astype(int), wanted[is_planned] / self._scale)
            self._warn_if_rough(wanted[is_planned] / self._scale)
        return self._shaped(out.ravel() / self._scale) if out.shape == self._shape else out / self._scale

    def to_frame(self) -> pd.DataFrame:
        """Return the attributes as a table, with a row for each asset."""
        names = ("planned", "failure", "discount", "age", "cost_rate", "run_to_failure", "saving")
        return pd.DataFrame({name: np.ravel(getattr(self, name)) for name in names}, self._labels)

    def to_dict(self) -> dict[str, Any]:
        """Return the policy as plain data, fit for strict JSON. An age of never is None."""
        about = {"policy": self._costs.cycle.title, "family": self.gap.family.name, "params": self.gap.params}
        return plain_data(about | {name: getattr(self, name) for name in self.to_frame()})

    def summary(self) -> Report:
        """Return the policy as a report to print, or to show in a notebook."""
        cycle, table = self._costs.cycle, self.to_frame()
        facts, notes = {"Life": f"{self.gap!r}, with mean {number(self.gap.mean())}"}, []
        if table["discount"].any():
            notes.append("A cost rate is the steady rate that has the same present value.")
        # Patches that cost nothing are free whatever the hazard does.
        is_free = (table["cost_rate"] == 0) & (table["age"] == np.inf) & (table["failure"] > 0)
        if self._kind is WithMinimalRepair and is_free.any():
            notes.append(self._why_free())
        if len(table) == 1:
            return report(cycle.title, facts | self._facts(table.iloc[0]), pd.DataFrame(), notes)
        shown = table.head(_MOST_LISTED).map(number).replace({"age": {"inf": "never"}})
        shown["saving"] = table["saving"].head(_MOST_LISTED).map("{:.1%}".format).to_numpy()
        facts["Assets"] = f"{len(table):,}, of which {np.isinf(table['age']).sum():,} are never replaced by plan"
        if len(table) > _MOST_LISTED:
            notes.append(f"These are the first {_MOST_LISTED}; to_frame() has them all.")
        return report(cycle.title, facts, shown, notes)

    def _why_free(self) -> str:
        note = "A cost of 0 is the limit at ages so great that this law's hazard has died away, which may not be real."
        ages, rates = self._costs.best(np.full(self._never.size, np.inf))
        if ages.size > 1 or ages[0] == np.inf:
            return note
        age, rate = ages[0] * self._scale, rates[0] / self._scale
        return f"{note} Short of that, the best plan is to replace every {age:.6g}, which costs {rate:.6g}."

    def _facts(self, row: pd.Series) -> dict[str, str]:
        cycle, is_never = self._costs.cycle, row["age"] == np.inf
        at_failure = "patched" if isinstance(cycle, WithMinimalRepair) else "replaced"
        when = f"at age {row['age']:.6g}" if cycle.ends_at_failure else f"every {row['age']:.6g}"
        plan = "never replace by plan" if is_never else f"replace {when}"
        discounted = f", discounted at the rate {row['discount']:g}" if row["discount"] else ""
        facts = {
            "Costs": f"{row['planned']:g} planned, {row['failure']:g} at a failure{discounted}",
            "Policy": f"{plan}; a failed part is {at_failure}",
            "Cost rate": f"{row['cost_rate']:.6g}",
        }
        if is_never:
            return facts | {"Saving": "none: no plan is cheaper than running to failure"}
        saving = f"{row['saving']:.1%}" if row["saving"] > _SLIGHT else f"only {100 * row['saving']:.2g}%"
        saving += f" against running to failure, which costs {row['run_to_failure']:.6g}"
        if row["run_to_failure"] == np.inf:
            saving = "without bound, as a part that is only patched costs ever more"
        return facts | {"Saving": saving, "Risk": f"{self.gap.cdf(row['age']):.1%} of new parts fail before that age"}

    def _plots(self) -> Drawers:
        return {"cost": self._draw}

    def _draw(self, ax: Axes) -> None:
        table = self.to_frame().head(_MOST_DRAWN)
        longest = table["age"].replace(np.inf, 0).max()
        end = float(self.gap.ppf(0.95))
        end = max(min(end, 4 * longest), 1.5 * longest) if longest else end
        ages, highest = np.linspace(0, end, 301)[1:], 0.0
        for asset, (label, row) in enumerate(table.iterrows()):
            rates = self._costs.at(np.full(ages.size, asset), ages / self._scale) / self._scale
            name = "planned replacement" if len(table) == 1 else str(label)
            colour = ax.plot(ages, rates, label=name)[0].get_color()
            shows_never = row["run_to_failure"] < 5 * rates.min()
            highest = max(highest, 2 * rates.min(), 1.25 * row["run_to_failure"] if shows_never else 0)
            if shows_never:
                name = "run to failure" if asset == 0 else ""
                ax.axhline(row["run_to_failure"], color=colour, linestyle=":", label=name)
            if row["age"] < np.inf:
                name = f"best: {row['age']:,.5g}" if len(table) == 1 else ""
                ax.plot(row["age"], row["cost_rate"], "o", color=colour, label=name)
        cycle = self._costs.cycle
        xlabel = "age at replacement" if cycle.ends_at_failure else "time between replacements"
        unit = self._time_unit
        xlabel, ylabel = (f"{xlabel} ({unit})", f"cost per {unit.removesuffix('s')}") if unit else (xlabel, "cost rate")
        ax.set(xlabel=xlabel, ylabel=ylabel, title=cycle.title, xlim=(0, end), ylim=(0, 1.2 * highest or 1))
        ax.legend(frameon=False, loc="upper right", ncols=1 + (len(table) > 1))


def age_replacement(
    gap: DistributionLike,
    planned: ArrayLike = 1.0,
    failure: ArrayLike = 5.0,
    discount: ArrayLike = 0.0,
    *,
    time_unit: str | None = None,
) -> ReplacementPolicy:
    """Find the age at which to replace a part that has not yet failed.

    The cost rate at age T is ``[failure ∫₀ᵀ e^(−δt) f + planned e^(−δT) S(T)] / ∫₀ᵀ e^(−δt) S``.

    Parameters
    ----------
    gap : distribution
        A new part's life.
    planned, failure : float or array
        The whole cost of a planned replacement, and of one at a failure. Arrays are of several assets, and broadcast.
    discount : float or array
        The continuous rate δ, for each unit of the gap's time. 5% a year is ``log(1.05) / 365`` for a life in days.
    time_unit : str, optional
        The name of that unit, such as "hours", for the plot.

    Examples
    --------
    >>> import renewal as rn
    >>> policy = rn.age_replacement(rn.distribution("weibull", shape=2.5, scale=1000), planned=1, failure=5)
    >>> round(policy.age, 3), round(policy.saving, 3)
    (493.047, 0.386)
    """
    return ReplacementPolicy(ByAge, gap, time_unit, planned=planned, failure=failure, discount=discount)


def block_replacement(
    gap: DistributionLike,
    planned: ArrayLike = 1.0,
    failure: ArrayLike = 5.0,
    discount: ArrayLike = 0.0,
    repair: str = "perfect",
    *,
    time_unit: str | None = None,
) -> ReplacementPolicy:
    """Find the time between replacements that are made by the calendar, whatever a part's age.

    With no discount, the cost rate for a time T is ``(planned + failure M(T)) / T``, where M counts the failures.

    Parameters
    ----------
    gap, planned, failure, discount, time_unit
        As in `age_replacement`.
    repair : {"perfect", "minimal"}
        Whether a failed part is replaced, so that M is the renewal function; or patched, so that M is the cumulative
        hazard and `failure` the cost of a patch.
    """
    kinds = {"perfect": InBlocks, "minimal": WithMinimalRepair}
    validation.choice(repair, "repair between blocks", kinds)
    return ReplacementPolicy(kinds[repair], gap, time_unit, planned=planned, failure=failure, discount=discount)
