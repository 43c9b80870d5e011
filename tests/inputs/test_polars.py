import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import semistat as ss

N = 40
NUMBERS = pl.DataFrame(np.random.default_rng(0).normal(size=(N, 2)), ["a", "b"])
DAYS = [dt.date(2020, 1, 1) + dt.timedelta(9 * i) for i in range(N)]


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    ("dtype", "value"),
    [
        (pl.List(pl.Categorical), ["x"]),
        (pl.Struct({"c": pl.Categorical}), {"c": "x"}),
        (pl.Array(pl.Int8, 2), [1, 2]),
        (pl.UInt64, 2**64 - 1),
        (pl.Int128, 2**100),
        (pl.Int128, 3),
    ],
)
def test_an_unused_column_of_any_type_is_kept(dtype, value, gap, tmp_path):
    column = pl.Series([value] * (N - 1) + [None if gap else value], dtype=dtype)
    fit = ss.mixture("~ a + b", NUMBERS.with_columns(unused=column), 1)
    kept = ss.load(fit.save(tmp_path / "fit")).augment()["unused"]
    assert kept.iloc[0] == value
    assert kept.isna().sum() == gap


@pytest.mark.parametrize("term", ["day.dt.month", "I((day - pd.Timestamp(2020, 1, 1)).dt.days)"])
def test_a_date_has_the_fields_of_a_timestamp(term):
    data = NUMBERS.with_columns(day=pl.Series(DAYS))
    same = pd.DataFrame({"a": data["a"].to_numpy(), "day": pd.to_datetime(DAYS)})
    fit, expected = (ss.mixture(f"a ~ {term}", each, 1) for each in (data, same))
    pd.testing.assert_series_equal(fit.params, expected.params)
    pd.testing.assert_series_equal(fit.logpdf(data), expected.logpdf(same))
