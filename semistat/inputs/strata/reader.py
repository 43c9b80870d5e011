"""The formula and data of `el_strata` become a response, strata, populations and a design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.formula.design import Columns, Design, learn_design
from semistat.inputs.formula.effects import Effects
from semistat.inputs.formula.levels import factorize, similar_labels
from semistat.inputs.formula.terms import Term
from semistat.inputs.options import check_limit
from semistat.inputs.strata.formula import parse_strata_formula
from semistat.inputs.table.frames import as_frame, column_names
from semistat.inputs.table.rows import training_rows

MAX_STRATA = 200_000
_MAX_DESIGN_VALUES = 50_000_000
_FEW_NUMBERS = 12


@dataclass(frozen=True, eq=False)
class StrataData:
    frame: pd.DataFrame  # Every input row and column.
    kept: BoolArray  # (rows of the frame,)
    response: str
    y: FloatArray  # (kept rows,), finite
    stratum: IntArray  # (kept rows,), positions in `strata`
    strata: pd.Index  # The labels that occur, sorted and named; a MultiIndex for crossed strata.
    population: IntArray | None  # (kept rows,), 0 for the reference and 1 for the other
    populations: pd.Index | None  # The two labels, reference first; named.
    adjusted_for: tuple[str, ...]  # The formula's other terms.
    notes: tuple[str, ...]  # What was done to the data; each becomes a DataWarning.


@dataclass(frozen=True, eq=False)
class Adjusters:
    """The terms that are adjusted for, on the kept rows."""

    columns: FloatArray  # (kept rows, q)
    of_factors: BoolArray  # (q,), whether a column's term holds factors alone
    factors: list[IntArray]  # For each such term, every row's level.


def read_strata(
    formula: Any, data: Any, *, strata: Any, reference: Any, missing: str
) -> tuple[StrataData, Adjusters | None]:
    frame = as_frame(data)
    parts = parse_strata_formula(formula, strata, column_names(frame))
    if reference is not None and parts.population is None:
        raise ValueError("reference names a population, so it needs 'y ~ group | population'.")

    rows, notes = training_rows(frame, parts.terms, missing)
    y = parts.response.numbers(rows.columns, "The response, left of '~', must be numeric.")
    parts.response.check_finite(y)
    factors = [_factor(term, rows.columns) for term in parts.groups]
    stratum, labels = _crossed(factors)
    check_limit(len(labels), MAX_STRATA, "strata", "Analyse them in parts, or merge some.")
    for _, levels in factors:
        notes += similar_labels(levels, str(levels.name))
    if not rows.kept.all() and (lost := _lost_levels(frame, rows.kept, parts.groups, factors)):
        notes[0] += f" That leaves no rows for {listing(lost)}."
    population = populations = adjusters = None
    if parts.population is not None:
        split = _factor(parts.population, rows.columns)
        population, populations = _two_populations(*split, reference)
    if parts.others.effects:
        design = learn_design(
            parts.others, rows.columns, factors=_codes_as_text(parts.others, rows.columns)
        )
        adjusters = _adjusters(design, parts.others, rows.columns, len(y))
        notes += [*design.notes, *_numeric_code_notes(design, rows.columns)]
    read = StrataData(
        frame,
        rows.kept,
        parts.response.label,
        y,
        stratum,
        labels,
        population,
        populations,
        parts.adjusted_for,
        tuple(notes),
    )
    return read, adjusters


def _adjusters(design: Design, effects: Effects, columns: Columns, n: int) -> Adjusters:
    what = f"values in the {n:,} rows by {len(design.names):,} columns to adjust for"
    remedy = "Adjust for fewer terms, or for factors with fewer levels."
    check_limit(n * len(design.names), _MAX_DESIGN_VALUES, what, remedy)
    factors = {}
    for effect in effects.effects:
        predictors = [design.predictors[i] for i in effect]
        if all(predictor.levels is not None for predictor in predictors):
            codes = np.hstack([predictor.values(columns) for predictor in predictors])
            _, cells = np.unique(codes, axis=0, return_inverse=True)
            factors[effects.label(effect)] = cells.ravel()
    of_factors = np.isin(design.effects, list(factors))
    return Adjusters(design.matrix(columns, n), of_factors, list(factors.values()))


def _codes_as_text(effects: Effects, columns: Columns) -> list[str]:
    """Columns of digits held as text, which is how users commonly declare a block a factor."""
    bare = {term.label: columns[term.label] for term in effects.terms if term.code is None}
    return [
        label
        for label, column in bare.items()
        if all(isinstance(value, str) and value.isdecimal() for value in column)
    ]


def _numeric_code_notes(design: Design, columns: Columns) -> list[str]:
    """A sentence on the numeric columns that look like the codes of a factor, if any do."""
    coded = []
    for predictor in design.predictors:
        if predictor.levels is None and predictor.term.code is None:
            values, counts = np.unique(predictor.values(columns), return_counts=True)
            numbered = values[0] in (0, 1) and (np.diff(values) == 1).all() and counts.min() > 1
            few = len(values) <= min(_FEW_NUMBERS, counts.sum() / 2) and not (values % 1).any()
            if len(values) > 2 and (few or numbered):  # With two, the fit is the same.
                coded.append(predictor.term)
    if not coded:
        return []
    as_factors, as_numbers = (" and ".join(f"{f}({term.spelt})" for term in coded) for f in "CI")
    return [
        f"Only a few whole numbers occur in {listing(term.label for term in coded)}, and a "
        f"straight line in them was adjusted for. If they are codes, as of blocks, write "
        f"{as_factors}. If they are amounts, write {as_numbers} to be rid of this warning."
    ]


def _factor(term: Term, columns: Columns) -> tuple[IntArray, pd.Index]:
    return factorize(term.values(columns), term.label)


def _crossed(factors: list[tuple[IntArray, pd.Index]]) -> tuple[IntArray, pd.Index]:
    if len(factors) == 1:
        return factors[0]
    stratum = np.zeros(len(factors[0][0]), dtype=np.intp)
    for codes, levels in factors:
        _, first, stratum = np.unique(
            stratum * len(levels) + codes, return_index=True, return_inverse=True
        )
    return stratum, pd.MultiIndex.from_arrays([levels[codes[first]] for codes, levels in factors])


def _lost_levels(
    frame: pd.DataFrame,
    kept: BoolArray,
    groups: list[Term],
    factors: list[tuple[IntArray, pd.Index]],
) -> list[Any]:
    """Labels that occur only in dropped rows."""
    names = column_names(frame)
    return [
        label
        for term, (_, levels) in zip(groups, factors, strict=True)
        if term.code is None
        for label in frame.iloc[~kept, names.index(term.label)].dropna().unique()
        if label not in levels
    ]


def _two_populations(
    codes: IntArray, levels: pd.Index, reference: Any
) -> tuple[IntArray, pd.Index]:
    if len(levels) != 2:
        raise DataError(
            f"The population {levels.name!r} must have exactly 2 levels, but has {len(levels):,}: "
            f"{listing(levels)}. Keep the rows of two of them, or recode it."
        )
    if reference is None:
        return codes, levels
    matches = [level == reference or str(level) == reference for level in levels]
    if not any(matches):
        raise ValueError(f"reference must be one of {levels.tolist()}, not {reference!r}.")
    return (codes, levels) if matches[0] else (1 - codes, levels[::-1])
