"""One term of a formula: which columns it reads, and its values."""

import ast
import difflib
import keyword
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from semistat._errors import DataError, FormulaError, counted, listing
from semistat._types import FloatArray, IntArray
from semistat.inputs.formula import syntax
from semistat.inputs.formula.namespace import STANDARD, Borrowed, is_constant, overrides_standard
from semistat.inputs.formula.stateful import learns, run
from semistat.inputs.table.columns import as_numbers
from semistat.inputs.table.frames import taken_rows

MAX_OPERATIONS = 350
_LEARNING_ROWS = 2_000_000  # Larger or fractional weights are scaled to about this total.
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
    sample_dependent: bool = False  # Its value in a row depends on the other rows.

    @property
    def key(self) -> tuple[str | None, tuple[str, ...]]:
        """The same for two spellings of one term."""
        return self.code, self.columns

    @property
    def spelt(self) -> str:
        """As it would be typed in a formula."""
        return self.label if self.code or self.label.isidentifier() else f"`{self.label}`"

    def table(self, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
        """The term on complete rows: one column, or several for a basis such as a spline's.

        The first call fixes the state, and later calls reuse it.
        """
        arguments = [columns[name] for name in self.columns]
        if self.code is None:
            return arguments[0].to_frame()
        try:
            with np.errstate(all="ignore"):
                shape = np.shape(values := self._computed(self.code, arguments))
        except Exception as error:
            raise FormulaError(f"The term {self.label!r} could not be computed: {error}") from error
        if shape[:1] != arguments[0].shape or len(shape) > 2 or 0 in shape[1:]:
            raise FormulaError(f"The term {self.label!r} must give one value for each row.")
        table = pd.DataFrame(values)
        if table.index.sort_values().equals(arguments[0].index):
            return table.sort_index()
        return table.reset_index(drop=True)

    def _computed(self, code: str, arguments: list[pd.Series]) -> Any:
        """Python's dates, as polars gives them, lack pandas' `.dt` and its arithmetic."""
        aliased = {_alias(i): argument.copy() for i, argument in enumerate(arguments)}
        try:
            return run(code, {**STANDARD, **self.borrowed, **aliased}, self.state)
        except (AttributeError, TypeError):
            dated = [each.dtype == object and infer_dtype(each) == "date" for each in arguments]
            if not any(dated):
                raise
        pairs = zip(arguments, dated, strict=True)
        return self._computed(code, [pd.to_datetime(each) if d else each for each, d in pairs])

    def values(self, columns: Mapping[str, pd.Series]) -> pd.Series:
        """`table`, where it must be one column."""
        if self.code is None:
            return columns[self.columns[0]]
        table = self.table(columns)
        if table.shape[1] > 1:
            raise FormulaError(
                f"The term {self.label!r} must give one value for each row, not {table.shape[1]}."
            )
        return table.iloc[:, 0]

    def numbers(self, columns: Mapping[str, pd.Series], remedy: str) -> FloatArray:
        """`values` as float64, computed from float64. They are not yet checked to be finite."""
        if self.code is None:
            return as_numbers(columns[self.columns[0]], self.label, remedy)
        with self.float_arguments(columns, remedy) as arguments:
            return as_numbers(self.values(arguments), self.label, remedy)

    @contextmanager
    def float_arguments(
        self, columns: Mapping[str, pd.Series], remedy: str
    ) -> Iterator[dict[str, pd.Series]]:
        """The term's columns, as float64 if possible. If the term fails, the others are blamed."""
        arguments, refusals = {}, []
        for name in self.columns:
            try:
                arguments[name] = pd.Series(as_numbers(columns[name], name, remedy))
            except DataError as refusal:
                # An expression may still make numbers of it, as `date.dt.year` does.
                arguments[name] = columns[name]
                refusals.append(refusal)
        try:
            yield arguments
        except (DataError, FormulaError):
            if refusals:
                raise refusals[0] from None
            raise

    def learn(self, columns: Mapping[str, pd.Series], weights: FloatArray | None) -> None:
        """Fix the state as the rows would if each were repeated by its weight."""
        if self.code is None or weights is None or not learns(self.code):
            return
        whole = (weights == np.round(weights)).all() and weights.sum() <= _LEARNING_ROWS
        counts = weights if whole else np.ceil(weights * (_LEARNING_ROWS / weights.sum()))
        rows = np.repeat(np.arange(len(weights)), counts.astype(int))
        with self.float_arguments(self._taken(columns, rows), "") as arguments:
            self.table(arguments)

    def flag_if_dependent(
        self,
        columns: Mapping[str, pd.Series],
        values: FloatArray,
        compute: Callable[[Mapping[str, pd.Series]], FloatArray],
    ) -> Self:
        """Sets `sample_dependent` if two subsets of the rows do not reproduce `values`."""
        if self.code is None or len(values) < 2:
            return self
        order = np.argsort(values.reshape(len(values), -1)[:, 0])
        for rows in np.array_split(order, 2):
            try:
                again = compute(self._taken(columns, rows))
            except (DataError, FormulaError):
                return replace(self, sample_dependent=True)
            if again.shape != values[rows].shape or not np.allclose(
                again, values[rows], rtol=1e-12, atol=1e-9 * np.ptp(values)
            ):
                return replace(self, sample_dependent=True)
        return self

    def check_reusable(self) -> None:
        if self.sample_dependent:
            raise FormulaError(
                f"The term {self.label!r} depends on the other rows, so it would mean something "
                "else on new data. Use scale() or center(), which keep the training statistics, "
                "or compute the column before fitting."
            )

    def _taken(self, columns: Mapping[str, pd.Series], rows: IntArray) -> dict[str, pd.Series]:
        return taken_rows({name: columns[name] for name in self.columns}, rows)

    def check_finite(self, values: FloatArray) -> None:
        finite = np.isfinite(values)
        if count := np.count_nonzero(~(finite if values.ndim == 1 else finite.all(axis=1))):
            hint = " A logarithm needs positive values; log1p(x) allows zeros."
            raise DataError(
                f"{self.label!r} is infinite or undefined in {counted(int(count), 'row')}."
                f"{hint if self.code and 'log' in self.code else ''} "
                "Correct those values, or set them to NaN to mark them as missing."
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
    code, columns, borrowed = _translated(text, names, namespace)
    if not columns:
        raise unknown_name((re.findall(r"[\w.]+", text) or [text])[-1], names, namespace)
    if code == _alias(0):
        return Term(columns[0], (columns[0],))
    _check_code(code, text)
    return Term(text.replace("`", ""), tuple(columns), syntax.compact(code), borrowed)


def parse_constant(text: str, names: Collection[str], namespace: Mapping[str, Any]) -> float | None:
    """The value of an expression that reads no column; None if it reads one."""
    code, columns, borrowed = _translated(text, names, namespace)
    if columns:
        return None
    _check_code(code, text)
    try:
        with np.errstate(all="ignore"):
            value = float(run(code, {**STANDARD, **borrowed}, {}))
    except Exception:
        value = np.nan
    if np.isnan(value):
        raise FormulaError(f"{text!r} must be one number, or a column of the data.")
    return value


def _translated(
    text: str, names: Collection[str], namespace: Mapping[str, Any]
) -> tuple[str, list[str], Borrowed]:
    """The code, the columns that it reads, and the user's objects that it names."""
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
        if re.search(r"\bknots\s*=\s*$", expression[: token.start()]) and not after:
            with suppress(KeyError, TypeError, ValueError):  # The user's own list, spelt out.
                return repr([float(knot) for knot in namespace[name]])
        if not keyword.iskeyword(name):
            _borrow(name, bool(after), names, namespace, borrowed)
        return token.group()

    expression = text[1:-1] if text.startswith("{") and text.endswith("}") else text
    _check_spacing(expression, names)
    return _TOKEN.sub(translated, expression).strip(), columns, borrowed


def unknown_name(name: str, names: Collection[str], namespace: Mapping[str, Any]) -> FormulaError:
    folded = {known.strip().casefold(): known for known in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0)
    python = " A Python variable has that name, but a formula reads only the data's columns."
    return FormulaError(
        f"There is no column {name!r}.{python if name in namespace else ''}"
        + (f" The nearest is {folded[nearest[0]]!r}." if nearest else "")
        + f" The columns are {listing(names)}."
    )


def _check_code(code: str, text: str) -> None:
    try:
        level: list[ast.AST] = [ast.parse(code, mode="eval")]
        for _ in range(MAX_OPERATIONS + 5):  # The root, a call and a name take a few levels.
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        too_long = bool(level)
    except (SyntaxError, ValueError):
        raise FormulaError(f"Syntax error in the term {text!r}. Join terms with '+'.") from None
    except (RecursionError, MemoryError):  # Python's parser has limits of its own.
        too_long = True
    if too_long:
        raise FormulaError(
            f"The term {text[:40] + '...'!r} chains too many operations: the limit is "
            f"{MAX_OPERATIONS}. Compute it as a column first."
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
        theirs = namespace.get(root)
        if overrides_standard(root, theirs) or (np.isscalar(theirs) and not called):
            into[root] = theirs
    elif root in namespace and (is_constant(namespace[root]) or (called and root != name)):
        into[root] = namespace[root]
    elif called and name in ("ordinal", "censored"):
        raise FormulaError(
            f"{name}() must enclose a whole variable of mixture(), or its response, as in "
            "censored(log(x), below=0). It cannot stand in a covariate, or inside another function."
        )
    elif called and name == "offset":
        raise FormulaError(
            "offset() must be a whole term that is added on the right of mixture()'s formula, as "
            "in y ~ x + offset(log(years))."
        )
    elif called:
        raise FormulaError(
            f"There is no function {name!r}. Define or import it, or use one of "
            f"{listing(sorted(STANDARD), 30)}. A column name with brackets goes in backticks."
        )
    else:
        raise unknown_name(name, names, namespace)


def _check_spacing(text: str, names: Collection[str]) -> None:
    if re.fullmatch(r"[\w.]+([\s,]+[\w.]+)+", text):
        raise FormulaError(
            f"Syntax error in {text!r}. Join terms with '+', and put a column name that has "
            f"spaces in backticks. The columns are {listing(names)}."
        )
