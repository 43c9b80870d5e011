"""The formula and data of `el_strata` become a response, strata and populations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs import syntax
from semistat.inputs.namespace import user_namespace
from semistat.inputs.options import check_limit
from semistat.inputs.rows import training_rows
from semistat.inputs.table import as_frame, column_names
from semistat.inputs.terms import Term, parse_term

MAX_STRATA = 200_000
_FORMS = "'y ~ group', 'y ~ a:b' for crossed strata, or 'y ~ group | population'"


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
    notes: tuple[str, ...]  # What was done to the data; each becomes a DataWarning.


def read_strata(formula: Any, data: Any, *, reference: Any, missing: str) -> StrataData:
    response_text, group_texts, population_texts = _parts(formula)
    frame = as_frame(data)
    names, namespace = column_names(frame), user_namespace()
    response = parse_term(response_text, names, namespace)
    groups = [_grouping_term(text, names, namespace) for text in group_texts]
    splits = [_grouping_term(text, names, namespace) for text in population_texts]
    labels = [term.label for term in (response, *groups, *splits)]
    if len(set(labels)) < len(labels):
        raise FormulaError(f"{formula!r} uses one term twice. Write {_FORMS}.")
    if reference is not None and not splits:
        raise ValueError("reference names a population, so it needs 'y ~ group | population'.")

    rows, notes = training_rows(frame, [response, *groups, *splits], missing)
    y = response.numbers(rows.columns, "The response, left of '~', must be numeric.")
    response.check_finite(y)
    factors = [_factor(term, rows.columns) for term in groups]
    stratum, strata = _crossed(factors)
    check_limit(len(strata), MAX_STRATA, "strata", "Analyse them in parts, or merge some.")
    for _, levels in factors:
        notes += _look_alikes(levels)
    if lost := _lost_levels(frame, rows.kept, groups, factors):
        notes[0] += f" That leaves no rows for {listing(lost)}."
    population, populations = (
        _two_populations(*_factor(splits[0], rows.columns), reference) if splits else (None, None)
    )
    return StrataData(
        frame, rows.kept, response.label, y, stratum, strata, population, populations, tuple(notes)
    )


def _parts(formula: Any) -> tuple[str, list[str], list[str]]:
    """The texts of the response, of the crossed factors, and of the population, if there is one."""
    left, right = syntax.sides(formula, "y ~ group")
    sections = [list(syntax.signed_terms(part)) for part in (left, *syntax.split(right, "|"))]
    if len(sections) > 3 or any(len(terms) != 1 or not terms[0][0] for terms in sections):
        raise FormulaError(f"el_strata cannot read {formula!r}. Write {_FORMS}.")
    response, group, *population = (terms[0][1] for terms in sections)
    crossed = syntax.split(group, ":")
    if any(text in ("", ".") or syntax.has_operator(text) for text in (*crossed, *population)):
        raise FormulaError(
            f"el_strata cannot read {formula!r}. Write {_FORMS}, with any arithmetic inside I() "
            "and any unusual column name in backticks."
        )
    return response, crossed, population


def _grouping_term(text: str, names: list[str], namespace: Mapping[str, Any]) -> Term:
    """Every grouping term is categorical, so ``factor(g)`` is the same as ``g``."""
    for wrapper in ("C", "factor", "as.factor"):
        inner = syntax.unwrapped(text, wrapper)
        if inner and len(syntax.split(inner, ",")) == 1:
            text = f"I({inner})" if syntax.has_operator(inner) else inner
    return parse_term(text, names, namespace)


def _factor(term: Term, columns: Mapping[str, pd.Series]) -> tuple[IntArray, pd.Index]:
    """Codes, and the levels that occur, in the order of the categories or else sorted."""
    values = term.values(columns)
    if isinstance(values.dtype, pd.ArrowDtype):
        values = values.astype(object)
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError as error:
        raise DataError(
            f"The values of {term.label!r} cannot serve as labels ({error}). Convert them with "
            "`.astype(str)`."
        ) from None
    if count := np.count_nonzero(codes < 0):
        raise DataError(
            f"{term.label!r} is undefined in {counted(int(count), 'row')}. Compute it as a column "
            "first; rows where that is missing are then dropped."
        )
    return codes, pd.Index(levels.tolist(), name=term.label, tupleize_cols=False)


def _crossed(factors: list[tuple[IntArray, pd.Index]]) -> tuple[IntArray, pd.Index]:
    if len(factors) == 1:
        return factors[0]
    stratum = np.zeros(len(factors[0][0]), dtype=np.intp)
    for codes, levels in factors:
        _, first, stratum = np.unique(
            stratum * len(levels) + codes, return_index=True, return_inverse=True
        )
    return stratum, pd.MultiIndex.from_arrays([levels[codes[first]] for codes, levels in factors])


def _look_alikes(levels: pd.Index) -> list[str]:
    folded = pd.Index([str(level).strip().casefold() for level in levels])
    alike = levels[folded.duplicated(keep=False)]
    if alike.empty:
        return []
    return [
        f"Labels of {levels.name!r} that differ only in case or outer spaces were kept apart: "
        f"{listing(alike)}."
    ]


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
