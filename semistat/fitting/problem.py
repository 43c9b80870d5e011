"""The checks that every mixture makes between the call and the first start."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from semistat._errors import DataError, DataWarning, counted, listing
from semistat._types import FloatArray, IntArray
from semistat.fitting.call import Call
from semistat.inputs.cases import Cases
from semistat.inputs.mixture import MixtureData, read_mixture
from semistat.inputs.options import check_k, check_limit
from semistat.numerics.columns.scaling import collinear_columns

WIDE_DATA_REMEDY = "Use fewer variables, or elliptical_mixture, which is made for many."


@dataclass(frozen=True, eq=False)
class MixtureProblem:
    call: Call
    data: MixtureData
    cases: Cases  # The rows of `data`, sorted, so that their order cannot affect a fit.
    init: IntArray | None  # Starting labels for the rows of `cases`.
    ks: list[int]
    n_distinct: int
    default_range: bool  # The user gave no k, so a candidate too large for the data is no surprise.

    @property
    def x(self) -> FloatArray:
        return self.cases.x


def mixture_problem(
    call: Call,
    data: Any,
    k: Any,
    *,
    default_k: Iterable[int],
    init: Any,
    missing: str,
    max_variables: int,
    too_wide_remedy: str = WIDE_DATA_REMEDY,
) -> MixtureProblem:
    """Read the data and warn of what was done to them."""
    asked = None if k is None else check_k(k)
    read = read_mixture(call.formula, data, missing=missing)
    check_limit(len(read.terms), max_variables, f"variables for {call.function}", too_wide_remedy)
    order = canonical_order(read.x)
    x = read.x[order]
    n_distinct = 1 + int(np.count_nonzero((x[1:] != x[:-1]).any(axis=1)))

    labels = None if init is None else read.read_labels(init)[order]
    if labels is not None:
        n_labels = int(labels.max()) + 1
        if asked not in (None, [n_labels]):
            raise DataError(
                f"init has {n_labels} distinct labels, so k must be {n_labels}, not {k!r}."
            )
        asked = [n_labels]
    ks = asked or [each for each in default_k if each <= n_distinct]
    if n_distinct < ks[0]:
        raise DataError(
            f"There are {counted(n_distinct, 'distinct row')}, fewer than the {ks[0]} clusters "
            "asked for. Lower k."
        )
    call = call.warned(read.notes, DataWarning)
    return MixtureProblem(call, read, read.cases.take(order), labels, ks, n_distinct, asked is None)


def require_full_rank(problem: MixtureProblem) -> None:
    """Refuse collinear variables. There must be more rows than variables."""
    if (columns := collinear_columns(problem.x)).size:
        raise DataError(
            f"The variables {listing((problem.data.names[j] for j in columns), 20)} are collinear: "
            f"one is a linear function of the others, and {problem.call.function} needs full rank. "
            "Leave one of them out."
        )


def canonical_order(x: FloatArray) -> IntArray:
    """Rows in lexical order, which a change of units keeps."""
    order = np.argsort(x[:, 0])
    first = x[order, 0]
    return order if (first[1:] > first[:-1]).all() else np.lexsort(x.T[::-1])
