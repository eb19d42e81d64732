"""The command that says when to replace a part."""

import json
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import renewal as rn
from renewal.cli.options import Events, Families, Output, Source, names, pairs
from renewal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class OptionalSource(Source):
    """A table, if the law is to be fitted."""

    file: Annotated[str, Argument(metavar="[FILE]", help="Failure histories, or lives. With none, give --param.")] = ""


def _lives(source: Source, events: Events) -> "rn.Histories":
    """Read a table that has a row for each part: how long it ran, and whether it failed."""
    from renewal.data import frames

    if replace(events, time=None, event=None, all_events=False, resolution=None) != Events():
        raise InputError("Beside --lives, only --time, --event, --all-events and --resolution describe the table.")
    time, event = events.time or "time", events.event or "event"
    table = frames.as_frame(source.read(time, event))
    if not (events.all_events or event in table or events.event):
        raise InputError("Name the column that is 1 for a failure with --event, or pass --all-events if all failed.")
    lives = {time: frames.column(table, time), event: 1 if events.all_events else frames.column(table, event)}
    rows = table[[]].assign(**lives, _part=table.index, _new=0.0)
    return rn.Histories.from_table(rows, "_part", event=event, start="_new", stop=time, covariates=[])


def _histories(source: Source, events: Events, lives: bool) -> "rn.Histories":
    if lives:
        return _lives(source, events)
    try:
        histories = events.read(source)
    except InputError as error:
        is_about_ends = "event 0" in str(error)
        raise InputError(f"{error}{' If each row is the life of one part, pass --lives.' * is_about_ends}") from None
    if len(histories) == 1 and not (events.one_unit or events.unit) and histories.units.name is None:
        raise InputError(
            "The table has no column of units. If each row is one part's life, pass --lives; if the times are the "
            "successive failures of one unit, pass --one-unit."
        )
    return histories


def replace_part(
    source: OptionalSource,
    events: Events,
    output: Output,
    failure: Annotated[float, Option(help="The whole cost of a replacement at a failure, or of a patch.")],
    planned: Annotated[float, Option(help="The cost of a planned replacement.")] = 1.0,
    discount: Annotated[float, Option(help="The continuous discount rate, for each unit of time.")] = 0.0,
    policy: Annotated[str, Option(help="age; block; or minimal, for blocks with minimal repair.")] = "age",
    family: Families = None,
    param: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="With a file, it is held there.")] = None,
    lives: Annotated[bool, Option("--lives", help="Each row is one part: how long it ran, and its event.")] = False,
    first: Annotated[str, Option(help="ordinary if parts were new at the start, or equilibrium.")] = "ordinary",
) -> None:
    """When to replace a part, from its failures or from its law."""
    from renewal import validation

    policies = {"age": rn.age_replacement, "block": rn.block_replacement}
    validation.choice(policy, "--policy", [*policies, "minimal"])
    find: Any = policies.get(policy) or partial(rn.block_replacement, repair="minimal")
    find, given = partial(find, planned=planned, failure=failure, discount=discount), pairs(param, "--param")
    families = names(family, "weibull")
    if not source.file:
        if not given or len(families) > 1 or lives:
            raise InputError("Give a file of failures; or one --family with its --param, as in --param shape=2.")
        return output.show({"policy": find(rn.distribution(families[0], **given))})

    histories = _histories(source, events, lives)
    if policy == "minimal" and histories.counts.max() > 1:  # The later failures are then those of patched parts.
        validation.choice(first, "--first for patched parts", ["ordinary"])
        fit: Any = partial(rn.fit_repairs, repair="minimal")
    else:
        fit = partial(rn.fit_windows, first=first)
    fits = {name: fit(histories, name, fixed=given, **events.tie_options) for name in families}
    table = rn.compare(fits) if len(fits) > 1 else None
    name = families[0] if table is None else table.index[0]
    best = find(fits[name].process().gap)
    _show(output, fits[name], table, best, _doubt(fits[name], best, find))


def _doubt(fit: "rn.Fit", best: "rn.ReplacementPolicy", find: Any) -> "pd.Series | None":
    """Return the interval of the best age, if there is one."""
    own = list(best.gap.params)
    if best.age == float("inf") or not fit.converged:
        return None
    return fit.derive(lambda params: find(rn.distribution(best.gap.family, **params[own])).age)


def _show(
    output: Output, fit: "rn.Fit", table: "pd.DataFrame | None", best: "rn.ReplacementPolicy", age: "pd.Series | None"
) -> None:
    from renewal.inference.report import plain_data
    from renewal.plotting import save

    if output.plot:
        save(best, output.plot)
    if output.as_json:
        more = {"age_interval": None if age is None else plain_data(age[["lower", "upper"]]), "fit": fit.to_dict()}
        return typer.echo(json.dumps(best.to_dict() | more, indent=2, allow_nan=False))
    parts = [*([] if table is None else [table.round(3).to_string()]), fit.summary(), best.summary()]
    if age is not None:
        upper = "never" if age["upper"] == float("inf") else f"{age['upper']:.5g}"
        parts.append(f"The best age has the 95% interval {age['lower']:.5g} to {upper}, by the delta method.")
    typer.echo("\n\n".join(parts))
