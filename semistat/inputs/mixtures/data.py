"""A mixture's training data, with the recipe that turns new data into the same arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from semistat._errors import DataError, DataWarning, counted, listing, rows_not_saved, warn
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.formula.design import Columns, Design, Predictor
from semistat.inputs.formula.levels import Level
from semistat.inputs.formula.terms import Term
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.inputs.mixtures.declarations import Declaration, limit_columns
from semistat.inputs.mixtures.responses import Response
from semistat.inputs.mixtures.subjects import Grouping
from semistat.inputs.table.frames import as_column, as_frame, column_names
from semistat.inputs.table.rows import complete_rows, observed_rows
from semistat.inputs.table.vectors import aligned

_WITHOUT_ROWS = "its estimates, selection, a short summary, predict, predict_proba and logpdf"


class TrainingRows(NamedTuple):
    frame: pd.DataFrame  # Every input row and column.
    kept: BoolArray  # (rows of the frame,)
    cases: Cases  # The kept rows.
    weightless: IntArray | None = None  # The positions in the frame of the rows of weight 0.


@dataclass(frozen=True, eq=False)
class MixtureData:
    """Only `mixture` uses the fields that have defaults."""

    training: TrainingRows | None  # None if the fit was saved without them.
    variables: pd.Index  # The user's own labels for the columns of x.
    notes: tuple[str, ...]  # What was done to the data; each becomes a DataWarning.
    terms: tuple[Term, ...]  # One for each column of x.
    categories: tuple[Predictor, ...] = ()  # One for each column of codes.
    design: Design | None = None
    membership: Design | None = None
    classes: tuple[Level, ...] = ()  # What the codes of `known` stand for.
    keeps_gaps: bool = False
    declared: tuple[Declaration, ...] = ()  # As `declarations`; empty if none says anything.
    response: Response | None = None
    is_survey: bool = False

    @property
    def _training(self) -> TrainingRows:
        """Whatever needs the rows comes here, so no method has to remember to check."""
        if self.training is None:
            raise rows_not_saved(_WITHOUT_ROWS)
        return self.training

    @property
    def frame(self) -> pd.DataFrame:
        return self._training.frame

    @property
    def kept(self) -> BoolArray:
        return self._training.kept

    @property
    def rows(self) -> Cases:
        """Those kept, in the frame's order."""
        return self._training.cases

    @property
    def x(self) -> FloatArray:
        return self.rows.x

    @property
    def subject(self) -> str | None:
        return self.response.subject if self.response else None

    @property
    def unit(self) -> str:
        """What a case is called."""
        return "row" if self.subject is None else "subject"

    @cached_property
    def grouping(self) -> Grouping:
        return Grouping.of(self.frame, self.kept, self.subject)

    @cached_property
    def cases(self) -> Cases:
        return self.grouping.cases(self.rows, self.membership)

    @property
    def index(self) -> pd.Index:
        """Of the cases."""
        return self.grouping.index

    @property
    def weighted(self) -> BoolArray:
        """Which rows of the frame have any weight."""
        weightless = self._training.weightless
        return ~np.isin(np.arange(len(self.kept)), () if weightless is None else weightless)

    @property
    def names(self) -> list[str]:
        return [term.label for term in self.terms]

    @property
    def declarations(self) -> tuple[Declaration, ...]:
        """One for each column of x."""
        return self.declared or (Declaration(),) * len(self.terms)

    @property
    def limit_terms(self) -> list[Term]:
        return [term for each in self.declared for term in each.terms]

    @property
    def category_names(self) -> list[str]:
        return [category.label for category in self.categories]

    @property
    def levels(self) -> tuple[pd.Index, ...]:
        return tuple(pd.Index(list(category.levels or ())) for category in self.categories)

    @property
    def variable_terms(self) -> list[Term]:
        """The numbers, then the categories."""
        return [*self.terms, *(category.term for category in self.categories)]

    @property
    def covariate_terms(self) -> list[Term]:
        own = self.response.covariates if self.response else []
        return _terms_of(self.design, self.membership) + own

    @property
    def covariate_columns(self) -> list[Any]:
        """The frame's labels of the columns that `design` and `membership` read."""
        return self._labels_of(self.covariate_terms)

    @property
    def given_columns(self) -> list[Any]:
        """Those, and the limits: all that the model takes as given."""
        return self._labels_of(self.covariate_terms + self.limit_terms)

    def _labels_of(self, terms: list[Term]) -> list[Any]:
        used = dict.fromkeys(name for term in terms for name in term.columns)
        return [label for label in (self.frame if self.training else used) if str(label) in used]

    def holds_variables(self, frame: pd.DataFrame) -> bool:
        """Whether new data have a column for any variable, as against covariates alone."""
        names = set(column_names(frame)) - {str(label) for label in self.covariate_columns}
        return any(names.intersection((t.label, *t.columns)) for t in self.variable_terms)

    def read_new(self, data: Any, *, every: bool = False) -> tuple[Cases, BoolArray, pd.Index]:
        """The rows of new data that can be scored, which rows those are, and the index of all.

        With `every`, a row needs only its covariates.
        """
        frame, keeps_gaps = as_frame(data), every or self.keeps_gaps
        covariates = self.covariate_terms
        failures = [self.response.failures] if self.response and self.response.failures else []
        terms = _terms_for(frame, self.variable_terms + failures, covariates + self.limit_terms)
        required = covariates + ([] if keeps_gaps else terms)
        if self.subject is not None and not self.keeps_gaps:
            required.append(Term(self.subject, (self.subject,)))
        rows = complete_rows(frame, required, terms + self.limit_terms)
        cases = self.blank(rows.columns, int(rows.kept.sum()), self.design)
        limits = limit_columns(self.declarations, self.names, rows.columns, len(cases))
        cases = replace(cases, limits=limits)
        self._fill(cases, terms[: len(self.variable_terms)], rows.columns)
        if self.response:
            failed = terms[-1] if failures else None
            cases = self.response.with_trials(cases, rows.columns, failed, self.names[0])
        if every or not keeps_gaps or self.membership is not None:
            return cases, rows.kept, frame.index
        kept, useful = rows.kept.copy(), holds_a_value(cases)
        kept[kept] = useful
        return cases.take(useful), kept, frame.index

    def read_covariates(self, data: Any, *, design: bool) -> tuple[Cases, BoolArray, pd.Index]:
        """As `read_new`, with every variable a gap. Without `design`, its columns are zeros."""
        frame, wanted = as_frame(data), self.design if design else None
        covariates = self.covariate_terms if design else _terms_of(self.membership)
        _terms_for(frame, [], covariates)
        rows = complete_rows(frame, covariates)
        cases = self.blank(rows.columns, int(rows.kept.sum()), wanted)
        if self.design is not None and not design:
            cases = replace(cases, design=np.zeros((len(cases), len(self.design.names))))
        return cases, rows.kept, frame.index

    def read_labels(self, labels: Any) -> IntArray:
        """Starting labels as codes from 0, one for each case."""
        given = as_column(labels)
        if is_by_row := given is not None and len(given) == len(self.frame):
            column = aligned(labels, self.frame.index, "init")[self.kept]
        else:
            column = aligned(labels, self.index, "init")
        codes, _ = pd.factorize(column, sort=True)
        if n_missing := np.count_nonzero(codes < 0):
            raise DataError(f"init lacks a label for {counted(int(n_missing), 'row')}.")
        return self.grouping.by_case(codes, "init").astype(np.intp) if is_by_row else codes

    def blank(self, columns: Columns, n: int, design: Design | None) -> Cases:
        """Rows that have their covariates, and a gap in every variable."""
        cases = Cases(
            np.full((n, len(self.terms)), np.nan),
            np.full((n, len(self.categories)), UNKNOWN) if self.categories else None,
            tuple(category.width for category in self.categories),
            design=None if design is None else design.matrix(columns, n),
            membership=None if self.membership is None else self.membership.matrix(columns, n),
        )
        return self.response.with_covariates(cases, columns) if self.response and design else cases

    def _fill(self, cases: Cases, terms: list[Term], columns: Columns) -> None:
        p = len(self.terms)
        for j, term in enumerate(terms):
            seen, arguments = observed_rows(term, columns)
            if not seen.any():
                continue
            if j < p:
                declaration = self.declarations[j]
                remedy = "Give it as it was in the training data."
                values = declaration.numbers(term, arguments, remedy)
                if declaration.kind == "censored":
                    limits = declaration.limits(columns, len(seen), term.label)
                    values = np.clip(values, *limits[:, seen])
                term.check_finite(values)
                cases.x[seen, j] = values
                continue
            assert cases.codes is not None
            codes, unseen = replace(self.categories[j - p], term=term).codes(arguments)
            cases.codes[seen, j - p] = codes
            if unseen:
                warn(
                    f"{term.label!r} has levels that the training data lacked: {listing(unseen)}. "
                    f"They count as missing, in {counted(int(np.sum(codes < 0)), 'row')}.",
                    DataWarning,
                )


def observed_cells(cases: Cases) -> BoolArray:
    """Shape (n, p + q): the numbers, then the categories."""
    numbers = ~np.isnan(cases.x)
    return numbers if cases.codes is None else np.hstack([numbers, cases.codes != UNKNOWN])


def observed_responses(rows: Cases) -> FloatArray:
    """With successes as a share of their trials."""
    if rows.trials is None:
        return rows.x
    return rows.x / np.where(rows.trials > 0, rows.trials, np.nan)[:, None]


def holds_a_value(cases: Cases) -> BoolArray:
    return np.asarray(observed_cells(cases).any(axis=1))


def _terms_of(*designs: Design | None) -> list[Term]:
    return [term for design in designs if design is not None for term in design.terms]


def _terms_for(frame: pd.DataFrame, variables: Sequence[Term], others: list[Term]) -> list[Term]:
    """How to compute each variable from the frame, which must also serve the `others`."""
    present = set(column_names(frame))
    terms = [
        # A variable may come already transformed, as in the output of `simulate`.
        Term(term.label, (term.label,))
        if term.label in present and not present.issuperset(term.columns)
        else term
        for term in variables
    ]
    needed = dict.fromkeys(name for term in terms + others for name in term.columns)
    if absent := [name for name in needed if name not in present]:
        raise DataError(
            f"The new data lack {listing(absent)}. They hold {listing(sorted(present))}."
        )
    for term in terms + others:
        term.check_reusable()
    return terms
