"""The linear model of a trial, row by row: its variables, its terms and its error terms."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from semistat._types import FloatArray, IntArray
from semistat.inputs.formula.effects import Effect
from semistat.inputs.options import check_limit

_MAX_DESIGN_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Factor:
    label: str
    codes: IntArray  # (rows,), positions in `levels`
    levels: pd.Index

    def take(self, rows: IntArray) -> Self:
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True, eq=False)
class Covariate:
    label: str
    values: FloatArray  # (rows, columns)

    def take(self, rows: IntArray) -> Self:
        return replace(self, values=self.values[rows])


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A term holds positions in `variables`. A term of factors spans all its margins."""

    variables: tuple[Factor | Covariate, ...]
    terms: tuple[Effect, ...]  # Main effects first.
    errors: tuple[Effect, ...]  # Each has a level for every unit, such as a block or a whole plot.
    groups: Effect  # The factors whose combinations are the strata.
    population: int | None

    def __len__(self) -> int:
        return len(self.factor(self.groups[0]).codes)

    def take(self, rows: IntArray) -> Self:
        return replace(self, variables=tuple(each.take(rows) for each in self.variables))

    def label(self, term: Iterable[int]) -> str:
        return ":".join(self.variables[i].label for i in term)

    def factor(self, position: int) -> Factor:
        found = self.variables[position]
        assert isinstance(found, Factor)
        return found

    def is_of_factors(self, term: Iterable[int]) -> bool:
        return all(isinstance(self.variables[i], Factor) for i in term)

    @property
    def others(self) -> list[Effect]:
        """The terms that the cells' means do not already hold."""
        return [term for term in self.terms if not set(term) <= {*self.groups, self.population}]

    @property
    def adjusts(self) -> bool:
        return bool(self.others or self.errors)

    @property
    def unit_errors(self) -> tuple[Effect, ...]:
        """Without a term that has a unit for each row, which is the rows' own error."""
        return tuple(each for each in self.errors if self.cells(each).max() + 1 < len(self))

    @property
    def interactions(self) -> list[Effect]:
        """The terms through which the strata's differences change with another variable."""
        if self.population is not None:
            return []
        return [term for term in self.others if set(term) & set(self.groups)]

    @property
    def sort_keys(self) -> list[np.ndarray]:
        """What tells rows apart, besides their cell and their response."""
        used = sorted({i for term in (*self.others, *self.errors) for i in term})
        parts = (self.variables[i] for i in used)
        return [key for v in parts for key in ([v.codes] if isinstance(v, Factor) else v.values.T)]

    def cells(self, term: Iterable[int]) -> IntArray:
        """Each row's combination of the term's factors, among those that occur, in sorted order."""
        cells = np.zeros(len(self), dtype=np.int64)
        for each in map(self.variables.__getitem__, term):
            if isinstance(each, Factor):
                cells = np.unique(cells * len(each.levels) + each.codes, return_inverse=True)[1]
        return cells

    def cell_labels(self, term: Effect) -> pd.Index:
        """Those of `cells`; a MultiIndex for several factors."""
        first = np.unique(self.cells(term), return_index=True)[1]
        parts = [each.levels[each.codes[first]] for each in map(self.factor, term)]
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)

    def columns(self, term: Collection[int]) -> FloatArray:
        """An indicator of each cell, times the covariates."""
        cells = self.cells(term)
        check_design_size(len(cells), cells.max() + 1)
        columns = (cells[:, None] == np.arange(cells.max() + 1)).astype(float)
        for each in map(self.variables.__getitem__, term):
            if isinstance(each, Covariate):
                columns = products(columns, each.values)
        return columns

    def constant_within(self, units: IntArray) -> set[int]:
        """The variables that have one value in each unit."""
        first = np.unique(units, return_index=True)[1][units]
        values = (v.codes if isinstance(v, Factor) else v.values for v in self.variables)
        return {i for i, each in enumerate(values) if (each[first] == each).all()}


def products(first: FloatArray, second: FloatArray) -> FloatArray:
    """Every column of one times every column of the other."""
    check_design_size(len(first), first.shape[1] * second.shape[1])
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def check_design_size(rows: int, columns: int) -> None:
    what = f"values in the {rows:,} rows by {columns:,} columns to adjust for"
    remedy = "Adjust for fewer terms, or for factors with fewer levels."
    check_limit(int(rows) * int(columns), _MAX_DESIGN_VALUES, what, remedy)
