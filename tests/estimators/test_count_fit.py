import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_hess

import renewal as rn

FULL = "children ~ german + years_school + voc_train + university + religion + rural + year_birth + age_marriage"
QUINE = "Days ~ Eth + Sex + Age + Lrn"


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=400), "g": rng.choice(list("abc"), 400), "t": rng.uniform(1, 4, 400)})
    times = frame.t * np.exp(0.3 * frame.x + 0.4 * (frame.g == "b"))
    frame["k"] = rn.Process(rn.distribution("gamma", shape=1.8, scale=0.5)).counts(times).rvs(rng=rng)
    return frame.assign(w=rng.integers(0, 4, 400))


@pytest.mark.parametrize(
    ("name", "formula", "options", "loglik", "params"),
    [
        ("fertility", "children ~ 1", {"family": "exponential"}, "-2186.78", {}),
        ("fertility", "children ~ 1", {}, "-2180.35729", {"shape": 1.11608, "Intercept": 0.86813}),
        ("fertility", "children ~ 1", {"family": "gamma"}, "-2182.53", {"shape": 1.1646}),
        ("fertility", "children ~ 1", {"family": "gengamma"}, "-2167.0802", {"sigma": 0.65728, "q": 2.30057}),
        ("fertility", "children ~ 1", {"first": "delayed"}, "-2173.94479", {"shape": 0.92404, "first_scale": 0.67079}),
        ("fertility", FULL, {}, "-2077.02161", {"shape": 1.23615, "Intercept": 1.13029, "german[T.yes]": -0.18003}),
        (
            "fertility",
            FULL,
            {"family": "gengamma"},
            "-2076.7788",
            {"sigma": 0.79373, "q": 1.1178, "Intercept": 1.08785},
        ),
        ("football", "awayTeamGoals ~ 1", {}, "-4350.08846", {"shape": 0.84301}),
        ("quine", QUINE, {}, "-546.235", {"shape": 0.14626}),
        ("quine", QUINE, {"family": "gamma"}, "-545.94001", {"shape": 0.03161}),
        ("quine", QUINE, {"family": "gamma", "method": "kernel"}, "-545.94001", {"shape": 0.03161}),
        ("cotton", "bolls ~ stage*(defol + I(defol**2))", {"family": "gamma"}, "-203.75013", {"shape": np.exp(1.711)}),
        (
            "bromelia",
            "nleaves ~ block + treat*np.log(time) + I(np.log(time)**2)",
            {"family": "gamma"},
            "-150.46194",
            {"shape": 18.384},
        ),
    ],
)
def test_reference_fits(data, name, formula, options, loglik, params):
    fit = rn.fit_counts(formula, data(name), **options)
    assert fit.converged
    assert f"{fit.loglik:.{len(loglik.split('.')[1])}f}" == loglik
    assert dict(fit.params[list(params)]) == pytest.approx(params, rel=1e-4, abs=5e-6)


def gamma_loglik(theta, design, k, t=1.0):
    u, shape = t * np.exp(design @ theta[:-1]), np.exp(theta[-1])
    return np.log(np.where(k == 0, 1, special.gammainc(k * shape, u)) - special.gammainc((k + 1) * shape, u)).sum()


def test_the_full_gamma_fit_against_scipy(data):
    frame = data("fertility")
    fit = rn.fit_counts(FULL, frame, "gamma")
    theta = np.append(fit.params.iloc[:-1], np.log(fit.params["shape"]))
    # Countr's discretisation gives −2078.226; the closed form at the same estimates gives this.
    assert fit.loglik == pytest.approx(
        gamma_loglik(theta, smf.ols(FULL, frame).exog[:, [0, 1, 8, 2, 3, 4, 5, 6, 7, 9, 10]], frame.children), abs=1e-8
    )
    assert fit.loglik == pytest.approx(-2078.2194, abs=1e-4)
    assert [*fit.params[["shape", "Intercept", "german[T.yes]"]], *fit.se.iloc[:2]] == pytest.approx(
        [1.439, 1.557, -0.190, 0.252, 0.059], abs=6e-4
    )


@pytest.mark.parametrize("method", ["auto", "kernel"])
def test_estimates_and_errors_against_a_generic_optimiser(table, method):
    fit = rn.fit_counts("k ~ x", table, "gamma", time="t", method=method)
    args = (sm.add_constant(table.x).to_numpy(), table.k, table.t)
    best = optimize.minimize(lambda theta: -gamma_loglik(theta, *args), np.zeros(3), method="Nelder-Mead", tol=1e-10).x
    np.testing.assert_allclose(fit.params, [*best[:2], np.exp(best[2])], rtol=1e-6)
    se = np.sqrt(np.diag(np.linalg.inv(-approx_hess(best, gamma_loglik, args=args))))
    np.testing.assert_allclose(fit.se, se * [1, 1, fit.params["shape"]], rtol=1e-5)


def test_the_exponential_family_is_poisson_regression(table):
    fit = rn.fit_counts("k ~ x * g", table, "exponential", time="t", weights="w")
    glm = smf.glm("k ~ x * g", table, family=sm.families.Poisson(), exposure=table.t, freq_weights=table.w).fit(
        tol=1e-13
    )
    np.testing.assert_allclose(
        [fit.params, fit.se], [glm.params[fit.params.index], glm.bse[fit.params.index]], rtol=1e-7
    )
    assert (fit.loglik, fit.aic) == pytest.approx((glm.llf, glm.aic), rel=1e-12)


def test_integer_weights_equal_repeated_rows(table):
    weighted = rn.fit_counts("k ~ x + g", table, time="t", weights="w")
    repeated = rn.fit_counts("k ~ x + g", table.loc[table.index.repeat(table.w)], time="t")
    np.testing.assert_allclose([weighted.params, weighted.se], [repeated.params, repeated.se], rtol=1e-6)
    assert weighted.bic == pytest.approx(repeated.bic, rel=1e-11)


def test_covariates_and_times_need_no_rescaling(table):
    plain = rn.fit_counts("k ~ x + I(x**2)", table, time="t")
    awkward = rn.fit_counts("k ~ x + I(x**2)", table.assign(x=1e6 * table.x + 2e9), time=1e-9 * table.t)
    assert (awkward.loglik, awkward.params["shape"]) == pytest.approx((plain.loglik, plain.params["shape"]), rel=1e-7)


def test_fixed_parameters(table):
    poisson = rn.fit_counts("k ~ x", table, "exponential")
    fit = rn.fit_counts("k ~ x", table, fixed={"shape": 1})
    assert (fit.loglik, fit.aic, fit.params["shape"], fit.se["shape"]) == pytest.approx(
        (poisson.loglik, poisson.aic, 1, 0)
    )
    offset = rn.fit_counts("k ~ x + np.log(t)", table, fixed={"np.log(t)": 1})
    assert offset.loglik == pytest.approx(rn.fit_counts("k ~ x", table, time="t").loglik)
    assert rn.fit_counts("k ~ x + np.log(t)", table, fixed=dict(offset.params)).loglik == pytest.approx(offset.loglik)


@pytest.mark.parametrize("first", ["ordinary", "equilibrium", "delayed", "exponential"])
def test_censored_counts_and_first_gaps_against_the_process(table, first):
    table = table.head(60).assign(top=lambda f: f.k >= 5, k=lambda f: np.minimum(f.k, 5))
    fit = rn.fit_counts("k ~ g", table, first=first, time="t", censored="top")
    total = 0
    for level, rows in table.groupby("g"):
        counts = fit.process({"g": level}).counts(rows.t)
        total += np.where(rows.top, counts.logsf(4), counts.logpmf(rows.k)).sum()
    assert fit.loglik == pytest.approx(total, abs=1e-7)


def test_a_factor_on_every_parameter_equals_separate_fits(table):
    joint = rn.fit_counts("k ~ g", table, time="t", formulas={"shape": "~ g"})
    apart = [rn.fit_counts("k ~ 1", rows, time="t") for _, rows in table.groupby("g")]
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in apart), abs=1e-7)
    assert joint.params["shape:Intercept"] == pytest.approx(np.log(apart[0].params["shape"]), abs=1e-6)
    delayed = rn.fit_counts("k ~ g", table, "exponential", first="delayed", time="t", formulas={"first_scale": "~ g"})
    apart = [rn.fit_counts("k ~ 1", rows, "exponential", first="delayed", time="t") for _, rows in table.groupby("g")]
    assert delayed.loglik == pytest.approx(sum(fit.loglik for fit in apart), abs=1e-7)


def test_a_continuous_covariate_on_the_shape(table):
    fit = rn.fit_counts("k ~ x", table, "gamma", time="t", formulas={"shape": "~ x"})
    theta, k = fit.params.to_numpy(), table.k

    def loglik(b):
        u, shape = table.t * np.exp(b[0] + b[1] * table.x), np.exp(b[2] + b[3] * table.x)
        return np.log(special.gammainc(k * shape, u) - special.gammainc((k + 1) * shape, u)).sum()

    assert fit.loglik == pytest.approx(loglik(theta), abs=1e-7)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-approx_hess(theta, loglik)), rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "shapes", "mean"),
    [
        ("weibull", {"shape": 0.03}, 2),
        ("weibull", {"shape": 100}, 6),
        ("weibull", {"shape": 0.7}, 200),
        ("gamma", {"shape": 0.03}, 300),
        ("gamma", {"shape": 100}, 300),
        ("lognormal", {"sigma": 0.05}, 100),
        ("lognormal", {"sigma": 4}, 0.1),
    ],
)
def test_harsh_data_fit_from_the_default_start(family, shapes, mean):
    gap, x = rn.distribution(family, **shapes), np.linspace(-1, 1, 200)
    time = mean * min(gap.mean(), 1e4 * gap.ppf(0.7))
    truth = rn.Process(gap).counts(time * np.exp(0.1 * x))
    k = truth.rvs(rng=3)
    fit = rn.fit_counts("k ~ x", {"k": k, "x": x}, family, time=time)
    assert 0 <= fit.loglik - truth.logpmf(k).sum() < 8


def test_wald_intervals_cover():
    rng, truth, covered = np.random.default_rng(0), np.array([0.8, 0.3, 1.4]), 0
    process = rn.Process(rn.distribution("weibull", shape=1.4))
    for _ in range(600):
        x = rng.normal(size=500)
        intervals = rn.fit_counts("k ~ x", {"k": process.counts(np.exp(0.8 + 0.3 * x)).rvs(rng=rng), "x": x}).conf_int()
        covered += (intervals.lower < truth) & (truth < intervals.upper)
    assert (covered / 600).between(0.93, 0.97).all()


def test_boundaries_are_named(table):
    frequencies = {"k": range(12), "n": [76, 239, 483, 228, 118, 44, 30, 10, 8, 3, 3, 1]}
    with pytest.warns(rn.ConvergenceWarning, match="tail runs to its upper bound.*Weibull"):
        burr = rn.fit_counts("k ~ 1", frequencies, "burr", weights="n")
    assert not burr.converged
    assert burr.loglik == pytest.approx(-2180.357, abs=0.01)
    with pytest.warns(rn.ConvergenceWarning, match=r"g\[T.c\] runs to its lower bound"):
        rn.fit_counts("k ~ g", table.assign(k=table.k * (table.g != "c")))
    with pytest.warns(rn.ConvergenceWarning, match="shape"):
        rn.fit_counts("k ~ 1", {"k": [3] * 20}, "gamma")
    with pytest.warns(rn.ConvergenceWarning, match="rate"):
        rn.fit_counts("k ~ 1", table, rn.family(lambda t, rate=1.0: np.exp(-rate * t), name="twice"))


def test_missing_and_idle_rows(table):
    table = table.astype({"k": "Int64", "g": "category"})
    table.loc[0, "k"], table.loc[1, "x"], table.loc[2, "g"], table.loc[3, "t"] = None, None, None, None
    table.loc[4, ["k", "t"]] = 0
    before = table.copy()
    fit = rn.fit_counts("k ~ x + g", table, time="t")
    assert (fit.n_dropped, fit.nobs) == (4, 395)
    assert "4 dropped for missing values" in fit.summary()
    assert fit.loglik == rn.fit_counts("k ~ x + g", table.iloc[5:], time="t").loglik
    pd.testing.assert_frame_equal(table, before)


def test_ships_with_no_service(data):
    ships = data("ships")
    fit = rn.fit_counts("incidents ~ type + C(year)", ships, "exponential", time="service")
    used = ships[ships.service > 0]
    assert fit.loglik == pytest.approx(
        smf.glm("incidents ~ type + C(year)", used, family=sm.families.Poisson(), exposure=used.service).fit().llf
    )


@pytest.mark.parametrize(
    ("cell", "formula", "options", "message"),
    [
        (("k", -1), "k ~ x", {}, "'k' must not be negative, but row 7 has -1"),
        (("k", 1.5), "k ~ x", {}, "'k' must hold whole numbers.*row 7"),
        (("k", np.inf), "k ~ x", {}, "'k' must be finite, but row 7"),
        (("k", 1e9), "k ~ x", {}, "largest count supported"),
        (("t", -2), "k ~ x", {"time": "t"}, r"'t' \(time\) must not be negative, but row 7"),
        (("t", 0), "k ~ x", {"time": "t"}, "zero time, but row 7"),
        (("w", -2), "k ~ x", {"weights": "w"}, r"'w' \(weights\).*row 7"),
        (("x", np.inf), "k ~ x", {}, "'x' must be finite, but row 7"),
        (("t", 0), "k ~ np.log(t)", {}, r"'np.log\(t\)' must be finite, but row 7"),
        (None, "g ~ x", {}, "'g' must hold numbers, but row 0"),
        (None, "k ~ age", {}, "Unknown column 'age'.*Known: x, g"),
        (None, "k ~ np.log(age)", {}, "Unknown column 'age'"),
        (None, "k ~ x + t + I(2*x)", {}, r"'I\(2 \* x\)' is collinear with 'x'\."),
        (None, "I(0*k) ~ x", {}, "no events"),
        (None, "k ~ x +", {}, "cannot be read"),
        (None, "~ x", {}, "on its left"),
        (None, "k ~ x", {"family": "normal"}, "Known: exponential, weibull"),
        (None, "k ~ x", {"fixed": {"sigma": 1}}, "Known: Intercept, x, shape"),
        (None, "k ~ x", {"fixed": {"shape": 0}}, "positive"),
        (None, "k ~ x", {"formulas": {"sigma": "~ x"}}, "Known: shape"),
        (None, "k ~ x", {"time": [1, 2]}, "400 rows"),
        (None, "k ~ x", {"censored": "w"}, "true or false"),
        (None, "k ~ x", {"family": "burr", "first": "equilibrium", "fixed": {"shape": 1, "tail": 1}}, "infinite"),
    ],
)
def test_bad_input(table, cell, formula, options, message):
    table = table.astype({"k": float, "w": float})
    if cell:
        table.loc[7, cell[0]] = cell[1]
    with pytest.raises(rn.InputError, match=message):
        rn.fit_counts(formula, table, **options)


def test_an_empty_table(table):
    with pytest.raises(rn.InputError, match="empty"):
        rn.fit_counts("k ~ x", table.head(0))


def test_a_stray_word_does_not_make_a_factor_in_silence(table):
    with pytest.warns(rn.AccuracyWarning, match="'six' among its numbers"):
        rn.fit_counts("k ~ x", table.assign(x=([*list("123457"), "six", "8"]) * 50), "exponential")


def test_many_rows_start_from_a_pilot_and_equal_their_frequency_table():
    rng = np.random.default_rng(0)
    x = rng.integers(3, size=250_000)
    rows = pd.DataFrame({"k": rng.poisson(1 + x), "x": x})
    ours, grouped = (
        rn.fit_counts("k ~ x", rows),
        rn.fit_counts("k ~ x", rows.value_counts().reset_index(), weights="count"),
    )
    np.testing.assert_allclose([ours.params, ours.se], [grouped.params, grouped.se], rtol=1e-5)


def test_an_equilibrium_fit_starts_from_a_law_with_a_finite_mean():
    gap = rn.distribution("burr", shape=0.53, tail=2.6)
    table = {"k": rn.Process(gap, "equilibrium").counts(3.0).rvs(500, rng=0)}
    fit = rn.fit_counts("k ~ 1", table, "burr", first="equilibrium", time=3.0)
    assert fit.converged
    assert fit.loglik >= rn.Process(gap, "equilibrium").counts(3.0).logpmf(table["k"]).sum()
