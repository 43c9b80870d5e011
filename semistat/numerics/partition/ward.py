"""Ward's method: one tree, cut at any k."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel
from semistat.numerics.partition.kmeans import nearest_center


@dataclass(frozen=True, eq=False)
class WardTree:
    x: FloatArray
    leaves: IntArray  # The rows of x in the tree.
    merges: IntArray  # (leaves - 1, 2): a leaf of each part, cheapest merge first

    @classmethod
    def of(cls, x: FloatArray, most_rows: int = 500) -> Self:
        """The method needs every pair of rows, so of too many it sees an evenly spaced sample."""
        size = min(len(x), most_rows)
        leaves = np.searchsorted(
            np.arange(1, len(x) + 1), (np.arange(size) + 0.5) * (len(x) / size)
        )
        merges, costs = _merges(np.array(x[leaves].T, dtype=np.float64, order="C"), np.ones(size))
        return cls(x, leaves, merges[np.argsort(costs, kind="stable")])

    def labels(self, k: int) -> IntArray:
        """A row outside the sample joins the nearest mean."""
        parent = np.arange(len(self.leaves))
        kept, absorbed = self.merges[: max(len(parent) - k, 0)].T
        parent[absorbed] = kept
        while (parent != parent[parent]).any():
            parent = parent[parent]
        labels = np.unique(parent, return_inverse=True)[1]
        if len(labels) == len(self.x):
            return labels
        mass = (labels == np.arange(labels.max() + 1)[:, None]) * 1.0
        every = nearest_center(self.x, mass @ self.x[self.leaves] / mass.sum(axis=1)[:, None])
        every[self.leaves] = labels
        return every


@kernel
def _merges(means: FloatArray, mass: FloatArray) -> tuple[IntArray, FloatArray]:
    """Follow chains of nearest neighbours. It overwrites `means` (p, n) and `mass`."""
    p, n = means.shape
    merges, costs = np.empty((n - 1, 2), dtype=np.intp), np.empty(n - 1)
    chain, squares = np.zeros(n + 1, dtype=np.intp), np.empty(n)
    length, done = 1, 0
    while done < n - 1:
        tip, before = chain[length - 1], chain[length - 2] if length > 1 else -1
        for i in range(n):
            squares[i] = 0.0
        for j in range(p):
            here = means[j, tip]
            for i in range(n):
                squares[i] += (means[j, i] - here) ** 2
        other, least = -1, np.inf
        for i in range(n):
            if mass[i] > 0.0 and i != tip:
                squares[i] *= mass[i] * mass[tip] / (mass[i] + mass[tip])
                if squares[i] < least * (1 - 1e-9):
                    other, least = i, squares[i]
        if before < 0 or least < squares[before] * (1 - 1e-9):
            chain[length] = other
            length += 1
            continue
        kept, absorbed = min(tip, before), max(tip, before)
        merges[done, 0], merges[done, 1], costs[done] = kept, absorbed, squares[before]
        share = mass[absorbed] / (mass[kept] + mass[absorbed])
        for j in range(p):
            means[j, kept] += share * (means[j, absorbed] - means[j, kept])
        mass[kept], mass[absorbed] = mass[kept] + mass[absorbed], 0.0
        length, done = length - 2, done + 1
        if length == 0:
            chain[0], length = kept, 1
    return merges, costs
