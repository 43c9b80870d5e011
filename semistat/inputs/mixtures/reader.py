"""A mixture's formula and training data become `Cases`, or are refused with the reason."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import BoolArray, FloatArray
from semistat.inputs.formula.design import Columns, Design, learn_design
from semistat.inputs.formula.effects import Effects
from semistat.inputs.formula.levels import check_not_identifier
from semistat.inputs.formula.namespace import user_namespace
from semistat.inputs.formula.terms import Term
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.mixtures.data import MixtureData, TrainingRows, holds_a_value
from semistat.inputs.mixtures.declarations import (
    limit_columns,
)
from semistat.inputs.mixtures.formula import MixtureFormula, formula_sides, parse_mixture_formula
from semistat.inputs.mixtures.subjects import Grouping
from semistat.inputs.mixtures.survey import checked_survey, effective, with_design
from semistat.inputs.mixtures.variables import check_overlap, read_variables
from semistat.inputs.options import check_choice, check_limit
from semistat.inputs.table.frames import as_frame, column_names, taken_rows
from semistat.inputs.table.rows import training_rows
from semistat.inputs.table.vectors import (
    named_column,
    read_known,
    read_vector,
    read_weights,
    source_column,
    weight_notes,
)

MAX_COVARIATES = 200  # Columns of one design matrix.


@dataclass(frozen=True, eq=False)
class Extras:
    """The keywords of `mixture`, as given. With them come gaps, categories and covariates."""

    weights: Any = None
    known: Any = None
    membership: Any = None
    family: str = "gaussian"
    random: Any = "auto"
    survey: Any = None

    @property
    def given(self) -> dict[str, Any]:
        """Those that are not at their default."""
        pairs = zip(vars(self).items(), vars(Extras()).values(), strict=True)
        return {
            name: value
            for (name, value), default in pairs
            if not (type(value) is type(default) and value == default)
        }


def read_mixture(
    formula: Any, data: Any, *, missing: str, extras: Extras | None = None
) -> MixtureData:
    """Without `extras`, for a model of complete numeric rows."""
    general, extras = extras is not None, extras or Extras()
    _check_scope(formula, missing, general)
    frame = as_frame(data)
    names = dict(zip(column_names(frame), frame.columns, strict=True))
    survey = checked_survey(extras.survey, extras.weights)
    given = extras.weights if survey is None else survey.weights
    weights = None if given is None else read_weights(given, frame)
    if survey and weights is not None and len(frame):
        weights = effective(weights, weights)  # What the terms learn must not depend on the scale.
    known = None if extras.known is None else read_vector(extras.known, frame, "known")
    vectors = [given, extras.known, *([survey.psu, survey.strata] if survey else [])]
    reserved = [name for each in vectors if (name := source_column(each, frame))]
    listed = parse_mixture_formula(
        formula, names, user_namespace(), reserved, extras.membership, extras.family, extras.random
    )
    _check_known_is_apart(named_column(extras.known), listed)

    kept, columns, notes = _usable_rows(frame, listed, weights, missing)
    if notes and not general:
        notes[0] += " mixture() can keep such rows."
    cases, numbers, categories, remarks = read_variables(
        listed, columns, None if weights is None else weights[kept], general
    )
    terms = list(numbers)
    if not (useful := holds_a_value(cases)).all():
        kept[kept], cases, columns = useful, cases.take(useful), taken_rows(columns, useful)
        notes.append(
            f"Dropped {np.count_nonzero(~useful):,} of {counted(len(frame), 'row')} with missing "
            "values in every variable."
        )
    check_overlap(cases, [each.label for each in terms] + [each.label for each in categories])
    notes += remarks + ([] if cases.weights is None or survey else weight_notes(cases.weights))

    design, membership, random = (
        checked_design(side, columns, cases) if side else None
        for side in (listed.design, listed.membership, listed.random)
    )
    notes += [note for each in (design, membership) if each for note in each.notes]
    declarations = tuple(numbers.values())
    codes, classes, remarks = (
        (None, (), []) if known is None else read_known(known[kept], cases.total)
    )
    cases = replace(
        cases,
        known=codes,
        design=None if design is None else design.matrix(columns, len(cases)),
        membership=None if membership is None else membership.matrix(columns, len(cases)),
        limits=limit_columns(declarations, [term.label for term in terms], columns, len(cases)),
    )
    if response := listed.response and replace(listed.response, random=random):
        if not terms:
            raise DataError("The response is constant, so there is no regression to fit.")
        response = response.learned(columns)
        cases = response.with_covariates(cases, columns)
        cases = response.with_trials(cases, columns, response.failures, terms[0].label)
    grouping = Grouping.of(frame, kept, response.subject if response else None)
    if grouping.codes is not None and (lost := grouping.labels[~grouping.kept]).size:
        notes.append(f"No row is left of {counted(len(lost), 'subject')}: {listing(lost)}.")
    if survey:
        cases = with_design(cases, survey, frame, kept, grouping)
    weightless = None if weights is None else np.flatnonzero(weights == 0)
    return MixtureData(
        training=TrainingRows(frame, kept, cases, weightless),
        variables=pd.Index([term.label if term.code else names[term.label] for term in terms]),
        notes=tuple(notes + remarks),
        terms=tuple(terms),
        categories=tuple(categories),
        design=design,
        membership=membership,
        classes=classes,
        keeps_gaps=missing == "model",
        declared=declarations
        if general and any(e.kind or e.is_boolean for e in declarations)
        else (),
        response=response,
        is_survey=survey is not None,
    )


def _check_scope(formula: Any, missing: str, general: bool) -> None:
    if formula_sides(formula)[2] is not None and not general:
        raise FormulaError(
            "This model takes rows as independent, so the formula cannot have '|'. mixture() fits "
            "the trajectories of subjects, as in 'y ~ time | subject'."
        )
    if formula_sides(formula)[1] is not None and not general:
        raise FormulaError(
            f"Covariates are not supported here, so {formula!r} cannot have terms on both sides. "
            "List the variables to cluster, as in '~ a + b', or use mixture(), which fits a "
            "regression in each cluster."
        )
    if not general and isinstance(missing, str) and missing == "model":
        raise ValueError("missing must be one of 'drop', 'raise' here. mixture() takes 'model'.")
    check_choice("missing", missing, ("model", "drop", "raise")[not general :])


def _check_known_is_apart(name: str | None, listed: MixtureFormula) -> None:
    terms = [spec.term for spec in listed.variables] + listed.covariates
    if any(name in term.columns for term in terms):
        raise FormulaError(
            f"{name!r} holds the known classes, so it cannot also be a variable or a covariate. "
            "Leave it out of the formula."
        )


def _usable_rows(
    frame: pd.DataFrame, listed: MixtureFormula, weights: FloatArray | None, missing: str
) -> tuple[BoolArray, Columns, list[str]]:
    """The rows that have weight and all that `missing` requires; their columns; and a note."""
    kept = np.ones(len(frame), dtype=bool) if weights is None else weights > 0
    variables, required = [spec.term for spec in listed.variables], listed.covariates
    if (response := listed.response) and response.failures:
        required.append(response.failures)
    if response and response.subject and missing == "drop":
        required.append(Term(response.subject, (response.subject,)))
    rows, notes = training_rows(
        frame if kept.all() else frame[kept],
        required + ([] if missing == "model" else variables),
        "drop" if missing == "model" else missing,
        optional=variables + listed.limits,
    )
    if notes and missing == "model":
        notes[0] += " A row needs all its covariates."
    kept[kept] = rows.kept
    return kept, rows.columns, notes


def checked_design(effects: Effects, columns: Columns, cases: Cases) -> Design:
    design = learn_design(effects, columns, weights=cases.weights)
    for predictor in design.predictors:
        if predictor.levels is None:
            continue
        check_not_identifier(predictor.width, max(len(cases), cases.total), predictor.label)
        if predictor.width == 1:
            raise DataError(
                f"The covariate {predictor.label!r} is constant: it is {predictor.levels[0]!r} in "
                "every row used. Leave it out."
            )
    remedy = "Use fewer covariates, or factors with fewer levels."
    check_limit(len(design.names), MAX_COVARIATES, "columns of covariates", remedy)
    return design
