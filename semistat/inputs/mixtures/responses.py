"""One response with a family, an offset or subjects: its part of the formula, and its columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from semistat._errors import DataError, FormulaError, counted
from semistat._types import BoolArray, FloatArray
from semistat.inputs.formula import syntax
from semistat.inputs.formula.design import Columns, Design
from semistat.inputs.formula.effects import parse_term_spec
from semistat.inputs.formula.terms import Term, parse_term
from semistat.inputs.mixtures.cases import Cases
from semistat.inputs.table.rows import observed_rows

FAMILIES = ("gaussian", "binomial", "poisson", "negative_binomial")
_OFFSET = "An offset must be a number."
_SUBJECTS = "y ~ time | subject"


@dataclass(frozen=True, eq=False)
class Response:
    family: str = "gaussian"
    failures: Term | None = None  # The second part of a binomial's cbind().
    offsets: tuple[Term, ...] = ()
    subject: str | None = None  # A column.
    random: Design | None = None

    @property
    def covariates(self) -> list[Term]:
        return [*self.offsets, *(self.random.terms if self.random else ())]

    @property
    def is_binary(self) -> bool:
        return self.family == "binomial" and self.failures is None

    def learned(self, columns: Columns) -> Self:
        """With each offset marked if it depends on the other rows."""
        offsets = []
        for term in self.offsets:
            compute = partial(term.numbers, remedy=_OFFSET)
            term.check_finite(values := compute(columns))
            offsets.append(term.flag_if_dependent(columns, values, compute))
        return replace(self, offsets=tuple(offsets))

    def with_covariates(self, cases: Cases, columns: Columns) -> Cases:
        offset = np.zeros(len(cases))
        for term in self.offsets if len(cases) else ():
            term.check_finite(values := term.numbers(columns, _OFFSET))
            offset += values
        random = self.random.matrix(columns, len(cases)) if self.random else None
        return replace(cases, offset=offset if self.offsets else None, random=random)

    def with_trials(
        self, cases: Cases, columns: Columns, failures: Term | None, name: str
    ) -> Cases:
        """After a check of the response, called `name`. Without its failures it is a gap."""
        y = cases.x[:, 0]
        if self.is_binary:
            _refuse(
                (y != 0) & (y != 1) & (y == y),
                y,
                f"The binomial response {name!r} is neither 0 nor 1",
                "For counts or shares of several trials, write cbind(successes, failures).",
            )
        elif self.family != "gaussian":
            _check_counts(y, name)
        if failures is None:
            return cases
        (seen, own), values = observed_rows(failures, columns), np.full(len(cases), np.nan)
        if seen.any():
            values[seen] = failures.numbers(own, "Failures must be counts.")
            failures.check_finite(values[seen])
        _refuse(
            values < 0,
            values,
            f"There are more successes than trials: {failures.label!r} is negative",
            "cbind() takes the successes and then the failures.",
        )
        _check_counts(values, failures.label)
        x = np.where(seen, y, np.nan)[:, None]
        return replace(cases, x=x, trials=np.nan_to_num(y + values, nan=1.0))


def _check_counts(values: FloatArray, name: str) -> None:
    _refuse(
        values < 0,
        values,
        f"The count {name!r} is negative",
        "Set any code for a missing value to NaN.",
    )
    remedy = "For a rate, give the count itself and add offset(log(exposure))."
    _refuse(values % 1 > 0, values, f"The count {name!r} is not a whole number", remedy)


def _refuse(bad: BoolArray, values: FloatArray, fault: str, remedy: str) -> None:
    if bad.any():
        rows = counted(int(bad.sum()), "row")
        raise DataError(f"{fault} in {rows}, as with {values[bad][0]:.10g}. {remedy}")


def split_subject(side: str) -> tuple[str, str | None]:
    """The right-hand side without `| subject`, and the text of that."""
    terms, *subjects = syntax.split(side, "|")
    if len(subjects) > 1 or not all(subjects) or (subjects and not terms):
        raise FormulaError(
            f"'|' must stand between the terms and one subject, as in {_SUBJECTS!r}."
        )
    for _, piece in syntax.pieces(terms, "[-+]"):
        own, *group = syntax.split(syntax.unwrapped(piece, "") or "", "|")
        if group:
            raise FormulaError(
                f"For {piece}, end the formula with '| {group[-1]}' and pass random='~ {own}' to "
                "mixture(). All the rows of a subject then share one cluster."
            )
    return terms, subjects[0] if subjects else None


def parse_response(
    left: str,
    right: str | None,
    subject: str | None,
    family: str,
    names: Collection[str],
    namespace: Mapping[str, Any],
) -> tuple[str, str | None, Response | None]:
    """The two sides without what the response takes of them; and it, unless it is ordinary."""
    offsets, others = [], []
    for sign, piece in syntax.pieces(right or "1", "[-+]"):
        inner = None if callable(namespace.get("offset")) else syntax.unwrapped(piece, "offset")
        if inner and sign != "-":
            offsets.append(_term(inner, names, namespace))
        else:
            others.append(f"{sign} {piece}")
    if family == "gaussian" and subject is None and not offsets:
        return left, right, None
    failures = None
    if (
        family == "binomial"
        and len(pair := syntax.split(syntax.unwrapped(left, "cbind") or "", ",")) == 2
    ):
        left, failures = f"cbind({pair[0]})", _term(pair[1], names, namespace)
    column = None if subject is None else _subject_column(subject, names, namespace)
    return left, " ".join(others).strip() or "1", Response(family, failures, tuple(offsets), column)


def random_formula(random: Any, response: Response | None) -> Any:
    """With "auto" decided."""
    allowed = response is not None and response.subject and response.family == "gaussian"
    if isinstance(random, str) and random == "auto":
        return "~ 1" if allowed else None
    if random is not None and not allowed:
        raise ValueError(
            f"random needs a Gaussian response with subjects, as in {_SUBJECTS!r}. In the other "
            "families, only the clusters account for how subjects differ."
        )
    return random


def _term(text: str, names: Collection[str], namespace: Mapping[str, Any]) -> Term:
    return parse_term(f"I({text})" if syntax.has_operator(text) else text, names, namespace)


def _subject_column(text: str, names: Collection[str], namespace: Mapping[str, Any]) -> str:
    if syntax.has_operator(text) or (term := parse_term_spec(text, names, namespace).term).code:
        raise FormulaError(
            f"The subject must be one column, not {text!r}. Put all terms before the '|'; if "
            "several columns name a subject, join them into one first."
        )
    return term.label
