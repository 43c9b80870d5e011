"""The outside variables of `relate`, read for the rows that a mixture kept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, counted
from semistat._types import BoolArray, FloatArray
from semistat.inputs.formula import syntax
from semistat.inputs.formula.design import Columns, learn_predictor
from semistat.inputs.formula.effects import TermSpec
from semistat.inputs.formula.levels import Level, check_not_identifier, similar_labels
from semistat.inputs.formula.namespace import user_namespace
from semistat.inputs.mixtures.data import MixtureData
from semistat.inputs.mixtures.formula import parse_mixture_formula
from semistat.inputs.table.frames import as_frame, column_names
from semistat.inputs.table.rows import complete_rows, observed_rows

_EXAMPLE = "outcome + region"


@dataclass(frozen=True, eq=False)
class OutsideVariable:
    label: str
    seen: BoolArray  # (cases,)
    values: FloatArray  # (cases seen,): numbers, or the position of each level
    levels: tuple[Level, ...] | None
    in_model: bool  # The clusters' densities read it, so it is not truly outside.


def read_outside(
    formula: Any, data: Any, fitted: MixtureData
) -> tuple[list[OutsideVariable], list[str]]:
    """The variables, and notes on what was done. '.' is every column that the densities omit."""
    sides = syntax.split(formula, "~") if isinstance(formula, str) else []
    if not sides or not sides[-1] or sides[:-1] not in ([], [""]):
        given = repr(formula) if isinstance(formula, str) else type(formula).__name__
        raise FormulaError(f"relate takes a list of variables such as {_EXAMPLE!r}, not {given}.")
    frame = fitted.frame[fitted.kept] if data is None else _same_rows(data, fitted)
    terms = fitted.variable_terms + (fitted.design.terms if fitted.design else [])
    modelled = {name for term in terms for name in term.columns}
    reserved = modelled | {fitted.subject or ""}
    listed = parse_mixture_formula(
        f"~ {sides[-1]}", column_names(frame), user_namespace(), reserved
    )
    columns = complete_rows(frame, [], [each.term for each in listed.variables]).columns
    variables = [_variable(each, columns, fitted, modelled) for each in listed.variables]
    notes = [note for each in variables for note in similar_labels(each.levels or (), each.label)]
    if gaps := [f"{v.label!r}: {np.sum(~v.seen):,}" for v in variables if not v.seen.all()]:
        cases = f"{fitted.unit.capitalize()}s"
        notes.append(
            f"{cases} that lack a variable are left out of its figures ({', '.join(gaps)})."
        )
    return variables, notes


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
