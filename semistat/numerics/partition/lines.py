"""Partitions of rows among regression lines, which k-means cannot find when the lines cross."""

import numpy as np

from semistat._types import FloatArray, IntArray

_TRIES = 6
_ITERATIONS = 4
_TRIMMED = 0.1  # The share of the rows, farthest from every line, that takes no part.


def line_labels(y: FloatArray, z: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    """The best of a few runs of trimmed k-lines, each begun on small random subsets.

    `y` (n, p) and the design `z` (n, d) are both standardised. A trimmed row is labelled -1.
    """
    (n, d), clusters = z.shape, np.arange(k)[:, None]
    members = np.zeros((_TRIES, k, n))
    np.put_along_axis(members, rng.integers(n, size=(_TRIES, k, d + 1)), 1.0, axis=2)
    kept = max(int((1 - _TRIMMED) * n) - 1, 0)
    for _ in range(_ITERATIONS):
        weighted = members[:, :, None, :] * z.T
        lines = np.linalg.solve(weighted @ z + 1e-3 * np.eye(d), weighted @ y)
        squares = np.round(((y - z @ lines) ** 2).sum(axis=3), 9)
        nearest = squares.min(axis=1)
        limits = np.partition(nearest, kept, axis=1)[:, kept, None]
        labels = np.where(nearest <= limits, squares.argmin(axis=1), -1)
        members = (labels[:, None] == clusters).astype(float)
    return labels[np.minimum(nearest, limits).sum(axis=1).argmin()]
