"""Columns and indexes of every dtype that the format stores."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

N = 6
_DAYS = pd.date_range("2021-03-26", periods=N, freq="D").as_unit("ns")
_WORDS = ["é", "", None, "a\0b", "日本", "x"]


def _objects(*values):
    return pd.Series(np.fromiter(values, object, N), dtype=object)


def _arrow(values, kind):
    return pd.arrays.ArrowExtensionArray(pa.array([*values[: N - 1], None], kind))


def columns():
    days = list(_DAYS.to_pydatetime())
    made = {
        **{name: np.arange(N).astype(name) for name in ("int8", "uint64", "float32", "bool")},
        "complex": np.arange(N) * 1j,
        "Int64": pd.array([2**62 + 1, None, 1, 2, 3, 4], "Int64"),
        "Float32": pd.array([0.1, None, 1, 2, 3, 4], "Float32"),
        "boolean": pd.array([True, None] * 3, "boolean"),
        "string": pd.array(_WORDS, "string[python]"),
        "arrow string": pd.array(_WORDS, "string[pyarrow]"),
        "text": _objects("a", None, np.nan, pd.NA, pd.NaT, "\ud800"),
        "category": pd.Categorical(
            list("bab") + [None] * 3, list("cba"), ordered=True
        ).rename_categories(pd.Index(list("cba"), dtype=object)),
        "bins": pd.cut(np.arange(N), 3),
        "datetime": _DAYS.as_unit("s").insert(0, pd.NaT)[:N],
        "zoned": _DAYS.tz_localize("Europe/Berlin"),
        "utc": _DAYS.tz_localize("UTC"),
        "offset": _DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))),
        "duration": _DAYS - _DAYS[2],
        "period": pd.period_range("2020-01", periods=N, freq="M"),
        "quarter": pd.period_range("2020-01", periods=N, freq="Q-MAR"),
        "interval": pd.interval_range(0, N, closed="left"),
        "sparse": pd.arrays.SparseArray([0, 0, 1, 0, 2, 0]),
        "mixed": _objects(1, "1", 1.0, True, 10**30, float("inf")),
        "nested": _objects((1, "a"), [1, [2]], {1: None}, {3}, b"\xff", np.float32(0.1)),
        "exact": _objects(
            Decimal("1.10"), Fraction(1, 3), UUID(int=7), 1j, np.int8(3), np.str_("s")
        ),
        "times": _objects(
            dt.date(2020, 1, 2),
            dt.time(3, 4),
            dt.datetime(2020, 10, 25, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Berlin")),
            dt.timedelta(-1, 2, 3),
            pd.Timestamp("2020-01-01 00:00:00.000000001", tz="Asia/Tokyo"),
            pd.Timedelta(5),
        ),
        "spans": _objects(*[pd.Period("2020-03"), pd.Interval(0, 1)] * 3),
        "arrow int": _arrow([2**62 + 1] * N, pa.int64()),
        "arrow float": _arrow([0.5] * N, pa.float32()),
        "arrow bool": _arrow([True] * N, pa.bool_()),
        "arrow text": _arrow(_WORDS, pa.large_string()),
        "arrow time": _arrow(days, pa.timestamp("us", "Europe/Berlin")),
        "arrow date": _arrow([day.date() for day in days], pa.date32()),
        "arrow decimal": _arrow([Decimal("1.25")] * N, pa.decimal128(5, 2)),
        "arrow list": _arrow([[1, 2]] * N, pa.list_(pa.int16())),
        "arrow struct": _arrow([{"a": 1}] * N, pa.struct([("a", pa.int8())])),
        "arrow dictionary": _arrow(list("ababa"), pa.dictionary(pa.int32(), pa.string())),
    }
    frame = pd.DataFrame(made)
    frame.columns = frame.columns.astype(object)
    return frame


def indexes():
    words = pd.Index(list("aabbcc"), dtype=object)
    return {
        "range": pd.RangeIndex(10, -2, -2, name="r"),
        "repeats": pd.Index([3, 3, 1, 1, 2, 2], name=("a", 1)),
        "mixed": pd.Index([1, "a", (1, 2), None, 2.5, True], tupleize_cols=False),
        "multi": pd.MultiIndex.from_arrays(
            [words, _DAYS.tz_localize("UTC"), [1, None] * 3], names=["w", None, 3]
        ),
        "daily": _DAYS,
        "month ends": pd.date_range("2020", periods=N, freq=pd.offsets.MonthEnd(), unit="ns"),
        "hourly": pd.timedelta_range(0, periods=N, freq=pd.offsets.Hour(2), unit="ns"),
        "period": pd.period_range("2020-01-06", periods=N, freq="W"),
        "category": pd.CategoricalIndex(words, pd.Index(list("cba"), dtype=object)),
        "interval": pd.interval_range(0.0, 6.0),
        "nullable": pd.Index([1, None, 3, 4, 5, 6], dtype="Int8"),
    }


def frame(index="multi"):
    made = columns().assign(y=[0.1, 0.3, 0.2, 5.0, 5.4, 5.1], g=[0, 0, 0, 1, 1, 1])
    made.attrs = {"source": "made up"}
    return made.set_axis(indexes()[index])
