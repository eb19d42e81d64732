"""The commands that read a table of event times."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated

from typer import Option

import renewal as rn
from renewal.cli.forecasts import Ahead, Horizon, discoveries
from renewal.cli.messages import say
from renewal.cli.options import Effects, Families, Fixed, Formulas, Frailties, held_by, models, names, pairs
from renewal.cli.output import Output
from renewal.cli.tables import Events, Source
from renewal.errors import InputError, warn_if_ignored

_NONPARAMETRIC = "nonparametric"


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
        held = held_by(fixed, kind, frailty)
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

    def upkeep_for(own: str) -> str | None:
        if maintenance_rule or histories.maintenance.empty:
            return maintenance_rule
        return "perfect" if own in ("geometric", "trend") else own

    def fit(name: str, kind: str | None, own: str) -> "rn.Fit":
        held = held_by(fixed, kind, frailty)
        options = {"formula": formula, "frailty": kind, "fixed": held, "new_at": new_at, **events.tie_options}
        return rn.fit_repairs(histories, name, own, maintenance=upkeep_for(own), **options)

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
        say("warning", message if len(labels) == len(tasks) else f"({'; '.join(labels)}) {message}")
    return fits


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
    if series and modulation != "omori":
        warn_if_ignored("modulation", "a fit with no --series")
    if not series and interpolation != "step":
        warn_if_ignored("interpolation", "--series")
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
        law, held = None if name == _NONPARAMETRIC else name, held_by(fixed, kind, frailty)
        return rn.fit_population(
            histories, law, method, likelihood=likelihood, fixed=held, frailty=kind, **events.tie_options
        )

    output.show(
        {label: fit(*model) for label, model in models(names(family, _NONPARAMETRIC), frailty).items()},
        effects,
        functools.partial(discoveries, horizon=horizon),
    )
