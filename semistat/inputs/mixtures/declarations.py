"""`ordinal()`, `censored()` and `I()`: what a formula says that a variable's values stand for."""

import ast
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import FloatArray
from semistat.inputs.formula import syntax
from semistat.inputs.formula.design import Columns
from semistat.inputs.formula.effects import TermSpec
from semistat.inputs.formula.levels import Level, level_codes, plain_level
from semistat.inputs.formula.terms import Term, parse_constant, parse_term
from semistat.inputs.table.columns import holds_labels, holds_numbers, is_boolean
from semistat.inputs.table.rows import observed_rows

KINDS = ("", "ordinal", "censored", "plain")
_SIDES = ["below", "above"]
_USAGE = {
    "ordinal": "ordinal(x), or ordinal(x, levels=['low', 'middle', 'high'])",
    "censored": "censored(x, below=0.5), censored(x, above=limit), or both",
}


@dataclass(frozen=True, eq=False)
class Declaration:
    kind: str = ""
    labels: tuple[Level, ...] = ()  # Of levels that are not numbers. Their codes run from 1, ...
    is_boolean: bool = False  # ... but false and true are 0 and 1.
    below: float = -math.inf
    above: float = math.inf
    below_term: Term | None = None  # A limit that varies by row.
    above_term: Term | None = None

    @property
    def terms(self) -> list[Term]:
        return [term for term in (self.below_term, self.above_term) if term is not None]

    def learned(self, term: Term, columns: Columns) -> Self:
        """With the order of the levels, from the training rows."""
        if term.code is not None and self.kind != "ordinal":
            return self
        values = term.values(columns) if term.code is None or _holds_labels(term, columns) else None
        if values is None or self.labels:
            return self
        if is_boolean(values):
            return replace(self, is_boolean=True)
        if self.kind != "ordinal" or not holds_labels(values):
            return self
        if getattr(values.dtype, "ordered", False):
            order = values.dtype.categories
        elif getattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered", False):
            order = values.array.__arrow_array__().to_pandas().cat.categories
        elif holds_numbers(values.astype(object)):
            order = sorted(set(values), key=float)
        else:
            found = sorted(map(plain_level, values.unique()), key=str)[:4]
            raise DataError(
                f"{term.label!r} holds text without an order, such as {found[0]!r}. Give the "
                f"order, as in ordinal({term.spelt}, levels={found}) from lowest to highest; "
                f"or write C({term.spelt}) if there is none."
            )
        return replace(self, labels=tuple(map(plain_level, order)))

    def numbers(self, term: Term, columns: Columns, remedy: str) -> FloatArray:
        if not self.labels:
            return term.numbers(columns, remedy)
        codes, unseen = level_codes(term.values(columns), self.labels, term.label)
        if unseen:
            raise DataError(
                f"{term.label!r} holds {listing(unseen)}, with no place in the order "
                f"{listing(self.labels)}. Give every level in levels=, or set those to missing."
            )
        return self.codes[codes]

    @property
    def codes(self) -> FloatArray:
        """The number that stands for each label: itself, if the labels are rising numbers."""
        numeric = not any(isinstance(label, str) for label in self.labels)
        if numeric and (np.diff(values := np.array(self.labels, float)) > 0).all():
            return values
        return np.arange(1.0, len(self.labels) + 1)

    def shown(self, values: Sequence[float] | FloatArray) -> list[Level]:
        """As the user wrote them."""
        if self.labels:
            return [self.labels[at] for at in np.searchsorted(self.codes, values)]
        return [bool(value) if self.is_boolean else plain_level(value) for value in values]

    def limits(self, columns: Columns, n: int, label: str) -> FloatArray:
        """(2, n). A row whose limit is missing has none."""
        limits = np.repeat([[self.below], [self.above]], n, axis=1)
        for side, term in zip(limits, (self.below_term, self.above_term), strict=True):
            if term is not None and (found := observed_rows(term, columns))[0].any():
                side[found[0]] = term.numbers(found[1], "A limit must be a number.")
                term.check_finite(np.where(np.isnan(side), side, 0))
        if count := np.count_nonzero(limits[0] >= limits[1]):
            low, high = limits[:, np.argmax(limits[0] >= limits[1])]
            where = f" in {counted(int(count), 'row')}" if self.terms else ""
            raise DataError(
                f"The limits of {label!r} cross{where}: below={low:g} is not under above={high:g}. "
                "Values at or under below, and at or over above, are the censored ones."
            )
        return limits


@dataclass(frozen=True, eq=False)
class VariableSpec(TermSpec):
    declaration: Declaration = Declaration()


def _holds_labels(term: Term, columns: Columns) -> bool:
    return any(holds_labels(columns[name]) for name in term.columns) or "cut(" in (term.code or "")


def parse_declared(
    text: str, names: Collection[str], namespace: Mapping[str, Any]
) -> tuple[str, Declaration] | None:
    """The text of the variable, and what is said of it. A user's function of the name wins."""
    for kind, usage in _USAGE.items():
        if (inner := syntax.unwrapped(text, kind)) is None or callable(namespace.get(kind)):
            continue
        (first, *rest), given = syntax.split(inner, ","), {}
        keywords = ["levels"] if kind == "ordinal" else _SIDES
        for place, argument in enumerate(rest):
            named = re.fullmatch(r"(\w+)\s*=(?!=)\s*(.*)", argument, re.S)
            name, value = named.groups() if named else ("".join(keywords[place:][:1]), argument)
            if name not in keywords or name in given or not value:
                raise FormulaError(f"Cannot read the options in {text!r}. Write {usage}.")
            given[name] = value
        given = {name: value for name, value in given.items() if value != "None"}
        if not first or (kind == "censored" and not given):
            raise FormulaError(f"{text!r} is incomplete. Write {usage}.")
        options: dict[str, Any] = {}
        for name, value in given.items():
            options |= (
                _labels(value, namespace)
                if name == "levels"
                else _limit(name, value, names, namespace)
            )
        return f"I({first})" if syntax.has_operator(first) else first, Declaration(kind, **options)
    return None


def _labels(text: str, namespace: Mapping[str, Any]) -> dict[str, Any]:
    try:
        given = namespace[text] if text in namespace else ast.literal_eval(text)
        labels = () if isinstance(given, str | set) else tuple(map(plain_level, given))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        labels = ()
    if not labels or len(set(labels)) < len(labels):
        raise FormulaError(f"levels must list each level once, from lowest to highest, not {text}.")
    return {"labels": labels}


def _limit(
    side: str, text: str, names: Collection[str], namespace: Mapping[str, Any]
) -> dict[str, Any]:
    text = f"I({text})" if syntax.has_operator(text) else text
    if (value := parse_constant(text, names, namespace)) is None:
        return {f"{side}_term": parse_term(text, names, namespace)}
    return {side: value}


def censored_values(label: str, values: FloatArray, limits: FloatArray) -> FloatArray:
    """Each value past a limit becomes the limit. Some must be left between them."""
    low, high = values <= limits[0], values >= limits[1]
    if not (low | high).all():
        return np.clip(values, *limits)
    for past, limit, side, other in zip((low, high), limits, _SIDES, _SIDES[::-1], strict=True):
        if past.all() and np.ptp(values) > 0 and (values == limit).any():
            raise DataError(
                f"The values of {label!r} lie on the wrong side of their limit: with {side}=, it "
                f"is censored throughout. If those at the limit stand for values {other} it, "
                f"write {other}=."
            )
    raise DataError(
        f"{label!r} is censored throughout: all {counted(len(values), 'value')} are at or past a "
        "limit, so nothing tells its scale. Correct the limit, or leave the variable out."
    )


def limit_columns(
    declarations: Sequence[Declaration], labels: Sequence[str], columns: Columns, n: int
) -> FloatArray | None:
    """As `Cases.limits`."""
    if not any(each.terms for each in declarations):
        return None
    limits = [
        each.limits(columns, n, label) for each, label in zip(declarations, labels, strict=True)
    ]
    return np.ascontiguousarray(np.transpose(limits, (2, 1, 0)).reshape(n, -1))


def as_recorded(declaration: Declaration, values: FloatArray) -> Any:
    """A column of a discrete variable's values, in the user's own type."""
    if declaration.labels:
        codes = np.searchsorted(declaration.codes, values)
        return pd.Categorical.from_codes(codes, list(declaration.labels), ordered=True)
    is_whole = not (values % 1).any() and np.abs(values).max() < 2**53
    return values.astype(bool if declaration.is_boolean else np.int64 if is_whole else float)
