"""A mixture's formula and training data become `Cases`, or are refused with the reason."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.formula.design import Columns, Design, Predictor, learn_design, learn_predictor
from semistat.inputs.formula.effects import Effects, TermSpec
from semistat.inputs.formula.levels import check_not_identifier, similar_labels
from semistat.inputs.formula.namespace import user_namespace
from semistat.inputs.formula.terms import Term
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import MixtureData, TrainingRows, holds_a_value, observed_cells
from semistat.inputs.mixtures.declarations import (
    Declaration,
    VariableSpec,
    censored_values,
    limit_columns,
)
from semistat.inputs.mixtures.formula import MixtureFormula, formula_sides, parse_mixture_formula
from semistat.inputs.mixtures.subjects import Grouping
from semistat.inputs.mixtures.survey import checked_survey, effective, with_design
from semistat.inputs.options import check_choice, check_limit
from semistat.inputs.table.columns import is_boolean
from semistat.inputs.table.frames import as_frame, column_names, taken_rows
from semistat.inputs.table.rows import observed_rows, training_rows
from semistat.inputs.table.vectors import (
    named_column,
    read_known,
    read_vector,
    read_weights,
    source_column,
    weight_notes,
)

MAX_COVARIATES = 200  # Columns of one design matrix.
MAX_LEVELS = 1_000  # Of one category.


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
    weights = (
        effective(weights, weights) if survey and weights is not None and len(frame) else weights
    )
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
    cases, numbers, categories, remarks = _variables(
        listed, columns, None if weights is None else weights[kept], general
    )
    terms = list(numbers)
    if not (useful := holds_a_value(cases)).all():
        kept[kept], cases, columns = useful, cases.take(useful), taken_rows(columns, useful)
        notes.append(
            f"Dropped {np.count_nonzero(~useful):,} of {counted(len(frame), 'row')} with missing "
            "values in every variable."
        )
    _check_overlap(cases, [each.label for each in terms] + [each.label for each in categories])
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
        declared=declarations if general and any(map(_says_something, declarations)) else (),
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


def _variables(
    listed: MixtureFormula, columns: Columns, weights: FloatArray | None, general: bool
) -> tuple[Cases, dict[Term, Declaration], list[Predictor], list[str]]:
    """The variables that vary, as arrays and as terms; and notes."""
    n = len(next(iter(columns.values())))
    numbers: dict[Term, FloatArray] = {}
    declarations: dict[Term, Declaration] = {}
    categories: dict[Predictor, IntArray] = {}
    constant, notes = [], []
    for spec in listed.variables:
        seen, arguments = observed_rows(spec.term, columns)
        counts = None if weights is None else weights[seen]
        if not seen.any():
            raise DataError(
                f"{spec.label!r} is missing in all {counted(n, 'row')}. {_removal_hint(spec.term)}"
            )
        if spec.categorical:
            category = _category(spec, arguments, counts, general)
            if category.width > 1:
                categories[category] = _with_gaps(category.codes(arguments)[0], seen, UNKNOWN)
                notes += similar_labels(category.levels or (), category.label)
                continue
        elif found := _number(
            spec, columns, seen, counts, general, _remedy(spec.term, listed, general)
        ):
            term, declarations[found[0]], values = found
            numbers[term] = _with_gaps(values, seen, np.nan)
            continue
        constant.append(spec.label)
    if not numbers and not categories:
        raise DataError(
            f"Every variable is constant over the {counted(n, 'usable row')} "
            "(1 distinct row), so there is nothing to cluster."
        )
    if constant:
        notes.append(f"Left out {counted(len(constant), 'constant column')}: {listing(constant)}.")
    cases = Cases(
        np.ascontiguousarray(np.column_stack([*numbers.values()]) if numbers else np.empty((n, 0))),
        np.column_stack([*categories.values()]) if categories else None,
        tuple(category.width for category in categories),
        weights,
    )
    return cases, declarations, list(categories), notes


def _with_gaps(values: np.ndarray, seen: BoolArray, gap: float) -> np.ndarray:
    if seen.all():
        return values
    whole = np.full(len(seen), gap, dtype=values.dtype)
    whole[seen] = values
    return whole


def _removal_hint(term: Term) -> str:
    return f"Leave it out of the formula; after '~ .', add '- {term.spelt}'."


def _remedy(term: Term, listed: MixtureFormula, general: bool) -> str:
    """For a variable that is not a number."""
    if listed.response and listed.response.is_binary:
        return f"Say which value is a success, as in I({term.spelt} == 'yes')."
    return (
        f"{_removal_hint(term)} To cluster on its levels, write C({term.spelt}), or "
        f"ordinal({term.spelt}) if they have an order{'' if general else ', in mixture()'}."
    )


def _says_something(declaration: Declaration) -> bool:
    return bool(declaration.kind or declaration.is_boolean)


def _number(
    spec: VariableSpec,
    columns: Columns,
    seen: BoolArray,
    weights: FloatArray | None,
    general: bool,
    remedy: str,
) -> tuple[Term, Declaration, FloatArray] | None:
    """With what they learned, and the values in the rows `seen`; None if those are constant."""
    term, declaration, own = spec.term, spec.declaration, observed_rows(spec.term, columns)[1]
    if not general and declaration.kind in ("ordinal", "censored"):
        raise DataError(
            f"This model takes only exact numbers, so it cannot treat {spec.label!r} as "
            f"{declaration.kind}. Use mixture(), which can."
        )
    if not general and term.code is None and is_boolean(own[term.label]):
        raise DataError(f"Column {term.label!r} holds the categories true and false. {remedy}")
    term.learn(own, weights)
    declaration = declaration.learned(term, own)
    computed = values = declaration.numbers(term, own, remedy)
    scaled_to_nothing = term.state and np.isnan(values).all()
    if scaled_to_nothing and all(own[name].nunique() == 1 for name in term.columns):
        return None
    if declaration.kind == "censored":
        limits = declaration.limits(columns, len(seen), spec.label)[:, seen]
        values = censored_values(spec.label, values, limits)
    term.check_finite(values)
    if np.ptp(values) <= 4 * np.finfo(float).eps * np.abs(values).max():
        return None
    if declaration.kind == "ordinal":
        remedy = "Give it as a number, without ordinal()."
        check_limit(len(np.unique(values)), MAX_LEVELS, f"levels of {spec.label!r}", remedy)
    bounds = values.min(), values.max()  # The logarithm of a censored 0 is infinite.

    def compute(rows: Columns) -> FloatArray:
        return np.clip(declaration.numbers(term, rows, ""), *bounds)

    return term.flag_if_dependent(own, np.clip(computed, *bounds), compute), declaration, values


def _category(
    spec: TermSpec, columns: Columns, weights: FloatArray | None, general: bool
) -> Predictor:
    if not general:
        raise DataError(
            f"C() makes categories of {spec.label!r}, and this model takes only numbers. "
            "Leave it out of the formula, or use mixture(), which takes both."
        )
    category = learn_predictor(spec, columns, weights)
    n = len(columns[spec.term.columns[0]])
    check_not_identifier(
        category.width, n if weights is None else max(n, weights.sum()), spec.label
    )
    check_limit(category.width, MAX_LEVELS, f"levels of {spec.label!r}", "Merge the rare ones.")
    return category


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


def _check_overlap(cases: Cases, names: list[str]) -> None:
    """Each pair of numbers must be observed together. A category need only be connected."""
    seen = observed_cells(cases)
    if seen.all(axis=1).any():
        return
    from scipy.sparse.csgraph import connected_components

    p, marks = cases.x.shape[1], seen.astype(np.float32)
    together = marks.T @ marks > 0
    _, part = connected_components(together, directed=False)
    apart = part[:, None] != part
    apart[:p, :p] = ~together[:p, :p]
    if apart.any():
        first, second = np.argwhere(apart)[0]
        raise DataError(
            f"{names[first]!r} and {names[second]!r} are never observed together, so the data "
            "cannot say how they are related. Leave one out, or merge them if they measure the "
            "same thing."
        )
