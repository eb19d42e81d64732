import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

import renewal as rn
from renewal.cli.main import main

BIRTHS = {"children": range(12), "women": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}
HISTORIES = rn.simulate_population(rn.distribution("gamma", shape=1.5), 150, 3.0, rng=0)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "births.csv").write_text(
        "Children;Women\n" + "".join(f"{k};{n}\n" for k, n in zip(*BIRTHS.values(), strict=True))
    )
    HISTORIES.to_table().to_csv("events.csv", index=False)

    def call(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("line", "twin"),
    [
        (
            "counts births.csv children~1 --weights women -f gamma",
            lambda: rn.fit_counts("children~1", BIRTHS, "gamma", weights="women"),
        ),
        (
            "gaps births.csv children --weights women --time 30 --iterations 20",
            lambda: rn.fit_counts_nonparametric(range(12), 30, weights=BIRTHS["women"], iterations=20),
        ),
        (
            "windows events.csv --first ordinary --fixed shape=1.2",
            lambda: rn.fit_windows(HISTORIES, first="ordinary", fixed={"shape": 1.2}),
        ),
        (
            "windows events.csv --first ordinary -f nonparametric",
            lambda: rn.fit_windows_nonparametric(HISTORIES, "ordinary"),
        ),
        ("modulated events.csv --modulation trend", lambda: rn.fit_modulated(HISTORIES, "trend")),
        ("population events.csv", lambda: rn.fit_population(HISTORIES)),
        (
            "design -f gamma --param shape=2 --total-time 500",
            lambda: rn.design_windows(rn.distribution("gamma", shape=2), 500),
        ),
    ],
)
def test_each_command_gives_the_librarys_result(run, tmp_path, line, twin):
    code, out, err = run(line + " --json --plot picture.png")
    assert (code, err) == (0, "")
    assert json.loads(out, parse_constant=pytest.fail) == twin().to_dict()
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
    assert run(line)[1].strip() == twin().summary()


def test_several_families_a_script_and_standard_input(run, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "import renewal as rn\nprint('hello')\nrn.family(lambda t, a=2.0: 1 / (1 + t**a), name='mine')"
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((tmp_path / "births.csv").read_bytes())))
    result = json.loads(
        run("counts - children~1 --weights women -f exponential,mine -f weibull --load mine.py --json")[1]
    )
    assert list(result["fits"]) == ["weibull", "exponential", "mine"]
    assert result["loglik"] == result["fits"]["weibull"]["loglik"]
    assert "delta_aic" in run("windows events.csv -f gamma,weibull")[1]
    assert json.loads(run("plugins --json")[1])["families"].items() >= {"weibull": "renewal", "mine": "user"}.items()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("counts absent.csv k~1", "Cannot read absent.csv"),
        ("counts births.csv kids~1", "Unknown column 'kids'"),
        ("counts births.csv children~1 -f normal", "Known: exponential"),
        ("counts births.csv children~1 --fixed shape", "NAME=VALUE"),
        ("counts births.csv children~1 --load absent.py", "absent.py"),
        ("counts births.csv children~1 --plot no/such/folder.png", "folder.png"),
        ("gaps births.csv children --time 5", "finer --step, but row 8"),
    ],
)
def test_an_error_is_one_line(run, line, message):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_help_has_an_example_and_loads_no_numerics(python):
    script = """
import sys
from renewal.cli.main import main
for command in ([], ["counts"], ["gaps"], ["windows"], ["modulated"], ["population"], ["design"], ["plugins"]):
    try:
        main([*command, "--help"])
    except SystemExit:
        pass
assert "numpy" not in sys.modules
"""
    assert python(script).count("Example: renewal") == 8


def test_frailties_changing_covariates_and_holes_reach_the_library(run):
    table = HISTORIES.to_intervals()
    table["load"], table["kind"] = np.cos(table.index), table["id"] % 2
    table.loc[table["start"] > 0, ["start", "stop"]] += 0.25
    table.to_csv("rows.csv", index=False)
    line = "windows rows.csv --first ordinary --formula ~load+earlier_events --formulas shape=~kind --frailty normal"
    assert "set --holes to pause" in run(line)[2]
    options = {"formula": "~ load + earlier_events", "formulas": {"shape": "~ kind"}, "frailty": "normal"}
    twin = rn.fit_windows(rn.Histories.from_table(table, holes="pause"), first="ordinary", **options)
    assert json.loads(run(f"{line} --holes pause --json")[1])["loglik"] == pytest.approx(twin.loglik)
    assert "is the table that is being read" in run(f"{line} --save-frailties rows.csv")[2]
    assert "still count as time at risk" in run("windows rows.csv --holes pause --where load>0")[2]

    counts = pd.DataFrame({"site": np.arange(60) % 20, "y": np.arange(60) % 20 // 2 + np.arange(60) % 3})
    counts.to_csv("counts.csv", index=False)
    printed = run(
        "counts counts.csv y~1 -f exponential --frailty none,gamma --groups site --save-frailties z.csv --json"
    )[1]
    assert list(json.loads(printed)["fits"]) == ["exponential, gamma frailty", "exponential"]
    twin = rn.fit_counts("y ~ 1", counts, "exponential", frailty="gamma", groups="site")
    pd.testing.assert_frame_equal(pd.read_csv("z.csv", index_col="site"), twin.frailties())
    assert "frailty_variance" in run("population events.csv -f weibull --frailty gamma --fixed frailty_variance=0.2")[1]


def test_repairs_compares_the_rules(run):
    process = rn.RepairProcess(rn.distribution("weibull", shape=3), "kijima2", q=0.5, maintenance="perfect")
    fleet = process.simulate(15, end=6, maintenance=[3], rng=0)
    fleet.to_table().to_csv("fleet.csv", index=False)
    code, printed, _ = run("repairs fleet.csv --maintenance 2 --maintenance-rule perfect --json")
    assert (code, len(json.loads(printed)["fits"]), json.loads(printed)["repair"]) == (0, 6, "kijima2")
    twin = rn.fit_repairs(fleet, repair=rn.repair_with_memory(2), maintenance="perfect")
    printed = run("repairs fleet.csv --maintenance 2 --maintenance-rule perfect --repair memory2 --json")[1]
    assert json.loads(printed)["loglik"] == pytest.approx(twin.loglik)
    assert "only the command repairs allows for" in run("windows fleet.csv --maintenance 2")[2]
    assert "kijima1" in run("plugins")[1]


def test_a_forecast_follows_the_fit(run):
    fit = rn.fit_windows(HISTORIES, first="ordinary")
    shown = json.loads(run("windows events.csv --first ordinary --forecast 2 --level 0.9 --prior shape=1,3 --json")[1])
    table = fit.forecast(2, 0.9, prior={"shape": (1, 3)})
    assert pd.DataFrame(shown["forecast"])[table.columns].to_numpy() == pytest.approx(table.to_numpy(), rel=1e-5)
    assert shown["total"]["mean"] == pytest.approx(table["expected"].sum())
    assert "virtual_age" in run("repairs events.csv --repair minimal --forecast 2 --no-doubt")[1]
    assert "no_new_source" in run("population events.csv -f gamma --forecast 2")[1]
    assert "needs a parametric family" in run("windows events.csv -f nonparametric --forecast 2")[2]
    assert "add --forecast" in run("windows events.csv --level 0.9")[2]
    assert "must not be negative" in run("windows events.csv --forecast -1")[2]


def test_replace_from_parameters_histories_and_lives(run, tmp_path):
    code, out, _ = run("replace --param shape=2.5 --param scale=1000 --failure 5 --policy block --plot cost.png")
    assert (code, "replace every 478.413" in out, (tmp_path / "cost.png").exists()) == (0, True, True)
    shown = json.loads(run("replace events.csv -f gamma --failure 30 --json")[1])
    assert shown["age"] == pytest.approx(
        rn.age_replacement(rn.fit_windows(HISTORIES, "gamma", "ordinary").process().gap, 1, 30).age
    )
    assert shown["age_interval"]["lower"] < shown["age"] < shown["age_interval"]["upper"]

    hours, failed = np.array([500, 720, 300, 910, 640, 800, 455]), np.array([1, 1, 0, 1, 1, 0, 1])
    pd.DataFrame({"Hours": hours, "failed": failed}).to_csv("lives.csv", index=False)
    line = "replace lives.csv --time hours --event failed --failure 5 --resolution 0"
    scale = json.loads(run(f"{line} --lives --param shape=2 --json")[1])["params"]["scale"]
    assert scale == pytest.approx(np.sqrt(np.sum(hours**2) / failed.sum()))
    assert "pass --lives" in run(line)[2]
    assert "pass --lives" in run("replace lives.csv --time hours --all-events --end 1000 --failure 5")[2]
    assert "Give a file" in run("replace --failure 5")[2]


def test_replace_fits_the_model_that_its_policy_assumes(run):
    def scale(line):
        return json.loads(run(f"replace {line} --failure 5 --param shape=2 --resolution 0 --json")[1])["params"][
            "scale"
        ]

    pd.DataFrame({"id": [1, 1, 2, 2, 3], "time": [3, 9, 5, 8, 7], "event": [1, 0, 1, 0, 0]}).to_csv(
        "a.csv", index=False
    )
    assert scale("a.csv --policy minimal") == pytest.approx(np.sqrt((81 + 64 + 49) / 2))
    pd.DataFrame({"id": 1, "time": [3, 4, 9, 11], "event": [1, 2, 1, 0]}).to_csv("b.csv", index=False)
    assert scale("b.csv --maintenance 2 --policy minimal") == pytest.approx(np.sqrt((16 + 49) / 2))
    assert scale("b.csv --maintenance 2") == pytest.approx(np.sqrt((9 + 1 + 25 + 4) / 2))
    pd.DataFrame({"time": [5, 7, 4], "event": [1, 1, 0], "start": [3, 0, 1]}).to_csv("c.csv", index=False)
    assert scale("c.csv --lives") == pytest.approx(np.sqrt((16 + 49 + 15) / 2))
    assert "need a file" in run("replace --failure 5 --param shape=2 --first equilibrium")[2]


def test_any_estimator_by_name(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import renewal as rn\n"
        "@rn.estimator\n"
        "def births(frame, family='weibull', held=None):\n"
        "    return rn.fit_counts('Children ~ 1', frame, family, weights='Women', fixed=held)\n"
    )
    twin = rn.fit_counts("children ~ 1", BIRTHS, "gamma", weights="women", fixed={"shape": 2})
    for line in (
        "births births.csv --load mine.py --family gamma --held shape=2",
        "counts births.csv children~1 gamma --weights=women --fixed shape=2",
    ):
        assert json.loads(run(f"fit {line} --json")[1])["loglik"] == pytest.approx(twin.loglik)
    shown = json.loads(run("fit windows events.csv --first ordinary --unit id --resolution 0 --json")[1])
    assert shown["loglik"] == pytest.approx(rn.fit_windows(HISTORIES, first="ordinary").loglik)
    assert json.loads(run("plugins --json")[1])["estimators"]["births"] == "user"
    assert "Did you mean 'family'" in run("fit births births.csv --famly gamma")[2]
    assert "missing a required argument" in run("fit counts births.csv")[2]
    assert "Unknown estimator" in run("fit nothing births.csv")[2]


@pytest.mark.parametrize(("option", "unit"), [("", ""), ("--time-unit days", " (days)")])
def test_plain_numbers_are_labelled_only_with_a_unit_that_was_given(run, option, unit, tmp_path):
    assert run(f"windows events.csv -f exponential --plot fit.svg {option}")[0] == 0
    assert f"<!-- time since the last event{unit} -->" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("default")
def test_a_condition_applies_to_maintenance_too(run):
    process = rn.RepairProcess(rn.distribution("weibull", shape=3), "kijima2", q=0.5, maintenance="perfect")
    process.simulate(15, end=6, maintenance=[2, 4], rng=0).to_table().to_csv("fleet.csv", index=False)
    line = "repairs fleet.csv --maintenance 2 --repair minimal --where-keeps events --where"
    assert "; 15 maintenances" in run(f"{line} time!=4")[1]
    _, printed, said = run(f"{line} event!=2")
    assert "maintenances" not in printed
    assert "leaves out every maintenance" in said


@pytest.mark.filterwarnings("default")
def test_options_of_a_series_that_would_be_ignored_warn(run):
    pd.DataFrame({"time": [0, 1, 2, 3], "rain": [0, 1, 0.5, 2]}).to_csv("rain.csv", index=False)
    assert "`modulation` is ignored" in run("modulated events.csv --series rain.csv --modulation trend")[2]
    assert "`interpolation` is ignored" in run("modulated events.csv --modulation trend --interpolation linear")[2]


def test_a_plot_with_no_folder_is_refused_before_the_fit(run):
    code, out, err = run("windows events.csv --plot nowhere/fit.png")
    assert (bool(code), out) == (True, "")
    assert "nowhere/fit.png: there is no folder" in err
