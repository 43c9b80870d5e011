"""Transformations of the rows before they are split. None depends on a column's units.

`weights` are frequencies throughout.
"""

from collections.abc import Iterable

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.columns.scaling import clipped_standardization, quantile


def standardized(x: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Columns with median 0 and a standard deviation near 1. A gap becomes the median."""
    location, scale = clipped_standardization(x, weights)
    # Rounding stops the last bits, which change with the units, from breaking ties.
    return np.round(np.nan_to_num((x - location) / scale), 5)


def ranks(x: FloatArray) -> FloatArray:
    """Midranks, scaled to variance 1 where there are no ties. They tame tails and skewness."""
    pairs = zip(np.sort(x.T), x.T, strict=True)
    twice = [np.searchsorted(a, b) + np.searchsorted(a, b, "right") for a, b in pairs]
    return np.sqrt(3) * (np.reshape(twice, x.T.shape).T / len(x) - 1)


def sphered(z: FloatArray, weights: FloatArray | None = None, power: float = 1.0) -> FloatArray:
    """Standardised rows on principal axes of equal spread; half-sphered at `power` 0.5.

    Far rows count for less, and an axis without spread is left out.
    """
    mass = winsorizing_factors(z, 0.9, weights) ** 2 * (1.0 if weights is None else weights)
    mean = mass @ z / mass.sum()
    rows = (z - mean) * np.sqrt(mass / mass.sum())[:, None]
    if len(z) >= z.shape[1]:
        variances, axes = np.linalg.eigh(rows.T @ rows)
    else:
        _, singular, transposed = np.linalg.svd(rows, full_matrices=False)
        variances, axes = singular**2, transposed.T
    kept = variances > 1e-8 * variances.max()
    return (z - mean) @ (axes[:, kept] / variances[kept] ** (power / 2)) if kept.any() else z


def winsorized(z: FloatArray, reach: float, weights: FloatArray | None = None) -> FloatArray:
    """Radial winsorising: rows longer than the `reach` quantile of length are scaled to it.

    A low reach tames heavy tails, and a high one still sees a small, distant cluster.
    """
    return z * winsorizing_factors(z, reach, weights)[:, None]


def with_votes(partitions: Iterable[IntArray], slack: float = 0.0) -> list[tuple[IntArray, int]]:
    """The distinct partitions, and how often each occurs.

    Two are the same if they differ only in their labels and in a `slack` share of the rows.
    """
    kept: list[IntArray] = []
    counts: list[int] = []
    for labels in partitions:
        at = next((at for at, other in enumerate(kept) if _same(labels, other, slack)), len(kept))
        if at == len(kept):
            kept.append(labels)
            counts.append(0)
        counts[at] += 1
    return list(zip(kept, counts, strict=True))


def _same(first: IntArray, second: IntArray, slack: float) -> bool:
    size = max(int(first.max()), int(second.max())) + 2  # -1 may mark unplaced rows.
    table = np.bincount(size * (first + 1) + second + 1, minlength=size**2).reshape(size, size)
    matched = min(table.max(axis=0).sum(), table.max(axis=1).sum())
    return bool(matched >= (1 - slack) * len(first))


def distinct_partitions(partitions: Iterable[IntArray], slack: float = 0.0) -> list[IntArray]:
    return [each for each, _ in with_votes(partitions, slack)]


def winsorizing_factors(z: FloatArray, reach: float, weights: FloatArray | None) -> FloatArray:
    """What each row is multiplied by. The longest is shortened, however few the rows."""
    lengths = np.sqrt(np.einsum("ij,ij->i", z, z))
    total = len(z) if weights is None else weights.sum()
    limit = quantile(lengths, min(reach, max(1 - 1.5 / total, 0.5)), weights)
    return limit / np.maximum(lengths, limit) if limit else np.ones(len(z))
