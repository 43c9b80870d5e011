"""The rows that a mixture is fitted to or asked about, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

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
    limits: FloatArray | None = None  # (n, 2 p) the lower limits, then the upper, that vary by row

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
        return replace(self, **{name: part[rows] for name, part in self.arrays().items()})

    def filled(self, x: FloatArray) -> Self:
        """With these values in the gaps of `x`."""
        return replace(self, x=np.where(np.isnan(self.x), x, self.x))

    def arrays(self) -> dict[str, Any]:
        """The parts that have one entry a row, by name."""
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}


def concatenated(blocks: Sequence[Cases]) -> Cases:
    parts = {name: [block.arrays()[name] for block in blocks] for name in blocks[0].arrays()}
    joined: dict[str, Any] = {name: np.concatenate(each) for name, each in parts.items()}
    return replace(blocks[0], **joined)
