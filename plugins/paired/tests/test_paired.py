import ast
import itertools
import pickle
from datetime import timedelta
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
import renewal_paired
import statsmodels.api as sm
from matplotlib.text import Text
from renewal_paired import frank

import renewal as rn

COLUMNS = {"teams": ("homeTeam", "awayTeam"), "goals": ("homeTeamGoals", "awayTeamGoals")}


@pytest.fixture(scope="module")
def league():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(list(itertools.permutations("ABCDE", 2)) * 6, columns=["home", "away"])
    attack, form = dict(zip("ABCDE", np.linspace(-0.4, 0.4, 5), strict=True)), rng.gamma(8, 1 / 8, len(table))
    for side, base in (("home", 0.4), ("away", 0.1)):
        table[f"{side}_goals"] = rng.poisson(form * np.exp(base + table[side].map(attack)))
    return table.assign(day=pd.date_range("2024-01-01", periods=len(table)), x=rng.normal(size=len(table)))


@pytest.fixture(scope="module")
def fit(league):
    return rn.fit("matches", league)


def test_it_uses_public_names_only():
    for path in Path(renewal_paired.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.module.partition(".")[0] != "renewal"
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "rn":
                assert node.attr in rn.__all__


def test_reference(data):
    football = data("football")
    pairs = rn.fit("paired_counts", "homeTeamGoals ~ 1", "awayTeamGoals ~ 1", football, family="weibull")
    assert pairs.loglik == pytest.approx(-9197.867723, abs=1e-6)
    assert pairs.params.iloc[2:].tolist() == pytest.approx([0.914355, 0.843359, -0.329344], abs=3e-6)
    season = football[football["seasonId"] == 2015]
    poisson = rn.fit("matches", season, **COLUMNS, family="exponential", fixed={"theta": 0})
    weibull = rn.fit("matches", season, **COLUMNS)
    assert (poisson.loglik, weibull.loglik) == pytest.approx((-1082.666016, -1080.485396), abs=1e-6)
    assert [*weibull.params[["shape", "theta"]], weibull.se["theta"]] == pytest.approx(
        [1.064092, 0.579337, 0.33715], abs=1e-5
    )
    assert (rn.lr_test(poisson, weibull).df, weibull.n_params) == (2, 42)


@pytest.mark.parametrize("theta", [-80, -3, 1e-9, 0.5, 40, 200])
def test_the_copula_s_mass_keeps_its_digits(theta):
    def copula(u, v):
        return -mpmath.log(1 + mpmath.expm1(-theta * u) * mpmath.expm1(-theta * v) / mpmath.expm1(-theta)) / theta

    for corners in [(0, 0.3, 0, 0.2), (0.4, 0.5, 0.3, 0.6), (0.999, 1e-14, 0, 0.1), (0.99, 1e-9, 0.999, 1e-12)]:
        with mpmath.workdps(200):
            u, p, v, q = map(mpmath.mpf, corners)
            exact = float(mpmath.log(copula(u + p, v + q) - copula(u, v + q) - copula(u + p, v) + copula(u, v)))
        steps = (frank.Step(np.array([below], float), np.log([mass])) for below, mass in (corners[:2], corners[2:]))
        assert frank.log_mass(*steps, theta)[0] == pytest.approx(exact, abs=1e-11)


def test_independent_poisson_matches_are_a_glm(league):
    fit = rn.fit("matches", league, family="exponential", fixed={"theta": 0}, date="day", half_life=timedelta(days=60))
    sides = [
        pd.DataFrame({"goals": league[f"{own}_goals"], "own": league[own], "other": league[other], "home": home})
        for own, other, home in (("home", "away", 1), ("away", "home", 0))
    ]
    weights = np.tile(0.5 ** (np.arange(len(league))[::-1] / 60), 2)
    formula = "goals ~ home + C(own, Sum) + C(other, Sum)"
    glm = sm.GLM.from_formula(
        formula, pd.concat(sides, ignore_index=True), family=sm.families.Poisson(), freq_weights=weights
    ).fit()
    ours, theirs = (
        ["base", "home", "attack[A]", "defence[D]"],
        ["Intercept", "home", "C(own, Sum)[S.A]", "C(other, Sum)[S.D]"],
    )
    assert fit.params[ours].tolist() == pytest.approx(glm.params[theirs].tolist(), abs=1e-7)
    assert fit.se[ours].tolist() == pytest.approx(glm.bse[theirs].tolist(), rel=1e-5)
    assert fit.strengths()[["attack", "defence"]].sum().tolist() == pytest.approx([0, 0], abs=1e-12)


def test_a_coming_match(fit, league):
    grid, values = pickle.loads(pickle.dumps(fit)).scores("A", "E"), fit.predict({"home": "A", "away": "E"}).iloc[0]
    hosts = rn.Process(rn.distribution("weibull", shape=values["shape"])).counts(values["home_rate"])
    assert grid.sum(axis=1).tolist() == pytest.approx(hosts.pmf(grid.index), abs=1e-9)
    row = league[(league["home"] == "A") & (league["away"] == "E")].iloc[0]
    assert np.log(grid.loc[row["home_goals"], row["away_goals"]]) == pytest.approx(fit.logliks()[row.name])
    chances = fit.outcome("A", "E")
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    assert chances["loss"] > chances["win"] > fit.outcome("A", "E", neutral=True)["win"]
    assert fit.outcome("A", "E", neutral=True).tolist() == pytest.approx(
        fit.outcome("E", "A", neutral=True).tolist()[::-1]
    )
    assert len(fit.plot("strengths").texts) == 5


def test_simulated_pairs_follow_the_grid(league):
    many = league.assign(n=250)
    fit = rn.fit("paired_counts", "home_goals ~ 1", "away_goals ~ 1", many, "gamma", weights="n", fixed={"theta": -4})
    drawn = fit.simulate(rng=0)
    shares = pd.crosstab(drawn["home_goals"], drawn["away_goals"], normalize=True).iloc[:4, :4]
    assert shares.to_numpy() == pytest.approx(fit.probabilities(most=3).to_numpy(), abs=0.008)


def test_independent_pairs_are_two_count_regressions(league):
    table = league.assign(home_goals=league["home_goals"].mask(league.index == 3))
    fit = rn.fit("paired_counts", "home_goals ~ x", "away_goals ~ away", table, "lognormal", fixed={"theta": 0})
    alone = [rn.fit_counts(formula, table.dropna(), "lognormal") for formula in ("home_goals ~ x", "away_goals ~ away")]
    assert (fit.loglik, fit.n_dropped) == pytest.approx((alone[0].loglik + alone[1].loglik, 1), abs=1e-7)
    assert fit.se["away_goals_sigma"] == pytest.approx(alone[1].se["sigma"], rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, _: fit.outcome("A", "Leeds"), "'Leeds' was never seen"),
        (lambda fit, _: fit.scores("A", "A"), "cannot play itself"),
        (lambda _, t: rn.fit("matches", t.assign(away=t["home"])), "In row 0, 'A' plays itself"),
        (lambda _, t: rn.fit("matches", t.assign(home_goals=-1)), "must hold counts, but row 0"),
        (lambda _, t: rn.fit("matches", t, teams=("home", "guest")), "teams must name"),
        (lambda _, t: rn.fit("matches", t, same_shapes="no"), "must be True or False"),
        (lambda _, t: rn.fit("matches", t, half_life=30), "need both"),
        (lambda _, t: rn.fit("paired_counts", "~ x", "away_goals ~ 1", t), "on its left"),
    ],
)
def test_bad_input(fit, league, call, message):
    with pytest.raises(rn.InputError, match=message):
        call(fit, league)


POISSON = {"family": "exponential", "fixed": {"theta": 0}}


def test_a_team_that_has_faded_leaves_the_errors_of_the_others_alone(league):
    old = league.head(20).replace({"home": {"A": "Z"}, "away": {"A": "Z"}})
    both = pd.concat([old.assign(day=old["day"] - timedelta(days=2000)), league], ignore_index=True)
    recent, whole = (rn.fit("matches", rows, date="day", half_life=100, **POISSON) for rows in (league, both))
    pd.testing.assert_frame_equal(whole.strengths().drop("Z"), recent.strengths(), atol=1e-4)
    assert "leaving aside attack[Z], defence[Z]" in " ".join(str(whole).split())


def test_a_team_that_never_scored_leaves_the_other_attacks_finite(league):
    goals = {f"{side}_goals": league[f"{side}_goals"] * (league[side] != "A") for side in ("home", "away")}
    with pytest.warns(rn.ConvergenceWarning, match=r"attack\[A\]"):
        fit = rn.fit("matches", league.assign(**goals), **POISSON)
    assert fit.strengths()["attack"].drop("A").abs().max() < 0.6


def test_each_way_to_write_dates_and_half_lives_gives_the_same_weights(league):
    expected = rn.fit("matches", league, date="day", half_life=50, **POISSON).loglik
    written = league.assign(day=league["day"].dt.strftime("%Y%m%d").astype(int))
    fit = rn.fit("matches", written, date="day", half_life=np.timedelta64(50, "D"), **POISSON)
    assert fit.loglik == pytest.approx(expected)
    with pytest.raises(rn.InputError, match="in the unit of 'day'"):
        rn.fit("matches", league.assign(day=86400 * np.arange(len(league))), date="day", half_life=50)


def test_too_few_matches_are_called_so(league):
    with pytest.raises(rn.InputError, match="4 matches cannot tell the strengths of 5 teams apart"):
        rn.fit("matches", league.head(4))


def test_a_promoted_team_s_draws_leave_the_others_alone(league):
    new = pd.DataFrame({"home": ["Z", "B"], "away": ["A", "Z"], "home_goals": [1, 2], "away_goals": [2, 0]})
    fit = rn.fit("matches", pd.concat([league, new], ignore_index=True), **POISSON)
    with pytest.warns(rn.ConvergenceWarning, match=r"no maximum in attack\[Z\]"):
        draws = fit.bootstrap(30)
    others = ["base", "attack[A]", "defence[B]"]
    assert draws[others].std().tolist() == pytest.approx(fit.se[others].tolist(), rel=0.35)


@pytest.mark.parametrize("kind", [float, "Int64", "category", "text"])
def test_a_team_s_number_is_the_same_however_its_column_is_typed(league, kind):
    ids = league.assign(**{side: league[side].map("ABCDE".index) for side in ("home", "away")})
    hosts = (ids["home"].astype(str) if kind == "text" else ids["home"]).mask(ids.index == 0)
    fit = rn.fit("matches", ids.assign(home=hosts if kind == "text" else hosts.astype(kind)), **POISSON)
    expected = rn.fit("matches", league.iloc[1:], **POISSON)
    assert fit.params["attack[3]"] == pytest.approx(expected.params["attack[D]"])
    assert fit.outcome(3, 1).tolist() == pytest.approx(expected.outcome("D", "B").tolist())


@pytest.mark.parametrize("half_lives", [23, 40, 100])
def test_a_team_of_long_ago_spoils_neither_the_fit_nor_the_plot(league, half_lives):
    old = league.head(40).replace({"home": {"A": "Z"}, "away": {"A": "Z"}})
    both = pd.concat([old.assign(day=old["day"] - timedelta(days=100 * half_lives)), league], ignore_index=True)
    recent, whole = (rn.fit("matches", rows, date="day", half_life=100, **POISSON) for rows in (league, both))
    assert whole.converged
    pd.testing.assert_frame_equal(whole.strengths().drop("Z", errors="ignore"), recent.strengths(), atol=1e-6)
    ax = whole.plot("strengths")
    assert (len(ax.texts), ax.get_title()) == (5, "Strengths (1 team left aside)")
    if half_lives > 30:
        assert "The matches of Z have next to no weight" in " ".join(str(whole).split())
        with pytest.raises(rn.InputError, match="'Z' has no strengths"):
            whole.outcome("A", "Z")


def test_no_name_in_the_plot_covers_another():
    rng, names = np.random.default_rng(0), [f"Wanderers {number}" for number in range(24)]
    table = pd.DataFrame(list(itertools.permutations(names, 2)), columns=["home", "away"])
    table[["home_goals", "away_goals"]] = rng.poisson(1.4, (len(table), 2))
    ax = rn.fit("matches", table, **POISSON).plot("strengths")
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(name) for name in ax.texts]  # Without their lines.
    assert len(boxes) == 24
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_every_strength_with_no_goals_is_named(league):
    new = pd.DataFrame({"home": ["F", "A"], "away": ["B", "G"], "home_goals": [0, 0], "away_goals": [2, 1]})
    with pytest.warns(rn.ConvergenceWarning) as heard:
        fit = rn.fit("matches", pd.concat([league, new], ignore_index=True), family="exponential", fixed={"theta": 0})
    assert "no goals behind attack[F], defence[G]," in str(heard[-1].message)
    assert fit.strengths().isna().any(axis=1).to_dict() == {team: team in "FG" for team in "ABCDEFG"}
    with pytest.warns(rn.ConvergenceWarning, match=r"no goals behind defence\[G\]"):
        fit.outcome("A", "G")
    assert fit.outcome("A", "B").sum() == pytest.approx(1)
