"""Samples of weighted rows, on which the starts are made and compared."""

from dataclasses import replace

import numpy as np

from semistat._types import FloatArray, IntArray
from semistat.fitting.adaptive.table import Basis
from semistat.inputs.cases import UNKNOWN, Cases

_FEWEST_ROWS = 1000
_ROWS_PER_VARIABLE = 30
_LEAST_SHARE = 0.005  # The sample grows with the data, so that it still holds a very small cluster.
_RARE_ROWS = 20  # About this many rows of each known class and each covariate's level are kept.


def systematic_sample(weights: FloatArray, size: int, rng: np.random.Generator) -> IntArray:
    """Rows in proportion to their weights, with repeats.

    Whole weights that sum to `size` give each row as often as its weight.
    """
    marks = (np.arange(size) + rng.uniform(0.001, 0.999, size)) * (weights.sum() / size)
    return np.searchsorted(np.cumsum(weights), marks)


def screening_cases(cases: Cases, rng: np.random.Generator) -> Cases:
    """`cases` itself, unless a sample would be clearly smaller."""
    size = int(max(_FEWEST_ROWS, _ROWS_PER_VARIABLE * cases.x.shape[1], _LEAST_SHARE * len(cases)))
    if len(cases) <= 1.25 * size:
        return cases
    counts = np.bincount(systematic_sample(cases.frequencies, size, rng), minlength=len(cases))
    rarity = np.zeros(len(cases))
    for columns in (cases.design, cases.membership):
        if columns is not None:
            rarity += (Basis.of(columns, np.ones(len(cases))).rows ** 2).sum(axis=0) / len(cases)
    if cases.known is not None:
        rarity += (cases.known != UNKNOWN) / np.bincount(cases.known + 1)[cases.known + 1]
    if rarity.any():
        counts = np.maximum(counts, rng.random(len(cases)) < _RARE_ROWS * rarity)
    rows = np.flatnonzero(counts)
    return replace(cases.take(rows), weights=counts[rows].astype(float))
