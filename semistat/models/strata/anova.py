"""The analysis of variance. Each term is tested after all others that do not contain it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from semistat._types import FloatArray, IntArray
from semistat.inputs.formula.effects import Effect
from semistat.inputs.strata.model import LinearModel
from semistat.models.strata.adjusters import centred_columns
from semistat.numerics import projection
from semistat.numerics.means.adjustment import determines
from semistat.numerics.means.error_strata import unit_contrasts

RESIDUAL = "Residual"

# The sum of squares and the degrees of freedom that some terms leave.
Residual = Callable[[tuple[Effect, ...]], tuple[float, int]]


def anova_table(y: FloatArray, model: LinearModel) -> pd.DataFrame:
    y = y - y.mean()
    of_rows = cache(partial(_of_rows, y, model))
    # As in R, a term that adds nothing to those before it is left out.
    terms = [
        term
        for i, term in enumerate(model.terms)
        if i == 0 or of_rows(model.terms[: i + 1])[1] < of_rows(model.terms[:i])[1]
    ]
    errors = model.unit_errors
    rows: list[dict[str, Any]] = []
    for j, means in enumerate(_adjusted_means(y, model, errors)):
        residual = partial(_of_units, means, model, errors[: j + 1])
        rows += _tested(model, terms, residual, error_label(model, errors[j]))
    rows += _tested(model, terms, lambda chosen: of_rows(errors + chosen), RESIDUAL)
    return pd.DataFrame(rows).set_index("term")


def error_label(model: LinearModel, error: Effect) -> str:
    return f"Error({model.label(error)})"


def _tested(
    model: LinearModel, terms: Sequence[Effect], residual: Residual, error: str
) -> Iterator[dict[str, Any]]:
    """The rows of the terms that have degrees of freedom under one error, and then its own."""

    def row(term: str, df: int, squares: float, f: float, against: str) -> dict[str, Any]:
        sizes = {"term": term, "df": df, "sum_sq": squares, "mean_sq": squares / df}
        return sizes | {"F": f, "pvalue": fdtrc(df, error_df, f), "error": against}

    error_squares, error_df = residual(tuple(terms))
    for term in terms:
        others = tuple(each for each in terms if not _contains(model, each, term))
        (before, df_before), (after, df_after) = residual(others), residual((*others, term))
        if df := df_before - df_after:
            squares, is_tested = max(before - after, 0.0), error_df and error_squares
            f = squares / df / (error_squares / error_df) if is_tested else np.nan
            yield row(model.label(term), df, squares, f, error)
    if error_df:
        yield row(error, error_df, error_squares, np.nan, "")


def _contains(model: LinearModel, term: Effect, other: Effect) -> bool:
    if set(other) <= set(term):
        return True
    return model.is_of_factors(term + other) and determines(model.cells(term), model.cells(other))


def _of_rows(y: FloatArray, model: LinearModel, terms: tuple[Effect, ...]) -> tuple[float, int]:
    """The factor with most levels needs no columns, so it may have very many."""
    factors = [(), *filter(model.is_of_factors, terms)]
    largest = max(factors, key=lambda term: model.cells(term).max())
    rest = [term for term in terms if not set(term) <= set(largest)]
    return projection.residual_squares(y, model.cells(largest), _columns(model, rest))


def _of_units(
    means: FloatArray, model: LinearModel, errors: tuple[Effect, ...], terms: tuple[Effect, ...]
) -> tuple[float, int]:
    """Of the last error's units, on the scale of the rows."""
    columns = _columns(model, errors[:-1] + terms)
    constant = projection.constant_part(columns, model.cells(errors[-1]))
    squares, df = projection.residual_squares(means, np.zeros(len(means), dtype=int), constant)
    return squares * len(model) / len(means), df


def _adjusted_means(
    y: FloatArray, model: LinearModel, errors: tuple[Effect, ...]
) -> Iterator[FloatArray]:
    """For each error, its units' means, adjusted for all that varies within them."""
    if not errors:
        return
    every = [model.cells(each) for each in errors]
    contrasts = unit_contrasts(every, model.cells(()), _columns(model, model.terms))
    for units in every:
        columns, weights = centred_columns(model, model.terms, model.constant_within(units))
        finer = [c[u] for c, u in zip(contrasts, every, strict=True) if not determines(units, u)]
        # On this basis least squares leaves a contrast that is confounded with the units to them.
        roots = np.sqrt(weights * len(y))[:, None]
        basis = projection.orthonormal(roots * np.hstack([columns, *finer])) / roots
        yield _less_slopes(y, basis, units)


def _less_slopes(y: FloatArray, basis: FloatArray, units: IntArray) -> FloatArray:
    left, singular, right = np.linalg.svd(projection.within_groups(basis, units), False)
    kept = singular > projection.SPAN_TOLERANCE
    slopes = (y @ left[:, kept] / singular[kept]) @ right[kept]
    return projection.group_means(y - basis @ slopes, units)


def _columns(model: LinearModel, terms: Sequence[Effect]) -> FloatArray:
    columns = np.hstack([np.empty((len(model), 0)), *map(model.columns, terms)])
    return columns - columns[0]
