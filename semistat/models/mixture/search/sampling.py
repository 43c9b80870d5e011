"""The sample of the cases on which the starts are made and compared."""

from dataclasses import replace

import numpy as np

from semistat._types import FloatArray
from semistat.inputs.mixtures.cases import UNKNOWN, Cases
from semistat.models.mixture.search import settings
from semistat.numerics.adaptive.basis import Basis
from semistat.numerics.partition.systematic import golden_sequence, systematic_sample


def _leverages(columns: FloatArray) -> FloatArray:
    return (Basis.orthonormal(columns, np.ones(len(columns))).rows ** 2).sum(axis=0) / len(columns)


def search_sample(cases: Cases) -> Cases:
    """`cases` itself, unless a sample would be clearly smaller."""
    least = max(settings.FEWEST_SAMPLE_ROWS, settings.SAMPLE_ROWS_PER_VARIABLE * cases.x.shape[1])
    size = int(max(least, settings.LEAST_SAMPLE_SHARE * len(cases)))
    if len(cases) <= 1.25 * size:
        return cases
    counts = np.bincount(systematic_sample(cases.frequencies, size), minlength=len(cases))
    rarity = np.zeros(len(cases))
    if cases.rows.design is not None:
        rarity += cases.sums(_leverages(cases.rows.design))
    if cases.membership is not None:
        rarity += _leverages(cases.membership)
    if cases.known is not None:
        rarity += (cases.known != UNKNOWN) / np.bincount(cases.known + 1)[cases.known + 1]
    if rarity.any():
        counts = np.maximum(counts, golden_sequence(len(cases)) < settings.RARE_ROWS * rarity)
    rows = np.flatnonzero(counts)
    return replace(cases.take(rows), weights=counts[rows].astype(float))
