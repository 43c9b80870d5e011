"""The rows of many strata in one flat array, and ways to resample them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semistat._types import BoolArray, FloatArray, IntArray


def contrast(cells: FloatArray) -> FloatArray:
    """From (..., populations): the one population's value, or the second's minus the first's."""
    return cells[..., 0] if cells.shape[-1] == 1 else cells[..., 1] - cells[..., 0]


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows stored cell by cell. A cell is one population of one stratum, and is never empty."""

    values: FloatArray  # (rows,)
    sizes: IntArray  # (strata, populations), with one or two populations
    # Shaped as `sizes`: how many rows each cell stands for in a likelihood, if not its own.
    effective_sizes: FloatArray | None = None

    @cached_property
    def counts(self) -> FloatArray:
        return self.sizes.astype(float) if self.effective_sizes is None else self.effective_sizes

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def bounds(self) -> IntArray:
        """Cell c holds ``values[bounds[c]:bounds[c + 1]]``."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def means(self) -> FloatArray:
        """Cell means, shaped as `sizes`. Summing about a cell's first row keeps their digits."""
        first = self.values[self.bounds[:-1]].reshape(self.sizes.shape)
        return first + self.by_cell(np.add, self.values - self.by_row(first)) / self.sizes

    @cached_property
    def residuals(self) -> FloatArray:
        return self.values - self.by_row(self.means)

    @cached_property
    def variances(self) -> FloatArray:
        """Cell variances with divisor n, shaped as `sizes`."""
        return self.by_cell(np.add, self.residuals**2) / self.sizes

    @cached_property
    def extremes(self) -> tuple[FloatArray, FloatArray]:
        """Each cell's smallest residual, and its largest."""
        return self.by_cell(np.minimum, self.residuals), self.by_cell(np.maximum, self.residuals)

    @cached_property
    def raw(self) -> FloatArray:
        """Each stratum's mean, or its second population's mean minus its first's."""
        return contrast(self.means)

    @cached_property
    def standard_errors(self) -> FloatArray:
        return np.sqrt((self.variances / self.counts).sum(axis=1))

    @cached_property
    def saturated_llf(self) -> float:
        """The empirical log-likelihood when every row has probability 1 / n in its cell."""
        return float(-(self.counts * np.log(self.counts)).sum())

    def by_cell(self, reduction: np.ufunc, rows: FloatArray) -> FloatArray:
        return reduction.reduceat(rows, self.bounds[:-1]).reshape(self.sizes.shape)

    def by_row(self, cells: np.ndarray) -> np.ndarray:
        return np.repeat(cells.ravel(), self.sizes.ravel())

    def varied(self) -> BoolArray:
        """The strata that have a likelihood: every cell holds two distinct values."""
        return np.asarray((self.variances > 0).all(axis=1))

    def take(self, strata: BoolArray) -> Samples:
        if strata.all():
            return self
        values = self.values[np.repeat(strata, self.sizes.sum(axis=1))]
        return Samples(values, self.sizes[strata], self.counts[strata])

    def moved_to(self, targets: FloatArray) -> Samples:
        """The same rows, with each stratum's last cell shifted so that `raw` equals `targets`."""
        shifts = np.zeros(self.sizes.shape)
        shifts[:, -1] = targets - self.raw
        return Samples(self.values + self.by_row(shifts), self.sizes)

    def resampled(self, rng: np.random.Generator) -> Samples:
        """Draw with replacement within cells. A cell that comes out constant is drawn again."""
        starts, sizes = self.by_row(self.bounds[:-1]), self.by_row(self.sizes)
        values = np.empty_like(self.values)
        pending = np.ones(len(values), dtype=bool)
        while pending.any():
            values[pending] = self.values[starts[pending] + rng.integers(sizes[pending])]
            constant = self.by_cell(np.minimum, values) == self.by_cell(np.maximum, values)
            pending = self.by_row(constant & (self.variances > 0))
        return Samples(values, self.sizes)
