"""k-means partitions, used as starts."""

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.numerics.columns.scaling import quantile
from semistat.numerics.compiled import kernel

_MAX_ITER = 100
_TOLERANCE = 1e-4  # The share of the loss that an iteration must remove.


def kmeans_labels(x: FloatArray, k: int, rng: np.random.Generator, n_init: int = 1) -> IntArray:
    """The best of `n_init` k-means++ runs. With few distinct rows, some labels may go unused."""
    if k == 1:
        return np.zeros(len(x), dtype=np.intp)
    x = np.require(x, np.float64, ["C", "W"])
    best, least = np.zeros(len(x), dtype=np.intp), np.inf
    for draws in rng.random((n_init, k, 2 + int(np.log(k)))):
        labels = np.zeros(len(x), dtype=np.intp)
        loss = _lloyd(x, _seeds(x, draws), labels)
        if loss < least * (1 - 1e-9):  # Rounding must not choose between equal runs.
            best, least = labels, loss
    return best


def bisected_labels(x: FloatArray, k: int) -> IntArray:
    """k-means with nothing drawn: each centre comes from cutting a cluster across its long axis."""
    x = np.require(x, np.float64, ["C", "W"])
    labels = np.zeros(len(x), dtype=np.intp)
    centers = x.mean(axis=0, keepdims=True)
    for _ in range(1, k):
        residuals = x - centers[labels]
        widest = np.bincount(labels, np.einsum("ij,ij->i", residuals, residuals)).round(6).argmax()
        inside = residuals[labels == widest]
        variances, axes = np.linalg.eigh(inside.T @ inside / len(inside))
        step = 0.8 * np.sqrt(max(variances[-1], 0.0)) * axes[:, -1]
        centers = np.vstack([centers, centers[widest] + step])
        centers[widest] -= step
        _lloyd(x, centers, labels)
    return labels


def cluster_medians(x: FloatArray, labels: IntArray, k: int) -> FloatArray:
    """An empty cluster gets the medians of all the rows."""
    return np.array([quantile((x[labels == c] if c in labels else x).T, 0.5) for c in range(k)])


def nearest_center(x: FloatArray, centers: FloatArray) -> IntArray:
    return np.argmax(x @ centers.T - 0.5 * np.sum(centers**2, axis=1), axis=1)


@kernel(reorder_sums=True)
def _seeds(x: FloatArray, draws: FloatArray) -> FloatArray:
    """Each centre is the best of a few rows, drawn by their squared distance from the others."""
    (n, p), (k, trials) = x.shape, draws.shape
    centers, squares = np.empty((k, p)), np.full((trials + 1, n), np.inf)
    nearest, total = squares[trials], float(n)
    for c in range(k):
        best, least = 0, np.inf
        for trial in range(trials if c else 1):
            row, left = -1, draws[c, trial] * total
            while left >= 0.0 and row < n - 1:
                row += 1
                left -= nearest[row] if c else 1.0
            loss = 0.0
            for i in range(n):
                square = 0.0
                for j in range(p):
                    square += (x[i, j] - x[row, j]) ** 2
                squares[trial, i] = min(square, nearest[i])
                loss += squares[trial, i]
            if loss < least * (1 - 1e-9):
                best, least = trial, loss
                for j in range(p):
                    centers[c, j] = x[row, j]
        total = least
        for i in range(n):
            nearest[i] = squares[best, i]
    return centers


@kernel(reorder_sums=True)
def _lloyd(x: FloatArray, centers: FloatArray, labels: IntArray) -> float:
    """Update `centers` and `labels` in place, and return the loss."""
    (n, p), k = x.shape, len(centers)
    loss = np.inf
    for _ in range(_MAX_ITER):
        sums, previous, loss = np.zeros((k, p + 1)), loss, 0.0
        for i in range(n):
            label, least = 0, np.inf
            for c in range(k):
                square = 0.0
                for j in range(p):
                    square += (x[i, j] - centers[c, j]) ** 2
                if square < least * (1 - 1e-9):
                    label, least = c, square
            labels[i] = label
            loss += least
            sums[label, p] += 1.0
            for j in range(p):
                sums[label, j] += x[i, j]
        if loss >= previous * (1 - _TOLERANCE):
            break
        for c in range(k):
            if sums[c, p] > 0.0:
                for j in range(p):
                    centers[c, j] = sums[c, j] / sums[c, p]
    return loss
