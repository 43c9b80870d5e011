"""One term of a formula: which columns it reads, and how formulaic evaluates it."""

import ast
import difflib
import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_eval

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import FloatArray
from semistat.inputs import syntax
from semistat.inputs.namespace import STANDARD, Borrowed, is_constant, overrides_standard
from semistat.inputs.numeric import as_numbers

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)` | \bQ\(\s*(?P<mark>["'])(?P<patsy>.*?)(?P=mark)\s*\)
      | "[^"]*" | '[^']*' | \d[\w.]* | \.[^\W\d]\w*
      | (?P<name>[^\W\d][\w.]*)(?P<after>\s*(?:\(|=(?!=)))? | (?P<caret>\^)""",
    re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class Term:
    """A column, or an expression in columns."""

    label: str
    columns: tuple[str, ...]
    code: str | None = None  # Python, with columns[i] spelt as _alias(i); None for a bare column.
    borrowed: Borrowed = field(default_factory=Borrowed)
    state: dict[str, Any] = field(default_factory=dict)  # Training statistics, as of `scale`.

    def values(self, columns: Mapping[str, pd.Series]) -> pd.Series:
        """The term on complete rows. The first call fixes the state, and later calls reuse it."""
        arguments = [columns[name] for name in self.columns]
        if self.code is None:
            return arguments[0]
        aliased = {_alias(i): argument.copy() for i, argument in enumerate(arguments)}
        try:
            with np.errstate(all="ignore"):
                scope = {**STANDARD, **self.borrowed, **aliased}
                values = stateful_eval(self.code, scope, None, self.state, None)
        except Exception as error:
            raise FormulaError(f"The term {self.label!r} could not be computed: {error}") from error
        if np.shape(values) not in (arguments[0].shape, (len(arguments[0]), 1)):
            raise FormulaError(f"The term {self.label!r} must give one value for each row.")
        if isinstance(values, pd.Series) and values.index.sort_values().equals(arguments[0].index):
            return values.sort_index()
        return pd.Series(values.array if isinstance(values, pd.Series) else np.ravel(values))

    def numbers(self, columns: Mapping[str, pd.Series], remedy: str) -> FloatArray:
        """`values` as float64, computed from float64. They are not yet checked to be finite."""
        arguments, refusals = {}, []
        for name in self.columns:
            try:
                arguments[name] = pd.Series(as_numbers(columns[name], name, remedy))
            except DataError as refusal:
                # An expression may still make numbers of it, as `date.dt.year` does.
                arguments[name] = columns[name]
                refusals.append(refusal)
        try:
            return as_numbers(self.values(arguments), self.label, remedy)
        except (DataError, FormulaError):
            if refusals:
                raise refusals[0] from None
            raise

    def check_finite(self, values: FloatArray) -> None:
        if count := len(values) - np.count_nonzero(np.isfinite(values)):
            hint = " A logarithm needs positive values; log1p(x) allows zeros."
            raise DataError(
                f"{self.label!r} is infinite or undefined in {counted(int(count), 'row')}."
                f"{hint if self.code and 'log' in self.code else ''} "
                "Correct those values, or set them to NaN to drop the rows."
            )


def parse_term(text: str, names: Collection[str], namespace: Mapping[str, Any]) -> Term:
    """Columns are given aliases, so that any name works anywhere and none can collide."""
    if syntax.has_operator(text):
        raise FormulaError(
            f"The operator in {text!r} is not allowed here. Put arithmetic inside I(), as in "
            f"I(a / b), and an unusual column name in backticks, as in `mass (g)`."
        )
    if text in names and not re.match(r"[\w.]+\(", text):  # A call stays a call.
        return Term(text, (text,))
    columns: list[str] = []
    borrowed = Borrowed()

    def column(name: str) -> str:
        if name not in names:
            raise unknown_name(name, names, namespace)
        if name not in columns:
            columns.append(name)
        return _alias(columns.index(name))

    def translated(token: re.Match[str]) -> str:
        if token["caret"]:
            return "**"
        if (quoted := token["quoted"] or token["patsy"]) is not None:
            return column(quoted)
        name, after = token["name"], token["after"] or ""
        if name is None or after.endswith("="):
            return token.group()
        if owner := _column_in(name, names, called=bool(after)):
            return column(owner) + name[len(owner) :] + after
        if not keyword.iskeyword(name):
            _borrow(name, bool(after), names, namespace, borrowed)
        return token.group()

    expression = text[1:-1] if text.startswith("{") and text.endswith("}") else text
    _check_spacing(expression, names)
    code = _TOKEN.sub(translated, expression).strip()
    if not columns:
        raise unknown_name((re.findall(r"[\w.]+", text) or [text])[-1], names, namespace)
    if code == _alias(0):
        return Term(columns[0], (columns[0],))
    try:
        code = ast.unparse(ast.parse(code, mode="eval"))
    except SyntaxError:
        raise FormulaError(f"Syntax error in the term {text!r}. Join terms with '+'.") from None
    return Term(text.replace("`", ""), tuple(columns), code, borrowed)


def unknown_name(name: str, names: Collection[str], namespace: Mapping[str, Any]) -> FormulaError:
    folded = {known.strip().casefold(): known for known in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0)
    python = " A Python variable has that name, but a formula reads only the data's columns."
    return FormulaError(
        f"There is no column {name!r}.{python if name in namespace else ''}"
        + (f" The nearest is {folded[nearest[0]]!r}." if nearest else "")
        + f" The columns are {listing(names)}."
    )


def _alias(position: int) -> str:
    return f"_column_{position}_"


def _column_in(name: str, names: Collection[str], called: bool) -> str | None:
    """The column that starts a dotted name: all of `Sepal.Width`, or `day` in `day.dt.year`."""
    parts = name.split(".")
    prefixes = (".".join(parts[:end]) for end in range(len(parts) - called, 0, -1))
    owner = next((prefix for prefix in prefixes if prefix in names), None)
    return None if owner in ("np", "pd") and owner != name else owner


def _borrow(
    name: str, called: bool, names: Collection[str], namespace: Mapping[str, Any], into: Borrowed
) -> None:
    root = name.partition(".")[0]
    if root in STANDARD:
        if root in namespace and overrides_standard(root, namespace[root]):
            into[root] = namespace[root]
    elif root in namespace and (is_constant(namespace[root]) or (called and root != name)):
        into[root] = namespace[root]
    elif called:
        raise FormulaError(
            f"There is no function {name!r}. Define or import it, or use one of "
            f"{listing(sorted(STANDARD), 20)}. A column name with brackets goes in backticks."
        )
    else:
        raise unknown_name(name, names, namespace)


def _check_spacing(text: str, names: Collection[str]) -> None:
    if re.fullmatch(r"[\w.]+([\s,]+[\w.]+)+", text):
        raise FormulaError(
            f"Syntax error in {text!r}. Join terms with '+', and put a column name that has "
            f"spaces in backticks. The columns are {listing(names)}."
        )
