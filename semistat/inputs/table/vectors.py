"""Keywords that give one value for each row: `weights`, `known` and `init`."""

from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted
from semistat._types import FloatArray, IntArray
from semistat.inputs.formula.levels import (
    Level,
    check_not_identifier,
    find_levels,
    level_codes,
    similar_labels,
)
from semistat.inputs.formula.terms import unknown_name
from semistat.inputs.mixtures.cases import UNKNOWN
from semistat.inputs.table.columns import as_numbers, is_missing
from semistat.inputs.table.frames import as_column, column_names

MAX_TOTAL_WEIGHT = 1e15  # Whole numbers are exact in float64 up to about here.


def aligned(values: Any, index: pd.Index, keyword: str) -> pd.Series:
    """One value for each of `index`, indexed from 0. A pandas Series is matched by its index."""
    column = as_column(values)
    if column is None or len(column) != len(index):
        given = type(values).__name__ if column is None else counted(len(column), "value")
        raise DataError(
            f"{keyword} must hold one value for each of the {len(index):,} rows, not {given}."
        )
    if isinstance(values, pd.Series) and not column.index.equals(index):
        if not (column.index.is_unique and index.is_unique and index.isin(column.index).all()):
            raise DataError(
                f"The index of {keyword} differs from the data's. To match them by position, "
                f"pass `{keyword}.to_numpy()`."
            )
        column = column.reindex(index)
    return column.reset_index(drop=True)


def named_column(given: Any) -> str | None:
    """The column that a keyword names, if it is a name and not the values themselves."""
    return str(given) if isinstance(given, str | int | np.integer) else None


def source_column(given: Any, frame: pd.DataFrame) -> str | None:
    """As `named_column`, or the column that a Series such as ``data["count"]`` repeats."""
    if not isinstance(given, pd.Series) or str(given.name) not in (names := column_names(frame)):
        return named_column(given)
    values = aligned(given, frame.index, "the Series")
    column, seen = frame.iloc[:, names.index(str(given.name))], ~is_missing(values)
    same = not is_missing(column)[seen].any() and values[seen].tolist() == column[seen].tolist()
    return str(given.name) if same else None


def read_vector(given: Any, frame: pd.DataFrame, keyword: str) -> pd.Series:
    """The values, named as a message should call them."""
    if (name := named_column(given)) is None:
        return aligned(given, frame.index, keyword).rename(keyword)
    if name not in (names := column_names(frame)):
        raise DataError(f"{keyword} must name a column. {unknown_name(name, names, {})}")
    return frame.iloc[:, names.index(name)].reset_index(drop=True).rename(name)


def read_weights(given: Any, frame: pd.DataFrame) -> FloatArray:
    column = read_vector(given, frame, "weights")
    subject = "The weights" if column.name == "weights" else f"The weights in {column.name!r}"
    if count := int(is_missing(column).sum()):
        raise DataError(
            f"{subject} are missing in {counted(count, 'row')}. Fill them in; a weight of 0 "
            "leaves its row out."
        )
    weights = as_numbers(column, str(column.name), "Weights count how often each row occurs.")
    for fault, bad in (("negative", weights < 0), ("infinite", np.isinf(weights))):
        if bad.any():
            raise DataError(
                f"{subject} are {fault} in {counted(int(bad.sum()), 'row')}. A weight counts how "
                "often its row occurs, from 0 up."
            )
    if len(weights) and not weights.any():
        raise DataError(f"{subject} are all 0, so no rows are left.")
    if weights.max(initial=0) > MAX_TOTAL_WEIGHT or weights.sum() > MAX_TOTAL_WEIGHT:
        raise DataError(
            f"{subject} sum to more than the limit, {MAX_TOTAL_WEIGHT:g}. Rescale them."
        )
    return weights


def weight_notes(weights: FloatArray) -> list[str]:
    """Frequencies are whole, and weights that were scaled to the rows do no great harm."""
    if 0.999 <= weights.mean() <= 2 or not (weights % 1).any():
        return []
    side = "less" if weights.mean() < 1 else "far more"
    return [
        f"The weights are fractional and sum to {weights.sum():,.6g}, {side} than the "
        f"{len(weights):,} rows. They were used as frequencies, so the choice of k and the errors "
        "believe in that many observations. If they are sampling weights, pass them as "
        "survey=ss.Survey(weights) to mixture()."
    ]


def read_known(column: pd.Series, total: float) -> tuple[IntArray | None, tuple[Level, ...], list]:
    """The code of each row's class, the classes, and notes. `total` is the sum of the weights."""
    name, seen = str(column.name), ~is_missing(column)
    if not seen.any():
        return None, (), [f"No row has a class in {name!r}, so the fit uses none."]
    classes = find_levels(column[seen], name)
    check_not_identifier(len(classes), total, name)
    codes = np.full(len(column), UNKNOWN)
    codes[seen] = level_codes(column[seen], classes, name)[0]
    notes = similar_labels(classes, name)
    for level in classes:
        if str(level).strip().casefold() in ("", "?", "-1", "nan", "none", "unknown", "<na>"):
            notes.append(
                f"{level!r} in {name!r} was taken as a class of its own. If it marks rows whose "
                "class is not known, replace it with a missing value."
            )
    return codes, classes, notes
