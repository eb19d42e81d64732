"""The order of rows and levels, the columns' types and the table's library change no prediction or effect."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import renewal as rn

N = 150
TERMS = [
    ["x", "poly(x, 2)", "bs(x, df=4)", "np.log(x):on", "scale(x) + I(x > 3)", "pd.cut(x, [1.5, 3, 5])"],
    ["k", "I(k^3)", "C(k, contr.helmert)", "I(k >= 2)", "factor(k)"],
    ["C(g, contr.treatment('b'))", "C(g, Treatment('a')) * on", "I(g == 'c') + C(on)"],
]
TYPES = {
    "x": ["float32", "Float64", "float64[pyarrow]", object],
    "k": ["int8", "uint16", "Int32", "int64[pyarrow]", object],
    "g": [object, "string", "string[pyarrow]", "category"],
    "on": ["boolean", "bool[pyarrow]", object],
}


def sample(rng):
    frame = pd.DataFrame({"x": rng.integers(64, 320, N) / 64, "k": rng.integers(1, 4, N)})
    frame = frame.assign(g=rng.choice(list("abc"), N), on=rng.random(N) < 0.5)
    frame["y"] = rng.poisson(np.exp(0.2 * frame.x + 0.2 * frame.k))
    return frame, " + ".join(rng.choice(choices) for choices in TERMS)


def disguises(frame, rng):
    """Yield the same rows in other forms."""
    yield frame.astype({name: types[rng.integers(len(types))] for name, types in TYPES.items()})
    yield frame.assign(g=pd.Categorical(frame.g, rng.permutation(list("abcd")), ordered=bool(rng.integers(2))))
    yield pl.DataFrame(frame.to_dict("list")).cast({"g": pl.Enum(rng.permutation(list("abc")).tolist())})
    yield pa.table(frame.to_dict("list"))
    yield frame.to_dict("records")


@pytest.mark.parametrize("seed", range(8))
def test_count_regression(seed):
    rng = np.random.default_rng(seed)
    frame, terms = sample(rng)
    options = {"family": "gamma", "formulas": {"shape": "~ on"}} if seed % 2 else {"family": "exponential"}
    fit = rn.fit_counts(f"y ~ {terms}", frame, **options)
    means, effects = fit.predict(), fit.marginal_effects()[["estimate", "se"]].sort_index()
    new = rng.choice(means.index, 6)
    for rows in [*disguises(frame.loc[new], rng), frame.loc[new].astype({"k": float, "on": int})]:
        np.testing.assert_allclose(fit.predict(rows), means[new], rtol=1e-7)
    shuffled = frame.sample(frac=1, random_state=rng)
    for rows in disguises(shuffled, rng):
        other = rn.fit_counts(f"y ~ {terms}", rows, **options)
        assert other.n_dropped == fit.n_dropped
        np.testing.assert_allclose(other.predict(), means.reindex(shuffled.index).dropna(), rtol=1e-6)
        np.testing.assert_allclose(other.predict(frame.loc[new]), means[new], rtol=1e-6)
        found = other.marginal_effects()[["estimate", "se"]].sort_index()
        pd.testing.assert_frame_equal(found, effects, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_histories(seed):
    rng = np.random.default_rng(seed)
    frame, terms = sample(rng)
    events = [np.sort(rng.uniform(0, 1, count)) for count in frame.y]
    fit = rn.fit_windows(rn.Histories(events, end=1, covariates=frame), formula=f"~ {terms}")
    row, order = frame[frame.x > 2].head(1), rng.permutation(N)
    wanted = pytest.approx(fit.process(row).gap.mean(), rel=1e-6)
    for form in [*list(disguises(row, rng))[:-1], row.iloc[0], row.iloc[0].to_dict()]:
        assert fit.process(form).gap.mean() == wanted
    for rows in disguises(frame.iloc[order].reset_index(drop=True), rng):
        other = rn.fit_windows(rn.Histories([events[i] for i in order], end=1, covariates=rows), formula=f"~ {terms}")
        assert (other.n_dropped, other.process(row).gap.mean()) == (fit.n_dropped, wanted)
