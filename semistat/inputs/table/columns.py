"""A column becomes float64, or is refused with the reason."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from semistat._errors import DataError
from semistat._types import BoolArray, FloatArray

# A leading zero marks a code, such as a postcode, and not a quantity.
_PLAIN_NUMBER = re.compile(r"\s*[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*")
_READ_CSV_HINTS = [
    (r"[-+]?\d{1,3}(,\d{3})+(\.\d+)?", "pd.read_csv(..., thousands=',') or decimal=','"),
    (r"[-+]?\d{1,3}(\.\d{3})+,\d+", "pd.read_csv(..., thousands='.', decimal=',')"),
    (r"[-+]?\d*,\d+", "pd.read_csv(..., decimal=',')"),
    (
        r"[-+]?\d{1,3}(?P<gap>[\s'])\d{3}([\s']\d{3})*([.,]\d+)?",
        "pd.read_csv(..., thousands={gap!r})",
    ),
    (
        r"[$€£]?\s*[-+]?[\d.,]+\s*[%$€£]|[$€£]\s*[-+]?[\d.,]+",
        "pd.read_csv(..., converters={{{name!r}: lambda text: float(text.strip('%$€£ '))}})",
    ),
]


def is_missing(column: pd.Series) -> BoolArray:
    if types.is_float_dtype(column.dtype):
        # Nullable and Arrow floats can hold a NaN that `isna` does not see.
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return column.isna().to_numpy(dtype=bool)


def is_boolean(column: pd.Series) -> bool:
    return types.is_bool_dtype(column.dtype) or types.infer_dtype(column) == "boolean"


def holds_numbers(column: pd.Series) -> bool:
    """Whether `as_numbers` would take it."""
    return not _is_categorical(column) and (
        column.dtype.kind in "biuf" or all(map(_is_number, column.to_numpy(dtype=object)))
    )


def holds_labels(column: pd.Series) -> bool:
    """Whether it holds categories, true and false, or text that is not a way to write numbers."""
    if _is_categorical(column) or is_boolean(column):
        return True
    if column.dtype.kind in "iufcmM":
        return False
    values = column.to_numpy(dtype=object)
    offenders = [value for value in values if not _is_number(value)]
    if not offenders or not isinstance(offenders[0], str):
        return False
    return _read_csv_hint("", offenders, len(values)) is None


def as_numbers(column: pd.Series, name: str, remedy: str) -> FloatArray:
    """The values of a column that has none missing. `remedy` ends the error for a wrong type."""
    if _is_categorical(column):
        raise DataError(f"Column {name!r} holds categories, not numbers. {remedy}")
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float)

    values = column.to_numpy(dtype=object)
    offenders = [value for value in values if not _is_number(value)]
    if not offenders:
        return values.astype(float)
    if not isinstance(offenders[0], str):
        dated = re.search("date|time|period", type(offenders[0]).__name__.lower())
        kind = "dates or times" if dated else f"values of type {type(offenders[0]).__name__}"
        raise DataError(f"Column {name!r} holds {kind}, not numbers. {remedy}")
    if bound := next(filter(_is_bound, offenders[:200]), None):
        raise DataError(
            f"Column {name!r} holds limits as text, such as {bound!r}. Do not blank them: replace "
            f"each by its limit as a number, and write censored({name}, "
            f"{'below' if bound.strip()[0] in '<≤' else 'above'}=limit) in mixture()."
        )
    if hint := _read_csv_hint(name, offenders, len(values)):
        raise DataError(
            f"Column {name!r} holds numbers as text, such as {hint[0]!r}. Read it with {hint[1]}."
        )
    raise DataError(f"Column {name!r} holds text, such as {offenders[0]!r}, not numbers. {remedy}")


def _is_categorical(column: pd.Series) -> bool:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return False
    return isinstance(dtype, pd.CategoricalDtype) or "dictionary" in str(dtype)


def _is_bound(value: Any) -> bool:
    return (
        isinstance(value, str)
        and re.fullmatch(r"\s*[<>≤≥]=?\s*[-+.\d][\d.eE+-]*\s*", value) is not None
    )


def _is_number(value: object) -> bool:
    if isinstance(value, str):
        return _PLAIN_NUMBER.fullmatch(value) is not None
    return isinstance(value, Real | Decimal | np.bool_)


def _read_csv_hint(name: str, offenders: list[object], n_values: int) -> tuple[str, str] | None:
    """An offending value, and the way of reading the file that would make it a number."""
    texts = [value for value in offenders[:200] if isinstance(value, str)]
    for text in texts:
        for pattern, option in _READ_CSV_HINTS:
            if match := re.fullmatch(pattern, text.strip()):
                return text, option.format(name=name, **match.groupdict())
    mostly_numbers = 2 * len(offenders) <= n_values
    if mostly_numbers and not texts[0].isdigit():
        return texts[0], f"pd.read_csv(..., na_values=[{texts[0]!r}]) if that marks a missing value"
    return None
