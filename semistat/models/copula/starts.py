"""Partitions from which to start."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from semistat._threads import single_thread
from semistat._types import FloatArray, IntArray
from semistat.numerics.partition.kmeans import kmeans_labels


def starting_labels(x: FloatArray, k: int, count: int, rng: np.random.Generator) -> list[IntArray]:
    """The distinct partitions among the first ``count``. None depends on a column's units."""
    distinct: dict[bytes, IntArray] = {}
    for labels in islice(_partitions(x, k, rng), count):
        _, first_rows, codes = np.unique(labels, return_index=True, return_inverse=True)
        distinct.setdefault(first_rows[codes].tobytes(), labels)
    return list(distinct.values())


def _partitions(x: FloatArray, k: int, rng: np.random.Generator) -> Iterator[IntArray]:
    standard = _standardized(x)
    yield kmeans_labels(standard, k, rng, n_init=3)  # the paper's start
    ranks = _standardized(np.column_stack([_midranks(column) for column in x.T]))
    yield kmeans_labels(ranks, k, rng, n_init=3)  # for heavy tails and outliers
    yield _gaussian_mixture_labels(standard, k, rng)  # for clusters of unlike size and shape
    variances, axes = np.linalg.eigh(standard.T @ standard / len(x))
    kept = variances > 1e-8
    if kept.any():  # for clusters that are long in one shared direction
        yield kmeans_labels(standard @ (axes[:, kept] / np.sqrt(variances[kept])), k, rng)
    while True:
        # k-means keeps finding the same few partitions, and only round ones. These vary more.
        yield _nearest_of_random_rows(standard, k, rng)
        yield kmeans_labels(standard * rng.exponential(size=x.shape[1]), k, rng)


def _standardized(x: FloatArray) -> FloatArray:
    spread = x.std(axis=0)
    # Rounding stops the last bits, which change with the units, from breaking ties.
    return np.round((x - x.mean(axis=0)) / np.where(spread > 0, spread, 1), 5)


def _midranks(values: FloatArray) -> FloatArray:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[codes]


def _gaussian_mixture_labels(x: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    model = GaussianMixture(k, reg_covar=1e-4, max_iter=30, random_state=int(rng.integers(2**31)))
    with single_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit_predict(x)


def _nearest_of_random_rows(x: FloatArray, k: int, rng: np.random.Generator) -> IntArray:
    seeds = x[rng.choice(len(x), size=k, replace=False)]
    return np.argmax(x @ seeds.T - 0.5 * np.sum(seeds**2, axis=1), axis=1)
