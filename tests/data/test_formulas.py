import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
from scipy import special

import renewal as rn

N = 240


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 5, N), "k": rng.integers(1, 5, N), "g": rng.choice(list("abc"), N)})
    frame = frame.assign(on=rng.random(N) < 0.5, up=rng.random(N) < 0.4, t=rng.uniform(1, 2, N))
    return frame.assign(y=rng.poisson(frame.t * np.exp(0.2 * frame.x + 0.2 * frame.k))).set_axis(rng.permutation(N))


def glm(y, *columns, offset=None):
    """Poisson regression on columns made by hand."""
    matrix = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    return sm.GLM(np.asarray(y), matrix, sm.families.Poisson(), offset=offset).fit(tol=1e-13)


def agree(fit, theirs):
    np.testing.assert_allclose(fit.predict(), theirs.fittedvalues, rtol=1e-6)


def zscore(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x / x.max())",
        "I(x - x.min())",
        "x.rank()",
        "pd.cut(x, 3)",
        "pd.cut(x, 3, labels=False)",
        "pd.qcut(x, 4)",
        "x.shift()",
        "lag(x)",
        "np.cumsum(x)",
        "zscore(x)",
        "I(x > x.median())",
        "x.clip(upper=x.quantile(0.99))",
        "I(x.groupby(g).transform('mean'))",
        "I(g.astype('category').cat.codes)",
        "np.arange(len(x))",
        "center(x.rank())",
    ],
)
def test_a_term_that_keeps_no_state_fits_but_takes_no_new_rows(table, term):
    fit = rn.fit_counts(f"y ~ {term}", table, "exponential")
    assert fit.predict().sum() == pytest.approx(table.y[fit.predict().index].sum())
    for call in (fit.predict, fit.simulate, fit.process):
        with pytest.raises(rn.InputError, match=r"depends on the other rows.*center\(x\)"):
            call(table.tail(1))
    if not fit.n_dropped:
        pd.testing.assert_series_equal(fit.predict(table), fit.predict())


def test_new_rows_that_sway_a_term_are_noticed(table):
    fit = rn.fit_counts("y ~ np.minimum(x, 10 * x.median())", table, "exponential")
    with pytest.raises(rn.InputError, match="depends on the other rows"):
        fit.predict({"x": [1, 1, 1, 900]})


@pytest.mark.parametrize(
    "terms",
    [
        "center(x) + I(center(x) * center(x))",
        "scale(x):g + poly(k, 2)",
        "bs(x, df=5) + cr(t, df=3, constraints='center')",
        "pd.cut(x, [0, 2, 3, 9]) + C(k, contr.sum)",
        "I(np.log(x).clip(upper=t)) + (x - t):on",
        "I((x > 3).astype(int)) + g.map({'a': 1, 'b': 2, 'c': 7})",
        "np.where(x > 3, 'high', 'low') + C(k.astype(str))",
        "x.apply(lambda x: np.sqrt(x)) + I([np.log(v) for v in t])",
        "factor(k, [3, 1, 2, 4]) + Q('x') + hashed(on, levels=1):x:t",
    ],
)
def test_a_row_is_the_same_alone_among_others_and_in_the_fit(table, terms):
    fit = pickle.loads(pickle.dumps(rn.fit_counts(f"y ~ {terms}", table, "exponential")))
    own = fit.predict()
    np.testing.assert_allclose(fit.predict(table[::-3]), own[::-3], rtol=1e-9)
    for place in (0, 7):
        row = table.iloc[place]
        for form in (row, row.to_dict(), table.iloc[[place]]):
            assert fit.predict(form).item() == pytest.approx(own.iloc[place], rel=1e-9)


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (pd.Categorical([1, 2, 3]), [1.0, 2.0, 3.0]),
        (pd.Categorical([1, 2, 3]), pd.Categorical([1, 2, 3], [3, 9, 2, 1])),
        (pd.Categorical(list("lmh"), list("lmh"), ordered=True), list("lmh")),
        (pd.cut([1, 2, 3], [0, 1, 2, 3]), list(pd.interval_range(0, 3))),
        (pd.cut([1, 2, 3], [0, 1, 2, 3]), ["(0, 1]", "(1, 2]", "(2, 3]"]),
        (pd.interval_range(0, 3).array, list(pd.interval_range(0, 3))),
        (np.array(list("abc")), pd.Categorical(list("abc"), list("cba"))),
        (pd.arrays.ArrowExtensionArray(pa.array(list("cab")).dictionary_encode()), list("cab")),
        (np.array([False, True]), [0, 1]),
        (np.array([0, 1]), [False, True]),
        (np.array([0, 1]), pd.Categorical([0, 1])),
        (np.array([Decimal("0.5"), Decimal(2)]), [0.5, 2]),
    ],
)
def test_a_columns_type_is_that_of_the_fit(table, fitted, new):
    codes = np.arange(N) % len(fitted)
    fit = rn.fit_counts("y ~ v", table.assign(v=fitted[codes]), "exponential")
    np.testing.assert_allclose(fit.predict({"v": new}), table.y.groupby(codes).mean(), rtol=1e-7)


def test_code_sees_the_types_of_the_fit(table):
    sizes = pd.Categorical.from_codes(table.k - 1, ["s", "m", "l", "xl"], ordered=True)
    frame = table.assign(size=sizes, day=pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(N), "D"))
    fit = rn.fit_counts("y ~ I(size > 'm') + I(~on) + C(day.dt.quarter)", frame, "exponential")
    new = frame.head(9).astype({"size": str, "on": int, "day": str})
    np.testing.assert_allclose(fit.predict(new), fit.predict().head(9))
    with pytest.raises(rn.InputError, match=r"'size' must hold a level seen in the fit \(s, m, l, xl\)"):
        fit.predict(new.assign(size="xs"))
    with pytest.raises(rn.InputError, match="'on' must be true or false"):
        fit.predict(new.assign(on=2))


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        ("C(k)", {"k": 9}, r"Column 'k' must hold a level seen in the fit \(1, 2, 3, 4\)"),
        ("C(k // 2)", {"k": 9}, r"'C\(k // 2\)' must hold a level seen in the fit \(0, 1, 2\)"),
        ("C(g.str.upper())", {"g": "z"}, "level seen in the fit.*'Z'"),
        ("pd.cut(x, [0, 3, 5])", {"x": 6}, "level seen in the fit"),
        ("pd.cut(x, [0, 3, 5, 9])", {"x": 6}, "level seen in the fit"),
        ("g.map({'a': 1, 'b': 2, 'c': 7})", {"g": "z"}, "must be finite"),
        ("np.log(x)", {"x": -1}, "must be finite"),
        ("x", {"x": "a"}, "must hold numbers"),
        ("I(g == 'a')", {"g": 1}, "must hold text"),
        ("I(x > 3)", {"x": None}, "must not be missing"),
        ("bs(x, df=4)", {"x": 9}, "extrapolation"),
    ],
)
def test_new_rows_are_judged_on_the_terms(table, terms, new, message):
    with pytest.raises(rn.InputError, match=message):
        rn.fit_counts(f"y ~ {terms}", table, "exponential").predict(new)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_new_value_is_fine_where_the_term_knows_what_to_do(table, dtype):
    fit = rn.fit_counts("y ~ I(g == 'a')", table.astype({"g": dtype}), "exponential")
    assert fit.predict({"g": "z"}).item() == pytest.approx(table.y[table.g != "a"].mean())


@pytest.mark.parametrize(
    ("term", "kept"),
    [
        ("pd.cut(x, [2, 3, 4, 5])", "x > 2"),
        ("C(pd.cut(x, [2, 3, 4, 5]), contr.sum)", "x > 2"),
        ("np.log(x.where(x > 2) - 2)", "x > 2"),
        ("g.map({'a': 1, 'b': 5})", "g != 'c'"),
        ("I(g.map({'a': 1, 'b': 5}) > 2)", "g != 'c'"),
        ("C(g, levels=['b', 'a'])", "g != 'c'"),
    ],
)
def test_a_value_that_goes_missing_in_a_term_drops_its_row(table, term, kept):
    holed = table.assign(y=table.y.mask(table.k == 1))
    rest = holed.dropna().query(kept)
    fit, clean = (rn.fit_counts(f"y ~ {term} + center(t)", rows, "exponential", time="t") for rows in (holed, rest))
    assert (fit.n_dropped, clean.n_dropped) == (N - len(rest), 0)
    pd.testing.assert_series_equal(fit.params, clean.params)
    pd.testing.assert_series_equal(fit.predict(), clean.predict())
    pd.testing.assert_frame_equal(fit._source.table.iloc[fit._source.used], rest)


@pytest.mark.parametrize(
    "term",
    ["np.log(x - 2)", "np.log(k - 1)", "I((x - 2)**0.5)", "I((k - 1) / (k - 1))", "special.logit(x / 4)"],
)
def test_arithmetic_with_no_answer_is_refused(table, term):
    assert special
    with pytest.raises(rn.InputError, match="must be finite, but row"):
        rn.fit_counts(f"y ~ {term}", table, "exponential")


def test_a_term_may_fill_missing_values_but_a_comparison_does_not(table):
    holed = table.assign(x=table.x.mask(table.on))
    fit = rn.fit_counts("y ~ x.fillna(0) + x.isna()", holed, "exponential")
    agree(fit, glm(table.y, holed.x.fillna(0), table.on))
    np.testing.assert_allclose(fit.predict(holed.head(9)), fit.predict().head(9))
    assert fit.predict({"x": None}).item() == pytest.approx(table.y[table.on].mean())
    assert rn.fit_counts("y ~ C(x > 3)", holed, "exponential").n_dropped == table.on.sum()


def test_a_lag_does_not_jump_over_a_dropped_row(table):
    holed = table.assign(y=table.y.mask(table.k == 1), before=table.x.shift())
    rest = holed.dropna()
    agree(rn.fit_counts("y ~ x.shift()", holed, "exponential"), glm(rest.y, rest.before))


def test_the_dot_leaves_out_columns_with_another_role(table):
    frame = table[["y", "x", "t", "k"]].assign(more=table.y > 8)
    for roles in (("t", "k", "more"), (frame.t, frame.k, frame.more), (frame.t.to_numpy(), list(frame.k), "more")):
        options = dict(zip(("time", "weights", "censored"), roles, strict=True))
        fit = rn.fit_counts("I((y + 0).abs()) ~ .", frame, "gamma", formulas={"shape": "~ ."}, **options)
        assert list(fit.params.index) == ["Intercept", "x", "shape:Intercept", "shape:x"]


def test_the_callers_variables_are_captured(table):
    knots, limit, worth, scale = [2, 3], np.int64(2), {"a": 0, "b": 1, "c": 5}, np.arange(N) ** 2.0
    fit = rn.fit_counts("y ~ bs(x, knots=knots) + I(k > limit) + g.map(worth) + scale(scale[k])", table, "exponential")
    knots.append(4), worth.clear(), scale.fill(limit)
    np.testing.assert_allclose(fit.predict(table.head()), fit.predict().head())


def test_a_function_that_has_changed_is_noticed(table):
    def stretched(values):
        return unit * values

    unit = 1
    fit = rn.fit_counts("y ~ stretched(x)", table, "exponential")
    fit.predict(table.head())
    unit = 2
    with pytest.raises(rn.InputError, match="has changed"):
        fit.predict(table.head())


@pytest.mark.parametrize(
    "term", ["array", "listed", "series", "I(on * 0 + series)", "I(other.z)", "held['z']", "get(x)"]
)
@pytest.mark.parametrize("holes", [False, True])
def test_values_from_outside_the_table_stay_with_their_rows(table, term, holes):
    array = table.t.to_numpy()
    listed, series, held = list(array), table.t.sort_index(), {"z": array}  # noqa: F841
    other = series.to_frame("z")  # noqa: F841

    def get(x):
        return array + 0 * x

    frame = table.assign(x=table.x.mask(table.on & holes))
    fit, rest = rn.fit_counts(f"y ~ x + {term}", frame, "exponential"), frame.dropna()
    agree(fit, glm(rest.y, rest.x, rest.t))
    for new in (table[::-1], table.head(1)):
        with pytest.raises(rn.InputError, match="cannot be evaluated for new rows"):
            fit.predict(new)


def test_a_column_may_be_named_like_a_function(table):
    frame = table.assign(scale=table.k, log=table.t)
    fit = rn.fit_counts("y ~ scale(x) + scale + log(log)", frame, "exponential")
    agree(fit, glm(table.y, table.x, table.k, np.log(table.t)))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(k^2)", "k**2"),
        ("I((x + 1)^2)", "(x + 1)**2"),
        ("I(x + 2 * t^2)", "x + 2 * t**2"),
        ("I(x - k^2 / 2)", "x - k**2 / 2"),
        ("I(k^-1)", "1 / k"),
        ("{2^k}", "2**k"),
        ("np.log(`x`^2 + 1)", "log(x**2 + 1)"),
        ("I((k * 10000000)^3)", "k**3"),
        ("I(on ^ up)", "on != up"),
        ("I(on.astype(int) ^ up.astype(int))", "on != up"),
        ("I((x > 3) ^ on & up)", "(x > 3) != (on & up)"),
        ("I(g + '^' == 'a^')", "g == 'a'"),
        ("exp10(t)", "10**t"),
    ],
)
def test_a_caret_is_a_power_except_between_truth_values(table, term, column):
    fit = rn.fit_counts(f"y ~ {term}", table, "exponential")
    agree(fit, glm(table.y, table.eval(column, engine="python")))
    np.testing.assert_allclose(fit.predict(table.head(3)), fit.predict().head(3))


def test_an_offset_is_held_at_one(table):
    fit = rn.fit_counts("y ~ x + factor(k) + offset(log(t))", table, "exponential")
    theirs = glm(table.y, table.x, *(table.k == k for k in (2, 3, 4)), offset=np.log(table.t.to_numpy()))
    np.testing.assert_allclose(fit.params, [*theirs.params, 1], rtol=1e-6)
    assert fit.aic == pytest.approx(theirs.aic)
    ours, timed = rn.fit_counts("y ~ x + offset(log(t))", table), rn.fit_counts("y ~ x", table, time="t")
    np.testing.assert_allclose(ours.predict(table.head()), timed.predict(table.head()), rtol=1e-6)
    pd.testing.assert_frame_equal(ours.marginal_effects(), timed.marginal_effects(), rtol=1e-4)
    shaped = rn.fit_counts("y ~ x", table, "gamma", formulas={"shape": "~ offset(on)"})
    assert shaped.params["shape:offset(on)"] == 1


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("as.factor(k)", r"write C\(x\)"),
        ("relevel(g, ref='b')", "contr.treatment"),
        ("ns(x, 3)", r"cr\(x, df=3"),
        ("poly(x, 2, raw=TRUE)", "write True and False"),
        ("poly(x, 2, raw=T)", "write True and False"),
        ("I(g %in% c('a', 'b'))", "isin"),
        ("g %in% c('a', 'b')", "isin"),
        ("cut(x, 3)", "pd.cut"),
        ("ifelse(on, 1, 0)", "np.where"),
        ("sqrt(x)", "Write np.sqrt"),
        ("log(x, 2)", "another base"),
        ("log(x, base=2)", "another base"),
        ("I(!on)", "~a"),
        ("log(leaf.area)", "`leaf.area`"),
        ("log(x.max)", "`x.max`"),
        ("I((on ^ up) * x^2)", r"Write \*\* for the power"),
        ("x:offset(t)", "a term of its own"),
        ("I(2 * offset(t))", "a term of its own"),
        ("offset(g)", "one number for each row"),
        ("np.log(x).clip(0)", "goes inside I"),
        ("C(type)", "no column 'type'"),
        ("N", "Unknown column 'N'"),
        ("log(N)", "no column 'N', so that is your variable"),
        ("C(g, contr.treatment('z'))", "z"),
        ("pd.cut(x, [7, 8, 9])", "No row is left"),
    ],
)
def test_refusals_give_our_spelling(table, terms, message):
    with pytest.raises(rn.InputError, match=message):
        rn.fit_counts(f"y ~ {terms}", table.assign(**{"leaf.area": table.t, "x.max": table.t}), "exponential")


def test_formulas_for_histories(table):
    rng = np.random.default_rng(1)
    events = [np.sort(rng.uniform(0, 1, count)) for count in table.y]
    histories = rn.Histories(events, end=1, covariates=table.drop(columns="y").reset_index(drop=True))
    terms = "~ pd.cut(x, [2, 3, 5]) + I(k^2) + offset(log(t))"
    fit, rest = rn.fit_windows(histories, "exponential", formula=terms), table[table.x > 2]
    theirs = glm(rest.y, rest.x > 3, rest.k**2, offset=np.log(rest.t.to_numpy()))
    assert fit.n_dropped == N - len(rest)
    np.testing.assert_allclose(fit.params, [*theirs.params, 1], rtol=1e-6)
    assert 1 / fit.process(rest.iloc[0]).gap.mean() == pytest.approx(theirs.fittedvalues[0])
    with pytest.raises(rn.InputError, match="center"):
        rn.fit_windows(histories, "exponential", formula="~ I(x - x.mean())").process({"x": 2})


@pytest.mark.parametrize("twin", ["a.", "a ", "\uff41"])
def test_levels_that_a_reader_would_take_for_one_are_named(table, twin):
    with pytest.warns(rn.AccuracyWarning, match=f"'a' and '{twin}', which look alike"):
        fit = rn.fit_counts("y ~ g", table.assign(g=table.g.replace("c", twin)), "exponential")
    assert fit.n_params == 3
