"""Imputed values of a mixture's variables are written to the user's own columns."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError
from semistat._types import FloatArray, IntArray
from semistat.inputs.formula.terms import Term
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.table.columns import as_numbers, holds_numbers, is_missing
from semistat.inputs.table.frames import column_names

_REACH = 10  # How many ranges of the observed values an inverse may lie beyond them.
_HALVINGS = 100


def filled(
    data: MixtureData,
    rows: IntArray,
    x: FloatArray,
    codes: IntArray | None,
    ordinal: Collection[int],
) -> tuple[pd.DataFrame, list[str]]:
    """A copy of the frame with its gaps filled, and the variables' columns that still have some.

    `x` and `codes` are complete, and belong to the positions `rows`. In the `ordinal` columns of
    x, every value is one that some fitted row has.
    """
    frame, names = data.frame.copy(), column_names(data.frame)
    p, fitted = len(data.terms), _side_by_side(data.x, data.rows.codes)
    guesses = _side_by_side(x, codes)
    # Bare columns come first, so that a term computed from one does not fill it.
    for j, term in sorted(enumerate(data.variable_terms), key=lambda each: bool(each[1].code)):
        place = names.index(term.columns[0])
        column = frame.iloc[:, place]
        gaps = is_missing(column)[rows]
        if not gaps.any() or len(term.columns) > 1 or term.sample_dependent:
            continue
        values = guesses[gaps, j]
        if term.code is None and (j >= p or j in ordinal):
            levels, first = np.unique(fitted[:, j], return_index=True)
            # Copied from a row with that level, which keeps the column's type whatever it is.
            source = np.arange(len(column))
            source[rows[gaps]] = np.flatnonzero(data.kept)[first[np.searchsorted(levels, values)]]
            column = column.iloc[source]
        elif j < p:
            column = _with_numbers(column, term, rows[gaps], values, data)
        frame.isetitem(place, column.array)
    used = dict.fromkeys(name for term in data.variable_terms for name in term.columns)
    return frame, [name for name in used if is_missing(frame.iloc[:, names.index(name)]).any()]


def _side_by_side(x: FloatArray, codes: IntArray | None) -> FloatArray:
    return x if codes is None else np.hstack([x, codes])


def _with_numbers(
    column: pd.Series, term: Term, rows: IntArray, values: FloatArray, data: MixtureData
) -> pd.Series:
    seen = ~is_missing(column)
    if not holds_numbers(column[seen]):
        return column
    numbers = np.full(len(column), np.nan)
    numbers[seen] = as_numbers(column[seen], term.label, "")
    numbers[rows] = _inverse(term, numbers[seen & data.kept], values) if term.code else values
    if column.dtype.kind == "f":
        return pd.Series(numbers).astype(column.dtype)
    return pd.Series(numbers, dtype="Float64" if column.dtype.kind in "iu" else float)


def _inverse(term: Term, observed: FloatArray, targets: FloatArray) -> FloatArray:
    """By bisection, the arguments at which a monotone term takes the targets; else NaN.

    A target that the term cannot reach, as a negative one for sqrt, gets the nearest that it can.
    """

    def at(arguments: FloatArray) -> FloatArray:
        return term.numbers({term.columns[0]: pd.Series(arguments)}, "")

    known = np.unique(observed)
    try:
        reached = at(known)
        steps = np.diff(reached) * (sign := np.sign(reached[-1] - reached[0]))
        if not (steps > 0).all():
            return np.full(len(targets), np.nan)
        reach = _REACH * np.ptp(known)
        edges = np.concatenate([[known[0] - reach], known, [known[-1] + reach]])
        cell = np.searchsorted(sign * reached, sign * targets)
        # `inner` always holds a value that the term accepts, and moves toward `outer`.
        inner = np.where(cell == 0, known[0], edges[cell])
        outer = np.where(cell == 0, edges[0], edges[cell + 1])
        value = at(inner)
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            tried = at(middle)
            nearer = (tried - value) * (targets - tried) >= 0  # False for NaN.
            inner, outer = np.where(nearer, middle, inner), np.where(nearer, outer, middle)
            value = np.where(nearer, tried, value)
    except (DataError, FormulaError):
        return np.full(len(targets), np.nan)
    return inner
