"""The options by which a fit of histories goes on to a forecast."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

import renewal as rn
from renewal.cli.messages import each_warning_once
from renewal.cli.options import pairs
from renewal.cli.output import Forecast
from renewal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Horizon = Annotated[
    float | None, Option("--forecast", metavar="HORIZON", help="Forecast this far ahead, in the data's unit of time.")
]

_NO_LIKELIHOOD = "\nDoubt about the estimates is left out. To allow for it, give a family as the --baseline."


def _limits(text: str) -> tuple[float, float]:
    low, high = text.split(",")
    return float(low), float(high)


def _shown(table: "pd.DataFrame", title: str) -> Forecast:
    from renewal.inference.report import plain_data

    rows = table.rename_axis(table.index.names if table.index.names[0] else "unit").reset_index()
    text = f"{title}\n\n{rows.to_string(index=False, float_format='{:.5g}'.format)}"
    return Forecast(text, {"forecast": plain_data(rows.to_dict("records"))})


def discoveries(fit: "rn.PopulationFit", horizon: float | None) -> Forecast | None:
    """Forecast the sources still to be seen, if that was asked for."""
    return None if horizon is None else _shown(fit.forecast(horizon), "Forecast of new sources")


@dataclass
class Ahead:
    """What to forecast."""

    horizon: Horizon = None
    level: Annotated[float | None, Option(help="That of a forecast's intervals.  [default: 0.95]")] = None
    prior: Annotated[
        list[str] | None, Option(metavar="NAME=LOW,HIGH", help="Limits of a parameter in a forecast, such as q=0.01,1.")
    ] = None
    no_doubt: Annotated[bool, Option("--no-doubt", help="Forecast at the estimates alone, which is faster.")] = False

    def __post_init__(self) -> None:
        if self.horizon is None and (self.level is not None or self.prior or self.no_doubt):
            raise InputError("--level, --prior and --no-doubt are for a forecast; add --forecast HORIZON.")
        if self.no_doubt and (self.level is not None or self.prior):
            raise InputError("--no-doubt cannot go with --level or --prior. Leave one out.")
        self._priors = pairs(self.prior, "--prior", _limits, "q=0.01,1") or None

    @each_warning_once()
    def __call__(self, fit: "rn.Fit") -> Forecast | None:
        """Forecast each unit's events, and those of all together."""
        if self.horizon is None:
            return None
        if not isinstance(fit, rn.WindowFit | rn.RepairFit | rn.ModulatedFit):
            raise InputError("--forecast needs a parametric family.")
        level = 0.95 if self.level is None else self.level
        table = fit.forecast(self.horizon) if self.no_doubt else fit.forecast(self.horizon, level, prior=self._priors)
        basis = f"with {100 * level:g}% intervals for the chance" if "predictive" in table else "at the estimates"
        text, data = _shown(table, f"Forecast for the next {self.horizon:g}, {basis}")
        if isinstance(fit, rn.ModulatedFit):
            text += f"\n\nlower and upper hold {100 * level:g}% of the simulated counts, at the estimates."
            text += " count_lower and count_upper allow for doubt about those too." * ("count_lower" in table)
            text += _NO_LIKELIHOOD * (not self.no_doubt and "predictive" not in table)
        if len(table) == 1 or not table["expected"].max() < float("inf"):
            return Forecast(text, data)
        total = fit.spares(self.horizon)
        text += f"\n\nAll units, at the estimates: {total.mean():,.5g} events are expected, and at most "
        return Forecast(text + f"{total.ppf(level):,.0f} at {100 * level:g}%.", data | {"total": total.to_dict()})
