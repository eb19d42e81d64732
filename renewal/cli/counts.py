"""The commands that read a table of counts."""

from typing import Annotated, Any

import typer
from typer import Argument, Option

import renewal as rn
from renewal.cli.options import (
    Effects,
    Families,
    Fixed,
    Formulas,
    Frailties,
    TimeUnit,
    held_by,
    is_left_out,
    models,
    names,
    number_or_name,
    pairs,
)
from renewal.cli.output import Output
from renewal.cli.tables import Source


def counts(
    context: typer.Context,
    source: Source,
    formula: Annotated[str, Argument(metavar="FORMULA", help="Such as 'children ~ rural'. A formula is code.")],
    output: Output,
    family: Families = None,
    first: Annotated[str, Option(help="ordinary, equilibrium or delayed.")] = "ordinary",
    time: Annotated[str, Option(help="Each period's length: a column or a value.")] = "1",
    weights: Annotated[str | None, Option(help="The column of frequencies.")] = None,
    censored: Annotated[str | None, Option(help="The column that is 1 for 'that many or more'.")] = None,
    formulas: Formulas = None,
    fixed: Fixed = None,
    frailty: Frailties = None,
    groups: Annotated[
        str | None, Option(help="The column of groups that share a frailty.  [default: each row]")
    ] = None,
    effects: Effects = None,
    time_unit: TimeUnit = None,
) -> None:
    """Count regression."""
    from renewal.data import defaults
    from renewal.data.formula import has_dot

    source.guard(effects)
    texts = pairs(formulas, "--formulas", str)
    table = source.read(formula, time, weights, censored, *texts.values(), groups=groups)
    options: dict[str, Any] = {
        "first": first,
        "time": defaults.PERIOD if is_left_out(context, "time") else number_or_name(time),
        "weights": weights,
        "censored": censored,
        "formulas": texts,
        "time_unit": time_unit,
    }
    chosen = models(names(family, "weibull"), frailty)
    is_frail = any(kind for _, kind in chosen.values())

    def fit(name: str, kind: str | None) -> "rn.Fit":
        # Beside fits with a frailty, one without has no groups but must still leave them out of a dot.
        own = table.drop(columns=groups) if is_frail and not kind and groups in table and has_dot(formula) else table
        held = held_by(fixed, kind, frailty)
        return rn.fit_counts(
            formula, own, name, fixed=held, frailty=kind, groups=groups if kind or not is_frail else None, **options
        )

    output.show({label: fit(*model) for label, model in chosen.items()}, effects)


def gaps(
    source: Source,
    output: Output,
    column: Annotated[str, Argument(metavar="[COLUMN]", help="The column of counts.")] = "count",
    time: Annotated[str, Option(help="Each window's length: a column or a value.")] = "time",
    weights: Annotated[str | None, Option(help="The column of frequencies.")] = None,
    first: Annotated[str, Option(help="equilibrium or ordinary.")] = "equilibrium",
    iterations: Annotated[str | None, Option(help="A number, or maximum.  [default: cross-validated]")] = None,
    penalty: Annotated[float, Option(help="The roughness penalty.")] = 0.0,
    step: Annotated[float | None, Option(help="The time step.  [default: 1]")] = None,
    time_unit: TimeUnit = None,
) -> None:
    """The gap distribution from counts alone, with no parametric form."""
    from renewal.data import frames
    from renewal.data.time_axis import label_for

    table = frames.as_frame(source.read(column, time, weights))
    times, frequencies = (
        frames.per_row(value, name, table)[0]
        for name, value in (("--time", number_or_name(time)), ("--weights", weights or 1))
    )
    options = {"weights": frequencies, "iterations": number_or_name(iterations), "penalty": penalty, "step": step}
    options["time_unit"] = label_for(time, time_unit)
    output.show({"gaps": rn.fit_counts_nonparametric(frames.column(table, column), times, first, **options)})
