"""Whatever the user passes as data becomes a pandas frame of our own."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from semistat._errors import DataError, listing
from semistat._types import BoolArray, IntArray
from semistat.inputs.options import MAX_ROWS, check_limit


def as_frame(data: Any) -> pd.DataFrame:
    """A copy, so that neither we nor the user can later change what the other holds."""
    frame = _converted(data)
    check_limit(len(frame), MAX_ROWS, "rows", "Use a sample of them.")
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(
            "The columns have several levels of names. Flatten them first, for example with "
            "`data.columns = ['_'.join(map(str, name)) for name in data.columns]`."
        )
    if repeated := [name for name, uses in Counter(column_names(frame)).items() if uses > 1]:
        raise DataError(f"Duplicate column names: {listing(repeated)}. Rename or drop the repeats.")
    return frame.copy()


def column_names(frame: pd.DataFrame) -> list[str]:
    return [str(label) for label in frame.columns]


def as_column(values: Any) -> pd.Series | None:
    """None if the values are not one-dimensional."""
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.startswith("polars") and hasattr(values, "null_count"):
        return pd.Series(_from_polars(values)) if hasattr(values, "dtype") else None
    if isinstance(values, range) and values[MAX_ROWS:]:
        return None
    listed = isinstance(values, list | tuple | range)
    flat = not any(map(types.is_list_like, values)) if listed else getattr(values, "ndim", 0) == 1
    return pd.Series(values) if flat else None


def taken_rows(
    columns: Mapping[str, pd.Series], rows: BoolArray | IntArray
) -> dict[str, pd.Series]:
    return {name: column.iloc[rows].reset_index(drop=True) for name, column in columns.items()}


def with_columns(frame: pd.DataFrame, added: pd.DataFrame, kept: BoolArray) -> pd.DataFrame:
    """`frame` with the columns `added`, which hold one row for each kept row.

    A name that is taken gets a trailing underscore, so that nothing is overwritten.
    """
    extended = frame.copy()
    for name, column in spread_rows(added, kept, frame.index).items():
        extended[free_name(str(name), extended.columns)] = column.array
    return extended


def spread_rows(values: pd.DataFrame, kept: BoolArray, index: pd.Index) -> pd.DataFrame:
    """Put one row for each kept row back in place, with missing values in the others."""
    if not kept.all():
        whole = {name: "Int64" for name, dtype in values.dtypes.items() if dtype.kind == "i"}
        values = values.astype(whole).set_axis(np.flatnonzero(kept)).reindex(range(len(kept)))
    return values.set_axis(index)


def free_name(name: str, taken: pd.Index) -> str:
    while name in taken:
        name += "_"
    return name


def _converted(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("x0" if data.name is None else data.name)
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except ValueError as error:
            raise DataError(f"The columns do not form a table: {error}.") from None
    if isinstance(data, np.ndarray) and data.ndim == 2:
        return pd.DataFrame(data, columns=[f"x{j}" for j in range(data.shape[1])])
    given = f"a {data.ndim}-D array" if isinstance(data, np.ndarray) else type(data).__name__
    raise DataError(
        f"data must be a pandas or polars DataFrame, a dict of columns or a 2-D array, not {given}."
    )


def _from_polars(column: Any) -> Any:
    """Column by column, because polars' own conversion needs pyarrow."""
    kind = type(column.dtype).__name__
    if column.dtype.is_integer() and kind.endswith("128"):  # Wider than NumPy's integers.
        narrow = all(value is None or abs(value) < 2**63 for value in column.to_list())
        return pd.Series(column.to_list(), dtype="Int64" if narrow else object)
    if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
        return column.to_numpy()
    if column.dtype.is_integer():
        return pd.array(column.to_list(), dtype="UInt64" if kind == "UInt64" else "Int64")
    if kind == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if column.dtype.is_nested():
        return pd.Series(np.fromiter(column.to_list(), object, len(column)))
    return pd.Series(column.to_list(), dtype="category" if kind == "Categorical" else None)
