"""The rows that a mixture is fitted to or asked about, as plain arrays."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray

UNKNOWN = -1  # The code of a missing category, and of a row whose class is not known.


@dataclass(frozen=True, eq=False)
class Cases:
    """Only `mixture` uses more than `x`. A part that the model lacks is None."""

    x: FloatArray  # (n, p), C-ordered, with NaN for a gap. p is 0 if there are only categories.
    codes: IntArray | None = None  # (n, q) levels of the categories, from 0
    n_levels: tuple[int, ...] = ()  # (q,)
    weights: FloatArray | None = None  # (n,) frequencies, all positive
    known: IntArray | None = None  # (n,) classes from 0; an estimate says which cluster each is
    design: FloatArray | None = None  # (n, d) the regression's columns, with any intercept
    membership: FloatArray | None = None  # (n, m) the proportions' columns, with any intercept

    def __len__(self) -> int:
        return len(self.x)

    @property
    def frequencies(self) -> FloatArray:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def total(self) -> float:
        """The number of rows that the weights stand for."""
        return float(len(self) if self.weights is None else self.weights.sum())

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = {name: part[rows] for name, part in parts.items() if isinstance(part, np.ndarray)}
        return replace(self, **taken)  # type: ignore[arg-type]
