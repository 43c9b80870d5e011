"""A design's rows as one covariate runs over its range and the others stay at typical values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import listing
from semistat._types import FloatArray
from semistat.inputs.formula.design import Design
from semistat.inputs.formula.levels import factorize, plain_level
from semistat.inputs.table.columns import as_numbers, holds_numbers
from semistat.inputs.table.frames import taken_rows
from semistat.inputs.table.rows import complete_rows

_GRID_POINTS = 200


@dataclass(frozen=True, eq=False)
class Sweep:
    name: str
    rows: FloatArray  # (n,) where each row lies along the covariate
    grid: FloatArray  # (g,) rising
    levels: list | None  # The labels of the grid, unless the covariate is a number.
    design: FloatArray  # (g, d) on the grid
    held: FloatArray  # (n, d) for each row, with the other covariates at their typical values
    others: dict[str, Any]  # Those values.

    def place(self, at: int) -> str:
        """A point of the grid, in words."""
        value = f"{self.grid[at]:.4g}" if self.levels is None else self.levels[int(self.grid[at])]
        return f"{self.name} = {value}"


def covariates_of(design: Design) -> list[str]:
    """Numbers come first, since a curve says more than a few points."""
    ranked = sorted(design.predictors, key=lambda predictor: predictor.levels is not None)
    return list(dict.fromkeys(name for each in ranked for name in each.term.columns))


def checked_covariate(design: Design, covariate: Any) -> str:
    if str(covariate) not in (names := covariates_of(design)):
        raise ValueError(f"covariate must be one of {listing(names)}, not {covariate!r}.")
    return str(covariate)


def sweep(design: Design, frame: pd.DataFrame, name: str, weights: FloatArray) -> Sweep:
    """`frame` holds the training rows. A typical value is a median, or the most common level."""
    columns, n = complete_rows(frame, design.terms).columns, len(frame)
    factors = {c for p in design.predictors if p.levels is not None for c in p.term.columns}
    numeric = {c for c in columns if c not in factors and holds_numbers(columns[c])}
    if name in numeric:
        rows, levels = as_numbers(columns[name], name, ""), None
        grid = np.linspace(rows.min(), rows.max(), _GRID_POINTS)
        along = pd.Series(grid)
    else:
        codes, labels = factorize(columns[name], name)
        rows, grid, levels = codes.astype(float), np.arange(len(labels), dtype=float), list(labels)
        along = columns[name].iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)

    if any(term.sample_dependent for term in design.terms):
        # Such a term has a meaning only in the rows that it was computed from.
        matrix, (grid, first) = design.matrix(columns, n), np.unique(rows, return_index=True)
        return Sweep(name, rows, grid, levels, matrix[first], matrix, {})
    typical = {
        other: _typical_row(column, other, other in numeric, weights)
        for other, column in columns.items()
        if other != name
    }

    def matrix_at(values: pd.Series) -> FloatArray:
        fixed = {name: values}
        for other, row in typical.items():
            fixed |= taken_rows({other: columns[other]}, np.full(len(values), row))
        return design.matrix(fixed, len(values))

    others = {other: plain_level(columns[other].iloc[row]) for other, row in typical.items()}
    return Sweep(name, rows, grid, levels, matrix_at(along), matrix_at(columns[name]), others)


def _typical_row(column: pd.Series, name: str, numeric: bool, weights: FloatArray) -> int:
    if numeric:
        order = np.argsort(as_numbers(column, name, ""))
        return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
    codes, _ = factorize(column, name)
    return int(np.argmax(codes == np.bincount(codes, weights).argmax()))
