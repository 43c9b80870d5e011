"""The names that a stored term may use without the user handing them over."""

import builtins
import math
from typing import Any

import numpy as np
import pandas as pd

from semistat.inputs.formula.namespace import STANDARD
from semistat.inputs.formula.stateful import LEARNING

_ELEMENTWISE = """
    abs absolute fabs sign negative reciprocal square sqrt cbrt power float_power exp exp2 expm1 log
    log2 log10 log1p logaddexp sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh
    arccosh arctanh hypot deg2rad rad2deg radians degrees floor ceil trunc rint round around minimum
    maximum fmin fmax clip add subtract multiply divide floor_divide mod heaviside isnan isfinite
    logical_and logical_or logical_not
"""
_SUMMARIES = "mean median std var min max sum"
_SCALAR = "log log2 log10 exp sqrt"

# Each gives numbers from numbers.
NUMERIC: dict[str, Any] = {
    **{f"np.{name}": getattr(np, name) for name in f"{_ELEMENTWISE} {_SUMMARIES}".split()},
    **{f"math.{name}": getattr(math, name) for name in _SCALAR.split()},
    **{name: STANDARD[name] for name in ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt")},
}
LOGICAL = {
    f"np.{name}" for name in ["isnan", "isfinite", "logical_and", "logical_or", "logical_not"]
}
FLOATING = {*_SCALAR.split(), "log1p", "divide", "mean", "std"}  # Even of true and false.
# Each may give text, dates or categories.
LABELLING: dict[str, Any] = {
    **{name: STANDARD[name] for name in ("I", "C", "factor")},
    "np.where": np.where,
    **{
        f"pd.{name}": getattr(pd, name) for name in ("cut", "to_datetime", "Timestamp", "Timedelta")
    },
}
CONSTANTS = {
    **{f"np.{name}": getattr(np, name) for name in ("pi", "e", "inf", "nan")},
    **{f"math.{name}": getattr(math, name) for name in ("pi", "e", "inf", "nan")},
}
_SIZED = [f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)]
_SIZED += ["float32", "float64"]
TYPES: dict[str, Any] = {"int": int, "float": float, "bool": bool, "str": str}
TYPES |= {f"np.{name}": getattr(np, name) for name in _SIZED}
# What `astype` may convert to, and whether that gives numbers, true and false, or labels.
DTYPES: dict[str, type] = {
    **dict.fromkeys(["int", "float", *_SIZED, "Int32", "Int64", "Float32", "Float64"], float),
    **dict.fromkeys(["bool", "boolean"], bool),
    **dict.fromkeys(["str", "string", "category"], str),
}
MODULES = {"np": np, "pd": pd, "math": math}
BUILT_IN: dict[str, Any] = {**NUMERIC, **LABELLING, **LEARNING, **CONSTANTS, **TYPES}

# What may follow a column. The methods are called, and the fields are not.
ARITHMETIC_METHODS = {*_SUMMARIES.split(), "abs", "round", "clip"}  # They need numbers, too.
NUMERIC_METHODS = {"rank", "between", "isin", "isna", "notna"}
NUMERIC_METHODS |= {"str.len", "str.startswith", "str.endswith", "dt.total_seconds"}
_LABELLING_METHODS = {"astype", "map", "str.lower", "str.upper", "str.strip"}
METHODS = ARITHMETIC_METHODS | NUMERIC_METHODS | _LABELLING_METHODS
_DATE_FIELDS = "year quarter month day hour minute second dayofweek weekday dayofyear days"
_DATE_FIELDS += " day_of_week day_of_year seconds"
FIELDS = {f"dt.{name}" for name in _DATE_FIELDS.split()}
KEYWORDS = {"decimals", "lower", "upper", "a_min", "a_max", "ddof", "bins", "labels", "right"}
KEYWORDS |= {"include_lowest", "inclusive", "format", "dayfirst", "pct"}
KEYWORDS |= {"year", "month", "day", "hour", "minute", "second", "tz", "unit"}
KEYWORDS |= {"weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds"}
KEYWORDS |= {"nanoseconds", "value"}


def built_in_name(value: Any) -> str | None:
    """Our name for an object of the user's, such as "np" for their `numpy`."""
    # On a column these give the same; on a number Python's could give an integer of any size.
    value = np.abs if value is builtins.abs else np.round if value is builtins.round else value
    known = {**MODULES, **BUILT_IN}
    return next((name for name, ours in known.items() if ours is value), None)
