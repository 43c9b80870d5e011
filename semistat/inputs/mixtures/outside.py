"""The outside variables of `relate` and `relate_membership`, for a mixture's cases."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import BoolArray, FloatArray
from semistat.inputs.formula import syntax
from semistat.inputs.formula.design import Columns, Design, learn_predictor
from semistat.inputs.formula.effects import TermSpec, parse_effects
from semistat.inputs.formula.levels import Level, check_not_identifier, similar_labels
from semistat.inputs.formula.namespace import user_namespace
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.mixtures.formula import one_side, parse_mixture_formula
from semistat.inputs.mixtures.reader import checked_design
from semistat.inputs.table.frames import as_frame, column_names
from semistat.inputs.table.rows import complete_rows, observed_rows, training_rows

_EXAMPLE = "outcome + region"


@dataclass(frozen=True, eq=False)
class OutsideVariable:
    label: str
    seen: BoolArray  # (cases,)
    values: FloatArray  # (cases seen,): numbers, or the position of each level
    levels: tuple[Level, ...] | None
    in_model: bool  # The clusters' densities read it, so it is not truly outside.


@dataclass(frozen=True, eq=False)
class OutsideDesign:
    design: Design  # It has an intercept.
    frame: pd.DataFrame  # The kept rows that have all its columns, ...
    complete: BoolArray  # ... and which those are.
    seen: BoolArray  # (cases,)
    matrix: FloatArray  # (cases, columns), with NaN unless seen
    notes: list[str]


def read_outside(
    formula: Any, data: Any, fitted: MixtureData
) -> tuple[list[OutsideVariable], OutsideDesign | None, list[str]]:
    """The variables, what to adjust for, and notes. '.' is every column that the fit omits."""
    sides = syntax.split(formula, "~") if isinstance(formula, str) else []
    if not 1 <= len(sides) <= 2 or not sides[-1]:
        given = repr(formula) if isinstance(formula, str) else type(formula).__name__
        raise FormulaError(
            f"relate takes a list of variables such as {_EXAMPLE!r}, or with covariates "
            f"'outcome ~ age + sex', not {given}."
        )
    frame, modelled = _table(data, fitted), _modelled(fitted)
    names, reserved = column_names(frame), modelled | {fitted.subject or ""}
    left, right = sides if len(sides) == 2 and sides[0] else (sides[-1], "1")
    listed = parse_mixture_formula(f"~ {left}", names, user_namespace(), reserved)
    outcomes = {name for each in listed.variables for name in each.term.columns}
    adjustment = None if right == "1" else _design(right, frame, fitted, outcomes)
    covariates = {
        name for term in (adjustment.design.terms if adjustment else ()) for name in term.columns
    }
    if both := [
        each.label for each in listed.variables if covariates.issuperset(each.term.columns)
    ]:
        raise FormulaError(f"{listing(both)} cannot be on both sides of '~'.")
    columns = complete_rows(frame, [], [each.term for each in listed.variables]).columns
    variables = [_variable(each, columns, fitted, modelled) for each in listed.variables]
    notes = [note for each in variables for note in similar_labels(each.levels or (), each.label)]
    if gaps := [f"{v.label!r}: {np.sum(~v.seen):,}" for v in variables if not v.seen.all()]:
        cases = f"{fitted.unit.capitalize()}s"
        notes.append(
            f"{cases} that lack a variable are left out of its figures ({', '.join(gaps)})."
        )
    if adjustment is None:
        return variables, None, notes
    return (
        [_among(each, adjustment.seen) for each in variables],
        adjustment,
        notes + adjustment.notes,
    )


def read_predictors(formula: Any, data: Any, fitted: MixtureData) -> OutsideDesign:
    side = one_side("The formula of relate_membership", formula or "", "~ age + sex")
    return _design(str(side), _table(data, fitted), fitted, set())


def _table(data: Any, fitted: MixtureData) -> pd.DataFrame:
    return fitted.frame[fitted.kept] if data is None else _same_rows(data, fitted)


def _modelled(fitted: MixtureData) -> set[str]:
    """The columns that the clusters' densities read."""
    terms = fitted.variable_terms + (fitted.design.terms if fitted.design else [])
    return {name for term in terms for name in term.columns}


def _design(side: str, frame: pd.DataFrame, fitted: MixtureData, taken: set[str]) -> OutsideDesign:
    names, modelled = column_names(frame), _modelled(fitted)
    free = [name for name in names if name not in {*modelled, *taken, fitted.subject}]
    effects = replace(parse_effects(side, names, user_namespace(), free), intercept=True)
    if not effects.effects:
        raise FormulaError(f"{side!r} names no covariate.")
    read = {name for term in effects.terms for name in term.columns}
    if inside := sorted(
        read.intersection(name for t in fitted.variable_terms for name in t.columns)
    ):
        raise FormulaError(
            f"The clusters were made from {listing(inside)}, so as a covariate that would be "
            "circular. Leave it out."
        )
    rows, notes = training_rows(frame, effects.terms, "drop")
    design = checked_design(effects, rows.columns, fitted.rows.take(rows.kept))
    by_row = np.full((len(frame), len(design.names)), np.nan)
    by_row[rows.kept] = design.matrix(rows.columns, int(rows.kept.sum()))
    matrix = fitted.grouping.design_by_case(by_row, design, "The covariate")
    if inside := sorted(read & modelled):
        notes.append(
            f"The clusters' regression reads {listing(inside)}, so the chance of a wrong "
            "assignment may depend on that. The correction assumes that it does not."
        )
    seen = ~np.isnan(matrix[:, 0])
    return OutsideDesign(design, frame[rows.kept], rows.kept, seen, matrix, notes + design.notes)


def _among(variable: OutsideVariable, cases: BoolArray) -> OutsideVariable:
    if not (seen := variable.seen & cases).any():
        raise DataError(f"No row has both {variable.label!r} and all the covariates.")
    return replace(variable, seen=seen, values=variable.values[cases[variable.seen]])


def _same_rows(data: Any, fitted: MixtureData) -> pd.DataFrame:
    """A pandas table is matched by its index, and any other by position."""
    frame, labelled = as_frame(data), isinstance(data, pd.DataFrame | pd.Series)
    own = fitted.frame.index[fitted.kept]
    if fitted.subject is not None and labelled and frame.index.name == fitted.subject:
        own = fitted.index[fitted.grouping.codes]  # The table has a row for each subject.
    for index, rows in ((fitted.frame.index, fitted.kept), (own, slice(None))):
        if frame.index.equals(index) if labelled else len(frame) == len(index):
            return frame.iloc[rows]
    if not labelled:
        raise DataError(
            f"data has {counted(len(frame), 'row')}, and the fit was given {len(fitted.frame):,}."
        )
    if not (frame.index.is_unique and (own.is_unique or own.name == fitted.subject is not None)):
        raise DataError(
            "The index of data differs from that of the fitted rows, and has repeats, so they "
            "cannot be matched. Give both the same index."
        )
    if absent := np.count_nonzero(~own.isin(frame.index)):
        raise DataError(
            f"The index of data lacks {counted(int(absent), 'fitted row')}. If their values are "
            "not known, pass `data.reindex(fit.labels.index)`."
        )
    return frame.loc[own]


def _variable(
    spec: TermSpec, columns: Columns, fitted: MixtureData, modelled: set[str]
) -> OutsideVariable:
    seen, arguments = observed_rows(spec.term, columns)
    if not seen.any():
        raise DataError(f"{spec.label!r} is missing in every row that was fitted.")
    weights = fitted.rows.weights
    predictor = learn_predictor(spec, arguments, None if weights is None else weights[seen])
    values = predictor.values(arguments)
    if values.shape[1] > 1:
        raise FormulaError(f"{spec.label!r} gives several columns. List single variables.")
    if predictor.levels is not None:
        total = max(len(values), fitted.rows.frequencies[seen].sum())
        check_not_identifier(predictor.width, total, spec.label)
    in_model = not modelled.isdisjoint(spec.term.columns)
    by_row = np.full(len(seen), np.nan)
    by_row[seen] = values[:, 0]
    seen = ~np.isnan(found := fitted.grouping.by_case(by_row, repr(spec.label)))
    return OutsideVariable(spec.label, seen, found[seen], predictor.levels, in_model)
