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


NUMBERS = Found(Kind.COLUMN, "numbers")  # A column that is known not to be true and false.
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
    for each in operands:
        allow(each.kind is not Kind.LABELS, f"arithmetic on {each.value or 'text or categories'}")
    allow(Kind.LITERAL not in kinds, "arithmetic on text or lists")
    allow(kinds - {Kind.NUMBER} in ({Kind.COLUMN}, {Kind.BASIS}), "a basis together with a column")
    return Found(Kind.BASIS if Kind.BASIS in kinds else Kind.COLUMN)


def operator_result(function: Callable[..., Any], operands: list[Found]) -> Found:
    found = numeric_result(function, operands)
    numeric = any(each == NUMBERS or type(each.value) in (int, float) for each in operands)
    logical = function in (operator.and_, operator.or_, operator.invert)
    is_number = function is operator.truediv or (numeric and not logical)
    return NUMBERS if found.kind is Kind.COLUMN and is_number else found


def numeric_call_result(name: str, function: Any, arguments: list[Found]) -> Found:
    if name.endswith("round"):  # It takes time in proportion to the digits.
        digits = all(a.kind is Kind.NUMBER and abs(a.value) <= MAX_ITEMS for a in arguments[1:])
        allow(digits, "so many digits")
    found = numeric_result(function, arguments)
    if found.kind is not Kind.COLUMN or name in words.LOGICAL:
        return found
    if arguments[0] == NUMBERS or name.rpartition(".")[2] in words.FLOATING:
        return NUMBERS
    if name.endswith("clip"):  # Of true and false it gives Python's integers, which have no bound.
        return Found(Kind.LABELS, "a clip of what may be true and false (use .astype(float) first)")
    return found


def labelling_result(name: str, given: list[Found], options: dict[str, Found]) -> Found:
    every = [*given, *options.values()]
    if name == "I":
        allow(len(given) == len(every) == 1, "such a call of 'I'")
        return given[0]
    allow(all(each.kind in (*BY_ROW, *CONSTANT) for each in every), f"such a call of {name!r}")
    kinds = {each.kind for each in every}
    if (
        name == "np.where"
        and given
        and given[0].kind in BY_ROW
        and kinds <= {Kind.COLUMN, Kind.NUMBER}
    ):
        return NUMBERS if NUMBERS in given[1:] else Found(Kind.COLUMN)
    if name in ("pd.Timestamp", "pd.Timedelta") and kinds <= {*CONSTANT}:
        return Found(Kind.LABELS, "a date") if name == "pd.Timestamp" else Found(Kind.COLUMN)
    allow(given, f"such a call of {name!r}")
    allow(name in ("np.where", "pd.cut") or len(given) == 1, f"such a call of {name!r}")
    if name == "pd.cut":
        for each in every[1:]:
            few = each.kind is Kind.NUMBER and each.value <= MAX_ITEMS
            allow(few or each.kind is Kind.LITERAL, "so many bins")
        if options.get("labels") == Found(Kind.NUMBER, False):
            return NUMBERS
    return Found(Kind.LABELS)
