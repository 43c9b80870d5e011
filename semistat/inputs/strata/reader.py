"""The formula and data of `el_strata` become a response, strata, populations and a model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.formula.design import Columns, learn_predictor
from semistat.inputs.formula.effects import TermSpec
from semistat.inputs.formula.levels import factorize, similar_labels
from semistat.inputs.options import check_limit
from semistat.inputs.strata.formula import StrataFormula, parse_strata_formula
from semistat.inputs.strata.model import Covariate, Factor, LinearModel
from semistat.inputs.table.frames import as_frame, column_names
from semistat.inputs.table.rows import training_rows

MAX_STRATA = 200_000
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
    model: LinearModel | None = None  # None if the strata are the formula's only term.
    has_by: bool = False  # Whether the strata are compared within each level of their first factor.


def read_strata(
    formula: Any, data: Any, *, strata: Any, by: Any, reference: Any, missing: str
) -> StrataData:
    frame = as_frame(data)
    parts = parse_strata_formula(formula, strata, by, column_names(frame))
    if reference is not None and parts.population is None:
        raise ValueError("reference names a population, so it needs 'y ~ group | population'.")

    rows, notes = training_rows(frame, parts.terms, missing)
    y = parts.response.numbers(rows.columns, "The response, left of '~', must be numeric.")
    parts.response.check_finite(y)
    fixed = {i for effect in parts.effects for i in effect} - {*parts.groups, parts.population}
    crossed = {i for effect in parts.effects if set(effect) & set(parts.groups) for i in effect}
    variables = tuple(
        _predictor(spec, rows.columns, i in crossed) if i in fixed else _factor(spec, rows.columns)
        for i, spec in enumerate(parts.specs)
    )
    model = LinearModel(variables, parts.effects, parts.errors, parts.groups, parts.population)
    labels = model.cell_labels(model.groups)
    check_limit(len(labels), MAX_STRATA, "strata", "Analyse them in parts, or merge some.")
    if not rows.kept.all() and (lost := _lost_levels(frame, rows.kept, parts, model)):
        notes[0] += f" That leaves no rows for {listing(lost)}."
    for each in variables:
        notes += similar_labels(each.levels, each.label) if isinstance(each, Factor) else []
    population = populations = None
    if parts.population is not None:
        split = model.factor(parts.population)
        population, populations = _two_populations(split.codes, split.levels, reference)
    only_strata = len(model.terms) == (1 if population is None else 3) and not model.adjusts
    return StrataData(
        frame,
        rows.kept,
        parts.response.label,
        y,
        model.cells(model.groups),
        labels,
        population,
        populations,
        tuple(model.label(term) for term in model.others if term not in model.interactions),
        (*notes, *_numeric_code_notes(parts.specs, variables)),
        None if only_strata else model,
        by is not None,
    )


def model_of(data: StrataData) -> LinearModel | None:
    """None for a fit with other terms that was saved without them."""
    if data.model is not None or data.adjusted_for:
        return data.model
    label = ":".join(map(str, data.strata.names))
    strata = Factor(label, data.stratum, data.strata)
    if data.population is None or data.populations is None:
        return LinearModel((strata,), ((0,),), (), (0,), None)
    split = Factor(str(data.populations.name), data.population, data.populations)
    return LinearModel((strata, split), ((0,), (1,), (0, 1)), (), (0,), 1)


def _factor(spec: TermSpec, columns: Columns) -> Factor:
    return Factor(spec.label, *factorize(spec.term.values(columns), spec.label))


def _predictor(spec: TermSpec, columns: Columns, is_crossed: bool) -> Factor | Covariate:
    # Digits held as text are how users commonly declare a block a factor.
    digits = spec.term.code is None and all(
        isinstance(value, str) and value.isdecimal() for value in columns[spec.term.label]
    )
    found = learn_predictor(replace(spec, categorical=spec.categorical or digits), columns, None)
    values = found.values(columns)
    if found.levels is None:
        # A second treatment that is coded 0 and 1 fits alike, and needs equal shares of both.
        if is_crossed and spec.term.code is None and len(np.unique(values)) == 2:
            return _factor(spec, columns)
        return Covariate(spec.label, values)
    levels = pd.Index(found.levels, name=spec.term.label, tupleize_cols=False)
    return Factor(spec.label, values[:, 0].astype(np.int64), levels)


def _numeric_code_notes(
    specs: tuple[TermSpec, ...], variables: tuple[Factor | Covariate, ...]
) -> list[str]:
    """A sentence on the numeric columns that look like the codes of a factor, if any do."""
    coded = []
    for spec, variable in zip(specs, variables, strict=True):
        if isinstance(variable, Covariate) and spec.term.code is None:
            values, counts = np.unique(variable.values, return_counts=True)
            numbered = values[0] in (0, 1) and (np.diff(values) == 1).all() and counts.min() > 1
            few = len(values) <= min(_FEW_NUMBERS, counts.sum() / 2) and not (values % 1).any()
            if len(values) > 2 and (few or numbered):  # With two, the fit is the same.
                coded.append(spec.term)
    if not coded:
        return []
    as_factors, as_numbers = (" and ".join(f"{f}({term.spelt})" for term in coded) for f in "CI")
    return [
        f"Only a few whole numbers occur in {listing(term.label for term in coded)}, and a "
        f"straight line in them was adjusted for. If they are codes, as of blocks, write "
        f"{as_factors}. If they are amounts, write {as_numbers} to be rid of this warning."
    ]


def _lost_levels(
    frame: pd.DataFrame, kept: BoolArray, parts: StrataFormula, model: LinearModel
) -> list[Any]:
    """Labels of the strata that occur only in dropped rows."""
    names = column_names(frame)
    return [
        label
        for i in parts.groups
        if (term := parts.specs[i].term).code is None
        for label in frame.iloc[~kept, names.index(term.label)].dropna().unique()
        if label not in model.factor(i).levels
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
