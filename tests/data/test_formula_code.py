"""What the code inside a term means: its arithmetic, its names and its missing values."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import renewal as rn
from renewal.data.count_table import read

N = 240
WORTH = {"a": 1, "b": 2}
power = 1


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 5, N), "k": rng.integers(1, 5, N), "g": rng.choice(list("abc"), N)})
    frame = frame.assign(a=rng.random(N) < 0.5, b=rng.random(N) < 0.4, y=rng.poisson(np.exp(0.3 * frame.x)))
    holes = {"u": frame.x.mask(frame.index % 4 == 0), "v": rng.uniform(1, 5, N), "h": frame.g.mask(frame.b)}
    return frame.assign(**holes).assign(v=lambda f: f.v.mask(f.index % 3 == 0), c=lambda f: f.h.astype("category"))


def poisson(formula, table):
    return rn.fit_counts(formula, table, "exponential")


def same_as_column(fit, table, values):
    by_hand = poisson("y ~ q", table.assign(q=values))
    assert fit.n_dropped == by_hand.n_dropped
    pd.testing.assert_series_equal(fit.predict(), by_hand.predict(), rtol=1e-7)


@pytest.mark.parametrize("dtype", [bool, "boolean"])
@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("a + b", "1*a + 1*b"),
        ("a - b", "1*a - 1*b"),
        ("-a + b", "1*b - 1*a"),
        ("(x > 2) + (x > 3)", "1*(x>2) + 1*(x>3)"),
    ],
)
def test_truth_values_add(table, term, column, dtype):
    frame = table.astype({"a": dtype, "b": dtype})
    same_as_column(poisson(f"y ~ I({term})", frame), table, table.eval(column, engine="python"))


def test_truth_values_add_in_the_response(table):
    assert poisson("I(a + b) ~ 1", table).predict().iloc[0] == pytest.approx(table.a.mean() + table.b.mean())


def test_an_inner_function_sees_the_variables_around_it(table):
    power = 2

    def inner():
        return [poisson_here() for poisson_here in [lambda: rn.fit_counts("y ~ I(x**power)", table, "exponential")]]

    listed = [rn.fit_counts("y ~ I(x**power)", table, family) for family in ["exponential"]]
    for fit in (*listed, *inner()):
        same_as_column(fit, table, table.x**power)


def test_a_function_does_not_see_the_variables_of_its_caller(table):
    power = 2  # noqa: F841
    same_as_column(poisson("y ~ I(x**power)", table), table, table.x)


def fitter(power):
    return lambda table: rn.fit_counts("y ~ I(x**power)", table, "exponential")


def test_a_global_does_not_stand_in_for_a_local_that_is_gone(table):
    with pytest.raises(rn.InputError, match="power=power"):
        fitter(2)(table)


def filled(values):
    return np.where(np.isnan(values), 3, values)


def banded(values):
    return np.where(values < 2, 0, np.where(values > 4, 2, 1))


def floored(values):
    return np.where(values > 0, values, 0)


def above(values, limit):
    return (values > limit).astype(float).where(values.notna())


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.where(g.map(WORTH) > 1, 1, 0)", lambda t: t.g.map(WORTH)),
        ("I(1 * (g.map(WORTH) > 1))", lambda t: t.g.map(WORTH)),
        ("I(g.map(WORTH).gt(1))", lambda t: t.g.map(WORTH)),
        ("I([w > 1 for w in g.map(WORTH)])", lambda t: t.g.map(WORTH)),
        ("np.select([g.map(WORTH) > 1], [1], 0)", lambda t: t.g.map(WORTH)),
        ("I(u.fillna(v) > 3)", lambda t: above(t.u.fillna(t.v), 3)),
        ("I(Q('u').fillna(`v`) > 3)", lambda t: above(t.u.fillna(t.v), 3)),
        ("I((u > 3).fillna(False))", lambda t: above(t.u, 3)),
        ("I((u > 3) + 0 * u.isna())", lambda t: above(t.u, 3)),
        ("u.fillna(1.0 * (v > 3))", lambda t: t.u.fillna(above(t.v, 3))),
        ("u.combine_first(v)", lambda t: t.u.fillna(t.v)),
        ("center(u.combine_first(v))", lambda t: t.u.fillna(t.v)),
        ("I(u.fillna(0) * v.astype(int))", lambda t: t.u.fillna(0) * np.floor(t.v)),
        ("np.where(u.isna(), v, u)", lambda t: t.u.fillna(t.v)),
        ("u.where(u.notna(), other=v)", lambda t: t.u.fillna(t.v)),
        ("np.select([u.isna(), u > 3], [0, 1], 0)", lambda t: t.u > 3),
        ("I(np.column_stack([x, k])[:, 1])", lambda t: t.k),
        ("u.mask(u.isna(), 0)", lambda t: t.u.fillna(0)),
        ("u.where(u > 3, 0)", lambda t: t.u * (t.u > 3)),
        ("np.where(u.isna(), 0, u > 3)", lambda t: t.u > 3),
        ("I(u.notna() & (u > 3))", lambda t: t.u > 3),
        ("I(u.isna() | (u > 3))", lambda t: ~(t.u <= 3)),
        ("u.replace(np.nan, 0)", lambda t: t.u.fillna(0)),
        ("np.nan_to_num(np.log(u))", lambda t: np.log(t.u).fillna(0)),
        ("filled(u)", lambda t: t.u.fillna(3)),
        ("banded(u)", lambda t: banded(t.u) + 0 * t.u),
        ("floored(u)", lambda t: t.u),
        ("np.digitize(u, [3])", lambda t: above(t.u, 3)),
        ("u.apply(lambda w: w > 3)", lambda t: above(t.u, 3)),
        ("h.isin(['a'])", lambda t: above(1.0 * (t.g == "a") + np.where(t.b, np.nan, 0), 0)),
        ("h.replace(np.nan, 'z')", lambda t: t.h.fillna("z")),
        ("I(h.str.upper().fillna('z'))", lambda t: t.h.fillna("z")),
        ("I(c.cat.codes)", lambda t: t.c.cat.codes.mask(t.b)),
    ],
)
def test_a_row_is_dropped_just_where_the_term_has_no_sound_value(table, term, column):
    fit = poisson(f"y ~ {term}", table)
    same_as_column(fit, table, column(table))
    kept = fit.predict().index
    np.testing.assert_allclose(fit.predict(table.loc[kept[:12]]), fit.predict()[:12])
    for label in table.index.difference(kept)[:2]:
        with pytest.raises(rn.InputError, match=r"must not be missing|must be finite"):
            fit.predict(table.loc[[label]])


@pytest.mark.parametrize("filling", ["u.median()", "u.groupby(g).transform('mean')"])
def test_a_column_may_be_filled_with_its_own_statistics(table, filling):
    same_as_column(poisson(f"y ~ u.fillna({filling})", table), table, table.u.fillna(eval(filling, dict(table))))


def test_a_comparison_does_not_hide_arithmetic_with_no_answer(table):
    with pytest.raises(rn.InputError, match="must be finite"):
        poisson("y ~ np.where(np.log(x - 2) > 0, 1, 0)", table)
    guarded = poisson("y ~ np.where(x > 2, np.log(x - 2), 0)", table)
    same_as_column(guarded, table, np.log((table.x - 2).where(table.x > 2, 1)))


def test_a_threshold_that_moves_past_a_single_row_is_noticed(table):
    def is_high(values):
        return values > limit

    ordered = np.sort(table.x)
    limit = ordered[100]
    fit = rn.fit_counts("y ~ is_high(x)", table, "exponential")
    fit.predict({"x": 3})
    limit = ordered[101]
    for call in (lambda: fit.predict({"x": 3}), fit.marginal_effects):
        with pytest.raises(rn.InputError, match="has changed"):
            call()


def test_an_ordered_factor_keeps_its_unused_levels_in_code(table):
    frame = table.assign(o=pd.Categorical(2 * table.k, range(10), ordered=True))
    np.testing.assert_allclose(poisson("y ~ I(o.cat.codes)", frame).params, poisson("y ~ I(2 * k)", frame).params)
    fit = poisson("y ~ I(o >= 5)", frame)
    assert fit.predict({"o": 7}).item() == pytest.approx(table.y[table.k > 2].mean())
    whole = poisson("y ~ o", frame)
    assert list(whole.params.index) == ["Intercept", "o[T.4]", "o[T.6]", "o[T.8]"]
    with pytest.raises(rn.InputError, match=r"seen in the fit \(2, 4, 6, 8\)"):
        whole.predict({"o": 7})


def test_columns_named_by_numbers(table):
    frame = table[["y", "x", "k"]].set_axis(["y", "0", "1"], axis=1)
    for formula in ("y ~ .", "y ~ `1`"):
        with pytest.raises(rn.InputError, match="taken for the intercept"):
            poisson(formula, frame)
    np.testing.assert_allclose(poisson("y ~ `0` + Q('1')", frame).params, poisson("y ~ x + k", table).params)
    with pytest.raises(rn.InputError, match="named by text"):
        poisson("y ~ .", frame.set_axis(["y", 0, 1], axis=1))


def test_the_dot_keeps_the_column_of_an_offset(table):
    assert "x" in poisson("y ~ . + offset(log(x))", table[["y", "x", "k"]]).params
    assert "x" not in poisson("y ~ . - x + offset(log(x))", table[["y", "x", "k"]]).params


@pytest.mark.parametrize(
    "terms",
    [
        "g * C(k) * x",
        "C(k):g",
        "g:C(k)",
        "0 + g + a:C(k)",
        "2:x + g",
        "C(g, contr.sum) * C(k, contr.poly)",
        "C(g, contr.treatment('b')):poly(x, 2)",
        "0 + C(g, contr.helmert) + C(k, levels=[3, 1, 2, 4, 9])",
        "C(g, [[1, 0], [2, 5], [0, 3]])",
        "bs(x, df=4, include_intercept=True) + g",
        "C(k > 0) + x",
        "C(a)",
        "C(1 * a)",
    ],
)
def test_a_matrix_is_formulaics_own(table, terms):
    large = table.sample(9000, replace=True, random_state=0, ignore_index=True)
    for frame in (large, table[table.g != "c"] if "[[" not in terms else table):
        design = read(f"y ~ {terms}", frame, {}, 1, None, None)[1]["scale"]
        theirs = formulaic.model_matrix(terms, frame)
        assert design.names == tuple(theirs.columns)
        np.testing.assert_allclose(design.matrix, theirs.to_numpy(float), rtol=1e-12, atol=1e-15)
