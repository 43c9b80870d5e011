"""Sparse k-median: L1 clustering on the columns whose cluster medians differ most."""

from dataclasses import dataclass

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.compiled import kernel

_RUNS = 6
_MAX_ITER = 50
_THRESHOLD_LEVELS = np.linspace(0.2, 0.8, 6)
_PERMUTATIONS = 5


@dataclass(frozen=True, eq=False)
class KMedianFit:
    labels: IntArray  # (n,)
    medians: FloatArray  # (k, p)
    separation: FloatArray  # (p,): the sum over clusters of |median - mean of the medians|
    loss: float  # L1 distance to the nearest median, over the columns in use
    between: float  # L1 distance of the medians from the overall one, over the same columns


class SparseKMedian:
    """Holds the columns sorted, so that a median costs one pass and no selection."""

    def __init__(self, x: FloatArray, k: int) -> None:
        self.k = k
        self.columns = np.ascontiguousarray(x.T)
        self.order = np.argsort(self.columns, axis=1)
        self.overall = np.median(self.columns, axis=1)

    def fit(self, threshold: float, rng: np.random.Generator) -> KMedianFit:
        """The least loss over several runs, on the columns whose separation reaches `threshold`."""
        return min((self._run(threshold, rng) for _ in range(_RUNS)), key=lambda fit: fit.loss)

    def best_start(
        self, threshold: float, rng: np.random.Generator, runs: int = _RUNS
    ) -> KMedianFit:
        """The run that takes most off the loss of a single cluster, on its own columns.

        Runs end on different columns, and the loss alone favours the run with fewest.
        """
        spread = np.abs(self.columns - self.overall[:, None]).sum(axis=1)
        fits = (self._run(threshold, rng) for _ in range(runs))
        return max(fits, key=lambda f: spread[_in_use(f.separation, threshold)].sum() - f.loss)

    def _run(self, threshold: float, rng: np.random.Generator) -> KMedianFit:
        p, n = self.columns.shape
        labels = rng.permutation(n) % self.k
        medians, separation = np.zeros((self.k, p)), np.zeros(p)
        loss = _alternate(self.columns, self.order, threshold, labels, medians, separation)
        apart = np.abs(medians - self.overall)[:, _in_use(separation, threshold)].sum(axis=1)
        between = float(np.bincount(labels, minlength=self.k) @ apart)
        return KMedianFit(labels, medians, separation, loss, between)


def permutation_threshold(x: FloatArray, k: int, rng: np.random.Generator) -> float:
    """The threshold at which the medians stand furthest apart, against column-permuted data."""
    observed = SparseKMedian(x, k)
    grid = np.quantile(observed.fit(0.0, rng).separation, _THRESHOLD_LEVELS)

    def log_between(problem: SparseKMedian) -> FloatArray:
        return np.log([max(problem.fit(threshold, rng).between, 1e-12) for threshold in grid])

    permuted = (SparseKMedian(rng.permuted(x, axis=0), k) for _ in range(_PERMUTATIONS))
    gaps = log_between(observed) - np.mean([log_between(each) for each in permuted], axis=0)
    return float(grid[np.argmax(gaps)])


def _in_use(separation: FloatArray, threshold: float) -> IntArray:
    kept = np.flatnonzero(separation >= threshold)
    return kept if kept.size else np.arange(separation.size)


@kernel(reorder_sums=True)
def _alternate(
    columns: FloatArray,
    order: IntArray,
    threshold: float,
    labels: IntArray,
    medians: FloatArray,
    separation: FloatArray,
) -> float:
    """Update `medians`, `separation` and `labels` in place until they settle; return the loss."""
    p, n = columns.shape
    k = len(medians)
    loss = 0.0
    for _ in range(_MAX_ITER):
        _cluster_medians(columns, order, labels, medians)
        largest = 0.0
        for j in range(p):
            mean = separation[j] = 0.0
            for c in range(k):
                mean += medians[c, j] / k
            for c in range(k):
                separation[j] += abs(medians[c, j] - mean)
            largest = max(largest, separation[j])
        distance = np.zeros((k, n))
        for j in range(p):
            if separation[j] >= threshold or largest < threshold:
                for c in range(k):
                    median = medians[c, j]
                    for i in range(n):
                        distance[c, i] += abs(columns[j, i] - median)
        loss, moved = 0.0, False
        for i in range(n):
            for c in range(k):
                if distance[c, i] < distance[labels[i], i]:
                    labels[i], moved = c, True
            loss += distance[labels[i], i]
        if not moved:
            break
    return loss


@kernel
def _cluster_medians(
    columns: FloatArray, order: IntArray, labels: IntArray, medians: FloatArray
) -> None:
    """An empty cluster keeps its medians."""
    p, n = columns.shape
    k = len(medians)
    sizes, seen = np.zeros(k, dtype=np.intp), np.zeros(k, dtype=np.intp)
    for i in range(n):
        sizes[labels[i]] += 1
    for j in range(p):
        pending = 0
        for c in range(k):
            seen[c] = -((sizes[c] - 1) // 2)  # Reaches 0 at the lower middle value.
            pending += sizes[c] > 0
        for rank in range(n):
            i = order[j, rank]
            c = labels[i]
            if seen[c] >= 0:
                if seen[c] == 0:
                    medians[c, j] = columns[j, i]
                if seen[c] == 1 - sizes[c] % 2:
                    medians[c, j] = 0.5 * (medians[c, j] + columns[j, i])
                    pending -= 1
                    if pending == 0:
                        break
            seen[c] += 1
