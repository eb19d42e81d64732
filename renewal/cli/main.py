"""The `renewal` command. It imports the library only once a command runs, so that help is instant."""

import functools
import io
import json
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer
from typer import Argument, Option

import renewal as rn
from renewal.cli.forecasts import Ahead, Horizon, discoveries
from renewal.cli.named import fit_by_name
from renewal.cli.options import (
    Effects,
    Events,
    Families,
    Fixed,
    Formulas,
    Frailties,
    Json,
    Load,
    Output,
    Source,
    load_scripts,
    models,
    names,
    number_or_name,
    pairs,
    with_groups,
)
from renewal.cli.replace import replace_part
from renewal.errors import InputError, warn_if_ignored

app = typer.Typer(
    help="Fit renewal processes to a file of counts or event times.",
    epilog='Example: renewal counts births.csv "children ~ rural" --family weibull,gamma',
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_NONPARAMETRIC = "nonparametric"
# How the library's messages name its arguments, where the command has them too.
_OPTIONS = (
    "text|delimiter|decimal|dayfirst|encoding|header|sheet|step|start|stop|end|event|fixed"
    "|unit|time|time_of_day|origin|where_keeps|resolution|holes|frailty|groups|maintenance|new_at|prior|penalty|method"
)
_PHRASES = {
    "Set `dayfirst` to true or false": "Pass --dayfirst or --monthfirst",
    "`unit=None`": "--one-unit",
    "`event=True`": "--all-events",
    "Unknown time_unit": "Unknown --time-unit",
    "Unknown column in text": "Unknown column in --text",
    "header is line": "--header is line",
    "delimiter must be": "--delimiter must be",
    "which only fit_repairs allows for": "which only the command repairs allows for",
    "use histories.without_maintenance()": "remove its rows, as with --where 'event != 2' in place of --maintenance",
    "Give its event code to Histories.from_table": "Give its event code with --maintenance",
    "cut it with `window`": "leave the other events out with --where",
    "mark that row with event 0": "mark that row with event 0, or leave it out with --where, which keeps the unit",
    ", as in duration / pd.Timedelta(days=1), or read dated events with Histories.from_table": ", such as days",
}


def _version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"renewal {rn.__version__}")
        raise typer.Exit


def _held(fixed: list[str] | None, kind: str | None, kinds: list[str] | None) -> dict[str, float]:
    """Read --fixed. Among several kinds of frailty, each takes only its own parameter."""
    held, own = pairs(fixed, "--fixed"), {"frailty_variance": "gamma", "frailty_sd": "normal"}
    others = set(names(kinds, "none")) - {kind}
    return {name: value for name, value in held.items() if own.get(name) not in others}


@app.callback()
def _root(version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False) -> None:
    pass


@app.command(epilog='Example: renewal counts ships.csv "incidents ~ type" --time service --family gamma')
@with_groups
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
) -> None:
    """Count regression."""
    from renewal.data import defaults
    from renewal.data.formula import has_dot

    source.guard(effects)
    left_out = getattr(context.get_parameter_source("time"), "name", None) == "DEFAULT"
    texts = pairs(formulas, "--formulas", str)
    table = source.read(formula, time, weights, censored, *texts.values(), groups=groups)
    options: dict[str, Any] = {
        "first": first,
        "time": defaults.PERIOD if left_out else number_or_name(time),
        "weights": weights,
        "censored": censored,
        "formulas": texts,
    }
    chosen = models(names(family, "weibull"), frailty)
    is_frail = any(kind for _, kind in chosen.values())

    def fit(name: str, kind: str | None) -> "rn.Fit":
        # Beside fits with a frailty, one without has no groups but must still leave them out of a dot.
        own = table.drop(columns=groups) if is_frail and not kind and groups in table and has_dot(formula) else table
        held = _held(fixed, kind, frailty)
        return rn.fit_counts(
            formula, own, name, fixed=held, frailty=kind, groups=groups if kind or not is_frail else None, **options
        )

    output.show({label: fit(*model) for label, model in chosen.items()}, effects)


@app.command(epilog="Example: renewal gaps leaves.csv count --time 40 --weights frequency")
@with_groups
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
) -> None:
    """The gap distribution from counts alone, with no parametric form."""
    from renewal.data import frames

    table = frames.as_frame(source.read(column, time, weights))
    times, frequencies = (
        frames.per_row(value, name, table)[0]
        for name, value in (("--time", number_or_name(time)), ("--weights", weights or 1))
    )
    options = {"weights": frequencies, "iterations": number_or_name(iterations), "penalty": penalty, "step": step}
    output.show({"gaps": rn.fit_counts_nonparametric(frames.column(table, column), times, first, **options)})


@app.command(epilog="Example: renewal windows repairs.csv --unit engine --first ordinary --family weibull,lognormal")
@with_groups
def windows(
    source: Source,
    events: Events,
    ahead: Ahead,
    output: Output,
    family: Families = None,
    first: Annotated[str, Option(help="equilibrium, ordinary or delayed.")] = "equilibrium",
    formula: Annotated[str | None, Option(help="Covariates, such as '~ sex + earlier_events'.")] = None,
    formulas: Formulas = None,
    fixed: Fixed = None,
    frailty: Frailties = None,
    effects: Effects = None,
    penalty: Annotated[float, Option(help="The roughness penalty, for --family nonparametric.")] = 0.0,
) -> None:
    """Event histories seen through windows."""
    source.guard(effects)
    texts = pairs(formulas, "--formulas", str)
    histories = events.read(source, formula, *texts.values())

    def fit(name: str, kind: str | None) -> "rn.Fit":
        held = _held(fixed, kind, frailty)
        if name != _NONPARAMETRIC:
            if penalty:
                warn_if_ignored("penalty", "--family nonparametric")
            return rn.fit_windows(
                histories, name, first, formula=formula, formulas=texts, fixed=held, frailty=kind, **events.tie_options
            )
        if formula or texts or held or kind:
            raise InputError("--formula, --formulas, --fixed and --frailty need a parametric family.")
        return rn.fit_windows_nonparametric(histories, first, penalty=penalty, **events.tie_options)

    output.show(
        {label: fit(*model) for label, model in models(names(family, "weibull"), frailty).items()}, effects, ahead
    )


@app.command(epilog="Example: renewal repairs engines.csv --maintenance 2 --repair kijima1,kijima2,memory2")
@with_groups
def repairs(
    source: Source,
    events: Events,
    ahead: Ahead,
    output: Output,
    family: Families = None,
    repair: Annotated[
        list[str] | None,
        Option(
            metavar="RULE", help="Such as kijima1 or memory3. Several are compared.  [default: all that can be fitted]"
        ),
    ] = None,
    maintenance_rule: Annotated[
        str | None,
        Option(metavar="RULE", help="That of maintenance.  [default: the repair's; perfect beside geometric or trend]"),
    ] = None,
    formula: Annotated[str | None, Option(help="Covariates, such as '~ maker'.")] = None,
    new_at: Annotated[str | None, Option(help="When units were new: start, or zero.")] = None,
    fixed: Fixed = None,
    frailty: Frailties = None,
    effects: Effects = None,
) -> None:
    """Repairs that are not as good as new."""
    source.guard(effects)
    histories, chosen = events.read(source, formula), models(names(family, "weibull"), frailty)
    rules = names(repair, ",".join(rn.repair_names()))

    def rule(name: str | None) -> Any:
        memory = re.fullmatch(r"memory ?(\d+)", name or "")
        return rn.repair_with_memory(int(memory[1])) if memory else name

    def upkeep_for(own: str) -> str | None:
        if maintenance_rule or histories.maintenance.empty:
            return maintenance_rule
        return "perfect" if own in ("geometric", "trend") else own

    def fit(name: str, kind: str | None, own: str) -> "rn.Fit":
        held = _held(fixed, kind, frailty)
        options = {"formula": formula, "frailty": kind, "fixed": held, "new_at": new_at, **events.tie_options}
        return rn.fit_repairs(histories, name, rule(own), maintenance=rule(upkeep_for(own)), **options)

    labels = {own: own + f", {upkeep_for(own)} maintenance" * bool(upkeep_for(own)) for own in rules}
    tasks = {
        f"{label}, {labels[own]}": functools.partial(fit, *model, own)
        for label, model in chosen.items()
        for own in rules
    }
    output.show(_each(tasks, may_fail=repair is None), effects, ahead)


def _each(tasks: Mapping[str, Callable[[], "rn.Fit"]], may_fail: bool) -> dict[str, "rn.Fit"]:
    """Make some fits, and say whose each warning is. If they `may_fail`, leave out any that are refused."""
    fits, refusals, said = {}, {}, dict[str, list[str]]()
    for label, task in tasks.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                fits[label] = task()
            except InputError as error:
                refusals[label] = error
        for message in [
            *(str(each.message) for each in caught or ()),
            *[f"Left out. {refusals.get(label)}"] * (label in refusals),
        ]:
            said.setdefault(message, []).append(label)
    if refusals and not (may_fail and fits):
        raise next(iter(refusals.values()))
    for message, labels in said.items():
        _say("warning", message if len(labels) == len(tasks) else f"({'; '.join(labels)}) {message}")
    return fits


@app.command(epilog="Example: renewal modulated quakes.csv --time days --end 20 --where 'magnitude >= 2.5'")
@with_groups
def modulated(
    source: Source,
    events: Events,
    ahead: Ahead,
    output: Output,
    modulation: Annotated[str, Option(help="omori, periodic, trend, or a plugin's.")] = "omori",
    series: Annotated[
        str | None, Option(metavar="FILE", help="Covariate series, with a column 'time', as the modulation.")
    ] = None,
    interpolation: Annotated[str, Option(help="step or linear, for --series.")] = "step",
    baseline: Annotated[
        list[str] | None, Option("--baseline", "--family", "-f", metavar="NAME", help="nonparametric, or families.")
    ] = None,
    method: Annotated[str, Option(help="martingale or partial.")] = "martingale",
    fixed: Fixed = None,
) -> None:
    """A renewal process under outside influence."""
    histories, options = events.read(source), {"fixed": pairs(fixed, "--fixed"), **events.tie_options}
    influence: str | rn.Modulation = modulation
    if series:
        measured = rn.read_table(series, columns=["time"], dayfirst=source.dayfirst, line_numbers=True)
        influence = rn.covariate_series(measured, "time", interpolation, clock=histories)
    output.show(
        {
            name: rn.fit_modulated(histories, influence, name, method, **options)
            for name in names(baseline, _NONPARAMETRIC)
        },
        ahead=ahead,
    )


@app.command(epilog="Example: renewal population failures.csv --unit bug --end 550")
@with_groups
def population(
    source: Source,
    events: Events,
    output: Output,
    family: Families = None,
    method: Annotated[str, Option(help="fixed_point, profile or adjusted, with no family.")] = "fixed_point",
    likelihood: Annotated[str, Option(help="full or conditional, with a family.")] = "full",
    fixed: Fixed = None,
    frailty: Frailties = None,
    effects: Effects = None,
    horizon: Horizon = None,
) -> None:
    """How many sources there are, from the events of those seen."""
    source.guard(effects)
    histories = events.read(source, several=True)
    if source.where and histories.counts.any():  # A source with none of the chosen events is one of the unseen.
        histories = histories.select(histories.counts > 0)

    def fit(name: str, kind: str | None) -> "rn.Fit":
        law, held = None if name == _NONPARAMETRIC else name, _held(fixed, kind, frailty)
        return rn.fit_population(
            histories, law, method, likelihood=likelihood, fixed=held, frailty=kind, **events.tie_options
        )

    output.show(
        {label: fit(*model) for label, model in models(names(family, _NONPARAMETRIC), frailty).items()},
        effects,
        functools.partial(discoveries, horizon=horizon),
    )


@app.command(epilog="Example: renewal design --family gamma --param shape=2 --param scale=30 --total-time 20000")
@with_groups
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
) -> None:
    """How many units to watch, and for how long."""
    gap = rn.distribution(family, **pairs(param, "--param"))
    options: dict[str, Any] = {
        "budget": budget,
        "unit_cost": unit_cost,
        "window_cost": window_cost,
        "se": pairs(se, "--se") or None,
    }
    output.show({"design": rn.design_windows(gap, total_time, criterion, bounds=(shortest, longest), **options)})


app.command("replace", epilog="Example: renewal replace --param shape=2.5 --param scale=1000 --planned 1 --failure 5")(
    with_groups(replace_part)
)


app.command(
    "fit",
    epilog="Example: renewal fit matches league.csv --teams home,away --goals hg,ag --family weibull",
    context_settings={"ignore_unknown_options": True},
)(with_groups(fit_by_name))


@app.command(epilog="Example: renewal plugins --load my_laws.py")
def plugins(as_json: Json = False, load: Load = None) -> None:
    """What is registered, by which package, and what failed to load."""
    from renewal.registry import registry

    load_scripts(load)
    with warnings.catch_warnings(action="ignore", category=rn.PluginWarning):
        kinds = {
            "families": "family",
            "modulations": "modulation",
            "repairs": "repair",
            "count_methods": "count method",
            "estimators": "estimator",
        }
        found = {
            title: {name: entry.source for name, entry in registry.entries(kind).items()}
            for title, kind in kinds.items()
        }
    found["failures"] = registry.failures()
    sections = (
        title.replace("_", " ").capitalize()
        + "".join(f"\n  {name:<23} {source}" for name, source in (entries or {"none": ""}).items()).rstrip()
        for title, entries in found.items()
    )
    typer.echo(json.dumps(found, indent=2) if as_json else "\n\n".join(sections))


def _say(kind: str, message: object) -> None:
    """Print a message of the library's, with the options that it names spelt as the command's."""
    text = str(message)
    for library, command in _PHRASES.items():
        text = text.replace(library, command)
    text = re.sub(f"`({_OPTIONS})`", lambda name: "--" + name[1].replace("_", "-"), text)
    print(f"{kind}:", text, file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. An error is one message on standard error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows console may lack some characters.
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            app(arguments, prog_name="renewal")
        except Exception as error:
            expected = isinstance(error, InputError | OSError | ImportError)
            _say("error", error if expected else f"{type(error).__name__}: {error}")
            sys.exit(1)
