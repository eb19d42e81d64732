import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import renewal as rn

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"k": RNG.poisson(3, 60), "dose": RNG.integers(1, 9, 60) / 4, "on": RNG.random(60) < 0.5})
TABLE["site"] = pd.Categorical(RNG.choice(list("abc"), 60), list("cab"))
TYPES = {"dose": pl.Decimal(5, 2), "site": pl.Enum(list("cab"))}
POLARS = pl.DataFrame(TABLE.to_dict("list")).cast(TYPES)
ARROW = pa.Table.from_pandas(TABLE.assign(dose=TABLE.dose.map(Decimal)))


@pytest.mark.parametrize("table", [POLARS, POLARS.lazy(), ARROW], ids=["polars", "lazy", "arrow"])
def test_decimals_are_numbers_and_levels_keep_their_order(table):
    fit, plain = (rn.fit_counts("k ~ dose + on + site", t, "exponential") for t in (table, TABLE))
    pd.testing.assert_series_equal(fit.params, plain.params)
    pd.testing.assert_series_equal(fit.predict(table), plain.predict())
    assert fit.process(POLARS.head(1)).gap.mean() == pytest.approx(1 / plain.predict()[0])


def test_missing_values_of_each_type_drop_their_rows():
    holes = POLARS.with_row_index().with_columns(
        pl.when(pl.col("index") != row).then(pl.col(name)).alias(name) for row, name in enumerate(TABLE)
    )
    fit = rn.fit_counts("k ~ dose + on + site", holes, "exponential")
    assert fit.n_dropped == 4
    pd.testing.assert_series_equal(fit.params, rn.fit_counts("k ~ dose + on + site", TABLE[4:], "exponential").params)


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "zero",
    [
        datetime.date(2024, 3, 1),
        datetime.datetime(2024, 3, 1),
        datetime.datetime(2024, 3, 1, tzinfo=datetime.UTC),
        datetime.timedelta(0),
    ],
)
def test_dates_and_durations(library, zero):
    times = [zero + datetime.timedelta(days) for days in (3, 10, 8)]
    histories = rn.Histories.from_table(library({"id": [1, 1, 2], "time": times, "event": [1, 0, 0]}), start=zero)
    assert (list(histories.times), list(histories.end)) == ([3], [10, 8])


@pytest.mark.parametrize(
    "table",
    [
        POLARS.with_columns(other=pl.Series([None, *[2**63] * 59], dtype=pl.UInt64)),
        POLARS.with_columns(other=pl.Series(range(60), dtype=pl.Int128)),
        ARROW.append_column("other", pa.array([None, *"a" * 59]).dictionary_encode("encode")),
        ARROW.to_batches()[0],
        ARROW.to_reader(),
    ],
)
def test_rarer_columns_and_tables(table):
    assert rn.fit_counts("k ~ 1", table, "exponential").params.iloc[0] == pytest.approx(np.log(TABLE.k.mean()))


def test_faults_of_an_arrow_table_are_named():
    with pytest.raises(rn.InputError, match="several columns"):
        rn.fit_counts("k ~ 1", ARROW.append_column("k", ARROW["k"]))
    with pytest.raises(rn.InputError, match="holds dates"):
        rn.fit_counts("k ~ day", ARROW.append_column("day", pa.array([0] * 60, pa.date64())))
