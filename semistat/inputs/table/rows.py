"""Which rows are complete. One positional mask decides, before any term is computed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted
from semistat._types import BoolArray
from semistat.inputs.formula.terms import Term
from semistat.inputs.options import check_choice
from semistat.inputs.table.columns import is_missing
from semistat.inputs.table.frames import column_names, taken_rows


@dataclass(frozen=True, eq=False)
class CompleteRows:
    kept: BoolArray  # (rows of the frame,)
    columns: dict[str, pd.Series]  # The kept rows of each column used, indexed from 0.
    gaps: dict[str, int]  # How many values each incomplete column lacks.


def complete_rows(
    frame: pd.DataFrame, terms: Iterable[Term], optional: Iterable[Term] = ()
) -> CompleteRows:
    """The columns of the `optional` terms come along, and may have gaps."""
    required = {name for term in terms for name in term.columns}
    used = required.union(*(term.columns for term in optional))
    names = column_names(frame)
    places = [j for j, name in enumerate(names) if name in used]
    part = frame.iloc[:, places].reset_index(drop=True)
    columns = {names[j]: column for j, (_, column) in zip(places, part.items(), strict=True)}
    kept, gaps = np.ones(len(frame), dtype=bool), {}
    for name, column in columns.items():
        if name in required and (absent := is_missing(column)).any():
            kept &= ~absent
            gaps[name] = int(absent.sum())
    return CompleteRows(kept, taken_rows(columns, kept) if gaps else columns, gaps)


def observed_rows(
    term: Term, columns: Mapping[str, pd.Series]
) -> tuple[BoolArray, Mapping[str, pd.Series]]:
    """The rows that hold all of a term's columns, and those columns in those rows."""
    own = {name: columns[name] for name in term.columns}
    seen = ~np.any([is_missing(column) for column in own.values()], axis=0)
    return seen, own if seen.all() else taken_rows(own, seen)


def training_rows(
    frame: pd.DataFrame, terms: Iterable[Term], missing: str, optional: Iterable[Term] = ()
) -> tuple[CompleteRows, list[str]]:
    """The complete rows, and a sentence on those dropped, if any were."""
    check_choice("missing", missing, ("drop", "raise"))
    if frame.empty:
        raise DataError("The data have no rows (0 rows).")
    rows = complete_rows(frame, terms, optional)
    if not rows.gaps:
        return rows, []
    worst = sorted(rows.gaps.items(), key=lambda gap: -gap[1])
    where = ", ".join(f"{name!r}: {count:,}" for name, count in worst[:8])
    where += ", ..." if len(worst) > 8 else ""
    share = f"{np.count_nonzero(~rows.kept):,} of {counted(len(frame), 'row')}"
    if not rows.kept.any():
        raise DataError(
            f"No rows are left: {share} have missing values ({where}). "
            "Leave the emptiest columns out of the formula."
        )
    if missing == "raise":
        raise DataError(
            f"There are missing values in {share} ({where}). Fill them, or pass missing='drop'."
        )
    return rows, [f"Dropped {share} with missing values ({where})."]
