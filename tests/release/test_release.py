"""What a program written against a release relies on. Each JSON file here was recorded from that release.

To record one, run this file as a script with the release installed, and save what it prints under the
commit's name. Never edit a record: a later version may add to it, but not differ from it.
"""

import contextlib
import functools
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import stats

import renewal as rn
from renewal.cli.main import app, main

RECORDS = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}
# The library makes the objects of the other classes, from private parts.
CONSTRUCTED = {"CountMethod", "DiscreteDistribution", "Distribution", "Histories", "HypothesisTest"}
CONSTRUCTED |= {"ModulatedProcess", "Process", "WindowDesign"}
PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__", "_repr_html_")

BIRTHS = {"children": range(12), "women": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}
GAP = {"shape": 2.0, "scale": 1.5}


def tables():
    """Return counts and events from a formula, so that no random generator can change them."""
    shares = (np.arange(1, 1201) ** 2 * np.sqrt(2) % 1).reshape(60, 20)
    dose, group = np.cos(np.arange(60)), np.array(["a", "b", "c"] * 20)
    times = np.cumsum((-np.log(shares)) ** 0.7 * np.exp(0.6 - 0.3 * dose[:, None]), axis=1)
    counts = pd.DataFrame({"k": np.sum(times < 6, axis=1), "dose": dose, "group": group, "years": 6.0})
    rows = [(i, t, int(t < 4), dose[i]) for i in range(60) for t in [*times[i][times[i] < 4], 4.0]]
    events = pd.DataFrame(rows, columns=["id", "time", "event", "dose"])
    return counts, events[events.groupby("id").event.transform("sum") > 0]


@functools.cache
def objects():
    """Return an object of each public class, and a fit of each kind."""
    counts, events = tables()
    histories, gap = rn.Histories.from_table(events), rn.distribution("gamma", **GAP)
    return {
        "family": gap.family,
        "gap": gap,
        "discrete": rn.shifted_negative_binomial(2, 0.4),
        "process": rn.Process(gap, "equilibrium"),
        "count law": rn.Process(rn.distribution("weibull", **GAP)).counts(4.0),
        "modulation": rn.covariate_series({"time": [0, 2, 4], "rain": [1.0, 0.0, 2.0]}),
        "modulated process": rn.ModulatedProcess(gap, "trend", slope=0.1),
        "histories": histories,
        "design": rn.design_windows(gap, budget=5000, unit_cost=4),
        "counts": rn.fit_counts("k ~ dose + group", counts, time="years"),
        "counts, equilibrium": rn.fit_counts("k ~ dose", counts, "gamma", first="equilibrium"),
        "counts, scipy": rn.fit_counts("children ~ 1", BIRTHS, stats.invgauss, weights="women"),
        "gaps": rn.fit_counts_nonparametric(counts.k, 30, iterations=20),
        "windows": rn.fit_windows(histories),
        "windows, formula": rn.fit_windows(histories, "lognormal", "ordinary", formula="~ dose"),
        "windows, delayed": rn.fit_windows(histories, "gamma", "delayed"),
        "kaplan meier": rn.fit_windows_nonparametric(histories, "ordinary"),
        "vardi": rn.fit_windows_nonparametric(histories, penalty=1),
        "martingale": rn.fit_modulated(histories, "trend"),
        "partial": rn.fit_modulated(histories, "trend", method="partial"),
        "modulated": rn.fit_modulated(histories, "trend", "weibull"),
        "population": rn.fit_population(histories),
        "population, gamma": rn.fit_population(histories, "gamma"),
        "test": rn.fit_windows(histories).trend_test(),
    }


def arguments(function):
    """List each argument's name, kind and default."""
    return [
        f"{a.name} {a.kind.name}" + ("" if a.default is a.empty else f" = {a.default!r}")
        for a in inspect.signature(function).parameters.values()
    ]


def members(thing):
    names = [name for name in dir(thing) if not name.startswith("_") or name in PROTOCOLS]
    # A callable attribute, such as a distribution's family, is not a method.
    return {name: arguments(m) if inspect.isroutine(m := getattr(thing, name)) else [] for name in names}


def interface():
    """Map each public name, and each member of a public object, to its arguments."""
    found = {}
    for name in rn.__all__:
        thing = getattr(rn, name)
        found[name] = arguments(thing) if inspect.isfunction(thing) or name in CONSTRUCTED else []
        if inspect.isclass(thing):
            bases = [base for base in thing.__mro__ if base.__module__ == "builtins" or base.__name__ in rn.__all__]
            found |= {f"{name} is a {base.__name__}": [] for base in bases[1:-1]}
    for label, thing in objects().items():
        found |= {f"{label}: {name}": listed for name, listed in members(thing).items()}
    return found


def flags():
    """Map each command's flags and arguments to their defaults."""
    root = typer.main.get_command(app)
    found = {}
    for name, command in {"renewal": root, **root.commands}.items():
        positional = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            spellings = [f"argument {positional.index(p)}"] if p in positional else [*p.opts, *p.secondary_opts]
            default = "required" if p.required else repr(p.default)
            found |= {f"{name} {s}": f"{default}{', repeats' * p.multiple}" for s in spellings}
    return found


COMMANDS = [
    "counts COUNTS k~dose --time years -f weibull,gamma",
    "gaps COUNTS k --time 30 --iterations 20",
    "windows EVENTS --formula ~dose",
    "windows EVENTS --first ordinary -f nonparametric",
    "modulated EVENTS --modulation trend",
    "modulated EVENTS --modulation trend --baseline weibull",
    "population EVENTS",
    "population EVENTS -f gamma",
    "design -f gamma --param shape=2 --total-time 500",
    "plugins",
]


def keys(value, path=""):
    if not isinstance(value, dict):
        return [path]
    return [found for key, item in value.items() for found in keys(item, f"{path}/{key}")] or [path]


def json_keys(line):
    """Run a command, and list the paths to the values in its JSON."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
        for name, table in zip(("COUNTS", "EVENTS"), tables(), strict=True):
            table.to_csv(Path(folder, name), index=False)
        words = [str(Path(folder, word)) if word.isupper() else word for word in line.split()]
        with contextlib.suppress(SystemExit):
            main([*words, "--json"])
    output = json.loads(printed.getvalue())
    return list(output) if line == "plugins" else keys(output)


def results():
    """Return a few numbers from each estimator, and from what follows a fit."""
    made = objects()
    fits = {name: fit for name, fit in made.items() if isinstance(fit, rn.Fit)}
    found = {name: [*fit.params, *fit.se.dropna(), fit.loglik, fit.nobs] for name, fit in fits.items()}
    found |= {
        "count probabilities": made["count law"].pmf(np.arange(8)),
        "renewal function": made["process"].renewal_function([1.0, 5.0]),
        "predictions": made["counts"].predict(se=True).head(3),
        "marginal effects": made["counts"].marginal_effects()[["estimate", "se"]],
        "profile intervals": made["windows"].conf_int(method="profile"),
        "sandwich": made["windows, formula"].sandwich().se,
        "window forecast": made["windows"].forecast(2.0).head(3),
        "trend test": [made["test"].statistic, made["test"].pvalue],
        "mean cumulative": made["histories"].mean_cumulative().tail(2),
        "baseline": made["martingale"].baseline_band([0.5, 1.5]),
        "residuals": made["modulated"].residuals()["transformed_time"].tail(2),
        "size interval": made["population"].conf_int(),
        "information": rn.fisher_information(made["gap"], 3.0),
        "design": [made["design"].units, made["design"].window],
    }
    return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}


def grid_values():
    """Return what a checkpoint stores of these objects, when they are values in an experiment's grid."""
    return {name: repr(objects()[name]) for name in ("process", "modulated process", "histories", "count law")}


each_release = pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)


@each_release
def test_names_and_arguments(record):
    now = interface()
    assert not record["interface"].keys() - now.keys()
    for name, released in record["interface"].items():
        by_position = [argument for argument in released if "POSITIONAL" in argument]
        assert now[name][: len(by_position)] == by_position, name
        assert set(released) <= set(now[name]), name
        assert all(" = " in added or "VAR_" in added for added in set(now[name]) - set(released)), name


@each_release
def test_flags(record):
    now = flags()
    assert {name: now.get(name) for name in record["flags"]} == record["flags"]
    assert all(now[added] != "required" for added in now.keys() - record["flags"] if added.split()[0] in record["json"])


@each_release
@pytest.mark.parametrize("line", COMMANDS)
def test_json_keys(record, line):
    assert set(record["json"][line.split()[0]][line]) <= set(json_keys(line))


@each_release
def test_results(record):
    now = results()
    for name, released in record["results"].items():
        # Standard errors come from differences, which hold five digits from one machine to another.
        assert now[name] == pytest.approx(released, rel=1e-5, abs=1e-8), name


@each_release
def test_checkpoints_still_know_their_grids(record):
    assert grid_values().items() >= record["grid values"].items()


if __name__ == "__main__":
    outputs = {}
    for line in COMMANDS:
        outputs.setdefault(line.split()[0], {})[line] = json_keys(line)
    parts = {"interface": interface(), "flags": flags(), "json": outputs, "results": results()}
    # One entry to a line, to be read and searched.
    sections = (
        f'"{title}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "\n}"
        for title, part in (parts | {"grid values": grid_values()}).items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
