"""Which rows make one case: each alone, or all those of a subject."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted
from semistat._types import BoolArray, FloatArray, IntArray
from semistat.inputs.formula.design import Design
from semistat.inputs.formula.levels import factorize
from semistat.inputs.mixtures.cases import UNKNOWN, Cases, Subjects, runs
from semistat.inputs.table.columns import is_missing
from semistat.inputs.table.frames import column_names

_BY_ROW = ("design", "random", "offset", "trials")
_TOLERANCE = 1e-9  # Of a column's range. A spline's basis can differ in its last bits.


@dataclass(frozen=True, eq=False)
class Grouping:
    labels: pd.Index  # Of every row of the table, or of every subject in it.
    kept: BoolArray  # Which of those are cases.
    codes: IntArray | None = None  # Each usable row's case; None if it is its own.

    @classmethod
    def of(cls, frame: pd.DataFrame, usable: BoolArray, subject: str | None) -> Self:
        if subject is None:
            return cls(frame.index, usable)
        if subject not in (names := column_names(frame)):
            raise DataError(f"The new data lack {subject!r}, which says whose each row is.")
        column = frame.iloc[:, names.index(subject)]
        if count := np.count_nonzero((absent := is_missing(column)) & usable):
            raise DataError(
                f"The subject {subject!r} is missing in {counted(int(count), 'row')}. Fill it in, "
                "or leave those rows out."
            )
        codes, labels = factorize(column[~absent], subject)
        codes = codes[usable[~absent]]
        kept = np.bincount(codes, minlength=len(labels)) > 0
        return cls(labels, kept, (np.cumsum(kept) - 1)[codes])

    @property
    def index(self) -> pd.Index:
        return self.labels[self.kept]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values if self.codes is None else values[self.codes]

    def by_case(self, values: np.ndarray, what: str, tolerance: float = 0.0) -> np.ndarray:
        """Values that must be the same in all the rows of a subject, but for gaps."""
        if self.codes is None:
            return values
        found = pd.Series(values).groupby(self.codes).agg(["min", "max"]).to_numpy()
        if (varies := found[:, 1] - found[:, 0] > tolerance).any():
            raise DataError(
                f"{what} varies within {counted(int(varies.sum()), 'subject')}, such as "
                f"{self.labels.name} = {self.index[varies.argmax()]}, and must belong to the "
                "subject as a whole. Give one value for each, such as its first or its mean."
            )
        return found[:, 0]

    def design_by_case(self, matrix: FloatArray, design: Design, role: str) -> FloatArray:
        ranges = np.nanmax(matrix, axis=0) - np.nanmin(matrix, axis=0)
        columns = zip(matrix.T, design.effects, _TOLERANCE * ranges, strict=True)
        return np.column_stack(
            [self.by_case(x, f"{role} {name!r}", slack) for x, name, slack in columns]
        )

    def cases(self, rows: Cases, membership: Design | None) -> Cases:
        """From the usable rows."""
        if self.codes is None:
            return rows
        if rows.membership is not None and membership is not None and len(rows):
            self.design_by_case(rows.membership, membership, "The membership covariate")
        for name, what in (("weights", "The weight"), ("stratum", "strata"), ("psu", "psu")):
            if (values := getattr(rows, name)) is not None:
                self.by_case(values, what)
        order, sizes = self.order(rows), np.bincount(self.codes)
        own = {name: part for name, part in rows.arrays().items() if name in _BY_ROW}
        subjects = Subjects(Cases(rows.x, **own).take(order), sizes)
        cases = replace(rows, **dict.fromkeys(_BY_ROW)).take(order[subjects.starts])  # type: ignore[arg-type]
        if rows.known is not None:
            known = self.by_case(
                np.where(rows.known == UNKNOWN, np.nan, rows.known), "The known class"
            )
            cases = replace(cases, known=np.nan_to_num(known, nan=UNKNOWN).astype(np.intp))
        return replace(cases, x=subjects.means, subjects=subjects)

    def order(self, rows: Cases) -> IntArray:
        """In which `cases` holds them: within a subject by their values, whatever the user's."""
        if self.codes is None:
            return np.arange(len(rows))
        parts = (part for name, part in rows.arrays().items() if name in ("x", *_BY_ROW))
        keys = [key for part in parts for key in np.atleast_2d(part.T)]
        return np.lexsort([self.codes, *keys][::-1])

    def drawn(self, cases: IntArray) -> tuple[IntArray, "Grouping"]:
        """The usable rows of these cases, which may repeat; and how they are grouped."""
        labels, kept = pd.RangeIndex(len(cases)), np.ones(len(cases), bool)
        if self.codes is None:
            return cases, Grouping(labels, kept)
        sizes = np.bincount(self.codes)
        rows = np.argsort(self.codes, kind="stable")[
            runs((np.cumsum(sizes) - sizes)[cases], sizes[cases])
        ]
        return rows, Grouping(labels, kept, np.repeat(np.arange(len(cases)), sizes[cases]))
