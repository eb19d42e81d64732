import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import interpolate, special
from statsmodels.tools.numdiff import approx_fprime

import renewal as rn

N = 400


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 5, N), "age": rng.integers(14, 25, N), "g": rng.choice(list("abc"), N)})
    frame = frame.assign(on=rng.random(N) < 0.5, k=rng.integers(1, 4, N), t=rng.uniform(1, 2, N))
    mean = np.exp(0.2 * frame.x + 0.4 * (frame.age >= 18) + 0.3 * (frame.g == "b") + 0.2 * frame.on)
    return frame.assign(y=rng.poisson(mean), **{"my x": frame.x, "my g": frame.g})


def effects(formula, frame):
    return rn.fit_counts(formula, frame, "exponential").marginal_effects()[["estimate", "se"]]


def poisson(formula, frame):
    return smf.glm(formula, frame, family=sm.families.Poisson()).fit(tol=1e-13)


def difference(fit, high, low, distance=1):
    """The average change between two tables, and its standard error, from statsmodels' predictions."""
    up, down = (fit.get_prediction(frame).linpred for frame in (high, low))
    matrices = [fit._transform_predict_exog(frame)[0] for frame in (high, low)]
    means = np.exp(up.predicted_mean), np.exp(down.predicted_mean)
    gradient = (means[0] @ matrices[0] - means[1] @ matrices[1]) / (len(high) * distance)
    return np.mean(means[0] - means[1]) / distance, np.sqrt(gradient @ fit.cov_params().to_numpy() @ gradient)


@pytest.mark.parametrize(
    "terms",
    [
        "x * g + on",
        "x + I(x**2) + np.log(x) * on",
        "x:np.log(x) + x:t + C(k)",
        "0 + g + g:x",
        "center(x) * standardize(t)",
        "I(x * t) + np.sqrt(t) + I(x / t):g",
        "cr(x, df=4) - 1",
        "np.maximum(x - 3, 0) + np.sin(3 * x)",
        "C(g, Sum) + C(k, Poly) + x",
        "I(x * (g == 'a')) + I(t * on)",
    ],
)
def test_slopes_and_levels_equal_statsmodels(table, terms):
    ours, theirs, wanted = effects(f"y ~ {terms}", table), poisson(f"y ~ {terms}", table), {}
    for name in ("x", "t"):
        up, down = (table.assign(**{name: table[name] + step}) for step in (1e-6, -1e-6))
        wanted[name] = difference(theirs, up, down, 2e-6)
    for name, base, levels in (("g", "a", "bc"), ("k", 1, (2, 3)), ("on", False, [True])):
        for level in levels:
            label = "on" if name == "on" else f"{name}[T.{level}]"
            wanted[label] = difference(theirs, table.assign(**{name: level}), table.assign(**{name: base}))
    wanted = pd.DataFrame(wanted, ["estimate", "se"]).T.query("se > 0")
    pd.testing.assert_frame_equal(ours.sort_index(), wanted.sort_index(), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("I(age >= 18)", "I(age >= 18)"),
        ("C(age >= 18)", "C(age >= 18)[T.True]"),
        ("np.where(age >= 18, 1, 0)", "np.where(age >= 18, 1, 0)"),
        ("I(5.0 * (age > 17))", "I(5.0 * (age > 17))"),
        ("pd.cut(age, [0, 17, 99])", "pd.cut(age, [0, 17, 99])[T.(17, 99]]"),
    ],
)
@pytest.mark.parametrize("others", ["x", "age"])
def test_a_threshold_has_the_change_across_it(table, term, name, others):
    ours = effects(f"y ~ {others} + {term}", table)
    theirs = smf.poisson(f"y ~ {others} + adult", table.assign(adult=1 * (table.age >= 18))).fit(disp=0, tol=1e-12)
    assert list(ours.index) == [others, name]
    np.testing.assert_allclose(ours, theirs.get_margeff(dummy=True).summary_frame().iloc[:, :2], rtol=1e-5)


@pytest.mark.parametrize(
    "term",
    ["pd.cut(x, [0, 2, 3, 9])", "pd.qcut(x, 3)", "np.floor(x)", "np.round(x, 4)", "x.rank()", "np.cumsum(x)"],
)
def test_a_term_with_no_slope_is_like_a_column(table, term):
    made = table.assign(made=eval(term, {"pd": pd, "np": np, "x": table.x}))
    ours, wanted = effects(f"y ~ {term} * t", table), effects("y ~ made * t", made)
    pd.testing.assert_frame_equal(ours, wanted.rename(lambda name: name.replace("made", term)), rtol=1e-6)


def test_one_threshold_in_two_spellings_is_one_effect(table):
    ours = effects("y ~ x + C(age >= 18) + I(age > 17):x", table)
    wanted = effects("y ~ x * adult", table.assign(adult=table.age >= 18))
    np.testing.assert_allclose(ours, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("coding", "base"),
    [("contr.treatment('b')", "b"), ("Treatment('c')", "c"), ("contr.SAS", "c"), ("levels=['b', 'c', 'a']", "b")],
)
def test_the_reference_is_the_chosen_one(table, coding, base):
    means = table.groupby("g").y.mean()
    wanted = {f"my g[T.{level}]": mean - means[base] for level, mean in means.drop(base).items()}
    assert effects(f"y ~ C(`my g`, {coding})", table).estimate.to_dict() == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("`my x` + C(Q('my g'))", "x + g"),
        ("np.log(`my x`) + I(Q('my x')^2)", "np.log(x) + I(x**2)"),
        ("I(x - x.mean()) + I((x - x.mean())**2)", "x + I(x**2)"),
        ("I((x - x.mean()) / x.std())", "x"),
        ("np.log(x / x.max())", "np.log(x)"),
        ("poly(x, 3)", "x + I(x**2) + I(x**3)"),
        ("bs(x, df=4, include_intercept=True)", "x + I(x**2) + I(x**3)"),
        ("bs(k, df=2, degree=2)", "k + I(k**2)"),
        ("bs(age, knots=[18], degree=1)", "age + np.maximum(age - 18, 0)"),
    ],
)
def test_one_model_in_two_spellings(table, terms, same):
    np.testing.assert_allclose(effects(f"y ~ {terms}", table), effects(f"y ~ {same}", table), rtol=1e-6)


def test_a_spline_has_its_own_derivative_up_to_the_ends(table):
    frame = table.assign(x=table.x.round(1).clip(1.5, 4.5))
    fit = rn.fit_counts("y ~ bs(x, knots=[2, 3])", frame, "exponential")
    spline = interpolate.BSpline([1.5] * 4 + [2, 3] + [4.5] * 4, [0, *fit.params.iloc[1:]], 3)
    wanted = np.mean(fit.predict() * spline(frame.x, 1))
    assert fit.marginal_effects().estimate["x"] == pytest.approx(wanted, rel=1e-7)


def test_a_row_on_a_jump_has_the_slope_of_its_own_side(table):
    fit = rn.fit_counts("y ~ I(age * (age >= 18))", table, "exponential")
    wanted = np.mean(fit.predict() * (table.age >= 18)) * fit.params.iloc[1]
    assert fit.marginal_effects().estimate["age"] == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize(
    ("terms", "unit", "origin"),
    [
        *[(terms, unit, 0) for terms in ("x + I(x**2)", "np.log(x)", "bs(x, df=5)") for unit in (1e-9, 1e9)],
        ("x + I(x**2) + I(x**3)", 10, 1990),
        ("poly(x, 3)", 1, 1e9),
        ("bs(x, df=5)", 1, -1e9),
    ],
)
def test_a_covariates_unit_and_origin_do_not_matter(table, terms, unit, origin):
    moved = effects(f"y ~ {terms}", table.assign(x=origin + unit * table.x))
    np.testing.assert_allclose(unit * moved.estimate, effects(f"y ~ {terms}", table).estimate, rtol=1e-5)


@pytest.mark.parametrize("shift", [0, 1])
def test_the_logarithm_of_a_very_skewed_covariate(table, shift):
    frame = table.assign(w=np.exp(15 * (table.x - 3)) * (table.on if shift else 1))
    fit = rn.fit_counts(f"y ~ np.log(w + {shift})", frame, "exponential")
    wanted = np.mean(fit.predict() / (frame.w + shift)) * fit.params.iloc[1]
    assert fit.marginal_effects().estimate["w"] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("terms", "name", "reason"),
    [("x + np.sqrt(k - 1)", "k", "no finite slope where it is 1"), ("I(x * (age >= 18))", "age", "no slope")],
)
def test_an_effect_that_does_not_exist_says_so(table, terms, name, reason):
    with pytest.warns(rn.AccuracyWarning, match=reason):
        found = effects(f"y ~ {terms}", table)
    assert found.isna().all(axis=1).to_dict() == {"x": False, name: True}


def test_a_slope_that_cannot_go_through_a_term_says_so(table):
    with pytest.warns(rn.AccuracyWarning, match=r"holds the term 'x.rank\(\)' still"):
        assert list(effects("y ~ x + x.rank()", table).index) == ["x", "x.rank()"]


def test_centring_within_groups(table):
    term = "I(x - x.groupby(g).transform('mean'))"
    made = table.assign(x=table.x - table.groupby("g").x.transform("mean"))
    pd.testing.assert_frame_equal(effects(f"y ~ {term}", table), effects("y ~ x", made), rtol=1e-6)
    with pytest.warns(rn.AccuracyWarning, match="The effect of 'g' holds"):
        effects(f"y ~ {term} + g", table)


@pytest.mark.parametrize("formulas", [{}, {"shape": "~ x + on"}])
def test_weights_times_and_shapes_against_differences_of_the_process(table, formulas):
    frame = table.head(60)
    fit = rn.fit_counts("y ~ np.log(x) + on", frame, "gamma", time="t", weights="k", formulas=formulas)

    def mean(params, x, on):
        rate = np.exp(params[0] + params[1] * np.log(x) + params[2] * on)
        shape = np.exp(params[3] + params[4] * x + params[5] * on) if formulas else params[3]
        counts = np.arange(1, 200)[:, None]
        return np.average(special.gammainc(counts * shape, rate * frame.t.to_numpy()).sum(0), weights=frame.k)

    def both(params):
        x, on = frame.x.to_numpy(), frame.on.to_numpy()
        slope = (mean(params, x + 1e-4, on) - mean(params, x - 1e-4, on)) / 2e-4
        return np.array([slope, mean(params, x, 1) - mean(params, x, 0)])

    gradient, found = approx_fprime(fit.params.to_numpy(), both, 1e-4, centered=True), fit.marginal_effects()
    np.testing.assert_allclose(found.estimate, both(fit.params.to_numpy()), rtol=1e-5)
    np.testing.assert_allclose(found.se, np.sqrt(np.diag(gradient @ fit.cov.to_numpy() @ gradient.T)), rtol=1e-4)
