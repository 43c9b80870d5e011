"""The training values of a mixture's variables, as numbers and as codes of categories."""

import numpy as np

from semistat._errors import DataError, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.formula.design import Columns, Predictor, learn_predictor
from semistat.inputs.formula.effects import TermSpec
from semistat.inputs.formula.levels import check_not_identifier, similar_labels
from semistat.inputs.formula.terms import Term
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.data import observed_cells
from semistat.inputs.mixtures.declarations import (
    Declaration,
    VariableSpec,
    censored_values,
)
from semistat.inputs.mixtures.formula import MixtureFormula
from semistat.inputs.options import check_limit
from semistat.inputs.table.columns import is_boolean
from semistat.inputs.table.rows import observed_rows

MAX_LEVELS = 1_000  # Of one category.


def read_variables(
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


def check_overlap(cases: Cases, names: list[str]) -> None:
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
