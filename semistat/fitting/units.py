"""The sampling units: what is resampled and left out together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.inputs.mixtures.cases import Cases


@dataclass(frozen=True, eq=False)
class Units:
    """Each row is one unit. Other kinds of unit are subclasses, and `units_of` chooses."""

    cases: Cases

    @cached_property
    def weights(self) -> FloatArray:
        return np.array(self.cases.frequencies, float)

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def removed(self) -> FloatArray:
        """The weight that a row loses when one of its units is left out."""
        return np.minimum(self.weights, 1.0)

    @cached_property
    def largest(self) -> float:
        """The weight of the heaviest unit."""
        return float(self.removed.max())

    def weighted(self, values: FloatArray) -> FloatArray:
        """Values by row, times the weights. It may be the same array."""
        return values

    def resampled(self, size: int, rng: np.random.Generator) -> Cases:
        """`size` units, drawn with replacement."""
        return self.cases.take(np.sort(rng.integers(len(self.cases), size=size)))

    def subset(self, weights: FloatArray) -> Cases:
        """The units that have these weights by row, as the training part of a fold."""
        return self.cases.take(weights > 0)


class Frequencies(Units):
    """A row of weight w is w units."""

    def weighted(self, values: FloatArray) -> FloatArray:
        return values * self.weights

    def resampled(self, size: int, rng: np.random.Generator) -> Cases:
        return self.subset(rng.multinomial(size, self.weights / self.total))

    def subset(self, weights: FloatArray | IntArray) -> Cases:
        return replace(self.cases, weights=weights.astype(np.float64)).take(weights > 0)

    def repeated(self) -> Cases:
        """Each row as often as its weight. Fractions are carried over to the next row."""
        counts = np.diff(np.round(np.cumsum(self.weights)), prepend=0).astype(np.intp)
        return replace(self.cases, weights=None).take(np.repeat(np.arange(len(counts)), counts))


def units_of(cases: Cases) -> Units:
    return Units(cases) if cases.weights is None else Frequencies(cases)


def whole_total(cases: Cases) -> int:
    return max(1, round(cases.total))


def pieces(weights: FloatArray, most: int) -> tuple[IntArray, FloatArray]:
    """The row and weight of each piece: single units, or larger ones to leave about `most`."""
    counts = np.ceil(weights * min(1.0, most / weights.sum())).astype(np.intp)
    return np.repeat(np.arange(len(weights)), counts), np.repeat(weights / counts, counts)


def tallied(cases: Cases) -> Cases:
    """Each distinct row once, with its total weight."""
    parts = list(replace(cases, weights=None).arrays().values())
    table = np.nan_to_num(np.column_stack(parts), nan=np.inf)
    order = np.lexsort(table.T[::-1])
    table = table[order]
    firsts = np.flatnonzero(np.append(True, (table[1:] != table[:-1]).any(axis=1)))
    totals = np.add.reduceat(cases.frequencies[order], firsts)
    return replace(cases.take(order[firsts]), weights=totals)
