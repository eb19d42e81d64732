"""The command that says when to replace a part."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import renewal as rn
from renewal.cli.options import Families, names, pairs
from renewal.cli.output import Output, echo_json, echo_report
from renewal.cli.tables import Events, Source
from renewal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class OptionalSource(Source):
    """A table, if the law is to be fitted."""

    file: Annotated[str, Argument(metavar="[FILE]", help="Failure histories, or lives. With none, give --param.")] = ""


def _describes(events: Events, besides: tuple[str, ...] = ()) -> bool:
    """Say whether an option about the table was given."""
    unset = Events(time_unit=None)
    return replace(events, **{name: getattr(unset, name) for name in besides}) != unset


def _lives(source: Source, events: Events) -> "rn.Histories":
    """Read a table that has a row for each part: its last age, whether it failed, and any age at entry."""
    from renewal import validation
    from renewal.data import frames

    if _describes(events, besides=("time", "event", "start", "all_events", "resolution", "time_unit")):
        raise InputError(
            "Beside --lives, the table takes only --time, --event, --start, --all-events, --resolution and --time-unit."
        )
    time, event, start = events.time or "time", events.event or "event", events.start or "start"
    table = frames.as_frame(source.read(time, event, start))
    if not (events.all_events or event in table or events.event):
        raise InputError("Name the column that is 1 for a failure with --event, or pass --all-events if all failed.")
    rows = {
        time: validation.non_negative(frames.column(table, time), f"Column {time!r}", table.index),
        event: 1 if events.all_events else frames.column(table, event),
        start: frames.column(table, start) if events.start or start in table else 0.0,
    }
    lives = table[[]].assign(**rows, _part=table.index)
    return rn.Histories.from_table(lives, "_part", event=event, start=start, stop=time, covariates=[])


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
    new_at: Annotated[str | None, Option(help="For --policy minimal, when units were new: start, or zero.")] = None,
) -> None:
    """When to replace a part, from its failures or from its law."""
    from renewal import validation
    from renewal.data.events.histories import records_of

    policies = {"age": rn.age_replacement, "block": rn.block_replacement}
    validation.choice(policy, "--policy", [*policies, "minimal"])
    find: Any = policies.get(policy) or partial(rn.block_replacement, repair="minimal")
    find, given = partial(find, planned=planned, failure=failure, discount=discount), pairs(param, "--param")
    families = names(family, "weibull")
    if not source.file:
        if not given or len(families) > 1 or lives:
            raise InputError("Give a file of failures; or one --family with its --param, as in --param shape=2.")
        if source != OptionalSource() or _describes(events, besides=("time_unit",)) or first != "ordinary" or new_at:
            raise InputError("The options that describe a table need a file.")
        return output.show({"policy": find(rn.distribution(families[0], **given), time_unit=events.time_unit)})

    histories = _histories(source, events, lives)
    upkeep = None if histories.maintenance.empty else "perfect"  # A planned action renews a part, as in the policy.
    if lives or upkeep or policy == "minimal":
        validation.choice(first, "--first for lives, maintenance or patched parts", ["ordinary"])
    if policy == "minimal" or (lives and histories.start.any()):  # Up to its first failure, a part is never renewed.
        fit: Any = partial(rn.fit_repairs, repair="minimal", maintenance=upkeep, new_at="zero" if lives else new_at)
    elif new_at:
        raise InputError("--new-at needs --policy minimal, as a part that may have been replaced has no known age.")
    elif upkeep:
        fit = partial(rn.fit_repairs, repair="perfect", maintenance=upkeep)
    else:
        fit = partial(rn.fit_windows, first=first)
    fits = {name: fit(histories, name, fixed=given, **events.tie_options) for name in families}
    table = rn.compare(fits) if len(fits) > 1 else None
    name = families[0] if table is None else table.index[0]
    axis = records_of(histories).axis
    best = find(fits[name].process().gap, time_unit=events.time_unit or axis.unit or axis.word)
    _show(output, fits[name], table, best, _doubt(fits[name], best, find))


def _doubt(fit: "rn.Fit", best: "rn.ReplacementPolicy", find: Any) -> "pd.Series | None":
    """Return the interval of the best age, if there is one."""
    own = list(best.gap.params)
    if not (fit.converged and fit.n_params):
        return None
    age = fit.derive(lambda params: find(rn.distribution(best.gap.family, **params[own])).age)
    return age if age["lower"] < float("inf") else None


def _show(
    output: Output, fit: "rn.Fit", table: "pd.DataFrame | None", best: "rn.ReplacementPolicy", age: "pd.Series | None"
) -> None:
    from renewal.inference.report import plain_data

    output.draw(best)
    if output.as_json:
        more = {"age_interval": None if age is None else plain_data(age[["lower", "upper"]]), "fit": fit.to_dict()}
        return echo_json(best.to_dict() | more)
    interval = ""
    if age is not None:
        upper = "never" if age["upper"] == float("inf") else f"{age['upper']:.5g}"
        interval = f"The best age has the 95% interval {age['lower']:.5g} to {upper}, by the delta method."
    echo_report(table, fit.summary(), best.summary(), interval)
