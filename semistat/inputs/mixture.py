"""A mixture's formula and data become a matrix; new data become a matrix the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs import syntax
from semistat.inputs.cases import Cases
from semistat.inputs.namespace import user_namespace
from semistat.inputs.numeric import is_boolean
from semistat.inputs.rows import complete_rows, training_rows
from semistat.inputs.table import as_frame, column_names
from semistat.inputs.terms import Term, parse_term

_EXAMPLE = "~ a + b"


@dataclass(frozen=True, eq=False)
class MixtureData:
    """The training data, and the recipe that made them."""

    frame: pd.DataFrame  # Every input row and column.
    kept: BoolArray  # (rows of the frame,)
    cases: Cases  # The kept rows.
    variables: pd.Index  # The user's own labels for the columns of x.
    notes: tuple[str, ...]  # What was done to the data; each becomes a DataWarning.
    terms: tuple[Term, ...]

    @property
    def x(self) -> FloatArray:
        return self.cases.x

    @property
    def index(self) -> pd.Index:
        return self.frame.index[self.kept]

    @property
    def names(self) -> list[str]:
        return [term.label for term in self.terms]

    def read_new(self, data: Any) -> tuple[Cases, BoolArray, pd.Index]:
        """The complete rows of new data, which rows those are, and the index of all of them."""
        frame = as_frame(data)
        present = set(column_names(frame))
        terms = [self._term_for(term, present) for term in self.terms]
        rows = complete_rows(frame, terms)
        x = np.empty((np.count_nonzero(rows.kept), len(terms)))
        for j, term in enumerate(terms if len(x) else []):
            x[:, j] = term.numbers(rows.columns, "Give it as it was in the training data.")
            term.check_finite(x[:, j])
        return Cases(x), rows.kept, frame.index

    def read_labels(self, labels: Any) -> IntArray:
        """Starting labels as codes from 0, one for each kept row."""
        if np.ndim(labels) != 1 or len(labels) not in (len(self.x), len(self.frame)):
            raise DataError(f"init must hold one label for each of the {len(self.x):,} rows.")
        index = self.index if len(labels) == len(self.x) else self.frame.index
        if isinstance(labels, pd.Series) and not labels.index.equals(index):
            if not (labels.index.is_unique and index.isin(labels.index).all()):
                raise DataError(
                    "The index of init differs from the data's. To match them by position, "
                    "pass `init.to_numpy()`."
                )
            labels = labels.reindex(index)
        labels = pd.Series(labels)
        codes, _ = pd.factorize(
            labels if len(labels) == len(self.x) else labels[self.kept], sort=True
        )
        if n_missing := np.count_nonzero(codes < 0):
            raise DataError(f"init lacks a label for {counted(int(n_missing), 'row')}.")
        return codes

    def _term_for(self, term: Term, present: set[str]) -> Term:
        if not present.issuperset(term.columns):
            if term.label in present:  # Already transformed, as in the output of `simulate`.
                return Term(term.label, (term.label,))
            needed = dict.fromkeys(name for each in self.terms for name in each.columns)
            raise DataError(
                f"The new data lack {listing(name for name in needed if name not in present)}. "
                f"They hold {listing(sorted(present))}."
            )
        term.check_reusable()
        return term


def read_mixture(formula: Any, data: Any, *, missing: str) -> MixtureData:
    side = _variable_side(formula)
    frame = as_frame(data)
    names = dict(zip(column_names(frame), frame.columns, strict=True))
    terms = _listed_terms(side, names, user_namespace())
    rows, notes = training_rows(frame, terms, missing)

    varying = {}
    for term in terms:
        if (values := _variable(term, rows.columns)) is not None:
            varying[term] = values
    if not varying:
        raise DataError(
            f"Every variable is constant over the {counted(int(rows.kept.sum()), 'complete row')} "
            "(1 distinct row), so there is nothing to cluster."
        )
    if constant := [term.label for term in terms if term not in varying]:
        notes.append(f"Left out {counted(len(constant), 'constant column')}: {listing(constant)}.")
    return MixtureData(
        frame=frame,
        kept=rows.kept,
        cases=Cases(np.ascontiguousarray(np.column_stack(list(varying.values())))),
        variables=pd.Index([term.label if term.code else names[term.label] for term in varying]),
        notes=tuple(notes),
        terms=tuple(
            term.probed(rows.columns, values, partial(term.numbers, remedy=""))
            for term, values in varying.items()
        ),
    )


def _variable_side(formula: Any) -> str:
    left, right = syntax.sides(formula, _EXAMPLE)
    if left and right != "1":
        raise FormulaError(
            f"Covariates are not supported, so {formula!r} cannot have terms on both sides. List "
            f"the variables to cluster, as in {_EXAMPLE!r} or 'a + b ~ 1'."
        )
    return left or right


def _listed_terms(side: str, names: Mapping[str, Any], namespace: Mapping[str, Any]) -> list[Term]:
    """The terms in the order typed, with '.' standing for every column."""
    listed: dict[tuple[Any, ...], Term] = {}
    for added, text in syntax.signed_terms(side, names):
        every = [Term(name, (name,)) for name in names] if text == "." else None
        for term in [parse_term(text, names, namespace)] if every is None else every:
            key = (term.code, term.columns)
            if added:
                listed.setdefault(key, term)
            elif listed.pop(key, None) is None:
                raise FormulaError(
                    f"{term.label!r} is removed with '-', but is not among the terms before it. "
                    "For all the other columns write '~ . - name'; for a difference, I(a - b)."
                )
    if not listed:
        raise FormulaError(f"The formula lists no variables. Write {_EXAMPLE!r}, or '~ .' for all.")
    return _distinctly_labelled(list(listed.values()))


def _distinctly_labelled(terms: list[Term]) -> list[Term]:
    """An expression gives way to a column that is named like it, such as `log(x)`."""
    bare = {term.label for term in terms if term.code is None}
    return [
        replace(term, label=f"I({term.label})") if term.code and term.label in bare else term
        for term in terms
    ]


def _variable(term: Term, columns: Mapping[str, pd.Series]) -> FloatArray | None:
    """The term's values, or None if they are constant."""
    spelt = term.label if term.code or term.label.isidentifier() else f"`{term.label}`"
    remedy = f"Leave it out of the formula; after '~ .', add '- {spelt}'."
    if term.code is None and is_boolean(columns[term.label]):
        raise DataError(f"Column {term.label!r} holds the categories true and false. {remedy}")
    values = term.numbers(columns, remedy)
    scaled_to_nothing = term.state and np.isnan(values).all()
    if scaled_to_nothing and all(columns[name].nunique() == 1 for name in term.columns):
        return None
    term.check_finite(values)
    rounding = 4 * np.finfo(float).eps * np.abs(values).max()
    return values if np.ptp(values) > rounding else None
