"""A right-hand side and its columns become a named design matrix; new rows do so the same way."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, listing
from semistat._types import FloatArray, IntArray
from semistat.inputs.formula.effects import Effect, Effects, TermSpec
from semistat.inputs.formula.levels import Level, find_levels, level_codes, similar_labels
from semistat.inputs.formula.terms import Term
from semistat.inputs.options import check_limit, check_table_size
from semistat.inputs.table.columns import as_numbers, holds_labels

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_COLUMNS = 1_000_000
INTERCEPT = "Intercept"

Columns = Mapping[str, pd.Series]  # Complete rows, indexed from 0.
Entries = tuple[IntArray, FloatArray]  # (n, r) each: a row's nonzero columns, and their values.


@dataclass(frozen=True, eq=False)
class Predictor:
    """A number, a basis of several columns, or a factor."""

    label: str
    term: Term
    levels: tuple[Level, ...] | None = None  # A factor's.
    width: int = 1  # The number of levels, or of columns.
    spans_intercept: bool = False  # Its columns sum to 1, as a factor's do.
    reference: int = 0  # The column that is left out beside an intercept.
    sum_coded: bool = False

    def values(self, columns: Columns) -> FloatArray:
        """Shape (n, width) for numbers; for a factor (n, 1), the position of each level."""
        if self.levels is None:
            values = _numbers(self.term, columns)
            if values.shape[1] != self.width:
                raise FormulaError(
                    f"The term {self.label!r} gave {values.shape[1]} columns, and {self.width} in "
                    "the fit. It must give the same columns for any rows."
                )
            return values
        codes, unseen = self.codes(columns)
        if unseen:
            raise DataError(
                f"The covariate {self.label!r} has levels that the training data lacked: "
                f"{listing(unseen)}. They have no coefficient. Drop those rows, or recode them as "
                f"one of {listing(self.levels)}."
            )
        return codes[:, None].astype(float)

    def codes(self, columns: Columns) -> tuple[IntArray, list[Level]]:
        """A factor's codes, and the values that are not among its levels."""
        return level_codes(_labels(self.term, columns), self.levels or (), self.label)

    def names(self, full: bool) -> list[str]:
        if self.levels is None and self.width == 1:
            return [self.label]
        mark = "" if full or self.levels is None else "S." if self.sum_coded else "T."
        parts = self.levels or range(1, self.width + 1)
        return [
            f"{self.label}[{mark}{part}]"
            for position, part in enumerate(parts)
            if full or position != self.reference
        ]

    def entries(self, values: FloatArray, full: bool) -> Entries:
        if self.levels is None:
            values = values if full else np.delete(values, self.reference, axis=1)
        elif full:
            return values.astype(np.intp), np.ones_like(values)
        elif self.sum_coded:
            others = np.delete(np.arange(self.width), self.reference)
            values = (values == others).astype(float) - (values == self.reference)
        else:
            shifted = np.maximum(values - (values >= self.reference), 0)
            return shifted.astype(np.intp), (values != self.reference).astype(float)
        return np.broadcast_to(np.arange(values.shape[1]), values.shape), values


@dataclass(frozen=True, eq=False)
class Block:
    """Adjacent columns: the products of some predictors' columns, the first varying fastest."""

    effect: str  # The formula's term, such as "a:b". One term can need several blocks.
    predictors: tuple[int, ...]  # None at all for the intercept.
    full: tuple[bool, ...]  # Whether each keeps its reference column.


@dataclass(frozen=True, eq=False)
class Design:
    """All that was learned from the training rows, as plain data."""

    predictors: tuple[Predictor, ...]
    blocks: tuple[Block, ...]
    names: tuple[str, ...]  # Of the columns; distinct.

    @property
    def terms(self) -> list[Term]:
        return [predictor.term for predictor in self.predictors]

    @property
    def intercept(self) -> bool:
        """Whether the first column is the intercept."""
        return bool(self.blocks) and not self.blocks[0].predictors

    @property
    def effects(self) -> list[str]:
        """The formula's term that each column comes from."""
        return [b.effect for b in self.blocks for _ in range(_width(b, self.predictors))]

    @property
    def notes(self) -> list[str]:
        return [note for p in self.predictors for note in similar_labels(p.levels or (), p.label)]

    def matrix(self, columns: Columns, n: int) -> FloatArray:
        """Shape (n, names). For new rows, first call `check_reusable` on each of `terms`."""
        check_table_size(n, len(self.names), "Use fewer covariates, or factors with fewer levels.")
        return np.ascontiguousarray(self.sparse_matrix(columns, n).toarray())

    def sparse_matrix(self, columns: Columns, n: int) -> "csr_array":
        from scipy.sparse import csr_array

        if n == 0:
            return csr_array((0, len(self.names)))
        values = [predictor.values(columns) for predictor in self.predictors]
        places, entries, start = [], [], 0
        for block in self.blocks:
            if not _width(block, self.predictors):
                continue
            place, entry, stride = np.full((n, 1), start), np.ones((n, 1)), 1
            for position, full in zip(block.predictors, block.full, strict=True):
                predictor = self.predictors[position]
                where, what = predictor.entries(values[position], full)
                place = (place[:, None, :] + stride * where[:, :, None]).reshape(n, -1)
                entry = (entry[:, None, :] * what[:, :, None]).reshape(n, -1)
                stride *= predictor.width - (not full)
            places.append(place)
            entries.append(entry)
            start += stride
        place, entry = np.hstack(places), np.hstack(entries)
        starts = np.arange(n + 1) * place.shape[1]
        matrix = csr_array((entry.ravel(), place.ravel(), starts), shape=(n, len(self.names)))
        matrix.eliminate_zeros()
        return matrix


def learn_design(
    effects: Effects,
    columns: Columns,
    *,
    factors: Collection[str] = (),
    weights: FloatArray | None = None,
) -> Design:
    """Text, categories, true/false values and the predictors labelled `factors` are factors.

    No column repeats what the formula's earlier terms span, but empty cells and collinear data can
    still lower the rank. A factor with one level has no column beside an intercept.
    """
    predictors = tuple(
        learn_predictor(
            replace(m, categorical=m.categorical or m.label in factors), columns, weights
        )
        for m in effects.specs
    )
    listed = ((),) * effects.intercept + effects.effects
    spanned: set[frozenset[int]] = set()
    blocks = tuple(block for effect in listed for block in _blocks(effect, predictors, spanned))
    width = sum(_width(block, predictors) for block in blocks)
    check_limit(width, MAX_COLUMNS, "columns in the design", "Cross fewer factors.")
    names: dict[str, None] = {}
    for block in blocks:
        parts = [predictors[i].names(f) for i, f in zip(block.predictors, block.full, strict=True)]
        for combination in product(*parts[::-1]):
            name = ":".join(combination[::-1]) if combination else INTERCEPT
            while name in names:
                name += "_"
            names[name] = None
    return Design(predictors, blocks, tuple(names))


def learn_predictor(spec: TermSpec, columns: Columns, weights: FloatArray | None) -> Predictor:
    term = spec.term
    term.learn(columns, weights)
    if spec.categorical or _gives_labels(term, columns):
        predictor = _factor(spec, find_levels(_labels(term, columns), spec.label))
        values = predictor.values(columns)
    else:
        values = _numbers(term, columns)
        spans = values.shape[1] > 1 and np.allclose(values.sum(axis=1), 1, rtol=0, atol=1e-10)
        predictor = Predictor(spec.label, term, None, values.shape[1], bool(spans))
    return replace(predictor, term=term.flag_if_dependent(columns, values, predictor.values))


def _factor(spec: TermSpec, levels: tuple[Level, ...]) -> Predictor:
    if spec.order is not None:
        if unlisted := [level for level in levels if level not in spec.order]:
            raise DataError(f"{spec.label!r} does not list the levels {listing(unlisted)}.")
        levels = tuple(level for level in dict.fromkeys(spec.order) if level in levels)
    reference = len(levels) - 1 if spec.sum_coded else 0
    if spec.reference is not None:
        if spec.reference not in levels:
            raise DataError(
                f"The reference of {spec.label!r} must be one of {list(levels[:8])}, "
                f"not {spec.reference!r}."
            )
        reference = levels.index(spec.reference)
    return Predictor(spec.label, spec.term, levels, len(levels), True, reference, spec.sum_coded)


def _gives_labels(term: Term, columns: Columns) -> bool:
    if term.code is None:
        return holds_labels(columns[term.label])
    with term.float_arguments(columns, "") as arguments:
        table = term.table(arguments)
    return table.shape[1] == 1 and holds_labels(table.iloc[:, 0])


def _labels(term: Term, columns: Columns) -> pd.Series:
    if term.code is None:
        return term.values(columns)
    with term.float_arguments(columns, "") as arguments:
        return term.values(arguments)


def _numbers(term: Term, columns: Columns) -> FloatArray:
    remedy = f"Give it as numbers, or write C({term.spelt}) to make each value a level."
    with term.float_arguments(columns, remedy) as arguments:
        table = term.table(arguments)
        values = np.column_stack([as_numbers(v, term.label, remedy) for _, v in table.items()])
    term.check_finite(values)
    return values


def _blocks(
    effect: Effect, predictors: tuple[Predictor, ...], spanned: set[frozenset[int]]
) -> list[Block]:
    """The parts of an effect that are not yet `spanned`, which gains them.

    With factors a and b, a:b spans 1, a, b and a:b, each without its reference level. Two parts
    that differ by one factor merge into one in which that factor keeps all its levels.
    """
    numbers = [i for i in effect if not predictors[i].spans_intercept]
    factors = [i for i in effect if predictors[i].spans_intercept]
    parts: list[dict[int, bool]] = []
    for size in range(len(factors) + 1):
        for subset in combinations(factors, size):
            if (key := frozenset([*numbers, *subset])) not in spanned:
                spanned.add(key)
                parts.append(dict.fromkeys(numbers, True) | dict.fromkeys(subset, False))
    for factor in factors:
        for part in [part for part in parts if factor in part]:
            without = {i: full for i, full in part.items() if i != factor}
            if without in parts:
                parts.remove(without)
                part[factor] = True
    label = ":".join(predictors[i].label for i in effect) or INTERCEPT
    ordered = [{i: part[i] for i in effect if i in part} for part in parts]
    return [Block(label, tuple(part), tuple(part.values())) for part in ordered]


def _width(block: Block, predictors: tuple[Predictor, ...]) -> int:
    pairs = zip(block.predictors, block.full, strict=True)
    return math.prod(predictors[i].width - (not full) for i, full in pairs)
