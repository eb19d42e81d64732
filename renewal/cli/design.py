"""The command that plans a study."""

from typing import Annotated, Any

from typer import Option

import renewal as rn
from renewal.cli.options import TimeUnit, pairs
from renewal.cli.output import Output


def design(
    output: Output,
    family: Annotated[str, Option("--family", "-f", help="The gap family.")] = "weibull",
    param: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Your guess at a parameter.")] = None,
    total_time: Annotated[float | None, Option(help="Units times window.")] = None,
    budget: Annotated[float | None, Option(help="What the study may cost.")] = None,
    unit_cost: Annotated[float, Option(help="The cost of recruiting a unit.")] = 0.0,
    window_cost: Annotated[float, Option(help="The cost of watching a unit for one unit of time.")] = 1.0,
    se: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A standard error to reach.")] = None,
    criterion: Annotated[str, Option(help="D, trace, or a parameter's name.")] = "D",
    shortest: Annotated[float | None, Option(help="The shortest window allowed.")] = None,
    longest: Annotated[float | None, Option(help="The longest window allowed.")] = None,
    time_unit: TimeUnit = None,
) -> None:
    """How many units to watch, and for how long."""
    gap = rn.distribution(family, **pairs(param, "--param"))
    options: dict[str, Any] = {
        "budget": budget,
        "time_unit": time_unit,
        "unit_cost": unit_cost,
        "window_cost": window_cost,
        "se": pairs(se, "--se") or None,
    }
    output.show({"design": rn.design_windows(gap, total_time, criterion, bounds=(shortest, longest), **options)})
