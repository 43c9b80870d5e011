"""The kinds of value within a stored term, and the kind that each operation makes of them."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from semistat.storage.terms import vocabulary as words

MAX_ITEMS = 1_000  # Of a list, and the most bins.
_LARGEST_INTEGER = 2**63


class Refusal(Exception):
    """What the term uses that is not allowed."""


class Kind(Enum):
    NUMBER = auto()  # A constant; `value` is it.
    LITERAL = auto()  # Text, None, or a flat list or dict of constants; `value` is it.
    COLUMN = auto()  # One value for each row, or a summary of them.
    LABELS = auto()  # The same, where the term may have made it text.
    BASIS = auto()  # Several columns.
    NAME = auto()  # A dotted name that is yet to be looked up; `value` is it.
    MEMBER = auto()  # What follows a column; `value` is it, such as "dt.year".
    SLICE = auto()


@dataclass(frozen=True)
class Found:
    kind: Kind
    value: Any = None
    owner: "Found | None" = None  # Of a member.


BARE = Found(Kind.COLUMN, "as given")
CONSTANT, BY_ROW = (Kind.NUMBER, Kind.LITERAL), (Kind.COLUMN, Kind.LABELS)


def allow(condition: Any, what: str) -> None:
    if not condition:
        raise Refusal(what)


def check_keywords(options: Mapping[str, Found]) -> None:
    for name in options:
        allow(name in words.KEYWORDS, f"the keyword {name!r}")


def as_number(value: Any) -> Found:
    allow(isinstance(value, int | float | np.integer | np.floating | np.bool_), "a non-number")
    allow(not isinstance(value, int) or abs(value) < _LARGEST_INTEGER, "so large an integer")
    return Found(Kind.NUMBER, value)


def as_literal(value: Any) -> Found:
    return (
        Found(Kind.LITERAL, value) if value is None or isinstance(value, str) else as_number(value)
    )


def numeric_result(function: Callable[..., Any], operands: list[Found]) -> Found:
    """A basis meets only constants, or it could broadcast against a column to (n, n)."""
    kinds = {each.kind for each in operands if each != Found(Kind.LITERAL, None)}
    if kinds == {Kind.NUMBER}:
        values = [operand.value for operand in operands]
        try:
            with np.errstate(all="ignore"):
                if function is operator.pow:  # In floats it overflows at once.
                    float(values[0]) ** float(values[1])
                return as_number(function(*values))
        except (ArithmeticError, TypeError, ValueError):
            raise Refusal("a constant that cannot be computed") from None
    allow(kinds - {Kind.NUMBER} in ({Kind.COLUMN}, {Kind.BASIS}), "arithmetic on text or lists")
    return Found(Kind.BASIS if Kind.BASIS in kinds else Kind.COLUMN)


def numeric_call_result(name: str, function: Any, arguments: list[Found]) -> Found:
    if name.endswith("round"):  # It takes time in proportion to the digits.
        digits = all(a.kind is Kind.NUMBER and abs(a.value) <= MAX_ITEMS for a in arguments[1:])
        allow(digits, "so many digits")
    found = numeric_result(function, arguments)
    # Clipping true and false gives Python's integers, which can grow without bound.
    is_open = name.endswith("clip") and found.kind is Kind.COLUMN and arguments[0] != BARE
    return Found(Kind.LABELS) if is_open else found


def labelling_result(name: str, given: list[Found], options: dict[str, Found]) -> Found:
    every = [*given, *options.values()]
    if name == "I":
        allow(len(every) == 1, "such a call of 'I'")
        return given[0]
    allow(all(each.kind in (*BY_ROW, *CONSTANT) for each in every), f"such a call of {name!r}")
    kinds = {each.kind for each in every}
    if name == "np.where" and given[0].kind in BY_ROW and kinds <= {Kind.COLUMN, Kind.NUMBER}:
        return Found(Kind.COLUMN)
    allow(name in ("np.where", "pd.cut") or len(given) == 1, f"such a call of {name!r}")
    if name == "pd.cut":
        for each in every[1:]:
            few = each.kind is Kind.NUMBER and each.value <= MAX_ITEMS
            allow(few or each.kind is Kind.LITERAL, "so many bins")
    return Found(Kind.LABELS)
