"""What the plots of a mixture are drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from semistat._types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    low: float  # Rows beyond these limits are counted, not drawn.
    high: float
    levels: Sequence[Any] = ()  # Of a category, which stand at 0, 1 and so on.
    n_far: int = 0  # The rows beyond a histogram.


@dataclass(frozen=True, eq=False)
class View:
    """The rows and the clusters on d coordinates."""

    axes: Sequence[Axis]
    points: FloatArray  # (n, d)
    labels: IntArray  # (n,)
    weights: FloatArray | None  # (n,)
    gaps: BoolArray  # (n, d) where a coordinate was filled in
    quartiles: FloatArray  # (k, 3, d)
    is_jittered: bool = False

    @property
    def k(self) -> int:
        return len(self.quartiles)

    def select(self, columns: list[int]) -> Self:
        return replace(
            self,
            axes=[self.axes[i] for i in columns],
            points=self.points[:, columns],
            gaps=self.gaps[:, columns],
            quartiles=self.quartiles[..., columns],
        )


@dataclass(frozen=True, eq=False)
class Contours:
    xs: FloatArray  # A mesh, of the shape of `heights`.
    ys: FloatArray
    heights: FloatArray
    levels: FloatArray  # rising


@dataclass(frozen=True, eq=False)
class Margin:
    """One variable's histogram, and each cluster's part of its fitted density."""

    axis: Axis
    heights: FloatArray
    edges: FloatArray
    parts: pd.DataFrame  # One column a cluster; the index holds the variable's values.
    is_binned: bool = False  # The heights and the parts are probabilities.
